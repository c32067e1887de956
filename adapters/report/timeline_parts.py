"""When a plan builds, and what that takes of each stage's budget."""

from __future__ import annotations

from collections.abc import Callable

from powsybl_facts.adapters.records.plan import Device, PlanFile
from powsybl_facts.adapters.records.timeline import standing
from powsybl_facts.adapters.report.plotting import Axis, Chart, Series, plot
from powsybl_facts.adapters.report.table import Cell, Table, tabulate
from powsybl_facts.adapters.report.wording import number

_CHARTED_DEVICES = 30


def timeline_chart(plan: PlanFile, title: Callable[[Device], str]) -> Chart | None:
    """A line for each device, from the year in which it is built to the horizon."""
    devices = sorted(standing(plan.devices)[:_CHARTED_DEVICES], key=lambda device: device.year)
    row = {device.id: place for place, device in enumerate(devices)}
    last = max([plan.study["horizon_years"], *(device.year for device in plan.devices)])
    spans = [(year, row[device.id]) for device in devices for year in (device.year, last)]
    more = [(device.year, row[device.enlarges]) for device in plan.devices if device.enlarges in row]
    series = [
        Series("In service", "after", "spans", spans),
        Series("Built", "after", "diamond", spans[::2]),
        Series("Enlarged", "after", "ring", more),
    ]
    heading = f"The {len(devices)} dearest devices" * (len(devices) < len(standing(plan.devices)))
    return plot(heading, Axis("Year", is_whole=True), Axis("", rows=[*map(title, devices)]), series)


def stage_table(plan: PlanFile) -> Table:
    """A row for each stage, and for any other year in which something is built."""
    budgets = {stage["year"]: stage.get("budget") for stage in plan.study.get("stage") or ()}

    def row(year: int) -> list[Cell]:
        own = [device for device in plan.devices if device.year == year]
        enlarged = sum(bool(device.enlarges) for device in own)
        invested = sum(device.investment for device in own)
        return [str(year), *map(number, (len(own) - enlarged, enlarged, invested, budgets.get(year)))]

    headers = [">Year", ">Devices built", ">Enlarged", ">Investment", ">Budget"]
    years = sorted({*budgets, *(device.year for device in plan.devices)})
    return tabulate("In each year's money", headers, years, row, "devices.csv", len(years))
