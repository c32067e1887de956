"""Operate scenarios one by one with given devices: the AC optimal power flow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.scenario import Dispatch, Point, Scenario
from powsybl_facts.core.sqp.offer import Offer
from powsybl_facts.core.sqp.operation import Operation
from powsybl_facts.core.sqp.qp import DEFAULT_SOLVER
from powsybl_facts.core.sqp.solver import Effort, Sqp

OPERATING = Effort(tolerance=1e-7)
_STEPPING = ("settings", "controls", "anchors", "pinned_sites", "pinned_controls")


def after_small_change(problem: Problem) -> Effort:
    """For an optimum's neighbour. On a large grid, a step that goes as foreseen leaves about 0.1 % of it."""
    return replace(OPERATING, foreseen=0.04 * problem.is_large)


def suits_interior(problem: Problem, scenario: Scenario) -> bool:
    """With no cost, the SQP stays near its start, where an interior-point method would move every lever."""
    has_cost = problem.grids[scenario.grid].has_costs or scenario.dispatch is Dispatch.REDISPATCH
    return has_cost and len(scenario.states) == 1 and problem.solver == DEFAULT_SOLVER


def cold_start(problem: Problem, scenario: Scenario, flat: bool = False) -> Point:
    """The schedule at the snapshot's voltages, or at flat ones."""
    grid = problem.grids[scenario.grid]
    buses, units = grid.buses, grid.generators
    va = np.zeros(len(buses.id)) if flat else buses.va
    return Point(
        vm=np.clip(np.ones(len(va)), buses.vm_min, buses.vm_max) if flat else buses.vm,
        va=va,
        p=scenario.schedule,
        q=np.clip(0.0 if flat else units.q, units.q_min, units.q_max),
        settings=np.zeros(len(problem.sites)),
        controls=np.zeros(len(grid.controls)),
        anchors=np.zeros(len(grid.controls)),
        pinned_sites=np.zeros(len(problem.sites), bool),
        pinned_controls=np.zeros(len(grid.controls), bool),
        reserve=np.zeros(len(problem.sites)),
        shed=np.zeros(0 if problem.lost_load_price is None else len(scenario.load_p)),
        bus_prices=np.ones(len(va), complex),
        flow_prices=np.zeros(len(grid.flow_limits.branch)),
    )


def operate(
    problem: Problem,
    scenario: Scenario,
    sizes: Floats,
    starts: Sequence[Point] | None = None,
    effort: Effort = OPERATING,
) -> Operation:
    """The cheapest operation that meets the limits, or the one that violates them least.

    Where a start leads to no solution, the snapshot's voltages and then flat ones are tried.
    """
    tried: list[Operation] = []
    for attempt in ("given", "snapshot", "flat")[starts is None :]:
        if attempt != "given":
            cold = [cold_start(problem, state, attempt == "flat") for state in scenario.states]
            levers = {name: getattr(starts[0], name) for name in _STEPPING} if starts else {}
            starts = [replace(point, **levers) for point in cold]
        assert starts is not None
        sqp = Sqp(problem, [scenario], [1.0], starts, Offer.fixed(sizes))
        if attempt == "snapshot" and problem.is_large and suits_interior(problem, scenario):
            sqp.approach()
        sqp.run(effort)
        tried += sqp.operations()
        if tried[-1].is_balanced:
            break
    return in_money(problem, scenario, min(tried, key=lambda operation: operation.mismatch))


def in_money(problem: Problem, scenario: Scenario, hourly: Operation) -> Operation:
    """Scale an hour's site values to the horizon. A violation counts however rare its scenario is."""
    hours = scenario.weight * problem.hours
    if not hourly.is_feasible:
        hours += problem.device_price / problem.energy_price
    return replace(hourly, site_values=hourly.site_values * hours)


def power_flow(
    problem: Problem, scenario: Scenario, sizes: Floats, starts: Sequence[Point] | None
) -> Operation:
    """A balanced point near the start, with nothing optimised."""
    starts = starts or [cold_start(problem, state) for state in scenario.states]
    sqp = Sqp(problem, [scenario], [1.0], starts, Offer.fixed(sizes))
    sqp.balance()
    return sqp.operations()[0]


def _operate_job(
    problem: Problem, sizes: Floats, effort: Effort, job: tuple[Scenario, Sequence[Point] | None]
) -> Operation:
    return operate(problem, job[0], sizes, job[1], effort)


def operate_all(
    problem: Problem,
    scenarios: Sequence[Scenario],
    sizes: Floats,
    starts: Sequence[Sequence[Point] | None],
    runner: Runner,
    stage: str,
    effort: Effort = OPERATING,
) -> Design:
    """Operate every scenario. If the run must stop, those not reached only get a power flow."""
    jobs = list(zip(scenarios, starts, strict=True))
    operations = runner.run_until_stopped(stage, partial(_operate_job, problem, sizes, effort), jobs)
    operations += [power_flow(problem, scenario, sizes, start) for scenario, start in jobs[len(operations) :]]
    return Design(tuple(scenarios), sizes, tuple(operations), all(o.converged for o in operations))


def reoperate(problem: Problem, design: Design, sizes: Floats, runner: Runner, stage: str) -> Design:
    """The design's scenarios with other sizes, started from its points."""
    return operate_all(problem, design.scenarios, sizes, [o.points for o in design.operations], runner, stage)


def with_scenarios(
    problem: Problem, design: Design, changed: dict[int, Scenario], runner: Runner, effort: Effort = OPERATING
) -> Design:
    """The design with some scenarios replaced and operated again."""
    starts = [design.operations[index].points for index in changed]
    again = operate_all(problem, list(changed.values()), design.sizes, starts, runner, "Operating", effort)
    scenarios, operations = list(design.scenarios), list(design.operations)
    for index, scenario, operation in zip(changed, again.scenarios, again.operations, strict=True):
        scenarios[index], operations[index] = scenario, operation
    return Design(tuple(scenarios), design.sizes, tuple(operations), design.converged and again.converged)
