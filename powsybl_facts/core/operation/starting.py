"""Start more units than the merit order has, where the network cannot do without them."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from dataclasses import replace

import numpy as np

from powsybl_facts.core.grid.elements import Ints
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.commitment import (
    OpenScenario,
    closed,
    running_costs,
    with_running,
    with_started,
)
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.sqp.operation import Operation
from powsybl_facts.core.sqp.solver import Effort

# How many units each try adds to those of the one before.
_UNITS_PER_TRY = (1, 1, 2, 4, 8, 16)
# Units stay off unless they remove this share of what is wrong.
_LEAST_RELIEF = 0.01
_MOST_VAIN_TRIES = 2
_TRIAL_STALL = 0.2

Operated = tuple[Scenario, Operation]
# Settles the schedules of some scenarios and solves them, each from a point or from a start of its own.
Operate = Callable[[list[Scenario], list[Point | None], Effort], list[Operated]]
_Search = Generator[tuple[Scenario, Point | None, Effort], Operated, Operated]


def with_needed_units(
    problem: Problem, scenarios: Sequence[Scenario], operate: Operate, effort: Effort
) -> list[Operated]:
    """Operate scenarios, starting standby units in each while a limit is violated or load is shed."""
    searches = [_search(problem, scenario, effort) for scenario in scenarios]
    asked, done = dict(enumerate(map(next, searches))), dict[int, Operated]()
    while asked:
        # The trials of all scenarios come first, so that the last solves are made together too.
        level = next((own for _, _, own in asked.values() if own != effort), effort)
        group = [index for index, (_, _, own) in asked.items() if own == level]
        answers = operate([asked[i][0] for i in group], [asked[i][1] for i in group], level)
        for index, answer in zip(group, answers, strict=True):
            try:
                asked[index] = searches[index].send(answer)
            except StopIteration as end:
                done[index] = end.value
                del asked[index]
    return [done[index] for index in range(len(scenarios))]


def _search(problem: Problem, scenario: Scenario, effort: Effort) -> _Search:
    """One scenario's tries. It yields what it wants solved, and is sent the result."""
    if not isinstance(scenario, OpenScenario):
        return (yield scenario, None, effort)
    # To see that more units are needed, the least violation need not be found exactly.
    trial = replace(effort, penalties=effort.penalties[:1], stall=_TRIAL_STALL)
    best = latest = yield scenario, None, trial
    vain, started = 0, list[int]()
    for count in _UNITS_PER_TRY:
        if not _distress(best[1]) or vain == _MOST_VAIN_TRIES:
            break
        units = _most_useful(problem, scenario, latest[1])
        units = units[~np.isin(units, started)][:count]
        if not len(units):
            break
        started += units.tolist()
        # From the first schedule each time, so that the running units alone decide the scenario.
        wider = with_started(problem.grids[scenario.grid], scenario, np.array(started))
        latest = yield wider, latest[1].points[0] if latest[1].is_balanced else None, trial
        is_better = _distress(latest[1]) < (1 - _LEAST_RELIEF) * _distress(best[1])
        best, vain = (latest, 0) if is_better else (best, vain + latest[1].is_balanced)
    if not best[1].is_feasible:
        chosen = with_running(problem.grids[scenario.grid], scenario, best[0].is_running)
        return (yield chosen, best[1].points[0] if best[1].is_balanced else None, effort)
    return closed(best[0]), best[1]


def _distress(operation: Operation) -> float:
    overload = operation.excess * bool(operation.overload_price)
    return operation.violation + overload + float(operation.points[0].shed.sum())


def _most_useful(problem: Problem, scenario: OpenScenario, operation: Operation) -> Ints:
    """The standby units that would pay at the buses' prices, which the violations drive; the best first."""
    grid = problem.grids[scenario.grid]
    standby, (q_min, q_max) = np.flatnonzero(scenario.standby_max), scenario.q_range(grid)
    prices = np.sum([point.bus_prices[grid.generators.bus] for point in operation.points], axis=0)
    prices *= problem.energy_price
    outputs = np.clip([scenario.standby_min, scenario.standby_max], 0, 100.0)
    costs = np.array([running_costs(grid, p) for p in outputs])
    reactive = (np.clip([q_min, q_max], -100.0, 100.0) * prices.imag).max(axis=0)
    gain = ((outputs * prices.real - costs).max(axis=0) + reactive)[standby]
    order = np.argsort(-gain / np.maximum(costs[0, standby], 1e-3 * problem.energy_price), kind="stable")
    return standby[order[gain[order] > 0]]
