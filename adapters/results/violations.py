"""The violations of an operated scenario, each with its cause."""

from __future__ import annotations

from powsybl_facts.adapters.records.plan import Violation
from powsybl_facts.adapters.results import quantities
from powsybl_facts.core.grid.elements import BASE_MVA, Grid
from powsybl_facts.core.limits import Quantity
from powsybl_facts.core.loading import Breach, measure
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.balancing import generation_shortage
from powsybl_facts.core.scenarios.scenario import Scenario
from powsybl_facts.core.security.outages import is_radial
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
        return [quantities.imbalance(grid, scenario.name, operation, _why_unbalanced(grid, scenario))]
    found = []
    for place, (state, point) in enumerate(zip(scenario.states, operation.points, strict=True)):
        relief = None if incurable is None else incurable.states[place].relief
        for breach in measure(problem, state, point)[0].breaches:
            is_incurable = relief is not None and relief[breach.row] > 0
            cause = _why_incurable(grid, state, breach) if is_incurable else otherwise
            found.append(quantities.violation(grid, state.name, breach, cause))
    return found


def _why_unbalanced(grid: Grid, scenario: Scenario) -> str:
    return _shortage(grid, scenario) or (
        "no solution of the AC equations was found, even with devices: the network may not carry this load"
    )


def _shortage(grid: Grid, scenario: Scenario) -> str | None:
    missing_mw = generation_shortage(grid, scenario) * BASE_MVA
    return f"too little generation: the load is {missing_mw:,.1f} MW above capacity" if missing_mw else None


def _why_incurable(grid: Grid, state: Scenario, breach: Breach) -> str:
    reason = _shortage(grid, state)
    if reason is None and breach.quantity is Quantity.SLACK_P:
        is_short = breach.value > breach.bound
        reason = "too little generation can reach the load" if is_short else "too much generation must run"
    if breach.quantity is Quantity.FLOW and is_radial(grid, state, grid.flow_limits.branch[breach.element]):
        reason = "a radial overload: the flow has no other path"
    return INCURABLE if reason is None else f"{INCURABLE} ({reason})"
