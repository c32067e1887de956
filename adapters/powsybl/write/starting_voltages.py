"""Planned voltages as the starting point of a power flow, which some networks need to converge."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.tables import read_table, update_table
from powsybl_facts.adapters.iidm.topology import THREE_WINDINGS, TWO_WINDINGS
from powsybl_facts.core.grid.elements import Floats

# OpenLoadFlow keeps the voltage of a star point or a boundary in these properties of its element.
SOLVER_PROPERTIES = ("v", "angle")


class StartingVoltages:
    """Stores voltages on the buses, and guesses those of the nodes that a plan does not list."""

    def __init__(self, equipment: Energised) -> None:
        tables, topology = equipment.tables, equipment.topology
        inner_buses = _inner_buses(equipment)
        self._shifters = [line.shifter for line in tables.built.lines.values() if line.shifter]
        self._bus_ids = pd.Index([*topology.buses.index, *inner_buses], dtype=object)
        self._bus_rows = np.array([*range(len(topology.buses)), *inner_buses.values()], dtype=np.intp)

        # Each hidden node follows the bus that it is most tightly tied to.
        lines, transformers = tables["boundary_lines"], tables[THREE_WINDINGS]
        lines = lines[~lines["paired"].to_numpy(bool)]
        ties = [(name, 0.0, bus, 1.0, 0.0) for name, bus in topology.energised(lines)["bus"].items()]
        for leg in "123":
            impedance = np.hypot(transformers[f"r{leg}"], transformers[f"x{leg}"])
            buses = topology.rows(transformers[f"bus{leg}_id"])
            ratio = transformers[f"rho{leg}"], transformers[f"alpha{leg}"]
            ties += zip(transformers.index, impedance, buses, *ratio, strict=True)
        nodes = pd.DataFrame(sorted(ties), columns=["id", "impedance", "bus", "rho", "alpha"])
        self._nodes = nodes[nodes["bus"] >= 0].drop_duplicates("id").set_index("id")

    def write(self, network: Network, v_kv: Floats, angle_deg: Floats) -> None:
        """Store voltages given by row of `Topology.buses`."""
        values = {"v_mag": v_kv[self._bus_rows], "v_angle": angle_deg[self._bus_rows]}
        if self._shifters:
            shifters = read_table(network, TWO_WINDINGS, ["bus2_id", "alpha"]).loc[self._shifters]
            values["v_angle"] += (
                shifters.groupby("bus2_id")["alpha"].sum().reindex(self._bus_ids, fill_value=0.0).to_numpy()
            )
        update_table(network, "buses", pd.DataFrame(values, index=self._bus_ids))
        if len(nodes := self._nodes):
            guesses = v_kv[nodes["bus"]] * nodes["rho"], angle_deg[nodes["bus"]] + nodes["alpha"]
            texts = {
                key: [*map(repr, guess.tolist())]
                for key, guess in zip(SOLVER_PROPERTIES, guesses, strict=True)
            }
            network.add_elements_properties(pd.DataFrame(texts, index=nodes.index))


@contextmanager
def properties_kept(network: Network) -> Iterator[None]:
    """Undo what solving does to the elements' properties, which all variants share."""
    has_hidden_nodes = any(len(read_table(network, name, [])) for name in (THREE_WINDINGS, "boundary_lines"))

    def solver_properties() -> dict[tuple[str, str], str]:
        if not has_hidden_nodes:
            return {}
        table = network.get_elements_properties()
        table = table[table["key"].isin(SOLVER_PROPERTIES)]
        return dict(zip(zip(table.index, table["key"], strict=True), table["value"], strict=True))

    before = solver_properties()
    yield
    for (element, key), value in solver_properties().items():
        if (element, key) not in before:
            network.remove_elements_properties(element, [key])
        elif value != before[element, key]:
            network.add_elements_properties(id=element, **{key: before[element, key]})


def _inner_buses(equipment: Energised) -> dict[str, int]:
    """For the bus behind each energised series element, the row of the bus before it."""
    elements = list(equipment.tables.series_elements.values())
    if not elements:
        return {}
    lines = read_table(equipment.network, "branches", ["bus1_id", "bus2_id"]).loc[elements]
    outer = equipment.topology.rows(lines["bus1_id"])
    return {inner: row for inner, row in zip(lines["bus2_id"], outer, strict=True) if inner and row >= 0}
