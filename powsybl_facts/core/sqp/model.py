"""Values and derivatives of a laid-out problem: the analytic linearisation, equations (15) to (17)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from powsybl_facts.core.grid.arrays import sum_at
from powsybl_facts.core.grid.branch_flows import BranchState, Complexes
from powsybl_facts.core.grid.elements import Floats, FlowKind, Ints
from powsybl_facts.core.sqp.layout import ZERO, Layout
from powsybl_facts.core.sqp.sparse import Pattern

# A branch's five variables (va_fr, va_to, vm_fr, vm_to, u) in terms of its four (d, vm_fr, vm_to, u).
_LOCAL = np.array([0, 0, 1, 2, 3])
_SIGN = np.array([1.0, -1.0, 1.0, 1.0, 1.0])
_FIRST, _SECOND = np.triu_indices(5)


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


class Model:
    """A nonlinear program. Derivatives are taken with respect to the `free` variables only."""

    def __init__(self, layout: Layout) -> None:
        column = layout.column
        self.start, self.low, self.high, self.reach = (
            column("variable", name) for name in ("start", "low", "high", "reach")
        )
        # An interior-point method needs an interior.
        self.free = np.flatnonzero(self.high - self.low > 1e-6)
        self.position = np.full(len(self.start), -1)
        self.position[self.free] = np.arange(len(self.free))

        self.branches = branches = layout.branches()
        self.va, self.vm = column("bus", "va", int), column("bus", "vm", int)
        self.bus_count = len(self.va)
        self._bus_on = column("bus", "on", bool)
        self._shunt, self._demand = column("bus", "shunt", complex), column("bus", "demand", complex)
        self.compensation = column("branch", "compensation", int)
        self._ends = np.array([branches.fr, branches.to])
        self._local = np.array([*self.va[self._ends], *self.vm[self._ends], self.compensation])
        self._injected = np.concatenate(
            [column("active", "variable", int), column("reactive", "variable", int)]
        )
        self._injected_row = np.concatenate(
            [column("active", "bus", int), column("reactive", "bus", int) + self.bus_count]
        )
        self._susceptance = column("susceptance", "variable", int)
        self._susceptance_bus = column("susceptance", "bus", int)
        self._equation_bound = column("equation", "bound")
        self._equation = tuple(
            column("equation_entry", *key) for key in (("row", int), ("variable", int), ("factor", float))
        )
        self.equation_owner = column("equation", "owner", int)
        self.equation_count = 2 * self.bus_count + len(self._equation_bound)

        self._read_costs(layout)
        self._read_rows(layout)
        self._jacobian = self._jacobian_pattern()
        self._hessian = self._hessian_pattern()
        bus_prices = column("bus", "price", complex)
        self.start_prices = Prices(
            np.concatenate([bus_prices.real, bus_prices.imag, np.zeros(len(self._equation_bound))]),
            np.concatenate([column("flow", "price"), np.zeros(len(self.severity) - self.flow_count)]),
        )

    def _read_costs(self, layout: Layout) -> None:
        variable, size = layout.column("cost", "variable", int), len(self.start)
        self._linear = sum_at(variable, layout.column("cost", "linear"), size)
        self._square = sum_at(variable, layout.column("cost", "square"), size)
        self._high = tuple(
            layout.column("high_cost", *key) for key in (("variable", int), ("power", int), ("factor", float))
        )

    def _read_rows(self, layout: Layout) -> None:
        column = layout.column
        self._flow_branch, self._flow_end = column("flow", "branch", int), column("flow", "end", int)
        kind = column("flow", "kind", int)
        self._is_active, self._is_current = kind == FlowKind.ACTIVE_POWER, kind == FlowKind.CURRENT
        self.flow_bound = column("flow", "bound")
        # |S| <= I vm is linear in vm, unlike |S| / vm <= I.
        self._flow_vm = self.vm[self._ends[self._flow_end, self._flow_branch]]
        self.flow_count = len(kind)
        self.bounded, self.bound_sign = column("bound", "variable", int), column("bound", "sign")
        self.bounds = slice(self.flow_count, self.flow_count + len(self.bounded))
        self.bound_value = column("bound", "bound")
        self._row_bound = np.concatenate([self.bound_value, column("linear", "bound")])
        self._entry_row = np.concatenate(
            [np.arange(len(self.bounded)), column("linear_entry", "row", int) + len(self.bounded)]
        )
        self._entry_variable = np.concatenate([self.bounded, column("linear_entry", "variable", int)])
        self._entry_factor = np.concatenate([self.bound_sign, column("linear_entry", "factor")])
        self.severity = np.concatenate(
            [np.ones(self.flow_count), column("bound", "severity"), column("linear", "severity")]
        )
        self.row_owner = np.concatenate(
            [column(table, "owner", int) for table in ("flow", "bound", "linear")]
        )
        self.kink_price = np.concatenate([np.zeros(self.bounds.stop), column("linear", "price")])

    def _jacobian_pattern(self) -> Pattern:
        count = self.bus_count
        balance_rows = np.array([self._ends, self._ends + count])[:, :, None, :]
        shape = (2, 2, *self._local.shape)
        rows = [
            np.broadcast_to(balance_rows, shape).ravel(),
            np.arange(2 * count),
            self._injected_row,
            self._susceptance_bus + count,
            self._equation[0] + 2 * count,
        ]
        columns = [
            np.broadcast_to(self._local, shape).ravel(),
            np.tile(self.vm, 2),
            self._injected,
            self._susceptance,
            self._equation[1],
        ]
        return Pattern(
            np.concatenate(rows),
            self.position[np.concatenate(columns)],
            (self.equation_count, len(self.free)),
        )

    def _hessian_pattern(self) -> Pattern:
        first, second = (
            self.position[self._local[_FIRST]].ravel(),
            self.position[self._local[_SECOND]].ravel(),
        )
        diagonal = np.arange(len(self.free))
        return Pattern(
            np.concatenate([np.minimum(first, second), diagonal]),
            np.concatenate([np.maximum(first, second), diagonal]),
            (len(self.free), len(self.free)),
        )

    def evaluate(self, x: Floats) -> Values:
        """Equations (4) to (7), the limits and the cost."""
        vm, count = x[self.vm], self.bus_count
        state = BranchState(self.branches, vm, x[self.va], x[self.compensation])
        drawn = (self._demand + self._shunt_at(x) * vm * vm) * self._bus_on
        ends, power = self._ends.ravel(), state.power.ravel()
        row, variable, factor = self._equation
        mismatch = np.concatenate(
            [
                drawn.real + sum_at(ends, power.real, count),
                drawn.imag + sum_at(ends, power.imag, count),
                sum_at(row, factor * x[variable], len(self._equation_bound)) - self._equation_bound,
            ]
        )
        mismatch -= sum_at(self._injected_row, x[self._injected], len(mismatch))
        flow = self._limited_power(state)
        flow_excess = np.abs(flow) - self.flow_bound * np.where(self._is_current, x[self._flow_vm], 1.0)
        linear = sum_at(self._entry_row, self._entry_factor * x[self._entry_variable], len(self._row_bound))
        variable, power_of, factor = self._high
        cost = (self._linear + self._square * x) @ x + factor @ x[variable] ** power_of
        return Values(
            x, state, float(cost), mismatch, np.concatenate([flow_excess, linear - self._row_bound])
        )

    def _shunt_at(self, x: Floats) -> Complexes:
        if not len(self._susceptance):
            return self._shunt
        return self._shunt - 1j * sum_at(self._susceptance_bus, x[self._susceptance], self.bus_count)

    def _limited_power(self, state: BranchState) -> Complexes:
        power = state.power[self._flow_end, self._flow_branch]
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
        x = values.x
        local = gradient[:, _LOCAL] * _SIGN[:, None]
        shunt = 2 * self._shunt_at(x) * x[self.vm]
        entries = [
            local.real.ravel(),
            local.imag.ravel(),
            shunt.real,
            shunt.imag,
            np.full(len(self._injected), -1.0),
            -(x[self.vm[self._susceptance_bus]] ** 2),
            self._equation[2],
        ]
        return self._jacobian.fill(np.concatenate(entries))

    def row_entries(self, values: Values, gradient: Complexes, rows: Ints) -> tuple[Ints, Ints, Floats]:
        """First derivatives of some rows (in ascending order), as (row's place, free variable, value)."""
        flows = rows[: np.searchsorted(rows, self.flow_count)]
        branch, end = self._flow_branch[flows], self._flow_end[flows]
        direction, _ = self._direction(values, flows)
        slopes = (direction.conj()[:, None] * gradient[end, :, branch]).real
        slopes[np.arange(len(flows)), 1 + end] -= np.where(
            self._is_current[flows], self.flow_bound[flows], 0.0
        )
        place = np.full(len(self._row_bound), -1)
        place[rows[len(flows) :] - self.flow_count] = np.arange(len(flows), len(rows))
        places = np.concatenate([np.repeat(np.arange(len(flows)), 5), place[self._entry_row]])
        variables = self.position[np.concatenate([self._local[:, branch].T.ravel(), self._entry_variable])]
        entries = np.concatenate([(slopes[:, _LOCAL] * _SIGN).ravel(), self._entry_factor])
        kept = (places >= 0) & (variables >= 0)
        return places[kept], variables[kept], entries[kept]

    def end_prices(self, values: Values, prices: Prices) -> Complexes:
        """The marginal cost of complex power entering each branch end: its bus's, plus its limits'."""
        count = self.bus_count
        at_ends = (prices.equations[:count] + 1j * prices.equations[count : 2 * count])[self._ends]
        rows = np.flatnonzero(prices.rows[: self.flow_count] > 0)
        direction, _ = self._direction(values, rows)
        np.add.at(at_ends, (self._flow_end[rows], self._flow_branch[rows]), prices.rows[rows] * direction)
        return at_ends

    def curvature(self, values: Values, gradient: Complexes, prices: Prices) -> tuple[Floats, Floats]:
        """The Lagrangian's Hessian, as one 4 x 4 block per branch and a diagonal over all variables.

        The cross term between an installed SVC's susceptance and its voltage is left out.
        """
        x, count = values.x, self.bus_count
        blocks = values.branch_state.hessian(self.end_prices(values, prices))
        rows = np.flatnonzero((prices.rows[: self.flow_count] > 0) & ~self._is_active)
        direction, size = self._direction(values, rows)
        branch = self._flow_branch[rows]
        across = (direction.conj()[:, None] * gradient[self._flow_end[rows], :, branch]).imag
        weight = prices.rows[rows] / np.maximum(size, 0.1 * np.minimum(self.flow_bound[rows], 10.0))
        np.add.at(blocks, branch, weight[:, None, None] * across[:, :, None] * across[:, None, :])

        variable, power, factor = self._high
        high = factor * power * (power - 1) * x[variable] ** (power - 2)
        diagonal = 2 * self._square + sum_at(variable, high, len(x))
        shunt = self._shunt_at(x)
        diagonal[self.vm] += 2 * (
            prices.equations[:count] * shunt.real + prices.equations[count : 2 * count] * shunt.imag
        )
        blocks[self.compensation == ZERO, 3, :] = blocks[self.compensation == ZERO, :, 3] = 0
        return blocks, diagonal

    def assemble(self, blocks: Floats, diagonal: Floats) -> sp.csc_matrix:
        """The upper triangle of the matrix made of branch blocks and a diagonal."""
        entries = blocks[:, _LOCAL[_FIRST], _LOCAL[_SECOND]] * (_SIGN[_FIRST] * _SIGN[_SECOND])
        return self._hessian.fill(np.concatenate([entries.T.ravel(), diagonal[self.free]]))
