"""The active power of HVDC links, in MW from side 1 to side 2, in steps of 1 MW."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.equipment.control_kind import ControlKind, Positions
from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.hvdc import (
    LINKS,
    RECTIFIES_AT_1,
    RECTIFIES_AT_2,
    delivered,
    injected,
    link_range,
)
from powsybl_facts.adapters.iidm.link_stand_ins import stand_in
from powsybl_facts.adapters.iidm.tables import Tables, Updates, read_table, update_table
from powsybl_facts.adapters.iidm.units import CONVERTERS
from powsybl_facts.adapters.phrases import about
from powsybl_facts.core.grid.arrays import Floats
from powsybl_facts.core.grid.elements import BASE_MVA, Grid
from powsybl_facts.core.grid.levers import Control, Parameter, Steps
from powsybl_facts.errors import InputError

_LCC = "lcc_converter_stations"
# A link with no maximum is taken to have this one, in MW.
_LARGEST_MW = 10_000.0
# Where a PSS/E or CGMES file gives no rating, PowSyBl makes one up: this times the set point.
_INVENTED_RATING = 1.2


class _Kind(ControlKind):
    key, name, unit, is_default = "hvdc", "HVDC link", "MW", False
    parameter = Parameter.INJECTION

    def inventory(self, energised: Energised) -> pd.DataFrame:
        return _links(energised.tables)

    def prepare(self, network: Network, table: Any, used: Sequence[Positions]) -> list[str]:
        if table.hvdc.ids == () or read_table(network, LINKS, []).index.empty:
            return []
        energised, notes = Energised(network), []
        links = self.allowed_if_valid(energised, table.hvdc)
        if links.empty:
            return []
        if network.source_format in ("PSS/E", "CGMES"):
            unrated = links[np.isclose(links["max_p"], _INVENTED_RATING * links["target_p"])]
            update_table(network, LINKS, unrated["target_p"].to_frame("max_p"))
            for name, mw in unrated["target_p"].items():
                statement = (
                    f"the file gives no rating, so its set point of {mw:,.6g} MW is assumed to be that"
                )
                notes += about([name], self.name, statement)
        for link in links.itertuples():
            low, high = _range(energised.tables, link)
            if max(-low, high) > _LARGEST_MW:
                notes += about([link.Index], self.name, f"assumed to carry {_LARGEST_MW:,g} MW at most")
            if not low <= link.position <= high:
                mw = float(np.clip(link.position, low, high))
                for name, values in _written(energised.tables, link, mw):
                    update_table(network, name, values)
                statement = f"its set point of {link.position:,.6g} MW is out of range, and becomes {mw:,.6g}"
                notes += about([link.Index], self.name, statement)
        return notes

    def controls(self, energised: Energised, grid: Grid, chosen: pd.DataFrame) -> tuple[Grid, list[Control]]:
        if chosen.empty:
            return grid, []
        tables, controls, units = energised.tables, [], grid.generators
        stations = pd.concat([energised.topology.energised(tables[table]) for table in (CONVERTERS, _LCC)])
        q_min, q_max, curves = units.q_min.copy(), units.q_max.copy(), dict(grid.curves)
        for link in chosen.itertuples():
            names = [link.converter_station1_id, link.converter_station2_id]
            if not set(names) <= set(stations.index):
                continue
            if len(mw := _transfers(tables, link)) < 2 or stations.loc[names, "bus"].nunique() < 2:
                continue
            own, changes, outputs = int(np.abs(mw - link.position).argmin()), {}, {}
            for station, p in zip(stations.loc[names].itertuples(), _injected(tables, link, mw), strict=True):
                q = np.nan_to_num(-np.abs(p) * np.tan(np.arccos(abs(station.power_factor))))
                changes[Parameter.INJECTION, station.bus] = (p - p[own] + 1j * (q - q[own])) / BASE_MVA
                outputs[station.Index] = p / BASE_MVA
                if curve := energised.units.curves.get(station.Index):
                    unit = units.id.tolist().index(station.Index)
                    curves[unit] = curve.per_unit(BASE_MVA)
                    q_min[unit], q_max[unit] = curves[unit].box(
                        min(p.min(), 0) / BASE_MVA, p.max() / BASE_MVA
                    )
            steps = Steps((mw - mw[own]) / BASE_MVA, {link.Index: mw}, changes, own, outputs)
            controls.append(Control.stepped(self.key, steps))
        return replace(grid, generators=replace(units, q_min=q_min, q_max=q_max), curves=curves), controls

    def targets(self, energised: Energised, positions: Positions) -> Updates:
        links, updates = self.inventory(energised), []
        if unknown := sorted(set(positions) - set(links.index)):
            raise InputError(f"network '{energised.network.id}' has no HVDC link '{unknown[0]}'")
        for link in links.loc[list(positions)].itertuples():
            mw, allowed = positions[link.Index], _transfers(energised.tables, link)
            if not allowed[0] <= mw <= allowed[-1]:
                raise InputError(f"HVDC link '{link.Index}' cannot carry {mw:g} MW")
            updates += _written(energised.tables, link, mw)
        return updates

    def actions(self, energised: Energised, positions: Positions) -> Iterator[dict[str, Any]]:
        """Its stand-ins draw what the stations would draw more."""
        tables = Tables(energised.network)
        factors = tables[_LCC]["power_factor"]
        for link in _links(tables).loc[list(positions)].itertuples():
            drawn = -np.array(_injected(tables, link, np.array([link.position, positions[link.Index]])))
            for station, p in zip(
                (link.converter_station1_id, link.converter_station2_id), drawn, strict=True
            ):
                q = np.abs(p) * np.tan(np.arccos(abs(factors.get(station, 1.0))))
                more = {"activePowerValue": float(p[1] - p[0]), "reactivePowerValue": float(q[1] - q[0])}
                yield {"type": "LOAD", "loadId": stand_in(station), "relativeValue": True} | more


def _links(tables: Tables) -> pd.DataFrame:
    links, stations = tables[LINKS], pd.concat([tables[table] for table in (CONVERTERS, _LCC)])
    first, second = (stations.loc[links[f"converter_station{side}_id"]] for side in (1, 2))
    links = links.assign(loss1=first["loss_factor"].to_numpy(), loss2=second["loss_factor"].to_numpy())
    # MATPOWER counts the transfer at side 1 in both directions. Loss factors have single precision.
    at_side_1 = delivered(links["target_p"], links, links["loss2"], links["loss1"]).round(4)
    backwards = at_side_1.where(links.index.isin(list(tables.supplement.dc_lines)), links["target_p"])
    return links.assign(
        element=links.index,
        level=first["voltage_level_id"].to_numpy(),
        position=links["target_p"].where(links["converters_mode"] == RECTIFIES_AT_1, 0.0 - backwards),
        is_declared=True,
    )


def _range(tables: Tables, link: Any) -> tuple[float, float]:
    """The lowest and highest transfer, in MW."""
    if line := tables.supplement.dc_lines.get(link.Index):
        return (
            -math.inf if line.min_mw is None else line.min_mw,
            math.inf if line.max_mw is None else line.max_mw,
        )
    low, high = link_range(tables, link)
    # PSS/E's two-terminal record describes one end as a rectifier only, and the other as an inverter.
    is_lcc = link.converter_station1_id in tables[_LCC].index
    # And a MATPOWER line that comes without its terms has lost its range.
    if (tables.network.source_format == "PSS/E" and is_lcc) or tables.states_opf:
        return (0.0, high) if link.converters_mode == RECTIFIES_AT_1 else (low, 0.0)
    return low, high


def _transfers(tables: Tables, link: Any) -> Floats:
    """The snapshot's transfer, the ends of the range, and every whole MW between those."""
    low, high = np.clip(_range(tables, link), -_LARGEST_MW, _LARGEST_MW)
    mw = np.union1d(np.arange(np.ceil(low), np.floor(high) + 1), [low, high, link.position]) + 0.0
    # Below its fixed losses a link would draw power at both ends, which IIDM cannot hold.
    return mw[(np.maximum(*_injected(tables, link, mw)) >= 0) | (mw == link.position)]


def _injected(tables: Tables, link: Any, mw: Any) -> tuple[Floats, Floats]:
    """The MW into the AC network at side 1 and side 2."""
    if line := tables.supplement.dc_lines.get(link.Index):
        share = np.where(mw >= 0, line.loss_per_mw, line.reverse_loss_per_mw)
        return -mw, mw - np.maximum(line.fixed_loss_mw + share * np.abs(mw), 0.0)
    return injected(mw, link, link.loss1, link.loss2)


def _written(tables: Tables, link: Any, mw: float) -> Updates:
    """IIDM has no fixed losses, so a MATPOWER line gets the loss factor that is right at this transfer."""
    drawn = -np.array(_injected(tables, link, mw), float)
    side = int(drawn.argmax())
    setting = {"target_p": abs(drawn[side]), "converters_mode": (RECTIFIES_AT_1, RECTIFIES_AT_2)[side]}
    updates = [(LINKS, pd.DataFrame(setting, [link.Index]))]
    if link.Index in tables.supplement.dc_lines:
        percent = np.zeros(2, np.float32)
        percent[side] = min(100 * drawn.sum() / drawn[side], 100.0) if drawn[side] > 0 else 0.0
        stations = [link.converter_station1_id, link.converter_station2_id]
        updates.append((CONVERTERS, pd.DataFrame({"loss_factor": percent.astype(float)}, stations)))
    return updates


KIND = _Kind()
