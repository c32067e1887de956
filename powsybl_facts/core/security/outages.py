"""The state of a scenario after a contingency."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from powsybl_facts.core.grid.arrays import sum_at
from powsybl_facts.core.grid.elements import BASE_MVA, Bools, Floats, Grid, Ints, Names
from powsybl_facts.core.grid.levers import Effects
from powsybl_facts.core.limits import slack_generators
from powsybl_facts.core.scenarios.balancing import balancing_units, headroom_shares, sum_by_island
from powsybl_facts.core.scenarios.scenario import Dispatch, Outage, Scenario

SEPARATOR = " / "


@dataclass(frozen=True)
class Contingency:
    """Branches, generators and loads that are lost together."""

    name: str
    elements: tuple[str, ...]


@dataclass(frozen=True)
class Islanding:
    """A contingency that cuts off load or generation, which no shunt or series device can help."""

    detail: str


def _kept(ids: Names, lost: tuple[str, ...]) -> Bools:
    return ~np.any([ids == element for element in lost], axis=0)


def _parts(grid: Grid, branch_on: Bools) -> Ints:
    """The connected part that each bus is in."""
    branches, count = grid.branches, len(grid.buses.id)
    edges = np.ones(branch_on.sum()), (branches.fr[branch_on], branches.to[branch_on])
    return connected_components(sp.coo_matrix(edges, (count, count)), directed=False)[1]


def _still_connected(grid: Grid, branch_on: Bools) -> Bools:
    """The buses in the largest remaining part of each island."""
    part, island = _parts(grid, branch_on), grid.buses.island
    size = sum_at(part, grid.buses.is_real.astype(float))[part]
    largest = [
        part[island == area][size[island == area].argmax()] for area in range(len(grid.slack_generator))
    ]
    return np.isin(part, largest)


def after_outage(
    grid: Grid, scenario: Scenario, p: Floats, contingency: Contingency, corrective: float
) -> Scenario | Islanding:
    """The state with the dispatch `p` held, the imbalance shared by headroom, and a corrective range."""
    buses, units, loads = grid.buses, grid.generators, grid.loads
    branch_on, unit_on, load_on = (
        _kept(table.id, contingency.elements) for table in (grid.branches, units, loads)
    )
    bus_on = _still_connected(grid, branch_on)
    branch_on &= bus_on[grid.branches.fr]
    cut_load = np.abs(scenario.load_p[load_on & ~bus_on[loads.bus]]).sum()
    cut_load += np.abs(buses.fixed_p[buses.is_real & ~bus_on]).sum()
    cut_units = unit_on & ~bus_on[units.bus] & buses.is_real[units.bus]
    if cut_load > 0 or cut_units.any():
        made = p[cut_units].sum() * BASE_MVA
        return Islanding(f"cuts off {cut_load * BASE_MVA:,.1f} MW of load and {made:,.1f} MW of generation")
    unit_on &= bus_on[units.bus]
    if (sum_by_island(grid, units.bus, (unit_on & units.regulates).astype(float)) == 0).any():
        return Islanding("leaves a synchronous area with no unit that holds its voltage")

    state = replace(
        scenario,
        name=scenario.name + SEPARATOR + contingency.name,
        weight=0.0,
        dispatch=Dispatch.FIXED,
        load_p=scenario.load_p * load_on,
        load_q=scenario.load_q * load_on,
        schedule=p,
        outage=Outage(
            contingency.name,
            frozenset(contingency.elements),
            Effects.of([]),
            branch_on,
            bus_on,
            unit_on,
            corrective,
        ),
        after_outages=(),
    )
    lost = sum_by_island(grid, units.bus, p * ~unit_on) - sum_by_island(
        grid, loads.bus, scenario.load_p * ~load_on
    )
    lost -= sum_by_island(grid, np.arange(len(bus_on)), buses.fixed_p * ~bus_on)
    able = balancing_units(grid, state.p_min, state.p_max, unit_on, slack_generators(grid, state))
    return replace(state, shares=headroom_shares(grid, state, able, lost))


def is_radial(grid: Grid, state: Scenario, branch: int) -> bool:
    """Whether a branch is the only path between its ends."""
    others = np.ones(len(grid.branches.id), bool) if state.outage is None else state.outage.branch_on.copy()
    others[branch] = False
    part = _parts(grid, others)
    return bool(part[grid.branches.fr[branch]] != part[grid.branches.to[branch]])
