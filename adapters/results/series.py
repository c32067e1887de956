"""A plan made on a few steps of a time series, restated over all of them."""

from __future__ import annotations

from collections.abc import Sequence

from powsybl_facts.adapters.phrases import count
from powsybl_facts.adapters.records.assessment import AssessmentFile
from powsybl_facts.adapters.records.plan import PlanFile, SeriesCheck, SeriesStep
from powsybl_facts.adapters.results.assessment import NOT_LIKE_FOR_LIKE
from powsybl_facts.adapters.results.money import cash_flow, cost_of, saving
from powsybl_facts.adapters.results.verdict import lowered_minimums
from powsybl_facts.core.year.worth import Worth

_STEPS_LISTED = 20


def state_whole_series(
    record: PlanFile,
    series: AssessmentFile,
    violated: list[int],
    rounds: int,
    worths: Sequence[Worth | None],
) -> None:
    """Make the costs and savings those of the whole series, and add what it shows of the limits.

    Args:
        violated: The steps that violate a limit with the plan, the worst first.
        worths: By device, where it is known.
    """
    record.series_check = SeriesCheck(
        steps=len(series.steps),
        rounds=rounds,
        violated_before=series.before.violated_steps,
        violated_after=series.after.violated_steps,
        failed=series.after.failed_steps,
        estimated_saving_per_hour=record.saving.operating_per_hour,
        saving_per_hour=series.saving.operating_per_hour,
    )
    record.series_steps = [
        SeriesStep(
            name=step.name,
            weight=step.weight,
            year=step.year,
            cost_per_hour=step.after.cost_per_hour if step.after.solved else None,
            baseline_cost_per_hour=step.before.cost_per_hour if step.before.solved else None,
        )
        for step in series.steps
    ]
    _restate_money(record, series, worths)
    planned = {scenario.name for scenario in record.scenarios}
    others = [series.steps[step].after.worst for step in violated if series.steps[step].name not in planned]
    cause = f"one of {len(others):,} violated steps that were not planned for; see steps.csv"
    record.violations += [
        worst.model_copy(update={"cause": cause}) for worst in others[:_STEPS_LISTED] if worst
    ]
    superseded = lowered_minimums({s.name: s.minimum_output_factor for s in record.scenarios})
    more = [text for text in series.warnings if text != NOT_LIKE_FOR_LIKE or not record.baseline.violations]
    record.warnings = list(dict.fromkeys([*(w for w in record.warnings if w not in superseded), *more]))
    if series.after.failed_steps:
        record.warnings.append(
            f"The plan has no operating point in {count(series.after.failed_steps, 'step')}; see steps.csv."
        )


def _restate_money(record: PlanFile, series: AssessmentFile, worths: Sequence[Worth | None]) -> None:
    was, now, study = series.before.operating_per_hour, series.after.operating_per_hour, record.study
    record.cost = cost_of(record.devices, now, record.hours, study["horizon_years"], study["discount_rate"])
    if record.study["limits"].get("overload_price"):  # The series' steps keep only their whole cost.
        record.cost.overload_per_hour = record.baseline.overload_per_hour = None
    if record.wires_only is not None:  # Like the controls' gain, it is known from the planned steps alone.
        record.wires_only.total += record.hours * (was - record.baseline.operating_per_hour)
    if record.today is not None:  # What the controls gain is known from the planned steps alone.
        record.today.operating_per_hour += was - record.baseline.operating_per_hour
    record.baseline.operating_per_hour, record.baseline.total = was, record.hours * was
    record.baseline.meets_limits &= not (series.before.violated_steps or series.before.failed_steps)
    if record.own_choice is not None:  # Its lead is known from the planned steps alone.
        record.own_choice.saving.total += series.saving.total - record.saving.total
    record.saving = series.saving.model_copy(
        update=record.saving.model_dump(include={"placeholders", "rounding_loss"})
    )
    record.benefits, record.cash_flow = series.benefits, cash_flow(record)
    for device, worth in zip(record.devices, worths, strict=True):
        if worth is not None and device.justification is not None:
            own, reason = saving([device], worth.per_hour, record.hours), device.justification
            reason.saving_lost, reason.payback_years = own.total, own.payback_years
            reason.operating_saving_per_hour = own.operating_per_hour
            reason.benefit_cost_ratio = own.benefit_cost_ratio
    for point in (*record.selection.curve[1:], *filter(None, [record.selection.unlimited])):
        point.is_estimate = True
    if record.devices:
        record.selection.curve[-1].saving, record.selection.curve[-1].is_estimate = series.saving.total, False
