"""The tables and charts of a plan's report."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection

from powsybl_facts.adapters.equipment.kinds import DEVICE_KINDS
from powsybl_facts.adapters.iidm.atlas import Atlas
from powsybl_facts.adapters.phrases import count, listing
from powsybl_facts.adapters.records.plan import (
    CashFlow,
    CurvePoint,
    Device,
    OutageResult,
    PlanFile,
    RegulatorChange,
    ScenarioResult,
    SiteLeftOut,
)
from powsybl_facts.adapters.report import wording
from powsybl_facts.adapters.report.action_parts import action_table
from powsybl_facts.adapters.report.benefit_parts import control_table
from powsybl_facts.adapters.report.common_parts import CommonParts
from powsybl_facts.adapters.report.headline import cured_violations, is_comparable
from powsybl_facts.adapters.report.plotting import Axis, Chart, Series, plot
from powsybl_facts.adapters.report.stability_parts import StabilityParts
from powsybl_facts.adapters.report.table import Cell, Table, named, tabulate
from powsybl_facts.adapters.report.timeline_parts import stage_table, timeline_chart
from powsybl_facts.adapters.report.wording import WITH, WITHOUT, amount, number
from powsybl_facts.core.tolerances import LIMIT_TOLERANCE

_MOST_COLUMNS = 16
_LOAD_AXIS = Axis("Total load of the scenario (MW)")
# A logarithmic axis has no place for zero, in per unit.
_SMALLEST_VIOLATION = 1e-8


class PlanParts(CommonParts):
    """The parts of a plan's report."""

    def __init__(self, record: PlanFile, atlas: Atlas) -> None:
        super().__init__(record, atlas, "plan.json")
        self._plan = record
        self.cured = cured_violations(record)
        self.is_comparable = is_comparable(record)
        self.stability = record.stability and StabilityParts(record.stability, atlas)
        self.outcomes = Counter(outage.outcome for outage in record.outages)

    def cost_table(self) -> Table:
        """The costs that the saving is the difference of."""
        plan, baseline = self._plan, self._plan.baseline
        was, now = baseline.operating_per_hour, plan.cost.operating_per_hour
        cost = plan.cost
        later = {
            "Building later": -cost.deferral,
            "Replacements": cost.replacements,
            "Upkeep": cost.upkeep,
            "Residual value": -cost.residual_value,
        }
        lines = [
            ("Operation, mean per hour", was, now, 2),
            ("Operation over the horizon, present value", was * plan.hours, now * plan.hours, 0),
            ("Investment", 0.0, plan.cost.investment, 0),
            *((f"{name}, present value", 0.0, value, 0) for name, value in later.items() if value),
            ("Total", baseline.total, plan.cost.total, 0),
        ]

        def row(line: tuple[str, float, float, int]) -> list[Cell]:
            name, before, after, decimals = line
            saved = number(before - after, decimals) if self.is_comparable else ""
            return [name, number(before, decimals), number(after, decimals), saved]

        return tabulate("", ["Cost", f">{WITHOUT}", f">{WITH}", ">Saving"], lines, row, self._file)

    def cash_flow_table(self) -> Table:
        """What the plan gains and pays, year by year."""

        def row(flow: CashFlow) -> list[Cell]:
            parts = flow.investment, flow.upkeep, flow.operating_saving, flow.residual_value
            cells = (number(part) if part else "" for part in parts)
            return [f"{flow.year:g}", *cells, number(flow.net), number(flow.present_value)]

        headers = [">Year", ">Investment", ">Upkeep", ">Operating saving", ">Residual value", ">Net"]
        return tabulate("Cash flow", [*headers, ">Present value"], self._plan.cash_flow, row, self._file)

    def timeline(self) -> tuple[Chart | None, Table]:
        """See `timeline_parts`."""
        return timeline_chart(self._plan, self.title), stage_table(self._plan)

    def control_table(self) -> Table:
        """See `benefit_parts`."""
        return control_table(self._plan, self._atlas)

    def regulator_table(self) -> Table:
        """The regulators that the plan needs changed."""

        def row(change: RegulatorChange) -> list[Cell]:
            return [named(change.element, self._atlas), change.change]

        changes = self._plan.verification.regulator_changes
        return tabulate("Regulators to change", ["Element", "Change"], changes, row, self._file)

    def device_table(self) -> Table:
        """Every device, with the case for it where the plan has one."""

        def row(device: Device) -> list[Cell]:
            reactance, why = device.line_reactance_ohm, device.justification
            cells: list[Cell] = [
                self._device_cell(device),
                wording.capacity(device),
                amount(100 * device.capacity / reactance, "%") if reactance else "",
                number(device.investment),
            ]
            if why is None:
                return [*cells, "", "", "", "", ""]
            year = "" if why.first_year is None else f"{why.first_year} ({why.first_year_reason})"
            returning = number(len(why.violations_without))
            gains = [number(why.saving_lost), number(why.payback_years, 2), number(why.break_even_price)]
            return [*cells, *(["", "", ""] if why.violations_without else gains), returning, year]

        headers = [
            "Device",
            ">Capacity",
            ">Of the line's reactance",
            ">Investment",
            ">Net saving lost without it",
        ]
        headers += [">Payback (years)", ">Break-even unit price", ">Violations without it", ">First year"]
        return tabulate("All devices", headers, self.devices, row, "devices.csv", len(self.devices))

    def set_point_chart(self, device: Device) -> Chart | None:
        """A device's set point in every scenario and outage, against the load."""
        device = next(own for own in self.standing if own.id == device.id)
        load = {scenario.name: scenario.load_mw for scenario in self._plan.scenarios}
        intact = [(s.load_mw, s.point.set_points.get(device.id)) for s in self._plan.scenarios]
        outages = [
            (load[o.scenario], o.point.set_points.get(device.id)) for o in self._plan.outages if o.point
        ]
        return plot(
            "",
            _LOAD_AXIS,
            Axis(wording.SET_POINTS[device.kind]),
            [
                Series("After an outage", "before", "cross", [(x, y) for x, y in outages if y is not None]),
                Series("Set point", "after", "dot", [(x, y) for x, y in intact if y is not None]),
                Series(
                    "Capacity",
                    "limit",
                    "horizontal",
                    [(0, -device.capacity * DEVICE_KINDS[device.kind].is_two_sided), (0, device.capacity)],
                ),
            ],
            height=170,
        )

    def set_point_table(self) -> Table:
        """Devices against scenarios, with the fewer of the two across."""
        title, scenarios = "Set points, each in its device's unit", self._plan.scenarios

        def value(device: Device, scenario: ScenarioResult) -> str:
            return number(scenario.point.set_points.get(device.id), 2)

        if len(self.standing) <= len(scenarios):
            devices = self.standing[:_MOST_COLUMNS]
            title += f" of the {len(devices)} dearest devices" * (len(devices) < len(self.standing))
            headers = ["Scenario", *(f">{self.title(device)}" for device in devices)]
            return tabulate(
                title,
                headers,
                scenarios,
                lambda s: [s.name, *(value(d, s) for d in devices)],
                "set_points.csv",
            )
        shown = scenarios[:_MOST_COLUMNS]
        title += f" in the first {len(shown)} of {len(scenarios):,} scenarios" * (len(shown) < len(scenarios))
        headers = ["Device", *(f">{scenario.name}" for scenario in shown)]
        return tabulate(
            title,
            headers,
            self.standing,
            lambda d: [self.title(d), *(value(d, s) for s in shown)],
            "set_points.csv",
        )

    def saving_chart(self) -> Chart | None:
        """The saving by number of devices, beside that of the problem with no cap."""
        curve, unlimited = self._plan.selection.curve, self._plan.selection.unlimited
        if len(curve) < 2 or not self.is_comparable:
            return None
        points = [(point.devices, point.saving) for point in curve]
        is_gapless = curve[-1].devices - curve[0].devices < 2 * len(curve) - 2
        series = [
            Series("", "link", "line", points if is_gapless else []),
            Series(
                "All scenarios", "after", "dot", [(p.devices, p.saving) for p in curve if not p.is_estimate]
            ),
            Series("Estimate", "after", "ring", [(p.devices, p.saving) for p in curve if p.is_estimate]),
            Series(
                "Limits violated",
                "violated",
                "diamond",
                [(p.devices, p.saving) for p in curve if not p.meets_limits],
            ),
        ]
        if unlimited is not None:
            label = f"Unlimited: {count(unlimited.devices, 'device')}" + ", estimate" * unlimited.is_estimate
            series.append(Series(label, "limit", "horizontal", [(0, unlimited.saving)]))
        return plot(
            "Saving against number of devices", Axis("Devices", is_whole=True), Axis("Net saving"), series
        )

    def curve_table(self) -> Table:
        """The figures of `saving_chart`."""
        selection = self._plan.selection

        def row(point: CurvePoint) -> list[Cell]:
            return [
                number(point.devices) + " (unlimited)" * (point is selection.unlimited),
                number(point.saving),
                "Hold" if point.meets_limits else "Violated",
                "Estimate" if point.is_estimate else "All scenarios",
            ]

        points = selection.curve + ([selection.unlimited] if selection.unlimited else [])
        return tabulate(
            "The best plans found", [">Devices", ">Net saving", "Limits", "Basis"], points, row, self._file
        )

    def left_out_table(self) -> Table:
        """The best sites that the plan does not have."""

        def row(site: SiteLeftOut) -> list[Cell]:
            place = named(site.location, self._atlas)
            return [wording.DEVICE_KINDS[site.kind], place, wording.capacity(site), number(site.added_saving)]

        headers = ["Device", "At", ">Capacity", ">Added net saving (estimate)"]
        return tabulate("The best sites left out", headers, self._plan.selection.left_out, row, self._file)

    def scenario_table(self) -> Table:
        """Each scenario without and with the plan."""

        def row(s: ScenarioResult) -> list[Cell]:
            return [
                s.name,
                str(s.year or ""),
                number(100 * s.weight, 2),
                number(s.load_mw, 1),
                number(s.baseline_cost_per_hour, 2),
                number(s.cost_per_hour, 2),
                *(number(side.max_loading_percent, 1) for side in (s.before, s.after)),
                *(wording.voltage_range(side) for side in (s.before, s.after)),
            ]

        headers = ["Scenario", ">Year", ">Weight (%)", ">Load (MW)"]
        for quantity in ("Cost per hour", "Top loading (%)", "Voltages (pu)"):
            headers += [f">{quantity} without", f">{quantity} with"]
        return tabulate("Scenarios", headers, self._plan.scenarios, row, self._file)

    def action_table(self) -> Table:
        """What the control room does after each outage."""
        return action_table(self._plan, self._atlas, self._file)

    def outage_table(self, title: str, outcomes: Collection[str]) -> Table:
        """The outages with one of these outcomes: those planned for first, then by loading."""

        def row(outage: OutageResult) -> list[Cell]:
            elements = listing(map(self._atlas.name, outage.elements))
            loading = outage.max_loading_percent
            return [
                named(outage.contingency, self._atlas),
                "" if outage.elements == [outage.contingency] else elements,
                outage.scenario,
                outage.outcome.capitalize(),
                "" if loading is None else number(loading, 1),
                number(outage.overload_per_hour) if outage.overload_per_hour else "",
                self._atlas.with_names(outage.detail),
            ]

        outages = sorted(
            (outage for outage in self._plan.outages if outage.outcome in outcomes),
            key=lambda outage: (outage.outcome == "secure", -(outage.max_loading_percent or 0)),
        )
        headers = ["Contingency", "Takes out", "Scenario", "Outcome", ">Top loading (%)"]
        headers += [">Its excess alone, per hour", "Detail"]
        return tabulate(title, headers, outages, row, self._file)

    def cost_history_chart(self) -> Chart | None:
        """The total cost after each step of the optimiser."""
        points = [(step, iteration.total_cost) for step, iteration in enumerate(self._plan.iterations)]
        series = [Series("", "link", "line", points), Series("Cost after the step", "after", "dot", points)]
        return plot("Total cost", Axis("Step", is_whole=True), Axis("Total cost"), series, height=200)

    def violation_history_chart(self) -> Chart | None:
        """The worst violation after each step of the optimiser."""
        points = [
            (step, max(i.violation, _SMALLEST_VIOLATION)) for step, i in enumerate(self._plan.iterations)
        ]
        series = [
            Series("", "link", "line", points),
            Series(f"Violation, drawn no lower than {_SMALLEST_VIOLATION:g}", "after", "dot", points),
            Series("Tolerance", "limit", "horizontal", [(0, LIMIT_TOLERANCE)]),
        ]
        y = Axis("Violation (pu)", is_logarithmic=True)
        return plot("Worst violation", Axis("Step", is_whole=True), y, series, height=200)

    def stages(self) -> str:
        """The optimiser's stages in order, with their steps as the charts number them."""
        spans: list[tuple[str, int, int]] = []
        for step, iteration in enumerate(self._plan.iterations):
            first = spans.pop()[1] if spans and spans[-1][0] == iteration.stage else step
            spans.append((iteration.stage, first, step))
        return listing((f"{stage} {a}" + f" to {b}" * (b > a) for stage, a, b in spans), most=20)
