"""Cuts for an outage after which the units have no room for the power that is missing."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from powsybl_facts.core.grid.arrays import Floats, Ints
from powsybl_facts.core.limits import Quantity
from powsybl_facts.core.scenarios.cuts import Cut, Key
from powsybl_facts.core.security.flows import SLACK_TOLERANCE, Flows
from powsybl_facts.core.security.linearising import BAND_SIZE
from powsybl_facts.core.security.setup import sharing_units
from powsybl_facts.core.sqp.state import SEVERITY

# An idle unit takes no share, so one that is needed runs at 0.1 MW at least.
_TICKING_OVER = 1e-3


def reserve_cuts(key: Key, flows: Flows, row: int) -> Iterator[Cut]:
    """Idle units are run, the largest first. For the rest, output moves to units that take no share."""
    setup, area, none = flows.setup, np.abs(flows.missing[row]).argmax(), np.zeros(0, int)
    generators, p, missing = setup.grid.generators, setup.point.p, float(flows.missing[row, area])

    def cut(units: Ints, factor: Floats, bound: float) -> Cut:
        column = setup.point.blocks()["p"].start + units
        return Cut(key, none, none, none + 0j, column, factor, bound, BAND_SIZE, SEVERITY[Quantity.FLOW], -1)

    is_here = setup.grid.buses.island[generators.bus] == area
    is_able = sharing_units(setup.grid, setup.scenario, np.maximum(p, _TICKING_OVER)) & generators.is_movable
    idle = np.flatnonzero(is_here & is_able & (setup.weights == 0) & flows.on[row] & (missing > 0))
    for unit in idle[np.argsort(-generators.p_max[idle], kind="stable")]:
        yield cut(np.array([unit]), -np.ones(1), -_TICKING_OVER)
        if (missing := missing - generators.p_max[unit]) < 0:
            return
    units = np.flatnonzero(is_here & ((setup.weights > 0) | (setup.on & ~flows.on[row])))
    factor = np.full(len(units), np.sign(missing))
    yield cut(units, factor, float(factor @ p[units] - abs(missing) - SLACK_TOLERANCE))
