"""N-1 planning with no action after an outage, beyond what the network does by itself."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from powsybl_facts.core.grid.levers import AfterOutage
from powsybl_facts.core.operation.design import Design, Terms
from powsybl_facts.core.operation.operating import with_scenarios
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.cuts import Cuts
from powsybl_facts.core.scenarios.scenario import Scenario
from powsybl_facts.core.security.reviewing import Reviewer
from powsybl_facts.core.security.tightening import (
    Patience,
    Solve,
    operate_securely,
    operating,
    tighten,
    until_secure,
    with_cuts,
    without,
)
from powsybl_facts.core.security.watching import LARGE, Guard
from powsybl_facts.core.siting.catalogue import round_to_steps
from powsybl_facts.core.siting.choice import Choice, Hints, Rules
from powsybl_facts.core.siting.planner import Outcome, plan_devices
from powsybl_facts.core.siting.settling import settle
from powsybl_facts.core.siting.waivers import waive_incurable
from powsybl_facts.core.sizing.cure import CURE_PRICE_LIMIT
from powsybl_facts.core.sizing.joint import priced_in, solve_jointly
from powsybl_facts.core.sizing.method import is_joint, size_devices
from powsybl_facts.core.sqp.solver import Effort

_DRAFTING = Effort(tolerance=1e-5, max_iterations=5, penalties=(CURE_PRICE_LIMIT,), stall=1e-2)
_RESIZING = Effort(tolerance=1e-7, max_iterations=12, penalties=(1e2, 3e3), stall=1e-2)
_DRAFT = Patience(rounds=16, tolerance=5e-3, strikes=4)
_CHOICES, _NEW_SITES, _MOST_DRAFT_STEPS = 2, 10, 4
# Up to so many buses in all outages, SVCs are tried in both modes.
_TINY = 4_000


def _with(design: Design, cuts: Collection[Cuts]) -> dict[int, Scenario]:
    return {i: with_cuts(s, own) for i, (s, own) in enumerate(zip(design.scenarios, cuts, strict=True))}


def _binding(problem: Problem, guard: Guard, design: Design) -> list[Cuts]:
    reviewer = Reviewer(problem, guard, design, Runner())
    return [reviewer.binding(index) for index in range(len(design.scenarios))]


def _merged(first: Cuts, second: Cuts, waived: frozenset[str]) -> Cuts:
    """The first's cuts, and the second's on other limits."""
    known = {cut.key for cut in first.each}
    return without(Cuts((*first.each, *(cut for cut in second.each if cut.key not in known))), waived)


def find_cures(problem: Problem, guard: Guard, start: Design, runner: Runner) -> Design:
    """A rough l1 plan, whose cuts say what binds and what nothing was found to cure."""
    is_large = guard.size(problem, start) > LARGE * len(start.scenarios)

    def drafting(design: Design, changed: Collection[int]) -> Design:
        # A few short steps at a time, for which the cuts are still good.
        for step in range(_MOST_DRAFT_STEPS // (1 + is_large)):
            before, is_built = design.violation, design.sizes > 0
            new = priced_in(problem, design.site_values, ~is_built, _NEW_SITES + len(design.built) // 4)
            terms = Terms(0 * design.sizes, problem.sites.max_size * (is_built | new))
            design = (
                solve_jointly(problem, design, terms, _DRAFTING)
                if is_joint(problem, design, terms)
                else size_devices(problem, design, terms, runner)
            )
            # An outage may only be given up once the optimiser has stopped gaining on it.
            if step and not 0 < design.violation < 0.9 * before:
                break
        return design

    patience = replace(_DRAFT, rounds=_DRAFT.rounds // (1 + is_large))
    draft = tighten(problem, guard, start if is_large else drafting(start, ()), drafting, runner, patience)
    # An outage that was given up and holds after all is not incurable.
    cuts = [
        replace(s.cuts, waived=s.cuts.waived & o.failing)
        for s, o in zip(draft.scenarios, draft.operations, strict=True)
    ]
    return replace(draft, scenarios=tuple(_with(draft, cuts).values()))


def _resizing(problem: Problem, budget: float, runner: Runner, start: Design) -> Solve:
    """Solving again with the sizes free at a design's sites. A bank keeps its sections."""
    terms = Terms.at(problem.sites, start.built, budget)

    def solve(design: Design, changed: Collection[int]) -> Design:
        is_kept = (problem.sites.section > 0) & design.operations[0].points[0].pinned_sites
        held = replace(
            terms,
            low=np.where(is_kept, design.sizes, terms.low),
            high=np.where(is_kept, design.sizes, terms.high),
        )
        design = size_devices(problem, design, held, runner, _RESIZING)
        return (
            round_to_steps(problem, design, budget, runner)[0]
            if (problem.sites.step[design.built] > 0).any() and not is_kept.any()
            else design
        )

    return solve if start.built else operating(problem, runner)


def _finished(problem: Problem, guard: Guard, outcome: Outcome, rules: Rules, runner: Runner) -> Design:
    """A choice made on cuts, sized again until its outages truly hold, and on whole steps."""

    def on_steps(design: Design) -> Design:
        relaxed = replace(outcome, choice=replace(outcome.choice, design=design))
        return settle(problem, relaxed, rules, runner, rounds=1).design

    sizing = partial(_resizing, problem, rules.budget, runner)
    return until_secure(problem, guard, outcome.design, sizing, on_steps, runner)


def _chosen(
    problem: Problem, guard: Guard, designs: tuple[Design, Design, Design], rules: Rules, runner: Runner
) -> Outcome:
    """Choose sites on the cuts that bind, and again on those of the result while it is not as they promised.

    Args:
        designs: With no device and no cut; the same, secured; the draft.
    """
    unaided, baseline, draft = designs
    # With violations to cure, the draft's dearest devices are a better start than none.
    half = max((rules.max_devices or len(draft.built)) // 2, 1) * (baseline.failures > draft.failures)
    hints = Hints(tuple(draft.sizes_by_site(problem))[:half], draft if draft.built else None)
    best, latest = None, draft
    for _ in range(_CHOICES if guard.size(problem, draft) <= LARGE else 1):
        pairs = zip(
            _binding(problem, guard, latest), _binding(problem, guard, baseline), draft.scenarios, strict=True
        )
        cuts = [_merged(new, old, drafted.cuts.waived) for new, old, drafted in pairs]
        unaided = with_scenarios(problem, unaided, _with(unaided, cuts), runner)
        outcome = plan_devices(problem, unaided, rules, runner, hints, rounds=1)
        latest = _finished(problem, guard, outcome, rules, runner)
        if best is not None and latest.rank(problem) >= best.design.rank(problem):
            break
        is_again = best is not None and latest.built == best.design.built
        best = replace(outcome, choice=replace(outcome.choice, design=latest))
        promised, cost = outcome.design.total_cost(problem), latest.total_cost(problem)
        is_as_promised = abs(cost - promised) <= 0.01 * abs(baseline.total_cost(problem) - promised)
        if is_again or runner.must_stop or (is_as_promised and latest.failures <= draft.failures):
            break
        hints = Hints(
            tuple(latest.built) if len(latest.built) <= (rules.max_devices or 0) else (), hints.unlimited
        )
    assert best is not None
    return best


def _at_fixed_output(
    problem: Problem, guard: Guard, design: Design, rules: Rules, runner: Runner
) -> Design | None:
    """The design with SVCs that keep their output after an outage, if that is clearly better."""
    has_svc = (problem.sites.after_outage[design.built] == AfterOutage.HOLDS_VOLTAGE).any()
    if not has_svc or guard.size(problem, design) > _TINY or runner.must_stop:
        return None
    bare = tuple(_with(design, [Cuts(waived=s.cuts.waived) for s in design.scenarios]).values())
    solve, fixed = _resizing(problem, rules.budget, runner, design), replace(guard, holds_voltage=False)
    other = tighten(problem, fixed, replace(design, scenarios=bare), solve, runner, Patience(rounds=8))
    gain = design.total_cost(problem) - other.total_cost(problem)
    is_cheaper = other.rank(problem) < design.rank(problem) and gain > 0.01 * problem.sites.investment(
        design.sizes
    )
    return other if is_cheaper or other.failures < design.failures else None


def plan_automatically(
    problem: Problem, intact: Design, guard: Guard, rules: Rules, runner: Runner
) -> tuple[Outcome, list[frozenset[str]], Guard]:
    """From the baseline with no outages. The last screenings are of the designs returned, stop or not.

    Returns:
        The plan; by scenario, the outages that no set of candidates was found to hold; and the guard with
        the mode that the new SVCs are to be in.
    """
    intact, unbalanced = waive_incurable(problem, intact, runner)
    none = [frozenset[str]()] * len(intact.scenarios)
    if unbalanced:
        return plan_devices(problem, intact, rules, runner), none, guard
    runner.log[:] = []
    if not len(problem.sites):
        baseline = operate_securely(problem, guard, intact, runner)
        outcome = Outcome(Choice(baseline, "no device may be built"), baseline, intact.scenarios)
        return outcome, [scenario.cuts.waived for scenario in baseline.scenarios], guard

    if rules.max_devices == 0:
        baseline = operate_securely(problem, guard, intact, runner)
        draft = find_cures(problem, guard, intact, runner) if baseline.failures else baseline
        outcome = Outcome(Choice(baseline, "no device may be built"), baseline, intact.scenarios, draft)
        return outcome, [scenario.cuts.waived for scenario in draft.scenarios], guard

    draft = find_cures(problem, guard, intact, runner)
    unaided = with_scenarios(problem, intact, _with(intact, _binding(problem, guard, draft)), runner)
    baseline = operate_securely(problem, guard, unaided, runner)
    best = _chosen(problem, guard, (unaided, baseline, draft), rules, runner)
    design = best.design
    if (fixed := _at_fixed_output(problem, guard, design, rules, runner)) is not None:
        design, guard = fixed, replace(guard, holds_voltage=False)
    if not design.built or design.rank(problem) >= baseline.rank(problem):
        design = baseline
    design = replace(design, converged=design.converged and not runner.must_stop)
    outcome = Outcome(replace(best.choice, design=design), baseline, intact.scenarios, draft)
    return outcome, [scenario.cuts.waived for scenario in draft.scenarios], guard
