"""Rebuild a pandapower grid as IIDM, with one voltage level for each of Grid2Op's substations."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypowsybl as pp
from pypowsybl.network import Network
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from powsybl_facts.adapters.formats.grid2op.pandapower_branches import (
    line_values,
    tapped_windings,
    transformer_values,
)
from powsybl_facts.adapters.formats.grid2op.pandapower_tables import PandapowerGrid

# OpenLoadFlow takes a larger maximum for a placeholder.
DEFAULT_MAX_P_MW = 9_000.0


def bus_ids(buses: pd.Series | pd.Index) -> list[str]:
    """The IIDM buses of pandapower's bus indices."""
    return [f"bus_{bus}" for bus in buses]


def convert(grid: PandapowerGrid, network_id: str) -> Network:
    """The network, without limits. Its transformers need their shunt split between both ends."""
    network = pp.network.create_empty(network_id)
    lines, transformers = _pi_models(grid)
    _create_buses(network, grid, transformers)
    _create_lines(network, lines)
    _create_transformers(network, transformers)
    _create_injections(network, grid)
    for table, update, ends in (
        (lines, network.update_lines, ("connected1", "connected2")),
        (transformers, network.update_2_windings_transformers, ("connected1", "connected2")),
        (grid.load, network.update_loads, ("connected",)),
        (grid.gen, network.update_generators, ("connected",)),
        (grid.shunt, network.update_shunt_compensators, ("connected",)),
    ):
        if not table["in_service"].all():
            update(_frame(table[~table["in_service"]], **dict.fromkeys(ends, False)))
    return network


def _frame(table: pd.DataFrame, **columns: Any) -> pd.DataFrame:
    return pd.DataFrame(columns, index=table.index).rename_axis("id")


def _place(buses: pd.Series, side: str = "") -> dict[str, list[str]]:
    return {f"voltage_level{side}_id": [f"sub_{bus}" for bus in buses], f"bus{side}_id": bus_ids(buses)}


def _pi_models(grid: PandapowerGrid) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Lines and transformers, with impedance `z` and whole shunt `y` at the voltage of side 2."""
    line, trafo = grid.line, grid.trafo
    z, y = line_values(grid)
    kv1, kv2 = grid.bus_kv(line["from_bus"]), grid.bus_kv(line["to_bus"])
    squared = (kv2 / kv1) ** 2
    lines = _frame(line, bus1=line["from_bus"], bus2=line["to_bus"], z=z * squared, y=y / squared)
    lines = lines.assign(kv1=kv1, kv2=kv2, shift=0.0, in_service=line["in_service"])

    high_kv, low_kv, shift = tapped_windings(trafo)
    z, y = transformer_values(trafo, low_kv)
    t_to_pi = 1 + z * y / 4
    transformers = _frame(trafo, bus1=trafo["hv_bus"], bus2=trafo["lv_bus"], z=z * t_to_pi, y=y / t_to_pi)
    transformers = transformers.assign(kv1=high_kv, kv2=low_kv, shift=shift, in_service=trafo["in_service"])
    # In pandapower, a line between two nominal voltages transforms one into the other.
    if (transforms := kv1 != kv2).any():
        transformers = pd.concat([table for table in (transformers, lines[transforms]) if len(table)])
    return lines[~transforms], transformers


def _create_buses(network: Network, grid: PandapowerGrid, transformers: pd.DataFrame) -> None:
    buses = grid.bus.index
    # IIDM wants both ends of a transformer in one substation.
    ends = tuple(buses.get_indexer(transformers[side]) for side in ("bus1", "bus2"))
    graph = coo_matrix((np.ones(len(transformers)), ends), shape=(len(buses), len(buses)))
    sites = [f"site_{site}" for site in connected_components(graph, directed=False)[1]]
    levels = [f"sub_{bus}" for bus in buses]
    network.create_substations(id=list(dict.fromkeys(sites)))
    network.create_voltage_levels(
        id=levels,
        substation_id=sites,
        topology_kind=["BUS_BREAKER"] * len(buses),
        nominal_v=grid.bus["vn_kv"].to_numpy(),
    )
    network.create_buses(id=bus_ids(buses), voltage_level_id=levels)


def _series_part(table: pd.DataFrame) -> pd.DataFrame:
    z = table["z"].to_numpy()
    return _frame(table, **_place(table["bus1"], "1"), **_place(table["bus2"], "2"), r=z.real, x=z.imag)


def _create_lines(network: Network, lines: pd.DataFrame) -> None:
    if len(lines):
        half = lines["y"].to_numpy() / 2
        network.create_lines(
            _series_part(lines).assign(g1=half.real, b1=half.imag, g2=half.real, b2=half.imag)
        )


def _create_transformers(network: Network, table: pd.DataFrame) -> None:
    if len(table):
        y = table["y"].to_numpy()
        network.create_2_windings_transformers(
            _series_part(table).assign(g=y.real, b=y.imag, rated_u1=table["kv1"], rated_u2=table["kv2"])
        )
    shifters = table[table["shift"] != 0]
    if len(shifters):
        network.create_phase_tap_changers(
            _frame(shifters, low_tap=0, tap=0, regulating=False, regulation_mode="CURRENT_LIMITER"),
            _frame(shifters, alpha=-shifters["shift"], rho=1.0, r=0.0, x=0.0, g=0.0, b=0.0),
        )


def _create_injections(network: Network, grid: PandapowerGrid) -> None:
    load, gen, shunt = grid.load, grid.gen, grid.shunt
    if len(load):
        p, q = (load[column] * load["scaling"] for column in ("p_mw", "q_mvar"))
        network.create_loads(_frame(load, **_place(load["bus"]), p0=p, q0=q))
    max_p = gen["max_p_mw"].fillna(DEFAULT_MAX_P_MW).clip(upper=DEFAULT_MAX_P_MW)
    network.create_generators(
        _frame(
            gen,
            **_place(gen["bus"]),
            target_p=gen["p_mw"] * gen["scaling"],
            target_q=0.0,
            target_v=gen["vm_pu"] * grid.bus_kv(gen["bus"]),
            voltage_regulator_on=True,
            min_p=gen["min_p_mw"].fillna(0).clip(lower=-DEFAULT_MAX_P_MW),
            max_p=max_p,
        )
    )
    slack = gen[(gen["slack"] != 0) & gen["in_service"]]
    network.create_extensions(
        "slackTerminal", voltage_level_id=f"sub_{slack['bus'].iloc[0]}", element_id=slack.index[0]
    )
    if len(shunt):
        siemens_per_mw = shunt["step"] / shunt["vn_kv"].fillna(grid.bus_kv(shunt["bus"])) ** 2
        g, b = shunt["p_mw"] * siemens_per_mw, -shunt["q_mvar"] * siemens_per_mw
        network.create_shunt_compensators(
            _frame(shunt, **_place(shunt["bus"]), model_type="LINEAR", section_count=1),
            _frame(shunt, g_per_section=g, b_per_section=b, max_section_count=1),
        )
