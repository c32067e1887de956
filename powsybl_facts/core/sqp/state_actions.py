"""The actions that follow outages, as variables in those outages' cuts."""

from __future__ import annotations

import numpy as np

from powsybl_facts.core.actions import action_prices
from powsybl_facts.core.grid.arrays import Bools, Floats, Ints, sum_at
from powsybl_facts.core.problem import shedding_levers, typical_moves
from powsybl_facts.core.scenarios.balancing import generator_islands
from powsybl_facts.core.scenarios.cuts import NO_MOVES
from powsybl_facts.core.sqp.offer import Offer
from powsybl_facts.core.sqp.state import RULE_SEVERITY, State

# A typical move counts like this much loss (10 kW), so that none is idle.
_MOVE_PRICE = 1e-4
# Of the levers and of the loads, so many more may join an outage's action in one solve.
_MOST_NEW = 20


def add_actions(state: State, offer: Offer, extra: Ints, variable: Ints, offset: Floats) -> None:
    """Moves up and down for each outage that has cuts after its action.

    Args:
        variable, offset: Each column of `Point.vector` is their sum, where the variable is not -1.
    """
    program, start, scenario, problem = state.program, state.start, state.scenario, state.problem
    by_outage: dict[str, list[int]] = {}
    for number, cut in enumerate(start.cuts.each):
        if len(cut.by_action.column):
            by_outage.setdefault(cut.key.contingency, []).append(number)
    if not by_outage or (guard := problem.guard) is None:
        return
    blocks, size, typical = start.blocks(), len(variable), typical_moves(problem, scenario, start)
    ends, capacity = _ends(state, offer, extra, size)
    reach = np.full((2, size), np.inf)
    reach[:, blocks["p"]], reach[1, blocks["shed"]] = guard.corrective, 0.0
    is_pinned = np.zeros(size, bool)
    is_pinned[blocks["settings"].start : blocks["controls"].stop] = start.pinned_actions
    prices = action_prices(problem, scenario, start) * state.weight / problem.energy_price
    sizes = start.cuts.column("size")
    for name, numbers in by_outage.items():
        slopes = np.array([sum_at(*start.cuts.each[number].by_action, size) for number in numbers])
        moved, centre = (
            sum_at(*own.get(name, NO_MOVES), size) for own in (start.actions, start.cuts.centre_actions)
        )
        is_able = np.isin(np.arange(size), start.cuts.each[numbers[0]].by_action.column)
        is_able &= (variable >= 0) & (typical > 0) & ~(is_pinned & (moved == 0))
        columns = _chosen(slopes / sizes[numbers, None], is_able, moved, typical, blocks)
        is_unit, is_fixed, pair = columns < blocks["p"].stop, is_pinned[columns], []
        areas, area = np.unique(generator_islands(state.grid)[columns[is_unit]], return_inverse=True)
        totals = program.equal(bound=np.zeros(len(areas)))  # The units' moves in an area sum to zero.
        for side, sign in enumerate((1.0, -1.0)):
            was = np.maximum(sign * moved[columns], 0)
            moves = program.new(was, was * is_fixed, np.where(is_fixed, was, reach[side, columns]))
            stiffness = start.cuts.damping * state.rates.hour / typical[columns] ** 2
            price = guard.probability_of(name) * prices[side, columns]
            price += _MOVE_PRICE * max(state.weight, 1e-2) / typical[columns]
            program.costs.add(variable=moves, power=2, factor=stiffness)
            program.costs.add(
                variable=moves, power=1, factor=price - 2 * stiffness * np.maximum(sign * centre[columns], 0)
            )
            program.equation_entries.add(variable=moves[is_unit], row=totals[area], factor=sign)
            bound = sign * (ends[side] - offset)[columns]
            own = columns[is_bound := np.isfinite(bound) & ~is_fixed]
            terms = (moves[is_bound], 1.0), (variable[own], sign)
            rows = program.at_most(*terms, bound=bound[is_bound], severity=RULE_SEVERITY)
            is_sized = capacity[side, own] >= 0
            program.row_entries.add(variable=capacity[side, own[is_sized]], row=rows[is_sized], factor=-1.0)
            row, place = np.nonzero(slopes[:, columns])
            program.row_entries.add(
                variable=moves[place], row=state.cuts[numbers][row], factor=sign * slopes[row, columns[place]]
            )
            pair.append(moves)
        state.actions[name] = columns, pair[0], pair[1]


def _ends(state: State, offer: Offer, extra: Ints, size: int) -> tuple[Floats, Ints]:
    """By column, its highest and its lowest value, and the variable of the capacity that adds to each."""
    scenario, start, blocks = state.scenario, state.start, state.start.blocks()
    ends, capacity = np.zeros((2, size)), np.full((2, size), -1)
    ends[:, blocks["p"]] = np.maximum(scenario.p_max, start.p), np.minimum(scenario.p_min, start.p)
    ends[:, blocks["controls"]] = state.grid.controls.reach
    ends[0, blocks["shed"]], ends[1, blocks["shed"]] = shedding_levers(state.problem, scenario).high, -np.inf
    sites, is_two_sided = (
        blocks["settings"].start + offer.sites,
        state.problem.sites.is_two_sided[offer.sites],
    )
    ends[:, sites] = offer.free, -offer.free * is_two_sided
    capacity[:, sites] = extra, np.where(is_two_sided, extra, -1)
    return ends, capacity


def _chosen(slopes: Floats, is_able: Bools, moved: Floats, typical: Floats, blocks: dict[str, slice]) -> Ints:
    """The columns that an action moves already, every unit, and the levers and loads that do most."""
    is_chosen, strength = (moved != 0) & is_able, np.abs(slopes).max(axis=0) * typical
    is_chosen[blocks["p"]] = is_able[blocks["p"]]
    strength[blocks["shed"]] = -slopes[:, blocks["shed"]].min(axis=0)  # Each MW has the same price.
    strength[is_chosen | ~is_able] = 0.0
    for block in (blocks[name] for name in ("settings", "controls", "shed")):
        best = block.start + np.argsort(-strength[block], kind="stable")[:_MOST_NEW]
        is_chosen[best[strength[best] > 0]] = True
    return np.flatnonzero(is_chosen)
