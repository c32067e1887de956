"""From a baseline to the devices to build, within the study's cap, budget and catalogue."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from powsybl_facts.core.operation.design import Design, Terms, bus_total, stake
from powsybl_facts.core.operation.operating import OPERATING, after_small_change, operate_all
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.sites import Budget
from powsybl_facts.core.siting.catalogue import round_to_steps
from powsybl_facts.core.siting.search import LeftOut, Search
from powsybl_facts.core.sizing.cure import sparsest_cure
from powsybl_facts.core.sizing.method import EXACT, is_joint, size_devices
from powsybl_facts.core.sizing.representatives import Representatives, represent, worst_violated
from powsybl_facts.core.sizing.split import SWEEP_TOLERANCE
from powsybl_facts.core.sqp.solver import Effort

# The search runs on as many representative scenarios as make up this many buses, within bounds.
_SEARCH_BUSES = 3_000
_FEWEST_REPRESENTATIVES, _MOST_REPRESENTATIVES = 3, 8
_MAX_ROUNDS = 4
_LONGEST_CURVE = 10
# Under a cap, a device worth less than this share of what is at stake is dropped if the others can stand in.
_TRIFLE = 1e-3
# Where representatives only give an estimate, it may be so many times less exact.
_ESTIMATING = 10
_ROUGH = Effort(tolerance=1e-6)
_GUIDING_ROUNDS = 8
_JOINT, SPLIT = "l1 optimum by one joint QP", "l1 optimum by QPs split by scenario"


@dataclass(frozen=True)
class Rules:
    """What may be bought in all.

    Attributes:
        max_devices: None for no cap.
        least_saving: A plan that cures nothing and saves less than this is within the optimiser's accuracy.
        is_rough: The scenarios stand for many, on which the plan will be judged. The search then gains more
            from taking all of them in than from many trials.
    """

    max_devices: int | None = None
    budget: Budget = np.inf
    least_saving: float = 0.0
    is_rough: bool = False


@dataclass(frozen=True)
class Milestone:
    """A design in brief. An estimate comes from representative scenarios only."""

    devices: int
    saving: float
    is_feasible: bool
    is_estimate: bool

    @classmethod
    def of(cls, problem: Problem, design: Design, baseline: Design, is_estimate: bool) -> Milestone:
        """Compare a design with the baseline of the same scenarios."""
        saving = baseline.total_cost(problem) - design.total_cost(problem)
        return cls(len(design.devices(problem.sites)), saving, not design.excess, is_estimate)


@dataclass(frozen=True)
class Choice:
    """The chosen design, and what else was seen on the way. `cure` meets the limits, or comes nearest."""

    design: Design
    method: str
    unlimited: Milestone | None = None
    curve: list[Milestone] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    cure: Design | None = None


def search_size(design: Design, rules: Rules) -> int:
    """How many representative scenarios a search can afford."""
    count = _SEARCH_BUSES * len(design.scenarios) // bus_total(design)
    return int(np.clip(count, _FEWEST_REPRESENTATIVES, None if rules.is_rough else _MOST_REPRESENTATIVES))


def choose_devices(
    problem: Problem, baseline: Design, rules: Rules, first: Sequence[int], runner: Runner
) -> Choice:
    """Solve the paper's l1 problem.

    If its answer cannot be built, search for one that can, from the sites `first`.
    """
    sites = problem.sites
    is_offered = (sites.is_wire | (rules.max_devices != 0)) & (sites.max_size > sites.given)
    if not is_offered.any():
        return Choice(baseline, "no device may be built")
    cap = len(sites) if rules.max_devices is None else rules.max_devices
    is_continuous = bool(sites.is_divisible[is_offered].all())
    anywhere = Terms(sites.given, np.maximum(sites.max_size * is_offered, sites.given))
    is_whole_answer = is_continuous and cap >= np.count_nonzero(is_offered & ~sites.is_wire & sites.is_last)
    few = represent(problem, baseline, search_size(baseline, rules))
    is_exact = few.is_whole or is_joint(problem, baseline, anywhere) or is_whole_answer
    reference = baseline if is_exact else few.design
    effort = _ROUGH if rules.is_rough else EXACT
    if problem.guard and not is_whole_answer:  # It only guides the search.
        effort = replace(_ROUGH, stall=1e-2, rounds=_GUIDING_ROUNDS, screens_all=False)
    unlimited = relaxed = size_devices(
        problem, reference, anywhere, runner, effort, SWEEP_TOLERANCE * (1 if is_exact else _ESTIMATING)
    )
    ceiling = Milestone.of(problem, unlimited, reference, not is_exact)
    if is_continuous and (sites.spending(relaxed.sizes) > rules.budget).any():
        relaxed = size_devices(problem, relaxed, replace(anywhere, budget=rules.budget), runner)
    if is_continuous and not (is_exact and effort.screens_all) and len(relaxed.devices(sites)) <= cap:
        relaxed = size_devices(
            problem, relaxed if is_exact else baseline, replace(anywhere, budget=rules.budget), runner
        )
    if (
        not is_continuous
        or len(relaxed.devices(sites)) > cap
        or len(relaxed.scenarios) < len(baseline.scenarios)
    ):
        return replace(
            _search(problem, baseline, few, unlimited, replace(rules, max_devices=cap), first, runner),
            unlimited=ceiling,
        )

    if rules.max_devices is not None:
        relaxed = _without_trifles(problem, baseline, relaxed, rules.budget, runner)
    curve: list[Milestone] = []
    if 1 < len(relaxed.devices(sites)) <= max(_LONGEST_CURVE, rules.max_devices or 0):
        search = Search(
            problem, few.design, unlimited, relaxed.sizes > 0, rules.budget, runner, rules.is_rough
        )
        if problem.guard:
            search.fill_curve(relaxed if few.is_whole else search.sized(few.design, relaxed.devices(sites)))
        elif few.design.is_feasible:
            search.grow(few.design, len(relaxed.devices(sites)) - 1)
        else:
            search.fill_curve(search.sized(few.design, relaxed.devices(sites)))
        curve = _curve(problem, search, few)
    return Choice(relaxed, _JOINT if is_joint(problem, baseline, anywhere) else SPLIT, ceiling, curve)


def representative_cure(
    problem: Problem, baseline: Design, rules: Rules, runner: Runner
) -> tuple[Representatives, Design]:
    """A few of the scenarios, and their sparsest cure whatever the cap and the budget."""
    few = represent(problem, baseline, 2 * search_size(baseline, rules))
    return few, sparsest_cure(problem, few.design, replace(runner, log=[]))


def from_a_cure(problem: Problem, baseline: Design, choice: Choice, rules: Rules, runner: Runner) -> Choice:
    """For a choice that leaves a violation: size the sites of the sparsest cure, if the rules allow it.

    That has no cost of operation to be drawn by, and so ends in another local optimum.
    """
    if choice.design.is_feasible or runner.must_stop or (problem.guard and problem.guard.is_large(problem)):
        return choice
    (few, cure), sites = representative_cure(problem, baseline, rules, runner), problem.sites
    choice = replace(choice, cure=cure)
    is_too_many = rules.max_devices is not None and len(cure.devices(sites)) > rules.max_devices
    terms = Terms.at(sites, cure.built, rules.budget)
    is_too_dear = (sites.spending(cure.sizes.clip(terms.low)) > rules.budget).any()
    if cure.violation >= choice.design.violation or is_too_many or is_too_dear:
        return choice
    sized = size_devices(problem, cure, terms, runner)
    design = _extend(problem, baseline, few, *round_to_steps(problem, sized, rules.budget, runner), runner)
    return replace(choice, design=min(choice.design, design, key=lambda own: own.merit(problem)))


def _without_trifles(
    problem: Problem, baseline: Design, design: Design, budget: Budget, runner: Runner
) -> Design:
    """The l1 optimum without the devices that make next to no difference."""
    trifle = _TRIFLE * stake(problem, baseline, design)
    worth = problem.sites.by_device(
        np.maximum(design.site_values, problem.sites.price) * design.sizes, np.add
    )
    kept = [site for site in design.built if worth[site] > trifle]
    if not 0 < len(kept) < len(design.built) or runner.must_stop:
        return design
    fewer = size_devices(problem, design, Terms.at(problem.sites, kept, budget), runner)
    return fewer if fewer.converged and fewer.merit(problem) < design.merit(problem) + trifle / 10 else design


def _curve(problem: Problem, search: Search, few: Representatives) -> list[Milestone]:
    designs = [design for _, design in sorted(search.best_by_count.items())]
    is_unscreened = [bool(problem.guard) and own.operations[0].outages is None for own in designs]
    pairs = zip(designs, is_unscreened, strict=True)
    return [
        Milestone.of(problem, design, few.design, is_rough or not few.is_whole) for design, is_rough in pairs
    ]


def _starts(
    problem: Problem,
    search: Search,
    empty: Design,
    unlimited: Design,
    rules: Rules,
    first: Sequence[int],
    runner: Runner,
) -> list[Design]:
    """Where to search from. Adding one device at a time is slow to find a cure that takes several."""
    is_wire = problem.sites.is_wire
    empty = search.sized(empty, []) if is_wire.any() else empty
    if first:
        return [search.sized(empty, [site for site in first if not is_wire[site]])]
    if problem.guard or is_wire.any():
        dearest = [
            site for site in unlimited.sizes_by_site(problem) if site in unlimited.devices(problem.sites)
        ][: rules.max_devices]
        several = [search.sized(empty, dearest)] if len(dearest) > 1 else []
        return several if several and problem.guard and problem.guard.is_large(problem) else [empty, *several]
    if empty.is_feasible:
        return [empty]
    cure = sparsest_cure(problem, empty, runner)
    dearest = [site for site in cure.sizes_by_site(problem) if site in cure.devices(problem.sites)]
    cured = search.sized(cure if cure.is_feasible else empty, dearest[: rules.max_devices])
    if cured is cure:  # The budget does not allow it.
        return [empty]
    return [cured] if search.is_large or len(dearest) > 2 else [cured, empty]


def _search(
    problem: Problem,
    baseline: Design,
    few: Representatives,
    unlimited: Design,
    rules: Rules,
    first: Sequence[int],
    runner: Runner,
) -> Choice:
    """Search on representatives. Scenarios that the result fails in join them, and the search is repeated."""
    cap, budget = rules.max_devices or 0, rules.budget
    keep: list[int] = []
    for _ in range(_MAX_ROUNDS):
        search = Search(
            problem, few.design, unlimited, problem.sites.max_size > 0, budget, runner, rules.is_rough
        )
        starts = _starts(problem, search, few.design, unlimited, rules, first, runner)
        grown = min((search.grow(start, cap) for start in starts), key=lambda d: d.merit(problem))
        timed = search.retime(grown, cap)
        if (swapped := search.swap(timed, cap)) is not timed:
            search.retime(swapped, cap)
        found = search.best_within(cap)
        chosen, terms = round_to_steps(problem, found, budget, runner)
        design = _extend(problem, baseline, few, chosen, terms, runner)
        represented = {scenario.name for scenario in few.design.scenarios}
        missed = [i for i in worst_violated(design, 3) if design.scenarios[i].name not in represented]
        if not missed or not chosen.is_feasible or runner.must_stop:
            break
        keep, first = keep + missed, found.built
        searched, few = (
            few,
            represent(problem, baseline, search_size(baseline, rules) + len(keep), keep),
        )
    else:
        few = searched
    search.fill_curve(found)
    method = "greedy choice with swaps" + (
        "" if few.is_whole else f" on {len(represented)} representative scenarios"
    )
    return Choice(design, method, None, _curve(problem, search, few), search.left_out(found))


def _extend(
    problem: Problem, baseline: Design, few: Representatives, chosen: Design, terms: Terms, runner: Runner
) -> Design:
    """Operate and size, on all scenarios, the devices chosen on the representatives."""
    starts, is_resized = few.carry_over(problem, baseline, chosen), (terms.high > terms.low).any()
    effort = after_small_change(problem) if is_resized else OPERATING
    design = operate_all(
        problem, baseline.scenarios, chosen.sizes, starts, runner.unstoppable(), "Operating", effort
    )
    if is_resized and not runner.must_stop:
        design = size_devices(problem, design, terms, runner)
    return replace(design, converged=design.converged and not runner.must_stop)
