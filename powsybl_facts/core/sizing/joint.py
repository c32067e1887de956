"""Size devices with all scenarios in one QP, as the paper does, over the sites that their duals price in."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from powsybl_facts.core.grid.arrays import sum_at
from powsybl_facts.core.grid.elements import Bools, Floats
from powsybl_facts.core.operation.design import Design, Terms
from powsybl_facts.core.operation.operating import suits_interior
from powsybl_facts.core.operation.securing import secure_within
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.sqp.offer import Offer
from powsybl_facts.core.sqp.solver import Effort, Sqp

# Sites that one round of pricing may add with one state. With more, each site couples them all in the
# factorisation, so far fewer are let in.
_SITES_PER_ROUND = 1500
_FEWEST_PER_ROUND = 12
_ITERATIONS_PER_ROUND = 3
_ROUGH_ROUNDS, _MAX_ROUNDS = 10, 40
# A site is priced in when it is worth this much more than it costs.
_MARGIN = 1.001
# A barrier leaves a little at every site. Those with less than this share of the investment start empty.
_DUST_SHARE = 2e-5
# On a large grid the last rounds, for less than this share of the saving, would take a third of the time.
_NEGLIGIBLE_SHARE = 1e-4
# The factor on what the sites left out are estimated to gain.
_CAUTION = 4


def priced_in(problem: Problem, values: Floats, available: Bools, count: int, factor: Floats) -> Bools:
    """The available sites of up to `count` devices worth `factor` times their price in some stage."""
    sites = problem.sites
    price, values = (
        np.maximum(sites.onward(sites.price), 1e-9 * problem.device_price + 1e-9),
        sites.onward(values),
    )
    # A coupler's compensation is nearly free and does nearly nothing, so neither the ratio nor the
    # difference alone ranks it fairly against an SVC.
    surplus = np.where(available & (values > _MARGIN * factor * price), values - factor * price, 0.0)
    score = surplus * np.sqrt(surplus / (price + 0.1 * problem.device_price + 1e-9))
    score, chosen = sites.by_device(score) * sites.is_last, np.zeros(len(price), bool)
    chosen[np.argsort(-score, kind="stable")[:count]] = True
    return sites.by_device(chosen & (score > 0)) & available


def solve_jointly(
    problem: Problem,
    start: Design,
    terms: Terms,
    effort: Effort,
    goes_on: Callable[[Sqp], bool] = lambda _: True,
) -> Design:
    """One SQP over every site of the terms, with the outages as the start's points have them."""
    offer = Offer.at_list_price(problem.sites, terms.low, terms.high, terms.budget)
    offer = replace(offer, held=start.sizes) if problem.sites.links else offer
    hours, hard_hours = zip(*map(problem.hours_of, start.scenarios), strict=True)
    sqp = Sqp(problem, start.scenarios, hours, start.points, offer, hard_hours)
    sqp.run(effort, goes_on)
    operations = sqp.operations()
    used = np.max([operation.usage for operation in operations], axis=0)
    bought = sum_at(offer.sites, offer.free + sqp.values.x[sqp.statement.extra], len(used))
    sizes = terms.least(problem.sites, used, bought)
    return Design(start.scenarios, sizes, tuple(operations), operations[0].converged)


def _approached(problem: Problem, start: Design, terms: Terms) -> tuple[Design, Floats | None]:
    """For one scenario with more sites than a round takes: a start near the optimum, where one is found.

    Also its sizes with the dust. The barrier makes those larger than they would be in the optimum.
    """
    scenario, sites = start.scenarios[0], problem.sites
    is_plain = len(start.scenarios) == 1 and suits_interior(problem, scenario)
    is_far = not start.built and np.count_nonzero(terms.high) > _SITES_PER_ROUND
    if not (is_plain and is_far and start.is_feasible and scenario.weight * problem.hours > 0):
        return start, None
    offer = Offer.at_list_price(sites, terms.low, terms.high, terms.budget)
    sqp = Sqp(problem, [scenario], [scenario.weight * problem.hours], start.points, offer)
    if not sqp.approach():
        return start, None
    (operation,) = sqp.operations()
    spent = operation.usage * sites.price
    is_used = (spent > _DUST_SHARE * spent.sum()) & (operation.site_values > 0.9 * sites.price)
    sizes = np.maximum(operation.usage * is_used, terms.low)
    return Design(start.scenarios, sizes, (operation,), False), operation.usage


def size_jointly(
    problem: Problem, start: Design, terms: Terms, effort: Effort, runner: Runner, stage: str = "Sizing"
) -> Design:
    """The local optimum over all sites of the terms.

    It ends when no site left out is worth its price, or on a large grid when a round gains next to nothing.
    """
    design, reach = (start, None) if runner.must_stop else _approached(problem, start, terms)
    sites, available = problem.sites, terms.high > 0
    active = available & sites.by_device((design.sizes > 0) | (terms.low > 0))
    per_round = max(_FEWEST_PER_ROUND, _SITES_PER_ROUND // len(start.points) ** 2)
    rough = replace(effort, max_iterations=_ITERATIONS_PER_ROUND)
    is_exact = is_spent = False

    def goes_on(sqp: Sqp) -> bool:
        runner.progress(stage, len(runner.log), 0)
        return not runner.must_stop

    for round_number in range(_MAX_ROUNDS):
        factor = budget_factor(problem, design, terms)
        new = priced_in(
            problem, design.site_values, available & ~active, per_round + len(design.built) // 2, factor
        )
        is_done = (
            is_spent or (is_exact and not new.any()) or (effort.ends_when_feasible and design.is_feasible)
        )
        if runner.must_stop or is_done:
            design = design if round_number else start  # An approach is no solution yet.
            return replace(design, converged=design.converged and not runner.must_stop)
        # Sites that stayed empty make room for the new ones, but only at first, so that this ends.
        if round_number < _ROUGH_ROUNDS and new.any():
            pays = sites.onward(design.site_values - sites.price) > 0
            active &= sites.by_device((design.sizes > 0) | (terms.low > 0) | pays)
        active |= new
        is_exact = round_number >= _ROUGH_ROUNDS or not new.any() or not (available & ~active).any()
        narrowed = replace(terms, high=terms.high * active)
        negligible = _negligible(problem, start, design)
        negligible = max(effort.negligible, negligible)
        level = replace(effort if is_exact else rough, negligible=negligible)
        last, design = design, solve_jointly(problem, design, narrowed, level, goes_on)
        is_exact |= design.converged
        left = abs(last.merit(problem) - design.merit(problem))
        if reach is not None:
            surplus = np.maximum(design.site_values - problem.sites.price, 0) * ~active
            left = min(left, _CAUTION * surplus @ reach)
        is_spent = design.converged and left < negligible
        runner.note(stage, design.total_cost(problem), design.excess)
    return replace(design, converged=False)


def size_securely(
    problem: Problem, start: Design, terms: Terms, effort: Effort, runner: Runner, stage: str = "Sizing"
) -> Design:
    """`size_jointly`, with the outages screened between its solves."""

    def solve(design: Design, own: Effort) -> Design:
        return size_jointly(problem, design, terms, own, runner, stage)

    return secure_within(problem, start, terms, solve, effort, runner)


def _negligible(problem: Problem, start: Design, design: Design) -> float:
    if not (problem.is_large and start.is_feasible and design.is_feasible):
        return 0.0
    return _NEGLIGIBLE_SHARE * (start.total_cost(problem) - design.total_cost(problem))


def budget_factor(problem: Problem, design: Design, terms: Terms) -> Floats:
    """By site, how far a budget that is spent raises the bar: the worst value for money that it bought."""
    sites, factor = problem.sites, np.ones(len(problem.sites))
    price, values = sites.onward(sites.price), sites.onward(design.site_values)
    is_bought = (sites.added(design.sizes - terms.low) > 0) & (price > 0)
    for is_paid in sites.is_paid_from[sites.outlays @ design.sizes >= 0.999 * terms.budget]:
        if (own := is_bought & is_paid).any():
            factor[is_paid] = np.maximum(factor[is_paid], (values[own] / price[own]).min())
    return factor
