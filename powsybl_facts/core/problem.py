"""What every stage of planning shares: the grids, the candidate sites and the prices."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from powsybl_facts.core.grid.arrays import Floats, sum_at
from powsybl_facts.core.grid.changes import changed
from powsybl_facts.core.grid.elements import Bools, Grid
from powsybl_facts.core.grid.levers import MODEST_SIZE, AfterOutage, Effects, Levers, Parameter
from powsybl_facts.core.scenarios.horizon import HOURS_PER_YEAR
from powsybl_facts.core.scenarios.scenario import Dispatch, Point, Scenario
from powsybl_facts.core.sites import Sites

if TYPE_CHECKING:
    from powsybl_facts.core.security.guard import Guard

# An overload of a hard limit costs so many times the dearest unit's energy, or the lost load if that is more.
# Shedding then comes first wherever a hundredth of it reaches the limit.
_TIMES_ENERGY, _TIMES_LOST_LOAD = 1_000, 100
_LARGE_GRID = 1_000  # buses


@dataclass(frozen=True)
class Problem:
    """The part of a planning problem that does not depend on the scenario.

    Attributes:
        hours: Present value of one unit of cost per hour: 8760 h times the discounted horizon.
        energy_price: A typical hourly cost of one per unit of power. It only scales the objective.
        solver: The QP back end.
        lost_load_price: The hourly cost of one per unit of load that is shed; None if none may be.
        overload_price: Likewise of an overload; None if limits are hard.
        dearest_price: Likewise of the dearest unit's power; 0 to take the typical one.
        guard: The outages to withstand.
    """

    grids: tuple[Grid, ...]
    sites: Sites
    hours: float
    energy_price: float
    solver: str = "piqp"
    lost_load_price: float | None = None
    overload_price: float | None = None
    dearest_price: float = 0.0
    guard: Guard | None = None

    @cached_property
    def device_price(self) -> float:
        """A typical price of one unit of size. It only scales the objective."""
        price = self.sites.onward(self.sites.price)
        return max((float(np.median(price[family])) for family in self.sites.families), default=0.0)

    @property
    def is_large(self) -> bool:
        """Whether the grid is one on which each QP is worth saving."""
        return len(self.grids[0].buses.id) >= _LARGE_GRID

    @property
    def hard_price(self) -> float:
        """The hourly price of one per unit over a hard limit. It steers the search, and is no money."""
        dearest = max(self.dearest_price, self.energy_price)
        prices = _TIMES_ENERGY * dearest, _TIMES_LOST_LOAD * (self.lost_load_price or 0.0)
        return max(*prices, _TIMES_LOST_LOAD * (self.overload_price or 0.0))

    def overload_price_in(self, scenario: Scenario) -> float:
        """The user's price; 0 where limits are hard, as they are in a scenario that counts for no hour."""
        return (self.overload_price or 0.0) * (self.hours * scenario.weight > 0)

    def hours_of(self, scenario: Scenario, is_hourly: bool = False) -> tuple[float, float]:
        """How long its costs count, and an excess over a hard limit: that for a year at least."""
        hours = self.hours * scenario.weight
        return (1.0, 1.0) if is_hourly else (hours, max(hours, HOURS_PER_YEAR))

    @cached_property
    def typical_settings(self) -> Floats:
        """By site, a modest move. At a bus that is a power which shifts its voltage by some hundredths."""
        modest = MODEST_SIZE[self.sites.parameter]
        moves = 2 * modest
        for grid, index in zip(self.grids[::-1], self.sites.index[::-1], strict=True):
            branches, at_bus = grid.branches, (self.sites.parameter <= Parameter.ADMITTANCE) & (index >= 0)
            admittance = np.tile(1 / np.maximum(np.hypot(branches.r, branches.x), 0.01), 2)
            strength = sum_at(np.append(branches.fr, branches.to), admittance, len(grid.buses.id))
            moves[at_bus] = np.maximum(0.01 * strength[index[at_bus]], modest[at_bus])
        return moves

    def neighbours(self, site: int) -> Bools:
        """The sites like this one at the next buses, or on the branches that meet its own."""
        grid = int(np.argmax(self.sites.index[:, site] >= 0))
        branches, index, parameter = self.grids[grid].branches, self.sites.index[grid], self.sites.parameter
        ends = np.array([branches.fr, branches.to])
        if parameter[site] <= Parameter.ADMITTANCE:
            near = ends[:, (ends == index[site]).any(axis=0)]
        else:
            near = np.flatnonzero(np.isin(ends, ends[:, index[site]]).any(axis=0))
        return np.isin(index, near) & (parameter == parameter[site])

    @cached_property
    def intact(self) -> Problem:
        """The same with no outage."""
        return self if self.guard is None else replace(self, guard=None)


def shedding_levers(problem: Problem, scenario: Scenario) -> Levers:
    """One per load, which is shed at its power factor; none without a price."""
    count = 0 if problem.lost_load_price is None else len(scenario.load_p)
    p, q, bus = (
        scenario.load_p[:count],
        scenario.load_q[:count],
        problem.grids[scenario.grid].loads.bus[:count],
    )
    # A scenario with no weight would shed its load for nothing.
    most = np.maximum(p, 0) * (scenario.weight > 0 or scenario.outage is not None) * (not scenario.transfer)
    injection = np.full(count, Parameter.INJECTION)
    effects = Effects(np.arange(count), injection, bus, np.asarray(1 + 1j * q / np.where(p > 0, p, 1.0)))
    return Levers(np.zeros(count), most, np.full(count, AfterOutage.STAYS), injection, effects.where(p > 0))


def typical_moves(problem: Problem, scenario: Scenario, point: Point) -> Floats:
    """For each set point and lever in `Point.vector`, a modest move; 0 for what follows from the others."""
    grid, blocks = problem.grids[scenario.grid], point.blocks()
    units, moves = grid.generators, np.zeros(blocks["capacity"].stop)
    moves[blocks["p"]] = np.clip(scenario.p_max - scenario.p_min, 0, 1.0) * units.is_movable
    moves[blocks["q"]], moves[blocks["shed"]] = (
        0.3 * ~units.regulates,
        scenario.load_p[: len(point.shed)].clip(0, 0.3),
    )
    moves[blocks["vm"]][units.bus[units.regulates]] = 0.05
    moves[blocks["settings"]] = problem.typical_settings * (problem.sites.index[scenario.grid] >= 0)
    moves[blocks["capacity"]] = moves[blocks["settings"]] * (
        problem.sites.after_outage == AfterOutage.HOLDS_VOLTAGE
    )
    moves[blocks["controls"]] = 2 * MODEST_SIZE[grid.controls.levers.main]
    return moves


def stepped_grid(problem: Problem, scenario: Scenario, point: Point) -> Grid:
    """The scenario's grid with the controls on their anchors, less the fixtures that an outage takes."""
    grid = problem.grids[scenario.grid]
    if point.anchors.any():
        anchors = point.anchors * ~scenario.has_lost(grid.controls.id)
        grid = changed(grid, grid.controls.at_steps(anchors), compounds=True)
    return grid if scenario.outage is None else changed(grid, scenario.outage.effects)


def rated_grid(problem: Problem, scenario: Scenario, point: Point) -> Grid:
    """The scenario's grid with the point's upratings."""
    grid, wires = problem.grids[scenario.grid], np.flatnonzero(problem.sites.is_wire & (point.settings > 0))
    shares = point.settings[wires]
    return (
        changed(grid, problem.sites.levers(scenario.grid, wires, shares).effects.times(shares))
        if len(wires)
        else grid
    )


def operated_grid(problem: Problem, scenario: Scenario, point: Point) -> Grid:
    """The scenario's grid with every lever where the point has it."""
    grid, used = stepped_grid(problem, scenario, point), np.flatnonzero(point.settings)
    groups = []
    if len(used):
        groups.append(
            problem.sites.levers(scenario.grid, used, point.usage[used]).effects.times(point.settings[used])
        )
    if len(point.controls):
        groups.append(grid.controls.levers.effects.times(point.controls - point.anchors))
    if point.shed.any():
        groups.append(shedding_levers(problem, scenario).effects.times(point.shed))
    if not groups:
        return grid
    return changed(grid, Effects(*map(np.concatenate, zip(*groups, strict=True))))


def energy_prices(grid: Grid, dispatch: Dispatch) -> tuple[float, float]:
    """The units' mean marginal cost, weighted by their output, and the highest."""
    units = grid.generators
    output = np.clip((units.p + np.minimum(units.p_max, 100.0)) / 2, 1e-6, None)
    if dispatch is Dispatch.REDISPATCH or not grid.has_costs:
        marginal = units.up_price + units.down_price
    else:
        slopes = np.polynomial.polynomial.polyder(units.cost.T)
        kinks = grid.cost_kinks
        smooth = np.polynomial.polynomial.polyval(output, slopes, tensor=False)
        passed = kinks.slope * (output[kinks.generator] > kinks.p)
        marginal = sum_at(kinks.generator, passed, len(output)) + smooth.astype(float)
    price = float(np.average(np.abs(marginal), weights=output))
    return (price, float(np.abs(marginal).max())) if price > 0 else (1.0, 1.0)
