"""Choose the cheapest way to a QP's optimum, given how near its neighbour's is."""

from __future__ import annotations

import numpy as np

from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.sqp.active_set import ActiveSet
from powsybl_facts.core.sqp.conditions import Conditions, SoftProgram
from powsybl_facts.core.sqp.interior import Interior
from powsybl_facts.core.sqp.qp import QpSolution

# With fewer unknowns, PIQP's compiled steps make up for its cold start.
_FEWEST_FOR_INTERIOR = 2_000
# Limits that a full step may cross before following them one by one is dearer than either alternative.
# Each takes a turn at least, so the second is below the turns that `ActiveSet` allows itself.
_CROSSINGS_WORTH_PIQP, _CROSSINGS_WORTH_INTERIOR = 150, 60
# Beyond this distance a neighbour's optimum is a worse start than none.
_FARTHEST = 50.0
_BARRIER_PER_DISTANCE = 5e-4


def solve_warm(
    program: SoftProgram, equation_prices: Floats, row_prices: Floats, gap: float
) -> QpSolution | None:
    """The optimum from a neighbour's multipliers, taking x = 0 for its point. None if that fails."""
    with np.errstate(all="ignore"):
        conditions = Conditions(program, equation_prices, row_prices)
        is_large = len(conditions.start) >= _FEWEST_FOR_INTERIOR
        most = _CROSSINGS_WORTH_INTERIOR if is_large else _CROSSINGS_WORTH_PIQP
        unknowns = None if is_large and program.moved > 3 * most else ActiveSet(conditions).solve(gap, most)
        if unknowns is None and is_large and (distance := conditions.distance()) < _FARTHEST:
            unknowns = Interior(conditions, max(_BARRIER_PER_DISTANCE * distance, 1e-6)).solve(gap)
        return None if unknowns is None else conditions.solution(unknowns)
