"""The least that must be built to meet the limits, whatever operation then costs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from powsybl_facts.core.operation.design import Design, Terms
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.sizing.joint import size_jointly, solve_jointly
from powsybl_facts.core.sqp.solver import Effort

# A cure is absurd if each MVA of overload removed takes the price of more than this many Mvar of SVC.
CURE_PRICE_LIMIT = 300.0
_EFFORT = Effort(tolerance=1e-4, max_iterations=40, penalties=(CURE_PRICE_LIMIT,), stall=1e-3)
_REWEIGHTINGS = 4
# With no cost of operation, a large grid's QPs take a second each, and fail at a high penalty. So there a
# cure is not polished for less than this share of a device's price, and a reweighting has few steps.
_NEGLIGIBLE_SHARE, _STEPS_PER_REWEIGHTING = 2e-3, 3


def _investment_only(problem: Problem) -> Problem:
    # A price of zero says nothing of what can be cured.
    price = np.where(problem.sites.price > 0, problem.sites.price, max(problem.device_price, 1.0))
    return replace(problem, hours=0.0, sites=replace(problem.sites, price=price))


def cheapest_cure(problem: Problem, start: Design, runner: Runner, is_any_enough: bool = False) -> Design:
    """The least investment; with `is_any_enough`, the first that meets the limits."""
    priced = _investment_only(problem)
    scale = max(priced.device_price / problem.energy_price, 1.0)
    operations = [
        replace(o, site_values=o.site_values * (not o.is_feasible) * scale) for o in start.operations
    ]
    negligible = _NEGLIGIBLE_SHARE * priced.device_price * (problem.is_large and not is_any_enough)
    effort = replace(_EFFORT, negligible=negligible, ends_when_feasible=is_any_enough)
    start = replace(start, operations=tuple(operations))
    return size_jointly(priced, start, Terms.anywhere(problem.sites), effort, runner, "Finding a cure")


def sparsest_cure(problem: Problem, start: Design, runner: Runner) -> Design:
    """The cheapest cure drawn together into few devices, by making its small ones dearer (reweighted l1)."""
    cure, priced = cheapest_cure(problem, start, runner), _investment_only(problem)
    sites, effort = priced.sites, replace(_EFFORT, penalties=(3e3, 1e5))
    if problem.is_large:
        effort = replace(effort, max_iterations=_STEPS_PER_REWEIGHTING, penalties=(CURE_PRICE_LIMIT, 3e3))
    for _ in range(_REWEIGHTINGS):
        if len(cure.built) <= 1 or not cure.is_feasible or runner.must_stop:
            break
        spent = sites.price * cure.sizes
        reweighted = replace(sites, price=sites.price * spent.max() / (spent + 0.02 * spent.max()))
        fewer = solve_jointly(
            replace(priced, sites=reweighted), cure, Terms(0 * spent, sites.max_size * (spent > 0)), effort
        )
        if not fewer.is_feasible:
            break
        cure = fewer
    return cure
