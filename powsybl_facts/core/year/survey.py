"""Operate fixed devices over many scenarios, keeping only a summary of each."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from powsybl_facts.core.grid.elements import Bools, Floats
from powsybl_facts.core.loading import Envelope, Finding, Stress, measure
from powsybl_facts.core.operation.baseline import Profile, operate_without_devices, with_profile
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.operation.energy import Energy, add_rents, energy_of
from powsybl_facts.core.operation.stepping import on_steps, operate_on_steps
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.cuts import Cuts
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.security.securing import screened, withstand
from powsybl_facts.core.security.tightening import with_cuts
from powsybl_facts.core.security.watching import Guard
from powsybl_facts.core.sqp.operation import Operation
from powsybl_facts.core.sqp.solver import Effort

# Scenarios in a chunk start from one another. The chunks are the same whatever the workers, so the result is.
_BUSES_PER_CHUNK, _LARGEST_CHUNK = 6_000, 48
_EFFORT = Effort(tolerance=1e-6, max_iterations=60, penalties=(1e2, 3e3))
# In a series of more steps, one in which so many outages fail is not worth seconds of redispatch each time.
_LONG_SERIES, _FAR_FROM_SECURE = 500, 3


@dataclass(frozen=True)
class Summary:
    """One scenario, operated.

    Attributes:
        stress: Keeps only the largest breach; None if nothing was solved.
        energy: None likewise.
        is_running, minimum_output_factor: The scenario's, as settled.
        promise: Per hour, the most that a little more capacity at any site would return on its price.
        failure: The worst outage that does not hold. Each such counts as one breach.
    """

    name: str
    weight: float
    grid: int
    load: float
    cost: float
    breach_count: int
    stress: Stress | None
    settings: Floats
    energy: Energy | None
    is_running: Bools | None
    minimum_output_factor: float
    promise: float
    failure: Finding | None = None

    @property
    def holds(self) -> bool:
        """Whether it was solved within every limit."""
        return self.stress is not None and not self.breach_count


@dataclass
class Survey:
    """Many scenarios, operated with one set of sizes.

    Attributes:
        site_values: What one more unit of capacity at each site is worth to those that meet their limits.
        envelopes: By grid.
        rents: By branch id, the weighted sum of its congestion rents per hour.
        only_screened: The scenarios whose outages were tried, but whose dispatch was not changed for them.
    """

    site_values: Floats
    summaries: list[Summary] = field(default_factory=list)
    envelopes: dict[int, Envelope] = field(default_factory=dict)
    rents: dict[str, float] = field(default_factory=dict)
    only_screened: int = 0

    def widen(self, grid: int, envelope: Envelope) -> None:
        """Take in the envelope of more points."""
        self.envelopes[grid] = envelope.widened(self.envelopes.get(grid))

    def extend(self, later: Survey) -> None:
        """Take in a survey of more scenarios."""
        self.summaries += later.summaries
        self.only_screened += later.only_screened
        self.site_values = self.site_values + later.site_values
        for grid, envelope in later.envelopes.items():
            self.widen(grid, envelope)
        for name, rent in later.rents.items():
            self.rents[name] = self.rents.get(name, 0.0) + rent

    def add(
        self, problem: Problem, scenario: Scenario, operation: Operation | None, built: list[int]
    ) -> None:
        """Take in one more scenario; the operation is None if nothing was solved."""
        settings, cost, count, stress, promise = np.zeros(len(built)), 0.0, 0, None, 0.0
        failure = None
        if operation is not None:
            stress, envelope = measure(problem, scenario, operation.points[0])
            self.widen(scenario.grid, envelope)
            settings, cost, count = operation.points[0].settings[built], operation.cost, len(stress.breaches)
            stress = replace(stress, breaches=stress.breaches[:1])
            failing = [
                replace(f, state=None, point=None, moves=None) for f in operation.outages if not f.holds
            ]
            count, failure = count + len(failing), max(failing, key=lambda f: f.excess, default=None)
            values, hours = operation.site_values * operation.is_feasible, scenario.weight or 1.0
            self.site_values = self.site_values + values
            add_rents(self.rents, problem, scenario, operation)
            promise = (values / np.maximum(problem.sites.price, 1.0)).max(initial=0.0) / hours
        self.summaries.append(
            Summary(
                name=scenario.name,
                weight=scenario.weight,
                grid=scenario.grid,
                load=float(scenario.load_p.sum()),
                cost=cost,
                breach_count=count,
                stress=stress,
                settings=settings,
                energy=None if operation is None else energy_of(problem, scenario, operation.points[0]),
                is_running=scenario.is_running,
                minimum_output_factor=scenario.minimum_output_factor,
                promise=promise,
                failure=failure,
            )
        )


def worst_first(survey: Survey) -> list[int]:
    """The steps that violate a limit, by their largest breach."""
    excess = {
        i: max(worst.excess for worst in (*s.stress.breaches, s.failure) if worst)
        for i, s in enumerate(survey.summaries)
        if s.stress and s.breach_count
    }
    return sorted(excess, key=lambda step: -excess[step])


def savings(before: Survey, after: Survey) -> tuple[Floats, Floats]:
    """Each step's share of the time that is solved both ways, and its saving per hour."""
    pairs = list(zip(before.summaries, after.summaries, strict=True))
    is_solved = np.array([bool(was.stress and now.stress) for was, now in pairs])
    weights = is_solved * np.array([was.weight for was, _ in pairs])
    return weights / (weights.sum() or 1.0), is_solved * np.array([was.cost - now.cost for was, now in pairs])


class _Securer:
    """Holds one step after another to the outages, with one design on one grid.

    Args:
        may_skip: A step may be only screened, if it is like one that was far from secure whatever was done.
    """

    def __init__(self, problem: Problem, guard: Guard, sizes: Floats, may_skip: bool) -> None:
        self._problem, self._guard, self._sizes, self._may_skip = problem, guard, sizes, may_skip
        # What binds changes little from step to step.
        self._last: tuple[Cuts, Point] | None = None
        self._hopeless: frozenset[str] = frozenset()

    def secured(self, scenario: Scenario, intact: Operation) -> tuple[Scenario, Operation | None, bool]:
        """A step that is operated with no outage, operated again with them; and if it was only screened."""
        problem, last, self._last = self._problem, self._last, None
        with suppress(ArithmeticError, np.linalg.LinAlgError):
            design = Design((scenario,), self._sizes, (intact,))
            if self._hopeless:
                (seen,) = screened(problem, self._guard, design, Runner()).operations
                if len(seen.failing & self._hopeless) >= _FAR_FROM_SECURE:
                    return scenario, seen, True
            if last is not None and len(last[0]):
                guessed = with_cuts(scenario, last[0])
                guess = operate_on_steps(problem, guessed, self._sizes, [last[1]], _EFFORT)
                design = Design((guessed,), self._sizes, (guess,)) if guess.is_feasible else design
            design = withstand(problem, self._guard, design, Runner())
            (scenario,), (operation,) = design.scenarios, design.operations
            if operation.is_balanced:
                self._last = Cuts(scenario.cuts.each), operation.points[0]
                is_far = self._may_skip and len(operation.failing) >= _FAR_FROM_SECURE
                self._hopeless = frozenset(operation.failing if is_far else ())
                return scenario, operation, False
        return scenario, None, False


def _survey_chunk(
    problem: Problem,
    designs: list[dict[int, float]],
    profile: Profile,
    guard: Guard | None,
    may_skip: bool,
    until: float,
    scenarios: list[Scenario],
) -> list[Survey]:
    """`until` is on the wall clock, which workers share."""
    surveys = [Survey(np.zeros(len(problem.sites))) for _ in designs]
    last: dict[int, Point] = {}
    securers: dict[tuple[int, int], _Securer] = {}
    for scenario in scenarios:
        start, is_settled = last.pop(scenario.grid, None), False
        for number, (design, survey) in enumerate(zip(designs, surveys, strict=True)):
            sizes, operation = np.zeros(len(problem.sites)), None
            sizes[list(design)] = list(design.values())
            with suppress(ArithmeticError, np.linalg.LinAlgError):
                if not design:
                    scenario, operation = operate_without_devices(problem, profile, scenario, start, _EFFORT)
                    operation = on_steps(problem, scenario, sizes, operation, _EFFORT)
                else:
                    scenario, own = (
                        (scenario, None) if is_settled else with_profile(problem, scenario, profile)
                    )
                    start = start or own
                    operation = operate_on_steps(
                        problem, scenario, sizes, [start] if start else None, _EFFORT
                    )
                is_settled = True
            operation = operation if operation is not None and operation.is_balanced else None
            if operation is not None:
                start = operation.points[0]
                last.setdefault(scenario.grid, start)
            operated = scenario
            if operation is not None and guard is not None:
                securer = securers.setdefault(
                    (number, scenario.grid), _Securer(problem, guard, sizes, may_skip)
                )
                operated, operation, is_skipped = securer.secured(scenario, operation)
                survey.only_screened += is_skipped
            survey.add(problem, operated, operation, list(design))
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
    guard: Guard | None = None,
) -> list[Survey]:
    """Operate these scenarios with each design, or the first of them if the run must stop.

    Args:
        designs: Sizes by site; a summary's settings are in that order. Where more units may be started, the
            first design must be empty: it settles which, for the others too.
    """
    distinct = [design for place, design in enumerate(designs) if design not in designs[:place]]
    size = int(np.clip(_BUSES_PER_CHUNK // len(problem.grids[0].buses.id), 2, _LARGEST_CHUNK))
    chunks = [steps[first : first + size] for first in range(0, len(steps), size)]
    jobs = ([make(step) for step in chunk] for chunk in chunks if not runner.must_stop)
    may_skip = len(steps) > _LONG_SERIES and guard is not None and guard.is_automatic
    until = time.time() + runner.deadline - time.monotonic()
    wholes, is_cut = [Survey(np.zeros(len(problem.sites))) for _ in distinct], False
    results = runner.stream(
        stage, partial(_survey_chunk, problem, distinct, profile, guard, may_skip, until), jobs, len(chunks)
    )
    for number, parts in enumerate(results):
        for whole, part in zip(wholes, [] if is_cut else parts, strict=False):
            whole.extend(part)
        if len(parts[0].summaries) < len(chunks[number]):
            is_cut, runner.stop_reason = True, runner.stop_reason or "the time limit"
    return [wholes[distinct.index(design)] for design in designs]
