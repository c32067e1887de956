"""A rough plan with every candidate, to learn which outages bind and which nothing cures."""

from __future__ import annotations

import time
from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from powsybl_facts.core.operation.design import Design, Terms, bus_total
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.security.reviewing import Reviewer
from powsybl_facts.core.security.tightening import Patience, tighten, with_cuts
from powsybl_facts.core.security.watching import LARGE, Guard
from powsybl_facts.core.sizing.cure import CURE_PRICE_LIMIT
from powsybl_facts.core.sizing.joint import priced_in, solve_jointly
from powsybl_facts.core.sqp.solver import Effort

_EFFORT = Effort(tolerance=1e-5, max_iterations=5, penalties=(CURE_PRICE_LIMIT,), stall=1e-2)
_PATIENCE = Patience(rounds=16, tolerance=5e-3, strikes=4)
_LARGE_PATIENCE = Patience(rounds=11, tolerance=5e-3, in_full=2)
_NEW_SITES, _MOST_STEPS = 10, 4
# Beyond this many buses in all, each scenario gets a draft of its own.
_JOINT_BUSES = 300


def find_cures(problem: Problem, guard: Guard, start: Design, runner: Runner) -> Design:
    """A rough l1 plan. Its cuts are those that bind, and it waives what nothing was found to cure."""
    if len(start.scenarios) == 1 or bus_total(problem, start.scenarios) <= _JOINT_BUSES:
        return _draft(problem, guard, start, runner)
    until = runner.wall_deadline
    alone = [start.only(index) for index in range(len(start.scenarios))]
    done = runner.run_until_stopped("Finding cures for outages", partial(_job, problem, guard, until), alone)
    done += alone[len(done) :]
    return Design(
        tuple(own.scenarios[0] for own in done),
        np.max([own.sizes for own in done], axis=0),
        tuple(own.operations[0] for own in done),
    )


def _job(problem: Problem, guard: Guard, until: float, start: Design) -> Design:
    """`until` is on the wall clock, which workers share."""
    return _draft(problem, guard, start, Runner(deadline=time.monotonic() + until - time.time()))


def _draft(problem: Problem, guard: Guard, start: Design, runner: Runner) -> Design:
    is_large = guard.size(problem, start) > LARGE * len(start.scenarios)

    def solve(design: Design, changed: Collection[int]) -> Design:
        # A few short steps at a time, for which the cuts are still good.
        for step in range(_MOST_STEPS // (1 + is_large)):
            before, is_built = design.violation, design.sizes > 0
            count = _NEW_SITES + min(len(design.built) // 4, _NEW_SITES)
            sites = is_built | priced_in(problem, design.site_values, ~is_built, count)
            design = solve_jointly(
                problem, design, Terms(0 * design.sizes, problem.sites.max_size * sites), _EFFORT
            )
            # An outage may only be given up once the optimiser has stopped gaining on it.
            if step and not 0 < design.violation < 0.9 * before:
                break
        return design

    start, patience = (start, _LARGE_PATIENCE) if is_large else (solve(start, ()), _PATIENCE)
    draft = tighten(problem, guard, start, solve, runner, patience)
    reviewer, scenarios = Reviewer(problem, guard, draft, runner), []
    for index, (scenario, operation) in enumerate(zip(draft.scenarios, draft.operations, strict=True)):
        # An outage that was given up and holds after all is not incurable.
        waived = scenario.cuts.waived - {found.contingency for found in operation.outages if found.holds}
        scenarios.append(with_cuts(scenario, replace(reviewer.binding(index), waived=waived)))
    return replace(draft, scenarios=tuple(scenarios))
