"""The regulators that reach beyond their own bus, as OpenLoadFlow obeys them at its defaults."""

from __future__ import annotations

import numpy as np
import pandas as pd

from powsybl_facts.adapters.iidm.energised import VOLTAGE_MODES, Energised
from powsybl_facts.adapters.iidm.hvdc import DROOP, LINKS, RECTIFIES_AT_1, injected, link_range
from powsybl_facts.adapters.iidm.units import CONVERTERS
from powsybl_facts.adapters.phrases import about
from powsybl_facts.core.grid.elements import BASE_MVA, DroopLink, RemoteRegulator

# OpenLoadFlow lets nothing with a narrower reactive range regulate, and shares by no wider one; in Mvar.
_NARROWEST_MVAR, _WIDEST_MVAR = 1.0, 10_000.0
# A link's losses are tabulated at so many transfers, up to so many MW.
_TRANSFERS, _LARGEST_MW = 201, 10_000.0


def remote_regulators(equipment: Energised, notes: list[str]) -> tuple[RemoteRegulator, ...]:
    """Those that are planned as they are. Any other is planned, and written, as holding its own bus."""
    units, svcs = equipment.units.frame, equipment.svcs
    units = units.assign(unit=np.arange(len(units)), mvar=units["max_q"] - units["min_q"])[units["regulates"]]
    svcs = svcs[svcs["regulating"].astype(bool) & svcs["regulation_mode"].isin(VOLTAGE_MODES)]
    svcs = svcs.assign(regulated_bus=equipment.topology.rows(svcs["regulated_bus_id"]))
    svcs = svcs[svcs["regulated_bus"] != svcs["bus"]]
    remote = [*units.index[units["regulated_bus"] != units["bus"]], *svcs.index]
    if not remote:
        return ()
    island = np.append(equipment.topology.buses["island"].to_numpy(), -1)
    is_able = (island[units["regulated_bus"]] == island[units["bus"]]) & (units["mvar"] >= _NARROWEST_MVAR)
    units = _consistent(units.assign(regulated_bus=units["regulated_bus"].where(is_able, units["bus"])))
    taken, found = {*units["bus"], *units["regulated_bus"]}, []
    units = units[units["regulated_bus"].isin(units["regulated_bus"][units["regulated_bus"] != units["bus"]])]
    for bus, group in units[units["mvar"] >= _NARROWEST_MVAR].groupby("regulated_bus"):
        members = zip(group.itertuples(), _keys(equipment, group), strict=True)
        found += [RemoteRegulator(own.Index, own.unit, own.bus, bus, key) for own, key in members]
    # An SVC's share would go with the square of its voltage, so one stays remote only where it is alone.
    for svc in svcs[island[svcs["regulated_bus"]] == island[svcs["bus"]]].itertuples():
        if taken.isdisjoint((svc.bus, svc.regulated_bus)):
            taken |= {svc.bus, svc.regulated_bus}
            found.append(RemoteRegulator(svc.Index, -1, svc.bus, svc.regulated_bus, 1.0))
    kept = {own.id for own in found}
    statement = "regulating a remote bus, but too small or at odds with another regulator; planned as local"
    notes += about((name for name in remote if name not in kept), "unit", statement)
    return tuple(found)


def _consistent(units: pd.DataFrame) -> pd.DataFrame:
    """A bus regulates one bus, and one that is regulated from afar no other. The rest become local."""
    while True:
        is_remote = units["regulated_bus"] != units["bus"]
        is_torn = units.groupby("bus")["regulated_bus"].transform("nunique") > 1
        is_faulty = is_remote & (is_torn | units["regulated_bus"].isin(units["bus"][is_remote]))
        if not is_faulty.any():
            return units
        units = units.assign(regulated_bus=units["regulated_bus"].mask(is_faulty, units["bus"]))


def _keys(equipment: Energised, group: pd.DataFrame) -> list[float]:
    """Their stated shares if all have one, else their widest reactive ranges if those are plausible."""
    stated = equipment.tables["coordinatedReactiveControl"]["q_percent"].reindex(group.index)
    if stated.notna().all() and stated.any():
        return stated.clip(lower=1e-6).tolist()
    curves = equipment.units.curves
    widest = [
        float((curves[name].q_max - curves[name].q_min).max()) if name in curves else mvar
        for name, mvar in group["mvar"].items()
    ]
    return widest if max(widest) <= _WIDEST_MVAR else [1.0] * len(group)


def droop_links(equipment: Energised) -> tuple[DroopLink, ...]:
    """Those between two VSC stations of one synchronous area; any other stays at its set point."""
    tables, found = equipment.tables, []
    if (droop := tables[DROOP]).empty:
        return ()
    stations, island = equipment.topology.energised(tables[CONVERTERS]), equipment.topology.buses["island"]
    for link in tables[LINKS].loc[droop.index[droop["enabled"].to_numpy(bool)]].itertuples():
        ends = stations.filter([link.converter_station1_id, link.converter_station2_id], axis=0)
        if len(ends) == 2 and ends["bus"].nunique() == 2 and island.iloc[ends["bus"]].nunique() == 1:
            planned = link.target_p * (1 if link.converters_mode == RECTIFIES_AT_1 else -1)
            low, high = np.clip(link_range(tables, link), -_LARGEST_MW, _LARGEST_MW)
            mw = np.unique(np.append(np.linspace(low, high, _TRANSFERS), [0.0, planned]).round(6))
            first, second = (power / BASE_MVA for power in injected(mw, link, *ends["loss_factor"]))
            gain = np.degrees(droop.at[link.Index, "droop"]) / BASE_MVA
            buses = int(ends["bus"].iloc[0]), int(ends["bus"].iloc[1])
            table = mw / BASE_MVA, (first, second)
            found += [DroopLink(link.Index, buses, gain, planned / BASE_MVA, *table)] * (len(mw) > 1)
    return tuple(found)
