"""The page of a comparison."""

from __future__ import annotations

from collections.abc import Callable

from powsybl_facts.adapters.records.comparison import NOTHING, ComparedCase, ComparisonFile, SharedDevice
from powsybl_facts.adapters.report import wording
from powsybl_facts.adapters.report.rendering import render
from powsybl_facts.adapters.report.table import Cell, Table, tabulate
from powsybl_facts.adapters.report.wording import amount, figure, number

_FILE = "comparison.json"
_VERDICTS = {
    "limits_hold": ("Limits hold", "good"),
    "limits_violated": ("Limits violated", "bad"),
    "incomplete": ("Incomplete", "bad"),
}


def _by_study(
    record: ComparisonFile, title: str, cell: Callable[[ComparedCase], str], worst: dict[str, str]
) -> Table:
    def row(plan: str) -> list[Cell]:
        return [plan, *(cell(case) for case in record.cases if case.plan == plan), worst.get(plan, "")]

    headers = ["Plan", *(f">{study}" for study in record.studies), ">Worst"]
    return tabulate(title, headers, [NOTHING, *record.plans], row, _FILE)


def comparison_tables(record: ComparisonFile) -> list[Table]:
    """The totals, the regrets, the broken limits and the shared devices; the last two may have no rows."""

    def total(case: ComparedCase) -> str:
        return number(case.total) + ("" if case.status == "limits_hold" else " *")

    def broken(case: ComparedCase) -> list[Cell]:
        worst = [
            f"{v.element} in '{v.scenario}': {wording.VIOLATION_KINDS[v.kind].lower()}"
            + f", {number(v.value, 2)} against {amount(v.limit, v.unit, 2)}" * bool(v.unit)
            for v in case.violations[:1]
        ]
        failed = number(case.failed_steps) * bool(case.failed_steps)
        return [case.plan, case.study, number(case.violated_hours_per_year, 1), failed, "".join(worst)]

    def shared(device: SharedDevice) -> list[Cell]:
        sizes = (f"{figure(size)} {device.unit}" for size in device.capacities.values())
        return [wording.DEVICE_KINDS[device.kind], device.location_name or device.location, *sizes]

    worst = {plan: number(regret) for plan, regret in record.worst_regrets.items()}
    breaking = [case for case in record.cases if case.status == "limits_violated"]
    limits = ["Plan", "Study", ">Hours a year", ">Unsolved steps", "Worst violation"]
    devices = ["Device", "At", *(f">{plan}" for plan in record.plans)]
    return [
        _by_study(record, "Total cost, present value (* limits not shown to hold)", total, {}),
        _by_study(record, "Regret", lambda case: number(case.regret), worst),
        tabulate("Where limits break", limits, breaking, broken, _FILE),
        tabulate("Devices that all the plans share", devices, record.shared_devices, shared, _FILE),
    ]


def comparison_report(record: ComparisonFile) -> str:
    """One HTML file that needs nothing else."""
    verdict, tone = _VERDICTS[record.status]
    return render("comparison.html", record, verdict=verdict, tone=tone, tables=comparison_tables(record))
