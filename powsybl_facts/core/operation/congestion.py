"""Whether the network, rather than only its units, limits a scenario."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from powsybl_facts.core.limits import Quantity, limit_excess, limit_table
from powsybl_facts.core.operation.baseline import with_profile
from powsybl_facts.core.operation.operating import operate
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.scenario import Scenario
from powsybl_facts.core.sqp.solver import Effort

_MARGIN = 1e-3


def is_congested(problem: Problem, scenario: Scenario) -> bool:
    """Whether a flow, an angle or a lower voltage limit binds at the optimum with no device.

    Upper voltage limits do not count: cutting losses presses against them at any load.
    """
    problem = replace(problem, guard=None, overload_price=None)
    scenario, start = with_profile(problem, scenario, "schedule")
    effort = Effort(tolerance=1e-6, penalties=(1e2,))
    operation = operate(problem, scenario, np.zeros(len(problem.sites)), [start] if start else None, effort)
    table = limit_table(problem.grids[scenario.grid], scenario)
    counts = np.isin(table.quantity, [Quantity.FLOW, Quantity.ANGLE])
    counts |= (table.quantity == Quantity.VOLTAGE) & (table.sign < 0)
    excess = limit_excess(problem, scenario, operation.points[0])
    return not operation.is_feasible or bool((excess[counts] > -_MARGIN).any())
