"""The one loop for outages: screen, add the worst, solve, and accept if the true objective has fallen.

What the optimiser knows of the outages is exact only where they were last screened. So each step pays for its
distance from a centre, at the curvature that the last step showed. At the full price of a hard limit, the
least error of a cut would reject every long step. The centre therefore moves on at a few times the cuts'
multipliers, while only the true objective says which design is the best.
"""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from powsybl_facts.core.grid.arrays import Floats
from powsybl_facts.core.operation.design import Design, Terms
from powsybl_facts.core.problem import Problem, typical_moves
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.scenario import Point
from powsybl_facts.core.security.screening import Request, screen
from powsybl_facts.core.sqp.solver import Effort
from powsybl_facts.core.tolerances import AIM

_log = logging.getLogger(__name__)

# The least damping, as a share of the price of energy, and its factors after a step that fails or succeeds.
_LEAST_DAMPING, _AFTER_FAILURE, _AFTER_SUCCESS = 1e-4, 2.0, 0.1

# The centre counts an excess after outages at so many times the highest multiplier.
_WORKING_PRICE = 3.0
# A solve may leave this share of what the last one promised, and ends after so many iterations.
_ROUGHNESS, _MOST_ITERATIONS = 0.01, 8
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
    steps, is_done = _Steps(problem, start, effort, is_hourly), False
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


class _Steps:
    """How long and how exact the loop's steps are, and how they are judged."""

    def __init__(self, problem: Problem, start: Design, effort: Effort, is_hourly: bool) -> None:
        # Each solve starts beside an optimum of the full price, which a lower one would only undo.
        effort = replace(effort, penalties=effort.penalties[-1:], ends_when_feasible=False)
        self._problem, self._is_hourly, self.finest, self.effort = problem, is_hourly, effort, effort
        hours = np.array([problem.hours_of(scenario, is_hourly) for scenario in start.scenarios])
        self._hours, self._hard_hours = hours[:, 0], hours[:, 1]
        self._any_hours: Floats = np.where(self._hours > 0, self._hours, self._hard_hours)
        self._least = _LEAST_DAMPING * problem.energy_price
        self._damping = self._accepted = np.full(len(start.scenarios), self._least)
        self._began, self._tolerance, self.can_lengthen = time.monotonic(), 0.0, False

    def value(self, design: Design) -> float:
        """The objective."""
        return design.objective(self._problem, self._is_hourly)

    def damped(self, design: Design, centre: Design, is_closing: bool) -> Design:
        """A design's cuts, with the price of leaving the centre and with what is given there."""
        self._damping = self._damping * (_AFTER_SUCCESS**-2 if is_closing else 1.0)
        return _damped(design, centre, self._damping)

    def lengthen(self) -> None:
        """A step may promise nothing only because it was short or rough. The next is neither."""
        self._damping = np.maximum(_AFTER_SUCCESS**2 * self._damping, self._least)
        self.effort, self.can_lengthen = self.finest, False

    def settled(self, design: Design) -> Design:
        """The same for whoever solves on with these cuts."""
        return _damped(design, design, self._accepted)

    def promises_gain(self, centre: Design, trial: Design) -> bool:
        """More than is lost in what the cuts keep clear of their limits, and in the error of one solve."""
        problem, effort, value = self._problem, self.finest, self.value(centre)
        points, promised = [o.points[0] for o in trial.operations], value - self.value(trial)
        rents = [point.cuts.prices @ point.cuts.column("size") for point in points]
        energy = problem.energy_price * np.array([np.abs(point.p).sum() for point in points])
        penalties = problem.hard_price * np.array([o.violation for o in trial.operations])
        tolerance = (
            effort.negligible
            + AIM / 10 * self._any_hours @ rents
            + 10 * effort.tolerance * self._hours @ energy
        )
        tolerance += effort.stall * self._hard_hours @ penalties
        self._tolerance = tolerance
        figures = value, promised, centre.excess, self._damping.max(), time.monotonic() - self._began
        _log.info("  objective %.9g, promised %.3g, excess %.3g, damping %.2g, %.1f s", *figures)
        is_in_reach = value - 3 * promised < effort.to_beat
        return bool(promised > tolerance and is_in_reach and trial.is_balanced)

    def judge(self, centre: Design, start: Design, trial: Design, found: Design, errors: Floats) -> bool:
        """Whether the centre moves to a trial that started elsewhere, given what its screening found."""
        problem, cuts = self._problem, [o.points[0].cuts for o in trial.operations]
        highest = np.array([(own.prices / own.column("severity")).max(initial=0.0) for own in cuts])
        working = _WORKING_PRICE * self._any_hours * np.maximum(highest, problem.energy_price)
        rebate = np.maximum(self._hard_hours * problem.hard_price - working, 0.0)
        rebate *= [
            not o.overload_price and len(o.points) == 1 and bool(len(c))
            for o, c in zip(trial.operations, cuts, strict=True)
        ]
        before, promised, after = (
            self.value(own) - rebate @ [o.outage_excess for o in own.operations]
            for own in (centre, trial, found)
        )
        # At the damping `halving`, a step for the same gain is half as long.
        halving = (before - promised) / (self._any_hours @ _distances(problem, centre, trial))
        curvature, is_better = errors / _distances(problem, start, trial), after < before
        if is_better:
            highest = self._damping if before - after > (before - promised) / 2 else halving
            self._accepted = np.maximum(np.minimum(curvature, highest), _AFTER_SUCCESS * self._damping).clip(
                self._least
            )
            self._damping = self._accepted
            self.can_lengthen |= bool(before - after > 10 * self._tolerance)
        else:
            self._damping = np.maximum(
                curvature.clip(max=_AFTER_FAILURE * halving), _AFTER_FAILURE * self._damping
            ).clip(halving)
        negligible = _ROUGHNESS * (before - promised)
        is_rough = negligible > self._tolerance
        self.effort = (
            replace(self.finest, negligible=negligible, max_iterations=_MOST_ITERATIONS)
            if is_rough
            else self.finest
        )
        return bool(is_better)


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


def _damped(design: Design, centre: Design, damping: Floats) -> Design:
    operations = []
    for operation, other, price in zip(design.operations, centre.operations, damping.tolist(), strict=True):
        point, *states = operation.points
        middle = replace(other.points[0], capacity=centre.sizes).vector()
        point = replace(
            point, cuts=replace(point.cuts, floors=other.points[0].cuts.floors, centre=middle, damping=price)
        )
        operations.append(replace(operation, points=(point, *states)))
    return replace(design, operations=tuple(operations))


def _distances(problem: Problem, first: Design, second: Design) -> Floats:
    """By scenario, in typical moves, squared."""
    distances = []
    for scenario, *pair in zip(first.scenarios, first.operations, second.operations, strict=True):
        one, other = (
            replace(o.points[0], capacity=d.sizes) for o, d in zip(pair, (first, second), strict=True)
        )
        moves = typical_moves(problem, scenario, one)
        distances.append(np.square((other.vector() - one.vector())[moves > 0] / moves[moves > 0]).sum())
    return np.maximum(distances, 1e-12)


def _with_prices_of(design: Design, neighbour: Design) -> Design:
    """A point's multipliers are those of the solve that left it, not of the one that led there."""
    operations = []
    for operation, other in zip(design.operations, neighbour.operations, strict=True):
        (point, *states), new = operation.points, other.points[0]
        cuts = replace(point.cuts, prices=new.cuts.prices)
        point = replace(point, bus_prices=new.bus_prices, flow_prices=new.flow_prices, cuts=cuts)
        operations.append(replace(operation, points=(point, *states), site_values=other.site_values))
    return replace(design, operations=tuple(operations))
