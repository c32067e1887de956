"""The generators of one state: their ranges, the rule of a fixed dispatch, and their costs."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from powsybl_facts.core.grid.arrays import Bools, Floats, Ints, sum_at
from powsybl_facts.core.grid.levers import Parameter
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.balancing import balancing_units, generator_islands, headroom_shares
from powsybl_facts.core.scenarios.scenario import Dispatch, Scenario
from powsybl_facts.core.sqp.state import RULE_SEVERITY, State

# The paper's (18), in per unit.
_LONGEST_MOVE = 20.0
# 20 kW, which a load flow does not take for idle.
_TICKING_OVER = 2e-4


def ticking_over(problem: Problem, scenario: Scenario) -> Scenario:
    """An idle unit takes no share of lost power, so with automatic outages no unit that runs is idle.

    The outages then do not jump when a unit leaves zero.
    """
    guard = problem.guard
    if not (guard and (guard.is_automatic or guard.load_margin)) or scenario.dispatch is Dispatch.FIXED:
        return scenario
    units = problem.grids[scenario.grid].generators
    is_able = units.is_movable & (scenario.p_min >= 0) & (scenario.p_max >= np.maximum(units.p_max, 1e-3))
    return replace(
        scenario, p_min=np.where(is_able, np.maximum(scenario.p_min, _TICKING_OVER), scenario.p_min)
    )


def add_units(state: State) -> None:
    """P and Q within their ranges and capability curves. The slack unit's ranges are soft limits."""
    program, grid, scenario, start = state.program, state.grid, state.scenario, state.start
    on, (q_min, q_max) = scenario.units_on(), scenario.q_range(grid)
    moves = balancing_units(grid, scenario.p_min, scenario.p_max, on, state.slack)
    soft = np.zeros(len(on))
    soft[state.slack] = np.inf
    held = scenario.schedule * on
    low, high = np.where(moves, scenario.p_min - soft, held), np.where(moves, scenario.p_max + soft, held)
    state.p = p = program.new(start.p, low, high, _LONGEST_MOVE)
    state.q = q = program.new(
        start.q, np.where(on, q_min - soft, 0.0), np.where(on, q_max + soft, 0.0), _LONGEST_MOVE
    )
    bus = grid.generators.bus + state.buses.start
    for variable, factor in ((p, 1.0), (q, 1j)):
        program.terms.add(variable=variable, parameter=Parameter.INJECTION, index=bus, factor=factor)
    cuts = grid.capability_cuts
    running = on[cuts.generator]
    terms = (
        (p[cuts.generator[running]], cuts.p_factor[running]),
        (q[cuts.generator[running]], cuts.q_factor[running]),
    )
    program.at_most(*terms, bound=cuts.bound[running], severity=RULE_SEVERITY)
    if scenario.dispatch is Dispatch.FIXED:
        _hold_dispatch(state, moves, np.clip(start.p, low, high))


def _hold_dispatch(state: State, moves: Bools, start: Floats) -> None:
    """Each unit leaves its schedule, or its output before the outage, by its share of the imbalance."""
    program, grid, scenario, intact = state.program, state.grid, state.scenario, state.intact
    shares = headroom_shares(grid, scenario, moves) if scenario.shares is None else scenario.shares
    linked, areas = np.flatnonzero(moves), len(state.slack)
    island = generator_islands(grid)[linked]
    before = intact.start.p if intact else scenario.schedule
    imbalance = program.new(sum_at(island, (start - before)[linked], areas), -np.inf, np.inf)
    moved: list[tuple[Ints, Any]] = [(state.p[linked], 1.0), *([(intact.p[linked], -1.0)] if intact else [])]
    terms = [*moved, (imbalance[island], -shares[linked])]
    target = np.zeros(len(linked)) if intact else scenario.schedule[linked]
    if scenario.outage is None or scenario.outage.corrective == 0:
        program.equal(*terms, bound=target)
        return
    for sign in (1.0, -1.0):
        signed = [(variable, sign * factor) for variable, factor in terms]
        program.at_most(*signed, bound=sign * target + scenario.outage.corrective, severity=RULE_SEVERITY)
    # The corrective moves sum to zero, or they would add to each unit's share of the imbalance.
    totals = program.equal((imbalance, -1.0), bound=sum_at(island, target, areas))
    for variable, factor in moved:
        program.equation_entries.add(variable=variable, row=totals[island], factor=factor)


def add_dispatch_costs(state: State) -> None:
    """Production costs less their constants, or the prices of redispatch."""
    program, grid, scenario, p = state.program, state.grid, state.scenario, state.p
    units, kinks, factor = grid.generators, grid.cost_kinks, state.weight / state.problem.energy_price
    if scenario.dispatch is Dispatch.REDISPATCH:
        program.costs.add(variable=p, power=1, factor=-factor * units.down_price)
        slope = factor * (units.up_price + units.down_price)
        paid = balancing_units(grid, scenario.p_min, scenario.p_max) & (slope > 0)
        program.at_most((p[paid], 1.0), bound=scenario.schedule[paid], price=slope[paid])
    elif grid.has_costs and not scenario.transfer:
        for variable, polynomial in ((p, units.cost), (state.q, units.reactive_cost)):
            for power in range(1, 0 if polynomial is None else polynomial.shape[1]):
                assert polynomial is not None
                program.costs.add(variable=variable, power=power, factor=factor * polynomial[:, power])
        on = scenario.units_on()[kinks.generator]
        program.at_most((p[kinks.generator[on]], 1.0), bound=kinks.p[on], price=factor * kinks.slope[on])
