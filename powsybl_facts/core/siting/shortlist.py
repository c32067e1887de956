"""Guess what each further device would gain, to know which few are worth solving for."""

from __future__ import annotations

import numpy as np

from powsybl_facts.core.grid.elements import Bools, Floats
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.problem import Sites

# A site that the l1 optimum leaves empty is guessed at this share of the largest size of its kind.
_EMPTY_SITE_SHARE = 0.05


class Shortlist:
    """Takes a device's gain to be a triangle: its dual value less its price, falling to zero at its size.

    The size is the one in the l1 optimum, which also tells the best of many neighbours with like duals.
    True gains, as they become known, correct the guesses.
    """

    def __init__(self, sites: Sites, unlimited_sizes: Floats) -> None:
        self._sites = sites
        largest = np.zeros(len(sites))
        for kind in sites.families:
            largest[kind] = unlimited_sizes[kind].max(initial=0.1)
        self._sizes = np.clip(unlimited_sizes + _EMPTY_SITE_SHARE * largest, sites.min_size, sites.max_size)
        self._correction = np.ones(len(sites))

    def _triangles(self, design: Design) -> Floats:
        return (design.site_values - self._sites.price) * self._sizes / 2

    def guesses(self, design: Design) -> Floats:
        """What adding each site to a feasible design may gain."""
        return self._triangles(design) * self._correction - self._sites.site_cost

    def best(self, design: Design, available: Bools, count: int) -> list[int]:
        """The available sites that promise most when added to the design."""
        sites, values = self._sites, design.site_values
        scores = [self.guesses(design)]
        if not design.is_feasible:
            # The duals are then the penalty's. Add the best value for money, and the strongest.
            scores = [self._triangles(design), values / (sites.price + 1e-9), values * sites.max_size]
        candidates = np.flatnonzero(available & (values > sites.price))
        rankings = np.array(
            [candidates[np.argsort(-score[candidates], kind="stable")[:count]] for score in scores]
        )
        return list(dict.fromkeys(rankings.T.ravel().tolist()))[:count]

    def learn(self, design: Design, site: int, true_gain: float) -> None:
        """Record what adding a site to the design really gained."""
        guess = self._triangles(design)[site]
        if design.is_feasible and guess > 0:
            self._correction[site] = np.clip((true_gain + self._sites.site_cost[site]) / guess, 1e-3, 20.0)
