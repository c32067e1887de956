"""Hold the steps of a series to the outages, one after another."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.operation.operating import operate, secured
from powsybl_facts.core.operation.stepping import on_steps
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.sqp.operation import Operation
from powsybl_facts.core.sqp.solver import Effort

# A step that goes on from its neighbour takes two QPs a round, and ends when a round promises to remove less
# than this share of the excess. On RTS-GMLC that is ten times as fast as from cold, and no dearer.
_ITERATIONS, _STALL = 2, 2e-3


class Securer:
    """For one design on one grid. What binds changes little from step to step."""

    def __init__(self, problem: Problem, sizes: Floats, effort: Effort) -> None:
        self._problem, self._sizes, self._effort = problem, sizes, effort
        # The last step's optimum with no outage, and with them.
        self._last: tuple[Point, Operation] | None = None

    def operate(self, scenario: Scenario, intact: Operation) -> Operation | None:
        """A step with its outages and on whole steps, from its optimum with neither."""
        problem, sizes, effort, last, self._last = self._problem, self._sizes, self._effort, self._last, None
        with suppress(ArithmeticError, np.linalg.LinAlgError):
            found = intact
            if problem.guard is not None:
                effort = replace(effort, stall=_STALL)
                if last and problem.guard.is_automatic and last[1].points[0].cuts.prices.any():
                    going_on = replace(effort, goes_on=True, max_iterations=_ITERATIONS)
                    carried = _carried_over(last[1].points[0], last[0], intact.points[0])
                    found = operate(problem, scenario, sizes, [carried], going_on)
                if found is intact or not found.is_balanced or found.rule_excess:
                    start = operate(problem, scenario, sizes, intact.points, replace(effort, rounds=0))
                    found = secured(problem, scenario, sizes, start, effort, known=last and last[1].points)
                self._last = (intact.points[0], found) if found.is_balanced else None
            found = on_steps(problem, scenario, sizes, found, effort)
            return found if found.is_balanced else None
        return None


def _carried_over(secure: Point, before: Point, after: Point) -> Point:
    """A secure point with its voltages and levers, and its power moved as the optimum with no outage did."""
    moved = {
        name: getattr(secure, name) + getattr(after, name) - getattr(before, name) for name in ("va", "p")
    }
    point = replace(secure, **moved)
    return replace(point, cuts=replace(point.cuts, centre=point.vector()))
