"""Who covers an island's load: schedules, must-run output and shares of an imbalance."""

from __future__ import annotations

import numpy as np

from powsybl_facts.core.grid.arrays import sum_at
from powsybl_facts.core.grid.elements import Bools, Floats, Grid, Ints
from powsybl_facts.core.scenarios.scenario import Scenario

# An output beyond any real unit's, standing in for an unlimited one when sharing.
_LARGEST_HEADROOM = 100.0


def generator_islands(grid: Grid) -> Ints:
    """The island of each generator."""
    return grid.buses.island[grid.generators.bus]


def sum_by_island(grid: Grid, bus: Ints, values: Floats) -> Floats:
    """Totals of values located at buses."""
    return sum_at(grid.buses.island[bus], values, len(grid.slack_generator))


def island_demand(grid: Grid, load_p: Floats) -> Floats:
    """Active consumption per island, without losses."""
    fixed = sum_at(grid.buses.island, grid.buses.fixed_p, len(grid.slack_generator))
    return fixed + sum_by_island(grid, grid.loads.bus, load_p)


def generation_shortage(grid: Grid, scenario: Scenario) -> float:
    """How far the islands' loads exceed all that their units can give, before any losses."""
    most = np.where(grid.generators.is_movable, scenario.p_max, scenario.schedule)
    return float(
        np.maximum(
            island_demand(grid, scenario.load_p) - sum_by_island(grid, grid.generators.bus, most), 0
        ).sum()
    )


def balancing_units(
    grid: Grid, p_min: Floats, p_max: Floats, on: Bools | bool = True, slack: Ints | None = None
) -> Bools:
    """The movable units, and the slack unit of any island that has none: someone must cover the losses."""
    movable = grid.generators.is_movable & (p_max > p_min) & on
    helpless = sum_by_island(grid, grid.generators.bus, movable.astype(float)) == 0
    movable[(grid.slack_generator if slack is None else slack)[helpless]] = True
    return movable


def headroom_shares(grid: Grid, scenario: Scenario, able: Bools, lost: Floats | None = None) -> Floats:
    """Each unit's share of its island's imbalance, in proportion to its room to move.

    Args:
        able: The units that may take part.
        lost: Per island, the net generation that an outage removes. It gives the direction; without it
            the imbalance is a change of losses, which may go either way.
    """
    island, bus = generator_islands(grid), grid.generators.bus
    up = np.clip(scenario.p_max - scenario.schedule, 0, _LARGEST_HEADROOM) * able
    down = np.clip(scenario.schedule - scenario.p_min, 0, _LARGEST_HEADROOM) * able
    room = np.minimum(up, down)
    if lost is not None:
        room = np.where(lost[island] > 0, up, np.where(lost[island] < 0, down, room))
    for fallback in (up, able.astype(float)):
        room = np.where(sum_by_island(grid, bus, room)[island] > 1e-3, room, fallback)
    return room / np.maximum(sum_by_island(grid, bus, room)[island], 1e-12)


def spread(grid: Grid, p: Floats, p_min: Floats, p_max: Floats, totals: Floats) -> Floats:
    """Move the balancing units, in proportion to their output and within range, to the islands' totals."""
    island, bus = generator_islands(grid), grid.generators.bus
    able = balancing_units(grid, p_min, p_max)
    p = np.where(able, np.clip(p, p_min, p_max), p)
    for _ in range(len(p) + 1):
        missing = (totals - sum_by_island(grid, bus, p))[island]
        has_room = able & np.where(missing > 0, p < p_max, p > p_min) & (np.abs(missing) > 1e-12)
        if not has_room.any():
            break
        # The small constant lets idle units start once the running ones are exhausted.
        keys = has_room * (np.abs(p) + 1e-6)
        step = missing * keys / np.maximum(sum_by_island(grid, bus, keys)[island], 1e-30)
        p = np.where(has_room, np.clip(p + step, p_min, p_max), p)
    return p


def demand_with_losses(grid: Grid, load_p: Floats) -> Floats:
    """Per island. The losses are the snapshot's, growing with the square of the load."""
    demand, snapshot_demand = island_demand(grid, load_p), island_demand(grid, grid.loads.p)
    snapshot_losses = sum_by_island(grid, grid.generators.bus, grid.generators.p) - snapshot_demand
    ratio = np.divide(demand, snapshot_demand, out=np.ones_like(demand), where=np.abs(snapshot_demand) > 1e-6)
    return demand + np.clip(snapshot_losses * ratio**2, 0, 0.1 * np.abs(demand))
