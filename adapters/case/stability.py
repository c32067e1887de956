"""The study's choices on voltage security, applied to its grids."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from powsybl_facts.adapters.iidm.selectors import select
from powsybl_facts.adapters.records.section import Selector
from powsybl_facts.core.grid.elements import Bools, Grid
from powsybl_facts.errors import InputError


def rising_loads(grids: Sequence[Grid], selector: Selector) -> tuple[Bools, ...]:
    """For each grid, the loads that rise in a load margin."""
    ids = np.concatenate([grid.loads.id for grid in grids])
    kv = np.concatenate([grid.buses.nominal_kv[grid.loads.bus] for grid in grids])
    regions = np.concatenate([grid.buses.region[grid.loads.bus] for grid in grids])
    chosen = select(selector, ids, kv, regions, "stability.loads")
    if len(ids) and not chosen.any():
        raise InputError("stability.loads: no load in service meets every condition")
    return tuple(np.split(chosen, np.cumsum([len(grid.loads.id) for grid in grids])[:-1]))
