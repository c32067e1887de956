"""Solve many independent states at once, by an interior-point method on the AC equations themselves.

On a small grid, an SQP iteration is mostly the overhead of its NumPy calls. Here the states share each call
and one factorisation, but each has its own barrier and step lengths. Nothing guards against divergence: a
state that does not come to meet the optimality conditions is left to the SQP. With one state of a large
grid, the same method gives the SQP a start.
"""

from __future__ import annotations

import numpy as np

from powsybl_facts.core.grid.arrays import Bools, Floats, Ints, sum_at
from powsybl_facts.core.sqp.barrier import Barrier, Direction
from powsybl_facts.core.sqp.model import Model, Prices
from powsybl_facts.core.sqp.newton import NewtonSystem
from powsybl_facts.core.sqp.subproblem import row_prices

_MOST_ITERATIONS = 30
# Iterating all states for this share of them costs more than their SQP; or for that one, if none finishes.
_STRAGGLERS, _STALLED = 0.03, 0.2
_VARIABLE_DAMPING, _ROW_DAMPING = 1e-4, 1e-9
# A row is seen from this many times as far as a QP sees it, since none is added on the way.
_FORESIGHT = 4
_BARRIER, _SMOOTHING = 0.1, 1e-4
# Where limits may be out of reach, each row starts this far over its bound, so its price can rise freely.
_DOUBTFUL_BARRIER, _DOUBTFUL_EXCESS = 1.0, 0.3
# Summed over a state, in per unit; and its reduced costs, as a multiple of the gap.
_MISMATCH, _STATIONARITY = 3e-7, 100.0


class Lockstep:
    """The unknowns are as in `Conditions`: variables and multipliers alike, each in a range.

    All `count` states must be of one grid, and share no variable.

    Args:
        is_doubtful: Many may be unable to meet their limits. If not, soft bounds are imposed as hard ones.
        sees_all: Take in the limits that the start is far from too.
    """

    def __init__(
        self, model: Model, count: int, penalty: float, is_doubtful: bool, sees_all: bool = False
    ) -> None:
        self._model, self._count, self._is_doubtful, free = model, count, is_doubtful, model.free
        self.values = model.evaluate(model.start)
        self._is_seen = (self.values.excess > -_FORESIGHT * model.near) | (model.near == 0) | sees_all
        # A flow that is high in one state's start may be so in another's optimum.
        flows = self._is_seen[: model.flow_count].reshape(count, -1)
        flows[:] = flows.any(axis=0)
        self._is_seen &= np.isfinite(self.values.excess)
        self._is_seen[model.bounds] = is_doubtful
        low, high = model.hard_bounds(np.flatnonzero(~self._is_seen[model.bounds]))
        self._rows = rows = np.flatnonzero(self._is_seen)
        self._size, self._first_row = len(free), len(free) + model.equation_count
        self._penalty = penalty

        buses = np.repeat(np.arange(count), model.bus_count // count)
        owners = model.variable_owner[free], buses, buses, model.equation_owner, model.row_owner[rows]
        self._owner, unbounded = np.concatenate(owners), np.full(model.equation_count, np.inf)
        self._ends = ends = Barrier(
            np.concatenate([low[free], -unbounded, np.zeros(len(rows))]),
            np.concatenate([high[free], unbounded, row_prices(model, penalty)[rows]]),
            self._owner,
        )
        self._end_counts = np.bincount(self._owner[ends.index], minlength=count)
        self._first_ends = np.cumsum(self._end_counts) - self._end_counts
        # The room of a row's multiplier moves with the prices, and its force with the variables.
        self._is_dual = ends.index >= self._size
        prices = model.start_prices
        self._unknowns = np.concatenate([model.start[free], prices.equations, prices.rows[rows]])

    def _prices(self, of_rows: Floats) -> Prices:
        rows = np.zeros(len(self._is_seen))
        rows[self._rows] = of_rows
        return Prices(self._unknowns[self._size : self._first_row], rows)

    @property
    def prices(self) -> Prices:
        """The multipliers, less what the barrier leaves on rows that do not bind."""
        prices = self._unknowns[self._first_row :]
        return self._prices(np.where(prices > np.maximum(-self.values.excess[self._rows], 0), prices, 0.0))

    def _linearised(self) -> tuple[NewtonSystem, Floats]:
        """Newton's system with the exact Hessian, and each unknown's pull."""
        model, values, of_rows = self._model, self.values, self._unknowns[self._first_row :]
        gradient, prices = values.branch_state.gradient(), self._prices(of_rows)
        hessian = model.assemble(*model.curvature(values, gradient, prices), values.x)
        equations, rows = model.jacobian(values, gradient), model.row_jacobian(values, gradient, self._rows)
        reduced = model.cost_gradient(values.x) + prices.equations @ equations + of_rows @ rows
        pull = np.concatenate([reduced, -values.mismatch, -values.excess[self._rows]])
        return NewtonSystem(hessian, equations, rows), pull

    def _start(self) -> tuple[NewtonSystem, Floats]:
        ends, products = self._ends, np.full(len(self._ends.index), _BARRIER)
        if self._is_doubtful:
            # The start's prices may be those of a violation that is gone.
            self._unknowns[self._size :] = np.arange(len(self._owner) - self._size) < self._model.bus_count
            is_excess = self._is_dual & (ends.inward < 0)
            products = np.maximum(_DOUBTFUL_BARRIER, np.where(is_excess, _DOUBTFUL_EXCESS * ends.end, 0.0))
        system, pull = self._linearised()
        ends.centre(self._unknowns, pull, products)
        return system, pull

    def solve(self, gap: float, stall: float, patience: int = 0) -> Bools:
        """Which states reached an optimum at which no row that was left out is exceeded.

        Args:
            gap: How far from it each one's objective may be.
            stall: That, and this share of what its violations cost.
            patience: Further iterations, for a start that is far away.
        """
        model, ends, (system, pull) = self._model, self._ends, self._start()
        damping, left = system.damping(_VARIABLE_DAMPING, _ROW_DAMPING), [1.0] * 4
        most = _MOST_ITERATIONS + patience
        for iteration in range(most + 1):
            stuck = model.severity[self._rows] * np.maximum(self.values.excess[self._rows] - 1e-3, 0)
            allowed = gap + stall * self._penalty * self._by_state(stuck, self._first_row)
            drift, gaps = ends.drift(self._unknowns), self._over_ends(ends.room * ends.force)
            error = np.abs(unmatched := ends.unmatched(pull))
            is_optimal = (gaps < allowed) & (self._by_state(error[: self._size], 0) < _STATIONARITY * allowed)
            mismatch = self._by_state(error[self._size :], self._size) + self._over_ends(abs(drift))
            is_done = is_optimal & (mismatch < _MISMATCH)
            left.append((~is_done).mean())
            is_stalled = left[-3] <= left[-1] < _STALLED or left[-5] <= left[-1] < 3 * _STALLED
            is_last = left[-1] <= _STRAGGLERS or is_stalled or iteration == most
            if is_last or not system.factorise(damping + ends.stiffness()):
                break
            # An optimum only closes its equations. Where power is free, centring would move it on for ever.
            pull[: self._size] -= (unmatched * is_optimal[self._owner])[: self._size]
            step, lengths = self._step(system, pull, drift, gaps, np.where(is_optimal, np.inf, 0.3 * allowed))
            self._take(step, np.minimum(np.where(lengths > 0.9, 0.9995, 0.99) * lengths, 1.0) * ~is_done)
            system, pull = self._linearised()
        missed = sum_at(
            model.row_owner, 1.0 * (~self._is_seen & (self.values.excess > _MISMATCH)), self._count
        )
        return is_done & (missed == 0)

    def curvatures(self, variables: Ints) -> Floats:
        """At an optimum: the second derivative of the least cost by each of these, which are idle and held.

        A slight barrier lets the limits that nearly bind, or nearly cease to, count in part.
        """
        (system, pull), is_on = self._linearised(), np.ones(len(self._owner), bool)
        self._ends.centre(self._unknowns, pull, _SMOOTHING)
        is_on[variables] = False
        if not system.factorise(system.damping(1e-8, _ROW_DAMPING) + self._ends.stiffness(), is_on):
            return np.zeros(len(variables))
        columns = system.matrix[:, variables].T.toarray()
        own, columns = columns[np.arange(len(variables)), variables], columns * is_on
        return own - [column @ system.solve(column) for column in columns]

    def _by_state(self, values: Floats, first: int) -> Floats:
        """The sums of values that belong to the unknowns from `first` on."""
        return sum_at(self._owner[first : first + len(values)], values, self._count)

    def _over_ends(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._first_ends)

    def _step(
        self, system: NewtonSystem, pull: Floats, drift: Floats, gaps: Floats, least_gaps: Floats
    ) -> tuple[Direction, Floats]:
        """Mehrotra's predictor and corrector, and its longest shares. An infinite least gap keeps the gap."""
        ends, counts = self._ends, self._end_counts
        guess = ends.towards(system, pull, drift, 0.0)
        lengths = np.minimum(self._longest(guess), 1.0)
        reached, shorter = self._over_ends(np.multiply(*self._after(guess, lengths))), lengths.min(axis=0)
        goals = np.maximum(np.clip((reached / gaps) ** 3, 1e-4, 1.0) * gaps, least_gaps) / counts
        bend = guess.widening * guess.pressing * np.repeat(np.where(shorter < 0.5, shorter, 1.0), counts)
        products = np.repeat(goals, counts) - bend
        step = ends.towards(
            system, pull, drift, np.where(np.isinf(products), ends.room * ends.force, products)
        )
        return step, self._longest(step)

    def _swapped(self, first: Floats, second: Floats) -> tuple[Floats, Floats]:
        """From what concerns the rooms and the forces to what concerns variables and prices, or back."""
        return np.where(self._is_dual, second, first), np.where(self._is_dual, first, second)

    def _longest(self, step: Direction) -> Floats:
        """By state, the shares of a step that its variables (first row) and its prices can take."""
        rates = self._swapped(step.widening / self._ends.room, step.pressing / self._ends.force)
        return -1 / np.minimum([np.minimum.reduceat(rate, self._first_ends) for rate in rates], -1e-9)

    def _after(self, step: Direction, lengths: Floats) -> tuple[Floats, Floats]:
        return self._ends.after(step, *self._swapped(*np.repeat(lengths, self._end_counts, axis=1)))

    def _take(self, step: Direction, lengths: Floats) -> None:
        size, x = self._size, self.values.x.copy()
        self._ends.room, self._ends.force = self._after(step, lengths)
        shares = np.concatenate([lengths[0][self._owner[:size]], lengths[1][self._owner[size:]]])
        self._unknowns = self._unknowns + shares * step.move
        x[self._model.free] = self._unknowns[:size]
        self.values = self._model.evaluate(x)
