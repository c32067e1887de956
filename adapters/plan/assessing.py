"""Operate a case's scenarios with and without given devices."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from powsybl_facts.adapters.case.opening import Case
from powsybl_facts.adapters.case.scenarios import Scenarios, snapshot_scenarios
from powsybl_facts.adapters.case.steps import Steps
from powsybl_facts.adapters.plan.scenarios import baseline_of
from powsybl_facts.adapters.plan.transfers import (
    state_transfers,
    with_missed_transfers,
    with_required_transfers,
)
from powsybl_facts.adapters.plan.verifying import verify_with
from powsybl_facts.adapters.records.assessment import AssessmentFile
from powsybl_facts.adapters.records.plan import Device, PlanFile, Verification
from powsybl_facts.adapters.results.assessment import build_assessment, judge_assessment
from powsybl_facts.adapters.results.building import Findings, build_plan_file
from powsybl_facts.adapters.study.years import build_years, latest
from powsybl_facts.core.operation.baseline import with_profile
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.operation.operating import operate_all, reoperate
from powsybl_facts.core.operation.reference import operate_devices
from powsybl_facts.core.operation.stepping import design_on_steps
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.commitment import with_running
from powsybl_facts.core.siting.choice import Choice
from powsybl_facts.core.siting.planner import Outcome, as_written
from powsybl_facts.core.year.summary import Survey, worst_first
from powsybl_facts.core.year.survey import survey_scenarios

# OpenLoadFlow checks this many of the worst steps, and as many spread over the rest.
_SAMPLE = 5
# Up to so many scenarios with outages are held in memory together; more are operated one after another.
_AS_PLANNED = 100
_CLOSING_SHARE, _LONGEST_CLOSING_S = 0.15, 90.0


def assess_devices(case: Case, devices: list[Device], runner: Runner) -> AssessmentFile:
    """The judged assessment. The case's sites must be these devices."""
    return assess_with_sample(case, devices, runner)[0]


def assess_with_sample(
    case: Case, devices: list[Device], runner: Runner
) -> tuple[AssessmentFile, PlanFile | None]:
    """Also the steps that OpenLoadFlow checked, as a plan of their own."""
    study = case.study
    is_series = case.study.time_series is not None
    scenarios = Steps.of_study(case).scenarios() if is_series else snapshot_scenarios(case, runner)

    sizes = dict(enumerate(case.problem.sites.added(case.problem.sites.max_size).tolist()))
    steps, profile = range(scenarios.count), study.initial_profile
    runner.keep_back(_CLOSING_SHARE, _LONGEST_CLOSING_S)
    if (guard := case.problem.guard) and devices and all(device.holds_voltage is False for device in devices):
        case = replace(case, problem=replace(case.problem, guard=replace(guard, holds_voltage=False)))
    operated = None
    if guard and not is_series and scenarios.count <= _AS_PLANNED and not runner.must_stop:
        before, after, operated = _as_planned(case, scenarios, runner)
    else:
        before, after = survey_scenarios(
            case.problem, [{}, sizes], scenarios.make, steps, profile, runner, "Operating"
        )
    record = build_assessment(case, devices, list(sizes), before, after)
    record.verification, sample = _verify_sample(case, scenarios, after, operated, devices, runner)
    if case.zones and len(record.steps) == scenarios.count:
        _add_transfers(case, record, scenarios, runner)
    judge_assessment(record, scenarios.count, runner.stop_reason)
    return record, sample


def _add_transfers(case: Case, record: AssessmentFile, scenarios: Scenarios, runner: Runner) -> None:
    """The capabilities, and OpenLoadFlow's check of those that are required."""
    problem, loads = case.problem, {step.name: step.load_mw for step in record.steps}
    years = build_years(case.study)
    stages = {step.name: latest(years, step.year) for step in record.steps}
    names = {name for zone in case.zones for name in zone.sources(loads, stages)}
    names.add(max(loads, key=lambda name: (loads[name], name)))
    sources = [scenarios.make(place) for place, step in enumerate(record.steps) if step.name in names]
    baseline, order = with_required_transfers(case, *baseline_of(case, sources, runner), runner)
    design = as_written(problem, operate_devices(problem, baseline, problem.sites.max_size, runner), runner)
    outcome = with_missed_transfers(case, Outcome(Choice(design, "given devices"), baseline.design), runner)
    ids = {site: device.enlarges or device.id for site, device in enumerate(record.devices)}
    sample = build_plan_file(case, Findings(outcome, order, ids=ids))
    state_transfers(case, sample, outcome, runner)
    record.transfers, whole = sample.transfers, record.verification
    record.warnings += sample.warnings
    if required := {scenario.name for scenario in sample.scenarios if scenario.transfer}:
        required |= {outage.name for outage in sample.outages if outage.scenario in required}
        found = verify_with(runner, case.main.network, sample, rewrites=True)
        whole.passed, whole.reproduced = whole.passed and found.passed, whole.reproduced and found.reproduced
        whole.faults += found.faults
        whole.scenarios += [check for check in found.scenarios if check.scenario in required]


def _as_planned(case: Case, scenarios: Scenarios, runner: Runner) -> tuple[Survey, Survey, list[Design]]:
    """By the calls that `plan` makes, without the devices and with them; also each scenario with them."""
    problem, (baseline, order) = case.problem, baseline_of(case, scenarios.all(), runner)
    design = as_written(problem, operate_devices(problem, baseline, problem.sites.max_size, runner), runner)
    before, after = (Survey(np.zeros(len(problem.sites))) for _ in range(2))
    for index in order[: len(order) * (not runner.must_stop)]:
        for survey, own in ((before, baseline.design), (after, design)):
            operation = own.operations[index]
            survey.add(problem, own.scenarios[index], operation if operation.is_balanced else None, own.built)
    return before, after, [design.only(index) for index in order]


def _verify_sample(
    case: Case,
    scenarios: Scenarios,
    after: Survey,
    operated: list[Design] | None,
    devices: list[Device],
    runner: Runner,
) -> tuple[Verification, PlanFile | None]:
    """Solve some steps again in full, as a plan of their own, for OpenLoadFlow to check."""
    problem = case.problem
    solved = [step for step, summary in enumerate(after.summaries) if summary.stress is not None]
    if not solved:
        return Verification(passed=False, faults=["no step has an operating point"]), None
    spread = [solved[place] for place in np.linspace(0, len(solved) - 1, _SAMPLE).astype(int)]
    if case.study.time_series or max(case.years) > 1:  # And one of each year.
        spread += {after.summaries[step].year: step for step in reversed(solved)}.values()
    steps = [*worst_first(after)[:_SAMPLE], *spread]
    # A stopped assessment is incomplete whatever its outages do, so they get no more time.
    hasty = runner if runner.stop_reason else runner.unstoppable()
    steps = sorted(set(steps[:1] if runner.stop_reason else steps))
    if operated is not None:
        chosen, operations = zip(
            *((*operated[i].scenarios, *operated[i].operations) for i in steps), strict=True
        )
        design = Design(chosen, problem.sites.max_size, operations)
    else:
        design = _operated_again(case, scenarios, after, steps, hasty)
    outcome = Outcome(Choice(as_written(problem, design, hasty), "given devices"), design)
    ids = {site: device.enlarges or device.id for site, device in enumerate(devices)}
    sample = build_plan_file(case, Findings(outcome, range(len(steps)), ids=ids))
    return verify_with(hasty, case.main.network, sample, rewrites=True), sample


def _operated_again(
    case: Case, scenarios: Scenarios, after: Survey, steps: list[int], runner: Runner
) -> Design:
    problem, sizes, chosen = case.problem, case.problem.sites.max_size, []
    for step, summary in ((step, after.summaries[step]) for step in steps):
        scenario = with_running(problem.grids[summary.grid], scenarios.make(step), summary.is_running)
        chosen.append(with_profile(problem, scenario, case.study.initial_profile)[0])
    design = operate_all(
        problem.intact, chosen, sizes, [None] * len(chosen), runner.unstoppable(), "Operating"
    )
    design = reoperate(problem, design, sizes, runner, "Securing") if problem.guard else design
    return design_on_steps(problem, design, runner)
