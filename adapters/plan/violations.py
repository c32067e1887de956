"""The violations of an operated scenario, each with its cause."""

from __future__ import annotations

import numpy as np

from powsybl_facts.adapters.plan import quantities
from powsybl_facts.adapters.plan.schema import Violation
from powsybl_facts.core.grid import BASE_MVA, Grid
from powsybl_facts.core.limits import Quantity
from powsybl_facts.core.loading import Breach, measure
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.balancing import island_demand, sum_by_island
from powsybl_facts.core.scenarios.outages import is_radial
from powsybl_facts.core.scenarios.scenario import Scenario
from powsybl_facts.core.sqp.operation import Operation

INCURABLE = "no candidate device can cure it"


def violations_of(problem: Problem, scenario: Scenario, operation: Operation) -> list[Violation]:
    """Those of the scenario and of the outages planned with it."""
    return explained_violations(problem, scenario, operation, None, None)


def explained_violations(
    problem: Problem,
    scenario: Scenario,
    operation: Operation,
    incurable: Scenario | None,
    otherwise: str | None,
) -> list[Violation]:
    """The same, with causes.

    Args:
        incurable: The scenario with relief on the limits that no device can cure.
        otherwise: The cause of any other violation.
    """
    grid = problem.grids[scenario.grid]
    if not operation.is_balanced:
        return [quantities.imbalance(grid, scenario.name, operation, why_unbalanced(grid, scenario))]
    found = []
    for place, (state, point) in enumerate(zip(scenario.states, operation.points, strict=True)):
        relief = None if incurable is None else incurable.states[place].relief
        for breach in measure(problem, state, point)[0].breaches:
            is_incurable = relief is not None and relief[breach.row] > 0
            cause = _why_incurable(grid, state, breach) if is_incurable else otherwise
            found.append(quantities.violation(grid, state.name, breach, cause))
    return found


def why_unbalanced(grid: Grid, scenario: Scenario) -> str:
    """Why a scenario has no solution of the AC equations."""
    return _shortage(grid, scenario) or (
        "no solution of the AC equations was found, even with devices: the network may be unable to carry this load"
    )


def _shortage(grid: Grid, scenario: Scenario) -> str | None:
    units = grid.generators
    most = (
        sum_by_island(grid, units.bus, np.where(units.is_movable, scenario.p_max, scenario.schedule))
        * BASE_MVA
    )
    demand = island_demand(grid, scenario.load_p) * BASE_MVA
    island = int((demand - most).argmax())
    if demand[island] <= most[island]:
        return None
    return f"too little generation: the load is {demand[island]:,.1f} MW, and the units can give {most[island]:,.1f} MW"


def _why_incurable(grid: Grid, state: Scenario, breach: Breach) -> str:
    if breach.quantity is Quantity.SLACK_P and breach.value > breach.bound:
        return f"{INCURABLE} ({_shortage(grid, state) or 'too little generation can reach the load and cover the losses'})"
    if breach.quantity is Quantity.SLACK_P:
        return f"{INCURABLE} (more generation must run than the network can take)"
    if breach.quantity is Quantity.FLOW and is_radial(
        grid, state, int(grid.flow_limits.branch[breach.element])
    ):
        return f"{INCURABLE} (a radial overload: the flow has no other path)"
    return INCURABLE
