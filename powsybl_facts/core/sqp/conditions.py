"""A QP with soft rows, and the conditions that its optimum meets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.sqp.newton import NewtonSystem
from powsybl_facts.core.sqp.qp import QpSolution, QpSolver, QuadraticProgram
from powsybl_facts.core.sqp.sparse import append_columns

# A limit that the start is this close to is taken to bind.
_BINDING = 1e-5
# A bound must also be pressed in proportion to the room left. Of two coupled buses at one voltage limit only
# one can be held, and each wrong guess costs a factorisation.
_ROOM_PER_FORCE, _TOUCHING = 1e-3, 1e-9
UNBALANCED = 1e-7


@dataclass(frozen=True)
class SoftProgram:
    """A QP whose rows may be exceeded, each at its price (infinite for a hard one).

    An equation that is off at x = 0 may keep its error at `mismatch_price`, so there is always a solution.

    Attributes:
        moved: How many limits are known to be elsewhere than in the QP before.
    """

    hard: QuadraticProgram
    row_prices: Floats
    mismatch_price: float
    moved: int = 0

    def solve_with(self, solver: QpSolver, gap: float) -> tuple[QpSolution, float] | None:
        """The optimum by a back end, which needs a variable per excess, and the mismatch that it leaves."""
        hard, size = self.hard, len(self.hard.gradient)
        soft = np.flatnonzero(np.isfinite(self.row_prices))
        off = np.flatnonzero(np.abs(hard.targets) > UNBALANCED)
        added, nothing = len(soft) + len(off), np.zeros(0, int)
        program = QuadraticProgram(
            hessian=append_columns(hard.hessian, added, nothing, np.zeros(0), size + added),
            gradient=np.concatenate([hard.gradient, self.row_prices[soft], [self.mismatch_price] * len(off)]),
            equations=append_columns(
                hard.equations, len(soft), off, np.sign(hard.targets[off]), len(hard.targets)
            ),
            targets=hard.targets,
            rows=append_columns(hard.rows, 0, soft, -np.ones(len(soft)), len(hard.bounds), len(off)),
            bounds=hard.bounds,
            low=np.concatenate([hard.low, np.zeros(added)]),
            high=np.concatenate([hard.high, np.full(added, np.inf)]),
        )
        found = solver.solve(program, gap)
        if found is None:
            return None
        solution = QpSolution(
            found.x[:size], found.equation_prices, found.row_prices, found.bound_prices[:size]
        )
        return solution, float(np.maximum(found.x[size + len(soft) :], 0).sum())


class Conditions:
    """The optimality conditions, in which variables and multipliers are unknowns alike, each in a range.

    An unknown's force is `sign * residual`: a variable's reduced cost, or a row's room. At the optimum it is
    zero inside the range, and may be positive at the lower end or negative at the upper.

    Attributes:
        start: No step, at the neighbour's multipliers.
        side: The guess from there: 1 at the lower end, -1 at the upper, 0 inside.
    """

    def __init__(self, program: SoftProgram, equation_prices: Floats, row_prices: Floats) -> None:
        self._program, hard = program, program.hard
        self.system = NewtonSystem(hard.hessian, hard.equations, hard.rows)
        size, unbounded = len(hard.gradient), np.full(len(hard.targets), np.inf)
        self._rows = slice(size + len(unbounded), None)
        self._offset = np.concatenate([hard.gradient, -hard.targets, -hard.bounds])
        self.low = np.concatenate([hard.low, -unbounded, np.zeros(len(hard.bounds))])
        self.high = np.concatenate([hard.high, unbounded, program.row_prices])
        has_room = hard.bounds > _BINDING
        self.start = np.concatenate([np.zeros(size), equation_prices, row_prices * ~has_room])
        prices, is_unknown = self.start[self._rows], ~has_room & (row_prices == 0)
        if is_unknown.any():
            prices[is_unknown] = self._balancing_prices(hard.rows)[is_unknown]
        # A row that the neighbour did not pay for in full will probably be brought back to its bound.
        stays_over = (hard.bounds < -_BINDING) & (prices > program.row_prices / 2)
        prices[:] = np.where(stays_over, program.row_prices, np.clip(prices, 0, program.row_prices))
        pressed = _ROOM_PER_FORCE * self.residual(self.start)[:size]
        below, above = np.clip([pressed, -pressed], _TOUCHING, _BINDING)
        side = np.where(hard.low > -below, 1.0, -1.0 * (hard.high < above))
        self.side = np.concatenate([side, np.zeros(len(unbounded)), np.where(stays_over, -1.0, has_room)])

    def _balancing_prices(self, rows: sp.csc_matrix) -> Floats:
        """For each row, the least multiplier that would cancel one of its variables' reduced costs."""
        costs = np.repeat(self.residual(self.start)[self.system.variables], np.diff(rows.indptr))
        prices, is_there = np.full(rows.shape[0], np.inf), rows.data != 0
        np.minimum.at(prices, rows.indices[is_there], -costs[is_there] / rows.data[is_there])
        return np.where(np.isfinite(prices), np.maximum(prices, 0), 0.0)

    def distance(self) -> float:
        """How far the start is from meeting the conditions."""
        forces = self.system.sign * self.residual(self.start)
        return float(np.linalg.norm(self.start - np.clip(self.start - forces, self.low, self.high)))

    def residual(self, unknowns: Floats) -> Floats:
        """The Lagrangian's gradient."""
        return self.system.matrix @ unknowns + self._offset

    def is_met(self, unknowns: Floats, error: Floats, gap: float) -> bool:
        """Whether an error in the residual is too small to matter, to the objective or to a limit."""
        size, error = self.system.variables.stop, np.abs(error)
        return bool(
            error[size:].max() < 1e-8
            and error[:size].max() < 1e-6 * (1 + np.abs(unknowns[size:]).max())
            and error @ np.abs(unknowns) < gap
        )

    def solution(self, unknowns: Floats) -> QpSolution | None:
        """None if the optimum would rather leave a mismatch, which these conditions do not provide for."""
        size = self.system.variables.stop
        prices = unknowns[size : self._rows.start]
        if not np.abs(prices).max() < self._program.mismatch_price:
            return None
        rows = np.clip(unknowns[self._rows], 0, self._program.row_prices)
        return QpSolution(unknowns[:size], prices, rows, -self.residual(unknowns)[:size])
