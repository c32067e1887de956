"""The active power of HVDC links, in MW from side 1 to side 2, in steps of 1 MW."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from powsybl_facts.adapters.equipment.control_kind import ControlKind, Positions
from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.hvdc import RECTIFIES_AT_1, RECTIFIES_AT_2, delivered
from powsybl_facts.adapters.iidm.tables import Tables, Updates
from powsybl_facts.adapters.iidm.units import CONVERTERS
from powsybl_facts.core.grid.arrays import Floats
from powsybl_facts.core.grid.elements import BASE_MVA, Grid
from powsybl_facts.core.grid.levers import Control, Parameter, Steps
from powsybl_facts.errors import InputError

_LINKS, _LCC = "hvdc_lines", "lcc_converter_stations"
# A link with no maximum is taken to have this one, in MW.
_LARGEST_MW = 10_000.0


class _Kind(ControlKind):
    key, name, unit, is_default = "hvdc", "HVDC link", "MW", False

    def inventory(self, energised: Energised) -> pd.DataFrame:
        links = energised.tables[_LINKS]
        level = pd.concat([energised.tables[table]["voltage_level_id"] for table in (CONVERTERS, _LCC)])
        return links.assign(
            element=links.index,
            level=level[links["converter_station1_id"]].to_numpy(),
            position=links["target_p"] * np.where(links["converters_mode"] == RECTIFIES_AT_1, 1, -1),
            is_declared=True,
        )

    def controls(self, energised: Energised, grid: Grid, chosen: pd.DataFrame) -> tuple[Grid, list[Control]]:
        if chosen.empty:
            return grid, []
        tables, controls, units = energised.tables, [], grid.generators
        stations = pd.concat([energised.topology.energised(tables[table]) for table in (CONVERTERS, _LCC)])
        q_min, q_max = units.q_min.copy(), units.q_max.copy()
        for link in chosen.itertuples():
            names = [link.converter_station1_id, link.converter_station2_id]
            if not set(names) <= set(stations.index):
                continue
            mw, ends = _transfers(tables, link), stations.loc[names]
            own, (first, second) = int(np.abs(mw - link.position).argmin()), ends["loss_factor"]
            into = (
                np.where(mw >= 0, -mw, delivered(-mw, link, second, first)),
                np.where(mw >= 0, delivered(mw, link, first, second), mw),
            )
            changes, outputs = {}, {}
            for station, p in zip(ends.itertuples(), into, strict=True):
                q = np.nan_to_num(-np.abs(p) * np.tan(np.arccos(abs(station.power_factor))))
                changes[Parameter.INJECTION, station.bus] = (p - p[own] + 1j * (q - q[own])) / BASE_MVA
                outputs[station.Index] = p / BASE_MVA
                if curve := energised.units.curves.get(station.Index):
                    unit, (lows, highs) = units.id == station.Index, zip(*map(curve.at, p), strict=True)
                    q_min[unit], q_max[unit] = max(lows) / BASE_MVA, min(highs) / BASE_MVA
            if len(mw) > 1 and len(changes) == 2:
                steps = Steps((mw - mw[own]) / BASE_MVA, {link.Index: mw}, changes, own, outputs)
                controls.append(Control.stepped(self.key, steps))
        return replace(grid, generators=replace(units, q_min=q_min, q_max=q_max)), controls

    def targets(self, energised: Energised, positions: Positions) -> Updates:
        mw, links = pd.Series(positions, dtype=float), energised.tables[_LINKS]
        for link in self.inventory(energised).loc[links.index.intersection(mw.index)].itertuples():
            allowed = _transfers(energised.tables, link)
            if not allowed[0] <= mw[link.Index] <= allowed[-1]:
                raise InputError(f"HVDC link '{link.Index}' cannot carry {mw[link.Index]:g} MW")
        modes = np.where(mw >= 0, RECTIFIES_AT_1, RECTIFIES_AT_2)
        return [(_LINKS, pd.DataFrame({"target_p": mw.abs(), "converters_mode": modes}))]


def _transfers(tables: Tables, link: Any) -> Floats:
    """The snapshot's transfer and every whole MW within the rating and the operator's range."""
    low, high = -min(link.max_p, _LARGEST_MW), min(link.max_p, _LARGEST_MW)
    if link.Index in (ranges := tables["hvdcOperatorActivePowerRange"]).index:
        low = max(low, -ranges.at[link.Index, "opr_from_cs2_to_cs1"])
        high = min(high, ranges.at[link.Index, "opr_from_cs1_to_cs2"])
    # An LCC link reverses only by changing its polarity, and MATPOWER's range is not kept in IIDM.
    if link.converter_station1_id in tables[_LCC].index or tables.states_opf:
        low, high = (0.0, high) if link.converters_mode == RECTIFIES_AT_1 else (low, 0.0)
    return np.union1d(np.arange(np.ceil(low), np.floor(high) + 1), [link.position])


KIND = _Kind()
