"""Which units run in a scenario. Each is decided alone: there are no ramps, minimum times or start costs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from powsybl_facts.core.grid.arrays import sum_at
from powsybl_facts.core.grid.elements import Bools, Floats, Grid, Ints
from powsybl_facts.core.scenarios.balancing import (
    demand_with_losses,
    generator_islands,
    island_demand,
    spread,
    sum_by_island,
)
from powsybl_facts.core.scenarios.scenario import Dispatch, Scenario

# Where the load is below the must-run output, that output is lowered to this share of the load.
MUST_RUN_SHARE = 0.95
# An output beyond any real unit's, at which one with no maximum is priced.
_LARGEST_OUTPUT = 100.0
_ROUNDING = 1e-9


@dataclass(frozen=True)
class MeritOrder:
    """Start the cheapest units until they can cover the load, the losses and a reserve.

    Attributes:
        reserve: As a share of each island's load.
        must_run: The units that it never stops.
    """

    reserve: float
    must_run: Bools


@dataclass(frozen=True)
class UnitConditions:
    """What a scenario says about the generators, by unit or for all.

    Attributes:
        schedule: Their planned output; the snapshot's by default.
        available: A cap on the output, such as the wind there is. Below its minimum, a unit is off.
        floor: Lowers the minimum output to this, or to zero at most.
        is_off: Those that cannot run.
        scale: Multiplies the ranges and the schedule, as for a dispatchable load.
        is_exchange: External grids, which take up the imbalance before any other unit's schedule is scaled.
    """

    schedule: Floats | None = None
    available: Floats | float = np.inf
    floor: Floats | float = np.inf
    is_off: Bools | bool = False
    scale: Floats | float = 1.0
    merit_order: MeritOrder | None = None
    is_exchange: Bools | bool = False


@dataclass(frozen=True, kw_only=True)
class OpenScenario(Scenario):
    """A scenario in which more units may yet be started.

    Attributes:
        standby_min, standby_max: The range of each unit that could start; 0 for the others.
    """

    standby_min: Floats
    standby_max: Floats


def make_scenario(
    grid: Grid,
    conditions: UnitConditions,
    *,
    name: str,
    weight: float,
    dispatch: Dispatch,
    load_p: Floats,
    load_q: Floats,
    grid_index: int = 0,
    year: int | None = None,
) -> Scenario:
    """A scenario whose running units are scheduled to cover its load and an estimate of its losses."""
    units, scale = grid.generators, conditions.scale
    p_min = np.minimum(units.p_min * scale, np.maximum(conditions.floor, 0))
    is_short = conditions.available < p_min - _ROUNDING
    p_max = np.where(is_short, 0.0, np.minimum(units.p_max, conditions.available))
    p_min = np.minimum(p_min, p_max)
    planned = np.clip(units.p * scale if conditions.schedule is None else conditions.schedule, p_min, p_max)
    totals = demand_with_losses(grid, load_p)
    can_run: Bools = ~(is_short | conditions.is_off)
    on = can_run
    if conditions.merit_order is not None:
        on = _in_merit_order(grid, conditions.merit_order, can_run, (p_min, planned, p_max), totals)
    # An island with nothing left to generate keeps its slack unit, where the shortage then shows.
    is_dead = sum_by_island(grid, units.bus, (on & (units.p_max > units.p_min)).astype(float)) == 0
    on = on | np.isin(np.arange(len(on)), grid.slack_generator[is_dead])
    standby_min, standby_max = (np.where(can_run & ~on, bound, 0.0) for bound in (p_min, p_max))
    p_min, planned, p_max = (np.where(on, values, 0.0) for values in (p_min, planned, p_max))

    able = on & units.is_movable
    able[
        grid.slack_generator[sum_by_island(grid, units.bus, (able & (p_max > p_min)).astype(float)) == 0]
    ] = True
    factor = _minimum_output_factor(grid, able, p_min, planned, island_demand(grid, load_p))
    p_min = np.where(able & (p_min > 0), p_min * factor, p_min)
    if np.any(conditions.is_exchange):
        low, high = (np.where(conditions.is_exchange, bound, planned) for bound in (p_min, p_max))
        planned = spread(grid, planned, low, high, totals)
    # Units bound by the weather are curtailed only once the others can do no more.
    is_capped = np.isfinite(conditions.available) & (planned >= p_max)
    planned = spread(grid, planned, np.where(is_capped, planned, p_min), p_max, totals)
    q_min, q_max = units.q_min * scale, units.q_max * scale
    scenario = Scenario(
        name=name,
        weight=weight,
        grid=grid_index,
        dispatch=dispatch,
        load_p=load_p,
        load_q=load_q,
        schedule=spread(grid, planned, p_min, p_max, totals),
        p_min=p_min,
        p_max=p_max,
        year=year,
        minimum_output_factor=factor,
        q_min=q_min if np.any(scale != 1) else None,
        q_max=q_max if np.any(scale != 1) else None,
        is_running=None if on.all() else on,
    )
    if not standby_max.any():
        return scenario
    return OpenScenario(**vars(scenario), standby_min=standby_min * factor, standby_max=standby_max)


def _minimum_output_factor(grid: Grid, able: Bools, p_min: Floats, planned: Floats, demand: Floats) -> float:
    """One factor for the whole scenario, so that the plan can state it and the verification apply it."""
    bus = grid.generators.bus
    unavoidable = sum_by_island(grid, bus, np.where(able, np.minimum(p_min, 0), planned))
    must_run = sum_by_island(grid, bus, np.maximum(p_min, 0) * able)
    is_excess = (must_run > 0) & (must_run + unavoidable > demand)
    factors = np.clip(MUST_RUN_SHARE * (demand - unavoidable) / np.maximum(must_run, 1e-12), 0, 1)
    return float(factors[is_excess].min()) if is_excess.any() else 1.0


def running_costs(grid: Grid, p: Floats) -> Floats:
    """Each unit's hourly cost at an output, its standing cost included."""
    units, kinks, p = grid.generators, grid.cost_kinks, np.clip(p, -_LARGEST_OUTPUT, _LARGEST_OUTPUT)
    beyond = kinks.slope * np.maximum(p[kinks.generator] - kinks.p, 0)
    smooth = np.polynomial.polynomial.polyval(p, units.cost.T, tensor=False)
    return smooth + sum_at(kinks.generator, beyond, len(p))


def _in_merit_order(
    grid: Grid, rule: MeritOrder, can_run: Bools, outputs: tuple[Floats, Floats, Floats], totals: Floats
) -> Bools:
    """Units rank by their mean cost at full output. One that can idle at no cost is never stopped."""
    units, (p_min, planned, p_max) = grid.generators, outputs
    is_given = rule.must_run | ~units.is_movable | (p_max <= 0)
    # A dispatchable load counts against the capacity.
    capacity = np.where(units.is_movable, np.where(p_max > 0, p_max, p_min), planned) * can_run
    capacity = np.clip(capacity, -_LARGEST_OUTPUT, _LARGEST_OUTPUT)
    price = np.where(is_given, -np.inf, running_costs(grid, capacity) / np.maximum(capacity, 1e-9))
    on = can_run & (is_given | ((p_min <= 0) & (running_costs(grid, 0 * capacity) <= 0)))
    islands, ranking = generator_islands(grid), np.lexsort((capacity > 0, price))
    for island, total in enumerate(totals):
        own = ranking[(islands[ranking] == island) & can_run[ranking]]
        covered = np.cumsum(capacity[own]) - capacity[own]
        on[own[covered < total * (1 + rule.reserve)]] = True
        holding = own[units.regulates[own] & units.is_movable[own]]
        on[holding[:1]] |= not on[holding].any()
    return on


def with_started(grid: Grid, scenario: OpenScenario, units: Ints) -> OpenScenario:
    """The scenario with some of its standby units running at their minimum."""
    if not len(units):
        return scenario
    is_new = np.isin(np.arange(len(scenario.p_max)), units)
    p_min = np.where(is_new, scenario.standby_min, scenario.p_min)
    p_max = np.where(is_new, scenario.standby_max, scenario.p_max)
    totals = demand_with_losses(grid, scenario.load_p)
    return replace(
        scenario,
        p_min=p_min,
        p_max=p_max,
        schedule=spread(grid, np.where(is_new, p_min, scenario.schedule), p_min, p_max, totals),
        is_running=scenario.units_on() | is_new,
        standby_min=scenario.standby_min * ~is_new,
        standby_max=np.where(is_new, 0.0, scenario.standby_max),
    )


def with_running(grid: Grid, scenario: Scenario, running: Bools | None) -> Scenario:
    """The scenario with the units that were found to be needed in it (None for all), and no more to start."""
    if isinstance(scenario, OpenScenario):
        is_started = (scenario.standby_max > 0) & (True if running is None else running)
        scenario = with_started(grid, scenario, np.flatnonzero(is_started))
    return closed(scenario)


def closed(scenario: Scenario) -> Scenario:
    """The scenario with its running units final."""
    return Scenario(**{key: value for key, value in vars(scenario).items() if not key.startswith("standby_")})
