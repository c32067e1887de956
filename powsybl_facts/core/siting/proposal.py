"""Plans around devices that the planner has proposed: those are built whatever they save."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from powsybl_facts.core.grid.levers import Parameter
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.operation.operating import reoperate
from powsybl_facts.core.operation.reference import Baseline
from powsybl_facts.core.operation.stepping import design_on_steps
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.siting.choice import Milestone, Rules
from powsybl_facts.core.siting.justification import absences
from powsybl_facts.core.siting.planner import Outcome, plan_devices

# A rival must be better by this share of the proposal's cost: less is the optimiser's slack.
_LEAST_LEAD = 1e-3


def plan_around_proposal(
    problem: Problem, baseline: Baseline, rules: Rules, runner: Runner, first: Sequence[int] = ()
) -> Outcome:
    """The proposal, and what pays on top of it. The baseline stays the one with nothing built."""
    sites, given, nothing = problem.sites, problem.sites.given, baseline.design
    if not given.any() or runner.must_stop:
        return plan_devices(problem, baseline, rules, runner, first)
    relaxed = reoperate(problem, baseline.relaxed, given, runner.unstoppable(), "Operating")
    start = Baseline(design_on_steps(problem, relaxed, runner), relaxed, None)
    # For the search its cost is sunk, and it has no catalogue.
    is_free, sunk = given == 0, sites.investment(given)
    terms = {name: getattr(sites, name) * is_free for name in ("price", "site_cost", "min_size", "step")}
    # A branch takes only one device of a kind.
    on_branch = np.flatnonzero(~is_free & (sites.parameter > Parameter.ADMITTANCE))
    taken = {(sites.kind[site], sites.location[site]) for site in on_branch}
    is_open = ~is_free | [place not in taken for place in zip(sites.kind, sites.location, strict=True)]
    terms |= {"max_size": sites.max_size * is_open, "min_size": terms["min_size"] * is_open}
    outcome = plan_devices(
        replace(problem, sites=replace(sites, **terms)),
        start,
        replace(rules, budget=np.maximum(rules.budget - sites.spending(given), 0.0)),
        runner,
        [site for site in first if is_free[site]],
    )
    runner.log[:] = [(stage, total + sunk, excess) for stage, total, excess in runner.log]
    own = Milestone.of(problem, start.design, nothing, False)

    def with_proposal(more: Milestone) -> Milestone:
        return replace(
            more, devices=more.devices + int(np.count_nonzero(given)), saving=more.saving + own.saving
        )

    choice, design = outcome.choice, outcome.design
    curve = [replace(own, saving=0.0), *(more for more in choice.curve if more.devices)]
    unlimited = choice.unlimited and with_proposal(choice.unlimited)
    is_justified = len(sites.purchases(design.sizes)) > 1 and outcome.absences
    return Outcome(
        replace(choice, curve=[*map(with_proposal, curve)], unlimited=unlimited),
        nothing,
        outcome.absences if is_justified else absences(problem, design, nothing, runner),
        outcome.rounding_loss,
    )


def better_choice(
    problem: Problem, baseline: Baseline, design: Design, rules: Rules, runner: Runner
) -> Design | None:
    """The optimiser's own plan, with as many more devices as the proposal has, if it beats this design."""
    sites, given = problem.sites, problem.sites.given
    if not given.any() or runner.must_stop or not design.is_balanced:
        return None
    sizes = {
        name: getattr(sites, name) * (given == 0) for name in ("given", "min_size", "max_size", "site_cost")
    }
    cap = (
        None
        if rules.max_devices is None
        else rules.max_devices + int(np.count_nonzero(given * ~sites.is_wire))
    )
    rules = replace(rules, max_devices=cap, budget=np.maximum(rules.budget, sites.spending(given)))
    log = list(runner.log)
    rival = plan_devices(replace(problem, sites=replace(sites, **sizes)), baseline, rules, runner).design
    runner.log[:] = log
    is_better = rival.merit(problem) < design.merit(problem) - _LEAST_LEAD * sites.investment(given)
    return rival if is_better and not runner.must_stop else None
