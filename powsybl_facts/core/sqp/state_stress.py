"""A state with the load that a required margin adds, as variables beside the intact one's.

No regulator exceeds its reactive limit or its voltage target. An SVC may fall below that target, and so may a
unit that was last seen at its limit. Where the margin binds, they do so only once they have nothing left.
"""

from __future__ import annotations

import numpy as np

from powsybl_facts.core.grid.arrays import Ints, sum_at
from powsybl_facts.core.grid.levers import AfterOutage, Parameter
from powsybl_facts.core.problem import shedding_levers
from powsybl_facts.core.scenarios.balancing import generator_islands
from powsybl_facts.core.sqp.offer import Offer
from powsybl_facts.core.sqp.program import Role
from powsybl_facts.core.sqp.state import RULE_SEVERITY, State


def add_stress(state: State, offer: Offer) -> None:
    """Its units, its regulators, and the price of the share of the load by which it falls short."""
    program, grid, stress, intact = state.program, state.grid, state.scenario.stress, state.intact
    assert stress is not None and intact is not None
    _add_units(state, intact)
    steady = np.setdiff1d(grid.generators.bus[stress.holds], grid.generators.bus[stress.may_fall])
    program.equal((state.vm[steady], 1.0), (intact.vm[steady], -1.0), bound=np.zeros(len(steady)))
    held = np.setdiff1d(_held_buses(state, offer), steady)
    program.at_most(
        (state.vm[held], 1.0), (intact.vm[held], -1.0), bound=np.zeros(len(held)), severity=RULE_SEVERITY
    )

    bus = grid.loads.bus + state.buses.start
    state.shortfall = program.new(np.array([state.start.shortfall]), 0.0, 1.0, reach=0.5)
    variable = np.repeat(state.shortfall, len(bus))
    program.terms.add(variable=variable, parameter=Parameter.INJECTION, index=bus, factor=stress.growth)
    load, _, _, factor = shedding_levers(state.problem, state.scenario).effects
    factor = factor * stress.rise * (stress.growth[load] != 0)  # What is shed does not rise.
    program.terms.add(
        variable=intact.shed[load], parameter=Parameter.INJECTION, index=bus[load], factor=factor
    )

    slack = intact.slacks.of([stress.limit])
    pricing = state.pricing(np.ones(1), Role.OUTAGE, slack >= 0)
    row = program.at_most((state.shortfall, stress.severity), bound=np.zeros(1), **pricing)
    program.row_entries.add(variable=slack[slack >= 0], row=row[slack >= 0], factor=-1.0)
    state.flows = slice(0, 0)


def _add_units(state: State, intact: State) -> None:
    program, scenario, start = state.program, state.scenario, state.start
    assert scenario.stress is not None and scenario.shares is not None
    on, island = scenario.units_on(), generator_islands(state.grid)
    shares, holds = on & (scenario.shares > 0), on & scenario.stress.holds
    state.p, state.q = (program.new(np.zeros(len(on)), 0.0, 0.0) for _ in range(2))
    state.p[on], state.q[on] = intact.p[on], intact.q[on]
    state.p[shares] = program.new(start.p[shares], -np.inf, np.inf)
    state.q[holds] = program.new(start.q[holds], -np.inf, scenario.q_range(state.grid)[1][holds])
    moved = sum_at(island[shares], (start.p - intact.start.p)[shares], len(state.slack))
    imbalance = program.new(moved, -np.inf, np.inf)
    terms = (intact.p[shares], -1.0), (imbalance[island[shares]], -scenario.shares[shares])
    program.equal((state.p[shares], 1.0), *terms, bound=np.zeros(shares.sum()))
    bus = state.grid.generators.bus[on] + state.buses.start
    for variable, factor in ((state.p, 1.0), (state.q, 1j)):
        program.terms.add(variable=variable[on], parameter=Parameter.INJECTION, index=bus, factor=factor)


def _held_buses(state: State, offer: Offer) -> Ints:
    """Those of the regulating units, and of every SVC that there is or may be."""
    grid, sites, stress = state.grid, state.problem.sites, state.scenario.stress
    assert stress is not None
    new = sites.index[state.scenario.grid, offer.sites]
    new = new[(sites.after_outage[offer.sites] == AfterOutage.HOLDS_VOLTAGE) & (offer.free + offer.extra > 0)]
    owned = grid.controls.levers
    holds = owned.after_outage[owned.effects.lever] == AfterOutage.HOLDS_VOLTAGE
    buses = (
        grid.generators.bus[stress.holds],
        new[(new >= 0) & stress.is_free[new]],
        owned.effects.place[holds],
    )
    held = np.unique(np.concatenate(buses))
    return held[state.bus_on[held]]
