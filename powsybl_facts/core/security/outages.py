"""What a contingency takes out of a grid, and the state that it leaves."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from powsybl_facts.core.grid.arrays import Bools, Floats, Ints, Names, sum_at
from powsybl_facts.core.grid.elements import Grid
from powsybl_facts.core.grid.levers import Effects, Parameter
from powsybl_facts.core.limits import slack_generators
from powsybl_facts.core.scenarios.balancing import balancing_units, headroom_shares, sum_by_island
from powsybl_facts.core.scenarios.scenario import Dispatch, Outage, Scenario

SEPARATOR = " / "


@dataclass(frozen=True)
class Contingency:
    """Elements that are lost together.

    Attributes:
        elements: As a security analysis is given them.
        parts: The branches and injections that go with those, such as a link's converter stations.
        open_ends: (branch, side) of each branch that a lost busbar leaves open at one end.
    """

    name: str
    elements: tuple[str, ...]
    parts: tuple[str, ...] = ()
    open_ends: tuple[tuple[str, int], ...] = ()


@dataclass(frozen=True)
class Loss:
    """A contingency in one grid, with all that it cuts off.

    Attributes:
        branches, buses, generators, loads: Those that are out.
        lost: The ids of what is out, levers included.
        effects: On the buses that stay: their fixtures that go, and the charging of branches left open.
        is_plain: One branch at most ends on a live bus, and no lever or fixture is lost.
    """

    contingency: Contingency
    branches: Ints
    buses: Ints
    generators: Ints
    loads: Ints
    lost: frozenset[str]
    effects: Effects
    is_plain: bool

    def outage(self, grid: Grid, corrective: float = 0.0) -> Outage:
        """The same as masks."""
        masks = [np.ones(len(table.id), bool) for table in (grid.branches, grid.buses, grid.generators)]
        for mask, out in zip(masks, (self.branches, self.buses, self.generators), strict=True):
            mask[out] = False
        return Outage(
            self.contingency.name, self.lost, self.effects, masks[0], masks[1], masks[2], corrective
        )

    def cut_off(self, grid: Grid, load_p: Floats, p: Floats) -> tuple[float, float]:
        """The load and the generation that it disconnects without naming them."""
        named = {*self.contingency.elements}
        loads = [row for row in self.loads.tolist() if grid.loads.id[row] not in named]
        # What a converter station takes or gives only passes through it.
        stations = {station for pair in grid.hvdc_links.values() for station in pair}
        units = [row for row in self.generators.tolist() if grid.generators.id[row] not in named | stations]
        fixed = grid.buses.fixed_p[self.buses][grid.buses.is_real[self.buses]].sum()
        for row in np.flatnonzero(np.isin(grid.fixtures.bus, self.buses)) if stations else ():
            fixed -= grid.fixtures.power[row].real * (grid.fixtures.id[row] in stations)
        return float(load_p[loads].sum() + fixed), float(p[units].sum())


_NONE = np.zeros(0, int)
# The intact network, for what treats it as one more outage.
NO_LOSS = Loss(Contingency("", ()), _NONE, _NONE, _NONE, _NONE, frozenset(), Effects.of([]), True)


def _rows_by_id(ids: Names) -> dict[str, list[int]]:
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(ids.tolist()):
        rows.setdefault(name, []).append(row)
    return rows


def _parts(grid: Grid, branch_on: Bools) -> Ints:
    """The connected part that each bus is in."""
    branches, count = grid.branches, len(grid.buses.id)
    edges = np.ones(branch_on.sum()), (branches.fr[branch_on], branches.to[branch_on])
    return connected_components(sp.coo_matrix(edges, (count, count)), directed=False)[1]


def _still_connected(grid: Grid, branch_on: Bools) -> Bools:
    """The buses in the largest remaining part of each island; of equal ones, that with the slack unit."""
    part, island = _parts(grid, branch_on), grid.buses.island
    if part.max() == island.max():
        return np.ones(len(part), bool)
    weight = grid.buses.is_real.astype(float)
    weight[grid.generators.bus[grid.slack_generator]] += 0.5
    size = sum_at(part, weight)[part]
    largest = [part[island == area][size[island == area].argmax()] for area in range(island.max() + 1)]
    return np.isin(part, largest)


def _has_demand(grid: Grid, is_here: Bools, lost: set[str]) -> bool:
    """Whether these buses have anything left to supply. If not, they only fed a link, and stop with it."""
    stations = {station for pair in grid.hvdc_links.values() for station in pair}
    units, fixtures = grid.generators, grid.fixtures
    takers = {*grid.loads.id[is_here[grid.loads.bus]], *stations.intersection(units.id[is_here[units.bus]])}
    takers.update(fixtures.id[is_here[fixtures.bus] & (fixtures.admittance == 0) & (fixtures.power != 0)])
    takers.update(units.id[is_here[units.bus] & (units.p_min < 0) & (units.p_max <= 0)])
    return bool(takers - lost) or bool((grid.buses.fixed_p[is_here & ~grid.buses.is_real] != 0).any())


def _charging(grid: Grid, row: int, open_end: int) -> tuple[int, int, int, complex]:
    """A branch that is open at one end, as an admittance at the other."""
    b = grid.branches
    series, shunts = (
        1 / (b.r[row] + 1j * b.x[row]),
        (b.g_fr[row] + 1j * b.b_fr[row], b.g_to[row] + 1j * b.b_to[row]),
    )
    admittance = shunts[1 - open_end] + series * shunts[open_end] / (series + shunts[open_end])
    if open_end == 0:
        return 0, Parameter.ADMITTANCE, b.to[row], admittance
    return 0, Parameter.ADMITTANCE, b.fr[row], admittance * b.ratio[row] ** 2


def losses_in(grid: Grid, contingencies: list[Contingency]) -> list[Loss]:
    """Each contingency in a grid. The largest part of each synchronous area stays, as in a load flow."""
    branches, units, loads, fixtures = grid.branches, grid.generators, grid.loads, grid.fixtures
    branch_rows, unit_rows, load_rows, fixture_rows = (
        _rows_by_id(t.id) for t in (branches, units, loads, fixtures)
    )
    plain = {*branch_rows, *unit_rows, *load_rows} - {*grid.controls.id.tolist()}
    found = []
    for contingency in contingencies:
        lost = {*contingency.elements, *contingency.parts}
        branch_on, effects = np.ones(len(branches.id), bool), []
        branch_on[[row for name in lost for row in branch_rows.get(name, ())]] = False
        for name, side in contingency.open_ends:
            if rows := branch_rows.get(name):
                row, end = (rows[side - 1], 0) if len(rows) == 3 else (rows[0], side - 1)
                effects += [_charging(grid, row, end)] * bool(branch_on[row])
                branch_on[row] = False
        bus_on, ends = _still_connected(grid, branch_on), list[int]()
        for link, stations in grid.hvdc_links.items() if not bus_on.all() or lost - plain else ():
            at = [
                t.bus[row]
                for n in stations
                for t, r in ((units, unit_rows), (fixtures, fixture_rows))
                for row in r.get(n, ())
            ]
            if link in lost or lost.intersection(stations) or not bus_on[at].all():
                lost |= {link, *stations}
                ends += at
        for area in set(grid.buses.island[ends].tolist()):
            bus_on[grid.buses.island == area] &= _has_demand(grid, bus_on & (grid.buses.island == area), lost)
        for row in (row for name in lost for row in fixture_rows.get(name, ())):
            effects.append((0, Parameter.INJECTION, fixtures.bus[row], fixtures.power[row]))
            effects.append((0, Parameter.ADMITTANCE, fixtures.bus[row], -fixtures.admittance[row]))
        branch_on &= bus_on[branches.fr]
        off = np.flatnonzero(~branch_on)
        unit_on, load_on = bus_on[units.bus], bus_on[loads.bus]
        unit_on[[row for name in lost for row in unit_rows.get(name, ())]] = False
        load_on[[row for name in lost for row in load_rows.get(name, ())]] = False
        touching = (bus_on[branches.fr[off]] | bus_on[branches.to[off]]).sum()
        is_plain = bool(touching <= 1 and not effects and lost - set(branch_rows) <= plain)
        out = (np.flatnonzero(~on) for on in (bus_on, unit_on, load_on))
        found.append(
            Loss(
                contingency,
                off,
                next(out),
                next(out),
                next(out),
                frozenset(lost),
                Effects.of(effects),
                is_plain,
            )
        )
    return found


def after_outage(grid: Grid, scenario: Scenario, p: Floats, loss: Loss, corrective: float) -> Scenario | None:
    """The state with the dispatch `p` held, the imbalance shared by headroom, and a corrective range.

    None if a synchronous area is left with no unit that holds its voltage.
    """
    units, outage, load_on = grid.generators, loss.outage(grid, corrective), np.ones(len(grid.loads.id))
    load_on[loss.loads] = 0.0
    state = replace(
        scenario,
        name=scenario.name + SEPARATOR + loss.contingency.name,
        weight=0.0,
        dispatch=Dispatch.FIXED,
        load_p=scenario.load_p * load_on,
        load_q=scenario.load_q * load_on,
        schedule=p,
        outage=outage,
    )
    on = state.units_on()
    if {*grid.buses.island[outage.bus_on]} - {*grid.buses.island[units.bus[on & units.regulates]]}:
        return None
    lost = sum_by_island(grid, units.bus, p * ~on) - sum_by_island(
        grid, grid.loads.bus, scenario.load_p - state.load_p
    )
    lost -= sum_by_island(grid, loss.buses, grid.buses.fixed_p[loss.buses])
    injected = loss.effects.where(loss.effects.parameter == Parameter.INJECTION)
    lost -= sum_by_island(grid, injected.place, injected.amount.real)
    able = balancing_units(grid, state.p_min, state.p_max, on, slack_generators(grid, state))
    return replace(state, shares=headroom_shares(grid, state, able, lost))


def is_radial(grid: Grid, branch: int) -> bool:
    """Whether a branch is the only path between its ends."""
    others = np.ones(len(grid.branches.id), bool)
    others[branch] = False
    part = _parts(grid, others)
    return bool(part[grid.branches.fr[branch]] != part[grid.branches.to[branch]])
