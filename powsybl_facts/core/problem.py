"""What every stage of planning shares: the grids, the candidate sites and the prices."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from powsybl_facts.core.grid.arrays import Bools, Complexes, Floats, Ints, Names, sum_at
from powsybl_facts.core.grid.changes import changed
from powsybl_facts.core.grid.elements import Grid
from powsybl_facts.core.grid.levers import MODEST_SIZE, AfterOutage, Effects, Levers, Parameter
from powsybl_facts.core.scenarios.scenario import Dispatch, Point, Scenario

# The first penalty on an overload is 100 times `Problem.limit_price`, so some three times the lost load's.
_LOST_LOAD_SHARE = 0.03
_LARGE_GRID = 1_000  # buses


@dataclass(frozen=True)
class Sites:
    """Where devices may be built: levers whose range has a price. Sizes are in units of the setting.

    Attributes:
        kind: The type of device, which only the adapters read, and `label` tells sites apart.
        index: The bus or branch in each grid, shape (grids, sites); -1 where that grid lacks it.
        parameter, factor: What one unit of setting changes there, and by how much.
        is_two_sided: The setting runs from -size to +size; otherwise from 0.
        section: The setting is a whole multiple of this; 0 if it can be anything.
        unit: Mvar, ohm or degrees per unit of size.
        price: Money per unit of size.
        step: Catalogue step; 0 if any size can be bought.
    """

    kind: Names
    location: Names
    label: Names
    index: Ints
    parameter: Ints
    factor: Complexes
    is_two_sided: Bools
    after_outage: Ints
    section: Floats
    unit: Floats
    price: Floats
    site_cost: Floats
    min_size: Floats
    max_size: Floats
    step: Floats

    def __len__(self) -> int:
        return len(self.location)

    def investment(self, sizes: Floats) -> float:
        """The price of one size per site."""
        return float(self.price @ sizes + self.site_cost[sizes > 0].sum())

    def levers(self, grid: int, chosen: Ints, sizes: Floats) -> Levers:
        """Some of the sites in one grid, with devices of these sizes."""
        index, parameter = self.index[grid, chosen], self.parameter[chosen]
        effects = Effects(np.arange(len(chosen)), parameter, index, self.factor[chosen]).where(index >= 0)
        return Levers(
            -sizes * self.is_two_sided[chosen], sizes, self.after_outage[chosen], parameter, effects
        )

    @cached_property
    def families(self) -> list[Bools]:
        """The sites in groups whose sizes compare, as they change the same parameter."""
        return [self.parameter == parameter for parameter in np.unique(self.parameter)]


@dataclass(frozen=True)
class Problem:
    """The part of a planning problem that does not depend on the scenario.

    Attributes:
        hours: Present value of one unit of cost per hour: 8760 h times the discounted horizon.
        energy_price: A typical hourly cost of one per unit of power. It only scales the objective.
        solver: The QP back end.
        lost_load_price: The hourly cost of one per unit of load that is shed; None if none may be.
    """

    grids: tuple[Grid, ...]
    sites: Sites
    hours: float
    energy_price: float
    solver: str = "piqp"
    lost_load_price: float | None = None

    @cached_property
    def device_price(self) -> float:
        """A typical price of one unit of size. It only scales the objective."""
        return max(
            (float(np.median(self.sites.price[family])) for family in self.sites.families), default=0.0
        )

    @property
    def is_large(self) -> bool:
        """Whether the grid is one on which each QP is worth saving."""
        return len(self.grids[0].buses.id) >= _LARGE_GRID

    @property
    def limit_price(self) -> float:
        """The hourly price that penalties are multiples of. They must outbid shedding load."""
        return max(self.energy_price, _LOST_LOAD_SHARE * (self.lost_load_price or 0.0))


def shedding_levers(problem: Problem, scenario: Scenario) -> Levers:
    """One per load, which is shed at its power factor; none without a price."""
    count = 0 if problem.lost_load_price is None else len(scenario.load_p)
    p, q, bus = (
        scenario.load_p[:count],
        scenario.load_q[:count],
        problem.grids[scenario.grid].loads.bus[:count],
    )
    # A scenario with no weight would shed its load for nothing.
    most = np.maximum(p, 0) * (scenario.weight > 0 or scenario.outage is not None)
    injection = np.full(count, Parameter.INJECTION)
    effects = Effects(np.arange(count), injection, bus, np.asarray(1 + 1j * q / np.where(p > 0, p, 1.0)))
    return Levers(np.zeros(count), most, np.full(count, AfterOutage.STAYS), injection, effects.where(p > 0))


def typical_moves(problem: Problem, scenario: Scenario, point: Point) -> Floats:
    """For each set point and lever in `Point.vector`, a modest move; 0 for what follows from the others."""
    grid, blocks = problem.grids[scenario.grid], point.blocks()
    units, moves = grid.generators, np.zeros(blocks["reserve"].stop)
    moves[blocks["p"]] = np.clip(scenario.p_max - scenario.p_min, 0, 1.0) * units.is_movable
    moves[blocks["q"]], moves[blocks["shed"]] = (
        0.3 * ~units.regulates,
        scenario.load_p[: len(point.shed)].clip(0, 0.3),
    )
    moves[blocks["vm"]][units.bus[units.regulates]] = 0.05
    moves[blocks["settings"]] = 2 * MODEST_SIZE[problem.sites.parameter]
    moves[blocks["controls"]] = 2 * MODEST_SIZE[grid.controls.levers.main]
    return moves


def stepped_grid(problem: Problem, scenario: Scenario, point: Point) -> Grid:
    """The scenario's grid with the controls on their anchors, less the fixtures that an outage takes."""
    grid = problem.grids[scenario.grid]
    if point.anchors.any():
        anchors = point.anchors * ~scenario.has_lost(grid.controls.id)
        grid = changed(grid, grid.controls.at_steps(anchors), compounds=True)
    return grid if scenario.outage is None else changed(grid, scenario.outage.effects)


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


def typical_energy_price(grid: Grid, dispatch: Dispatch) -> float:
    """The units' mean marginal cost, weighted by their output."""
    units = grid.generators
    output = np.clip((units.p + np.minimum(units.p_max, 100.0)) / 2, 1e-6, None)
    if dispatch is Dispatch.REDISPATCH:
        marginal = units.up_price + units.down_price
    else:
        slopes = np.polynomial.polynomial.polyder(units.cost.T)
        kinks = grid.cost_kinks
        smooth = np.polynomial.polynomial.polyval(output, slopes, tensor=False)
        passed = kinks.slope * (output[kinks.generator] > kinks.p)
        marginal = sum_at(kinks.generator, passed, len(output)) + smooth.astype(float)
    price = float(np.average(np.abs(marginal), weights=output))
    return price if price > 0 else 1.0
