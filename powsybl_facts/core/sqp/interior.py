"""Solve a QP by an interior-point method that starts beside its neighbour's optimum.

It suits a neighbour whose active set differs in hundreds of limits. The steps are Mehrotra's predictor and
corrector, with Gondzio's further correctors where they fall short.
"""

from __future__ import annotations

import numpy as np

from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.sqp.barrier import Barrier, Direction
from powsybl_facts.core.sqp.conditions import Conditions

_MOST_ITERATIONS = 30
_VARIABLE_DAMPING, _ROW_DAMPING = 1e-8, 1e-9
_MOST_CORRECTORS = 2


class Interior:
    """One QP's iterations."""

    def __init__(self, conditions: Conditions, barrier: float) -> None:
        """`barrier` is each room times its force at first."""
        self._conditions, self._system = conditions, conditions.system
        self._unknowns, self._ends = conditions.start.copy(), Barrier(conditions.low, conditions.high)
        self._ends.centre(self._unknowns, self._pull(), barrier)
        self.iterations = 0

    def _pull(self) -> Floats:
        return self._system.sign * self._conditions.residual(self._unknowns)

    def solve(self, gap: float) -> Floats | None:
        """The unknowns at the optimum, or None if the steps stall."""
        ends, damping = self._ends, self._system.damping(_VARIABLE_DAMPING, _ROW_DAMPING)
        while self.iterations <= _MOST_ITERATIONS:
            pull, drift, products = self._pull(), ends.drift(self._unknowns), ends.room * ends.force
            is_close = products.sum() < gap and np.abs(drift).max() < 1e-8
            if is_close and self._conditions.is_met(self._unknowns, ends.unmatched(pull), gap):
                return self._unknowns
            self.iterations += 1
            if not self._system.factorise(damping + ends.stiffness()):
                return None
            step, length = self._step(pull, drift, products.mean(), gap)
            if not length > 1e-4:
                return None
            length = min(1.0, 0.995 * length)
            self._unknowns = self._unknowns + length * step.move
            ends.room, ends.force = ends.after(step, length, length)
        return None

    def _step(self, pull: Floats, drift: Floats, barrier: float, gap: float) -> tuple[Direction, float]:
        """A step, and how much of it keeps every room and force positive."""
        ends = self._ends

        def towards(products: Floats | float) -> tuple[Direction, float]:
            step = ends.towards(self._system, pull, drift, products)
            return step, -1 / min(
                (step.widening / ends.room).min(), (step.pressing / ends.force).min(), -1e-9
            )

        def products_at(step: Direction, length: float) -> Floats:
            return np.multiply(*ends.after(step, length, length))

        step, length = towards(0.0)
        length = min(length, 1.0)
        centring = max(
            (products_at(step, length).mean() / barrier) ** 3, 1e-4, 0.1 * gap / len(drift) / barrier
        )
        centring = min(centring, 1.0)
        products = centring * barrier - step.widening * step.pressing * (length if length < 0.5 else 1.0)
        (step, length), goal = towards(products), max(centring, 0.03) * barrier
        for _ in range(_MOST_CORRECTORS):
            if length > 0.9:
                break
            reached = products_at(step, min(1.0, 1.5 * length + 0.2))
            products = products + np.maximum(np.clip(reached, 0.1 * goal, 10 * goal) - reached, -10 * goal)
            corrected, longer = towards(products)
            if not longer > 1.02 * length:
                break
            step, length = corrected, longer
        return step, length
