"""What every stage of planning shares: the grids, the candidate sites and the prices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from powsybl_facts.core.grid.arrays import sum_at
from powsybl_facts.core.grid.elements import Bools, Floats, Grid, Ints, Names
from powsybl_facts.core.scenarios.scenario import Dispatch, Point


@dataclass(frozen=True)
class Sites:
    """Where devices may be built.

    Sizes and settings are per-unit reactive power for an SVC, and a share of the line's reactance for a
    series compensator.

    Attributes:
        index: The bus or branch in each grid, shape (grids, sites); -1 where that grid lacks it.
        unit: Mvar or ohm per unit of size.
        price: Money per unit of size.
        step: Catalogue step; 0 if any size can be bought.
    """

    location: Names
    is_series: Bools
    index: Ints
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


@dataclass(frozen=True)
class Problem:
    """The part of a planning problem that does not depend on the scenario.

    Attributes:
        hours: Present value of one unit of cost per hour: 8760 h times the discounted horizon.
        energy_price: A typical hourly cost of one per unit of power. It only scales the objective.
        solver: The QP back end.
    """

    grids: tuple[Grid, ...]
    sites: Sites
    hours: float
    energy_price: float
    solver: str = "piqp"

    @property
    def device_price(self) -> float:
        """A typical price of one unit of size. It only scales the objective."""
        prices, is_series = self.sites.price, self.sites.is_series
        return max(
            (float(np.median(kind)) for kind in (prices[is_series], prices[~is_series]) if len(kind)),
            default=0.0,
        )

    def compensation(self, grid_index: int, point: Point) -> Floats:
        """Each branch's change of reactance at a point, as a share of it."""
        grid, index = self.grids[grid_index], self.sites.index[grid_index]
        compensation = np.zeros(len(grid.branches.id))
        series = self.sites.is_series & (index >= 0)
        compensation[index[series]] = point.settings[series]
        compensation[grid.installed.index[grid.installed.is_series]] = point.installed[
            grid.installed.is_series
        ]
        return compensation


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
