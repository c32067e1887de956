"""The levers of one state: candidates, controls and shed load, all alike."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from powsybl_facts.core.grid.arrays import Bools, Floats, Ints
from powsybl_facts.core.grid.levers import LONGEST_MOVE, AfterOutage, Levers, Parameter
from powsybl_facts.core.problem import shedding_levers
from powsybl_facts.core.sqp.offer import Offer
from powsybl_facts.core.sqp.state import RULE_SEVERITY, State

# Each step away from the snapshot's position counts like this much loss (1 kW), so that none is idle.
_STEP_PRICE = 1e-5


def add_levers(state: State, offer: Offer, extra: Ints, bought: Floats) -> None:
    """Every setting within its range: a candidate's is the capacity that is free plus that `extra`."""
    problem, scenario, start, intact = state.problem, state.scenario, state.start, state.intact
    sites, controls, chosen = problem.sites, state.grid.controls, offer.sites
    levers = sites.levers(scenario.grid, chosen, offer.free + offer.extra)
    wanted = np.clip(start.settings[chosen], -offer.free - bought, offer.free + bought)
    is_wire, branch = sites.is_wire[chosen], sites.index[scenario.grid, chosen]
    levers = replace(levers, effects=levers.effects.where(~is_wire[levers.effects.lever]))
    if scenario.stress:  # An SVC that runs out of range is a susceptance.
        is_svc = levers.after_outage == AfterOutage.HOLDS_VOLTAGE
        is_svc[is_svc] = scenario.stress.is_free[branch[is_svc]]
        parameter = np.where(is_svc[levers.effects.lever], Parameter.ADMITTANCE, levers.effects.parameter)
        levers = replace(levers, after_outage=np.where(is_svc, levers.after_outage, AfterOutage.STAYS))
        levers = replace(levers, effects=levers.effects._replace(parameter=parameter))
    state.settings, is_own = _add(
        state,
        levers,
        wanted,
        intact.settings if intact else None,
        is_lost=scenario.has_lost(sites.label)[chosen],
        is_fixed=state.stepping.pinned_sites[chosen],
    )
    if intact:
        state.settings[is_wire] = intact.settings[is_wire]
    elif is_wire.any():
        free, is_sized = offer.free[is_wire], offer.extra[is_wire] > 0
        reach = np.where(is_sized, np.inf, 0.0)
        state.settings[is_wire] = wires = state.program.new(
            free + bought[is_wire], free - reach, free + reach
        )
        state.program.equal((wires[is_sized], 1.0), (extra[is_wire][is_sized], -1.0), bound=free[is_sized])
        state.upratings[branch[is_wire & (branch >= 0)]] = state.settings[is_wire & (branch >= 0)]
    for sign, can_reach in ((1.0, levers.high > 0), (-1.0, levers.low < 0)):
        sized = is_own & can_reach & (offer.extra > 0)
        terms = (state.settings[sized], sign), (extra[sized], -1.0)
        state.program.at_most(*terms, bound=offer.free[sized], severity=RULE_SEVERITY)

    # The state's grid has each control on its anchor already, so the variable is the move from there.
    anchors, owned = state.stepping.anchors, controls.levers
    state.controls, _ = _add(
        state,
        replace(owned, low=owned.low - anchors, high=owned.high - anchors),
        np.where(state.stepping.pinned_controls, 0.0, start.controls - anchors),
        intact.controls if intact else None,
        is_lost=scenario.has_lost(controls.id),
        is_fixed=state.stepping.pinned_controls,
    )
    shedding = shedding_levers(problem, scenario)
    nothing = np.zeros(len(shedding.low), bool)
    state.shed, _ = _add(state, shedding, start.shed, intact.shed if intact else None, nothing, nothing)


def _add(
    state: State,
    levers: Levers,
    start: Floats,
    before: Ints | None,
    is_lost: Bools,
    is_fixed: Bools,
) -> tuple[Ints, Bools]:
    """The levers' variables, and which of them are this state's own rather than the intact one's."""
    if not len(start):
        return np.zeros(0, int), is_lost
    effects = levers.effects
    at_bus = effects.parameter <= Parameter.ADMITTANCE
    index = effects.place + state.buses.start
    index[at_bus] = np.where(state.bus_on[effects.place[at_bus]], index[at_bus], -1)
    index[~at_bus] = state.branch_row[effects.place[~at_bus]]
    is_live = (index >= 0) & ~is_lost[effects.lever]
    is_on = np.bincount(effects.lever[is_live], minlength=len(start)) > 0
    stays = (levers.after_outage == AfterOutage.STAYS) & (state.scenario.outage is not None)
    stays |= (levers.after_outage == AfterOutage.CAN_BE_RESET) & (state.scenario.stress is not None)
    start = np.clip(start, levers.low, levers.high) * is_on
    is_free = is_on & ~is_fixed & ~stays
    low, high = np.where(is_free, levers.low, start), np.where(is_free, levers.high, start)
    variables = state.program.new(start, low, high, LONGEST_MOVE[levers.main])
    is_own = is_on
    if before is not None:
        variables, is_own = np.where(stays & is_on, before, variables), is_on & ~stays
    is_live &= (is_on & ~(is_fixed & (start == 0)))[effects.lever]
    lever, parameter, _, factor = effects.where(is_live)
    state.program.terms.add(
        variable=variables[lever], parameter=parameter, index=index[is_live], factor=factor
    )
    return variables, is_own


def add_moving_costs(state: State) -> None:
    """The value of lost load, and a token price on every step that a control moves."""
    problem, program, step = state.problem, state.program, state.grid.controls.step
    if problem.lost_load_price is not None:
        price = state.weight * problem.lost_load_price / problem.energy_price
        program.costs.add(variable=state.shed, power=1, factor=price)
    moves = (step > 0) & ~state.start.pinned_controls
    price_per_unit = state.weight * _STEP_PRICE / step[moves]
    # |t| = 2 max(t, 0) - t, which takes one row.
    program.costs.add(variable=state.controls[moves], power=1, factor=-price_per_unit)
    program.at_most((state.controls[moves], 1.0), bound=-state.start.anchors[moves], price=2 * price_per_unit)
