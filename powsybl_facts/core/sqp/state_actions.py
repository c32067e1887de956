"""The redispatch that follows an outage, as variables in that outage's cuts."""

from __future__ import annotations

import numpy as np

from powsybl_facts.core.grid.arrays import Ints, sum_at
from powsybl_facts.core.scenarios.balancing import generator_islands
from powsybl_facts.core.scenarios.cuts import NO_MOVES
from powsybl_facts.core.sqp.state import RULE_SEVERITY, State

# Each move counts like this share of it in losses, so that none is idle.
_MOVE_PRICE = 1e-4


def add_actions(state: State, variable: Ints) -> None:
    """Moves up and down for each outage that has cuts after its action. Those of an area sum to zero."""
    program, start, scenario, guard = state.program, state.start, state.scenario, state.problem.guard
    assert guard is not None
    by_outage: dict[str, list[int]] = {}
    for number, cut in enumerate(start.cuts.each):
        if len(cut.by_action.column):
            by_outage.setdefault(cut.key.contingency, []).append(number)
    for name, numbers in by_outage.items():
        slopes = [start.cuts.each[number].by_action for number in numbers]
        units = np.unique(np.concatenate([own.column for own in slopes]))
        moved = sum_at(*start.actions.get(name, NO_MOVES), len(variable))[units]
        up, down = (program.new(np.maximum(sign * moved, 0), 0.0, guard.corrective) for sign in (1, -1))
        areas, area = np.unique(generator_islands(state.grid)[units], return_inverse=True)
        totals = program.equal(bound=np.zeros(len(areas)))
        for moves, sign, end in ((up, 1.0, scenario.p_max), (down, -1.0, scenario.p_min)):
            program.costs.add(variable=moves, power=1, factor=_MOVE_PRICE * max(state.weight, 1e-2))
            program.equation_entries.add(variable=moves, row=totals[area], factor=sign)
            bound = np.maximum(sign * end[units], sign * start.p[units])
            terms = (moves[bound < np.inf], 1.0), (variable[units][bound < np.inf], sign)
            program.at_most(*terms, bound=bound[bound < np.inf], severity=RULE_SEVERITY)
            for number, own in zip(numbers, slopes, strict=True):
                own_moves = moves[np.searchsorted(units, own.column)]
                program.row_entries.add(variable=own_moves, row=state.cuts[number], factor=sign * own.value)
        state.actions[name] = units, up, down
