"""The least that must be built to meet the limits, whatever operation then costs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from powsybl_facts.core.operation.design import Design, Terms
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.sizing.joint import size_securely
from powsybl_facts.core.sizing.method import resize
from powsybl_facts.core.sqp.solver import FULL_PENALTY, Effort

_EFFORT = Effort(tolerance=1e-4, max_iterations=40, stall=1e-3, rounds=20, screens_all=False)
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
    priced, terms = _investment_only(problem), Terms.anywhere(problem.sites)
    operations = [replace(o, site_values=o.site_values * (not o.is_feasible)) for o in start.operations]
    negligible = _NEGLIGIBLE_SHARE * priced.device_price * (problem.is_large or bool(problem.guard))
    effort = replace(_EFFORT, negligible=negligible, ends_when_feasible=is_any_enough)
    start = replace(start, operations=tuple(operations))
    return size_securely(priced, start, terms, effort, runner, "Finding a cure")


def sparsest_cure(problem: Problem, start: Design, runner: Runner) -> Design:
    """The cheapest cure drawn together into few devices, by making its small ones dearer (reweighted l1)."""
    cure, priced = cheapest_cure(problem, start, runner), _investment_only(problem)
    sites, effort = priced.sites, replace(_EFFORT, penalties=(FULL_PENALTY,))
    if problem.is_large:
        effort = replace(effort, max_iterations=_STEPS_PER_REWEIGHTING, penalties=_EFFORT.penalties)
    for _ in range(_REWEIGHTINGS):
        if np.count_nonzero(cure.sizes[sites.is_last]) <= 1 or not cure.is_feasible or runner.must_stop:
            break
        spent = sites.by_device(sites.price * cure.sizes, np.add)
        reweighted = replace(sites, price=sites.price * spent.max() / (spent + 0.02 * spent.max()))
        terms = Terms(sites.given, sites.max_size * (spent > 0))
        fewer = resize(replace(priced, sites=reweighted), effort, (cure, terms), runner)
        if not fewer.is_feasible:
            break
        cure = fewer
    return cure
