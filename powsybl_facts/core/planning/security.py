"""N-1 planning: screen all outages, plan for those that bind, and repeat until none is left."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from powsybl_facts.core.planning.choice import Rules
from powsybl_facts.core.planning.control import Control
from powsybl_facts.core.planning.design import Design
from powsybl_facts.core.planning.operating import operate
from powsybl_facts.core.planning.planner import Outcome, plan_devices
from powsybl_facts.core.planning.screening import Case, Screened, screen
from powsybl_facts.core.planning.waivers import best_case, waive_incurable, with_scenarios
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.outages import Contingency, Islanding
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.sqp.solver import Effort

# Outages added per scenario in the first round; each round adds one more than the last.
_FIRST_BATCH = 4
_MAX_ROUNDS = 25


@dataclass(frozen=True)
class SecureOutcome:
    """A plan whose scenarios hold the binding outages, and what happens in all the others."""

    outcome: Outcome
    screened: dict[Case, Screened | Islanding]
    incurable: set[Case]


def _is_curable(problem: Problem, job: tuple[Scenario, tuple[Point, Point], Design]) -> bool:
    """Whether redispatch before the outage and any devices at all would make it hold."""
    scenario, starts, design = job
    unaided = operate(
        problem, scenario, design.sizes, starts, Effort(1e-5, max_iterations=20, penalties=(3e2,))
    )
    return unaided.is_feasible or best_case(problem, (scenario, unaided)).is_feasible


class _Rounds:
    """The baseline with the outages taken in so far, and those found incurable."""

    def __init__(self, problem: Problem, baseline: Design, cases: list[Case], control: Control) -> None:
        self._problem, self._control, self._cases = problem, control, cases
        self.baseline, _ = waive_incurable(problem, baseline, control)
        self.incurable: set[Case] = set()
        self._included: set[Case] = set()

    def open_cases(self) -> list[Case]:
        """Those that are neither planned for nor incurable."""
        return [case for case in self._cases if case not in self._included and case not in self.incurable]

    def take_in(self, design: Design, failing: dict[Case, Screened], batch: int) -> bool:
        """Add each scenario's worst curable outages to the baseline; return whether there was any."""
        queue = sorted(failing, key=lambda case: -failing[case].violation)
        accepted: dict[int, list[Case]] = {index: [] for index, _ in queue}
        sizes_only = replace(design, scenarios=(), operations=())
        while not self._control.must_stop:
            wave = [
                case
                for index, taken in accepted.items()
                for case in [case for case in queue if case[0] == index][: batch - len(taken)]
            ]
            if not wave:
                break
            queue = [case for case in queue if case not in wave]
            jobs = [
                (
                    self._family(case[0], (), [failing[case].state]),
                    (design.operations[case[0]].points[0], failing[case].point),
                    sizes_only,
                )
                for case in wave
            ]
            verdicts = self._control.run(
                "Finding which outages can be cured", partial(_is_curable, self._problem), jobs
            )
            for case, is_curable in zip(wave, verdicts, strict=True):
                if is_curable:
                    accepted[case[0]].append(case)
                else:
                    self.incurable.add(case)
        return self._extend({index: taken for index, taken in accepted.items() if taken}, failing)

    def _family(self, index: int, earlier: Sequence[Scenario], added: Sequence[Scenario]) -> Scenario:
        scenario = self.baseline.scenarios[index]
        return replace(
            scenario, after_outages=(*earlier, *(replace(s, relief=scenario.relief) for s in added))
        )

    def _extend(self, accepted: dict[int, list[Case]], failing: dict[Case, Screened]) -> bool:
        operations, changed = list(self.baseline.operations), {}
        for index, taken in accepted.items():
            self._included.update(taken)
            earlier = self.baseline.scenarios[index].after_outages
            changed[index] = self._family(index, earlier, [failing[case].state for case in taken])
            points = (*operations[index].points, *(failing[case].point for case in taken))
            operations[index] = replace(operations[index], points=points)
        started = replace(self.baseline, operations=tuple(operations))
        self.baseline = with_scenarios(self._problem, started, changed, self._control)
        return bool(accepted)


def plan_securely(
    problem: Problem,
    baseline: Design,
    contingencies: Sequence[Contingency],
    corrective: float,
    rules: Rules,
    control: Control,
) -> SecureOutcome:
    """The plan for every scenario and outage. Its last screening is of the plan returned, stop or not."""
    cases = [
        (index, contingency) for index in range(len(baseline.scenarios)) for contingency in contingencies
    ]
    rounds = _Rounds(problem, baseline, cases, control)
    # Outages that bind with no device are cheap to find, and most of them bind with devices too.
    design, outcome = rounds.baseline, None
    for round_number in range(_MAX_ROUNDS):
        if not all(operation.is_balanced for operation in design.operations) and outcome is not None:
            return SecureOutcome(outcome, {}, set())
        screened = screen(problem, design, rounds.open_cases(), corrective, control)
        failing = {case: s for case, s in screened.items() if isinstance(s, Screened) and s.violation > 0}
        is_last = round_number == _MAX_ROUNDS - 1
        has_grown = not is_last and rounds.take_in(design, failing, _FIRST_BATCH + round_number)
        if outcome is not None and (control.must_stop or not has_grown):
            break
        if round_number < 2 and has_grown and rounds.baseline.is_feasible:
            design = rounds.baseline
            continue
        planned = plan_devices(problem, rounds.baseline, rules, control)
        outcome, design = planned, planned.design
    assert outcome is not None
    screened |= screen(
        problem,
        design,
        [c for c in cases if c in rounds.incurable and c not in screened],
        corrective,
        control,
    )
    return SecureOutcome(outcome, screened, rounds.incurable)
