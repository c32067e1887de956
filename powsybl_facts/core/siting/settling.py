"""From a plan whose taps and shunts are continuous to one in whole steps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.operation.operating import operate_all
from powsybl_facts.core.operation.stepping import design_on_steps, has_steps
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.siting.choice import Hints, Rules
from powsybl_facts.core.siting.planner import Outcome, plan_devices

_MAX_ROUNDS = 3


def settle(
    problem: Problem,
    outcome: Outcome,
    rules: Rules,
    runner: Runner,
    held: Design | None = None,
    rounds: int = 3,
) -> Outcome:
    """The plan and its baseline on steps. Where steps are too coarse for a limit, devices make up for it.

    Args:
        held: The baseline with its controls as in the snapshot, which rounding must not end up worse than.
        rounds: As for `plan_devices`.
    """
    relaxed = outcome.design
    if not has_steps(problem, relaxed.sizes) or not all(o.is_balanced for o in relaxed.operations):
        return outcome
    baseline = design_on_steps(problem, outcome.baseline, runner)
    if held is not None:
        pairs = enumerate(zip(held.operations, baseline.operations, strict=True))
        better = [
            i for i, (was, now) in pairs if was.is_feasible and (was.cost <= now.cost or not now.is_feasible)
        ]
        baseline = baseline.taking(replace(held, scenarios=baseline.scenarios), better)
    design = design_on_steps(problem, relaxed, runner) if relaxed.built else baseline
    for _ in range(_MAX_ROUNDS):
        if design.is_feasible or not relaxed.is_feasible or runner.must_stop:
            break
        log = list(runner.log)
        again = plan_devices(
            problem, _unequipped(problem, design, runner), rules, runner, Hints(tuple(design.built)), rounds
        )
        runner.log[:] = log
        outcome, design = (
            replace(outcome, cure=outcome.cure or again.cure),
            design_on_steps(problem, again.design, runner),
        )
        if again.cure is not None:
            break
    design = _trimmed(problem, design)
    if (
        design.built
        and design.scenarios is relaxed.scenarios
        and design.merit(problem) > baseline.merit(problem)
    ):
        design = baseline
    loss = max(design.total_cost(problem) - relaxed.total_cost(problem), 0.0)
    design = replace(design, converged=relaxed.converged and not runner.must_stop)
    return replace(outcome.with_design(design), baseline=baseline, rounding_loss=loss)


def _unequipped(problem: Problem, design: Design, runner: Runner) -> Design:
    """The design's scenarios with its controls' positions and none of its devices."""
    starts = [
        [replace(p, pinned_sites=np.zeros_like(p.pinned_sites)) for p in o.points] for o in design.operations
    ]
    return operate_all(problem, design.scenarios, 0 * design.sizes, starts, runner, "Operating")


def _trimmed(problem: Problem, design: Design) -> Design:
    """The design without the sections that no scenario switches in."""
    sites, used = problem.sites, np.max([operation.usage for operation in design.operations], axis=0)
    needed = np.where(used > 0, np.maximum(used, sites.min_size), 0.0)
    return replace(design, sizes=np.where(sites.section > 0, np.minimum(needed, design.sizes), design.sizes))
