"""A scenario's loads and generation, changed region by region."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.selectors import is_among, select
from powsybl_facts.adapters.iidm.tables import Tables, update_table
from powsybl_facts.adapters.iidm.topology import Topology
from powsybl_facts.adapters.records.section import Selector
from powsybl_facts.adapters.study.scenarios import Growth, Scenario
from powsybl_facts.core.grid.elements import BASE_MVA, Bools, Floats, Grid
from powsybl_facts.errors import InputError

# A unit that is turned down to exactly nothing would count as stopped.
_MOST_ROOM = 0.99


def regional_loads(grid: Grid, entry: Scenario, key: str) -> tuple[Floats, Floats]:
    """Each load's P and Q in per unit: times `load_scale`, and then after each `[[scenario.load]]`."""
    p, q = grid.loads.p * entry.load_scale, grid.loads.q * entry.load_scale
    for number, growth in enumerate(entry.load, start=1):
        place = f"{key}.load[{number}]"
        chosen = _chosen_loads(grid, growth.where, f"{place}.where")
        if growth.scale is not None:
            p, q = (np.where(chosen, growth.scale * own, own) for own in (p, q))
            continue
        added, consuming = (growth.add_mw or 0.0) / BASE_MVA, chosen & (p > 0)
        total = p[consuming].sum()
        if added < -total - 1e-12:
            raise InputError(f"{place}.add_mw: these loads take only {total * BASE_MVA:,.6g} MW")
        if total:
            p, q = (np.where(consuming, (1 + added / total) * own, own) for own in (p, q))
        else:
            p = p + added * chosen / chosen.sum()
    return p, q


def _chosen_loads(grid: Grid, selector: Selector, key: str) -> Bools:
    """A load is named by its id, or by a connection point of its bus."""
    loads, buses, points = grid.loads, grid.buses, grid.connection_points
    at = np.array([*loads.bus, *points.values()], int)
    ids = [*loads.id, *points]
    select(selector, ids, buses.nominal_kv[at], buses.region[at], key)  # For its faults.

    def named(names: Sequence[str]) -> Bools:
        return is_among(loads.id, names) | np.isin(loads.bus, [points[n] for n in names if n in points])

    anywhere = selector.model_copy(update={"ids": None, "exclude": ()})
    chosen = select(anywhere, ids, buses.nominal_kv[at], buses.region[at], key)[: len(loads.id)]
    chosen &= ~named(selector.exclude) & (True if selector.ids is None else named(selector.ids))
    if not chosen.any():
        raise InputError(f"{key}: no load in service meets these conditions")
    return chosen


def resize_generation(network: Network, generation: Sequence[Growth], movable: Selector) -> None:
    """Change the units' ranges and targets in place. The other movable units make up for it."""
    tables = Tables(network)
    topology, every = Topology(tables), tables["generators"]
    levels, bus = topology.levels.loc[every["voltage_level_id"]], topology.rows(every["bus_id"])
    low, target, high = (
        every[column].to_numpy(float, copy=True) for column in ("min_p", "target_p", "max_p")
    )
    is_producer, is_resized = (bus >= 0) & (high > 0), np.zeros(len(every), bool)

    def chosen_by(selector: Selector, key: str) -> Bools:
        return is_producer & select(selector, every.index, levels["nominal_kv"], levels["region"], key)

    for number, growth in enumerate(generation, start=1):
        key = f"scenario.generation[{number}]"
        if not (chosen := chosen_by(growth.where, f"{key}.where")).any():
            raise InputError(f"{key}.where: no generator in service meets these conditions")
        is_resized |= chosen
        if growth.scale is not None:
            low, target, high = (np.where(chosen, growth.scale * own, own) for own in (low, target, high))
            continue
        total, added = high[chosen].sum(), growth.add_mw or 0.0
        if added < -total:
            raise InputError(f"{key}.add_mw: these generators have only {total:,.6g} MW")
        share = high[chosen] / total if total else 1 / chosen.sum()
        high[chosen] += added * share
        low[chosen] = np.minimum(low, high)[chosen]
        target[chosen] = np.clip(target[chosen] + added * share, low[chosen], high[chosen])

    # Left to the power flow's slack, the surplus would also come off the wind that was just added.
    is_free = chosen_by(movable, "generators.movable") & ~is_resized & (target > 0)
    is_free &= ~every["energy_source"].isin(["WIND", "SOLAR"]).to_numpy()
    is_free &= ~every.index.isin(tables.supplement.held)
    island, change = topology.buses["island"].to_numpy()[bus], target - every["target_p"].to_numpy()
    for number in np.unique(island[is_resized]):
        surplus, free = change[island == number].sum(), is_free & (island == number)
        room = np.maximum(target - np.maximum(low, 0) if surplus > 0 else high - target, 0) * free
        if room.any():
            target -= np.clip(surplus / room.sum(), -1, _MOST_ROOM) * room
    # IIDM refuses a minimum above the maximum even between two updates.
    wide = pd.DataFrame({"max_p": np.maximum(high, every["max_p"])}, every.index)
    update_table(network, "generators", wide[is_resized])
    for column, values in (("min_p", low), ("max_p", high), ("target_p", target)):
        update_table(network, "generators", pd.DataFrame({column: values}, every.index)[is_resized | is_free])
