"""Where and when devices may be built, and at what price."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from powsybl_facts.core.grid.arrays import Bools, Complexes, Floats, Ints, Names
from powsybl_facts.core.grid.levers import NEGLIGIBLE_SIZE, Effects, Levers, Parameter

# One figure for each row of `Sites.is_paid_from`, or one for all.
Budget = Floats | float


@dataclass(frozen=True)
class Sites:
    """Where devices may be built: levers whose range has a price. Sizes are in units of the setting.

    With stages, a device has a site for each, which only that stage's grids have. Its size is all that stands
    by then, so it may not fall from one to the next. Its prices are those of buying in that stage less those
    of buying in the next, so that what is kept to the end costs their sum. A scenario thus sees one lever for
    each device, and only sizing knows of stages.

    Attributes:
        kind: The type of device, which only the adapters read, and `label` tells sites apart.
        index: The bus or branch in each grid, shape (grids, sites); -1 where that grid lacks it.
        parameter, factor: What one unit of setting changes there, and by how much.
        is_two_sided: The setting runs from -size to +size; otherwise from 0.
        section: The setting is a whole multiple of this; 0 if it can be anything.
        unit: Mvar, ohm or degrees per unit of size.
        price: Money per unit of size. It and `site_cost` are present values over the device's life cycle.
        life_cycle: Those over what is paid at the start, which alone counts in a budget.
        step: Catalogue step; 0 if any size can be bought.
        given: The size that is built there whatever it saves, outside any cap; 0 at a candidate.
        device, year: The sites of one device share a number, and each has the year that its stage starts in.
        is_paid_from: Shape (budgets, sites): the budgets that pay for what is added at the site.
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
    life_cycle: Floats
    min_size: Floats
    max_size: Floats
    step: Floats
    given: Floats
    device: Ints
    year: Ints
    is_paid_from: Bools

    def __len__(self) -> int:
        return len(self.location)

    def investment(self, sizes: Floats) -> float:
        """The price of one size per site."""
        return float(self.price @ sizes + self.site_cost[sizes > 0].sum())

    @cached_property
    def outlay(self) -> Floats:
        """What a unit of size takes of a budget."""
        return self.price / self.life_cycle

    def spent(self, sizes: Floats) -> float:
        """What one size per site takes of the budget for all stages."""
        return float(self.spending(sizes)[0])

    def spending(self, sizes: Floats) -> Floats:
        """What it takes of each budget."""
        return self.outlays @ sizes + self.site_outlays @ (sizes > 0)

    @cached_property
    def outlays(self) -> Floats:
        """By budget and site, what a unit of size takes. What stood before is a credit."""
        return self._charged * self.outlay

    @cached_property
    def site_outlays(self) -> Floats:
        """Likewise, what having any device there takes."""
        return self._charged * (self.site_cost / self.life_cycle)

    @cached_property
    def _charged(self) -> Floats:
        charged = self.is_paid_from.astype(float)
        for earlier, later in self.links:
            charged[:, earlier] -= self.is_paid_from[:, later]
        return charged

    @cached_property
    def links(self) -> list[tuple[Ints, Ints]]:
        """In the order of time, sites and those of the same devices in the next stage. Empty with one."""
        order = np.lexsort((self.year, self.device))
        is_same = np.diff(self.device[order]) == 0
        earlier, later = order[:-1][is_same], order[1:][is_same]
        return [
            (earlier[own], later[own]) for own in np.unique(self.year[later])[:, None] == self.year[later]
        ]

    def links_among(self, chosen: Ints) -> Ints:
        """All links between these sites, as two rows of places in `chosen`."""
        place = np.full(len(self), -1)
        place[chosen] = np.arange(len(chosen))
        pairs = place[np.hstack([np.zeros((2, 0), int), *map(np.array, self.links)])]
        return pairs[:, (pairs >= 0).all(axis=0)]

    @cached_property
    def is_last(self) -> Bools:
        """The site of each device's last stage."""
        return self.onward(np.ones(len(self))) == 1

    @cached_property
    def is_divisible(self) -> Bools:
        """Where any size can be bought, and at a price in proportion."""
        return (self.site_cost == 0) & (self.min_size == 0)

    @cached_property
    def grid_years(self) -> Ints:
        """By grid, the last year in which anything that stands there can have been built."""
        return (self.year * (self.index >= 0)).max(axis=1, initial=1)

    def _carried(self, values: Any, how: np.ufunc, is_backwards: bool = False) -> Any:
        values = values.copy()
        for source, target in [link[::-1] for link in self.links[::-1]] if is_backwards else self.links:
            values[..., target] = how(values[..., target], values[..., source])
        return values

    def added(self, sizes: Floats) -> Floats:
        """What each site has more than its device's site of the stage before."""
        added = sizes.copy()
        for earlier, later in self.links:
            added[later] -= sizes[earlier]
        return added

    def standing(self, added: Floats) -> Floats:
        """The inverse of `added`."""
        return self._carried(added, np.add)

    def kept(self, sizes: Any) -> Any:
        """The least that is at least this, and never falls."""
        return self._carried(sizes, np.maximum)

    def onward(self, values: Floats) -> Floats:
        """The sum over each site and its device's later ones: the price or worth of adding a unit there."""
        return self._carried(values, np.add, is_backwards=True)

    def by_device(self, values: Any, how: np.ufunc = np.maximum) -> Any:
        """At each site, the largest value of its device's sites, or with `np.add` their sum."""
        values = self._carried(values, how)
        for earlier, later in self.links[::-1]:
            values[..., earlier] = values[..., later]
        return values

    def purchases(self, sizes: Floats) -> list[int]:
        """The sites at which a device is built or enlarged."""
        added = self.added(sizes)
        return np.flatnonzero(added > 1e-9 * sizes).tolist()

    def without(self, sizes: Floats, site: int) -> Floats:
        """The sizes if nothing is added at this site, and as much as before at the others."""
        return self.standing(self.added(sizes) * (np.arange(len(self)) != site))

    def without_dust(self, sizes: Floats) -> Floats:
        """The sizes without the purchases that are only rounding."""
        added = self.added(self.kept(sizes))
        return self.standing(np.where(added >= NEGLIGIBLE_SIZE[self.parameter], added, 0.0))

    def levers(self, grid: int, chosen: Ints, sizes: Floats) -> Levers:
        """Some of the sites in one grid, with devices of these sizes."""
        index, parameter = self.index[grid, chosen], self.parameter[chosen]
        effects = Effects(np.arange(len(chosen)), parameter, index, self.factor[chosen]).where(index >= 0)
        return Levers(
            -sizes * self.is_two_sided[chosen], sizes, self.after_outage[chosen], parameter, effects
        )

    @cached_property
    def is_wire(self) -> Bools:
        """The upratings. They count in a budget but not in a cap, and no outage loses one alone."""
        return self.parameter == Parameter.RATING

    @cached_property
    def families(self) -> list[Bools]:
        """The sites in groups whose sizes compare, as they change the same parameter."""
        return [self.parameter == parameter for parameter in np.unique(self.parameter)]
