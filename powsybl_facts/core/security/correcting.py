"""The redispatch that brings an outage back within its permanent limits."""

from __future__ import annotations

import numpy as np

from powsybl_facts.core.grid.arrays import Floats
from powsybl_facts.core.security.flows import Flows
from powsybl_facts.core.security.linearising import AIM, Lineariser
from powsybl_facts.core.security.outages import Loss
from powsybl_facts.core.security.watching import Watch

_ROUNDS, _MOST_ROWS = 4, 12
# The price of moving one per unit, against that of an overload of 100 %.
_MOVE_PRICE = 1e-4


def correct(watch: Watch, lineariser: Lineariser, loss: Loss, reach: float) -> tuple[Flows, Floats]:
    """The load flow after the action, and each unit's move. The worst overload is made least."""
    from scipy.optimize import linprog  # Slow to import, and few studies need it.

    flows, table, scenario = watch.alone(loss), watch.table(True), watch.setup.scenario
    units, before = flows.setup.grid.generators, flows.p[0].copy()
    able = np.flatnonzero(units.is_movable & flows.on[0])
    up = np.clip(scenario.p_max - before, 0, reach)[able]
    down = np.clip(before - scenario.p_min, 0, reach)[able]
    areas = (
        flows.setup.grid.buses.island[units.bus[able]] == np.arange(len(flows.setup.slack))[:, None]
    ) * 1.0
    moves, limits = np.zeros(len(before)), list[int]()
    for _ in range(_ROUNDS if len(able) else 0):
        excess = np.nan_to_num(table.sign * (watch.values(flows)[0] - table.bound), nan=-1.0, neginf=-1.0)
        if not flows.is_solved[0] or excess.max() <= 0:
            break
        worst = np.argsort(-excess / np.minimum(np.abs(table.bound), 1e9), kind="stable")[:_MOST_ROWS]
        limits += [limit for limit in worst.tolist() if limit not in limits and excess[limit] > 0]
        at, rows, bounds = lineariser.at(flows, 0), [], []
        assert at is not None
        for limit in limits:
            function, over, size = lineariser.limited(flows, 0, limit, table.bound[limit])
            slopes = lineariser.dispatch_slopes(at, function)[able] / size
            rows.append([*slopes, *-slopes, -1.0])
            bounds.append(slopes @ moves[able] - over / size)
        answer = linprog(
            [*np.full(2 * len(able), _MOVE_PRICE), 1.0],
            rows,
            bounds,
            np.hstack([areas, -areas, np.zeros((len(areas), 1))]),
            np.zeros(len(areas)),
            [*((0, most) for most in (*up, *down)), (-3 * AIM, None)],
        )
        if not answer.success:
            break
        chosen = answer.x[: len(able)] - answer.x[len(able) : -1]
        if np.abs(chosen - moves[able]).max() < 1e-6:
            break
        moves[able], flows = chosen, watch.alone(loss)
        flows.redispatch(0, moves)
        flows.solve_alone()
    return flows, moves
