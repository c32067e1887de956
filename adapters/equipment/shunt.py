"""The switched shunts that a network has, disconnected ones too."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.equipment.control_kind import ControlKind, Positions
from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.tables import Updates, read_table, update_table
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.core.grid.elements import BASE_MVA, Grid
from powsybl_facts.core.grid.levers import Control, Parameter, Steps
from powsybl_facts.errors import InputError

SHUNTS = "shunt_compensators"
_TRIAL = "powsybl_facts.connecting"


class _Kind(ControlKind):
    key, name, unit = "shunts", "Shunt", "sections"
    position_column = SHUNTS, "section_count"
    parameter = Parameter.ADMITTANCE

    def inventory(self, energised: Energised) -> pd.DataFrame:
        shunts, tables = energised.tables[SHUNTS], energised.tables
        position = shunts["section_count"].where(shunts["connected"].astype(bool), 0)
        is_declared = shunts["regulating"] | shunts.index.isin(list(tables.built.investments))
        # These formats mark a switched shunt by its regulation; any other is fixed or locked.
        if tables.network.source_format not in ("MATPOWER", "PSS/E"):
            has_own_breaker = shunts["node"] >= 0
            is_declared |= (shunts["max_section_count"] > 1) | (position == 0) | shunts["target_v"].notna()
            is_declared |= has_own_breaker
        return shunts.assign(
            element=shunts.index, level=shunts["voltage_level_id"], position=position, is_declared=is_declared
        )

    def controls(self, energised: Energised, grid: Grid, chosen: pd.DataFrame) -> tuple[Grid, list[Control]]:
        if chosen.empty:
            return grid, []
        tables, controls = energised.tables, []
        linear, other = (
            tables["linear_shunt_compensator_sections"],
            tables["non_linear_shunt_compensator_sections"],
        )
        buses = energised.topology.energised(chosen)["bus"].to_dict()
        buses |= _buses_once_connected(energised, chosen.index[~chosen["connected"].astype(bool)].tolist())
        for shunt in chosen[chosen.index.isin(list(buses))].itertuples():
            name, bus, sections = shunt.Index, buses[shunt.Index], np.arange(shunt.max_section_count + 1.0)
            if name in linear.index:
                siemens = sections * (
                    np.nan_to_num(linear.at[name, "g_per_section"]) + 1j * linear.at[name, "b_per_section"]
                )
            else:
                siemens = np.append(
                    0.0, other.loc[name, ["g", "b"]].sort_index().fillna(0.0).to_numpy() @ [1, 1j]
                )
            change = (siemens - siemens[shunt.position]) * grid.buses.nominal_kv[bus] ** 2 / BASE_MVA
            if np.ptp(change.imag) > 1e-9:
                steps = Steps(
                    change.imag, {name: sections}, {(Parameter.ADMITTANCE, bus): change}, shunt.position
                )
                controls.append(Control.stepped(self.key, steps, tables.built.investments.get(name, np.nan)))
        return grid, controls

    def prepare(self, network: Network, table: Any, used: Sequence[Positions]) -> list[str]:
        if needed := {name for positions in used for name, sections in positions.items() if sections}:
            is_connected = read_table(network, SHUNTS, ["connected"])["connected"]
            idle = [name for name in is_connected.index[~is_connected.astype(bool)] if name in needed]
            update_table(network, SHUNTS, pd.DataFrame({"section_count": 0}, idle))
            _connect(network, idle)
        return []

    def targets(self, energised: Energised, positions: Positions) -> Updates:
        sections, is_connected = (
            pd.Series(positions).astype(int),
            energised.tables[SHUNTS]["connected"].astype(bool),
        )
        is_off = ~is_connected.reindex(sections.index, fill_value=True)
        if len(stuck := sections.index[is_off & (sections > 0)]):
            raise InputError(f"the plan uses the shunts {listing(stuck)}, which are disconnected")
        return [(SHUNTS, sections[~is_off].to_frame("section_count"))]

    def actions(self, energised: Energised, positions: Positions) -> Iterator[dict[str, Any]]:
        for name, sections in positions.items():
            yield {
                "type": "SHUNT_COMPENSATOR_POSITION",
                "shuntCompensatorId": name,
                "sectionCount": int(sections),
            }

    def regulation(self, energised: Energised) -> Updates:
        shunts = energised.tables[SHUNTS]
        if (shunts := shunts[shunts["target_v"].notna()]).empty:
            return []
        bus = read_table(energised.network, SHUNTS, ["regulating_bus_id"])["regulating_bus_id"][shunts.index]
        kv = read_table(energised.network, "buses", ["v_mag"])["v_mag"].reindex(bus).to_numpy()
        return [(SHUNTS, shunts[[]].assign(target_v=kv)[kv > 0])]


def _connect(network: Network, names: list[str]) -> None:
    for name in names:
        network.connect(name, operate_disconnectors=True, operate_fictitious=True)


def _buses_once_connected(energised: Energised, names: list[str]) -> dict[str, int]:
    """The energised bus that each of these shunts can be switched to, without switching anything else."""
    if not names:
        return {}
    network = energised.network
    before = network.get_terminals(attributes=["bus_id"])["bus_id"]
    network.clone_variant(network.get_working_variant_id(), _TRIAL)
    try:
        with network.working_variant(_TRIAL):
            _connect(network, names)
            after = network.get_terminals(attributes=["bus_id"])["bus_id"]
    finally:
        network.remove_variant(_TRIAL)
    is_other = ~before.index.isin(names)
    pairs = pd.DataFrame({"was": energised.topology.rows(before), "now": after.to_numpy()})[
        is_other
    ].drop_duplicates()
    pairs = pairs[(pairs["was"] >= 0) | pairs["now"].isin(pairs["now"][pairs["was"] >= 0])]
    if not pairs["now"].duplicated().any():
        row = dict(zip(pairs["now"], pairs["was"], strict=True))
        return {name: row[after[name]] for name in names if after[name] in row}
    return (
        {}
        if len(names) == 1
        else {k: v for n in names for k, v in _buses_once_connected(energised, [n]).items()}
    )


KIND = _Kind()
