"""Operate fixed devices over many scenarios, keeping only a summary of each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.loading import Envelope, Stress, measure
from powsybl_facts.core.operation.baseline import Profile, with_profile
from powsybl_facts.core.operation.stepping import operate_on_steps
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.sqp.solver import Effort

# Scenarios in a chunk start from one another. The chunks are the same whatever the workers, so the result is.
_BUSES_PER_CHUNK, _LARGEST_CHUNK = 6_000, 48
_EFFORT = Effort(tolerance=1e-6, max_iterations=60, penalties=(1e2, 3e3))


@dataclass(frozen=True)
class Summary:
    """One scenario, operated. `stress` keeps only the largest breach, and is None if nothing was solved."""

    name: str
    weight: float
    grid: int
    load: float
    cost: float
    breach_count: int
    stress: Stress | None
    settings: Floats


@dataclass
class Survey:
    """Many scenarios, operated with one set of sizes, and their envelope on each grid."""

    summaries: list[Summary] = field(default_factory=list)
    envelopes: dict[int, Envelope] = field(default_factory=dict)

    def widen(self, grid: int, envelope: Envelope) -> None:
        """Take in the envelope of more points."""
        self.envelopes[grid] = envelope.widened(self.envelopes.get(grid))


def _survey_chunk(
    problem: Problem, sizes: Floats, built: list[int], profile: Profile, scenarios: list[Scenario]
) -> Survey:
    survey = Survey()
    last: dict[int, Point] = {}
    for scenario in scenarios:
        settings, cost, count, stress = np.zeros(len(built)), 0.0, 0, None
        try:
            scenario, start = with_profile(problem, scenario, profile)
            start = last.pop(scenario.grid, start)
            operation = operate_on_steps(problem, scenario, sizes, [start] if start else None, _EFFORT)
        except (ArithmeticError, np.linalg.LinAlgError):
            operation = None
        if operation is not None and operation.is_balanced:
            stress, envelope = measure(problem, scenario, operation.points[0])
            survey.widen(scenario.grid, envelope)
            settings, cost, count = operation.points[0].settings[built], operation.cost, len(stress.breaches)
            stress = replace(stress, breaches=stress.breaches[:1])
            last[scenario.grid] = operation.points[0]
        load = float(scenario.load_p.sum())
        survey.summaries.append(
            Summary(scenario.name, scenario.weight, scenario.grid, load, cost, count, stress, settings)
        )
    return survey


def survey_scenarios(
    problem: Problem,
    sizes: dict[int, float],
    make: Callable[[int], Scenario],
    count: int,
    profile: Profile,
    runner: Runner,
    stage: str,
) -> Survey:
    """Operate scenarios 0 to `count` - 1, or the first ones if the run must stop.

    Args:
        sizes: By site. The summaries' settings are in this order.
    """
    by_site = np.zeros(len(problem.sites))
    by_site[list(sizes)] = list(sizes.values())
    size = int(np.clip(_BUSES_PER_CHUNK // len(problem.grids[0].buses.id), 2, _LARGEST_CHUNK))
    firsts = range(0, count, size)
    jobs = (
        [make(i) for i in range(first, min(first + size, count))] for first in firsts if not runner.must_stop
    )
    whole = Survey()
    for chunk in runner.stream(
        stage, partial(_survey_chunk, problem, by_site, list(sizes), profile), jobs, len(firsts)
    ):
        whole.summaries += chunk.summaries
        for grid, envelope in chunk.envelopes.items():
            whole.widen(grid, envelope)
    return whole
