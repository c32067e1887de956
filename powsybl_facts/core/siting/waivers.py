"""Set aside the violations that cannot be cured, so that no device is bought merely to shave them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.limits import Quantity, limit_excess, limit_table
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.operation.operating import with_scenarios
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.balancing import generation_shortage
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.sizing.cure import cheapest_cure
from powsybl_facts.core.sqp.operation import Operation
from powsybl_facts.core.tolerances import LIMIT_TOLERANCE

# A waived limit gets a little more room than it needs, since the last bit of a violation costs the most to
# remove. By `Quantity`, in per unit; a flow gets this share of its limit.
_ROOM = np.array([0.01, 0.002, 0.002, 0.01, 0.01, 0.002])
_HOPELESS_SHORTAGE = 0.01  # of the load
_MAX_ROUNDS = 3


def is_hopeless(problem: Problem, scenario: Scenario) -> bool:
    """Whether its flows are those of power that does not exist, so that nothing should be built for them."""
    shortage = generation_shortage(problem.grids[scenario.grid], scenario)
    return problem.lost_load_price is None and bool(
        shortage > _HOPELESS_SHORTAGE * np.abs(scenario.load_p).sum()
    )


def best_case(problem: Problem, job: tuple[Scenario, Operation]) -> Operation:
    """One scenario with every device that helps it to meet its limits."""
    scenario, operation = job
    if is_hopeless(problem, scenario):
        return operation
    alone = Design((scenario,), operation.usage, (operation,))
    return cheapest_cure(problem, alone, Runner(), is_any_enough=True).operations[0]


def _room(problem: Problem, state: Scenario) -> Floats:
    table = limit_table(problem.grids[state.grid], state)
    is_share = (table.quantity == Quantity.FLOW) & np.isfinite(table.bound)
    return _ROOM[table.quantity] * np.where(is_share, table.bound, 1.0)


def _with_relief(scenario: Scenario, reliefs: Sequence[Floats | None]) -> Scenario:
    states = [replace(state, relief=relief) for state, relief in zip(scenario.states, reliefs, strict=True)]
    return replace(states[0], after_outages=tuple(states[1:]))


def waived(
    problem: Problem, scenario: Scenario, remaining: Sequence[Point], unaided: Sequence[Point]
) -> Scenario:
    """The scenario with room in each limit that `remaining` violates, enough for `unaided` too."""

    def relief_of(state: Scenario, left: Point, before: Point) -> Floats | None:
        excess, relief = limit_excess(problem, state, left), 0.0 if state.relief is None else state.relief
        is_violated = excess - relief > LIMIT_TOLERANCE / 2
        if not is_violated.any():
            return state.relief
        # A branch is overloaded as a whole: curing one of its ends would only be shaving.
        branch = problem.grids[state.grid].flow_limits.branch
        is_violated[: len(branch)] = np.isin(branch, branch[is_violated[: len(branch)]])
        needed = np.maximum(excess, limit_excess(problem, state, before)) + _room(problem, state)
        return np.where(is_violated, np.maximum(needed, relief), relief)

    return _with_relief(scenario, list(map(relief_of, scenario.states, remaining, unaided)))


def loosened(problem: Problem, baseline: Design, runner: Runner) -> Design:
    """The baseline with each waived network limit moved to where the cheapest dispatch would take it.

    Held near its least possible violation, such a limit is dear, and a device that shaves it seems to pay.
    A hopeless scenario loses its weight and all its limits.
    """

    def lifted(state: Scenario) -> Floats | None:
        if state.relief is None:
            return None
        is_network = limit_table(problem.grids[state.grid], state).quantity < Quantity.SLACK_P
        return np.where(is_network & (state.relief > 0), np.inf, state.relief)

    def settled(state: Scenario, point: Point) -> Floats | None:
        if state.relief is None:
            return None
        needed = limit_excess(problem, state, point) + _room(problem, state)
        return np.where(state.relief > 0, np.fmax(state.relief, needed), 0.0)

    waivers = {i: s for i, s in enumerate(baseline.scenarios) if any(t.relief is not None for t in s.states)}
    unbound = {i: _with_relief(s, [lifted(state) for state in s.states]) for i, s in waivers.items()}
    free = with_scenarios(problem, baseline, unbound, runner)
    scenarios = list(baseline.scenarios)
    for index, scenario in waivers.items():
        scenarios[index] = _with_relief(
            scenario, list(map(settled, scenario.states, free.operations[index].points))
        )
        if is_hopeless(problem, scenario):
            rows = len(_room(problem, scenario))
            scenarios[index] = _with_relief(
                replace(scenario, weight=0.0), [np.full(rows, np.inf)] * len(scenario.states)
            )
    unsolved = [index for index in waivers if not free.operations[index].is_balanced]
    return replace(free, scenarios=tuple(scenarios)).taking(baseline, unsolved)


def waive_incurable(problem: Problem, baseline: Design, runner: Runner) -> tuple[Design, list[int]]:
    """The baseline with its incurable violations waived, and the scenarios that nothing balances."""
    pending = [index for index, operation in enumerate(baseline.operations) if not operation.is_feasible]
    unbalanced: list[int] = []
    for _ in range(_MAX_ROUNDS):
        jobs = [(baseline.scenarios[index], baseline.operations[index]) for index in pending]
        best = runner.run_until_stopped("Finding what devices can cure", partial(best_case, problem), jobs)
        changed = {}
        for index, (scenario, unaided), aided in zip(pending, jobs, best, strict=False):
            if not aided.is_balanced and not unaided.is_balanced:
                unbalanced.append(index)
            elif not aided.is_feasible:
                left = aided if aided.is_balanced else unaided
                before = unaided if unaided.is_balanced else aided
                changed[index] = waived(problem, scenario, left.points, before.points)
        if not changed:
            break
        baseline = with_scenarios(problem, baseline, changed, runner)
        pending = [index for index in changed if not baseline.operations[index].is_feasible]
    return baseline, unbalanced
