"""A few of a design's scenarios, weighted to stand for all, to search on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from powsybl_facts.core.grid.arrays import sum_at
from powsybl_facts.core.grid.elements import Ints
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.reduction import choose_representatives
from powsybl_facts.core.scenarios.scenario import Point


@dataclass(frozen=True)
class Representatives:
    """The reduced design, and for each scenario of the whole the place of its stand-in there."""

    design: Design
    stand_in: Ints

    @property
    def is_whole(self) -> bool:
        """Whether nothing was left out."""
        return len(self.stand_in) == len(self.design.scenarios)

    def carry_over(self, problem: Problem, whole: Design, improved: Design) -> list[list[Point]]:
        """Starts for all scenarios: each one's point, moved as its stand-in's moved."""
        starts = []
        for scenario, operation, place in zip(whole.scenarios, whole.operations, self.stand_in, strict=True):
            before, after = self.design.operations[place].points[0], improved.operations[place].points[0]
            if self.design.scenarios[place].name == scenario.name:
                starts.append(list(improved.operations[place].points))
            elif problem.grids[self.design.scenarios[place].grid] is not problem.grids[scenario.grid]:
                starts.append(list(operation.points))
            else:
                starts.append([_moved(operation.points[0], before, after), *operation.points[1:]])
        return starts


def _moved(point: Point, before: Point, after: Point) -> Point:
    moved = {
        n: getattr(point, n) + getattr(after, n) - getattr(before, n) for n in ("va", "p", "q", "bus_prices")
    }
    # Adding the change of voltage could cross a band that both points respect.
    vm = np.clip(
        point.vm + after.vm - before.vm, np.minimum(point.vm, after.vm), np.maximum(point.vm, after.vm)
    )
    return replace(after, vm=vm, cuts=point.cuts, actions=point.actions, **moved)


def worst_violated(design: Design, count: int) -> list[int]:
    """The scenarios with the largest violations."""
    violated = [index for index, operation in enumerate(design.operations) if not operation.is_feasible]
    return sorted(violated, key=lambda index: -design.operations[index].violation)[:count]


def represent(problem: Problem, design: Design, count: int, keep: Sequence[int] = ()) -> Representatives:
    """Group the scenarios by what devices are worth to them, and keep the most violated."""
    weights = np.array([scenario.weight for scenario in design.scenarios])
    keep = sorted({*keep, *worst_violated(design, max(1, count // 3))})
    values = np.array([operation.site_values for operation in design.operations])
    price = problem.sites.price + 0.1 * problem.device_price + 1e-9
    features = np.log1p(values / np.maximum(weights, 1e-9)[:, None] / price)
    years = problem.sites.grid_years[[scenario.grid for scenario in design.scenarios]]
    stand_in, stages = np.arange(len(weights)), np.unique(years)
    for rank, year in enumerate(stages):  # None can stand for a scenario in which other devices stand.
        own = np.flatnonzero(years == year)
        share, kept = (count + rank) // len(stages), np.flatnonzero(np.isin(own, keep)).tolist()
        if len(weights) > count:
            stand_in[own] = own[choose_representatives(features[own], weights[own], share, kept)[1]]
    chosen = np.unique(stand_in)
    place = np.searchsorted(chosen, stand_in)
    shares = sum_at(place, weights)
    scenarios, operations = [], []
    for index, share in zip(chosen, shares, strict=True):
        operation, gain = design.operations[index], share / weights[index] if weights[index] > 0 else 1.0
        scenarios.append(replace(design.scenarios[index], weight=float(share)))
        operations.append(replace(operation, site_values=operation.site_values * gain))
    return Representatives(replace(design, scenarios=tuple(scenarios), operations=tuple(operations)), place)
