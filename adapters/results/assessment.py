"""Assemble the assessment file from two surveys of the same scenarios."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

import powsybl_facts
from powsybl_facts.adapters.case.opening import Case
from powsybl_facts.adapters.phrases import count
from powsybl_facts.adapters.records import plan as schema
from powsybl_facts.adapters.records.assessment import (
    AssessedStep,
    AssessedTotals,
    AssessmentFile,
    StepOutcome,
)
from powsybl_facts.adapters.records.benefits import Benefits, YearOfEnergy
from powsybl_facts.adapters.results import quantities
from powsybl_facts.adapters.results.benefits import energy_warnings, worst_congestion, year_of
from powsybl_facts.adapters.results.money import saving
from powsybl_facts.adapters.results.transfers import transfer_sentence
from powsybl_facts.adapters.results.verdict import disagreement, lowered_minimums
from powsybl_facts.adapters.results.violations import outage_violations
from powsybl_facts.adapters.study.reading import study_record
from powsybl_facts.core.grid.elements import BASE_MVA, Floats
from powsybl_facts.core.scenarios.horizon import HOURS_PER_YEAR
from powsybl_facts.core.year.summary import Summary, Survey, savings, worst_first

NOT_LIKE_FOR_LIKE = (
    "A step that cannot meet its limits is costed at the dispatch that violates them least, "
    "so the saving is not a like-for-like figure in those steps."
)
_WORST_LISTED = 10
# A saving rests on few hours if half of it arises in less than this share of the time.
_FEW_HOURS = 0.05


def _outcome(case: Case, summary: Summary) -> StepOutcome:
    stress, grid = summary.stress, case.problem.grids[summary.grid]
    found = [
        quantities.violation(grid, summary.name, breach) for breach in (stress.breaches if stress else ())
    ]
    found += outage_violations(grid, summary.name, summary.failure) if summary.failure else []
    return StepOutcome(
        solved=stress is not None,
        cost_per_hour=summary.cost,
        violations=summary.breach_count,
        worst=found[0] if found else None,
        extremes=quantities.extremes(stress),
    )


def _totals(outcomes: Sequence[StepOutcome], weights: Floats, compared: Floats) -> AssessedTotals:
    is_violated = np.array([outcome.violations > 0 for outcome in outcomes], dtype=bool)
    share = float(weights[is_violated].sum())
    return AssessedTotals(
        violated_steps=int(is_violated.sum()),
        violated_share=share,
        violated_hours_per_year=share * HOURS_PER_YEAR,
        failed_steps=sum(not outcome.solved for outcome in outcomes),
        operating_per_hour=float(compared @ np.array([outcome.cost_per_hour for outcome in outcomes])),
    )


def _concentration(before: Survey, after: Survey) -> list[str]:
    """A sentence if a few hours carry most of the saving."""
    weights, saved = savings(before, after)
    if weights @ saved <= 1e-5 * abs(weights @ [summary.cost for summary in before.summaries]):
        return []
    best_first = np.argsort(-saved)
    few = int(np.argmax(np.cumsum((weights * saved)[best_first]) >= weights @ saved / 2)) + 1
    if (share := weights[best_first[:few]].sum()) >= _FEW_HOURS:
        return []
    return [
        f"A few hours carry most of the saving: half of it arises in {count(few, 'step')}, {share:.1%} of "
        f"the time, led by {before.summaries[best_first[0]].name}. Another year may save much more or less."
    ]


def _benefits(before: Survey, after: Survey) -> Benefits:
    """Over the steps that are solved both ways, as the costs are."""
    weights = savings(before, after)[0]
    total = sum(summary.weight for summary in after.summaries) or 1.0

    def year(survey: Survey) -> YearOfEnergy:
        energies = [
            s.energy for s, weight in zip(survey.summaries, weights, strict=True) if weight and s.energy
        ]
        return year_of(energies, weights[weights > 0].tolist())

    rents = ({name: rent / total for name, rent in survey.rents.items()} for survey in (before, after))
    return Benefits(baseline=year(before), plan=year(after), congestion=worst_congestion(*rents))


def build_assessment(
    case: Case,
    devices: list[schema.Device],
    sites: Sequence[int],
    before: Survey,
    after: Survey,
) -> AssessmentFile:
    """Everything but the verdict. `sites` has each device's site."""
    unit = case.problem.sites.unit[list(sites)]
    steps = [
        AssessedStep(
            name=now.name,
            weight=now.weight,
            year=now.year,
            load_mw=now.load * BASE_MVA,
            before=_outcome(case, was),
            after=_outcome(case, now),
            set_points=(now.settings * unit).tolist(),
        )
        for was, now in zip(before.summaries, after.summaries, strict=False)
    ]
    weights = np.array([step.weight for step in steps])
    weights /= weights.sum() or 1.0
    compared = weights * [step.before.solved and step.after.solved for step in steps]
    compared /= compared.sum() or 1.0
    was = _totals([step.before for step in steps], weights, compared)
    now = _totals([step.after for step in steps], weights, compared)
    investment = sum(device.investment for device in devices)
    worst = [step for step in dict.fromkeys(worst_first(after) + worst_first(before)) if step < len(steps)]
    warnings = case.sentences(case.warnings)
    if (was.violated_steps or now.violated_steps) and case.study.limits.overload_price is None:
        warnings.append(NOT_LIKE_FOR_LIKE)
    if was.failed_steps or now.failed_steps:
        warnings.append("Steps with no operating point, with or without the plan, are left out of the costs.")
    benefits = _benefits(before, after)
    warnings += energy_warnings(benefits)
    warnings += lowered_minimums({s.name: s.minimum_output_factor for s in before.summaries})
    warnings += _concentration(before, after) if devices else []
    return AssessmentFile(
        status="incomplete",
        message="",
        investment=investment,
        saving=saving(devices, was.operating_per_hour - now.operating_per_hour, case.problem.hours),
        benefits=benefits,
        before=was,
        after=now,
        devices=devices,
        worst_steps=[steps[step].name for step in worst[:_WORST_LISTED]],
        verification=schema.Verification(passed=False),
        warnings=warnings,
        assumptions=case.sentences(case.notes),
        network_name=case.name,
        version=powsybl_facts.__version__,
        hours=case.problem.hours,
        study=study_record(case.study),
        inputs=case.inputs,
        branches=quantities.branch_profiles(case.problem.grids, before.envelopes, after.envelopes),
        buses=quantities.bus_profiles(case.problem.grids, before.envelopes, after.envelopes),
        steps=steps,
    )


def judge_assessment(record: AssessmentFile, asked: int, stop_reason: str | None) -> None:
    """Set the status and the message of an assessment of `asked` steps that has its verification."""
    was, now, done = record.before, record.after, len(record.steps)
    message = (
        f"Limits are violated in {now.violated_steps:,} of {done:,} steps with the plan "
        f"({now.violated_share:.1%} of the time), and in {was.violated_steps:,} without it "
        f"({was.violated_share:.1%})."
    )
    if now.failed_steps or was.failed_steps:
        message += (
            f" No operating point was found in {now.failed_steps:,} with the plan, "
            f"and in {was.failed_steps:,} without it."
        )
    checks = record.verification.scenarios
    missed = {v.scenario for check in checks for v in check.violations if v.kind == "transfer"}
    message += "".join(f" {transfer_sentence(row)}" for row in record.transfers if row.label in missed)
    if record.verification.reproduced and not (record.verification.passed or now.violated_steps or missed):
        message += " OpenLoadFlow finds a violation in the steps that it checked."
    is_failed = record.verification.reproduced and not record.verification.passed
    record.status = (
        "limits_violated" if is_failed or now.violated_steps or now.failed_steps else "limits_hold"
    )
    if done < asked:
        record.status = "incomplete"
        message = f"The run was stopped by {stop_reason} after {done:,} of {asked:,} steps. {message}"
    elif not record.verification.reproduced:
        record.status, message = "incomplete", f"{disagreement(record.verification)}. {message}"
    record.message = message
