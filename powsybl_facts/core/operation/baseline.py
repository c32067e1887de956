"""Each scenario's generation profile (the paper's Appendix C), and its operation with no new device."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from powsybl_facts.core.limits import Quantity, limit_table
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.operation.operating import OPERATING, cold_start, operate, power_flow
from powsybl_facts.core.operation.starting import Operated, with_needed_units
from powsybl_facts.core.operation.stepping import anchored
from powsybl_facts.core.operation.together import operate_together
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.balancing import island_demand, spread, sum_by_island
from powsybl_facts.core.scenarios.scenario import Dispatch, Point, Scenario
from powsybl_facts.core.sqp.offer import Offer
from powsybl_facts.core.sqp.operation import Operation
from powsybl_facts.core.sqp.solver import Effort, Sqp

Profile = Literal["schedule", "opf", "proportional"]

_BISECTIONS = 6
# On a large grid, neighbours in the list start from one another, in at least so many chains of so many buses.
_FEWEST_CHAINS, _BUSES_PER_CHAIN = 4, 12_000


def with_profile(problem: Problem, scenario: Scenario, profile: Profile) -> tuple[Scenario, Point | None]:
    """The scenario with its schedule settled, and a point to start from."""
    # A schedule is what the market gives: it knows no outage, and buys no overload.
    problem = replace(problem, guard=None, overload_price=None)
    if profile == "opf":
        point: Point | None = _ignoring_thermal_limits(problem, scenario)
    elif profile == "proportional":
        point = _proportional_response(problem, scenario)
    elif scenario.dispatch is Dispatch.REDISPATCH:
        # Redispatch is paid from the schedule, so the schedule has to cover the true losses.
        point = _scheduled_flow(problem, scenario, cold_start(problem, scenario))
    else:
        point = None
    if point is None:
        return scenario, None
    low, high = np.minimum(scenario.p_min, scenario.schedule), np.maximum(scenario.p_max, scenario.schedule)
    return replace(scenario, schedule=np.clip(point.p, low, high)), point


def _free_dispatch(problem: Problem, scenario: Scenario) -> Scenario:
    has_costs = problem.grids[scenario.grid].has_costs
    return replace(scenario, dispatch=Dispatch.ECONOMIC if has_costs else Dispatch.REDISPATCH)


def _ignoring_thermal_limits(problem: Problem, scenario: Scenario) -> Point | None:
    """The paper's first profile: the optimal power flow without flow limits."""
    is_flow = limit_table(problem.grids[scenario.grid], scenario).quantity == Quantity.FLOW
    unlimited = replace(_free_dispatch(problem, scenario), allowance=np.where(is_flow, np.inf, 0.0))
    operation = operate(problem, unlimited, np.zeros(len(problem.sites)))
    return operation.points[0] if operation.is_balanced else None


def _proportional_response(problem: Problem, scenario: Scenario) -> Point | None:
    """The paper's second profile: the optimum at the highest feasible load, raised in proportion."""
    grid, nothing = problem.grids[scenario.grid], np.zeros(len(problem.sites))

    def at(scale: float) -> Operation:
        lowered = replace(scenario, load_p=scenario.load_p * scale, load_q=scenario.load_q * scale)
        return operate(problem, _free_dispatch(problem, lowered), nothing)

    found, feasible, infeasible = at(1.0), 1.0, 1.0
    while not found.is_feasible and feasible > 0.35:
        infeasible, feasible = feasible, feasible - 0.1
        found = at(feasible)
    if not found.is_feasible:
        return None
    for _ in range(_BISECTIONS if infeasible > feasible else 0):
        middle = (feasible + infeasible) / 2
        trial = at(middle)
        found, feasible, infeasible = (
            (trial, middle, infeasible) if trial.is_feasible else (found, feasible, middle)
        )
    point = found.points[0]
    more = island_demand(grid, scenario.load_p) - island_demand(grid, scenario.load_p * feasible)
    totals = sum_by_island(grid, grid.generators.bus, point.p) + more
    raised = spread(grid, point.p, scenario.p_min, scenario.p_max, totals)
    return _scheduled_flow(problem, replace(scenario, schedule=raised), replace(point, p=raised))


def _scheduled_flow(problem: Problem, scenario: Scenario, start: Point) -> Point | None:
    """A schedule's power flow with shared slack, at the start's generator voltages if those can hold."""
    grid = problem.grids[scenario.grid]
    units, held = grid.generators, replace(scenario, dispatch=Dispatch.FIXED)
    for holds_voltage in (True, False):
        sqp = Sqp(problem, [held], [0.0], [start], Offer.fixed(np.zeros(len(problem.sites))))
        block, frozen = sqp.statement.states[0], np.zeros(len(sqp.values.x), bool)
        frozen[block.vm[units.bus[units.regulates]]] = frozen[block.q[~units.regulates]] = holds_voltage
        # With an earlier plan's devices idle, the schedule is the one that that plan was paid from.
        frozen[block.controls[np.isfinite(grid.controls.investment)]] = True
        sqp.balance(frozen)
        operation = sqp.operations()[0]
        if operation.is_balanced:
            return operation.points[0]
    return None


def operate_all_without_devices(
    problem: Problem, profile: Profile, scenarios: Sequence[Scenario], near: Sequence[Point], effort: Effort
) -> list[Operated]:
    """Each scenario with its running units and its schedule settled, and its operation with no outage.

    Args:
        near: Points of like scenarios, to start from.
    """
    problem, nothing = problem.intact, np.zeros(len(problem.sites))

    def attempt(scenarios: list[Scenario], starts: list[Point | None], effort: Effort) -> list[Operated]:
        settled, own = zip(*(with_profile(problem, scenario, profile) for scenario in scenarios), strict=True)
        starts = [starts[0] or (None if near else own[0]), *starts[1:]]
        pairs = zip(settled, operate_together(problem, settled, nothing, starts, effort, near), strict=True)
        return [(scenario, anchored(problem, scenario, nothing, found, effort)) for scenario, found in pairs]

    return with_needed_units(problem, scenarios, attempt, effort)


def operate_without_devices(
    problem: Problem,
    profile: Profile,
    scenario: Scenario,
    near: Point | None = None,
    effort: Effort = OPERATING,
) -> Operated:
    """`operate_all_without_devices` for one scenario."""
    return operate_all_without_devices(problem, profile, [scenario], [near] if near else [], effort)[0]


def _operate_chain(problem: Problem, profile: Profile, scenarios: Sequence[Scenario]) -> list[Operated]:
    done: list[Operated] = []
    for scenario in scenarios:
        is_near = (
            done
            and problem.grids[done[-1][0].grid] is problem.grids[scenario.grid]
            and done[-1][1].is_feasible
        )
        done.append(
            operate_without_devices(problem, profile, scenario, done[-1][1].points[0] if is_near else None)
        )
    return done


def solve_baseline(
    problem: Problem, scenarios: Sequence[Scenario], profile: Profile, runner: Runner
) -> Design:
    """Every scenario with no new device and no outage.

    If the run must stop, the rest only get a power flow.
    """
    problem, nothing = problem.intact, np.zeros(len(problem.sites))
    longest = min(len(scenarios) // _FEWEST_CHAINS, _BUSES_PER_CHAIN // len(problem.grids[0].buses.id))
    length = max(longest * problem.is_large, 1)
    chains = [scenarios[first : first + length] for first in range(0, len(scenarios), length)]
    parts = runner.run_until_stopped("Baseline", partial(_operate_chain, problem, profile), chains)
    done = [operated for part in parts for operated in part]
    for scenario in scenarios[len(done) :]:
        start = _scheduled_flow(problem, scenario, cold_start(problem, scenario))
        if start is not None and scenario.dispatch is Dispatch.REDISPATCH:
            scenario = replace(scenario, schedule=start.p)
        done.append((scenario, power_flow(problem, scenario, nothing, [start] if start else None)))
    settled, operations = zip(*done, strict=True)
    return Design(settled, nothing, operations, all(operation.converged for operation in operations))
