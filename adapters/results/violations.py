"""The violations of an operated scenario, each with its cause."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from powsybl_facts.adapters.records.plan import Violation
from powsybl_facts.adapters.results import quantities
from powsybl_facts.core.grid.elements import BASE_MVA, Grid
from powsybl_facts.core.limits import Quantity
from powsybl_facts.core.loading import Breach, Finding, measure
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.balancing import generation_shortage
from powsybl_facts.core.scenarios.scenario import Scenario
from powsybl_facts.core.security.outages import SEPARATOR, is_radial
from powsybl_facts.core.sqp.operation import Operation

INCURABLE = "no candidate device can cure it"
NO_SOLUTION = "no solution of the AC equations was found"
SHORT = "the remaining units cannot make up for the power lost"


@dataclass(frozen=True)
class Causes:
    """Why one scenario's violations remain.

    Attributes:
        waived: The scenario with relief on the limits that no candidate can cure.
        outages: Likewise the contingencies.
        barriers: By contingency (None for the intact network), what in the study bars a cure that exists.
        otherwise: The cause of any other violation.
    """

    waived: Scenario | None = None
    outages: Collection[str] = ()
    barriers: Mapping[str | None, str] = field(default_factory=dict)
    otherwise: str | None = None


def violations_of(
    problem: Problem, scenario: Scenario, operation: Operation, causes: Causes | None = None
) -> list[Violation]:
    """Those of the scenario and of its outages."""
    grid, causes, found = problem.grids[scenario.grid], causes or Causes(), []
    if not operation.is_balanced:
        return [quantities.imbalance(grid, scenario.name, operation, _why_unbalanced(grid, scenario))]
    relief = None if causes.waived is None else causes.waived.relief
    inherited = {}
    for breach in measure(problem, scenario, operation.points[0])[0].breaches:
        cause = causes.otherwise
        if relief is not None and relief[breach.row] > 0:
            cause = causes.barriers.get(None) or _why_incurable(grid, scenario, breach)
        found.append(quantities.violation(grid, scenario.name, breach, cause))
        inherited[breach.row] = cause and f"it is violated with no outage too: {cause}"
    failing = [finding for finding in operation.outages if not finding.holds]
    if not operation.outages:
        planned = zip(scenario.after_outages, operation.points[1:], strict=True)
        failing = [
            Finding(
                state.outage.contingency, True, None, tuple(measure(problem, state, point)[0].breaches), 0, 0
            )
            for state, point in planned
            if state.outage is not None
        ]
    for finding in failing:
        cause = causes.otherwise
        if finding.contingency in causes.outages:
            cause = causes.barriers.get(finding.contingency, INCURABLE)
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
    name, own = scenario + SEPARATOR + finding.contingency, own or {}
    if not finding.is_solved:
        return [Violation.unsolved(name, finding.contingency, SHORT if finding.is_short else cause)]
    return [
        quantities.violation(grid, name, b, own.get(b.row, cause)) for b in finding.breaches + finding.lasting
    ]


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
    if breach.quantity is Quantity.FLOW and is_radial(grid, grid.flow_limits.branch[breach.element]):
        reason = "a radial overload: the flow has no other path"
    return INCURABLE if reason is None else f"{INCURABLE} ({reason})"
