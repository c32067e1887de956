"""The states whose load margin falls short join the optimiser as variables, beside their cuts.

An optimum puts many units at their reactive limits, and each can end the curve. A cut sees one of them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from powsybl_facts.core.grid.arrays import Floats, sum_at
from powsybl_facts.core.limits import SHORTFALL_SEVERITY
from powsybl_facts.core.scenarios.cuts import Cuts, Limit
from powsybl_facts.core.scenarios.scenario import Point, Stress
from powsybl_facts.core.security.collapse import Continuation
from powsybl_facts.core.security.setup import reactive_ranges

# Each is as large as the scenario itself, so a scenario has only the worst few.
_MOST_STRESSED = 4
# A unit this near its reactive limit (0.1 Mvar) is at it.
_NO_ROOM = 1e-3


def stressed_point(
    curve: Continuation, sizes: Floats, goal: float, limit: Limit, size: float
) -> Point | None:
    """The end of a curve, as a state that is to reach `goal`; None if only its cuts can describe it.

    Args:
        limit, size: Those of its reading.
    """
    setup, (loss,) = curve.setup, curve.losses
    scenario, point, grid, guard = setup.scenario, setup.point, setup.grid, setup.problem.guard
    is_simple = loss.is_plain and setup.control.is_local and not setup.droop.links
    if not (guard and guard.holds_voltage and guard.has_reactive_limits and is_simple and curve.rise > -1):
        return None
    units, island = grid.generators, grid.buses.island[grid.generators.bus]
    shares = np.abs(curve.p[0] - point.p * curve.scales()[1]) * curve.on[0] + 1e-6 * curve.shares(0)
    totals = sum_at(island, shares, len(setup.slack))
    if not totals.all():
        return None
    load = scenario.load_p + 1j * scenario.load_q
    load[loss.loads] = 0.0
    growth, holds = load * curve.rising, setup.holds & curve.on[0]
    load += goal * growth
    q_min, q_max = reactive_ranges(grid, scenario, curve.p[0], point.controls)
    is_spent, is_free = holds & (curve.limit[0, setup.place[units.bus]] != 0), ~curve.is_inverse
    is_free[units.bus[setup.holds]] = False
    state = replace(
        scenario,
        load_p=load.real,
        load_q=load.imag,
        outage=loss.outage(grid),
        shares=shares / totals[island],
        q_min=q_min,
        q_max=q_max,
        stress=Stress(goal, growth, holds, is_spent, is_free, limit, SHORTFALL_SEVERITY * size),
    )
    # A bus's output is that of its units, or else of its SVC.
    output, sites = sum_at(setup.held, curve.output[0], len(point.vm)), setup.problem.sites
    each = output / np.maximum(np.bincount(units.bus[holds], minlength=len(output)), 1)
    bus, new = sites.index[scenario.grid], setup.svc_columns - point.blocks()["settings"].start
    is_svc = np.isin(np.arange(len(sites)), new)
    settings = np.where(is_svc, (output / curve.vm[0] ** 2)[bus * is_svc], point.settings)
    return replace(
        point,
        vm=curve.vm[0],
        va=curve.va[0],
        p=curve.p[0],
        q=np.where(holds, each[units.bus], point.q),
        settings=np.where(is_svc, np.clip(settings, -sizes, sizes), settings),
        capacity=0 * point.capacity,
        bus_prices=0 * point.bus_prices,
        cuts=Cuts(),
        actions={},
        state=state,
        shortfall=goal - curve.rise,
    )


def is_stressed(point: Point) -> bool:
    """Whether it is such a state."""
    return point.state is not None and point.state.stress is not None


def renewed(earlier: Sequence[Point], found: dict[str, Point]) -> list[Point]:
    """The earlier states where the optimiser left them, with their new shares; and the worst new ones."""
    kept: dict[str, Point] = {}
    for point in earlier:
        assert point.state is not None and point.state.outage is not None
        name = point.state.outage.contingency
        state = (found.get(name) or point).state
        assert state is not None and state.stress is not None and point.state.q_max is not None
        is_spent = point.q > point.state.q_max - _NO_ROOM
        stress = replace(state.stress, may_fall=state.stress.may_fall | is_spent)
        kept.setdefault(name, replace(point, state=replace(state, stress=stress)))
    short = sorted(found.items(), key=lambda pair: (-pair[1].shortfall, pair[0]))
    new = [point for name, point in short if point.shortfall > 0 and name not in kept]
    return [*kept.values(), *new][:_MOST_STRESSED]
