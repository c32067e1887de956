"""Guess what each further device would gain, to know which few are worth solving for."""

from __future__ import annotations

from functools import partial

import numpy as np

from powsybl_facts.core.grid import Bools, Floats, Ints
from powsybl_facts.core.planning.control import Control
from powsybl_facts.core.planning.design import Design
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.scenario import Scenario
from powsybl_facts.core.sqp.operation import Operation
from powsybl_facts.core.sqp.sensitivity import site_curvatures

# Sites whose curvature is computed in one round, the most promising first.
_PROBES = 160


def _curvatures(problem: Problem, sizes: Floats, job: tuple[Scenario, Operation, Ints]) -> Floats:
    return site_curvatures(problem, job[0], job[1], sizes, job[2])


class Shortlist:
    """Models a device's gain as a parabola: its slope is the site's dual value less its price.

    Curvatures come from the sensitivities, and are corrected by the true gains as those become known.
    """

    def __init__(self, problem: Problem, unlimited: Design) -> None:
        self._problem = problem
        self._curvature = np.full(len(problem.sites), np.nan)
        self._correction = np.ones(len(problem.sites))
        self._hint = unlimited.sizes

    def _gains(self, design: Design, curvature: Floats) -> Floats:
        sites = self._problem.sites
        slope = design.site_values - sites.price
        size = np.clip(slope / np.maximum(curvature, 1e-9), sites.min_size, sites.max_size)
        return slope * size - curvature * size**2 / 2

    def best(self, design: Design, available: Bools, count: int, control: Control) -> list[int]:
        """The available sites that promise most when added to the design."""
        sites = self._problem.sites
        available = available & (design.site_values > sites.price)
        if available.sum() <= count:
            return np.flatnonzero(available).tolist()
        if not design.is_feasible:
            return self._best_cures(design, available, count)
        self._probe(design, available, control)
        known = available & ~np.isnan(self._curvature)
        gains = self._gains(design, np.nan_to_num(self._curvature)) * self._correction - sites.site_cost
        return _top(np.where(known, gains, -np.inf), count)

    def learn(self, design: Design, site: int, true_gain: float) -> None:
        """Record what adding a site to the design really gained."""
        if design.is_feasible and not np.isnan(self._curvature[site]):
            guess = self._gains(design, np.nan_to_num(self._curvature))[site]
            gross = true_gain + self._problem.sites.site_cost[site]
            self._correction[site] = np.clip(gross / guess, 1e-3, 10.0) if guess > 0 else 1.0

    def _best_cures(self, design: Design, available: Bools, count: int) -> list[int]:
        """With a violation the duals are the penalty's. Mix the strongest, the cheapest and the l1 plan's."""
        sites, values = self._problem.sites, design.site_values
        scores = values * self._hint, values / (sites.price + 1e-9), values * sites.max_size
        rankings = [_top(np.where(available & (score > 0), score, -np.inf), count) for score in scores]
        mixed = [ranking[place] for place in range(count) for ranking in rankings if place < len(ranking)]
        return list(dict.fromkeys(mixed))[:count]

    def _probe(self, design: Design, available: Bools, control: Control) -> None:
        sites = self._problem.sites
        is_known = ~np.isnan(self._curvature)
        # Until its curvature is known, a site is taken to be as stiff as the softer ones of its kind.
        assumed = np.zeros(len(sites))
        for kind in (sites.is_series, ~sites.is_series):
            typical = self._curvature[kind & is_known & ~sites.is_series]
            assumed[kind] = np.quantile(typical, 0.1) if len(typical) else 0.0
        promise = np.where(available & ~is_known, self._gains(design, assumed), -np.inf)
        known_gains = (self._gains(design, np.nan_to_num(self._curvature)) * self._correction)[
            available & is_known
        ]
        bar = np.sort(known_gains)[-3] if len(known_gains) >= 3 else 0.0
        promise[promise < bar] = -np.inf
        chosen = np.array(
            sorted(
                s
                for kind in (sites.is_series, ~sites.is_series)
                for s in _top(np.where(kind, promise, -np.inf), _PROBES)
            )
        )
        if not len(chosen):
            return
        halves = np.array_split(chosen, 2 if len(design.scenarios) == 1 and len(chosen) > _PROBES else 1)
        jobs = [
            (s, o, half) for s, o in zip(design.scenarios, design.operations, strict=True) for half in halves
        ]
        results = control.run("Ranking sites", partial(_curvatures, self._problem, design.sizes), jobs)
        self._curvature[chosen] = np.concatenate(results).reshape(-1, len(chosen)).sum(axis=0)


def _top(scores: Floats, count: int) -> list[int]:
    order = np.argsort(-scores, kind="stable")[:count]
    return order[np.isfinite(scores[order])].tolist()
