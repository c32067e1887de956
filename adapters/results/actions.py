"""The curative actions of an operated scenario, in physical units."""

from __future__ import annotations

from typing import Any

import numpy as np

from powsybl_facts.adapters.results import quantities
from powsybl_facts.core.actions import after_action, by_block
from powsybl_facts.core.grid.elements import BASE_MVA
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.scenario import Point, Scenario


def action_fields(
    problem: Problem, scenario: Scenario, point: Point, contingency: str, ids: dict[int, str]
) -> dict[str, Any]:
    """Those of an `OutageResult`. `ids` are the devices', by site."""
    if (moves := point.actions.get(contingency)) is None or problem.guard is None:
        return {}
    grid, change = problem.grids[scenario.grid], by_block(point, moves)
    before, after = (
        quantities.positions(problem, scenario, own, ids, True) for own in (point, after_action(point, moves))
    )
    moved = {key: {n: at for n, at in own.items() if at != before[key][n]} for key, own in after.items()}
    units, loads = np.flatnonzero(change["p"]), np.flatnonzero(change["shed"])
    return {
        "action_mw": dict(zip(grid.generators.id[units], change["p"][units] * BASE_MVA, strict=True)),
        "action_positions": {key: own for key, own in moved.items() if own},
        "action_shed_mw": dict(zip(grid.loads.id[loads], change["shed"][loads] * BASE_MVA, strict=True)),
    }
