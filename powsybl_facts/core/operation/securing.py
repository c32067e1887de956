"""The one loop for outages: screen, add the worst, solve, and accept if the true objective has fallen."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from powsybl_facts.core.grid.arrays import Floats
from powsybl_facts.core.operation.damping import StepControl
from powsybl_facts.core.operation.design import Design, Terms
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.scenario import Point
from powsybl_facts.core.security.screening import Request, screen
from powsybl_facts.core.sqp.solver import Effort

# When the rounds are used up, so many ever shorter steps may still bring the centre within its limits.
_CLOSING_ROUNDS = 4

Known = Sequence[tuple[Point, ...]]
Solve = Callable[[Design, Effort], Design]


def secure(
    problem: Problem,
    start: Design,
    solve: Solve,
    effort: Effort,
    runner: Runner,
    known: Known | None = None,
    is_hourly: bool = False,
) -> Design:
    """The design that minimises the objective with its outages, screened.

    Args:
        start: A design that `solve` could have returned.
        solve: Minimises the objective with the outages as a design's points have them.
        known: By scenario, the points of a like design, whose outages are likely to bind here too.
        is_hourly: As for `Design.objective`.
    """
    if problem.guard is None or not effort.rounds or not start.is_balanced:
        return start
    is_quick = problem.guard.is_automatic and not problem.guard.is_large(problem)
    is_whole = is_quick or not all(o.points[0].cuts.watched for o in start.operations)
    best = centre = latest = screened(problem, start, known, is_whole, runner)[0]
    steps, is_done = StepControl(problem, start, effort, is_hourly), False
    for number in range(effort.rounds + _CLOSING_ROUNDS):
        if is_done or runner.must_stop or (number >= effort.rounds and centre is best):
            break
        if effort.ends_when_feasible and is_whole and best.is_feasible:
            break
        trial = solve(steps.damped(latest, centre, number >= effort.rounds), steps.effort)
        if steps.promises_gain(centre, trial):
            found, errors = screened(problem, trial, None, is_quick, runner)
            centre = found if steps.judge(centre, latest, trial, found, errors) else centre
            latest = found
            if steps.value(found) < steps.value(best):
                best, is_whole = found, is_quick
        elif latest is centre and steps.can_lengthen:
            steps.lengthen()
        elif latest is not centre or (effort.screens_all and not is_whole):
            # Only cuts made at the centre, of all its outages, can say that nothing is left.
            is_whole |= effort.screens_all and latest is centre
            is_best, centre = centre is best, screened(problem, centre, _points(latest), is_whole, runner)[0]
            best, latest = centre if is_best or (is_whole and not is_quick) else best, centre
        else:
            best, is_done = _with_prices_of(best, trial) if best is centre else best, True
    if effort.screens_all and not is_whole:
        best = screened(problem, best, _points(latest), True, runner)[0]
    return replace(steps.settled(best), converged=is_done)


def secure_within(
    problem: Problem,
    start: Design,
    terms: Terms,
    solve: Solve,
    effort: Effort,
    runner: Runner,
) -> Design:
    """`secure` for sizing. The result is no worse than a screened start that the terms admit."""
    is_screened = problem.guard and effort.rounds and all(o.outages is not None for o in start.operations)
    return secure(
        problem,
        start if is_screened and terms.admits(problem.sites, start.sizes) else solve(start, effort),
        solve,
        effort,
        runner,
    )


def screened(
    problem: Problem, design: Design, known: Known | None, is_whole: bool, runner: Runner
) -> tuple[Design, Floats]:
    """The design with what its outages truly do, and by scenario the hourly price of its cuts' errors."""
    requests = [
        Request(scenario, operation, points, is_whole)
        for scenario, operation, points in zip(
            design.scenarios, design.operations, known or _points(design), strict=True
        )
    ]
    operations, errors = zip(*screen(problem, design.sizes, requests, runner), strict=True)
    return replace(design, operations=operations), np.array(errors)


def _points(design: Design) -> Known:
    return [operation.points for operation in design.operations]


def _with_prices_of(design: Design, neighbour: Design) -> Design:
    """A point's multipliers are those of the solve that left it, not of the one that led there."""
    operations = []
    for operation, other in zip(design.operations, neighbour.operations, strict=True):
        (point, *states), new = operation.points, other.points[0]
        cuts = replace(point.cuts, prices=new.cuts.prices)
        point = replace(point, bus_prices=new.bus_prices, flow_prices=new.flow_prices, cuts=cuts)
        operations.append(replace(operation, points=(point, *states), site_values=other.site_values))
    return replace(design, operations=tuple(operations))
