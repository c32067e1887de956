"""Hold the steps of a series to the outages, one after another."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.operation.stepping import operate_on_steps
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.cuts import Cuts
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.security.securing import screened, withstand
from powsybl_facts.core.security.tightening import with_cuts
from powsybl_facts.core.security.watching import Guard
from powsybl_facts.core.sqp.operation import Operation
from powsybl_facts.core.sqp.solver import Effort

# So many failing outages.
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
    """For one design on one grid. With a hasty guard, a step that is far from secure is only screened."""

    def __init__(self, problem: Problem, guard: Guard, sizes: Floats, effort: Effort) -> None:
        self._problem, self._guard, self._sizes, self._effort = problem, guard, sizes, effort
        # What binds changes little from step to step.
        self._last: tuple[Cuts, Point] | None = None

    def secured(self, scenario: Scenario, intact: Operation) -> tuple[Scenario, Operation | None, int | None]:
        """A step that is operated with no outage, operated again with them.

        The last result is None, unless it was only screened: then the number of outages left unsettled.
        """
        problem, guard, last, self._last = self._problem, self._guard, self._last, None
        with suppress(ArithmeticError, np.linalg.LinAlgError):
            design = Design((scenario,), self._sizes, (intact,))
            if guard.is_hasty:
                (seen,) = screened(problem, guard, design, Runner()).operations
                if len(seen.failing) >= _FAR_FROM_SECURE:
                    listed = guard.for_design(problem, scenario.grid, self._sizes)
                    return scenario, seen, len(listed) - len(seen.outages)
            if last is not None and len(last[0]):
                guessed = with_cuts(scenario, last[0])
                guess = operate_on_steps(problem, guessed, self._sizes, [last[1]], self._effort)
                design = Design((guessed,), self._sizes, (guess,)) if guess.is_feasible else design
            design = withstand(problem, replace(guard, is_hasty=False), design, Runner())
            (scenario,), (operation,) = design.scenarios, design.operations
            if operation.is_balanced:
                self._last = Cuts(scenario.cuts.each), operation.points[0]
                return scenario, operation, None
        return scenario, None, None
