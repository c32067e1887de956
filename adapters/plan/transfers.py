"""A required transfer is planned as a scenario of weight 0. A capability is that scenario at its most."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from powsybl_facts.adapters.case.opening import Case
from powsybl_facts.adapters.records.plan import PlanFile
from powsybl_facts.adapters.records.transfers import DIRECTIONS, TransferCapability, TransferState
from powsybl_facts.adapters.results.transfers import capability_fields, ending
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.operation.reference import Baseline, find_baseline
from powsybl_facts.core.operation.transferring import (
    as_required,
    capability,
    for_transfer,
    is_within_reach,
    read_capability,
)
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.scenario import Scenario
from powsybl_facts.core.siting.planner import Outcome
from powsybl_facts.core.sqp.operation import Operation

_STAGE = "Finding transfer capabilities"


def _transfers(case: Case, design: Design) -> Iterator[tuple[TransferState, Scenario, int]]:
    """Each zone's two directions, with the scenario for it and the place of its source in the design."""
    own = {s.name: place for place, s in enumerate(design.scenarios) if s.transfer is None}
    loads = {name: float(design.scenarios[place].load_p.sum()) for name, place in own.items()}
    stages = {name: case.years[design.scenarios[place].grid] for name, place in own.items()}
    for zone in case.zones:
        for name in zone.sources(loads, stages):
            source = design.scenarios[own[name]]
            for direction in DIRECTIONS:
                state = TransferState(name=zone.entry.name, direction=direction, scenario=name)
                yield (
                    state,
                    for_transfer(source, state.label, zone.transfer(direction, source.grid)),
                    own[name],
                )


def _is_required(scenario: Scenario) -> bool:
    return scenario.transfer is not None and scenario.transfer.least > -np.inf


def with_required_transfers(
    case: Case, baseline: Baseline, order: Sequence[int], runner: Runner
) -> tuple[Baseline, list[int]]:
    """The baseline and its order with a scenario for each. One beyond the units' range buys nothing."""
    problem, design, added = case.problem, baseline.design, []
    for _, scenario, source in _transfers(case, design):
        if scenario.transfer and _is_required(scenario):
            is_planned = is_within_reach(problem, scenario, design.operations[source].points[0])
            unlimited = replace(scenario, transfer=replace(scenario.transfer, least=-np.inf))
            added.append(scenario if is_planned else unlimited)
    if not added:
        return baseline, list(order)
    more = find_baseline(problem, added, "schedule", runner)

    def joined(first: Design, second: Design) -> Design:
        scenarios, operations = first.scenarios + second.scenarios, first.operations + second.operations
        return replace(first, scenarios=scenarios, operations=operations)

    today = baseline.today and more.today and joined(baseline.today, more.today)
    whole = Baseline(joined(design, more.design), joined(baseline.relaxed, more.relaxed), today)
    return whole, [*order, *range(len(order), len(order) + len(added))]


def _is_short(scenario: Scenario, operation: Operation) -> bool:
    return scenario.transfer is not None and not (operation.is_feasible and _is_required(scenario))


def with_missed_transfers(case: Case, outcome: Outcome, runner: Runner) -> Outcome:
    """One that is missed then transfers what it can, so that it shows as megawatts and not as overloads."""
    if not any(scenario.transfer for scenario in outcome.design.scenarios):
        return outcome
    stated = {scenario.name: scenario for _, scenario, _ in _transfers(case, outcome.design)}

    def restated(design: Design) -> Design:
        scenarios, operations = list(design.scenarios), list(design.operations)
        for place, (planned, operation) in enumerate(zip(design.scenarios, design.operations, strict=True)):
            if _is_short(planned, operation):
                scenarios[place] = scenario = stated[planned.name]
                found = capability(case.problem, (scenario, design.sizes, operation), runner)
                operations[place] = as_required(scenario, found)
        return replace(design, scenarios=tuple(scenarios), operations=tuple(operations))

    baseline = restated(outcome.baseline)
    design = (
        restated(outcome.design)
        if outcome.design.built
        else replace(outcome.design, scenarios=baseline.scenarios, operations=baseline.operations)
    )
    absences = {site: baseline if own is outcome.baseline else own for site, own in outcome.absences.items()}
    return replace(
        outcome, choice=replace(outcome.choice, design=design), baseline=baseline, absences=absences
    )


def describe_transfers(case: Case, outcome: Outcome, runner: Runner) -> list[TransferCapability]:
    """Every zone's capabilities, without and with the plan; none if the run must stop first."""
    problem, wanted = case.problem, list(_transfers(case, outcome.design))
    designs = [outcome.baseline, outcome.design][: 1 + bool(outcome.design.built)]
    found, jobs = {}, {}
    for number, design in enumerate(designs):
        places = {scenario.name: place for place, scenario in enumerate(design.scenarios)}
        for _, scenario, source in wanted:
            start = design.operations[places.get(scenario.name, source)]
            if scenario.name in places and not start.is_feasible:
                found[number, scenario.name] = read_capability(problem, scenario, start)
            else:
                jobs[number, scenario.name] = scenario, design.sizes, start
    done = runner.share(_STAGE, partial(capability, problem), list(jobs.values())) if jobs else []
    if jobs and runner.must_stop:
        return []
    found |= dict(zip(jobs, done, strict=True))
    required = {(z.entry.name, way): z.entry.required_mw(way) for z in case.zones for way in DIRECTIONS}
    return [
        TransferCapability(
            **state.model_dump(),
            required_mw=required[state.name, state.direction],
            **capability_fields(problem, scenario, found[len(designs) - 1, scenario.name], ""),
            **capability_fields(problem, scenario, found[0, scenario.name], "baseline_"),
        )
        for state, scenario, _ in wanted
    ]


def state_transfers(case: Case, record: PlanFile, outcome: Outcome, runner: Runner) -> None:
    """Give a record its capabilities, mark their scenarios, and say what ends each one that is missed."""
    states = {state.label: state for state, _, _ in _transfers(case, outcome.design)}
    for scenario in record.scenarios:
        scenario.transfer = states.get(scenario.name)
    record.transfers = describe_transfers(case, outcome, runner)
    if states and not record.transfers:
        record.warnings.append("The run was stopped before the transfer capabilities were found.")
    rows = {row.label: row for row in record.transfers}
    reasons = [device.justification.violations_without for device in record.devices if device.justification]
    others = [record.baseline.violations, record.today.violations if record.today else [], *reasons]
    for violation in (v for own in (record.violations, *others) for v in own if v.kind == "transfer"):
        violation.element = states[violation.scenario].name
    for violation in record.violations:
        if violation.kind == "transfer" and (row := rows.get(violation.scenario)):
            violation.cause = "; ".join(filter(None, [f"it is ended by {ending(row)}", violation.cause]))
