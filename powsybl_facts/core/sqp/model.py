"""Values and derivatives of a program: the analytic linearisation, equations (15) to (17)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from powsybl_facts.core.grid.arrays import Complexes, Floats, Ints, complex_sum_at, sum_at
from powsybl_facts.core.grid.branch_flows import BranchState
from powsybl_facts.core.grid.elements import FlowKind
from powsybl_facts.core.grid.levers import Parameter
from powsybl_facts.core.sqp.branch_terms import BranchTerms
from powsybl_facts.core.sqp.program import Program
from powsybl_facts.core.sqp.sparse import Pattern

# A flow enters the QP above this share of its limit.
_NEAR_SHARE = 0.9


@dataclass(frozen=True)
class Values:
    """The problem's functions at one point.

    Attributes:
        cost: The smooth part of the objective.
        mismatch: Equations that must be zero: P at every bus, Q at every bus, then the linear ones.
        excess: Rows that should not be positive: flow limits, bounds, then the linear ones.
    """

    x: Floats
    branch_state: BranchState
    cost: float
    mismatch: Floats
    excess: Floats


@dataclass(frozen=True)
class Prices:
    """Multipliers of `Values.mismatch` and `Values.excess`."""

    equations: Floats
    rows: Floats


@dataclass(frozen=True)
class _RowLayout:
    """Where the derivatives of some rows come from.

    Attributes:
        limits, flow_factors: The flows in them: those that are limited, then those that are summed.
        entry, flow, in_gradient: For each variable of each flow, its `BranchTerms` entry, its flow, and its
            place in the branches' gradient.
    """

    rows: Ints
    limits: Ints
    flow_factors: Complexes
    entry: Ints
    flow: Ints
    in_gradient: tuple[Ints, Ints, Ints]
    currents: Ints
    uprated: Ints
    constants: Floats
    pattern: Pattern


class Model:
    """A program's functions. Derivatives are taken with respect to the `free` variables only."""

    def __init__(self, program: Program) -> None:
        variables, buses, terms = program.variables.all, program.buses.all, program.terms.all
        self.start, self.low, self.high, self.reach = (
            variables.start,
            variables.low,
            variables.high,
            variables.reach,
        )
        # An interior-point method needs an interior.
        self.free = np.flatnonzero(self.high - self.low > 1e-6)
        self.position = np.full(len(self.start), -1)
        self.position[self.free], self.variable_owner = np.arange(len(self.free)), variables.owner

        self.branches, self.branch_terms, self._buses = program.branches.all, BranchTerms(program), buses
        self.va, self.vm, self.bus_count = buses.va, buses.vm, program.buses.count
        self._ends = np.array([self.branches.fr, self.branches.to])
        injected, admitted = (terms.parameter == p for p in (Parameter.INJECTION, Parameter.ADMITTANCE))
        self._admitted = terms.variable[admitted], terms.index[admitted], terms.factor[admitted]
        self.equation_owner = program.equations.all.owner
        self.equation_count = 2 * self.bus_count + program.equations.count
        # The linear part of the equations: injections of P, of Q, then the rules of a fixed dispatch.
        bus, factor, rules = terms.index[injected], terms.factor[injected], program.equation_entries.all
        row = np.concatenate([bus, bus + self.bus_count, rules.row + 2 * self.bus_count])
        variable = np.concatenate([np.tile(terms.variable[injected], 2), rules.variable])
        factors = np.concatenate([-factor.real, -factor.imag, rules.factor])
        self._linear_part = row[factors != 0], variable[factors != 0], factors[factors != 0]
        self._equation_bound = program.equations.all.bound

        costs = program.costs.all
        self._linear, self._square = (
            sum_at(costs.variable, costs.factor * (costs.power == power), len(self.start)) for power in (1, 2)
        )
        high = (costs.power > 2) & (costs.factor != 0)
        self._high = costs.variable[high], costs.power[high], costs.factor[high]
        self._read_rows(program)
        self._row_layout: _RowLayout | None = None
        self._jacobian, self._hessian = self._jacobian_pattern(), self._hessian_pattern()
        self.start_prices = Prices(
            np.concatenate([buses.price.real, buses.price.imag, np.zeros(program.equations.count)]),
            np.concatenate(
                [table.all.start_price for table in (program.flows, program.bounds, program.rows)]
            ),
        )

    def _read_rows(self, program: Program) -> None:
        flows, bounds, rows, entries = (
            program.flows.all,
            program.bounds.all,
            program.rows.all,
            program.row_entries.all,
        )
        self._flows, self._row_flows = flows, program.row_flows.all
        self._is_active, self._is_current = (
            flows.kind == FlowKind.ACTIVE_POWER,
            flows.kind == FlowKind.CURRENT,
        )
        self._in_power = flows.end * len(self.branches.fr) + flows.branch
        self.flow_bound, self.flow_count = flows.bound, len(flows.bound)
        # |S| <= I vm is linear in vm, unlike |S| / vm <= I.
        self._flow_vm = self.vm[self._ends[flows.end, flows.branch]]
        self._uprated = np.flatnonzero(flows.uprating >= 0)
        self.bounded, self.bound_sign, self.bound_value = bounds.variable, bounds.sign, bounds.bound
        self.bounds = slice(self.flow_count, self.flow_count + len(self.bounded))
        self._row_bound = np.concatenate([np.zeros(self.flow_count), bounds.bound, rows.bound])
        in_flows, own = program.flow_entries.all, np.arange(self.bounds.start, self.bounds.stop)
        self._entry_row = np.concatenate([in_flows.row, own, entries.row + self.bounds.stop])
        self._entry_variable = np.concatenate([in_flows.variable, self.bounded, entries.variable])
        self._entry_factor = np.concatenate([in_flows.factor, self.bound_sign, entries.factor])
        self.severity, self.kink_price, self.weight, self.clearance, self.role, self.row_owner = (
            np.concatenate([getattr(table, name) for table in (flows, bounds, rows)])
            for name in ("severity", "price", "weight", "clearance", "role", "owner")
        )
        self.slacks = program.slacks.all
        self.near = np.concatenate([(1 - _NEAR_SHARE) * flows.bound, np.zeros(len(self.bounded)), rows.near])

    def _jacobian_pattern(self) -> Pattern:
        count, terms, (variable, bus, _) = self.bus_count, self.branch_terms, self._admitted
        ends = self._ends[:, terms.branch].ravel()
        rows = [ends, ends + count, np.arange(2 * count), bus, bus + count, self._linear_part[0]]
        columns = [
            np.tile(terms.variable, 4),
            np.tile(self.vm, 2),
            np.tile(variable, 2),
            self._linear_part[1],
        ]
        shape = self.equation_count, len(self.free)
        return Pattern(np.concatenate(rows), self.position[np.concatenate(columns)], shape)

    def _hessian_pattern(self) -> Pattern:
        terms, diagonal = self.branch_terms, np.arange(len(self.free))
        first, second = (
            self.position[terms.variable[terms.first]],
            self.position[terms.variable[terms.second]],
        )
        return Pattern(
            np.concatenate([np.minimum(first, second), diagonal]),
            np.concatenate([np.maximum(first, second), diagonal]),
            (len(self.free), len(self.free)),
        )

    def hard_bounds(self, hard: Ints) -> tuple[Floats, Floats]:
        """The bounds of all variables, with some of the soft `bounds` imposed through them."""
        low, high = self.low.copy(), self.high.copy()
        variable, sign, bound = self.bounded[hard], self.bound_sign[hard], self.bound_value[hard]
        high[variable[sign > 0]] = bound[sign > 0]
        low[variable[sign < 0]] = -bound[sign < 0]
        return low, high

    def evaluate(self, x: Floats) -> Values:
        """Equations (4) to (7), the limits and the cost."""
        vm, state = x[self.vm], self.branch_terms.state(x)
        drawn = (self._buses.demand + self._shunt_at(x) * vm * vm) * self._buses.on
        drawn += complex_sum_at(self._ends.ravel(), state.power.ravel(), self.bus_count)
        row, variable, factor = self._linear_part
        mismatch = np.concatenate([drawn.real, drawn.imag, -self._equation_bound])
        mismatch += sum_at(row, factor * x[variable], len(mismatch))
        flow = self._limited_power(state)
        flow_excess = np.abs(flow) - self._raised_bounds(x) * self._per_rating(x)
        linear = sum_at(self._entry_row, self._entry_factor * x[self._entry_variable], len(self._row_bound))
        if len((flows := self._row_flows).row):
            parts = (flows.factor.conj() * state.power[flows.end, flows.branch]).real
            linear += sum_at(flows.row + self.bounds.stop, parts, len(linear))
        linear[: self.flow_count] += flow_excess
        variable, power_of, factor = self._high
        cost = (self._linear + self._square * x) @ x + factor @ x[variable] ** power_of
        return Values(x, state, float(cost), mismatch, linear - self._row_bound)

    def _raised_bounds(self, x: Floats) -> Floats:
        if not len(self._uprated):
            return self.flow_bound
        return self.flow_bound * (1 + np.where(self._flows.uprating >= 0, x[self._flows.uprating], 0.0))

    def _per_rating(self, x: Floats) -> Floats:
        """The power that one per unit of each flow limit allows."""
        return np.where(self._is_current, x[self._flow_vm], 1.0)

    def rating_slopes(self, values: Values, prices: Prices) -> Floats:
        """By branch, the slope of the objective by a share added to its limits."""
        rows = np.flatnonzero(prices.rows[: self.flow_count] > 0)
        slopes = prices.rows[rows] * self.flow_bound[rows] * self._per_rating(values.x)[rows]
        return -sum_at(self._flows.branch[rows], slopes, len(self.branches.fr))

    def _shunt_at(self, x: Floats) -> Complexes:
        """The power that each bus's shunts draw at nominal voltage."""
        variable, bus, factor = self._admitted
        added = complex_sum_at(bus, factor * x[variable], self.bus_count) if len(bus) else 0.0
        return (self._buses.admittance + added).conj()

    def _limited_power(self, state: BranchState) -> Complexes:
        power = state.power.take(self._in_power)
        return np.where(self._is_active, power.real, power)

    def _direction(self, values: Values, rows: Ints) -> tuple[Complexes, Floats]:
        """The unit phasor and the size of some limited flows."""
        power = self._limited_power(values.branch_state)[rows]
        size = np.maximum(np.abs(power), 1e-9)
        return power / size, size

    def cost_gradient(self, x: Floats) -> Floats:
        """First derivatives of the smooth cost."""
        variable, power, factor = self._high
        high = sum_at(variable, factor * power * x[variable] ** (power - 1), len(x))
        return (self._linear + 2 * self._square * x + high)[self.free]

    def jacobian(self, values: Values, gradient: Complexes) -> sp.csc_matrix:
        """First derivatives of the mismatch, given the branches' `gradient()`."""
        x, terms, (_, bus, factor) = values.x, self.branch_terms, self._admitted
        branch = (gradient.reshape(2, -1).take(terms.in_gradient, axis=1) * terms.slopes(x)).ravel()
        shunt, lever = 2 * self._shunt_at(x) * x[self.vm], factor.conj() * x[self.vm[bus]] ** 2
        entries = [branch.real, branch.imag, shunt.real, shunt.imag, lever.real, lever.imag]
        return self._jacobian.fill(np.concatenate([*entries, self._linear_part[2]]))

    def row_jacobian(self, values: Values, gradient: Complexes, rows: Ints) -> sp.csc_matrix:
        """First derivatives of some rows, given in ascending order."""
        if self._row_layout is None or not np.array_equal(rows, self._row_layout.rows):
            self._row_layout = self._lay_out(rows)
        layout = self._row_layout
        weight = np.concatenate([self._direction(values, layout.limits)[0], layout.flow_factors]).conj()
        slopes = (weight[layout.flow] * gradient[layout.in_gradient]).real
        slopes *= self.branch_terms.slopes(values.x)[layout.entry]
        by_vm = -self._raised_bounds(values.x)[layout.currents]
        by_rating = -self.flow_bound[layout.uprated] * self._per_rating(values.x)[layout.uprated]
        return layout.pattern.fill(np.concatenate([slopes, by_vm, by_rating, layout.constants]))

    def _lay_out(self, rows: Ints) -> _RowLayout:
        limits, terms = rows[: np.searchsorted(rows, self.flow_count)], self.branch_terms
        summed, place = self._row_flows, np.full(len(self._row_bound), -1)
        place[rows] = np.arange(len(rows))
        seen = place[summed.row + self.bounds.stop]
        flow_place = np.concatenate([np.arange(len(limits)), seen[seen >= 0]])
        end = np.concatenate([self._flows.end[limits], summed.end[seen >= 0]])
        entry, flow = terms.entries_of(np.concatenate([self._flows.branch[limits], summed.branch[seen >= 0]]))
        currents, linear = (
            np.flatnonzero(self._is_current[limits]),
            np.flatnonzero(place[self._entry_row] >= 0),
        )
        uprated = self._uprated[place[self._uprated] >= 0]
        places = np.concatenate([flow_place[flow], currents, place[uprated], place[self._entry_row[linear]]])
        in_bounds = self._flow_vm[limits[currents]], self._flows.uprating[uprated]
        variables = [terms.variable[entry], *in_bounds, self._entry_variable[linear]]
        return _RowLayout(
            rows=rows,
            limits=limits,
            flow_factors=summed.factor[seen >= 0],
            entry=entry,
            flow=flow,
            in_gradient=(end[flow], terms.argument[entry], terms.branch[entry]),
            currents=limits[currents],
            uprated=uprated,
            constants=self._entry_factor[linear],
            pattern=Pattern(places, self.position[np.concatenate(variables)], (len(rows), len(self.free))),
        )

    def bus_prices(self, prices: Prices) -> Complexes:
        """The marginal cost of active (real part) and of reactive load at each bus."""
        count = self.bus_count
        return np.asarray(prices.equations[:count] + 1j * prices.equations[count : 2 * count], complex)

    def end_prices(self, values: Values, prices: Prices) -> Complexes:
        """The marginal cost of complex power entering each branch end: its bus's, plus its limits'."""
        at_ends, flows, summed = self.bus_prices(prices)[self._ends], self._flows, self._row_flows
        rows = np.flatnonzero(prices.rows[: self.flow_count] > 0)
        direction, _ = self._direction(values, rows)
        np.add.at(at_ends, (flows.end[rows], flows.branch[rows]), prices.rows[rows] * direction)
        np.add.at(
            at_ends, (summed.end, summed.branch), prices.rows[self.bounds.stop + summed.row] * summed.factor
        )
        return at_ends

    def curvature(self, values: Values, gradient: Complexes, prices: Prices) -> tuple[Floats, Floats]:
        """The Lagrangian's Hessian, as one 4 x 4 block per branch and a diagonal over all variables.

        The product of a tap's or a shunt's setting and its voltage is left out. At an optimum it does not
        count: either the lever is at the end of its range, or moving it is worth nothing.
        """
        x, compensated = values.x, self.branch_terms.compensated
        blocks = values.branch_state.hessian(self.end_prices(values, prices), compensated)
        rows = np.flatnonzero((prices.rows[: self.flow_count] > 0) & ~self._is_active)
        direction, size = self._direction(values, rows)
        branch = self._flows.branch[rows]
        across = (direction.conj()[:, None] * gradient[self._flows.end[rows], :, branch]).imag
        weight = prices.rows[rows] / np.maximum(size, 0.1 * np.minimum(self.flow_bound[rows], 10.0))
        across[:, 3] *= np.bincount(compensated, minlength=blocks.shape[2])[branch] > 0
        bends = weight[:, None, None] * across[:, :, None] * across[:, None, :]
        np.add.at(
            blocks.reshape(-1), (branch[:, None] + np.arange(16) * blocks.shape[2]).ravel(), bends.ravel()
        )

        variable, power, factor = self._high
        high = factor * power * (power - 1) * x[variable] ** (power - 2)
        diagonal = 2 * self._square + sum_at(variable, high, len(x))
        diagonal[self.vm] += 2 * (self.bus_prices(prices).conj() * self._shunt_at(x)).real
        return blocks, diagonal

    def assemble(self, blocks: Floats, diagonal: Floats, x: Floats) -> sp.csc_matrix:
        """The upper triangle of the matrix made of branch blocks and a diagonal, at a point."""
        return self._hessian.fill(np.concatenate([self.branch_terms.pairs(blocks, x), diagonal[self.free]]))
