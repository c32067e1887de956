"""What the first screen and the notebook summary say: the verdict and the key figures."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from powsybl_facts.adapters.phrases import count, listing
from powsybl_facts.adapters.records.assessment import AssessmentFile
from powsybl_facts.adapters.records.plan import PlanFile, Violation
from powsybl_facts.adapters.records.timeline import is_staged, standing
from powsybl_facts.adapters.report.wording import DEVICE_KINDS, amount, capacity, money, number

_VERDICTS = {
    "locally_optimal": ("Confirmed, locally optimal", "good"),
    "feasible": ("Confirmed, not fully optimised", "partial"),
    "limits_hold": ("Limits hold", "good"),
    "limits_violated": ("Limits violated", "bad"),
    "not_converged": ("Failed: no plan", "bad"),
    "incomplete": ("Incomplete", "bad"),
}


@dataclass(frozen=True)
class Figure:
    """A key figure, with the words that it must not be read without."""

    label: str
    value: str
    note: str


@dataclass(frozen=True)
class Headline:
    """The result in brief.

    Attributes:
        tone: "good", "partial" or "bad".
        figures: Empty for a failed run, whose numbers are not a plan.
        remarks: What the figures mean, a sentence or two each.
    """

    verdict: str
    tone: str
    figures: list[Figure]
    remarks: list[str]


def cured_violations(record: PlanFile) -> list[Violation]:
    """Those of the baseline that the plan removes. An outage that still fails has none cured."""
    remaining = {(v.scenario, v.element, v.kind) for v in record.violations}
    failing = {outage.name for outage in record.outages if outage.outcome in ("violated", "incurable")}
    return [
        v
        for v in record.baseline.violations
        if (v.scenario, v.element, v.kind) not in remaining and v.scenario not in failing
    ]


def _is_priced(record: PlanFile | AssessmentFile) -> bool:
    return bool(record.study.get("limits", {}).get("overload_price"))


def has_life_cycles(record: PlanFile | AssessmentFile) -> bool:
    """Whether the devices cost anything but their investment."""
    return is_staged(record.devices) or any(
        device.lifetime_years or device.upkeep for device in record.devices
    )


def is_comparable(record: PlanFile | AssessmentFile) -> bool:
    """Whether the baseline meets its limits or pays for its excess, so that a saving means something."""
    if _is_priced(record):
        return True
    return record.baseline.meets_limits if isinstance(record, PlanFile) else not record.before.violated_steps


def three_totals(record: PlanFile) -> str | None:
    """Where upratings are offered: nothing built, wires alone and the plan, and the devices' worth."""
    if (wires := record.wires_only) is None:
        return None
    sides = (
        ("Nothing built", record.baseline.total, record.baseline.meets_limits),
        ("wires alone", wires.total, wires.meets_limits),
        ("the plan", record.cost.total, not record.violations),
    )
    text = "; ".join(
        f"{name} {money(total, record.study)}" + " (limits exceeded)" * (not holds)
        for name, total, holds in sides
    )
    if _is_priced(record) or (wires.meets_limits and not record.violations):
        text += f". The devices are worth {money(wires.total - record.cost.total, record.study)}"
    return text + "."


def own_choice(record: PlanFile, name_of: Callable[[str], str] = str) -> list[str]:
    """A sentence on the optimiser's own choice, where that beats the study's proposal."""
    if (own := record.own_choice) is None:
        return []
    what = listing(
        f"{DEVICE_KINDS[d.kind]} of {capacity(d)} at {name_of(d.location)}"
        + f" in year {d.year}" * is_staged(own.devices)
        for d in own.devices
    )
    price = money(sum(device.investment for device in own.devices), record.study)
    text = (
        f"In place of the proposal, the optimiser would build {f'{what}, for {price}' if what else 'nothing'}"
    )
    if own.meets_limits and record.violations:
        return [f"{text}, and meet every limit."]
    if not (_is_priced(record) or own.meets_limits):
        return [f"{text}, but limits would still be broken."]
    lead = money(own.saving.total - record.saving.total, record.study)
    return [
        f"{text}: {lead} less in all"
        + ", as estimated on the planned steps" * bool(record.series_check)
        + "."
    ]


def headline(record: PlanFile | AssessmentFile, name_of: Callable[[str], str] = str) -> Headline:
    """The verdict, the key figures and the remarks on them. `name_of` gives an element's name from its id."""
    verdict, tone = _VERDICTS[record.status]
    if record.status == "not_converged":
        return Headline(verdict, tone, [], [])
    if isinstance(record, PlanFile):
        is_cure = not is_comparable(record) and bool(record.devices)
        invested = (
            money(record.cost.investment, record.study),
            count(len(standing(record.devices)), "new device"),
        )
        figures = [Figure("Cost of the cure" if is_cure else "Investment", *invested)]
        if is_comparable(record):
            figures += [_saving(record, not record.violations), _payback(record, record.cost.investment)]
        remarks = [*filter(None, [three_totals(record)]), *_plan_remarks(record, name_of)]
    else:
        was, now = record.before, record.after
        figures = [
            Figure(
                "Hours a year in violation",
                number(now.violated_hours_per_year, 1),
                f"{number(was.violated_hours_per_year, 1)} without the plan"
                + "; failed steps are not counted" * bool(was.failed_steps or now.failed_steps),
            ),
            Figure(
                "Investment",
                money(record.investment, record.study),
                count(len(standing(record.devices)), "device"),
            ),
        ]
        if is_comparable(record):
            figures += [_saving(record, not now.violated_steps), _payback(record, record.investment)]
        remarks = _assessment_remarks(record)
    if (year := record.benefits) and (year.baseline.lost_load_mwh or year.plan.lost_load_mwh):
        without = f"{amount(year.baseline.lost_load_mwh, 'MWh', 0)} without the plan"
        figures.append(Figure("Load shed a year", amount(year.plan.lost_load_mwh, "MWh", 0), without))
    return Headline(verdict, tone, [*figures, _cross_check(record)], remarks)


def _saving(record: PlanFile | AssessmentFile, holds: bool) -> Figure:
    years, rate = record.study["horizon_years"], record.study["discount_rate"]
    note = f"over {years:g} year{'' if years == 1 else 's'}, after the investment"
    note += ", upkeep, replacements and residual value" * any(
        d.lifetime_years or d.upkeep for d in record.devices
    )
    note += f", discounted at {100 * rate:g} %" if rate else ""
    note = note if years else "the study prices the investment only"
    note += "" if holds else "; overloads priced" if _is_priced(record) else "; not like for like"
    note += "; at placeholder prices" * bool(record.saving.placeholders)
    return Figure("Net saving", money(record.saving.total, record.study), note)


def _payback(record: PlanFile | AssessmentFile, investment: float) -> Figure:
    years, per_hour = record.saving.payback_years, record.saving.operating_per_hour
    note = f"operation costs {number(abs(per_hour), 2)} {'less' if per_hour > 0 else 'more'} per hour"
    if not round(per_hour, 2):
        return Figure("Payback", "None", "no saving in operation" if investment else "nothing is invested")
    if years is None:
        return Figure("Payback", "None", note)
    beyond = "; beyond the horizon" if years > record.study["horizon_years"] > 0 else ""
    return Figure("Payback", amount(years, "years", 2 if years < 10 else 1), note + beyond)


def _cross_check(record: PlanFile | AssessmentFile) -> Figure:
    verification, checked = record.verification, len(record.verification.scenarios)
    points = count(checked, "operating point" if isinstance(record, PlanFile) else "sampled step")
    if not verification.reproduced:
        return Figure("OpenLoadFlow", "Not confirmed", "see the cross-check")
    if verification.passed and record.status not in ("limits_violated", "incomplete"):
        return Figure("OpenLoadFlow", "Confirmed", f"{points} reproduced")
    return Figure("OpenLoadFlow", "Reproduced", f"{points}; this does not mean that all limits hold")


def _plan_remarks(record: PlanFile, name_of: Callable[[str], str]) -> list[str]:
    cured, remarks = cured_violations(record), own_choice(record, name_of)
    if cured and record.devices:
        elements = listing(name_of(violation.element) for violation in cured)
        remarks.append(f"The plan cures {count(len(cured), 'violation')}, on {elements}.")
    if record.devices and is_comparable(record) and round(record.saving.total) < 0:
        remarks.append(f"The plan costs {number(-record.saving.total)} more than it saves.")
    if (series := record.series_check) is not None:
        remarks.append(
            f"Over all {series.steps:,} steps of the time series, {series.violated_after:,} violate a "
            f"limit with the plan and {series.violated_before:,} without it, and operation saves "
            f"{number(series.saving_per_hour, 2)} per hour."
        )
    return remarks


def _assessment_remarks(record: AssessmentFile) -> list[str]:
    hours = record.before.violated_hours_per_year - record.after.violated_hours_per_year
    if round(record.saving.total) >= 0 or not is_comparable(record):
        return []
    gain = f", and removes {number(hours, 1)} hours of violation a year" if hours > 0 else ""
    return [f"The plan costs {number(-record.saving.total)} more than it saves{gain}."]
