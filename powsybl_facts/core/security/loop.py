"""N-1 planning: screen all outages, plan for those that bind, and repeat until none is left."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.operation.design import Design, Terms
from powsybl_facts.core.operation.operating import operate, with_scenarios
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.security.outages import Contingency

Islanding = None
from powsybl_facts.core.security.screening import Event, Screened, screen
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


@dataclass(frozen=True)
class SecureOutcome:
    """A plan whose scenarios hold the binding outages, and what happens in all the others."""

    outcome: Outcome
    screened: dict[Event, Screened | Islanding]
    incurable: set[Event]


def _is_curable(problem: Problem, sizes: Floats, job: tuple[Scenario, tuple[Point, Point]]) -> bool:
    """Whether redispatch before the outage and any devices at all would make it hold."""
    scenario, starts = job
    unaided = operate(problem, scenario, sizes, starts, replace(_ROUGH, ends_when_feasible=True))
    return unaided.is_feasible or best_case(problem, (scenario, unaided)).is_feasible


class _Outages:
    """Sorts the outages into those planned for, those that are incurable, and the rest."""

    def __init__(
        self,
        problem: Problem,
        scenarios: Sequence[Scenario],
        events: list[Event],
        corrective: float,
        runner: Runner,
    ) -> None:
        self._problem, self._scenarios, self._events = problem, scenarios, events
        self._corrective, self._runner = corrective, runner
        self._taken: dict[Event, Screened] = {}
        self._batch = _FIRST_BATCH
        self.incurable: set[Event] = set()

    def screen(self, design: Design, only_incurable: bool = False) -> dict[Event, Screened | Islanding]:
        """Try the outages that are still open on a design, or those found incurable."""
        events = [c for c in self._events if c not in self._taken and (c in self.incurable) == only_incurable]
        return screen(self._problem, design, events, self._corrective, self._runner)

    def take_in(self, design: Design, screened: dict[Event, Screened | Islanding]) -> bool:
        """Take each scenario's worst curable outages; return whether there was any."""
        failing = {event: s for event, s in screened.items() if isinstance(s, Screened) and s.violation > 0}
        queues: dict[int, list[Event]] = {}
        for event in sorted(failing, key=lambda event: -failing[event].violation):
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
                (
                    self._family(event[0], [failing[event]]),
                    (design.operations[event[0]].points[0], failing[event].point),
                )
                for event in wave
            ]
            test = partial(_is_curable, self._problem, design.sizes)
            for event, is_curable in zip(
                wave, self._runner.run("Finding curable outages", test, jobs), strict=True
            ):
                if is_curable:
                    self._taken[event] = failing[event]
                    room[event[0]] -= 1
                else:
                    self.incurable.add(event)
        return len(self._taken) > known

    def _family(self, index: int, outages: Sequence[Screened]) -> Scenario:
        scenario = self._scenarios[index]
        return replace(
            scenario, after_outages=tuple(replace(o.state, relief=scenario.relief) for o in outages)
        )

    def extended(self, design: Design) -> Design:
        """The design, operated with every outage taken in so far."""
        operations, changed = list(design.operations), {}
        for index, operation in enumerate(operations):
            taken = [screened for event, screened in self._taken.items() if event[0] == index]
            if new := taken[len(operation.points) - 1 :]:
                changed[index] = self._family(index, taken)
                operations[index] = replace(operation, points=(*operation.points, *(o.point for o in new)))
        return with_scenarios(
            self._problem, replace(design, operations=tuple(operations)), changed, self._runner
        )


def plan_securely(
    problem: Problem,
    baseline: Design,
    contingencies: Sequence[Contingency],
    corrective: float,
    rules: Rules,
    runner: Runner,
) -> SecureOutcome:
    """The plan for every scenario and outage. Its last screening is of the plan returned, stop or not."""
    baseline, unbalanced = waive_incurable(problem, baseline, runner)
    if unbalanced:
        return SecureOutcome(plan_devices(problem, baseline, rules, runner), {}, set())
    events = [
        (index, contingency) for index in range(len(baseline.scenarios)) for contingency in contingencies
    ]
    outages = _Outages(problem, baseline.scenarios, events, corrective, runner)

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
    screened = outages.screen(outcome.design, only_incurable=True) | screened
    return SecureOutcome(outcome, screened, outages.incurable)
