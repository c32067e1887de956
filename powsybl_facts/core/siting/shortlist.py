"""Guess what each further device would gain, to know which few are worth solving for."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from powsybl_facts.core.grid.elements import Bools, Floats, Ints
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.sites import Sites

# A site that the l1 optimum leaves empty is guessed at this share of the largest size of its kind.
_EMPTY_SITE_SHARE = 0.05
# How many times its guess a site may well gain, before and after a trial has corrected the guess.
_SURPRISE, _SURPRISE_IF_ESTIMATED, _SURPRISE_IF_TRIED = 2.0, 1.4, 1.1
# Of each kind, so many sites are estimated for their triangle, and as many for their value.
_ESTIMATED = 20


class Shortlist:
    """Takes a device's gain to be a triangle: its dual value less its price, falling to zero at its size.

    The size is the one in the l1 optimum, which also tells the best of many neighbours with like duals.
    Where trials are dear, the best triangles give way to estimates with curvature. True gains, as they
    become known, correct the guesses. A site stands for its device from that stage on.
    """

    def __init__(
        self, sites: Sites, unlimited_sizes: Floats, estimate: Callable[[Design, Ints], Floats] | None = None
    ) -> None:
        self._sites, self._estimate = sites, estimate
        self._price, self._site_cost = sites.onward(sites.price), sites.onward(sites.site_cost)
        self._last: tuple[Design, Floats] | None = None
        self.true_gains: dict[int, float] = {}
        largest = np.zeros(len(sites))
        for kind in sites.families:
            largest[kind] = unlimited_sizes[kind].max(initial=0.1)
        self._sizes = np.clip(unlimited_sizes + _EMPTY_SITE_SHARE * largest, sites.min_size, sites.max_size)
        self._correction, self._is_tried = np.ones(len(sites)), np.zeros(len(sites), bool)

    def _surplus(self, design: Design) -> Floats:
        return self._sites.onward(design.site_values) - self._price

    def _triangles(self, design: Design) -> Floats:
        return self._surplus(design) * self._sizes / 2

    def _promising(self, design: Design, triangles: Floats) -> Ints:
        sites, chosen = self._sites, []
        surplus, is_empty = self._surplus(design), sites.by_device(design.sizes) == 0
        for kind in sites.families:
            own = np.flatnonzero(kind & (surplus > 0) & is_empty & (sites.max_size > 0))
            for score in (triangles, surplus):
                chosen.append(own[np.argsort(-score[own], kind="stable")[:_ESTIMATED]])
        return np.unique(np.concatenate(chosen))

    def _gains(self, design: Design) -> Floats:
        if self._estimate is None or not design.is_feasible:
            return self._triangles(design)
        if self._last is None or self._last[0] is not design:
            triangles = self._triangles(design)
            gains = triangles / 20  # The others come last, in their order.
            if len(chosen := self._promising(design, triangles)):
                gains[chosen] = self._estimate(design, chosen)
            self._last = design, gains
        return self._last[1]

    def guesses(self, design: Design) -> Floats:
        """What adding each site to a feasible design may gain."""
        return self._gains(design) * self._correction - self._site_cost

    def best(self, design: Design, available: Bools, count: int) -> list[int]:
        """The available sites that promise most when added to the design."""
        sites, values = self._sites, self._sites.onward(design.site_values)
        scores = [self.guesses(design)]
        if not design.is_feasible:
            # The duals are then the penalty's. Add the best value for money, and the strongest.
            scores = [self._triangles(design), values / (self._price + 1e-9), values * sites.max_size]
        candidates = np.flatnonzero(available & (values > self._price))
        ranked = np.array(
            [candidates[np.argsort(-score[candidates], kind="stable")] for score in scores]
        ).T.ravel()
        # Of each device, the stage that comes first.
        return ranked[np.sort(np.unique(sites.device[ranked], return_index=True)[1])][:count].tolist()

    def contenders(self, design: Design, candidates: list[int], count: int) -> list[int]:
        """Those of the candidates that could be among the `count` best additions to a feasible design."""
        guesses, is_tried = self.guesses(design)[candidates], self._is_tried[candidates]
        known = np.sort(guesses if self._estimate else guesses[is_tried])[::-1]
        if len(known) < count or known[count - 1] <= 0:
            return candidates
        surprise = _SURPRISE_IF_ESTIMATED if self._estimate else _SURPRISE
        hopes = guesses * np.where(is_tried, _SURPRISE_IF_TRIED, surprise)
        return [site for site, hope in zip(candidates, hopes, strict=True) if hope >= known[count - 1]]

    def learn(self, design: Design, site: int, true_gain: float) -> None:
        """Record what adding a site to the design really gained."""
        self.true_gains[self._sites.device[site]], guess = true_gain, self._gains(design)[site]
        if design.is_feasible and guess > 0:
            self._correction[site] = np.clip((true_gain + self._site_cost[site]) / guess, 1e-3, 20.0)
            self._is_tried[site] = True
