"""The rules on reactive output that are linear only piece by piece: curves, and shared remote regulation.

A state gets the piece that its start is on. `past_kinks` says where to start again for the next one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from powsybl_facts.core.grid.arrays import Floats, Ints, sum_at
from powsybl_facts.core.grid.elements import Grid
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.sqp.state import RULE_SEVERITY, State

# A step in per unit that crosses a kink, and is too short to matter otherwise.
_NUDGE = 1e-4


def add_reactive_rules(state: State) -> None:
    """Each unit stays on its curve at the output in force, and takes its share of a remote bus's needs."""
    for unit in np.array(list(state.grid.curves), int)[state.scenario.units_on()[list(state.grid.curves)]]:
        _add_curve(state, unit)
    for group in _groups(state.grid, state.scenario):
        _add_sharing(state, group)


def past_kinks(grid: Grid, scenario: Scenario, start: Point, found: Point) -> Point | None:
    """A start just beyond what was found, if that is on another piece than `start` was."""
    p, q, on = found.p.copy(), found.q.copy(), scenario.units_on()
    for unit in grid.curves:
        if on[unit] and abs(moved := found.p[unit] - start.p[unit]) > 2 * _NUDGE:
            beyond = found.p[unit] + np.sign(moved) * _NUDGE
            if _cuts(grid, unit, beyond) != _cuts(grid, unit, start.p[unit]):
                p[unit] = beyond
    for group in _groups(grid, scenario):
        before, now = start.q[group.units].sum(), found.q[group.units].sum()
        nudge = np.sign(now - before) * _NUDGE
        if abs(now - before) > 2 * _NUDGE and group.piece(now + nudge) != group.piece(before):
            q[group.units[0]] += nudge
    return None if (p == found.p).all() and (q == found.q).all() else replace(found, p=p, q=q)


def _cuts(grid: Grid, unit: int, output: float) -> list[tuple[float, float, float]]:
    low, high = grid.generators.p_min[unit], grid.generators.p_max[unit]
    if link := grid.controls.driving(grid.generators.id[unit]):
        low, high = link[2].min(), link[2].max()
    # A scenario may take a unit below its minimum.
    return grid.curves[unit].cuts(min(low, 0.0), high, output)[0]


def _add_curve(state: State, unit: int) -> None:
    """The output is `offset + slope * variable`: a unit's own, or that which its link's control gives it."""
    variable, offset, slope, output = state.p[unit], 0.0, 1.0, state.start.p[unit]
    if link := state.grid.controls.driving(state.grid.generators.id[unit]):
        control, settings, outputs = link
        anchor, setting = state.stepping.anchors[control], state.stepping.controls[control]
        variable, offset = state.controls[control], np.interp(anchor, settings, outputs)
        slope = np.interp(setting, settings, np.gradient(outputs, settings))
        output = np.interp(setting, settings, outputs)
    by_p, by_q, bound = np.array(_cuts(state.grid, unit, output)).reshape(-1, 3).T
    terms = (np.full(len(bound), variable), by_p * slope), (np.full(len(bound), state.q[unit]), by_q)
    state.program.at_most(*terms, bound=bound - by_p * offset, severity=RULE_SEVERITY)


@dataclass(frozen=True)
class _Group:
    """The buses that hold one voltage. Each gives `clip(key * level, low, high)`, at one level for all.

    Attributes:
        units, place: Their units, and each one's bus among them.
    """

    units: Ints
    place: Ints
    key: Floats
    low: Floats
    high: Floats

    def piece(self, total: float) -> tuple[float, float]:
        """The levels between which no bus reaches or leaves a limit, around that which gives this total."""
        low, high = self.low / self.key, self.high / self.key
        edges = np.unique(np.append(low, high))
        pieces = [(a, b) for a, b in pairwise(edges) if b - a > 1e-9]
        pieces = [(a, b) for a, b in pieces if ((low <= a) & (b <= high)).any()] or [(edges[0], edges[-1])]
        reached = (
            piece for piece in pieces if np.clip(self.key * piece[1], self.low, self.high).sum() >= total
        )
        return next(reached, pieces[-1])


def _groups(grid: Grid, scenario: Scenario) -> Iterator[_Group]:
    if not grid.remote_regulators:
        return
    on, members = scenario.units_on(), dict[int, list]()
    for own in grid.remote_regulators:
        if (
            own.unit >= 0
            and on[own.unit]
            and (not scenario.outage or scenario.outage.bus_on[own.regulated_bus])
        ):
            members.setdefault(own.regulated_bus, []).append(own)
    # A limit that moves with the active output is no fixed kink, so such a unit bounds its whole group.
    curved = [*grid.curves, *grid.capability_cuts.generator.tolist()]
    low, high = (bound.copy() for bound in scenario.q_range(grid))
    low[curved], high[curved] = -np.inf, np.inf
    for group in members.values():
        buses, place = np.unique([own.bus for own in group], return_inverse=True)
        if len(buses) > 1:
            units, keys = np.array([own.unit for own in group]), np.array([own.key for own in group])
            sums = (sum_at(place, values) for values in (keys / keys.sum(), low[units], high[units]))
            yield _Group(units, place, *sums)


def _add_sharing(state: State, group: _Group) -> None:
    program, total = state.program, state.start.q[group.units].sum()
    least, most = group.piece(total)
    level = np.repeat(program.new(np.array([total]), least, most), len(group.key))
    is_high, is_low = group.high / group.key <= least, group.low / group.key >= most
    fixed = np.where(is_high, group.high, np.where(is_low, group.low, 0.0))
    for sign in (1.0, -1.0):
        term = level, -sign * group.key * ~(is_high | is_low)
        rows = program.at_most(term, bound=sign * fixed, severity=RULE_SEVERITY)
        program.row_entries.add(variable=state.q[group.units], row=rows[group.place], factor=sign)
