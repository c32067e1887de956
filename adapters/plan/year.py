"""Plan on a time series: reduce it, plan, assess every step, and repeat."""

from __future__ import annotations

import numpy as np

from powsybl_facts.adapters.case.opening import Case
from powsybl_facts.adapters.case.steps import Steps
from powsybl_facts.adapters.phrases import count
from powsybl_facts.adapters.plan.scenarios import plan_for, record_of
from powsybl_facts.adapters.records.assessment import AssessmentFile
from powsybl_facts.adapters.records.plan import PlanFile, SeriesCheck
from powsybl_facts.adapters.results.assessment import build_assessment, worst_first
from powsybl_facts.adapters.results.building import Findings
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.siting.choice import Rules
from powsybl_facts.core.year.survey import Survey, survey_scenarios

_STEPS_ADDED_PER_ROUND = 4
_STEPS_LISTED = 20


def plan_for_series(
    case: Case, rules: Rules, runner: Runner
) -> tuple[Findings, PlanFile, AssessmentFile | None]:
    """Plan on a few steps, operate the plan over all, add those that still violate, and plan again."""
    spec, steps = case.study.time_series, Steps.of_study(case)
    assert spec is not None
    stand_in = steps.cluster(spec.scenarios)
    findings = plan_for(case, steps.reduced(stand_in), rules, runner)
    if len(np.unique(stand_in)) == len(steps) or not all(
        o.is_balanced for o in findings.outcome.design.operations
    ):
        return findings, record_of(case, findings, runner), None

    def survey(sizes: dict[int, float], stage: str) -> Survey:
        return survey_scenarios(
            case.problem, sizes, steps.scenario, len(steps), case.study.initial_profile, runner, stage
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
        if not added or (is_same and rounds > 1) or rounds == spec.max_rounds or runner.must_stop:
            break
        stand_in[added] = added
        again = plan_for(case, steps.reduced(stand_in), rules, runner)
        if runner.must_stop:
            break
        findings = again
    planned = len(findings.order)
    case.notes.append(f"The plan was made on {planned} steps that stand for all {len(steps):,}.")
    record = record_of(case, findings, runner)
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
