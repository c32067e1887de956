"""What each device saves over a whole series, from as few of its steps as will settle whether it pays."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from powsybl_facts.core.grid.elements import Floats, Ints
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.year.summary import Summary, Survey, savings, worst_first

Sizes = dict[int, float]
# Operates some steps with some devices; fewer summaries come back if the run must stop.
OperateSteps = Callable[[Sizes, list[int]], list[Summary]]

_SAMPLES = (48, 192, 768, 3072)
_STANDARD_ERRORS = 2.5
_VIOLATED_STEPS_TRIED = 8
# Steps where the plan saves nothing are drawn as if it saved this share of the mean.
_LEAST_ATTENTION = 0.2


@dataclass(frozen=True)
class Worth:
    """One device, beside the others.

    Attributes:
        per_hour: The mean rise of the cost without it, with the standard `error` of that estimate.
        is_needed: Without it, a limit is violated that holds with it.
    """

    per_hour: float
    error: float
    is_needed: bool


class Stopped(Exception):
    """The run had to stop before an estimate was made."""


class Valuation:
    """Values subsets of one plan's devices on nested samples, drawn by where that plan's saving arises."""

    def __init__(self, problem: Problem, sizes: Sizes, before: Survey, after: Survey, operate: OperateSteps):
        self._problem, self._operate = problem, operate
        self._known = {(): dict(enumerate(before.summaries)), tuple(sizes): dict(enumerate(after.summaries))}
        self._violated = worst_first(before)[:_VIOLATED_STEPS_TRIED]
        self._weights, self._savings = savings(before, after)
        floor = _LEAST_ATTENTION * (self._weights @ np.abs(self._savings)) + 1e-12
        self._attention = self._weights * (np.abs(self._savings) + floor)
        # Priority sampling (Duffield, Lund and Thorup): a larger sample holds the smaller ones.
        self._priority = self._attention / np.random.default_rng(0).uniform(1e-9, 1, len(self._weights))
        self._ranking = np.argsort(-self._priority, kind="stable")[: np.count_nonzero(self._attention)]

    def paying(self, sizes: Sizes, needed: Collection[int]) -> dict[int, Worth]:
        """Take out the device that loses most, again and again; returns the worth of those that stay.

        Args:
            needed: Sites whose device a limit is already known to need.

        Raises:
            Stopped: If the run must stop first.
        """
        while True:
            worths = self.worths(sizes, needed)
            margins = {
                site: self._margin(sizes, site, worth) - _STANDARD_ERRORS * worth.error * self._problem.hours
                for site, worth in worths.items()
                if not worth.is_needed
            }
            if min(margins.values(), default=0.0) >= 0:
                return worths
            sizes = _without(sizes, min(margins, key=margins.__getitem__))

    def worths(self, sizes: Sizes, needed: Collection[int]) -> dict[int, Worth]:
        """Each device's, by site. The arguments are as for `paying`."""
        return {site: self._worth(sizes, site, site in needed) for site in sizes}

    def _margin(self, sizes: Sizes, site: int, worth: Worth) -> float:
        sites = self._problem.sites
        return float(
            worth.per_hour * self._problem.hours - sites.price[site] * sizes[site] - sites.site_cost[site]
        )

    def _worth(self, sizes: Sizes, site: int, is_needed: bool) -> Worth:
        others = _without(sizes, site)
        is_free = all(len(self._known.get(tuple(own), ())) == len(self._weights) for own in (sizes, others))
        for count in [len(self._weights)] if is_free else _SAMPLES:
            steps, chances = self._sample(count)
            tried = [*steps.tolist(), *self._violated]
            pairs = list(zip(self._summaries(sizes, tried), self._summaries(others, tried), strict=True))
            is_needed |= any(now.holds and not without.holds for now, without in pairs)
            rise = np.array([(b.cost - a.cost) * bool(a.stress and b.stress) for a, b in pairs[: len(steps)]])
            worth = Worth(*self._mean(steps, chances, rise), is_needed)
            doubt = _STANDARD_ERRORS * worth.error * self._problem.hours
            if is_needed or abs(self._margin(sizes, site, worth)) >= doubt:
                break
        return worth

    def _sample(self, count: int) -> tuple[Ints, Floats]:
        """Steps in the order of time, and the chance that each had of being drawn."""
        steps = np.sort(self._ranking[:count])
        if count >= len(self._ranking):
            return steps, np.ones(len(steps))
        return steps, np.minimum(self._attention[steps] / self._priority[self._ranking[count]], 1.0)

    def _mean(self, steps: Ints, chances: Floats, values: Floats) -> tuple[float, float]:
        """With its standard error. The plan's saving, known at every step, takes out much of the scatter."""
        stands_for, known = self._weights[steps] / chances, self._savings[steps]
        share = float(stands_for @ values / total) if (total := stands_for @ np.abs(known)) > 0 else 0.0
        rest = stands_for * (values - share * known)
        return float(share * self._weights @ self._savings + rest.sum()), float(
            np.sqrt((1 - chances) @ rest**2)
        )

    def _summaries(self, sizes: Sizes, steps: list[int]) -> list[Summary]:
        known = self._known.setdefault(tuple(sizes), {})
        if missing := sorted(set(steps) - known.keys()):
            done = self._operate(sizes, missing)
            if len(done) < len(missing):
                raise Stopped
            known.update(zip(missing, done, strict=True))
        return [known[step] for step in steps]


def _without(sizes: Sizes, site: int) -> Sizes:
    return {other: size for other, size in sizes.items() if other != site}
