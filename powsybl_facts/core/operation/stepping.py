"""Put tap changers and switched shunts on whole steps, after they were optimised as if continuous."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from powsybl_facts.core.grid.arrays import Floats
from powsybl_facts.core.grid.levers import Parameter
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.operation.operating import OPERATING, cold_start, operate, secured
from powsybl_facts.core.operation.whole_actions import with_whole_actions
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.sqp.operation import Operation
from powsybl_facts.core.sqp.solver import Effort

# Rounding many levers at once is accepted if it costs less than this many times the solver's tolerance.
_ACCEPTED_LOSS = 200.0
# After this many solves, the levers that are left are rounded together.
_MOST_SOLVES = 24
_ACTION_ROUNDS = 3
_SCREENING = Effort(max_iterations=25, stall=1e-2, rounds=0)


def unpinned(point: Point) -> Point:
    """The point with every lever free to leave its step."""
    return replace(
        point,
        pinned_sites=np.zeros_like(point.pinned_sites),
        pinned_controls=np.zeros_like(point.pinned_controls),
        pinned_actions=False,
    )


def as_snapshot(problem: Problem, scenario: Scenario) -> Point:
    """A start with every stepped control pinned where the snapshot has it."""
    return replace(
        cold_start(problem, scenario), pinned_controls=problem.grids[scenario.grid].controls.step > 0
    )


class _Rounding:
    """One scenario's levers, numbered sites first and then controls."""

    def __init__(self, problem: Problem, scenario: Scenario, sizes: Floats, effort: Effort) -> None:
        self._problem, self._scenario, self._sizes = problem, scenario, sizes
        self._effort = replace(_SCREENING, tolerance=effort.tolerance, negligible=effort.negligible)
        sites, controls = problem.sites, problem.grids[scenario.grid].controls
        self._first = len(sites)
        self.steps: dict[int, Floats] = {}
        for site in np.flatnonzero((sites.section > 0) & (sizes > 0)).tolist():
            count = int(sizes[site] / sites.section[site] + 1e-6)
            self.steps[site] = sites.section[site] * np.arange(-count * sites.is_two_sided[site], count + 1)
        self.steps |= {
            self._first + n: np.unique(c.steps.setting) for n, c in enumerate(controls.each) if c.steps
        }
        self._is_shunt = np.concatenate([sites.parameter, controls.levers.main]) == Parameter.ADMITTANCE
        self.solves = 0

    def neighbours(self, point: Point) -> dict[int, tuple[float, float, float]]:
        """By free lever: its nearest step, the one on its other side, and its distance in steps."""
        settings = np.concatenate([point.settings, point.controls])
        is_pinned, found = np.concatenate([point.pinned_sites, point.pinned_controls]), {}
        for lever, steps in self.steps.items():
            if not is_pinned[lever]:
                above = min(max(int(np.searchsorted(steps, settings[lever])), 1), len(steps) - 1)
                near, far = sorted(steps[[above - 1, above]], key=lambda step: abs(step - settings[lever]))
                found[lever] = near, far, abs(near - settings[lever]) / max(abs(far - near), 1e-12)
        return found

    def between_steps(self, point: Point) -> list[int]:
        """Shunts first, as their steps are the coarsest and taps can make up for them; then the nearest."""
        away = {lever: found[2] for lever, found in self.neighbours(point).items() if found[2] > 1e-3}
        return sorted(away, key=lambda lever: (not self._is_shunt[lever], away[lever]))

    def solve(self, start: Operation, pins: dict[int, float]) -> Operation:
        """Operate with these levers pinned too. The other controls read their tables where they now are."""
        point, first = start.points[0], self._first
        settings = np.concatenate([point.settings, point.controls])
        anchors = np.concatenate([point.settings, point.anchors])
        is_pinned = np.concatenate([point.pinned_sites, point.pinned_controls])
        for lever, (near, _, _) in self.neighbours(point).items():
            anchors[lever] = pins.get(lever, near)
        chosen = list(pins)
        settings[chosen], is_pinned[chosen] = anchors[chosen], True
        pinned = replace(
            point,
            settings=settings[:first],
            controls=settings[first:],
            anchors=anchors[first:],
            pinned_sites=is_pinned[:first],
            pinned_controls=is_pinned[first:],
        )
        self.solves += 1
        return operate(self._problem, self._scenario, self._sizes, [pinned, *start.points[1:]], self._effort)


def anchored(
    problem: Problem, scenario: Scenario, sizes: Floats, operation: Operation, effort: Effort = OPERATING
) -> Operation:
    """Solve again with curved tables of steps read where the controls have gone."""
    controls = problem.grids[scenario.grid].controls
    for _ in range(0 if controls.is_linear or not operation.is_balanced else 2):
        point = operation.points[0]
        if (np.abs(point.controls - point.anchors) > controls.step)[controls.step > 0].any():
            again = _Rounding(problem, scenario, sizes, effort).solve(operation, {})
            operation = replace(again, converged=operation.converged) if again.is_balanced else operation
    return operation


def on_steps(
    problem: Problem,
    scenario: Scenario,
    sizes: Floats,
    operation: Operation,
    effort: Effort = OPERATING,
    runner: Runner | None = None,
) -> Operation:
    """Round all at once; where that costs too much or breaks a limit, a few at a time, solving in between.

    The outages are what the start's cuts say until all are on steps, and are then screened again.
    """
    rounding, relaxed = _Rounding(problem, scenario, sizes, effort), operation
    if not rounding.steps or not operation.is_balanced:
        return operation
    energy = problem.energy_price * np.abs(operation.points[0].p).sum()
    allowance = _ACCEPTED_LOSS * effort.tolerance * energy + effort.negligible

    def merit(candidate: Operation) -> float:
        return Design((scenario,), sizes, (candidate,)).objective(problem, is_hourly=True)

    def is_acceptable(trial: Operation) -> bool:
        slack = problem.hard_price * 0.02 * operation.violation
        return merit(trial) <= merit(operation) + allowance + slack

    operation = anchored(problem, scenario, sizes, operation, effort)
    at_once, largest = None, len(rounding.steps)
    while free := rounding.neighbours(operation.points[0]):
        between = rounding.between_steps(operation.points[0])
        is_last = not between or at_once is None or rounding.solves >= _MOST_SOLVES
        chosen = list(free) if is_last else between[: min(largest, (len(between) + 1) // 2)]
        trial = rounding.solve(operation, {lever: free[lever][0] for lever in chosen})
        if at_once is None:
            at_once = trial
            if between and not is_acceptable(trial):
                continue
        elif not is_last and not is_acceptable(trial):
            if len(chosen) > 1 and trial.violation > 1.02 * operation.violation:
                largest = len(chosen) // 2
                continue
            if len(chosen) == 1:
                trial = min(trial, rounding.solve(operation, {chosen[0]: free[chosen[0]][1]}), key=merit)
        operation, largest = trial, 2 * largest
    best = min(operation, at_once or operation, key=merit)
    if problem.guard is not None:
        best = secured(problem, scenario, sizes, best, effort, runner)
    # Pinned actions cannot answer an outage that only then comes to bind, so they are set again.
    for number in range(_ACTION_ROUNDS if problem.guard and problem.guard.acting else 0):
        point = with_whole_actions(problem, scenario, best.points[0], rounding.steps)
        if point is best.points[0]:
            break
        trial = operate(problem, scenario, sizes, [point], effort, runner)
        if number and merit(trial) >= merit(best):
            break
        best = trial
    return replace(best, converged=best.converged or relaxed.converged)


def operate_on_steps(
    problem: Problem,
    scenario: Scenario,
    sizes: Floats,
    starts: Sequence[Point] | None,
    effort: Effort = OPERATING,
    runner: Runner | None = None,
) -> Operation:
    """`operate` with every lever free at first, and on a step in the end."""
    relaxed = operate(
        problem, scenario, sizes, starts and [unpinned(start) for start in starts], effort, runner
    )
    return on_steps(problem, scenario, sizes, relaxed, effort, runner)


def has_steps(problem: Problem, sizes: Floats) -> bool:
    """Whether any lever of a design with these sizes moves in steps."""
    return bool(problem.sites.section[sizes > 0].any()) or any(
        grid.controls.step.any() for grid in problem.grids
    )


def _job(problem: Problem, sizes: Floats, job: tuple[Scenario, Operation], runner: Runner) -> Operation:
    return on_steps(problem, job[0], sizes, job[1], runner=runner)


def _held_job(problem: Problem, scenario: Scenario) -> Operation:
    effort = replace(_SCREENING, tolerance=OPERATING.tolerance)
    return operate(problem, scenario, np.zeros(len(problem.sites)), [as_snapshot(problem, scenario)], effort)


def with_controls_held(problem: Problem, baseline: Design, runner: Runner) -> Design | None:
    """The baseline's scenarios with no outage and any stepped controls as in the snapshot."""
    if not has_steps(problem, baseline.sizes):
        return None
    jobs = list(baseline.scenarios)
    operations = runner.run_until_stopped(
        "Operating with the controls held", partial(_held_job, problem.intact), jobs
    )
    return replace(baseline, operations=tuple(operations)) if len(operations) == len(jobs) else None


def design_on_steps(problem: Problem, design: Design, runner: Runner) -> Design:
    """Every scenario on steps, stop or not: a plan between steps could not be written."""
    if not has_steps(problem, design.sizes):
        return design
    jobs = list(zip(design.scenarios, design.operations, strict=True))
    operations = runner.share(
        "Setting taps and shunts", partial(_job, problem, design.sizes), jobs, is_due=True
    )
    return replace(design, operations=tuple(operations))
