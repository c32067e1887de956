"""Operate a case's scenarios with and without given devices."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from powsybl_facts.adapters.case.opening import Case
from powsybl_facts.adapters.case.scenarios import Scenarios, snapshot_scenarios
from powsybl_facts.adapters.case.steps import Steps
from powsybl_facts.adapters.plan.verifying import verify_with
from powsybl_facts.adapters.records.assessment import AssessmentFile
from powsybl_facts.adapters.records.plan import Device, Verification
from powsybl_facts.adapters.results.assessment import build_assessment, judge_assessment
from powsybl_facts.adapters.results.building import Findings, build_plan_file
from powsybl_facts.core.operation.baseline import with_profile
from powsybl_facts.core.operation.operating import operate_all
from powsybl_facts.core.operation.stepping import design_on_steps
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.commitment import with_running
from powsybl_facts.core.security.securing import Secured, withstand
from powsybl_facts.core.security.watching import Guard
from powsybl_facts.core.siting.choice import Choice
from powsybl_facts.core.siting.planner import Outcome
from powsybl_facts.core.year.summary import Survey, worst_first
from powsybl_facts.core.year.survey import probe_outages, survey_scenarios

# OpenLoadFlow checks this many of the worst steps, and as many spread over the rest.
_SAMPLE = 5
_CLOSING_SHARE, _LONGEST_CLOSING_S = 0.15, 90.0


def assess_devices(case: Case, devices: list[Device], runner: Runner) -> AssessmentFile:
    """The judged assessment. The case's sites must be these devices."""
    study = case.study
    is_series = case.study.time_series is not None
    scenarios = Steps.of_study(case).scenarios() if is_series else snapshot_scenarios(case, runner)

    sizes = dict(enumerate(case.problem.sites.max_size.tolist()))
    steps, profile = range(scenarios.count), study.initial_profile
    runner.keep_back(_CLOSING_SHARE, _LONGEST_CLOSING_S)
    guard = case.guard
    if guard is not None and all(device.holds_voltage is False for device in devices):
        guard = replace(guard, holds_voltage=False)
    probe = probe_outages(case.problem, sizes, scenarios.make, scenarios.count, profile, runner, guard)
    before, after = survey_scenarios(
        case.problem, [{}, sizes], scenarios.make, steps, profile, runner, "Operating", guard, probe
    )
    record = build_assessment(case, devices, list(sizes), before, after, probe)
    record.verification = _verify_sample(case, scenarios, after, devices, guard, runner)
    judge_assessment(record, scenarios.count, runner.stop_reason)
    return record


def _verify_sample(
    case: Case,
    scenarios: Scenarios,
    after: Survey,
    devices: list[Device],
    guard: Guard | None,
    runner: Runner,
) -> Verification:
    """Solve some steps again in full, as a plan of their own, for OpenLoadFlow to check."""
    problem = case.problem
    solved = [step for step, summary in enumerate(after.summaries) if summary.stress is not None]
    if not solved:
        return Verification(passed=False, faults=["no step has an operating point"])
    spread = [solved[place] for place in np.linspace(0, len(solved) - 1, _SAMPLE).astype(int)]
    steps = [*worst_first(after)[:_SAMPLE], *spread]
    # A stopped assessment is incomplete whatever its outages do, so they get no more time.
    hasty = runner if runner.stop_reason else runner.unstoppable()
    steps, runner = sorted(set(steps[:1] if runner.stop_reason else steps)), runner.unstoppable()
    chosen = []
    for step in steps:
        scenario = with_running(
            problem.grids[after.summaries[step].grid], scenarios.make(step), after.summaries[step].is_running
        )
        chosen.append(with_profile(problem, scenario, case.study.initial_profile)[0])
    design = operate_all(problem, chosen, problem.sites.max_size, [None] * len(chosen), runner, "Operating")
    design = design_on_steps(problem, design, runner)
    design = design if guard is None else withstand(problem, guard, design, hasty)
    secured = None if guard is None else Secured(guard, [frozenset()] * len(chosen))
    outcome = Outcome(Choice(design, "given devices"), design, design.scenarios)
    ids = {site: device.id for site, device in enumerate(devices)}
    sample = build_plan_file(case, Findings(outcome, range(len(chosen)), secure=secured, ids=ids))
    return verify_with(hasty, case.main.network, sample, rewrites=True)
