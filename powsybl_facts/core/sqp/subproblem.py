"""One iteration's QP: built from the linearisation, with soft limits and a trust region."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from powsybl_facts.core.grid.arrays import Complexes
from powsybl_facts.core.grid.elements import Bools, Floats, Ints
from powsybl_facts.core.sqp.conditions import UNBALANCED, SoftProgram
from powsybl_facts.core.sqp.model import Model, Prices, Values
from powsybl_facts.core.sqp.power_flow import BALANCE_TOLERANCE
from powsybl_facts.core.sqp.qp import DEFAULT_SOLVER, QuadraticProgram, make_solver
from powsybl_facts.core.sqp.sparse import half_square
from powsybl_facts.core.sqp.state import RULE_SEVERITY
from powsybl_facts.core.sqp.warm import solve_warm

# Power balance gives way after everything else.
BALANCE_SEVERITY = 50.0
_AT_BOUND = 1e-7


@dataclass(frozen=True)
class Step:
    """A QP's answer.

    Attributes:
        change: Of the free variables.
        gain: The fall of the merit function that the QP predicts.
        stake: The most of it that comes from anything but removing a mismatch.
        cost: The `Values.cost` that the QP predicts.
        rows, excess: The rows that the QP saw, and their predicted excess.
        low, high: The bounds that it imposed, the trust region apart.
        at_bound, pull: The variables that it left at one of those, and `QpSolution.bound_prices`.
        length: The step as a trust radius.
    """

    change: Floats
    prices: Prices
    gain: float
    stake: float
    cost: float
    rows: Ints
    excess: Floats
    low: Floats
    high: Floats
    at_bound: Bools
    pull: Floats
    length: float


class Subproblem:
    """Chooses which limits a QP must see, and solves it.

    A soft limit costs a row and a slack, so most are left out: flows and angles until they come near their
    limit, and bounds (imposed as hard ones meanwhile) until one is violated or worth more than its penalty.
    """

    def __init__(self, model: Model, solver: str, moved: int = 0) -> None:
        """For `moved`, see `SoftProgram`."""
        self._moved = moved
        self._model, self._solver, self._is_warm = model, make_solver(solver), solver == DEFAULT_SOLVER
        self._margin = model.near.copy()
        self._margin[model.bounds] = -_AT_BOUND
        self._watched = np.zeros(len(model.severity), bool)

    def watch(self, values: Values) -> int:
        """Add the rows near or beyond their limit at a point; return how many violated ones are new."""
        new = (values.excess > -self._margin) & ~self._watched
        # Other rows mean another symbolic factorisation, which flows that are only just near can wait for.
        if new[self._model.flow_count :].any() or (values.excess[new] > -self._margin[new] / 2).any():
            self._watched |= new
        return int((values.excess[new] > _AT_BOUND).sum())

    def solve(
        self,
        values: Values,
        prices: Prices,
        gradient: Complexes,
        hessian: sp.csc_matrix,
        penalty: float,
        radius: float,
        gap: float,
    ) -> Step | None:
        """The step from a point, or None if the back end finds none."""
        model, free = self._model, self._model.free
        x = values.x[free]
        self.watch(values)
        rows = np.flatnonzero(self._watched)
        excess, price = values.excess[rows], row_prices(model, penalty)[rows]
        hard = np.flatnonzero(~self._watched[model.bounds])
        low, high = model.hard_bounds(hard)
        low, high, reach = low[free], high[free], radius * model.reach[free]

        is_soft = (model.severity[rows] < RULE_SEVERITY) | (excess > _AT_BOUND)
        program = QuadraticProgram(
            hessian=hessian,
            gradient=model.cost_gradient(values.x),
            equations=model.jacobian(values, gradient),
            targets=-values.mismatch,
            rows=model.row_jacobian(values, gradient, rows),
            bounds=-excess,
            low=np.maximum(low - x, -reach),
            high=np.minimum(high - x, reach),
        )
        softened = SoftProgram(
            program, np.where(is_soft, price, np.inf), BALANCE_SEVERITY * penalty, self._moved
        )
        solution = solve_warm(softened, prices.equations, prices.rows[rows], gap) if self._is_warm else None
        found = softened.solve_with(self._solver, gap) if solution is None else (solution, 0.0)
        if found is None:
            return None

        solution, residual = found
        change = np.clip(solution.x, program.low, program.high)
        predicted = excess + program.rows @ change
        multipliers = np.zeros(len(values.excess))
        multipliers[rows] = solution.row_prices
        # Interior-point answers stop short of a bound, by less than the bound's price where it binds.
        predicted[(predicted < 1e-8) & (-predicted < np.minimum(solution.row_prices, 1e-5))] = 0.0
        pull = solution.bound_prices
        room = np.where(pull > 0, high - x, x - low) - change * np.where(pull > 0, 1, -1)
        at_bound = room < np.clip(np.abs(pull), 1e-9, 1e-4)

        bound_price = (
            np.append(pull * at_bound, 0.0)[model.position[model.bounded[hard]]] * model.bound_sign[hard]
        )
        too_dear = hard[bound_price > row_prices(model, penalty)[model.bounds][hard]]
        self._watched[model.bounds.start + too_dear] = True

        bend = half_square(hessian, change)
        mismatch, rise = np.abs(values.mismatch), float(program.gradient @ change) + bend
        gain = (
            (price * is_soft) @ (beyond_rounding(excess) - beyond_rounding(predicted))
            + BALANCE_SEVERITY * penalty * (mismatch[mismatch > UNBALANCED].sum() - residual)
            - rise
        )
        stake = bend + np.abs(pull) @ np.abs(change) + solution.row_prices @ np.abs(predicted - excess)
        return Step(
            change=change,
            prices=Prices(solution.equation_prices, multipliers),
            gain=np.inf if len(too_dear) else float(gain),
            stake=np.inf if len(too_dear) else float(stake),
            cost=values.cost + rise,
            rows=rows,
            excess=predicted,
            low=low,
            high=high,
            at_bound=at_bound,
            pull=pull,
            length=float(np.abs(change / model.reach[free]).max(initial=0.0)),
        )


def beyond_rounding(excess: Floats) -> Floats:
    """The part that is penalised. A step's promise and its merit must agree on this, or it never ends."""
    return np.maximum(excess - BALANCE_TOLERANCE, 0)


def row_prices(model: Model, penalty: float) -> Floats:
    """What one unit of each row's excess costs."""
    return model.kink_price + penalty * model.severity
