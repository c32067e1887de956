"""HVDC links at their set points."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from powsybl_facts.adapters.iidm.tables import Tables

LINKS = "hvdc_lines"
DROOP = "hvdcAngleDroopActivePowerControl"
RECTIFIES_AT_1 = "SIDE_1_RECTIFIER_SIDE_2_INVERTER"
RECTIFIES_AT_2 = "SIDE_1_INVERTER_SIDE_2_RECTIFIER"


def delivered(taken_mw: Any, link: Any, rectifier_loss: float, inverter_loss: float) -> Any:
    """The MW that a link's inverter gives, from those that its rectifier takes. Losses are in per cent."""
    dc_power = taken_mw * (1 - rectifier_loss / 100)
    return (dc_power - link.r * (dc_power / link.nominal_v) ** 2) * (1 - inverter_loss / 100)


def injected(mw: Any, link: Any, loss1: float, loss2: float) -> tuple[Any, Any]:
    """The MW into the AC network at each side, if the rectifier takes these; they are positive at side 1."""
    return (
        np.where(mw >= 0, -mw, delivered(-mw, link, loss2, loss1)),
        np.where(mw >= 0, delivered(mw, link, loss1, loss2), mw),
    )


def link_range(tables: Tables, link: Any) -> tuple[float, float]:
    """The lowest and highest MW from side 1 to side 2 that the rating and the operator's range allow."""
    low, high = -link.max_p, link.max_p
    if link.Index in (ranges := tables["hvdcOperatorActivePowerRange"]).index:
        low = max(low, -ranges.at[link.Index, "opr_from_cs2_to_cs1"])
        high = min(high, ranges.at[link.Index, "opr_from_cs1_to_cs2"])
    return low, high


def converter_consumption(tables: Tables) -> pd.Series:
    """The active power (MW) that each converter station takes from its bus; negative at an inverter."""
    vsc, lcc = tables["vsc_converter_stations"], tables["lcc_converter_stations"]
    losses = {name: loss for table in (vsc, lcc) for name, loss in table["loss_factor"].items()}
    consumption = dict.fromkeys(losses, 0.0)
    if not consumption:
        return pd.Series(dtype=float)
    cut_off = _cut_off_stations(tables)
    for link in tables[LINKS].itertuples():
        rectifier, inverter = link.converter_station1_id, link.converter_station2_id
        if link.converters_mode != RECTIFIES_AT_1:
            rectifier, inverter = inverter, rectifier
        if rectifier in cut_off or inverter in cut_off:
            continue
        consumption[rectifier] = link.target_p
        consumption[inverter] = -delivered(link.target_p, link, losses[rectifier], losses[inverter])
    return pd.Series(consumption)


def lcc_consumption(tables: Tables) -> pd.DataFrame:
    """By LCC station: `bus_id`, and the `p` (MW) and `q` (Mvar) that it takes, whatever the factor's sign."""
    lcc = tables["lcc_converter_stations"]
    p = converter_consumption(tables).reindex(lcc.index)
    return lcc[["bus_id"]].assign(p=p, q=p.abs() * np.tan(np.arccos(lcc["power_factor"].abs())))


def _cut_off_stations(tables: Tables) -> set[str]:
    """Stations that are disconnected or alone on their bus: their link carries nothing."""
    terminals = tables["terminals"]
    feeders = terminals[~terminals.index.isin(tables["busbar_sections"].index)]["bus_id"].value_counts()
    return {
        name
        for table in ("vsc_converter_stations", "lcc_converter_stations")
        for name, bus in tables[table]["bus_id"].items()
        if not bus or feeders[bus] == 1
    }
