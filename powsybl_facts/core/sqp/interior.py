"""Solve a QP by an interior-point method that starts beside its neighbour's optimum.

It suits a neighbour whose active set differs in hundreds of limits. The steps are Mehrotra's predictor and
corrector, with Gondzio's further correctors where they fall short.
"""

from __future__ import annotations

import numpy as np

from powsybl_facts.core.grid.arrays import sum_at
from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.sqp.conditions import Conditions

_MOST_ITERATIONS = 30
_VARIABLE_DAMPING, _ROW_DAMPING = 1e-8, 1e-9
_MOST_CORRECTORS = 2

Direction = tuple[Floats, Floats, Floats, float]


class Interior:
    """Every finite end of an unknown's range has some room and some force, both positive."""

    def __init__(self, conditions: Conditions, barrier: float) -> None:
        """`barrier` is each room times its force at first: the larger, the less of the start is kept."""
        self._conditions, self._system = conditions, conditions.system
        lower, upper = (np.flatnonzero(np.isfinite(end)) for end in (conditions.low, conditions.high))
        self._index, self._inward = (
            np.concatenate([lower, upper]),
            np.repeat([1.0, -1.0], [len(lower), len(upper)]),
        )
        self._end = np.concatenate([conditions.low[lower], conditions.high[upper]])
        self._unknowns = conditions.start.copy()
        force = self._inward * (self._system.sign * conditions.residual(self._unknowns))[self._index]
        lead = np.maximum(self._distance(), 0) - np.maximum(force, 0)
        larger = (np.sqrt(lead**2 + 4 * barrier) + np.abs(lead)) / 2
        self._room = np.where(lead > 0, larger, barrier / larger)
        self._force = barrier / self._room
        self.iterations = 0

    def _distance(self) -> Floats:
        return self._inward * (self._unknowns[self._index] - self._end)

    def _summed(self, values: Floats) -> Floats:
        return sum_at(self._index, values, len(self._unknowns))

    def solve(self, gap: float) -> Floats | None:
        """The unknowns at the optimum, or None if the steps stall."""
        system, damping = self._system, self._system.damping(_VARIABLE_DAMPING, _ROW_DAMPING)
        while self.iterations <= _MOST_ITERATIONS:
            room, force = self._room, self._force
            pull = system.sign * self._conditions.residual(self._unknowns)
            drift, products = self._distance() - room, room * force
            is_close = products.sum() < gap and np.abs(drift).max() < 1e-8
            if is_close and self._conditions.is_met(
                self._unknowns, pull - self._summed(self._inward * force), gap
            ):
                return self._unknowns
            self.iterations += 1
            if not system.factorise(damping + self._summed(force / room)):
                return None
            move, widening, pressing, length = self._step(pull, drift, products.mean(), gap)
            if not length > 1e-4:
                return None
            length = min(1.0, 0.995 * length)
            self._unknowns = self._unknowns + length * move
            self._room, self._force = room + length * widening, force + length * pressing
        return None

    def _step(self, pull: Floats, drift: Floats, barrier: float, gap: float) -> Direction:
        """The changes of the unknowns, the rooms and the forces, and how much of them keeps all positive."""
        system, room, force = self._system, self._room, self._force

        def towards(products: Floats | float) -> Direction:
            wanted = self._summed(self._inward * (products - force * drift) / room)
            move = system.solve(system.sign * (wanted - pull))
            widening = self._inward * move[self._index] + drift
            pressing = (products - force * widening) / room - force
            return (
                move,
                widening,
                pressing,
                -1 / min((widening / room).min(), (pressing / force).min(), -1e-9),
            )

        def products_at(direction: Direction, length: float) -> Floats:
            return (room + length * direction[1]) * (force + length * direction[2])

        best = towards(0.0)
        length = min(best[3], 1.0)
        centring = max(
            (products_at(best, length).mean() / barrier) ** 3, 1e-4, 0.1 * gap / len(room) / barrier
        )
        centring = min(centring, 1.0)
        products = centring * barrier - best[1] * best[2] * (length if length < 0.5 else 1.0)
        best, goal = towards(products), max(centring, 0.03) * barrier
        for _ in range(_MOST_CORRECTORS):
            if best[3] > 0.9:
                break
            reached = products_at(best, min(1.0, 1.5 * best[3] + 0.2))
            products = products + np.maximum(np.clip(reached, 0.1 * goal, 10 * goal) - reached, -10 * goal)
            corrected = towards(products)
            if not corrected[3] > 1.02 * best[3]:
                break
            best = corrected
        return best
