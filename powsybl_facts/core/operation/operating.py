"""Operate scenarios one by one with given devices: the AC optimal power flow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.operation.damping import ROUGH_ITERATIONS
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.operation.securing import screened, secure
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.scenario import Dispatch, Point, Scenario
from powsybl_facts.core.sqp.offer import Offer
from powsybl_facts.core.sqp.operation import Operation
from powsybl_facts.core.sqp.qp import DEFAULT_SOLVER
from powsybl_facts.core.sqp.solver import Effort, Sqp
from powsybl_facts.core.sqp.state_reactive import past_kinks

OPERATING = Effort(tolerance=1e-7)
_UNLIMITED_ROUNDS = 5
# Each solve crosses one kink of every curve at most, and real curves have few.
_MOST_KINKS = 6
_STEPPING = ("settings", "controls", "anchors", "pinned_sites", "pinned_controls")


def after_small_change(problem: Problem) -> Effort:
    """For an optimum's neighbour. On a large grid, a step that goes as foreseen leaves about 0.1 % of it."""
    return replace(OPERATING, foreseen=0.04 * problem.is_large)


def suits_interior(problem: Problem, scenario: Scenario) -> bool:
    """With no cost, the SQP stays near its start, where an interior-point method would move every lever."""
    has_cost = problem.grids[scenario.grid].has_costs or scenario.dispatch is Dispatch.REDISPATCH
    return has_cost and problem.guard is None and problem.solver == DEFAULT_SOLVER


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
        capacity=np.zeros(len(problem.sites)),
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
    runner: Runner | None = None,
) -> Operation:
    """The operation that minimises the scenario's hourly objective, with its outages."""
    first = effort
    if problem.guard and effort.rounds and starts and starts[0].cuts.watched:
        # Its cuts are about to be renewed.
        most = min(ROUGH_ITERATIONS, effort.max_iterations + 1)
        first = replace(effort, max_iterations=most, penalties=effort.penalties[-1:])
    return secured(problem, scenario, sizes, _solved(problem, scenario, sizes, starts, first), effort, runner)


def secured(
    problem: Problem,
    scenario: Scenario,
    sizes: Floats,
    start: Operation,
    effort: Effort = OPERATING,
    runner: Runner | None = None,
    known: tuple[Point, ...] | None = None,
) -> Operation:
    """`operate` from a solution with these sizes. For `known`, see `secure`."""

    guard, is_cold = problem.guard, start.outages is None and not (known or start.points[0].cuts.watched)
    if guard and guard.is_automatic and guard.has_reactive_limits and effort.rounds and is_cold:
        # A unit that an outage saturates does not feel its voltage target, so the search would stall on a
        # plateau. Rounds without reactive limits put the targets right first (57 buses: 3 % of the cost).
        unlimited = replace(problem, guard=replace(guard, has_reactive_limits=False))
        rough = replace(effort, rounds=_UNLIMITED_ROUNDS, stall=1e-2, screens_all=False)
        start = replace(secured(unlimited, scenario, sizes, start, rough, runner), outages=None)

    def solve(design: Design, own: Effort) -> Design:
        sqp = Sqp(problem, [scenario], [1.0], design.points, Offer.fixed(sizes))
        sqp.run(own)
        return replace(design, operations=tuple(sqp.operations()))

    alone = Design((scenario,), sizes, (start,), start.converged)
    found = secure(
        problem, alone, solve, effort, runner or Runner(), [known] if known else None, is_hourly=True
    )
    return in_money(problem, scenario, replace(found.operations[0], converged=found.converged))


def _solved(
    problem: Problem, scenario: Scenario, sizes: Floats, starts: Sequence[Point] | None, effort: Effort
) -> Operation:
    """Where a start leads to no solution, the snapshot's voltages and then flat ones are tried."""
    tried: list[Operation] = []
    for attempt in ("given", "snapshot", "flat")[starts is None :]:
        if attempt != "given":
            levers = {name: getattr(starts[0], name) for name in _STEPPING} if starts else {}
            starts = [replace(cold_start(problem, scenario, attempt == "flat"), **levers)]
        assert starts is not None
        sqp = Sqp(problem, [scenario], [1.0], starts, Offer.fixed(sizes))
        if attempt == "snapshot" and problem.is_large and suits_interior(problem, scenario):
            sqp.approach()
        sqp.run(effort)
        tried += sqp.operations()
        if tried[-1].is_balanced:
            break
    best = min(tried, key=lambda operation: operation.mismatch)
    for _ in range(_MOST_KINKS * best.is_balanced):
        assert starts is not None
        if not (start := past_kinks(problem.grids[scenario.grid], scenario, starts[0], best.points[0])):
            break
        sqp = Sqp(problem, [scenario], [1.0], starts := [start, *best.points[1:]], Offer.fixed(sizes))
        sqp.run(effort)
        if not (again := sqp.operations()[0]).is_balanced:
            break
        best = again
    return best


def in_money(problem: Problem, scenario: Scenario, hourly: Operation) -> Operation:
    """Scale an hour's site values to the horizon. A violation counts however rare its scenario is."""
    hours = problem.hours_of(scenario)[not hourly.is_feasible]
    return replace(hourly, site_values=hourly.site_values * hours)


def power_flow(
    problem: Problem, scenario: Scenario, sizes: Floats, starts: Sequence[Point] | None
) -> Operation:
    """A balanced point near the start, with nothing optimised."""
    sqp = Sqp(
        problem.intact, [scenario], [1.0], starts or [cold_start(problem, scenario)], Offer.fixed(sizes)
    )
    sqp.balance()
    return sqp.operations()[0]


def _operate_job(
    problem: Problem,
    sizes: Floats,
    effort: Effort,
    job: tuple[Scenario, Sequence[Point] | None],
    runner: Runner,
) -> Operation:
    return operate(problem, job[0], sizes, job[1], effort, runner)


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
    operations = runner.share(stage, partial(_operate_job, problem, sizes, effort), jobs)
    operations += [power_flow(problem, scenario, sizes, start) for scenario, start in jobs[len(operations) :]]
    design = Design(tuple(scenarios), sizes, tuple(operations), all(o.converged for o in operations))
    return with_findings(problem, design, runner) if effort.rounds else design


def with_findings(problem: Problem, design: Design, runner: Runner) -> Design:
    """The design with every scenario that has a solution screened, stop or not."""
    due = [i for i, o in enumerate(design.operations) if o.outages is None and o.is_balanced]
    if problem.guard is None or not due:
        return design
    part = Design(
        *(tuple(design.scenarios[i] for i in due), design.sizes, tuple(design.operations[i] for i in due))
    )
    done = dict(zip(due, screened(problem, part, None, True, runner)[0].operations, strict=True))
    return replace(design, operations=tuple(done.get(i, own) for i, own in enumerate(design.operations)))


def reoperate(problem: Problem, design: Design, sizes: Floats, runner: Runner, stage: str) -> Design:
    """The design's scenarios with other sizes, started from its points."""
    return operate_all(problem, design.scenarios, sizes, [o.points for o in design.operations], runner, stage)
