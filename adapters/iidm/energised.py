"""A network with its topology and its units: what import, write-back and verification all start from."""

from __future__ import annotations

from functools import cached_property

from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.link_stand_ins import PREFIX
from powsybl_facts.adapters.iidm.tables import Tables
from powsybl_facts.adapters.iidm.topology import Topology
from powsybl_facts.adapters.iidm.units import read_units
from powsybl_facts.core.grid.elements import Ints

SVCS, STANDBY = "static_var_compensators", "standbyAutomaton"
VOLTAGE_MODES = ("VOLTAGE", "VOLTAGE_PER_REACTIVE_POWER")
SIDE_NAMES = ("NONE", "ONE", "TWO", "THREE")


class Energised:
    """The energised equipment of a network, as it is when this is built."""

    def __init__(self, network: Network, earlier: Topology | None = None) -> None:
        """For `earlier`, see `Topology.of`."""
        self.network = network
        self.tables = Tables(network)
        self.topology = Topology.of(self.tables, earlier)
        self.units = read_units(self.tables, self.topology)
        loads = self.tables["loads"]
        self.loads = self.topology.energised(loads[~loads.index.astype(str).str.startswith(PREFIX)])
        self.svcs = svcs = self.topology.energised(self.tables[SVCS])
        if len(svcs):
            # A standby automaton's fixed susceptance comes on top of the range.
            fixed = self.tables[STANDBY]["b0"].reindex(svcs.index, fill_value=0.0)
            self.svcs = svcs.assign(b_min=svcs["b_min"] + fixed, b_max=svcs["b_max"] + fixed)

    @property
    def slack_buses(self) -> Ints:
        """One for each island."""
        return self.units.frame["bus"][self.units.slack].to_numpy()

    @cached_property
    def branch_kv(self) -> dict[str, float]:
        """By branch, the nominal voltage at its side 1."""
        ends = self.topology.ends[self.topology.ends["side"] == 1]
        return dict(zip(ends["id"], self.topology.levels["nominal_kv"][ends["level"]], strict=True))

    @cached_property
    def end_holders(self) -> list[tuple[str, str]]:
        """By row of `Topology.ends`, the element and the side that have its terminal and its limits."""
        holders, elements = [], self.tables.series_elements
        for name, side, table in self.topology.ends[["id", "side", "table"]].to_numpy().tolist():
            if table == "tie_lines":
                holders.append((self.tables[table].at[name, f"boundary_line{side}_id"], "NONE"))
            elif table == "boundary_lines":
                holders.append((name, "NONE"))
            else:
                holders.append((elements.get(name, name) if side == 1 else name, SIDE_NAMES[side]))
        return holders
