"""Assemble the plan file from what the planner found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

import powsybl_facts
from powsybl_facts.adapters.case.opening import Case
from powsybl_facts.adapters.iidm.copying import pack_network
from powsybl_facts.adapters.iidm.supplement import read_supplement
from powsybl_facts.adapters.iidm.tables import ids_in
from powsybl_facts.adapters.records import plan as schema
from powsybl_facts.adapters.results import quantities
from powsybl_facts.adapters.results.benefits import design_year, plan_benefits
from powsybl_facts.adapters.results.causes import Cause, Causes
from powsybl_facts.adapters.results.devices import (
    describe_devices,
    describe_left_out,
    device_ids,
    hourly_costs,
    weights_of,
)
from powsybl_facts.adapters.results.money import cost_of, saving
from powsybl_facts.adapters.results.outages import describe_outages, responses
from powsybl_facts.adapters.results.violations import violations_of
from powsybl_facts.adapters.study.reading import study_record
from powsybl_facts.core.actions import action_cost
from powsybl_facts.core.grid.elements import BASE_MVA
from powsybl_facts.core.loading import Envelope, measure
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.siting.choice import Milestone
from powsybl_facts.core.siting.planner import Outcome


@dataclass(frozen=True)
class Findings:
    """One finished planning run.

    Attributes:
        order: The design's scenarios in the order that the study gave them.
        causes: Why its violations remain.
        ids: The id of the device at each built site, if the devices have theirs already.
        today: The baseline with its controls held.
        rival: The optimiser's own choice, where that beats a proposal.
    """

    outcome: Outcome
    order: Sequence[int]
    causes: Causes = field(default_factory=lambda: Causes(Cause.NOT_FOUND))
    log: Sequence[tuple[str, float, float]] = ()
    ids: dict[int, str] | None = None
    today: Design | None = None
    rival: Design | None = None


def build_plan_file(case: Case, findings: Findings) -> schema.PlanFile:
    """Everything but the verdict, which needs the verification."""
    problem, outcome, order = case.problem, findings.outcome, findings.order
    design, baseline = outcome.design, outcome.baseline
    ids = findings.ids if findings.ids is not None else device_ids(problem, design, _taken_ids(case))
    devices = describe_devices(problem, design, ids, outcome.absences, case.study)
    violations = [v for i in order for v in violations_of(problem, design, i, findings.causes)]
    before = [v for i in order for v in violations_of(problem, baseline, i)]
    scenarios, envelopes = _scenario_results(case, design, baseline, order, ids)
    if problem.guard is not None and problem.guard.is_lean:
        by_scenario = responses(problem, design, ids)
        for result, index in zip(scenarios, order, strict=True):
            result.response = by_scenario[index]
        for device in devices:
            device.holds_voltage = any(
                (device.enlarges or device.id) in own.voltage_svcs for own in by_scenario
            )
    now, was = (float(weights_of(own) @ hourly_costs(problem, own)) for own in (design, baseline))
    gain = saving(devices, was - now, problem.hours)
    gain.rounding_loss = outcome.rounding_loss
    stress = {design.scenarios[i].name: baseline.only(i).excess for i in order}
    # The network that is written has the whole plan.
    own_scenarios = [s for s, i in zip(scenarios, order, strict=True) if not design.scenarios[i].transfer]
    complete = [
        s for s in own_scenarios if case.years[s.snapshot] >= max((d.year for d in devices), default=1)
    ]
    cost = cost_of(devices, now, problem.hours, case.study.horizon_years, case.study.discount_rate)
    cost.overload_per_hour = sum(s.weight * s.overload_per_hour for s in scenarios)
    return schema.PlanFile(
        status="not_converged",
        message="",
        cost=cost,
        saving=gain,
        devices=devices,
        violations=violations,
        baseline=schema.Baseline(
            meets_limits=not before,
            operating_per_hour=was,
            total=problem.hours * was,
            overload_per_hour=sum(s.weight * s.baseline_overload_per_hour for s in scenarios),
            violations=before,
        ),
        wires_only=_wires_only(problem, outcome.wires_only),
        own_choice=_own_choice(case, findings.rival, was),
        today=_today(problem, findings.today, order),
        benefits=plan_benefits(problem, baseline, design),
        verification=schema.Verification(passed=False),
        warnings=[],
        assumptions=case.sentences(case.notes),
        network_name=case.name,
        version=powsybl_facts.__version__,
        solver=problem.solver,
        method=outcome.choice.method,
        dispatch=case.dispatch.value,
        hours=problem.hours,
        study=study_record(case.study),
        inputs=case.inputs,
        selection=_selection(case, outcome, gain.total),
        iterations=[
            schema.Iteration(stage=s, total_cost=cost, violation=excess) for s, cost, excess in findings.log
        ],
        stressed_scenario=max(
            complete or own_scenarios,
            key=lambda s: (stress[s.name], round(s.before.max_loading_percent or 0, 1), s.load_mw),
        ).name,
        branches=quantities.branch_profiles(problem.grids, *envelopes),
        buses=quantities.bus_profiles(problem.grids, *envelopes),
        snapshots=_snapshots(case),
        scenarios=scenarios,
        outages=list(describe_outages(problem, design, findings.causes, order, ids)),
    )


def _wires_only(problem: Problem, design: Design | None) -> schema.WiresOnly | None:
    if design is None:
        return None
    cost = problem.sites.investment(design.sizes)
    return schema.WiresOnly(
        meets_limits=not any(violations_of(problem, design, index) for index in range(len(design.scenarios))),
        investment=problem.sites.spent(design.sizes),
        total=cost + problem.hours * float(weights_of(design) @ hourly_costs(problem, design)),
    )


def _own_choice(case: Case, design: Design | None, baseline_per_hour: float) -> schema.OwnChoice | None:
    if design is None:
        return None
    problem, ids = case.problem, device_ids(case.problem, design, _taken_ids(case))
    devices = describe_devices(problem, design, ids, {}, case.study)
    per_hour = baseline_per_hour - float(weights_of(design) @ hourly_costs(problem, design))
    return schema.OwnChoice(
        devices=devices, saving=saving(devices, per_hour, problem.hours), meets_limits=not design.excess
    )


def _today(problem: Problem, today: Design | None, order: Sequence[int]) -> schema.Today | None:
    if today is None:
        return None
    return schema.Today(
        operating_per_hour=float(weights_of(today) @ hourly_costs(problem, today)),
        energy=design_year(problem, today),
        violations=[v for i in order for v in violations_of(problem, today, i)],
    )


def _taken_ids(case: Case) -> set[str]:
    taken = {name for grid in case.problem.grids for name in grid.controls.id}
    return taken.union(*(ids_in(snapshot.network) for snapshot in case.snapshots.values()))


def _scenario_results(
    case: Case, design: Design, baseline: Design, order: Sequence[int], ids: dict[int, str]
) -> tuple[list[schema.ScenarioResult], tuple[dict[int, Envelope], dict[int, Envelope]]]:
    problem, results = case.problem, []
    now, was = hourly_costs(problem, design), hourly_costs(problem, baseline)
    envelopes: tuple[dict[int, Envelope], dict[int, Envelope]] = {}, {}
    for index in order:
        scenario, extremes = design.scenarios[index], []
        for by_grid, operated in zip(envelopes, (baseline, design), strict=True):
            stress, envelope = measure(problem, scenario, operated.operations[index].points[0])
            if not scenario.transfer:
                by_grid[scenario.grid] = envelope.widened(by_grid.get(scenario.grid))
            extremes.append(quantities.extremes(stress))
        results.append(
            schema.ScenarioResult(
                name=scenario.name,
                weight=scenario.weight,
                year=scenario.year,
                snapshot=scenario.grid,
                load_mw=scenario.load_p.sum() * BASE_MVA,
                cost_per_hour=now[index],
                baseline_cost_per_hour=was[index],
                overload_per_hour=now[index] - design.operations[index].cost,
                baseline_overload_per_hour=was[index] - baseline.operations[index].cost,
                action_per_hour=action_cost(problem, scenario, design.operations[index].points[0]),
                baseline_action_per_hour=action_cost(problem, scenario, baseline.operations[index].points[0]),
                baseline_shed_mw=baseline.operations[index].points[0].shed.sum() * BASE_MVA,
                baseline_positions=quantities.positions(
                    problem, scenario, baseline.operations[index].points[0], {}
                ),
                before=extremes[0],
                after=extremes[1],
                schedule_mw=(scenario.schedule * BASE_MVA).tolist(),
                baseline_generator_p_mw=(baseline.operations[index].points[0].p * BASE_MVA).tolist(),
                baseline_generator_q_mvar=(baseline.operations[index].points[0].q * BASE_MVA).tolist(),
                **quantities.unit_fields(problem.grids[scenario.grid], scenario),
                point=quantities.operating_point(problem, scenario, design.operations[index].points[0], ids),
            )
        )
    return results, envelopes


def _snapshots(case: Case) -> list[schema.Snapshot]:
    networks = {id(own.network): own.network for own in case.snapshots.values() if len(case.snapshots) > 1}
    packed = {key: pack_network(network) for key, network in networks.items()}
    return [
        schema.Snapshot(
            name=snapshot.name,
            network=packed.get(id(snapshot.network)),
            year=year,
            buses=grid.buses.id[grid.buses.is_real].tolist(),
            generators=grid.generators.id.tolist(),
            loads=grid.loads.id.tolist(),
            controls=quantities.owned_controls(grid),
            slack_generators=grid.generators.id[grid.slack_generator].tolist(),
            remote_regulators=[regulator.id for regulator in grid.remote_regulators],
            started_generators=read_supplement(snapshot.network).started,
        )
        for snapshot, grid, year in zip(case.snapshots.values(), case.problem.grids, case.years, strict=True)
    ]


def _selection(case: Case, outcome: Outcome, total_saving: float) -> schema.Selection:
    """The curve runs from no device to the plan itself, and both of those are exact."""
    choice, count = outcome.choice, len(outcome.design.devices(case.problem.sites))
    count += int(np.count_nonzero(case.problem.sites.given))

    def point(milestone: Milestone) -> schema.CurvePoint:
        return schema.CurvePoint(
            devices=milestone.devices,
            saving=milestone.saving,
            meets_limits=milestone.is_feasible,
            is_estimate=milestone.is_estimate,
        )

    curve = [Milestone.of(case.problem, outcome.wires_only or outcome.baseline, outcome.baseline, False)]
    curve += [milestone for milestone in choice.curve if 0 < milestone.devices < count]
    curve += [Milestone(count, total_saving, not outcome.design.excess, False)] if count else []
    return schema.Selection(
        curve=[point(milestone) for milestone in curve],
        unlimited=None if choice.unlimited is None else point(choice.unlimited),
        left_out=[describe_left_out(case.problem.sites, site) for site in choice.left_out],
    )
