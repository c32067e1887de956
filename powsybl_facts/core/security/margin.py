"""The load margin of an operating point: intact, and after the outages that are likely to leave the least.

A load flow first solves with all the extra power on its slack bus, and only then shares that out and applies
reactive limits. The margin ends where either pass does, since that is what an operator will find.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from powsybl_facts.core.grid.arrays import Bools, Floats
from powsybl_facts.core.loading import Margin
from powsybl_facts.core.security.collapse import Continuation
from powsybl_facts.core.security.outages import NO_LOSS, Loss
from powsybl_facts.core.security.watching import Watch

# No curve is followed beyond six times the load.
_HIGHEST_RISE = 5.0
# So many outages are solved to rank them, for each one that is then followed.
_RANKED_PER_FOLLOWED = 10


class Margins:
    """Of one operating point. `rising` is as for `Continuation`."""

    def __init__(self, watch: Watch, rising: Bools | bool) -> None:
        self._watch, self._rising = watch, rising
        self._ended: dict[str, Margin] = {}

    def of(self, loss: Loss = NO_LOSS, goal: float = _HIGHEST_RISE) -> Margin:
        """In one state, or `goal` if it is more than that."""
        if (margin := self._ended.get(loss.contingency.name)) is None:
            setup = self._watch.setup_for(loss)
            shared, first = (Continuation(setup, loss, self._rising, is_first) for is_first in (False, True))
            shared.follow(goal, within_reserve=True)
            first.follow(max(shared.rise, 0.0), within_reserve=True)
            if (margin := shared.margin()).rise > first.rise:
                margin = replace(
                    margin, rise=first.rise, end=first.margin().end, curve=_cut(margin, first.rise)
                )
            if margin.end != "none" or goal == _HIGHEST_RISE:
                self._ended[margin.contingency] = margin
        return margin

    def least(self, losses: Sequence[Loss]) -> Margin:
        """After the worst of some outages. Each is followed only as far as the worst before it."""
        least = self.of(losses[0])
        for loss in losses[1:]:
            if (margin := self.of(loss, max(least.rise, 0.0))).end != "none" and margin.rise < least.rise:
                least = margin
        return least

    def severest(self, losses: Sequence[Loss], count: int, suspects: Collection[str]) -> list[Loss]:
        """By turns, those that call on most reactive power, lower a voltage most, and leave least reserve.

        Only the suspects, and the outages that take away most power, are solved to find out.
        """
        if len(losses) < 2:
            return list(losses)
        setup, power = self._watch.setup, self._branch_power()
        output = np.hypot(setup.point.p, setup.point.q)

        def weight(loss: Loss) -> tuple[bool, float]:
            return loss.contingency.name in suspects, power[loss.branches].sum() + output[
                loss.generators
            ].sum()

        solved, scores = list[Loss](), list[Floats]()
        likely = sorted(losses, key=weight, reverse=True)[: _RANKED_PER_FOLLOWED * count]
        with np.errstate(all="ignore"):
            for flows, rows in self._watch.solve(likely):
                called = flows.output.sum(axis=1) + ~flows.on @ (setup.point.q * ~setup.holds)
                drop = np.where(flows.is_dead, 0.0, setup.point.vm - flows.vm).max(axis=1)
                own = np.array([called, drop, flows.lacking().max(axis=1)]).T
                solved += [flows.losses[row] for row in rows]
                scores.append(np.where(flows.is_solved[rows, None], own[rows], np.inf))
        by_turns = np.argsort(-np.vstack(scores), axis=0, kind="stable").ravel().tolist()
        return [solved[place] for place in dict.fromkeys(by_turns)][:count]

    def _branch_power(self) -> Floats:
        setup = self._watch.setup
        voltage = (setup.point.vm * np.exp(1j * setup.point.va))[None]
        return np.abs(setup.end_power(voltage, slice(None), np.arange(setup.ends.shape[1]), 0))[0]


def _cut(margin: Margin, end: float) -> dict[float, Floats]:
    """Its curve up to a lesser rise."""
    kept = {rise: vm for rise, vm in margin.curve.items() if rise <= end}
    if kept and len(kept) < len(margin.curve):
        low, high = max(kept), min(margin.curve.keys() - kept.keys())
        kept[end] = kept[low] + (end - low) / (high - low) * (margin.curve[high] - kept[low])
    return kept
