"""A state's limits after outages as rows, with the actions that may follow those outages."""

from __future__ import annotations

import numpy as np

from powsybl_facts.core.grid.arrays import Floats, Ints
from powsybl_facts.core.problem import typical_moves
from powsybl_facts.core.sqp.offer import Offer
from powsybl_facts.core.sqp.program import Role
from powsybl_facts.core.sqp.state import State
from powsybl_facts.core.sqp.state_actions import add_actions
from powsybl_facts.core.tolerances import AIM

# A cut enters the QP within this share of its size.
_NEAR_SHARE = 0.05


def add_cuts(state: State, offer: Offer, extra: Ints) -> None:
    """The point's cuts, and the price of leaving the centre at which they are trusted."""
    program, start, cuts = state.program, state.start, state.start.cuts
    blocks, (row, column, factor) = start.blocks(), cuts.entries
    # Each column of `Point.vector` is an offset plus a variable, where the program has one.
    variable, offset = np.full(blocks["capacity"].stop, -1), np.zeros(blocks["capacity"].stop)
    for name in ("p", "q", "vm", "va", "controls", "shed"):
        variable[blocks[name]] = getattr(state, name)
    variable[blocks["settings"]][offer.sites], offset[blocks["controls"]] = state.settings, start.anchors
    variable[blocks["capacity"]][offer.sites], offset[blocks["capacity"]][offer.sites] = extra, offer.free
    state.counts_on = np.isin(blocks["capacity"].start + offer.sites, column)
    if cuts.damping and cuts.centre is not None:
        _add_damping(state, variable, cuts.centre - offset)
    if not len(cuts):
        return

    size, severity = cuts.column("size"), cuts.column("severity")
    bound = cuts.column("bound") - AIM * size - np.bincount(row, factor * offset[column], len(cuts))
    slack = state.slacks.of([cut.limit for cut in cuts.each])
    state.cuts = rows = program.at_most(
        bound=bound,
        near=_NEAR_SHARE * size,
        clearance=AIM * size,
        start_price=cuts.prices * state.rates.hour,
        **state.pricing(severity, Role.OUTAGE, slack >= 0),
    )
    program.row_entries.add(
        variable=slack[slack >= 0], row=rows[slack >= 0], factor=-1 / severity[slack >= 0]
    )
    kept = variable[column] >= 0
    program.row_entries.add(variable=variable[column[kept]], row=rows[row[kept]], factor=factor[kept])
    row, branch, end, weight = cuts.flows
    program.row_flows.add(branch=state.branch_row[branch], end=end, row=rows[row], factor=weight)
    add_actions(state, offer, extra, variable, offset)


def _add_damping(state: State, variable: Ints, centre: Floats) -> None:
    moves = typical_moves(state.problem, state.scenario, state.start)
    damped = (variable >= 0) & (moves > 0)
    stiffness = state.start.cuts.damping * state.rates.hour / moves[damped] ** 2
    state.program.costs.add(variable=variable[damped], power=2, factor=stiffness)
    state.program.costs.add(variable=variable[damped], power=1, factor=-2 * stiffness * centre[damped])
