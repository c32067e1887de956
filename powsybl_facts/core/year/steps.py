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


class Securer:
    """For one design on one grid."""

    def __init__(self, problem: Problem, sizes: Floats, effort: Effort) -> None:
        self._problem, self._sizes, self._effort = problem, sizes, effort
        # What binds changes little from step to step.
        self._last: tuple[Point, ...] | None = None

    def operate(self, scenario: Scenario, intact: Operation) -> Operation | None:
        """A step with its outages and on whole steps, from its optimum with neither."""
        problem, sizes, effort, last, self._last = self._problem, self._sizes, self._effort, self._last, None
        with suppress(ArithmeticError, np.linalg.LinAlgError):
            if problem.guard is not None:
                start = operate(problem, scenario, sizes, intact.points, replace(effort, rounds=0))
                intact = secured(problem, scenario, sizes, start, effort, known=last)
                self._last = intact.points if intact.is_balanced else None
            found = on_steps(problem, scenario, sizes, intact, effort)
            return found if found.is_balanced else None
        return None
