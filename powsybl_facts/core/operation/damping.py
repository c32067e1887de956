"""How long the steps of the loop for outages are, and how they are judged.

What the optimiser knows of the outages is exact only where they were last screened. So each step pays for its
distance from a centre, at the curvature that the last step showed. At the full price of a hard limit, the
least error of a cut would reject every long step. The centre therefore moves on at a few times the cuts'
multipliers, while only the true objective says which design is the best.
"""

from __future__ import annotations

import logging
import time
from dataclasses import replace

import numpy as np

from powsybl_facts.core.grid.arrays import Floats, sum_at
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.problem import Problem, typical_moves
from powsybl_facts.core.scenarios.cuts import NO_MOVES
from powsybl_facts.core.sqp.solver import Effort
from powsybl_facts.core.tolerances import AIM

_log = logging.getLogger(__name__)

# The least damping, as a share of the price of energy, and its factors after a step that fails or succeeds.
_LEAST_DAMPING, _AFTER_FAILURE, _AFTER_SUCCESS = 1e-4, 2.0, 0.1

# The centre counts an excess after outages at so many times the highest multiplier.
_WORKING_PRICE = 3.0
# A solve may leave this share of what the last one promised, and ends after so many iterations.
_ROUGHNESS, ROUGH_ITERATIONS = 0.01, 5
# With a national grid's cuts a QP takes seconds, and the last rounds took minutes each for 0.3 % of the cost.
_LARGE_ITERATIONS, _LARGE_STALL = 3, 1e-2


class StepControl:
    """The damping of each scenario, and the effort of the next solve."""

    def __init__(self, problem: Problem, start: Design, effort: Effort, is_hourly: bool) -> None:
        # Each solve starts beside an optimum of the full price, which a lower one would only undo.
        most = min(effort.max_iterations, 3 * ROUGH_ITERATIONS)
        if problem.guard and problem.guard.is_large(problem):
            most, effort = (
                min(most, _LARGE_ITERATIONS),
                replace(effort, stall=max(effort.stall, _LARGE_STALL)),
            )
        effort = replace(
            effort, penalties=effort.penalties[-1:], max_iterations=most, ends_when_feasible=False
        )
        self._problem, self._is_hourly, self.finest = problem, is_hourly, effort
        self._rough = min(ROUGH_ITERATIONS, most)
        self.effort = replace(effort, max_iterations=self._rough)
        hours = np.array([problem.hours_of(scenario, is_hourly) for scenario in start.scenarios])
        self._hours, self._hard_hours = hours[:, 0], hours[:, 1]
        self._any_hours: Floats = np.where(self._hours > 0, self._hours, self._hard_hours)
        self._least = _LEAST_DAMPING * problem.energy_price
        self._damping = self._accepted = np.full(len(start.scenarios), self._least)
        if effort.goes_on:
            inherited = [operation.points[0].cuts.damping for operation in start.operations]
            self._damping = self._accepted = np.maximum(_AFTER_SUCCESS * np.array(inherited), self._least)
        self._began, self._tolerance, self.can_lengthen = time.monotonic(), 0.0, not effort.goes_on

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
        self.effort, self.can_lengthen = self._fine(), False

    def _fine(self) -> Effort:
        """As exact as the loop can tell."""
        return replace(self.finest, negligible=max(self.finest.negligible, self._tolerance / 10))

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
        overloads = [o.priced_cost - o.cost for o in trial.operations]
        tolerance = (
            effort.negligible
            + AIM / 10 * self._any_hours @ rents
            + 10 * effort.tolerance * self._hours @ energy
        )
        tolerance += effort.stall * (self._hard_hours @ penalties + self._hours @ overloads)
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
            self.can_lengthen |= bool(before - after > 10 * self._tolerance) and not self.finest.goes_on
        else:
            self._damping = np.maximum(
                curvature.clip(max=_AFTER_FAILURE * halving), _AFTER_FAILURE * self._damping
            ).clip(halving)
        negligible = _ROUGHNESS * (before - promised)
        is_rough = negligible > self._tolerance
        self.effort = (
            replace(self.finest, negligible=negligible, max_iterations=self._rough)
            if is_rough
            else self._fine()
        )
        return bool(is_better)


def _damped(design: Design, centre: Design, damping: Floats) -> Design:
    operations = []
    for operation, other, price in zip(design.operations, centre.operations, damping.tolist(), strict=True):
        point, *states = operation.points
        middle = replace(other.points[0], capacity=centre.sizes).vector()
        cuts = replace(point.cuts, floors=other.points[0].cuts.floors, centre_actions=other.points[0].actions)
        point = replace(point, cuts=replace(cuts, centre=middle, damping=price))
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
        changes = [other.vector() - one.vector()]
        for name in sorted(one.actions.keys() | other.actions.keys()):
            before, after = (sum_at(*own.actions.get(name, NO_MOVES), len(moves)) for own in (one, other))
            changes.append(after - before)
        distances.append(np.square(np.array(changes)[:, moves > 0] / moves[moves > 0]).sum())
    return np.maximum(distances, 1e-12)
