"""Which elements a diagram marks, without and with the plan, and with which figure."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from powsybl_facts.adapters.plan.schema import AssessmentFile, BusProfile, PlanFile, Violation
from powsybl_facts.adapters.report.wording import VIOLATION_KINDS, amount, excess_percent, worst_first

AT_LIMIT_PERCENT = 99.5
# A profile counts as a violation only if its printed figure shows one.
_OVER_PERCENT, _OUTSIDE_PU = 100.05, 5e-4
_FLOW_KINDS = ("apparent_power", "current", "active_power")


@dataclass(frozen=True)
class Mark:
    """An element's worst state over the scenarios.

    Attributes:
        state: "violated", "at-limit" or "within".
        excess: Beyond the limit, in per cent of it; negative within it.
    """

    state: str
    label: str
    excess: float


def marks_of(record: PlanFile | AssessmentFile) -> tuple[dict[str, Mark], dict[str, Mark]]:
    """By element id, without and with the plan."""
    if isinstance(record, PlanFile):
        outages = {outage.name for outage in record.outages}
        before, after = record.baseline.violations, record.violations
    else:
        outages = set()
        before = [step.before.worst for step in record.steps if step.before.worst]
        after = [step.after.worst for step in record.steps if step.after.worst]
    was = {branch.element: _loading(branch.before_percent) for branch in record.branches}
    now = {branch.element: _loading(branch.after_percent) for branch in record.branches}
    for bus in record.buses:
        was[bus.element], now[bus.element] = _voltage(bus, bus.before), _voltage(bus, bus.after)
    _add_violations(was, before, outages)
    _add_violations(now, after, outages)
    return was, now


def voltage_margin(bus: BusProfile, extent: tuple[float, float]) -> tuple[float, float]:
    """The distance to the nearer edge of the band (negative outside it), and the voltage there, in per unit."""
    low, high = bus.band
    return min(
        (float("inf") if low is None else extent[0] - low, extent[0]),
        (float("inf") if high is None else high - extent[1], extent[1]),
    )


def _loading(percent: float) -> Mark:
    state = "violated" if percent > _OVER_PERCENT else "at-limit" if percent >= AT_LIMIT_PERCENT else "within"
    return Mark(state, amount(percent, "%"), percent - 100)


def _voltage(bus: BusProfile, extent: tuple[float, float]) -> Mark:
    margin, voltage = voltage_margin(bus, extent)
    return Mark("violated" if margin < -_OUTSIDE_PU else "within", amount(voltage, "pu", 3), -100 * margin)


def _add_violations(
    marks: dict[str, Mark], violations: Sequence[Violation], outages: Collection[str]
) -> None:
    """The profiles know nothing of outages, angles and generators."""
    for violation in worst_first(violations):
        known, excess = marks.get(violation.element), excess_percent(violation) or 0.0
        if known is not None and known.state == "violated" and known.excess >= excess:
            continue
        if violation.kind in _FLOW_KINDS and violation.limit:
            label = amount(100 + excess, "%")
        elif violation.unit == "kV" and known is not None and violation.scenario not in outages:
            label = known.label
        else:
            label = f"{VIOLATION_KINDS[violation.kind].lower()} {amount(violation.value, violation.unit)}"
        marks[violation.element] = Mark("violated", label + " N-1" * (violation.scenario in outages), excess)
