"""Try outages on a design, with voltages and devices reoptimised after each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.loading import Finding, measure
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.security.outages import Loss, after_outage
from powsybl_facts.core.security.reviewing import Reviewer
from powsybl_facts.core.security.watching import MOST_BREACHES, Guard
from powsybl_facts.core.sqp.offer import Offer
from powsybl_facts.core.sqp.solver import Effort, Sqp
from powsybl_facts.core.sqp.subproblem import BALANCE_SEVERITY

Event = tuple[int, str]  # A scenario's index, and a contingency's name.

_EFFORT = Effort(tolerance=1e-6, max_iterations=30, penalties=(1e2,), stall=1e-2, ends_when_feasible=True)


def finding_at(
    problem: Problem, loss: Loss, before: tuple[Scenario, Point], state: Scenario, point: Point
) -> Finding:
    """An outage's solved state, against the limits."""
    stress = measure(problem, state, point)[0]
    cut_off = loss.cut_off(problem.grids[state.grid], before[0].load_p, before[1].p)
    breaches = tuple(stress.breaches[:MOST_BREACHES])
    return Finding(
        loss.contingency.name, True, stress.max_loading, breaches, *cut_off, state=state, point=point
    )


def _screen(problem: Problem, sizes: Floats, corrective: float, job: tuple[Scenario, Point, Loss]) -> Finding:
    scenario, before, loss = job
    grid = problem.grids[scenario.grid]
    cut_off = loss.cut_off(grid, scenario.load_p, before.p)
    unsolved = Finding(loss.contingency.name, False, None, (), *cut_off)
    if (state := after_outage(grid, scenario, before.p, loss, corrective)) is None:
        return replace(unsolved, is_short=True)
    # Nothing is priced after an outage, so the multipliers from before it would only mislead.
    start = replace(
        before, bus_prices=np.zeros_like(before.bus_prices), flow_prices=np.zeros_like(before.flow_prices)
    )
    sqp = Sqp(problem, [state], [0.0], [start], Offer.fixed(sizes))
    sqp.balance()
    sqp.run(_EFFORT)
    found = sqp.operations()[0]
    if not found.is_balanced:
        violation = found.violation + BALANCE_SEVERITY * found.mismatch
        return replace(unsolved, state=state, point=found.points[0], violation=violation)
    return replace(finding_at(problem, loss, job[:2], state, found.points[0]), violation=found.violation)


def screen(
    problem: Problem, guard: Guard, design: Design, is_wanted: Callable[[Event], bool], runner: Runner
) -> dict[Event, Finding]:
    """The best that can be done after each of these outages. A lean run that must stop takes no action."""
    bare = [replace(scenario, after_outages=()) for scenario in design.scenarios]
    losses = {
        (index, loss.contingency.name): loss
        for index, scenario in enumerate(bare)
        for loss in guard.for_design(problem, scenario.grid, design.sizes)
        if design.operations[index].is_balanced and is_wanted((index, loss.contingency.name))
    }
    found: dict[Event, Finding] = {}
    if guard.is_lean:
        names: dict[int, set[str] | None] = {
            i: {n for own, n in losses if own == i} for i in range(len(bare))
        }
        unaided = Reviewer(problem, replace(guard, corrective=0.0), design, runner).screen(names)
        found = {(i, name): f for i, review in unaided.items() for name, f in review.findings.items()}
    events = [event for event in losses if event not in found or not found[event].holds]
    jobs = [(bare[index], design.operations[index].points[0], losses[index, name]) for index, name in events]
    run = runner.run_until_stopped if guard.is_lean else runner.run
    results = run("Reoptimising outages", partial(_screen, problem, design.sizes, guard.corrective), jobs)
    return found | dict(zip(events, results, strict=False))
