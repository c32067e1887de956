"""The branches and HVDC links that join some buses to the rest of the world."""

from __future__ import annotations

import numpy as np
import pandas as pd

from powsybl_facts.adapters.iidm.hvdc import LINKS, converter_consumption
from powsybl_facts.adapters.iidm.tables import Tables
from powsybl_facts.adapters.iidm.topology import Topology
from powsybl_facts.core.grid.arrays import Bools


def tie_ends(topology: Topology, is_inside: Bools) -> Bools:
    """By row of `Topology.ends`: it is inside, and its branch leads outside or to the network's boundary."""
    ends = topology.ends
    is_in = np.append(is_inside, False)[ends["bus"].to_numpy()]
    leads_out = ((ends["bus"] >= 0) & ~is_in) | (ends["table"] == "boundary_lines")
    return is_in & ends["id"].isin(ends["id"][leads_out]).to_numpy(bool)


def link_exports(tables: Tables, topology: Topology, is_inside: Bools) -> dict[str, float]:
    """By link that has one station inside, the MW that it takes from there."""
    if tables[LINKS].empty:
        return {}
    stations = pd.concat([tables[f"{kind}_converter_stations"]["bus_id"] for kind in ("vsc", "lcc")])
    inside = set(stations.index[np.append(is_inside, False)[topology.rows(stations)]])
    taken, exports = converter_consumption(tables), {}
    for link in tables[LINKS].itertuples():
        if len(own := inside & {link.converter_station1_id, link.converter_station2_id}) == 1:
            exports[link.Index] = float(taken[own.pop()])
    return exports
