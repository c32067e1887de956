"""`plan`: from a network and a study to a verified plan."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from powsybl_facts.adapters.phrases import count
from powsybl_facts.adapters.plan import verdict
from powsybl_facts.adapters.plan.assessment import build_assessment, worst_first
from powsybl_facts.adapters.plan.assessment_schema import AssessmentFile
from powsybl_facts.adapters.plan.building import Findings, build_plan_file
from powsybl_facts.adapters.plan.folder import Reinforced
from powsybl_facts.adapters.plan.schema import PlanFile, SeriesCheck
from powsybl_facts.adapters.study.case import Case, NetworkSource, open_case
from powsybl_facts.adapters.study.scenarios import snapshot_scenarios
from powsybl_facts.adapters.study.steps import Steps
from powsybl_facts.api.inputs import StudySource, as_study
from powsybl_facts.api.results import Plan
from powsybl_facts.api.running import running, verify_with
from powsybl_facts.core.grid import BASE_MVA
from powsybl_facts.core.planning.assessment import Survey, survey_scenarios
from powsybl_facts.core.planning.baseline import solve_baseline
from powsybl_facts.core.planning.choice import Rules
from powsybl_facts.core.planning.control import Control, Progress
from powsybl_facts.core.planning.justification import justify
from powsybl_facts.core.planning.planner import plan_devices
from powsybl_facts.core.planning.security import plan_securely
from powsybl_facts.core.scenarios.scenario import Scenario
from powsybl_facts.core.sqp.qp import DEFAULT_SOLVER, check_solver
from powsybl_facts.errors import FactsError

# After an earlier plan, more devices must save this share of its investment: less is the optimiser's slack.
_LEAST_FURTHER_SAVING = 0.01
_STEPS_ADDED_PER_ROUND = 4
_STEPS_LISTED = 20


def plan(
    network: NetworkSource,
    study: StudySource = None,
    *,
    solver: str = DEFAULT_SOLVER,
    jobs: int | None = None,
    scheduler: Any = None,
    time_limit_s: float | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Find where to build SVCs and series compensators, and have OpenLoadFlow check the result.

    A run that fails or leaves violations returns too: look at `Plan.status`. The first Ctrl-C ends the run
    with the best plan so far.

    Args:
        network: A pypowsybl `Network`, which is not changed, or the path of one.
        study: A `Study` or the path of one. By default the snapshot is the only scenario.
        solver: "piqp", or a solver of CVXPY such as "ecos".
        jobs: Local worker processes. By default all cores, once that pays.
        scheduler: A Dask scheduler's address or a `distributed.Client`, to work on instead.
        time_limit_s: Replaces the study's. The last operating step and the verification come on top.
        progress: Called with a stage's name, its jobs done and their number (0 if unknown).

    Raises:
        InputError: With every fault in the input.
        SolveError: If our model of the network disagrees with OpenLoadFlow's.
    """
    notes: list[str] = []
    study, solver = as_study(study, notes), check_solver(solver)
    with running(
        jobs, scheduler, progress, study.time_limit_s if time_limit_s is None else time_limit_s
    ) as control:
        control.progress("Reading the network", 0, 0)
        case = open_case(network, study, solver, notes)
        case.require_agreement()
        rules, series = _rules(case), None
        if case.study.time_series is None:
            findings = _plan_for(case, snapshot_scenarios(case, control).all(), rules, control)
            record = _record(case, findings, control)
        else:
            findings, record, series = _plan_for_series(case, rules, control)
        stop_reason, reinforced = control.stop_reason, None
        if all(violation.kind != "balance" for violation in record.violations):
            with ThreadPoolExecutor(1) as beside:
                writing = None if jobs == 1 else beside.submit(_reinforced_early, case, record)
                record.verification = verify_with(control, case.main.network, record)
                reinforced = writing.result() if writing else None
        verdict.judge(record, findings.outcome.design.converged, stop_reason)
    return Plan(record, case, series, reinforced)


def _reinforced_early(case: Case, record: PlanFile) -> Reinforced | None:
    """Made while verification leaves a core idle. A failure is for `Plan.save`, which knows the status."""
    try:
        return Reinforced.of(case.main.network, record.model_copy(update={"status": "feasible"}))
    except FactsError:
        return None


def _rules(case: Case) -> Rules:
    """The cap and the budget cover the devices of earlier plans too, so that planning again adds nothing."""
    study, paid = case.study, case.problem.grids[0].installed.investment
    earlier, spent = int(np.isfinite(paid).sum()), float(np.nansum(paid))
    if earlier:
        case.notes.append(
            f"Earlier plans built {count(earlier, 'device')} for {spent:,.0f}, which max_devices and the "
            "budget include. More are built only to cure a violation, or to save over "
            f"{_LEAST_FURTHER_SAVING:.0%} of that sum."
        )
    return Rules(
        max_devices=None if study.max_devices == "unlimited" else max(study.max_devices - earlier, 0),
        budget=np.inf if study.budget is None else max(study.budget - spent, 0.0),
        least_saving=_LEAST_FURTHER_SAVING * spent,
    )


def _plan_for(case: Case, scenarios: Sequence[Scenario], rules: Rules, control: Control) -> Findings:
    # An order of our own makes the plan independent of the study's.
    def key(index: int) -> tuple[Any, ...]:
        scenario = scenarios[index]
        return scenario.grid, scenario.load_p.sum(), scenario.load_p.tobytes(), scenario.weight, scenario.name

    ranking = sorted(range(len(scenarios)), key=key)
    problem, security, secure = case.problem, case.study.security, None
    baseline = solve_baseline(
        problem, [scenarios[index] for index in ranking], case.study.initial_profile, control
    )
    if security is None:
        outcome = plan_devices(problem, baseline, rules, control)
    else:
        secure = plan_securely(
            problem, baseline, case.contingencies, security.corrective_mw / BASE_MVA, rules, control
        )
        outcome = secure.outcome
    control.log.append(("Plan", outcome.design.total_cost(problem), outcome.design.violation))
    cause = verdict.remaining_cause(case, outcome, rules, control.stop_reason)
    return Findings(outcome, np.argsort(ranking).tolist(), cause, secure, log=list(control.log))


def _record(case: Case, findings: Findings, control: Control) -> PlanFile:
    absences = justify(case.problem, findings.outcome.design, findings.outcome.baseline, control)
    record = build_plan_file(case, replace(findings, absences=absences))
    record.assumptions += verdict.data_notes(case, record)
    record.warnings = verdict.caveats(case, record)
    return record


def _plan_for_series(
    case: Case, rules: Rules, control: Control
) -> tuple[Findings, PlanFile, AssessmentFile | None]:
    """Plan on a few steps, operate the plan over all, add those that still violate, and plan again."""
    spec, steps = case.study.time_series, Steps.of_study(case)
    assert spec is not None
    stand_in = steps.cluster(spec.scenarios)
    findings = _plan_for(case, steps.reduced(stand_in), rules, control)
    if len(np.unique(stand_in)) == len(steps) or not all(
        o.is_balanced for o in findings.outcome.design.operations
    ):
        return findings, _record(case, findings, control), None

    def survey(sizes: dict[int, float], stage: str) -> Survey:
        return survey_scenarios(
            case.problem, sizes, steps.scenario, len(steps), case.study.initial_profile, control, stage
        )

    before = after = survey({}, "Assessing every step without devices")
    surveyed: dict[int, float] = {}
    for rounds in range(1, spec.max_rounds + 1):
        sizes = findings.outcome.design.sizes_by_site(case.problem)
        is_same = list(sizes) == list(surveyed) and np.allclose(
            list(sizes.values()), list(surveyed.values()), rtol=1e-9
        )
        if not is_same:
            after, surveyed = survey(sizes, "Assessing every step with the plan"), sizes
        added = [step for step in worst_first(after) if stand_in[step] != step][:_STEPS_ADDED_PER_ROUND]
        if not added or (is_same and rounds > 1) or rounds == spec.max_rounds or control.must_stop:
            break
        stand_in[added] = added
        again = _plan_for(case, steps.reduced(stand_in), rules, control)
        if control.must_stop:
            break
        findings = again
    planned = len(findings.order)
    case.notes.append(f"The plan was made on {planned} steps that stand for all {len(steps):,}.")
    record = _record(case, findings, control)
    if min(len(before.summaries), len(after.summaries)) < len(steps):
        record.warnings.append(
            "The plan was not assessed on the whole series, so other steps may violate limits."
        )
        return findings, record, None
    series = build_assessment(case, record.devices, list(surveyed), before, after)
    _add_series_check(record, series, worst_first(after), rounds)
    return findings, record, series


def _add_series_check(record: PlanFile, series: AssessmentFile, violated: list[int], rounds: int) -> None:
    """A step that the plan fails in counts as a violation, planned for or not."""
    record.series_check = SeriesCheck(
        steps=len(series.steps),
        rounds=rounds,
        violated_before=series.before.violated_steps,
        violated_after=series.after.violated_steps,
        failed=series.after.failed_steps,
        estimated_saving_per_hour=record.saving.operating_per_hour,
        saving_per_hour=series.saving.operating_per_hour,
    )
    planned = {scenario.name for scenario in record.scenarios}
    others = [series.steps[step].after.worst for step in violated if series.steps[step].name not in planned]
    cause = f"one of {len(others):,} violated steps that were not planned for; see steps.csv"
    record.violations += [
        worst.model_copy(update={"cause": cause}) for worst in others[:_STEPS_LISTED] if worst
    ]
    if series.after.failed_steps:
        record.warnings.append(
            f"The plan has no operating point in {count(series.after.failed_steps, 'step')}; see steps.csv."
        )
