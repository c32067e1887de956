"""The tables and charts on the distance from voltage collapse."""

from __future__ import annotations

from powsybl_facts.adapters.iidm.atlas import Atlas
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.adapters.records.stability import Stability, StateMargin, UnitReserve
from powsybl_facts.adapters.report.plotting import Axis, Chart, Series, plot
from powsybl_facts.adapters.report.table import Cell, Table, named, tabulate
from powsybl_facts.adapters.report.wording import WITH, WITHOUT, number
from powsybl_facts.adapters.results.margin_words import ENDS, margin_sentence

_LIMITS = {"max_q": "most Mvar", "min_q": "least Mvar", "max_v": "highest voltage", "min_v": "lowest voltage"}


class StabilityParts:
    """Of a plan that states its margin."""

    def __init__(self, found: Stability, atlas: Atlas) -> None:
        self._found, self._atlas = found, atlas
        self.sentence = atlas.with_names(margin_sentence(found))

    def margin_table(self) -> Table:
        """The states that were followed, the least margin first."""

        def row(state: StateMargin) -> list[Cell]:
            was = state.baseline_load_margin
            return [
                state.scenario,
                named(state.outage, self._atlas) if state.outage else "Intact",
                number(was and 100 * was, 1),
                number(100 * state.load_margin, 1),
                ENDS[state.ended_by].capitalize(),
                listing(map(self._atlas.name, state.weakest_buses)),
                listing(map(self._atlas.name, state.outages_tried)) if state.outages_tried else "",
            ]

        headers = ["Scenario", "Worst outage", f">{WITHOUT} (%)", f">{WITH} (%)", "Ended by", "Weakest buses"]
        states = sorted(self._found.states, key=lambda state: state.load_margin)
        return tabulate("Load margins", [*headers, "Outages tried"], states, row, "plan.json")

    def curve_charts(self) -> list[Chart | None]:
        """One for each of the weakest buses."""
        charts, required = [], self._found.required
        for curve in self._found.curves:
            series = [Series("Required", "limit", "vertical", [(100 * required, 0)] if required else [])]
            for label, style, pairs in ((WITHOUT, "before", curve.before), (WITH, "after", curve.after)):
                points = [(100 * rise, vm) for rise, vm in pairs]
                series += [Series(label, style, "line", points), Series("", style, "dot", points[-1:])]
            title = f"PV curve at {self._atlas.name(curve.bus)}"
            charts.append(plot(title, Axis("Rise of the load (%)"), Axis("Voltage (pu)"), series, height=200))
        return charts

    def unit_table(self) -> Table:
        """Those at a limit first."""

        def row(unit: UnitReserve) -> list[Cell]:
            mvar = (number(value, 1) for value in (unit.q_mvar, unit.reserve_up_mvar, unit.reserve_down_mvar))
            limits = ", ".join(_LIMITS[name] for name in unit.at_limit).capitalize().replace("mvar", "Mvar")
            return [named(unit.id, self._atlas), number(unit.voltage_pu, 3), *mvar, limits]

        headers = ["Unit", ">Voltage (pu)", ">Output (Mvar)", ">Reserve up (Mvar)", ">Reserve down (Mvar)"]
        units = sorted(self._found.units, key=lambda unit: -len(unit.at_limit))
        title = f"Units in '{self._found.scenario}' with the plan, before any outage"
        return tabulate(title, [*headers, "At its limit"], units, row, "plan.json")
