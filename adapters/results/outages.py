"""What happens in every outage of every scenario."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from powsybl_facts.adapters.records.plan import OutageResult, Response
from powsybl_facts.adapters.results import quantities
from powsybl_facts.adapters.results.actions import action_fields
from powsybl_facts.adapters.results.causes import Cause, Causes
from powsybl_facts.core.grid.elements import BASE_MVA, Grid
from powsybl_facts.core.limits import SEVERITY, SHORTFALL_SEVERITY, Quantity, cut_excess, slack_generators
from powsybl_facts.core.loading import Finding
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.security.outages import SEPARATOR
from powsybl_facts.core.security.screening import ranges_of
from powsybl_facts.core.security.setup import Setup

# An outage shapes the plan if it comes within this share of a limit.
_BINDING = 0.002


def describe_outages(
    problem: Problem, design: Design, causes: Causes, order: Sequence[int], ids: dict[int, str]
) -> Iterator[OutageResult]:
    """One result per outage. `ids` are the devices', by site."""
    if (guard := problem.guard) is None:
        return
    for index in order:
        scenario, grid = design.scenarios[index], problem.grids[design.scenarios[index].grid]
        is_there = (problem.sites.index[scenario.grid] >= 0) & guard.loses_devices
        device_ids = {problem.sites.label[site]: name for site, name in ids.items() if is_there[site]}
        findings = {finding.contingency: finding for finding in design.operations[index].outages or ()}
        point, *others = design.operations[index].points
        binding = {own.state.outage.contingency for own in others if own.state and own.state.outage}
        near = zip(point.cuts.each, cut_excess(problem, scenario, point), strict=True)
        binding |= {cut.key.contingency for cut, excess in near if excess > -_BINDING * cut.size}
        binding |= point.actions.keys()
        for loss in guard.for_design(problem, scenario.grid, design.sizes) if findings else ():
            name, found = loss.contingency.name, findings[loss.contingency.name]
            result = OutageResult(
                name=scenario.name + SEPARATOR + name,
                scenario=scenario.name,
                contingency=name,
                elements=[device_ids.get(element, element) for element in loss.contingency.elements],
                outcome="binding" if name in binding else "secure",
                detail=_detail(grid, found),
                max_loading_percent=None if found.max_loading is None else round(100 * found.max_loading, 4),
                cut_load_mw=round(found.cut_load * BASE_MVA, 6),
                cut_generation_mw=round(found.cut_generation * BASE_MVA, 6),
                overload_per_hour=problem.overload_price_in(scenario) * _overload(grid, found),
                **action_fields(problem, scenario, point, name, ids),
            )
            if not found.holds:
                result.outcome = "incurable" if causes.of(index, name).is_incurable else "violated"
            elif name not in binding and (result.cut_load_mw or result.cut_generation_mw):
                result.outcome = "islanding"
            if found.is_solved and found.point is not None and (state := found.point.state) is not None:
                has_buses = not guard.is_lean or name in binding
                result.point = quantities.operating_point(problem, state, found.point, ids, has_buses)
                slack = slack_generators(grid, state)
                result.slack_generators = grid.generators.id[slack[state.units_on()[slack]]].tolist()
            yield result


def _overload(grid: Grid, found: Finding) -> float:
    """In per unit of overload."""
    worst: dict[tuple[Quantity, int], float] = {}
    for breach in found.breaches + found.lasting:
        is_flow = breach.quantity is Quantity.FLOW
        limit = breach.quantity, grid.flow_limits.branch[breach.element] if is_flow else breach.element
        worst[limit] = max(worst.get(limit, 0.0), SEVERITY[breach.quantity] * breach.excess)
    return sum(worst.values()) + SHORTFALL_SEVERITY * found.shortfall


def _detail(grid: Grid, found: Finding) -> str:
    amounts = (found.cut_load, "load"), (found.cut_generation, "generation")
    cut_off = " and ".join(
        f"{size * BASE_MVA:,.1f} MW of {noun}" for size, noun in amounts if abs(size) > 1e-8
    )
    clauses = [f"cuts off {cut_off}"] * bool(cut_off)
    if not found.is_solved:
        clauses.append((Cause.NO_RESERVE if found.is_short else Cause.NO_SOLUTION).value)
    for breach in (found.breaches + found.lasting)[:1]:
        worst = quantities.violation(grid, "", breach)
        clauses.append(f"{worst.element}: {worst.value:,.1f} {worst.unit} against {worst.limit:,.1f}")
    if found.margin:
        clauses.append(f"the load margin is {100 * found.margin.rise:.1f} %")
    return "; ".join(clauses)


def responses(problem: Problem, design: Design, ids: dict[int, str]) -> list[Response]:
    """By scenario, the modes under which its outages were solved with no action."""
    pairs = list(zip(design.scenarios, design.operations, strict=True))
    ranges, found = ranges_of(problem, design.sizes, [(s, o.points[0]) for s, o in pairs]), []
    for scenario, operation in pairs:
        setup, grid = Setup(problem, scenario, operation.points[0], ranges), problem.grids[scenario.grid]
        blocks, units = operation.points[0].blocks(), grid.generators
        names = {blocks["settings"].start + site: name for site, name in ids.items()}
        names |= dict(enumerate(grid.controls.id, blocks["controls"].start))
        would_share = (units.p_max if units.participation is None else units.participation) > 0
        found.append(
            Response(
                voltage_svcs=[names[column] for column in setup.svc_columns.tolist()],
                unshared_generators=units.id[would_share & (setup.weights == 0)].tolist(),
            )
        )
    return found
