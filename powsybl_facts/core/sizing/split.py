"""Size devices scenario by scenario, in time and memory linear in their number.

The constraints (10) and (11), |setting| <= capacity, are all that couples the scenarios, so they go into an
augmented Lagrangian. Each scenario holds a share of each site's price. In a sweep it takes one SQP step,
paying for capacity at its share plus a penalty on what it takes beyond the common size. The common size is
then set so that the shares add up to the price again, which is a sort and a clip.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from powsybl_facts.core.grid.arrays import sum_at
from powsybl_facts.core.grid.elements import Bools, Floats, Ints
from powsybl_facts.core.grid.levers import MODEST_SIZE
from powsybl_facts.core.operation.design import Design, Terms, bus_total
from powsybl_facts.core.operation.operating import after_small_change, operate_all, reoperate
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.sizing.at_once import at_once, in_stages
from powsybl_facts.core.sizing.common import common_sizes, staged_sizes
from powsybl_facts.core.sizing.joint import budget_factor, size_jointly, size_securely
from powsybl_facts.core.sizing.representatives import represent, worst_violated
from powsybl_facts.core.sqp.offer import Offer
from powsybl_facts.core.sqp.operation import Operation
from powsybl_facts.core.sqp.solver import Effort, Sqp
from powsybl_facts.core.tolerances import LIMIT_TOLERANCE

# The sweeps end when they promise less than this share of the saving (or of the investment).
SWEEP_TOLERANCE = 5e-4
# The cost can stall for a sweep by chance. What the scenarios borrow does not, and about this share of it is
# still missing from the saving once they are operated.
_LEFT_OF_BORROWED = 1 / 3
# This share of the total cost is within the accuracy of a scenario's step.
_NOISE = 3e-8
# Buses of the joint problem that gives the first sizes.
_SEED_BUSES = 3000
_SEEDING = Effort(tolerance=1e-5)
_MAX_SWEEPS = 40
# The first sweeps are on one scenario in so many, if that leaves enough of them.
_COARSENING, _FEWEST_COARSE, _COARSE_SWEEPS = 4, 3, 5
# Sizes creep along flat valleys, so each sweep starts this share of the last move further on.
_SIZE_MOMENTUM, _SHARE_MOMENTUM = 0.7, 0.3
_OVER_RELAXATION = 1.3
_SOFTEST, _STIFFEST = 30.0, 1e-4

Starts = Sequence[Sequence[Point]]


def _step(problem: Problem, job: tuple[Scenario, Sequence[Point], Offer]) -> Operation:
    scenario, starts, offer = job
    hours, hard_hours = problem.hours_of(scenario)
    sqp = Sqp(problem, [scenario], [hours], starts, offer, [hard_hours])
    sqp.run(Effort(tolerance=1e-6, max_iterations=1))
    if sqp.violation > LIMIT_TOLERANCE:
        sqp.run(Effort(tolerance=1e-6, max_iterations=4))
    return sqp.operations()[0]


def _sweep(
    problem: Problem, start: Design, points: Starts, offers: list[Offer], runner: Runner, stage: str
) -> list[Operation] | None:
    """A step in each of the start's scenarios; None if the run must stop first."""
    jobs = list(zip(start.scenarios, points, offers, strict=True))
    operations = runner.run_until_stopped(stage, partial(_step, problem), jobs)
    return operations if len(operations) == len(jobs) else None


class _Coordinator:
    """The common sizes, and each scenario's share of each site's price."""

    def __init__(self, problem: Problem, start: Design, terms: Terms, seed: Design, stand_in: Ints) -> None:
        sites = problem.sites
        self._sites, self._terms = sites, terms
        is_in_grid = sites.index[[scenario.grid for scenario in start.scenarios]] >= 0
        self._is_in_stage = is_in_grid | (not sites.links)
        self._list_price = np.maximum(problem.sites.price, 1e-6 * problem.device_price + 1e-6)
        self._price = self._list_price * budget_factor(problem, seed, terms)
        # At first, a scenario's share of a price doubles when it takes this much more than the common size.
        self._modest = MODEST_SIZE[problem.sites.parameter]
        self._softness = np.ones(len(problem.sites))
        weights = np.maximum([scenario.weight for scenario in start.scenarios], 0.1 / len(start.scenarios))
        self._weights = (weights / weights.sum())[:, None]
        # Each scenario starts with its part of what its stand-in paid.
        part = weights / sum_at(stand_in, weights)[stand_in]
        paid = np.array([operation.site_values for operation in seed.operations])[stand_in] * part[:, None]
        self.sizes = self._offered = seed.sizes
        self._move, self._sweeps = np.zeros(len(seed.sizes)), 0
        in_stage = self._weights * self._is_in_stage
        fair = in_stage / np.maximum(in_stage.sum(axis=0), 1e-12) * self._price
        self._shares = np.where(seed.sizes > terms.low, paid, fair)
        self._last_shares = self._shares
        self._active = (terms.high > 0) & (
            sites.by_device(seed.sizes > 0) | self._pays(seed.site_values, 0.9)
        )

    def _pays(self, values: Floats, share: float) -> Bools:
        """The sites of the devices that are worth this share of their price, from some stage on."""
        return self._sites.by_device(self._sites.onward(values - share * self._price) > 0)

    def _stiffness(self) -> Floats:
        # A scenario that needs a site comes to pay all of it; growing with the share gets there sooner.
        price = self._sites.by_device(self._price, np.add)
        return np.maximum(self._weights * price, np.minimum(self._shares, price) / 2) / (
            self._softness * self._modest
        )

    def offers(self) -> list[Offer]:
        """What each scenario may take in the next sweep."""
        stiffness, high = self._stiffness(), self._terms.high
        thresholds = self._offered - self._shares / stiffness
        free, slopes = np.clip(thresholds, 0, high), stiffness * np.maximum(-thresholds, 0)
        return [
            Offer(np.flatnonzero(is_offered), *(column[is_offered] for column in row))
            for is_offered, *row in zip(
                self._active & self._is_in_stage, free, high - free, slopes, stiffness, strict=True
            )
        ]

    def as_seed(self, scenarios: tuple[Scenario, ...], operations: Sequence[Operation]) -> Design:
        """The present sizes, with each scenario's shares in place of its values."""
        paying = [
            replace(operation, site_values=np.where(self._active, shares, operation.site_values))
            for operation, shares in zip(operations, self._shares, strict=True)
        ]
        return Design(scenarios, self.sizes, tuple(paying))

    def update(self, operations: Sequence[Operation]) -> tuple[float, float]:
        """Set the sizes and shares after a sweep.

        Returns:
            What the capacity taken beyond the new sizes is worth to the scenarios, and the money in what is
            not settled: the penalty on the sizes' last move and on the scenarios' disagreement.
        """
        usage, stiffness = np.array([operation.usage for operation in operations]), self._stiffness()
        offered, was_paying, self._sweeps = self._offered, self._shares > 0, self._sweeps + 1
        beyond_offer = np.where(was_paying, usage - offered, np.maximum(usage - offered, 0))
        pushed = np.maximum(usage + (_OVER_RELAXATION - 1) * (self._sweeps > 2) * beyond_offer, 0)
        wishes = (pushed + self._shares / stiffness) * self._active
        sites = self._sites
        sizes, factor = (
            staged_sizes(sites, wishes, stiffness, self._terms)
            if sites.links or len(sites.outlays) > 1
            else common_sizes(wishes, stiffness, self._list_price, self._terms, sites.life_cycle)
        )
        self._price = self._list_price * factor
        shares = stiffness * np.maximum(wishes - sizes, 0)
        apart = np.where(was_paying | (shares > 0), usage - sizes, 0.0)
        unsettled = (stiffness * (apart**2 + (shares > 0) * (sizes - offered) ** 2)).sum()
        borrowed = (shares * np.maximum(usage - sizes, 0)).sum()

        # A size that keeps moving while the scenarios agree needs a softer penalty, and the reverse.
        move, step = sizes - self.sizes, np.abs(sizes - offered)
        goes_on, spread = move * self._move > 0, np.sqrt((self._weights * apart**2).sum(axis=0))
        change = np.where(goes_on & (step > spread), 2.0, np.where(spread > 1.5 * step + 1e-5, 0.5, 1.0))
        self._softness = np.clip(self._softness * change, _STIFFEST, _SOFTEST)

        values = np.array([operation.site_values for operation in operations])
        is_new = ~self._active & (self._terms.high > 0) & self._pays(values.sum(axis=0), 1.02)
        shares[:, is_new] = (values * self._price / np.maximum(values.sum(axis=0), self._price))[:, is_new]
        is_used = sites.by_device(sites.without_dust(np.maximum(sizes, usage.max(axis=0))) > 0)
        self._active = is_new | (is_used & (self._terms.high > 0))
        ahead = np.maximum(shares + _SHARE_MOMENTUM * (self._sweeps > 1) * (shares - self._last_shares), 0)
        self._shares = ahead * shares.sum(axis=0) / np.maximum(ahead.sum(axis=0), 1e-9)
        self._offered = np.clip(sizes + _SIZE_MOMENTUM * move * goes_on, self._terms.low, self._terms.high)
        self.sizes, self._move, self._last_shares = sizes, move, shares
        return float(borrowed), float(unsettled)


def _first_sizes(
    problem: Problem, start: Design, terms: Terms, runner: Runner
) -> tuple[_Coordinator, Starts]:
    """The start's own if it has a device at most sites of the terms; else those of a few scenarios."""
    count, is_within = len(start.scenarios), ((terms.low <= start.sizes) & (start.sizes <= terms.high)).all()
    built, offered = (np.count_nonzero(own[problem.sites.is_last]) for own in (start.sizes, terms.high))
    if start.is_feasible and is_within and 2 * built > offered:
        starts = [list(operation.points) for operation in start.operations]
        return _Coordinator(problem, start, terms, start, np.arange(count)), starts
    joint = max(1, _SEED_BUSES * count // bus_total(start))
    is_coarse = count // _COARSENING >= max(joint + 1, _FEWEST_COARSE)
    if problem.sites.links and joint <= len(problem.sites.links) and not is_coarse and problem.guard is None:
        # Too few scenarios fit for each stage to have one. Cuts could not follow a device from site to site.
        merged = at_once(problem, start, terms)
        coordinator, moved = _first_sizes(*merged, runner)
        operations = [
            replace(o, points=tuple(own)) for o, own in zip(merged[1].operations, moved, strict=True)
        ]
        seed = in_stages(problem.sites, coordinator.as_seed(start.scenarios, operations), terms)
        return _Coordinator(problem, start, terms, seed, np.arange(count)), [
            o.points for o in seed.operations
        ]
    few = represent(problem, start, count // _COARSENING if is_coarse else joint)
    if is_coarse:
        seed = _roughly_sized(problem, few.design, terms, runner)
    else:
        seed = size_jointly(problem, few.design, terms, _SEEDING, runner, "First sizes")
    return _Coordinator(problem, start, terms, seed, few.stand_in), few.carry_over(problem, start, seed)


def _roughly_sized(problem: Problem, start: Design, terms: Terms, runner: Runner) -> Design:
    (coordinator, points), seed = _first_sizes(problem, start, terms, runner), start
    for sweep in range(1, _COARSE_SWEEPS + 1):
        operations = _sweep(
            problem, start, points, coordinator.offers(), runner, f"First sizes, sweep {sweep}"
        )
        if operations is None:
            break
        coordinator.update(operations)
        points, seed = [o.points for o in operations], coordinator.as_seed(start.scenarios, operations)
    return seed


def size_by_scenario(
    problem: Problem, start: Design, terms: Terms, runner: Runner, tolerance: float = SWEEP_TOLERANCE
) -> Design:
    """Sizes to within a tolerance, with the scenarios operated."""
    sites, scenarios = problem.sites, start.scenarios
    coordinator, starts = _first_sizes(problem, start, terms, runner)
    best, estimate, converged = start, np.inf, False
    for sweep in range(1, _MAX_SWEEPS + 1):
        operations = _sweep(problem, start, starts, coordinator.offers(), runner, f"Sizing, sweep {sweep}")
        if operations is None:
            return replace(best, converged=False)
        starts = [list(operation.points) for operation in operations]
        # A sweep ends on the AC equations, so with sizes that cover its settings it is a plan, if unscreened.
        used = np.max([operation.usage for operation in operations], axis=0)
        covering = Design(scenarios, np.maximum(sites.without_dust(used), terms.low), tuple(operations))
        is_plan = problem.guard is None and terms.covers(sites, covering.sizes)
        if is_plan and covering.merit(problem) < best.merit(problem):
            best = covering

        borrowed, unsettled = coordinator.update(operations)
        investment = sites.investment(coordinator.sizes)
        previous, estimate = estimate, problem.hours * covering.operating_cost + investment + borrowed
        runner.note("Sizing", estimate, covering.excess)
        stake = max(abs(start.total_cost(problem) - estimate), investment)
        left = max(abs(previous - estimate), unsettled, _LEFT_OF_BORROWED * borrowed)
        converged = left <= max(tolerance * stake, _NOISE * abs(estimate))
        if converged:
            break
    sizes = np.maximum(sites.without_dust(coordinator.sizes), terms.low)
    design = operate_all(problem, scenarios, sizes, starts, runner, "Operating", after_small_change(problem))
    design = _top_up(problem, design, terms, runner)
    if terms.admits(sites, best.sizes) and best.objective(problem) < design.objective(problem):
        design = best
    return replace(design, converged=converged and not runner.must_stop)


def _top_up(problem: Problem, design: Design, terms: Terms, runner: Runner) -> Design:
    """Let each scenario that the common sizes fall just short for buy the rest at list price."""
    sizes, operations = design.sizes, list(design.operations)
    for index in worst_violated(design, len(operations)):
        alone = Design((design.scenarios[index],), sizes, (operations[index],))
        topped = size_securely(problem, alone, replace(terms, low=sizes), Effort(), runner)
        sizes, operations[index] = topped.sizes, topped.operations[0]
    if problem.guard is None:
        used = np.max([operation.usage for operation in operations], axis=0)
        least = replace(terms, high=sizes).least(problem.sites, used, sizes)
        return replace(design, sizes=least, operations=tuple(operations))
    # A larger SVC answers every scenario's outages differently.
    topped = replace(design, operations=tuple(operations))
    return topped if sizes is design.sizes else reoperate(problem, topped, sizes, runner, "Operating")
