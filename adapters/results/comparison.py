"""Totals and regrets from the assessments of several plans in several studies."""

from __future__ import annotations

from collections.abc import Mapping

import powsybl_facts
from powsybl_facts.adapters.phrases import count, listing
from powsybl_facts.adapters.records.assessment import AssessmentFile
from powsybl_facts.adapters.records.comparison import NOTHING, ComparedCase, ComparisonFile, SharedDevice
from powsybl_facts.adapters.records.plan import Violation
from powsybl_facts.core.grid.elements import BASE_MVA
from powsybl_facts.core.tolerances import LIMIT_TOLERANCE

_VIOLATIONS_LISTED = 5

# By study, then by plan.
Assessments = Mapping[str, Mapping[str, AssessmentFile]]


def _case(plan: str, study: str, record: AssessmentFile) -> ComparedCase:
    """Any plan's assessment also has the case of building nothing."""
    is_built = plan != NOTHING
    totals, saving = (record.after, record.saving.total) if is_built else (record.before, 0.0)
    worst = {step.name: (step.after if is_built else step.before).worst for step in record.steps}
    violations = [found for name in dict.fromkeys([*record.worst_steps, *worst]) if (found := worst[name])]
    missed = _missed_transfers(record, is_built)
    status, violations = record.status, violations + missed
    if not is_built and status != "incomplete":
        status = (
            "limits_violated" if totals.violated_steps or totals.failed_steps or missed else "limits_hold"
        )
    return ComparedCase(
        plan=plan,
        study=study,
        status=status,
        investment=record.investment * is_built,
        total=record.hours * record.before.operating_per_hour - saving,
        saving=saving,
        violated_steps=totals.violated_steps,
        failed_steps=totals.failed_steps,
        violated_hours_per_year=totals.violated_hours_per_year,
        violations=violations[:_VIOLATIONS_LISTED],
    )


def _missed_transfers(record: AssessmentFile, is_built: bool) -> list[Violation]:
    """The required ones. Where some limit holds at no exchange, none is possible."""
    missed = []
    for row in record.transfers:
        mw, holds = (
            (row.capability_mw, row.meets_limits)
            if is_built
            else (row.baseline_capability_mw, row.baseline_meets_limits)
        )
        if row.required_mw is not None and not (
            holds and (mw or 0.0) >= row.required_mw - LIMIT_TOLERANCE * BASE_MVA
        ):
            missed.append(
                Violation(
                    scenario=row.label,
                    element=row.name,
                    kind="transfer",
                    value=mw or 0.0,
                    limit=row.required_mw,
                    unit="MW" * holds,
                )
            )
    return missed


def _cases_in(study: str, by_plan: Mapping[str, AssessmentFile], warnings: list[str]) -> list[ComparedCase]:
    """Breaking a hard limit can be cheaper than meeting it, so such a total is not ranked with the others."""
    first = next(iter(by_plan.values()))
    cases = [_case(plan, study, record) for plan, record in {NOTHING: first, **by_plan}.items()]
    is_priced = bool(first.study["limits"].get("overload_price"))
    fair = [
        case
        for case in cases
        if case.status == "limits_hold"
        or (is_priced and case.status == "limits_violated" and not case.failed_steps)
    ]
    if not fair:
        warnings.append(
            f"{study}: no choice is shown to meet its limits, so its regrets are not like for like."
        )
    for case in fair or cases:
        case.regret = case.total - min(other.total for other in fair or cases)
    return cases


def _shared_devices(by_plan: Mapping[str, AssessmentFile]) -> list[SharedDevice]:
    shared: dict[tuple[str, str], SharedDevice] = {}
    for plan, record in by_plan.items():
        for d in record.devices:
            new = SharedDevice(
                kind=d.kind, location=d.location, location_name=d.location_name, unit=d.unit, capacities={}
            )
            capacities = shared.setdefault((d.kind, d.location), new).capacities
            capacities[plan] = capacities.get(plan, 0.0) + d.capacity
    return [device for device in shared.values() if len(device.capacities) == len(by_plan)]


def _said(assessments: Assessments, field: str) -> list[str]:
    """The warnings or assumptions, each once, after the studies and plans that have it unless all do."""
    places: dict[str, list[tuple[str, str]]] = {}
    for study, by_plan in assessments.items():
        for plan, record in by_plan.items():
            for sentence in getattr(record, field):
                places.setdefault(sentence, []).append((plan, study))
    counts, said = (len(next(iter(assessments.values()))), len(assessments)), []
    for sentence, own in places.items():
        pairs = zip(zip(*own, strict=True), counts, strict=True)
        where = " in ".join(listing(names) for names, of_all in pairs if len(set(names)) < of_all)
        said.append(f"{where}: {sentence}" if where else sentence)
    return said


def build_comparison(assessments: Assessments) -> ComparisonFile:
    """By Savage's rule: the plan whose worst regret over the studies is least."""
    warnings, by_plan = _said(assessments, "warnings"), next(iter(assessments.values()))
    cases = [case for study, own in assessments.items() for case in _cases_in(study, own, warnings)]
    records = [record for own in assessments.values() for record in own.values()]
    if len({record.hours for record in records}) > 1:
        warnings.append("The studies differ in horizon or discount rate, so their regrets differ in scale.")

    def rank(plan: str) -> tuple[int, float]:
        regrets = [case.regret for case in cases if case.plan == plan]
        return regrets.count(None), max((regret or 0.0) for regret in regrets)

    best = min(by_plan, key=rank)
    (lacking, worst), is_nothing_better = rank(best), rank(NOTHING) < rank(best)
    message = f"Over {count(len(assessments), 'study')}, '{best}' is the plan of least worst regret"
    message += "." if lacking else f": {worst:,.0f}."
    message += " Building nothing has less still." * is_nothing_better
    broken = [case.study for case in cases if case.plan == best and case.status == "limits_violated"]
    message += f" It breaks limits in {listing(broken)}." * bool(broken)
    unfinished = [
        f"{plan} in {study}: {record.message}"
        for study, own in assessments.items()
        for plan, record in own.items()
        if record.status == "incomplete"
    ]
    message += f" {count(len(unfinished), 'case')} did not finish or were not confirmed." * bool(unfinished)
    return ComparisonFile(
        status="incomplete" if unfinished else "limits_violated" if broken else "limits_hold",
        message=message,
        least_regret=best,
        is_nothing_better=is_nothing_better,
        worst_regrets={plan: None if rank(plan)[0] else rank(plan)[1] for plan in (NOTHING, *by_plan)},
        plans=list(by_plan),
        studies=list(assessments),
        cases=cases,
        shared_devices=_shared_devices(by_plan),
        warnings=unfinished + warnings,
        assumptions=_said(assessments, "assumptions"),
        network_name=records[0].network_name,
        currency=next(filter(None, (record.study.get("currency") for record in records)), None),
        version=powsybl_facts.__version__,
    )
