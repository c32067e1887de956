"""What happens in every outage of every scenario."""

from __future__ import annotations

from collections.abc import Sequence

from powsybl_facts.adapters.records.plan import OutageResult, Violation
from powsybl_facts.adapters.results import quantities
from powsybl_facts.core.limits import slack_generators
from powsybl_facts.core.loading import measure
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.security.loop import SecureOutcome
from powsybl_facts.core.security.outages import SEPARATOR, Contingency, Islanding
from powsybl_facts.core.security.screening import Screened

# Beyond this many in all, only the binding outages keep their bus voltages, to bound the plan file.
_MOST_BUS_VALUES = 500_000


def describe_outages(
    problem: Problem,
    secure: SecureOutcome,
    contingencies: Sequence[Contingency],
    order: Sequence[int],
    device_ids: dict[int, str],
    cause: str | None,
) -> tuple[list[OutageResult], list[Violation]]:
    """One result per outage, and the violations of those that were neither planned for nor incurable."""
    design, results, unplanned = secure.outcome.design, [], []
    is_small = len(order) * len(contingencies) * len(problem.grids[0].buses.id) <= _MOST_BUS_VALUES
    for index in order:
        scenario, operation = design.scenarios[index], design.operations[index]
        grid = problem.grids[scenario.grid]
        binding = {
            state.name: Screened(state, point, 0.0, operation.is_balanced)
            for state, point in zip(scenario.after_outages, operation.points[1:], strict=True)
        }
        for contingency in contingencies:
            name = scenario.name + SEPARATOR + contingency.name
            found = binding.get(name) or secure.screened.get((index, contingency))
            if found is None:
                continue
            result = OutageResult(
                name=name,
                scenario=scenario.name,
                contingency=contingency.name,
                elements=list(contingency.elements),
                outcome="binding" if name in binding else "secure",
            )
            results.append(result)
            if isinstance(found, Islanding):
                result.outcome, result.detail = "islanding", found.detail
                continue
            is_incurable = (index, contingency) in secure.incurable
            if not found.is_balanced:
                result.outcome = "incurable" if is_incurable else "violated"
                result.detail = "no solution of the AC equations was found"
                continue
            stress = measure(problem, found.state, found.point)[0]
            result.point = quantities.operating_point(
                problem, found.state, found.point, device_ids, is_small or name in binding
            )
            result.slack_generators = grid.generators.id[slack_generators(grid, found.state)].tolist()
            result.max_loading_percent = quantities.extremes(stress).max_loading_percent
            if stress.breaches:
                violations = [quantities.violation(grid, name, breach, cause) for breach in stress.breaches]
                worst, is_inherited = violations[0], found.violation == 0 and name not in binding
                result.outcome = "incurable" if is_incurable else "violated"
                result.detail = f"{worst.element}: {worst.value:,.1f} {worst.unit} against {worst.limit:,.1f}"
                result.detail += ", a limit that is violated with no outage too" if is_inherited else ""
                unplanned += violations if not (is_incurable or is_inherited or name in binding) else []
    return results, unplanned
