"""A network with its topology and its units: what import, write-back and verification all start from."""

from __future__ import annotations

from functools import cached_property

from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.tables import Tables
from powsybl_facts.adapters.iidm.topology import Topology
from powsybl_facts.adapters.iidm.units import read_units

SVCS = "static_var_compensators"


class Energised:
    """The energised equipment of a network, as it is when this is built."""

    def __init__(self, network: Network, earlier: Topology | None = None) -> None:
        """For `earlier`, see `Topology.of`."""
        self.network = network
        self.tables = Tables(network)
        self.topology = Topology.of(self.tables, earlier)
        self.units = read_units(self.tables, self.topology)
        self.loads = self.topology.energised(self.tables["loads"])
        self.svcs = self.topology.energised(self.tables[SVCS])

    @cached_property
    def branch_kv(self) -> dict[str, float]:
        """By branch, the nominal voltage at its side 1."""
        ends = self.topology.ends[self.topology.ends["side"] == 1]
        return dict(zip(ends["id"], self.topology.levels["nominal_kv"][ends["level"]], strict=True))
