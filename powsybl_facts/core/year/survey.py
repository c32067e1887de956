"""Operate fixed devices over many scenarios, keeping only a summary of each."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from powsybl_facts.core.grid.arrays import sum_at
from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.operation.baseline import Profile, operate_all_without_devices, with_profile
from powsybl_facts.core.operation.together import operate_together
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.sqp.operation import Operation
from powsybl_facts.core.sqp.solver import Effort
from powsybl_facts.core.year.steps import Securer
from powsybl_facts.core.year.summary import Survey

# Scenarios in a chunk start from one another. The chunks are the same whatever the workers, so the result is.
_BUSES_PER_CHUNK, _LARGEST_CHUNK, _SMALLEST_SPLIT = 6_000, 80, 12
# A batch cannot be cut short, so with less time left than this they are small.
_HURRY_S, _HURRIED_BATCH = 20.0, 6
_EFFORT = Effort(tolerance=1e-6, max_iterations=60)
# In all the points that are kept to start from, at about 100 bytes each.
_MOST_KEPT_BUSES = 2_000_000

_Step = tuple[Scenario, Point | None]


def _sized(problem: Problem, design: dict[int, float]) -> Floats:
    added = sum_at(np.array(list(design), int), np.array(list(design.values())), len(problem.sites))
    return problem.sites.standing(added)


def _with_idle_sites(point: Point, count: int) -> Point:
    return replace(
        point, settings=np.zeros(count), capacity=np.zeros(count), pinned_sites=np.zeros(count, bool)
    )


def _relaxed(
    problem: Problem,
    designs: list[Floats],
    profile: Profile,
    near: Sequence[Point],
    steps: Sequence[_Step],
) -> list[tuple[Scenario, Sequence[Operation | None]]]:
    """Each scenario as settled, and its operation with each design, with no outage and no lever on a step."""
    problem, scenarios = problem.intact, [scenario for scenario, _ in steps]
    try:
        found: list[Sequence[Operation]] = []
        starts = [start and _with_idle_sites(start, len(problem.sites)) for _, start in steps]
        if designs[0].any():
            settled, own = zip(*(with_profile(problem, step, profile) for step in scenarios), strict=True)
            starts[0] = starts[0] or (None if near else own[0])
        else:
            settled, bare = zip(
                *operate_all_without_devices(problem, profile, scenarios, near, _EFFORT), strict=True
            )
            found.append(bare)
        for sizes in designs[len(found) :]:
            starts = [o.points[0] if o.is_balanced else None for o in found[-1]] if found else starts
            found.append(operate_together(problem, settled, sizes, starts, _EFFORT, near))
        return list(zip(settled, zip(*found, strict=True), strict=True))
    except (ArithmeticError, np.linalg.LinAlgError):
        if len(scenarios) == 1:
            return [(scenarios[0], [None] * len(designs))]
        return [_relaxed(problem, designs, profile, near, [step])[0] for step in steps]


def _survey_chunk(
    problem: Problem,
    designs: list[dict[int, float]],
    profile: Profile,
    until: float,
    near: Sequence[Point],
    keeps_starts: bool,
    steps: list[_Step],
) -> list[Survey]:
    surveys = [Survey(np.zeros(len(problem.sites))) for _ in designs]
    sized = [_sized(problem, design) for design in designs]
    securers: dict[tuple[int, int], Securer] = {}
    size = len(steps) if until - time.time() > _HURRY_S else _HURRIED_BATCH
    batches = (steps[first : first + size] for first in range(0, len(steps), size))
    for scenario, operations in chain.from_iterable(
        _relaxed(problem, sized, profile, near, b) for b in batches
    ):
        for number, (sizes, relaxed) in enumerate(zip(sized, operations, strict=True)):
            securer = Securer(problem, sizes, _EFFORT)
            securer = securers.setdefault((number, scenario.grid), securer)
            is_solved = relaxed is not None and relaxed.is_balanced
            operation = securer.operate(scenario, relaxed) if relaxed and is_solved else None
            surveys[number].add(problem, scenario, operation, list(designs[number]))
            if keeps_starts:
                start = relaxed.points[0] if relaxed and relaxed.is_balanced else None
                surveys[number].starts.append(start and _with_idle_sites(start, 0))
        if time.time() > until:
            break
    return surveys


def survey_scenarios(
    problem: Problem,
    designs: list[dict[int, float]],
    make: Callable[[int], Scenario],
    steps: Sequence[int],
    profile: Profile,
    runner: Runner,
    stage: str,
    near: Sequence[Point] = (),
    starts: Sequence[Point | None] = (),
) -> list[Survey]:
    """Operate these scenarios with each design, or the first of them if the run must stop.

    Args:
        designs: What is added at each site; a summary's settings are in that order. Where more units may be
            started, the first design must be empty: it settles which, for the others too.
        near: Some optima on grid 0 to start from; the more varied, the better.
        starts: By step, those of an earlier survey. A survey with no device keeps them, memory allowing.
    """
    distinct = [design for place, design in enumerate(designs) if design not in designs[:place]]
    # Ctrl-C waits for the chunks that are under way, and redispatch for outages is slow.
    largest = _LARGEST_CHUNK // (1 + bool(problem.guard))
    buses = len(problem.grids[0].buses.id)
    size = int(np.clip(_BUSES_PER_CHUNK // buses, 2, largest))
    # An even number of like chunks keeps the workers busy.
    size = max(
        math.ceil(len(steps) / (2 * math.ceil(len(steps) / size / 2) or 1)), min(size, _SMALLEST_SPLIT)
    )
    chunks = [steps[first : first + size] for first in range(0, len(steps), size)]
    jobs = (
        [(make(step), starts[step] if starts else None) for step in chunk]
        for chunk in chunks
        if not runner.must_stop
    )
    keeps_starts = designs == [{}] and len(steps) * buses <= _MOST_KEPT_BUSES
    job = partial(_survey_chunk, problem, distinct, profile, runner.wall_deadline, near, keeps_starts)
    wholes, is_cut = [Survey(np.zeros(len(problem.sites))) for _ in distinct], False
    for number, parts in enumerate(runner.stream(stage, job, jobs, len(chunks))):
        for whole, part in zip(wholes, [] if is_cut else parts, strict=False):
            whole.extend(part)
        if len(parts[0].summaries) < len(chunks[number]):
            is_cut, runner.stop_reason = True, runner.stop_reason or "the time limit"
    return [wholes[distinct.index(design)] for design in designs]
