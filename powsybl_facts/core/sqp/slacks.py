"""One variable for each limit's excess, shared by the rows of that limit, so that only the worst counts."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from powsybl_facts.core.grid.arrays import Ints
from powsybl_facts.core.limits import cut_excess, limit_excess, limit_table
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.cuts import Cuts, Limit
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.sqp.program import Program, Role
from powsybl_facts.core.tolerances import AIM, LIMIT_TOLERANCE


class Slacks:
    """Each is in per unit of overload. A row with none pays for its own excess.

    Args:
        excess: By limit, the value to start from; the `cuts` have the least.
        price: Of one per unit, in the program's money.
    """

    def __init__(
        self,
        program: Program,
        excess: dict[Limit, float],
        cuts: Cuts,
        price: float,
        role: Role,
    ) -> None:
        floors, aims = cuts.floors, {cut.limit: AIM * cut.size * cut.severity for cut in cuts.each}
        low = np.array([floors.get(limit, 0.0) for limit in excess])
        variables = program.new(np.array(list(excess.values())), low, np.inf)
        program.costs.add(variable=variables, power=1, factor=price)
        program.slacks.add(
            variable=variables,
            price=price,
            clearance=[aims.get(limit, 0.0) for limit in excess],
            role=role,
            owner=program.owner,
        )
        self._variables = dict(zip(excess, variables.tolist(), strict=True))
        self.given = sum(floor for limit, floor in floors.items() if limit not in excess)

    def of(self, limits: Iterable[Limit]) -> Ints:
        """The variables of some limits; -1 where there is none."""
        return np.array([self._variables.get(limit, -1) for limit in limits], int)

    def __len__(self) -> int:
        return len(self._variables)


def intact_excess(problem: Problem, scenario: Scenario, point: Point) -> dict[Limit, float]:
    """Of each branch with several flow limits."""
    grid = problem.grids[scenario.grid]
    count = len(grid.flow_limits.branch)
    limit, worst = limit_table(grid, scenario).limit[:count], np.zeros(count)
    np.maximum.at(worst, limit, limit_excess(problem, scenario, point)[:count])
    return {row: worst[row] for row in np.flatnonzero(np.bincount(limit) > 1).tolist()}


def outage_excess(
    problem: Problem, scenario: Scenario, points: list[Point], is_priced: bool
) -> dict[Limit, float]:
    """Of the limits that several outages exceed, or may come to. The first point is the intact one."""
    cuts, seen = points[0].cuts, dict[Limit, list[float]]()
    excess = cut_excess(problem, scenario, points[0]) + AIM * cuts.column("size")
    for cut, over in zip(cuts.each, excess.tolist(), strict=True):
        seen.setdefault(cut.limit, []).append(cut.severity * over)
    for point in points[1:]:
        assert point.state is not None
        if stress := point.state.stress:
            seen.setdefault(stress.limit, []).append(stress.severity * point.shortfall)
            continue
        table = limit_table(problem.grids[scenario.grid], point.state)
        excess = table.severity * limit_excess(problem, point.state, point)
        for row in np.flatnonzero(excess > -1e-2).tolist():
            seen.setdefault(int(table.limit[row]), []).append(excess[row])
    return {
        limit: max(*own, 0.0)
        for limit, own in seen.items()
        if limit in cuts.floors or (len(own) > 1 and (is_priced or max(own) > LIMIT_TOLERANCE))
    }
