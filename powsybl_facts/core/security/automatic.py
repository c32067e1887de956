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
from powsybl_facts.core.security.drafting import find_cures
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
from powsybl_facts.core.sizing.apart import size_apart
from powsybl_facts.core.sizing.method import is_joint, size_devices
from powsybl_facts.core.sqp.solver import Effort

_RESIZING = Effort(tolerance=1e-7, max_iterations=12, penalties=(1e2, 3e3), stall=1e-2)
_CHOICES = 2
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
    each = (*first.each, *(cut for cut in second.each if cut.key not in known))
    return without(Cuts(each, watched=first.watched | second.watched), waived)


def _waiving_no_more_than(design: Design, other: Design) -> Design:
    """The design without its waivers of outages that hold in the other."""
    pairs = zip(design.scenarios, other.operations, strict=True)
    cuts = [replace(s.cuts, waived=s.cuts.waived & o.failing) if o.is_balanced else s.cuts for s, o in pairs]
    return replace(design, scenarios=tuple(_with(design, cuts).values()))


def _unmet(problem: Problem, guard: Guard, baseline: Design, draft: Design, runner: Runner) -> list[Cuts]:
    """Cuts for the outages that only devices can cure, made where there is no device yet."""
    bare = [Cuts(waived=scenario.cuts.waived) for scenario in draft.scenarios]
    design = replace(baseline, scenarios=tuple(_with(baseline, bare).values()))
    reviewer = Reviewer(problem, guard, design, runner)
    names = {index: {*o.failing - bare[index].waived} for index, o in enumerate(baseline.operations)}
    reviews = reviewer.screen({index: own for index, own in names.items() if own})
    stale = {index: reviewer.stale(index, review, 2, 0.0, False) for index, review in reviews.items()}
    renewed = reviewer.renewed(stale, reviews, False)
    return [renewed.get(index, Cuts()) for index in range(len(bare))]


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
        if is_joint(problem, design, held):
            design = size_devices(problem, design, held, runner, _RESIZING)
        else:
            # Sweeps in every round would take too long. The chosen sizes stay, and grow where cuts need it.
            larger = replace(held, low=np.clip(start.sizes, held.low, held.high))
            larger_design = size_apart(problem, design, larger, _RESIZING, changed, runner)
            is_affordable = problem.sites.investment(larger_design.sizes) <= budget
            design = larger_design if is_affordable else operating(problem, runner)(design, changed)
        return (
            round_to_steps(problem, design, budget, runner)[0]
            if (problem.sites.step[design.built] > 0).any() and not is_kept.any()
            else design
        )

    return solve if start.built else operating(problem, runner)


def _finished(
    problem: Problem, guard: Guard, outcome: Outcome, rules: Rules, runner: Runner, stays_near: bool = False
) -> Design:
    """A choice made on cuts, sized again until its outages truly hold, and on whole steps."""

    def on_steps(design: Design) -> Design:
        return settle(problem, outcome.with_design(design), rules, runner, rounds=1).design

    sizing = partial(_resizing, problem, rules.budget, runner)
    return until_secure(problem, guard, outcome.design, sizing, on_steps, runner, stays_near)


def _no_worse_than(
    problem: Problem, guard: Guard, design: Design, baseline: Design, runner: Runner
) -> Design:
    """What holds with no device should hold with them. With the sizes fixed, the rounds settle sooner."""
    pairs = zip(design.operations, baseline.operations, strict=True)
    if runner.must_stop or all(own.failing <= other.failing for own, other in pairs):
        return design
    start = _waiving_no_more_than(design, baseline)
    again = tighten(problem, guard, start, operating(problem, runner), runner, Patience())
    return min(design, again, key=lambda own: own.rank(problem))


def _is_buildable(problem: Problem, design: Design, rules: Rules) -> bool:
    sites, built = problem.sites, design.built
    is_within = (
        len(built) <= (rules.max_devices or len(built)) and sites.investment(design.sizes) <= rules.budget
    )
    return is_within and not (sites.step[built].any() or sites.min_size[built].any())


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
    best, newest = None, [scenario.cuts for scenario in draft.scenarios]
    is_large = guard.size(problem, draft) > LARGE
    is_small = not is_large and is_joint(problem, baseline, Terms.anywhere(problem.sites))
    for _ in range(_CHOICES if is_small else 1):
        pairs = zip(newest, _binding(problem, guard, baseline), draft.scenarios, strict=True)
        cuts = [_merged(new, old, drafted.cuts.waived) for new, old, drafted in pairs]
        if best is None:
            unmet = _unmet(problem, guard, baseline, draft, runner)
            cuts = [replace(own, each=own.each + more.each) for own, more in zip(cuts, unmet, strict=True)]
        unaided = with_scenarios(problem, unaided, _with(unaided, cuts), runner)
        outcome = plan_devices(problem, unaided, rules, runner, hints, rounds=1)
        latest = _finished(problem, guard, outcome, rules, runner)
        latest = latest if is_large else _no_worse_than(problem, guard, latest, baseline, runner)
        if best is not None and latest.rank(problem) >= best.design.rank(problem):
            break
        is_again = best is not None and latest.built == best.design.built
        best = outcome.with_design(latest)
        promised, cost = outcome.design.total_cost(problem), latest.total_cost(problem)
        is_as_promised = abs(cost - promised) <= 0.01 * abs(baseline.total_cost(problem) - promised)
        newest = _binding(problem, guard, latest)
        if is_again or runner.must_stop or (is_as_promised and latest.failures <= draft.failures):
            break
        hints = Hints(
            tuple(latest.built) if len(latest.built) <= (rules.max_devices or 0) else (), hints.unlimited
        )
    assert best is not None
    # Near a collapse, cuts may not lead back to a cure that the draft has found.
    if draft.failures >= best.design.failures or not _is_buildable(problem, draft, rules) or runner.must_stop:
        return best
    latest = _finished(problem, guard, best.with_design(draft), rules, runner, stays_near=True)
    return best.with_design(min(best.design, latest, key=lambda design: design.rank(problem)))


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
    least = 0.01 * problem.sites.investment(design.sizes)
    is_cheaper = other.rank(problem) < design.rank(problem) and gain > least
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
    # Where load may be shed, the draft's verdict on an outage is checked against what that can do.
    may_shed = problem.lost_load_price is not None
    cuts = [replace(s.cuts, waived=frozenset()) if may_shed else s.cuts for s in draft.scenarios]
    unaided = with_scenarios(problem, intact, _with(intact, cuts), runner)
    baseline = operate_securely(problem, guard, unaided, runner)
    draft = _waiving_no_more_than(draft, baseline)
    if runner.must_stop:
        stopped = replace(baseline, converged=False)
        return Outcome(Choice(stopped, "baseline only"), baseline, intact.scenarios), none, guard
    best = _chosen(problem, guard, (unaided, baseline, draft), rules, runner)
    design = best.design
    if (fixed := _at_fixed_output(problem, guard, design, rules, runner)) is not None:
        design, guard = fixed, replace(guard, holds_voltage=False)
    if not design.built or design.rank(problem) >= baseline.rank(problem):
        design = baseline
    design = replace(design, converged=design.converged and not runner.must_stop)
    outcome = Outcome(replace(best.choice, design=design), baseline, intact.scenarios, draft)
    return outcome, [scenario.cuts.waived for scenario in draft.scenarios], guard
