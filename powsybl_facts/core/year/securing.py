"""Hold the steps of a series to the outages, one after another."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.operation.operating import operate, secured, with_findings
from powsybl_facts.core.operation.stepping import on_steps
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.sqp.operation import Operation
from powsybl_facts.core.sqp.solver import Effort

# A step is far from secure if this many of its outages fail.
_FAR_FROM_SECURE = 3


@dataclass(frozen=True)
class Probe:
    """How many outages fail after redispatch in each of a few steps, with no device and with the plan."""

    before: tuple[int, ...] = ()
    after: tuple[int, ...] = ()

    def is_hasty(self, has_devices: bool) -> bool:
        """Whether redispatch in every step is not worth its hours: it could not change the verdict, and
        the baseline is too far from secure for any saving to be like for like.
        """
        is_hopeless = 2 * sum(count >= _FAR_FROM_SECURE for count in self.before) > len(self.before)
        return is_hopeless and (any(self.after) or not has_devices)


class Securer:
    """For one design on one grid. If it `is_hasty`, a step that is far from secure is only screened."""

    def __init__(self, problem: Problem, sizes: Floats, effort: Effort, is_hasty: bool = False) -> None:
        self._problem, self._sizes, self._effort, self._is_hasty = problem, sizes, effort, is_hasty
        # What binds changes little from step to step.
        self._last: tuple[Point, ...] | None = None

    def operate(self, scenario: Scenario, intact: Operation) -> tuple[Operation | None, bool]:
        """A step with its outages and on whole steps, from its optimum with neither; and if it was only
        screened.
        """
        problem, sizes, effort, last, self._last = self._problem, self._sizes, self._effort, self._last, None
        with suppress(ArithmeticError, np.linalg.LinAlgError):
            if self._is_hasty:
                stepped = on_steps(problem.intact, scenario, sizes, intact, effort)
                (seen,) = with_findings(problem, Design((scenario,), sizes, (stepped,)), Runner()).operations
                if len(seen.failing) >= _FAR_FROM_SECURE:
                    return seen, True
            if problem.guard is not None:
                start = operate(problem, scenario, sizes, intact.points, replace(effort, rounds=0))
                intact = secured(problem, scenario, sizes, start, effort, known=last)
                self._last = intact.points if intact.is_balanced else None
            found = on_steps(problem, scenario, sizes, intact, effort)
            return found if found.is_balanced else None, False
        return None, False
