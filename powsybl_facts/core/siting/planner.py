"""From a baseline to the plan: choose devices, put them on steps, and keep those that lower the objective."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.operation.operating import operate_all, reoperate
from powsybl_facts.core.operation.reference import Baseline, operate_devices
from powsybl_facts.core.operation.securing import screened
from powsybl_facts.core.operation.stepping import design_on_steps, has_steps, unpinned
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.balancing import generation_shortage
from powsybl_facts.core.security.screening import ranges_of
from powsybl_facts.core.siting.catalogue import round_to_steps
from powsybl_facts.core.siting.choice import Choice, Rules, choose_devices, from_a_cure
from powsybl_facts.core.siting.justification import absences

# The share of the total cost below which a saving is within the optimiser's accuracy.
_ACCURACY = 1e-7
# A load above all generation by this share is a fault of the study, and its flows are of power that is not
# there.
_HOPELESS_SHORTAGE = 0.01


@dataclass(frozen=True)
class Outcome:
    """A plan and its baseline.

    Attributes:
        absences: By site, the plan without that device.
        rounding_loss: What whole steps add to the plan's total cost.
        wires_only: Where upratings are offered, the best plan with nothing else.
    """

    choice: Choice
    baseline: Design
    absences: dict[int, Design] = field(default_factory=dict)
    rounding_loss: float = 0.0
    wires_only: Design | None = None

    @property
    def design(self) -> Design:
        """The plan."""
        return self.choice.design


def plan_devices(
    problem: Problem, baseline: Baseline, rules: Rules, runner: Runner, first: Sequence[int] = ()
) -> Outcome:
    """The design of least merit that was found. The search starts from the sites `first`."""
    nothing, has_wires = baseline.design, bool(problem.sites.is_wire.any())
    if runner.must_stop or _is_hopeless(problem, nothing):
        _begin(problem, nothing, runner)
        choice = Choice(replace(nothing, converged=False), "baseline only")
        return Outcome(choice, nothing, wires_only=choice.design if has_wires else None)
    rivals = [replace(rules, max_devices=0)] * (has_wires and rules.max_devices != 0) + [rules]
    drafts = [_draft(problem, baseline, own, runner, first if own is rules else ()) for own in rivals]
    best = min(drafts, key=lambda draft: draft[0].design.merit(problem))
    outcome = _justified(problem, nothing, *best, rules, runner)
    if not has_wires:
        return outcome
    wires = min(drafts[0][0].design, nothing, key=lambda own: own.merit(problem))
    return replace(outcome, wires_only=outcome.design if best is drafts[0] else wires)


def _begin(problem: Problem, nothing: Design, runner: Runner) -> None:
    runner.log[:] = []
    runner.note("Baseline", nothing.total_cost(problem), nothing.excess)


def _draft(
    problem: Problem, baseline: Baseline, rules: Rules, runner: Runner, first: Sequence[int]
) -> tuple[Choice, Design]:
    """The choice on whole steps, and its design before the controls were put on them."""
    nothing = baseline.design
    _begin(problem, nothing, runner)
    if runner.must_stop:
        return Choice(nothing, "baseline only"), nothing
    choice = choose_devices(problem, baseline.relaxed, rules, first, runner)
    if problem.guard and rules.max_devices != 0:
        choice = from_a_cure(problem, baseline.relaxed, choice, rules, runner)
    relaxed = _operated(problem, choice.design, runner) if choice.design.built else baseline.relaxed
    design = design_on_steps(problem, relaxed, runner) if relaxed.built else nothing
    if design.violation > relaxed.violation and not runner.must_stop:
        design = min(design, _for_these_steps(problem, design, rules, runner), key=lambda d: d.merit(problem))
    design = _trimmed(problem, design, rules)
    if problem.guard and design.built and not problem.guard.is_large(problem) and not runner.must_stop:
        design = design.best_of(problem, operate_devices(problem, baseline, design.sizes, runner))
    return replace(choice, design=design), relaxed


def _justified(
    problem: Problem, nothing: Design, choice: Choice, relaxed: Design, rules: Rules, runner: Runner
) -> Outcome:
    design, without = _without_losers(problem, choice.design, nothing, runner)
    least = max(rules.least_saving, _ACCURACY * abs(nothing.total_cost(problem)))
    if design.merit(problem) > nothing.merit(problem) - least:
        design, without = nothing, {}
    design = as_written(problem, design, runner)
    loss = max(design.total_cost(problem) - relaxed.total_cost(problem), 0.0) * has_steps(
        problem, relaxed.sizes
    )
    design = replace(design, converged=relaxed.converged and not runner.must_stop)
    runner.note("Plan", design.total_cost(problem), design.excess)
    return Outcome(replace(choice, design=design), nothing, without, loss)


def _is_hopeless(problem: Problem, baseline: Design) -> bool:
    """Whether nothing should be built until the study is mended."""
    return problem.lost_load_price is None and any(
        generation_shortage(problem.grids[own.grid], own) > _HOPELESS_SHORTAGE * np.abs(own.load_p).sum()
        for own in baseline.scenarios
    )


def _operated(problem: Problem, design: Design, runner: Runner) -> Design:
    """The cheapest operation with exactly the devices chosen, where sizing has not already found it."""
    is_priced = problem.hours > 0 and all(scenario.weight > 0 for scenario in design.scenarios)
    has_dust = any((operation.usage > design.sizes + 1e-12).any() for operation in design.operations)
    if is_priced and not has_dust:
        return design
    operated = reoperate(problem, design, design.sizes, runner.unstoppable(), "Operating")
    return replace(operated, converged=design.converged and operated.converged)


def _for_these_steps(problem: Problem, design: Design, rules: Rules, runner: Runner) -> Design:
    """Where the controls' steps are too coarse for a limit: the devices chosen again, with the controls on
    them.
    """
    if any(point.pinned_sites.any() for point in design.points):  # The others may make up for a new bank's.
        resized = round_to_steps(problem, design, rules.budget, runner)[0]
        if resized.is_feasible:
            return design_on_steps(problem, _operated(problem, resized, runner), runner)
    starts = [
        [replace(unpinned(p), pinned_controls=p.pinned_controls) for p in o.points] for o in design.operations
    ]
    unequipped = operate_all(problem, design.scenarios, problem.sites.given, starts, runner, "Operating")
    again = choose_devices(problem, unequipped, rules, design.built, runner).design
    return design_on_steps(problem, _operated(problem, again, runner), runner)


def _trimmed(problem: Problem, design: Design, rules: Rules) -> Design:
    """The design without the sections that no scenario switches in."""
    sites, used = problem.sites, np.max([operation.usage for operation in design.operations], axis=0)
    needed = np.where(used > 0, np.maximum(used, sites.min_size), 0.0).clip(sites.given)
    sizes = np.where(sites.section > 0, np.minimum(sites.kept(needed), design.sizes), design.sizes)
    # A section that is bought later weighs on another stage's budget.
    fits = sites.spending(sizes) <= np.maximum(rules.budget, sites.spending(design.sizes))
    return replace(design, sizes=sizes) if fits.all() else design


def _without_losers(
    problem: Problem, design: Design, baseline: Design, runner: Runner
) -> tuple[Design, dict[int, Design]]:
    """Take out each device without which the merit falls, the worst first, until there is none."""
    sites = problem.sites
    while True:
        without, start = absences(problem, design, baseline, runner), design
        # What enlarges a device relies on its site and its least size.
        can_go = (sites.given == 0) & (sites.is_divisible | (design.sizes == sites.by_device(design.sizes)))
        losers = [s for s in without if can_go[s] and without[s].merit(problem) < design.merit(problem)]
        for site in sorted(losers, key=lambda site: without[site].merit(problem)):
            now = without if design is start else absences(problem, design, baseline, runner, [site])
            fewer = now.get(site, design)
            if fewer.built and problem.guard and problem.guard.is_large(problem):  # It was screened in part.
                fewer = reoperate(problem, fewer, fewer.sizes, runner, "Dropping devices")
            design = fewer if fewer.merit(problem) < design.merit(problem) else design
        if design is start:
            return design, without


def as_written(problem: Problem, design: Design, runner: Runner) -> Design:
    """An SVC is written with a range that covers every scenario's set point, so each must hold with that."""
    if problem.guard is None or not problem.guard.is_lean or len(design.scenarios) == 1:
        return design
    ranges = ranges_of(
        problem,
        design.sizes,
        [(s, o.points[0]) for s, o in zip(design.scenarios, design.operations, strict=True)],
    )
    if not ranges.any() or not all(operation.is_balanced for operation in design.operations):
        return design
    seen = screened(problem, design, None, True, runner)[0]
    if seen.excess <= design.excess or runner.must_stop:
        return seen
    wider = replace(problem, guard=replace(problem.guard, svc_ranges=ranges))
    again = screened(problem, reoperate(wider, seen, design.sizes, runner, "Operating"), None, True, runner)[
        0
    ]
    return min(seen, again, key=lambda own: own.merit(problem))
