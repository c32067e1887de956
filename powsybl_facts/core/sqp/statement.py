"""The planning problem, equations (1) to (13), for some scenarios."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from powsybl_facts.core.grid.arrays import Floats, Ints
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.cuts import Cuts
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.sqp.offer import Offer
from powsybl_facts.core.sqp.program import Program, Role
from powsybl_facts.core.sqp.slacks import Slacks, intact_excess, outage_excess
from powsybl_facts.core.sqp.state import RULE_SEVERITY, Rates, State
from powsybl_facts.core.sqp.state_cuts import add_cuts
from powsybl_facts.core.sqp.state_levers import add_levers, add_moving_costs
from powsybl_facts.core.sqp.state_reactive import add_reactive_rules
from powsybl_facts.core.sqp.state_stress import add_stress
from powsybl_facts.core.sqp.state_transfer import add_transfer
from powsybl_facts.core.sqp.state_units import add_dispatch_costs, add_units, ticking_over

# Rows are met to within this, and a budget may not be exceeded at all.
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Statement:
    """The program, and where each state lies in it."""

    program: Program
    states: list[State]
    offer: Offer
    extra: Ints


def state_problem(
    problem: Problem,
    scenarios: Sequence[Scenario],
    rates: Sequence[Rates],
    starts: Sequence[Point],
    offer: Offer,
    money: float,
) -> Statement:
    """Minimise the price of extra capacity, of operation and of what exceeds a limit, in units of `money`.

    Args:
        starts: Each scenario's point, followed by those of its reoptimised outages.
    """
    program, states = Program(), list[State]()
    extra, bought = _add_capacity(program, problem, offer, starts, money)
    for scenario, own, points in zip(scenarios, rates, _by_scenario(problem, starts), strict=True):
        intact, is_priced = None, not own.severity
        for point in points:
            program.owner = len(states)
            state = State(
                program, problem, point.state or ticking_over(problem, scenario), point, own, intact
            )
            state.add_network()  # (4) to (7): the AC equations
            if state.scenario.stress:  # with the load of a required margin
                add_levers(state, offer, extra, bought)
                add_stress(state, offer)
                states.append(state)
                continue
            add_units(state)  # (8), (9): the generators' ranges
            add_levers(state, offer, extra, bought)  # (3), (10), (11): settings within capacity
            add_reactive_rules(state)  # curves that bend, and shared remote regulation
            if intact:
                state.add_limits(intact.slacks)  # after a reoptimised outage
            else:
                excess = intact_excess(problem, scenario, point) if is_priced else {}
                state.add_limits(Slacks(program, excess, Cuts(), own.overload, Role.INTACT))  # (12), (13)
            if problem.guard and not intact:
                excess = outage_excess(problem, scenario, points, is_priced)
                state.slacks = Slacks(program, excess, point.cuts, own.overload, Role.OUTAGE)
                add_cuts(state, offer, extra)  # after automatic outages, and their actions
            if state.scenario.outage:
                state.add_shortfall()
            add_transfer(state)  # a zone's exchange, in place of the costs
            if state.weight > 0:
                add_dispatch_costs(state)  # the last term of (1)
                add_moving_costs(state)  # lost load, and the wear of tap changers
            states.append(state)
            intact = intact or state
    return Statement(program, states, offer, extra)


def _by_scenario(problem: Problem, starts: Sequence[Point]) -> list[list[Point]]:
    groups: list[list[Point]] = []
    for point in starts:
        if point.state is None:
            groups.append([point])
        elif problem.guard:
            groups[-1].append(point)
    return groups


def _add_capacity(
    program: Program, problem: Problem, offer: Offer, starts: Sequence[Point], money: float
) -> tuple[Ints, Floats]:
    """The capacity bought at each offered site, and its value at the start."""
    sites = problem.sites
    wanted = sites.kept(np.maximum(np.max([start.usage for start in starts], axis=0), offer.held))
    wanted = np.clip(wanted[offer.sites] - offer.free, 0, offer.extra)
    outlays = sites.outlays[:, offer.sites]
    budgets = list(zip(outlays, np.broadcast_to(offer.budget, len(outlays)), strict=True))
    for prices, budget in budgets:
        if prices @ wanted > budget + _ROUNDING:
            wanted *= budget / (prices @ wanted)
    extra = program.new(wanted, 0.0, offer.extra)
    program.costs.add(variable=extra, power=1, factor=offer.slope / money)
    program.costs.add(variable=extra, power=2, factor=offer.curvature / money / 2)
    for prices, budget in budgets:
        if np.isfinite(budget) and len(paid := np.flatnonzero(prices)):
            scale = np.abs(prices).max()
            row = program.at_most(
                bound=np.array([max(budget / scale - _ROUNDING, 0.0)]), severity=RULE_SEVERITY
            )
            program.row_entries.add(variable=extra[paid], row=row[0], factor=prices[paid] / scale)
    if offer.extra.any():
        _keep_what_is_built(program, problem, offer, extra)
    return extra, wanted


def _keep_what_is_built(program: Program, problem: Problem, offer: Offer, extra: Ints) -> None:
    """No size falls from one stage to the next."""
    earlier, later = problem.sites.links_among(offer.sites)
    is_sized = offer.extra[earlier] > 0
    earlier, later = earlier[is_sized], later[is_sized]
    room = offer.free[later] - offer.free[earlier]
    program.at_most((extra[earlier], 1.0), (extra[later], -1.0), bound=room, severity=RULE_SEVERITY)
