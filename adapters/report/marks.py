"""Which elements a diagram marks, without and with the plan, and with which figure."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

from powsybl_facts.adapters.records.assessment import AssessmentFile
from powsybl_facts.adapters.records.plan import BusProfile, PlanFile, Violation
from powsybl_facts.adapters.report.wording import amount, excess_percent, worst_first

AT_LIMIT_PERCENT = 99.5
# A profile counts as a violation only if its printed figure shows one.
_OVER_PERCENT, _OUTSIDE_PU = 100.05, 5e-4
_INTACT, _AFTER_OUTAGE = " N", " N-1"
_FLOW_KINDS = ("apparent_power", "current", "active_power")


class Mark(NamedTuple):
    """An element's worst state over the scenarios.

    Attributes:
        state: "violated", "at-limit" or "within".
        excess: Beyond the limit, in per cent of it; negative within it.
        figure: A value, its unit and its decimals; or words.
        case: Whether the figure is that of the intact network or after an outage, where that needs saying.
    """

    state: str
    figure: tuple[float, str, int] | str
    excess: float
    case: str = ""

    @property
    def label(self) -> str:
        """Worded on demand, as few of a national grid's marks are shown."""
        return (self.figure if isinstance(self.figure, str) else amount(*self.figure)) + self.case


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
    nominal_kv = {bus.element: bus.nominal_kv for bus in record.buses}
    _add_violations(was, before, outages, nominal_kv)
    _add_violations(now, after, outages, nominal_kv)
    # Beside a figure after an outage, one with none must say so, or the two would be compared.
    for element in was.keys() & now.keys() if outages else ():
        intact = [side for side in (was, now) if side[element].case != _AFTER_OUTAGE]
        if len(intact) == 1:
            intact[0][element] = intact[0][element]._replace(case=_INTACT)
    return was, now


def voltage_margin(bus: BusProfile, extent: tuple[float, float]) -> tuple[float, float]:
    """The distance to the band's nearer edge (negative outside), and the voltage there, in per unit."""
    low, high = bus.band
    return min(
        (float("inf") if low is None else extent[0] - low, extent[0]),
        (float("inf") if high is None else high - extent[1], extent[1]),
    )


def _loading(percent: float) -> Mark:
    state = "violated" if percent > _OVER_PERCENT else "at-limit" if percent >= AT_LIMIT_PERCENT else "within"
    return Mark(state, (percent, "%", 1), percent - 100)


def _voltage(bus: BusProfile, extent: tuple[float, float]) -> Mark:
    margin, voltage = voltage_margin(bus, extent)
    return Mark("violated" if margin < -_OUTSIDE_PU else "within", (voltage, "pu", 3), -100 * margin)


def _add_violations(
    marks: dict[str, Mark],
    violations: Sequence[Violation],
    outages: Collection[str],
    nominal_kv: dict[str, float],
) -> None:
    """The profiles know nothing of outages, angles and generators."""
    for violation in worst_first(violations):
        element, excess = violation.element, excess_percent(violation) or 0.0
        if (known := marks.get(element)) and known.state == "violated" and known.excess >= excess:
            continue
        if violation.kind in _FLOW_KINDS and violation.limit:
            label = amount(100 + excess, "%")
        elif violation.unit == "kV" and element in nominal_kv:
            label = amount(violation.value / nominal_kv[element], "pu", 3)
        else:
            label = amount(violation.value, violation.unit) if violation.unit else "no solution"
        marks[element] = Mark("violated", label, excess, _AFTER_OUTAGE * (violation.scenario in outages))
