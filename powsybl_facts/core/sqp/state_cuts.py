"""A state's limits after outages, as rows."""

from __future__ import annotations

import numpy as np

from powsybl_facts.core.grid.arrays import Floats, Ints
from powsybl_facts.core.problem import typical_moves
from powsybl_facts.core.sqp.offer import Offer
from powsybl_facts.core.sqp.state import RULE_SEVERITY, State

# A cut enters the QP within this share of its size.
_NEAR_SHARE = 0.05
# A reserve costs this share of the capacity's price, so that no more is claimed than is needed.
_RESERVE_PRICE = 1e-4


def add_cuts(state: State, offer: Offer, extra: Ints, money: float) -> None:
    """The scenario's cuts, with any relief, and the price of leaving the point at which they were made."""
    program, start, scenario, cuts = state.program, state.start, state.scenario, state.scenario.cuts
    if not len(cuts):
        return
    blocks, (row, column, factor) = start.blocks(), cuts.entries
    variable, offset = np.full(blocks["reserve"].stop, -1), np.zeros(blocks["reserve"].stop)
    for name in ("p", "q", "vm", "va", "controls", "shed"):
        variable[blocks[name]] = getattr(state, name)
    variable[blocks["settings"]][offer.sites], offset[blocks["controls"]] = state.settings, start.anchors

    # What an SVC holds ready for after an outage counts against its capacity, as its setting does.
    is_needed = np.isin(blocks["reserve"].start + offer.sites, column)
    sites, free, more = offer.sites[is_needed], offer.free[is_needed], offer.extra[is_needed]
    reserve = program.new(np.maximum(start.reserve[sites], free), np.where(more > 0, 0.0, free), free + more)
    program.at_most(
        (reserve[more > 0], 1.0),
        (extra[is_needed][more > 0], -1.0),
        bound=free[more > 0],
        severity=RULE_SEVERITY,
    )
    program.costs.add(
        variable=reserve,
        power=1,
        factor=_RESERVE_PRICE * state.problem.sites.price[sites] / money * (more > 0),
    )
    variable[blocks["reserve"]][sites], state.reserve = reserve, (sites, reserve)

    bound = cuts.column("bound") - np.bincount(row, factor * offset[column], len(cuts))
    bound += 0.0 if scenario.relief is None else scenario.relief[-len(cuts) :]
    state.cuts = rows = program.at_most(
        bound=bound, near=_NEAR_SHARE * cuts.column("size"), severity=cuts.column("severity")
    )
    kept = variable[column] >= 0
    program.row_entries.add(variable=variable[column[kept]], row=rows[row[kept]], factor=factor[kept])
    row, branch, end, weight = cuts.flows
    program.row_flows.add(branch=state.branch_row[branch], end=end, row=rows[row], factor=weight)
    if cuts.pull and cuts.centre is not None:
        _add_pull(state, variable, cuts.centre - offset, cuts.pull)


def _add_pull(state: State, variable: Ints, centre: Floats, pull: float) -> None:
    moves = typical_moves(state.problem, state.scenario, state.start)
    pulled = (variable >= 0) & (moves > 0)
    stiffness = max(state.weight, 1e-2) * pull / moves[pulled] ** 2
    state.program.costs.add(variable=variable[pulled], power=2, factor=stiffness)
    state.program.costs.add(variable=variable[pulled], power=1, factor=-2 * stiffness * centre[pulled])
