"""Idle loads beside an HVDC link's stations, through which a security analysis can change its transfer.

OpenLoadFlow ignores the set point of an HVDC action, but it obeys a load's.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.tables import read_table

PREFIX = "powsybl_facts.action."


def stand_in(station: str) -> str:
    """The id of a station's."""
    return PREFIX + station


def add_stand_ins(network: Network, links: Iterable[str]) -> None:
    """In place, where they are not there yet."""
    if not (links := sorted(set(links))):
        return
    columns = ["voltage_level_id", "bus_breaker_bus_id", "node"]
    stations = pd.concat(
        read_table(network, f"{kind}_converter_stations", columns) for kind in ("vsc", "lcc")
    )
    ends = read_table(network, "hvdc_lines", ["converter_station1_id", "converter_station2_id"]).loc[links]
    loads = read_table(network, "loads", []).index
    for name, level, bus, node in stations.loc[ends.to_numpy().ravel()].itertuples():
        if stand_in(name) in loads:
            continue
        place: dict[str, Any] = {"bus_id": bus}
        if node >= 0:
            place = {"node": int(network.get_node_breaker_topology(level).nodes.index.max()) + 1}
            network.create_internal_connections(voltage_level_id=level, node1=int(node), node2=place["node"])
        network.create_loads(
            id=stand_in(name), voltage_level_id=level, type="FICTITIOUS", p0=0.0, q0=0.0, **place
        )
