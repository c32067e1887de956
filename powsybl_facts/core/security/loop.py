"""N-1 planning with each outage reoptimised: screen all, plan for those that bind, and repeat."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.loading import Finding
from powsybl_facts.core.operation.design import Design, Terms
from powsybl_facts.core.operation.operating import operate, with_scenarios
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.security.screening import Event, finding_at, screen
from powsybl_facts.core.security.watching import Guard
from powsybl_facts.core.siting.choice import Hints, Rules
from powsybl_facts.core.siting.planner import Outcome, plan_devices
from powsybl_facts.core.siting.settling import settle
from powsybl_facts.core.siting.waivers import best_case, waive_incurable
from powsybl_facts.core.sizing.cure import CURE_PRICE_LIMIT
from powsybl_facts.core.sizing.method import size_devices
from powsybl_facts.core.sqp.solver import Effort

# Outages taken in per scenario in the first round; each round takes one more than the last.
_FIRST_BATCH = 4
_MAX_ROUNDS = 12
_ROUGH = Effort(tolerance=1e-4, max_iterations=25, penalties=(CURE_PRICE_LIMIT,), stall=1e-2)


def _is_curable(
    problem: Problem, sizes: Floats, may_build: bool, job: tuple[Scenario, tuple[Point, Point]]
) -> bool:
    """Whether redispatch before the outage, and any devices if they may be built, would make it hold."""
    scenario, starts = job
    unaided = operate(problem, scenario, sizes, starts, replace(_ROUGH, ends_when_feasible=True))
    return unaided.is_feasible or (may_build and best_case(problem, (scenario, unaided)).is_feasible)


def _planned(design: Design) -> dict[Event, tuple[Scenario, Point]]:
    return {
        (index, state.outage.contingency): (state, point)
        for index, (scenario, operation) in enumerate(zip(design.scenarios, design.operations, strict=True))
        for state, point in zip(scenario.states, operation.points, strict=True)
        if state.outage is not None
    }


class _Outages:
    """Sorts the outages into those planned for, those that are incurable, and the rest."""

    def __init__(
        self, problem: Problem, guard: Guard, start: Design, runner: Runner, may_build: bool
    ) -> None:
        self._problem, self._guard, self._runner, self._may_build = problem, guard, runner, may_build
        self._scenarios, self._taken, self._batch = start.scenarios, _planned(start), _FIRST_BATCH
        self.incurable: set[Event] = set()

    def screen(self, design: Design) -> dict[Event, Finding]:
        """Try the outages that are still open."""
        closed = {*self._taken, *self.incurable}
        return screen(self._problem, self._guard, design, lambda event: event not in closed, self._runner)

    def take_in(self, design: Design, screened: dict[Event, Finding]) -> bool:
        """Take each scenario's worst curable outages; return whether there was any."""
        self.incurable |= {
            event for event, found in screened.items() if found.is_short and found.state is None
        }
        failing = {
            e: (f.state, f.point) for e, f in screened.items() if f.state and f.point and f.violation > 0
        }
        queues: dict[int, list[Event]] = {}
        for event in sorted(failing, key=lambda event: -screened[event].violation):
            queues.setdefault(event[0], []).append(event)
        room, known = dict.fromkeys(queues, self._batch), len(self._taken)
        self._batch += 1
        while not self._runner.must_stop:
            wave = [
                queue.pop(0) for index, queue in queues.items() for _ in range(min(room[index], len(queue)))
            ]
            if not wave:
                break
            jobs = [
                (self._family(index, [state]), (design.operations[index].points[0], point))
                for index, name in wave
                for state, point in [failing[index, name]]
            ]
            test = partial(_is_curable, self._problem, design.sizes, self._may_build)
            for event, is_curable in zip(
                wave, self._runner.run("Finding curable outages", test, jobs), strict=True
            ):
                if is_curable:
                    self._taken[event] = failing[event]
                    room[event[0]] -= 1
                else:
                    self.incurable.add(event)
        return len(self._taken) > known

    def _family(self, index: int, states: Sequence[Scenario]) -> Scenario:
        scenario = self._scenarios[index]
        return replace(scenario, after_outages=tuple(replace(s, relief=scenario.relief) for s in states))

    def extended(self, design: Design) -> Design:
        """The design, operated with every outage taken in so far."""
        operations, changed = list(design.operations), {}
        for index, operation in enumerate(operations):
            taken = [pair for event, pair in self._taken.items() if event[0] == index]
            if new := taken[len(operation.points) - 1 :]:
                changed[index] = self._family(index, [state for state, _ in taken])
                operations[index] = replace(
                    operation, points=(*operation.points, *(point for _, point in new))
                )
        return with_scenarios(
            self._problem, replace(design, operations=tuple(operations)), changed, self._runner
        )

    def incurable_by_scenario(self) -> list[frozenset[str]]:
        """Their names."""
        return [
            frozenset(n for i, n in self.incurable if i == index) for index in range(len(self._scenarios))
        ]

    def reviewed(self, design: Design, screened: dict[Event, Finding]) -> Design:
        """The design with a finding for every outage, given those of its last screening."""
        problem, planned, operations = self._problem, _planned(design), []
        known = {*screened, *planned}
        found = screened | screen(problem, self._guard, design, lambda e: e not in known, self._runner)
        for index, (scenario, operation) in enumerate(zip(design.scenarios, design.operations, strict=True)):
            findings = [
                finding_at(problem, loss, (scenario, operation.points[0]), *planned[event])
                if (event := (index, loss.contingency.name)) in planned
                else found[event]
                for loss in self._guard.for_design(problem, scenario.grid, design.sizes)
                if operation.is_balanced
            ]
            operations.append(replace(operation, outages=tuple(findings)))
        return replace(design, operations=tuple(operations))


def operate_reoptimised(problem: Problem, guard: Guard, design: Design, runner: Runner) -> Design:
    """The cheapest operation of a design's devices that withstands what it can, with its findings."""
    outages = _Outages(problem, guard, design, runner, may_build=False)
    for rounds_left in reversed(range(_MAX_ROUNDS)):
        screened = outages.screen(design)
        if not rounds_left or not outages.take_in(design, screened):
            break
        design = outages.extended(design)
    return outages.reviewed(design, screened)


def sort_out(problem: Problem, intact: Design, guard: Guard, runner: Runner) -> list[frozenset[str]]:
    """By scenario, the outages that no set of candidates holds, even one at a time."""
    outages = _Outages(problem, guard, intact, runner, may_build=True)
    while outages.take_in(intact, outages.screen(intact)):
        pass
    return outages.incurable_by_scenario()


def plan_reoptimised(
    problem: Problem, baseline: Design, guard: Guard, rules: Rules, runner: Runner
) -> tuple[Outcome, list[frozenset[str]]]:
    """The plan, and by scenario the outages that no set of candidates was found to hold."""
    baseline, unbalanced = waive_incurable(problem, baseline, runner)
    if unbalanced:
        return plan_devices(problem, baseline, rules, runner), [frozenset()] * len(baseline.scenarios)
    outages = _Outages(problem, guard, baseline, runner, may_build=True)

    # A rough l1 plan finds most binding outages at a fraction of the cost of choosing devices.
    draft = baseline
    for _ in range(_MAX_ROUNDS):
        if len(problem.sites) and rules.max_devices != 0:
            draft = size_devices(problem, draft, Terms.anywhere(problem.sites), runner, _ROUGH)
        if runner.must_stop or not outages.take_in(draft, outages.screen(draft)):
            break
        draft = outages.extended(draft)

    outcome: Outcome | None = None
    for rounds_left in reversed(range(_MAX_ROUNDS)):
        baseline, draft = outages.extended(baseline), outages.extended(draft)
        hints = Hints(tuple(outcome.design.built) if outcome else (), draft if draft.built else None)
        planned = settle(problem, plan_devices(problem, baseline, rules, runner, hints), rules, runner)
        if outcome is not None and runner.must_stop:
            break
        outcome = planned
        screened = outages.screen(outcome.design)
        # Where the rules already forbid a cure, more outages would not change the plan.
        if not rounds_left or outcome.cure is not None or not outages.take_in(outcome.design, screened):
            break
    assert outcome is not None
    design = outages.reviewed(outcome.design, screened)
    compared = operate_reoptimised(problem, guard, outcome.baseline, runner) if design.built else design
    return replace(outcome.with_design(design), baseline=compared), outages.incurable_by_scenario()
