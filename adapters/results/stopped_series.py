"""What a run that was stopped knows of its time series."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from powsybl_facts.adapters.case.opening import Case
from powsybl_facts.adapters.records.assessment import AssessmentFile
from powsybl_facts.adapters.records.plan import PlanFile
from powsybl_facts.adapters.results.assessment import build_assessment
from powsybl_facts.core.year.summary import Survey, worst_first

_STEPS_LISTED = 20


def state_part_of_series(
    case: Case, record: PlanFile, sites: Sequence[int], surveys: tuple[Survey, Survey]
) -> AssessmentFile | None:
    """Add what the first steps show, without the plan and with it, and give their table if there are any.

    The money stays that of the planned steps, which stand for the whole series as its start does not.
    """
    assert case.profiles is not None
    (before, after), total = surveys, len(case.profiles.names)
    known, compared = len(before.summaries), len(after.summaries)
    warning = (
        f"The plan was not assessed on the whole series: its cost and saving are estimates from "
        f"{len(record.scenarios)} of {total:,} steps, and the others may violate limits."
    )
    if not known:
        record.warnings.append(warning)
        return None
    unknown = [
        replace(step, stress=None, breach_count=0, failure=None) for step in before.summaries[compared:]
    ]
    padded = replace(
        after, summaries=after.summaries + unknown, envelopes=after.envelopes or before.envelopes
    )
    series = build_assessment(case, record.devices, sites, before, padded)
    warning += (
        f" With no device, {series.before.violated_steps:,} of the first {known:,} steps violate a limit, "
        f"and {series.before.failed_steps:,} have no operating point."
    )
    if compared and sites:
        warning += (
            f" With the plan, {series.after.violated_steps:,} of the first {compared:,} violate one, and it "
            f"saves {series.saving.operating_per_hour:,.2f} per hour in those steps."
        )
    record.warnings.append(f"{warning} See steps.csv.")
    planned = {scenario.name for scenario in record.scenarios}
    others = [series.steps[step] for step in worst_first(after) if series.steps[step].name not in planned]
    cause = f"one of {len(others):,} violated steps that were not planned for; see steps.csv"
    record.violations += [
        step.after.worst.model_copy(update={"cause": cause})
        for step in others[:_STEPS_LISTED]
        if step.after.worst
    ]
    return series
