"""Screen outages that the network answers by itself, and linearise the limits that they press on."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from powsybl_facts.core.grid.arrays import Bools, Floats, Ints
from powsybl_facts.core.limits import SHORTFALL_SEVERITY, Quantity
from powsybl_facts.core.loading import Finding, Margin
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.cuts import COLLAPSE, RESERVE, Key, Limit
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.security.collapse import Continuation
from powsybl_facts.core.security.flows import Flows
from powsybl_facts.core.security.linearising import BAND_SIZE, Lineariser, Reading
from powsybl_facts.core.security.margin import Margins
from powsybl_facts.core.security.outages import NO_LOSS, SEPARATOR, Loss
from powsybl_facts.core.security.stressing import stressed_point
from powsybl_facts.core.security.watching import Watch
from powsybl_facts.core.tolerances import AIM, LIMIT_TOLERANCE

# As shares of a limit's size: an outage gets a cut this near to it, and keeps it up to this far.
_NEAR, FAR = 0.03, 0.15
# So many of the worst outages of each limit get a cut, up to so many cuts in all.
WORST_PER_LIMIT, _MOST_CUTS = 2, 400
# An action helps its own outage only, so more of those that exceed a limit get a cut for one.
_ACTIONS_PER_LIMIT = 10
# Beyond a load margin, the units keep this much room (0.1 MW) for what a load flow leaves unsettled.
_SPARE_ROOM = 1e-3


@dataclass
class Screened:
    """Some of a scenario's outages. `overloads` are by limit, as `Operation.outage_overload` sums them.

    `margins` are the load margins that fall short, by contingency. The `needless` hold without their action.
    """

    findings: list[Finding] = field(default_factory=list)
    readings: list[Reading] = field(default_factory=list)
    overloads: dict[Limit, float] = field(default_factory=dict)
    margins: dict[str, Margin] = field(default_factory=dict)
    needless: list[str] = field(default_factory=list)
    stressed: dict[str, Point] = field(default_factory=dict)


@dataclass(frozen=True)
class Job:
    """The point's actions are replayed. The limits `known` are read however far they are from binding.

    One of a scenario's jobs `has_intact`: it answers for the load margin of the intact network.
    """

    scenario: Scenario
    point: Point
    losses: Sequence[Loss]
    known: Sequence[Key]
    has_intact: bool = False


def screen_automatically(problem: Problem, sizes: Floats, ranges: Floats, job: Job) -> Screened:
    """`ranges` are as for `Setup`."""
    with np.errstate(invalid="ignore"):
        return _Screening(problem, sizes, ranges, job).run()


class _Screening:
    def __init__(self, problem: Problem, sizes: Floats, ranges: Floats, job: Job) -> None:
        assert problem.guard is not None
        self._guard, self._job, self._sizes = problem.guard, job, sizes
        self._watch = watch = Watch(problem, job.scenario, job.point, ranges)
        table = watch.table(False)
        self._size = np.where(table.quantity == Quantity.FLOW, np.minimum(table.bound, 1e9), BAND_SIZE)
        self._load = max(float(np.abs(job.scenario.load_p).sum()), BAND_SIZE)
        self._margin, rising = self._guard.load_margin, self._guard.rising
        self._rising = rising[job.scenario.grid] if rising else np.ones(len(job.scenario.load_p), bool)
        self._known: dict[tuple[str, bool], list[int]] = {}
        for key in job.known:
            self._known.setdefault(key[:2], []).append(key.row)
        self._found, self._overloads = Screened(), np.zeros(len(table.bound))
        # Each with the load flow that it was read in, and its row there; None if no tangent is to be had.
        self._readings: list[tuple[Reading, Flows | None, int]] = []

    @cached_property
    def _lineariser(self) -> Lineariser:
        return Lineariser(self._watch, self._sizes, self._guard)

    def run(self) -> Screened:
        for flows, rows in self._watch.solve(self._job.losses):
            if len(rows) == 1 and not flows.is_solved[rows[0]]:
                self._unsolved(flows.losses[rows[0]])
            elif len(rows):
                self._solved(flows, rows)
        if self._margin:
            self._read_margins()
        self._linearise()
        over = np.flatnonzero(self._overloads)
        self._found.overloads |= dict(zip(over.tolist(), self._overloads[over].tolist(), strict=True))
        return self._found

    def _solved(self, flows: Flows, rows: np.ndarray) -> None:
        watch, actions = self._watch, self._job.point.actions
        values = watch.values(flows)
        findings, names = (
            watch.findings(flows, rows, values),
            [flows.losses[r].contingency.name for r in rows],
        )
        self._read_limits(flows, rows, values, False)
        self._read_reserves(flows, rows)
        for name, row in zip(names, rows.tolist(), strict=True):
            # What the chord steps solve is far from the nose.
            if not self._margin and (not flows.is_together or self._has_cut(name, COLLAPSE)):
                self._read_nose(self._followed(flows.losses[row], _NEAR))
        if self._guard.awaits_action:
            holds = self._holds_unaided(values[rows])
            self._found.needless += [n for n, own in zip(names, holds, strict=True) if own and n in actions]
            idle = holds | [name not in actions for name in names]
            self._read_limits(flows, rows[idle], values, True)
            later = watch.findings(flows, rows, values, True)
            for place in np.flatnonzero(~idle):
                later[place] = self._corrected(flows, rows[place])
            findings = [
                replace(
                    now,
                    is_solved=then.is_solved,
                    lasting=tuple(b for b in then.breaches if b not in now.breaches),
                )
                for now, then in zip(findings, later, strict=True)
            ]
        self._found.findings += findings

    def _holds_unaided(self, values: Floats) -> Bools:
        """By outage: it is as far inside the permanent limits that it moves as a cut would aim."""
        table = self._watch.table(True)
        is_moved = np.abs(values - self._watch.intact_values) > 10 * LIMIT_TOLERANCE
        excess = table.sign * (values - table.bound) + AIM * self._size * is_moved
        return np.asarray(~(excess > LIMIT_TOLERANCE / 5).any(axis=1))

    def _corrected(self, earlier: Flows, row: int) -> Finding:
        """After its action."""
        flows, first = self._watch.corrected(earlier, row), np.zeros(1, int)
        values, name = self._watch.values(flows), flows.losses[0].contingency.name
        if flows.is_solved[0]:
            self._read_limits(flows, first, values, True)
        else:
            self._add_shortfall(Key(name, True, COLLAPSE), name, self._load, self._load, None, 0)
        return self._watch.findings(flows, first, values, True)[0]

    def _has_cut(self, name: str, row: int) -> bool:
        return row in self._known.get((name, False), ())

    def _read_margins(self) -> None:
        """Both passes of a load flow must have a solution with the added load, and the units room for it."""
        findings = self._found.findings
        collapsed = {own.contingency for own in findings if not own.is_solved and not own.is_short}
        losses = [own for own in self._job.losses if own.contingency.name not in collapsed]
        losses += [NO_LOSS] * self._job.has_intact
        for is_first_pass in (False, True):
            near, spent = self._pressed(losses, is_first_pass)
            for loss in near:
                self._read_nose(curve := self._followed(loss, self._margin + FAR, is_first_pass))
                self._note(curve.margin())
            for flows, rows in self._watch.solve(
                spent, np.where(self._rising, self._margin, 0.0), is_first_pass
            ):
                for row in rows[flows.is_solved[rows]].tolist():
                    self._read_room(flows, row)

    def _pressed(self, losses: list[Loss], is_first_pass: bool) -> tuple[list[Loss], list[Loss]]:
        """Those near the nose, and those short of generation, with somewhat more load than is asked for."""
        near, spent = list[Loss](), list[Loss]()
        for flows, rows in self._watch.solve(
            losses, np.where(self._rising, self._margin + _NEAR, 0.0), is_first_pass
        ):
            lacking = flows.lacking().max(axis=1)
            for row in rows.tolist():
                loss, is_unsolved = flows.losses[row], not flows.is_solved[row]
                if is_unsolved or self._has_cut(loss.contingency.name, COLLAPSE):
                    near.append(loss)
                if is_unsolved or lacking[row] > 0 or self._has_cut(loss.contingency.name, RESERVE):
                    spent.append(loss)
        return near, spent

    def _read_room(self, flows: Flows, row: int) -> None:
        loss, lacking = flows.losses[row], float(flows.lacking()[row].max())
        key, overloads = Key(loss.contingency.name, False, RESERVE), self._found.overloads
        self._add_shortfall(key, RESERVE, lacking + _SPARE_ROOM, BAND_SIZE, flows, row)
        if lacking > 0:
            overloads[RESERVE] = max(overloads.get(RESERVE, 0.0), SHORTFALL_SEVERITY * lacking)
            self._note(Margins(self._watch, self._rising).of(loss, self._margin))

    def _note(self, found: Margin) -> None:
        other = self._found.margins.get(found.contingency)
        if found.rise < (other.rise if other else self._margin):
            self._found.margins[found.contingency] = replace(found, curve={}, required=self._margin)

    def _followed(self, loss: Loss, goal: float, is_first_pass: bool = False) -> Continuation:
        curve = Continuation(self._watch.setup_for(loss), loss, self._rising, is_first_pass)
        curve.follow(goal)
        return curve

    def _unsolved(self, loss: Loss) -> None:
        """Its limits count as they are at the nose, so that the function does not fall where it collapses."""
        curve, first = self._followed(loss, _NEAR), np.zeros(1, int)
        if curve.rise >= 0:
            again = self._followed(loss, 0.0)
            if again.rise == 0:
                return self._solved(again, first)
        values = self._watch.values(curve)
        if curve.is_solved[0]:
            self._read_limits(curve, first, values, False, has_tangent=False)
        shortfall = self._read_nose(curve, is_unsolved=True)
        curve.is_solved[0] = curve.is_short[0] = False
        self._found.findings.append(
            replace(self._watch.findings(curve, first, values)[0], shortfall=shortfall)
        )
        curve.is_solved[0] = curve.rise > -1

    def _read_nose(self, curve: Continuation, is_unsolved: bool = False) -> float:
        name, shortfall = curve.losses[0].contingency.name, max(-curve.rise, 0.0) * self._load
        # A reoptimised outage may have a shortfall of its own, under its name.
        limit = name + SEPARATOR + "margin" if self._margin else name
        if is_unsolved or curve.rise < self._margin > 0:
            overload = SHORTFALL_SEVERITY * max(self._margin - curve.rise, 0.0) * self._load
            self._found.overloads[limit] = max(self._found.overloads.get(limit, 0.0), overload)
        if is_unsolved and self._margin:
            self._note(curve.margin())
        if curve.is_nose or is_unsolved:
            excess = (self._margin + curve.clearance() - curve.rise) * self._load
            if self._margin and not curve.is_first_pass:
                goal = self._margin + curve.clearance() + AIM
                if point := stressed_point(curve, self._sizes, goal, limit, self._load):
                    self._found.stressed[name] = point
            flows = curve if curve.rise > -1 else None
            self._add_shortfall(Key(name, False, COLLAPSE), limit, excess, self._load, flows, 0)
        return shortfall

    def _add_shortfall(
        self, key: Key, limit: Limit, excess: float, size: float, flows: Flows | None, row: int
    ) -> None:
        self._readings.append((Reading(key, limit, excess, size, SHORTFALL_SEVERITY), flows, row))

    def _read_reserves(self, flows: Flows, rows: np.ndarray) -> None:
        missing = flows.beyond_reserve()[0].max(axis=1)
        for row in rows[missing[rows] > -FAR * self._load].tolist():
            name = flows.losses[row].contingency.name
            if missing[row] > 0 or self._has_cut(name, RESERVE):
                self._add_shortfall(Key(name, False, RESERVE), RESERVE, missing[row], BAND_SIZE, flows, row)
            if flows.is_short[row]:
                overload = SHORTFALL_SEVERITY * float(np.abs(flows.left[row]).max())
                self._found.overloads[RESERVE] = max(self._found.overloads.get(RESERVE, 0.0), overload)

    def _read_limits(
        self, flows: Flows, rows: np.ndarray, values: Floats, is_corrected: bool, has_tangent: bool = True
    ) -> None:
        watch, values = self._watch, values[rows]
        table, stated = watch.table(is_corrected), watch.table(is_corrected, with_margin=False)
        highest = np.fmax.reduce(stated.sign * (values - stated.bound), axis=0, initial=0.0)
        self._overloads = np.maximum(self._overloads, stated.worst(highest))
        excess = table.sign * (values - table.bound)
        # A limit that the outage hardly moves is held by the intact network's own row.
        moved = np.minimum(table.sign * (values - watch.intact_values), _NEAR * self._size)
        is_near = (excess > LIMIT_TOLERANCE / 5) | ((excess > -moved) & (moved > 10 * LIMIT_TOLERANCE))
        place, row = np.nonzero(is_near)
        over = excess[place, row]
        chosen = _worst_of_each(
            table.limit[row], place, over, _ACTIONS_PER_LIMIT * (is_corrected & (over > 0))
        )
        pairs = {*zip(place[chosen].tolist(), row[chosen].tolist(), strict=True)}
        names = [flows.losses[own].contingency.name for own in rows.tolist()]
        for own, name in enumerate(names):
            known = self._known.get((name, is_corrected), ())
            pairs |= {(own, limit) for limit in known if limit >= 0 and np.isfinite(excess[own, limit])}
        severity = table.severity
        for own, limit in sorted(pairs):
            key, figures = Key(names[own], is_corrected, limit), (excess[own, limit], self._size[limit])
            # Flows of power that no unit has are not worth steering by.
            is_real = has_tangent and not flows.is_short[rows[own]]
            reading = Reading(key, int(table.limit[limit]), *figures, severity[limit], is_real)
            self._readings.append((reading, flows if is_real else None, rows[own]))

    def _linearise(self) -> None:
        if self._margin:  # A state is read in both passes, and the worse one counts.
            worst = {own[0].key: own for own in sorted(self._readings, key=lambda own: own[0].excess)}
            self._readings = list(worst.values())
        if not self._guard.is_automatic:  # The limits are left to the reoptimised states.
            self._readings = [own for own in self._readings if self._margin and own[0].key.row < 0]
        self._found.readings = [reading for reading, _, _ in self._readings]
        acting = self._job.point.actions.keys() - self._found.needless
        kept = worst_readings(self._found.readings, self._job.known, acting)
        kept = [own for n, own in enumerate(kept) if n < _MOST_CUTS or own.key.contingency in acting]
        wanted, groups = {id(reading) for reading in kept}, dict[tuple[int, int], list]()
        for reading, flows, row in self._readings:
            if flows is not None and id(reading) in wanted:
                groups.setdefault((id(flows), row), [flows, row]).append(reading)
        for flows, row, *readings in groups.values():
            with suppress(RuntimeError):  # A singular Jacobian gives no cut.
                self._lineariser.linearise(flows, row, readings)


def _worst_of_each(limit: Ints, outage: Ints, excess: Floats, most: Ints) -> Ints:
    """Of each limit, the worst row of its worst outages; of up to `most`, where that is more."""
    order = np.lexsort((-excess, limit))
    pairs = limit[order] * (outage.max(initial=0) + 1) + outage[order]
    order = order[np.sort(np.unique(pairs, return_index=True)[1])]
    rank = np.arange(len(order)) - np.searchsorted(limit[order], limit[order])
    return order[rank < np.maximum(most[order], WORST_PER_LIMIT)]


def worst_readings(readings: list[Reading], known: Sequence[Key], acting: Collection[str]) -> list[Reading]:
    """Those that should have a cut, the most pressing first: each limit's worst, and near known ones.

    The outages that are `acting` keep all that are known, as an action lasts only while it has a cut.
    """
    seen, kept, keys = dict[tuple[Limit, bool, bool], list[float]](), [], set(known)
    for reading in sorted(readings, key=lambda own: (-own.severity * own.excess, own.key)):
        key, is_over = reading.key, reading.excess > 0
        worse = seen.setdefault((reading.limit, key.is_corrected, reading.has_tangent), [])
        worse.append(reading.excess)
        is_close = reading.excess > max(worse[0], 0.0) - FAR * reading.size
        if key in keys:
            is_kept = is_close or (key.is_corrected and (is_over or key.contingency in acting))
        else:
            is_kept = key.is_corrected and is_over and len(worse) <= _ACTIONS_PER_LIMIT
        if is_kept or (len(worse) <= WORST_PER_LIMIT and (is_over or is_close)):
            kept.append(reading)
    return kept
