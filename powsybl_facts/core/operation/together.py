"""Operate many like scenarios with the same devices: in lockstep where that pays, else one by one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from powsybl_facts.core.grid.arrays import Floats
from powsybl_facts.core.operation.operating import in_money, operate, suits_interior
from powsybl_facts.core.operation.stepping import unpinned
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.sqp.offer import Offer
from powsybl_facts.core.sqp.operation import Operation
from powsybl_facts.core.sqp.solver import Effort, Sqp

_FEWEST_IN_LOCKSTEP = 4


def operate_together(
    problem: Problem,
    scenarios: Sequence[Scenario],
    sizes: Floats,
    starts: Sequence[Point | None],
    effort: Effort,
    near: Sequence[Point] = (),
) -> list[Operation]:
    """`operate` for each, with every lever free.

    Args:
        starts: One with none takes another's optimum, or one of the points `near`, which are of grid 0.
    """
    operations: dict[int, Operation] = {}
    for grid in dict.fromkeys(scenario.grid for scenario in scenarios):
        own = [index for index, scenario in enumerate(scenarios) if scenario.grid == grid]
        given, others = (
            [starts[index] for index in own],
            near if problem.grids[grid] is problem.grids[0] else (),
        )
        done = _on_one_grid(problem, [scenarios[index] for index in own], sizes, given, effort, others)
        operations.update(zip(own, done, strict=True))
    return [operations[index] for index in range(len(scenarios))]


def _on_one_grid(
    problem: Problem,
    scenarios: list[Scenario],
    sizes: Floats,
    given: list[Point | None],
    effort: Effort,
    near: Sequence[Point],
) -> list[Operation]:
    starts, done = [start and unpinned(start) for start in given], dict[int, Operation]()
    others = [unpinned(point) for point in near]

    def start_of(index: int) -> Point | None:
        return starts[index] or (others[index % len(others)] if others else None)

    def alone(index: int) -> None:
        start = start_of(index)
        done[index] = found = operate(problem, scenarios[index], sizes, [start] if start else None, effort)
        others[:] = found.points[:1] if found.is_balanced else others

    if not others and not all(starts):
        alone(0)
    is_trial = len(effort.penalties) == 1
    waiting = [i for i, own in enumerate(scenarios) if i not in done and suits_interior(problem, own)]
    # The second round also sees the limits that the first ran into.
    for is_doubtful in (is_trial, True):
        points = {index: point for index in waiting if (point := start_of(index))}
        if len(points) < _FEWEST_IN_LOCKSTEP:
            break
        hours, waiting = [1.0] * len(points), []
        sqp = Sqp(problem, [scenarios[i] for i in points], hours, list(points.values()), Offer.fixed(sizes))
        with np.errstate(all="ignore"):
            converged, found = sqp.run_in_lockstep(effort, is_doubtful), sqp.operations()
        for index, is_optimal, operation in zip(points, converged, found, strict=True):
            if is_optimal and (operation.is_feasible or is_trial):
                done[index] = in_money(problem, scenarios[index], operation)
            elif operation.is_balanced:
                starts[index] = operation.points[0]
            if not is_optimal and (operation.is_balanced or not is_doubtful):
                waiting.append(index)
    for index in range(len(scenarios)):
        if index not in done:
            alone(index)
    return [done[index] for index in range(len(scenarios))]
