"""An operating point as a load flow is given it: injections, voltage targets, and who shares lost power.

The rules are OpenLoadFlow's at its default parameters, since that is what an operator will run.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from powsybl_facts.core.grid.arrays import Bools, Complexes, Floats, Ints, complex_sum_at, sum_at
from powsybl_facts.core.grid.branch_flows import BranchState
from powsybl_facts.core.grid.elements import Grid
from powsybl_facts.core.grid.levers import AfterOutage, Parameter
from powsybl_facts.core.limits import slack_generators
from powsybl_facts.core.problem import Problem, operated_grid
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.security.outages import Loss
from powsybl_facts.core.security.regulators import Droop, VoltageControl
from powsybl_facts.core.sqp.sparse import Pattern

# A unit or an SVC with a narrower reactive range (1 Mvar) holds no voltage.
NARROWEST_RANGE = 0.01
# Nor does one above 20 kV with a target outside this.
_PLAUSIBLE_TARGET = (0.8, 1.2)
# A unit below this output (10 kW) counts as idle, and takes no share.
_IDLE = 1e-4


def sharing_units(grid: Grid, scenario: Scenario, p: Floats) -> Bools:
    """The units that take a share of lost power. One that the weather caps has nothing to add."""
    units = grid.generators
    weight = units.p_max if units.participation is None else units.participation
    is_within = (p > units.p_min - 1e-6) & (p < units.p_max + 1e-6) & (units.p_max - units.p_min > 1e-6)
    return (
        (weight > 0) & (np.abs(p) > _IDLE) & is_within & (scenario.p_max >= units.p_max) & scenario.units_on()
    )


def reactive_ranges(grid: Grid, scenario: Scenario, p: Floats, controls: Floats) -> tuple[Floats, Floats]:
    """Each unit's range on its capability curve, for one or more rows of outputs."""
    low, high = (bound + np.zeros(p.shape) for bound in scenario.q_range(grid))
    cuts = grid.capability_cuts
    for side, bound, narrower in (
        (cuts.q_factor > 0, high, np.minimum),
        (cuts.q_factor < 0, low, np.maximum),
    ):
        if side.any():
            unit = cuts.generator[side]
            limit = (cuts.bound[side] - cuts.p_factor[side] * p[..., unit]) / cuts.q_factor[side]
            narrower.at(bound.T, unit, limit.T)
    for row, curve in grid.curves.items():
        link = grid.controls.driving(grid.generators.id[row])
        output = np.interp(controls[link[0]], *link[1:]) if link else p[..., row]
        low[..., row] = np.maximum(low[..., row], np.interp(output, curve.p, curve.q_min))
        high[..., row] = np.minimum(high[..., row], np.interp(output, curve.p, curve.q_max))
    return low, high


class Setup:
    """The load flow of one operating point, less the levers and fixtures that `loss` takes.

    Args:
        ranges: By site, the lowest and highest susceptance of a new SVC that holds its voltage; 0 if none.

    Attributes:
        grid: With every lever at its setting, but the SVCs idle.
        load, demand: Complex power that each load takes, and each bus with its SVCs at fixed output.
        held: The buses that hold a voltage; `b_low` and `b_high` give an SVC's range there.
        holds: By unit, whether it holds a voltage.
        svc_columns, svc_buses: The SVCs that do, by their setting's place in `Point.vector`.
        weights: By unit, its weight in sharing lost power.
        slack: One bus for each synchronous area.
    """

    def __init__(
        self, problem: Problem, scenario: Scenario, point: Point, ranges: Floats, loss: Loss | None = None
    ) -> None:
        self.problem, self.scenario, self.point, self.ranges = problem, scenario, point, ranges
        sites, base = problem.sites, problem.grids[scenario.grid]
        state = scenario if loss is None else replace(scenario, outage=loss.outage(base))
        self.site_on, self.control_on = ~state.has_lost(sites.label), ~state.has_lost(base.controls.id)
        is_svc = sites.after_outage == AfterOutage.HOLDS_VOLTAGE
        is_owned_svc = base.controls.levers.after_outage == AfterOutage.HOLDS_VOLTAGE
        idle = replace(
            point,
            settings=point.settings * (self.site_on & ~is_svc),
            controls=np.where(self.control_on & ~is_owned_svc, point.controls, point.anchors),
            shed=0 * point.shed,
        )
        self.grid = grid = operated_grid(problem, state, idle)
        buses, units, count = grid.buses, grid.generators, len(grid.buses.id)
        served = 1 - point.shed / np.maximum(scenario.load_p, 1e-12) if len(point.shed) else 1.0
        self.load = np.asarray((scenario.load_p + 1j * scenario.load_q) * served, complex)
        self.demand = buses.fixed_p + 1j * buses.fixed_q + complex_sum_at(grid.loads.bus, self.load, count)
        self.shunt = buses.shunt_g + 1j * buses.shunt_b

        slack, (q_min, q_max) = slack_generators(grid, scenario), scenario.q_range(grid)
        can_hold = (buses.nominal_kv <= 20) | (np.clip(point.vm, *_PLAUSIBLE_TARGET) == point.vm)
        regulates = units.regulates | np.isin(np.arange(len(units.id)), slack)
        self.on = scenario.units_on()
        regulated, keys = np.arange(count), np.zeros(count)
        for own in grid.remote_regulators:
            if (own.unit < 0 or self.on[own.unit]) and not (loss and own.id in loss.lost):
                regulated[own.bus], keys[own.bus] = own.regulated_bus, keys[own.bus] + own.key
        can_hold = can_hold[regulated]
        self.holds = regulates & self.on & (q_max - q_min >= NARROWEST_RANGE) & can_hold[units.bus]
        can_hold[units.bus[self.holds]] = can_hold[regulated[regulated != np.arange(count)]] = False
        b_range = self._add_svcs(is_svc & self.site_on, is_owned_svc & self.control_on, can_hold)
        self.held = np.union1d(units.bus[self.holds], self.svc_buses).astype(int)
        self.b_low, self.b_high = b_range[:, self.held]
        self.control = VoltageControl(self.held, regulated[self.held], keys[self.held], point.vm)
        self.droop = Droop(grid, point)
        self.place = np.full(count, -1)
        self.place[self.held] = np.arange(len(self.held))
        weight = units.p_max if units.participation is None else units.participation
        self.weights = np.where(sharing_units(grid, scenario, point.p), np.minimum(weight, 1e6), 0.0)
        self.slack = units.bus[slack]
        if loss is not None:
            self.slack = np.array([_relocated(grid, loss, bus) for bus in self.slack])

    def _add_svcs(self, is_new: Bools, is_owned: Bools, can_hold: Bools) -> Floats:
        """Sort the SVCs into those that hold a voltage, one to a bus, and those at a fixed output."""
        point, blocks, index = self.point, self.point.blocks(), self.problem.sites.index[self.scenario.grid]
        svcs = [
            (
                blocks["controls"].start + n,
                bus,
                point.controls[n] * point.vm[bus] ** 2,
                control.low,
                control.high,
            )
            for n in np.flatnonzero(is_owned).tolist()
            for control in [self.grid.controls.each[n]]
            for bus in [control.effects[0][1]]
        ]
        for site in np.flatnonzero(
            is_new & (index >= 0) & ((point.settings != 0) | (self.ranges[1] > 0))
        ).tolist():
            svcs.append(
                (blocks["settings"].start + site, index[site], point.settings[site], *self.ranges[:, site])
            )
        b_range, holding = np.zeros((2, len(can_hold))), []
        for column, bus, output, low, high in svcs:
            # Twice the least range, so that no tool's own way of measuring it matters.
            if can_hold[bus] and high - low >= 2 * NARROWEST_RANGE:
                b_range[:, bus], can_hold[bus] = (low, high), False
                holding.append((column, bus))
            else:
                self.demand[bus] -= 1j * output
        self.svc_columns, self.svc_buses = np.array(holding, int).reshape(-1, 2).T
        return b_range

    @cached_property
    def admittances(self) -> Complexes:
        """Of each branch, shape (2, 2, branches): the current into one end per volt at one end."""
        b = self.grid.branches
        series, tap = 1 / (b.r + 1j * b.x), b.ratio * np.exp(1j * b.shift)
        own = b.ratio**2 * (series + b.g_fr + 1j * b.b_fr), series + b.g_to + 1j * b.b_to
        return np.array([[own[0], -tap.conj() * series], [-tap * series, own[1]]])

    @cached_property
    def ends(self) -> Ints:
        """Each branch's two buses."""
        return np.array([self.grid.branches.fr, self.grid.branches.to])

    @cached_property
    def bus_admittances(self) -> sp.csr_matrix:
        """The admittance matrix."""
        every = np.arange(len(self.shunt))
        rows, columns = np.broadcast_arrays(self.ends[:, None], self.ends[None])
        where = np.append(rows, every), np.append(columns, every)
        return sp.csr_matrix((np.append(self.admittances, self.shunt), where))

    def end_power(self, voltage: Complexes, column: Ints | slice, branch: Ints, end: Ints | int) -> Complexes:
        """The power into some branch ends, from rows of bus voltages."""
        near, far = voltage[column, self.ends[end, branch]], voltage[column, self.ends[1 - end, branch]]
        return (
            near
            * (
                self.admittances[end, end, branch] * near + self.admittances[end, 1 - end, branch] * far
            ).conj()
        )

    @cached_property
    def _pattern(self) -> Pattern:
        count, island = len(self.shunt), self.grid.buses.island
        balances, every = np.array([self.ends, self.ends + count])[:, :, None], np.arange(count)
        rows, columns = np.broadcast_arrays(balances, np.array([*self.ends, *(self.ends + count)]))
        sharing = np.append(self.grid.generators.bus[self.weights > 0], self.slack)
        self._rows = np.concatenate([rows.ravel(), every, every + count, every, every + count, sharing])
        self._columns = np.concatenate(
            [columns.ravel(), every + count, every + count, every, every + count, self.slack[island[sharing]]]
        )
        return Pattern(self._rows, self._columns, (2 * count, 2 * count))

    def jacobian(
        self,
        gradient: Complexes,
        vm: Floats,
        shunt: Complexes,
        is_given: Bools,
        shares: Floats | None = None,
        droop: sp.csr_matrix | None = None,
    ) -> sp.csc_matrix:
        """Of P and Q at every bus, by angle and voltage. A slack bus's angle gives way to the slack power.

        Args:
            gradient: The branches', zero for those that are out.
            is_given: The rows that are no balance: that of `control` at a held bus, and both of a dead one.
            shares: By unit, its part of the slack power, if the slack bus does not take it.
            droop: The slopes of the links' injections.
        """
        pattern, count = self._pattern, len(vm)
        local = gradient[:, [0, 0, 1, 2]] * np.array([1, -1, 1, 1])[:, None]
        own = 2 * shunt.conj() * vm
        physical = np.concatenate([local.real.ravel(), local.imag.ravel(), own.real, own.imag])
        is_reference = np.zeros(2 * count, bool)
        is_reference[self.slack] = True
        physical *= ~is_given[self._rows[: len(physical)]] & ~is_reference[self._columns[: len(physical)]]
        taken = np.zeros(len(self.weights)) if shares is None else shares
        left = 1 - sum_at(self.grid.buses.island[self.grid.generators.bus], taken, len(self.slack))
        left *= ~is_given[self.slack]
        matrix = pattern.fill(np.concatenate([physical, is_given, -taken[self.weights > 0], -left]))
        none = sp.csr_matrix((count, count)) if droop is not None or not self.control.is_local else None
        if droop is not None:
            matrix = matrix - sp.block_diag([droop.multiply(~is_reference[:count]), none])
        if not self.control.is_local and (is_active := self.active(is_given)).any():
            by_voltage, by_output = self.control.slopes(is_active)
            own_voltage = sp.diags(sum_at(self.held, is_active.astype(float), count))
            matrix = matrix + sp.block_diag([none, by_voltage - own_voltage])
            if by_output.nnz:
                balances = self.jacobian(gradient, vm, shunt, np.zeros(2 * count, bool))
                matrix = matrix + sp.block_diag([none, by_output]) @ balances
        return matrix.tocsc()

    def active(self, is_given: Bools) -> Bools:
        """By held bus, whether it holds its voltage in a Jacobian with these given rows."""
        return is_given[len(self.shunt) + self.held] & ~is_given[self.held]

    @cached_property
    def gradient(self) -> Complexes:
        """The branches', before any outage."""
        return BranchState(self.grid.branches, self.point.vm, self.point.va).gradient()

    @cached_property
    def factors(self) -> SuperLU:
        """Of the Jacobian before any outage, with every voltage held and the links at their transfer."""
        return self._factors(None)

    @cached_property
    def drooping_factors(self) -> SuperLU:
        """The same, with the links under droop."""
        droop = self.droop.slopes(self.point.va, np.ones(len(self.droop.links), bool))
        return self.factors if droop is None else self._factors(droop)

    def _factors(self, droop: sp.csr_matrix | None) -> SuperLU:
        is_given = np.append(np.zeros(len(self.shunt), bool), self.place >= 0)
        return factorise(self.jacobian(self.gradient, self.point.vm, self.shunt, is_given, droop=droop))


def factorise(matrix: sp.csc_matrix) -> SuperLU:
    """Raises `RuntimeError` if it is singular."""
    return splu(matrix, "MMD_AT_PLUS_A", 0.01, relax=1, panel_size=4, options={"SymmetricMode": True})


def _relocated(grid: Grid, loss: Loss, slack: int) -> int:
    """A slack bus that is cut off moves to the bus with most branches among those of the highest voltage."""
    if slack not in loss.buses:
        return slack
    buses, outage = grid.buses, loss.outage(grid)
    able = outage.bus_on & buses.is_real & (buses.island == buses.island[slack])
    if not able.any():
        return slack
    able &= buses.nominal_kv >= np.percentile(buses.nominal_kv[able], 95)
    ends = np.append(grid.branches.fr[outage.branch_on], grid.branches.to[outage.branch_on])
    return int((able * (1 + np.bincount(ends, minlength=len(able)))).argmax())


def svc_ranges(problem: Problem, sizes: Floats, states: list[tuple[Scenario, Point]]) -> Floats:
    """The susceptances that new SVCs are written with: their size, and each set point at its voltage."""
    sites = problem.sites
    ranges = np.array([-sizes, sizes]) * (sites.parameter == Parameter.INJECTION)
    for scenario, point in states:
        built = np.flatnonzero(ranges[1] * (sites.index[scenario.grid] >= 0))
        needed = point.settings[built] / point.vm[sites.index[scenario.grid, built]] ** 2
        ranges[:, built] = np.minimum(ranges[0, built], needed), np.maximum(ranges[1, built], needed)
    for one, other in [*sites.links, *(link[::-1] for link in sites.links[::-1])]:
        is_same = sizes[one] == sizes[other]  # It has one range until it is enlarged.
        for side, widest in zip(ranges, (np.minimum, np.maximum), strict=True):
            side[other[is_same]] = widest(side[one], side[other])[is_same]
    return ranges
