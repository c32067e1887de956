"""The violations of an operated scenario, each with its cause."""

from __future__ import annotations

from collections.abc import Mapping

from powsybl_facts.adapters.records.plan import Violation
from powsybl_facts.adapters.results import quantities
from powsybl_facts.adapters.results.causes import Cause, Causes
from powsybl_facts.adapters.results.margin_words import ending
from powsybl_facts.core.grid.elements import BASE_MVA, Grid
from powsybl_facts.core.limits import Quantity
from powsybl_facts.core.loading import Breach, Finding, Margin, measure
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.balancing import generation_shortage
from powsybl_facts.core.scenarios.scenario import Scenario
from powsybl_facts.core.security.outages import SEPARATOR, is_radial


def violations_of(
    problem: Problem, design: Design, index: int, causes: Causes | None = None
) -> list[Violation]:
    """Those of one scenario and of its outages."""
    scenario, operation = design.scenarios[index], design.operations[index]
    grid, found, inherited = problem.grids[scenario.grid], [], {}
    if not operation.is_balanced:
        return [quantities.imbalance(grid, scenario.name, operation, _why_unbalanced(grid, scenario))]
    for breach in measure(problem, scenario, operation.points[0])[0].breaches:
        cause = causes.words(causes.of(index, None)) if causes else None
        if cause and (reason := _physical_reason(grid, scenario, breach)):
            cause += f" ({reason})"
        found.append(quantities.violation(grid, scenario.name, breach, cause))
        inherited[breach.row] = cause and f"it is violated with no outage too: {cause}"
    for finding in operation.outages or ():
        if not finding.holds:
            cause = causes.words(causes.of(index, finding.contingency)) if causes else None
            found += outage_violations(grid, scenario.name, finding, cause, inherited)
    return found


def outage_violations(
    grid: Grid,
    scenario: str,
    finding: Finding,
    cause: str | None = None,
    own: Mapping[int, str | None] | None = None,
) -> list[Violation]:
    """Those of one outage. `own` has the causes of single limits, by row."""
    name, own = scenario + SEPARATOR + finding.contingency if finding.contingency else scenario, own or {}
    if not finding.is_solved:
        unsolved = Violation.unsolved(
            name, finding.contingency, Cause.NO_RESERVE.value if finding.is_short else cause
        )
        return [unsolved.model_copy(update={"value": finding.shortfall * BASE_MVA, "unit": "MW"})]
    found = [
        quantities.violation(grid, name, b, own.get(b.row, cause)) for b in finding.breaches + finding.lasting
    ]
    return [*found, _short_margin(grid, name, finding.margin, cause)] if finding.margin else found


def _short_margin(grid: Grid, state: str, margin: Margin, cause: str | None) -> Violation:
    weakest = grid.buses.id[list(margin.weakest)].tolist()
    return Violation(
        scenario=state,
        element=weakest[0] if weakest else margin.contingency or state,
        kind="load_margin",
        value=100 * margin.rise,
        limit=100 * margin.required,
        unit="%",
        cause="; ".join(filter(None, [ending(margin.end, weakest), cause])),
    )


def _why_unbalanced(grid: Grid, scenario: Scenario) -> str:
    return _shortage(grid, scenario) or (
        "no solution of the AC equations was found, even with devices: the network may not carry this load"
    )


def _shortage(grid: Grid, scenario: Scenario) -> str | None:
    missing_mw = generation_shortage(grid, scenario) * BASE_MVA
    return f"too little generation: the load is {missing_mw:,.1f} MW above capacity" if missing_mw else None


def _physical_reason(grid: Grid, state: Scenario, breach: Breach) -> str | None:
    reason = _shortage(grid, state)
    if reason is None and breach.quantity is Quantity.SLACK_P:
        is_short = breach.value > breach.bound
        reason = "too little generation can reach the load" if is_short else "too much generation must run"
    if breach.quantity is Quantity.FLOW and is_radial(grid, grid.flow_limits.branch[breach.element]):
        reason = "a radial overload: the flow has no other path"
    return reason
