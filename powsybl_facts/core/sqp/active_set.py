"""Solve a QP from its neighbour's active set, changing one limit at a time.

The start is the optimum of a slightly different QP. On the straight way from that QP to ours the optimum
moves in straight lines too, and turns wherever a limit starts or ceases to bind. Each turn is a rank-one
change, which costs one solve with the factors at hand.
"""

from __future__ import annotations

import numpy as np

from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.sqp.conditions import Conditions

# About the cost of an interior-point solve.
_MOST_TURNS = 70
_TURNS_PER_FACTORISATION = 30
_MOST_ROUNDS = 24
# Damping draws each round towards its own start, so it does not bias the answer.
_VARIABLE_DAMPING, _ROW_DAMPING = 1e-7, 1e-8
# A rank-one change with a pivot outside this range has no digits left for the next one.
_SOUND_PIVOT = (1e-8, 1e7)
_ROUNDING = 1e-9


class ActiveSet:
    """Each bounded unknown is either loose, or on a bound and pressed against it by its force.

    Attributes:
        crossings: How many limits a full step with the first active set would cross.
    """

    def __init__(self, conditions: Conditions) -> None:
        self._conditions, self._system = conditions, conditions.system
        self._damping = self._system.damping(_VARIABLE_DAMPING, _ROW_DAMPING)
        self._bounded = bounded = np.flatnonzero(np.isfinite(conditions.low) | np.isfinite(conditions.high))
        self._low, self._high = conditions.low[bounded], conditions.high[bounded]
        self._sign, self._side = self._system.sign[bounded], conditions.side[bounded]
        self._is_loose = conditions.side == 0
        self.turns = self.crossings = 0

    def _box(self) -> tuple[Floats, Floats]:
        """The range of each tracked value: minus a loose unknown, or the residual of one on a bound."""
        pressed = self._side * self._sign
        low = np.where(pressed == 0, -self._high, np.where(pressed > 0, 0.0, -np.inf))
        return low, np.where(pressed == 0, -self._low, np.where(pressed > 0, np.inf, 0.0))

    def solve(self, gap: float, most_crossings: float) -> Floats | None:
        """The unknowns at the optimum, or None if the way there is too long."""
        conditions, system, bounded = self._conditions, self._system, self._bounded
        unknowns, tracked, is_factorised = conditions.start.copy(), None, False
        for _ in range(_MOST_ROUNDS):
            if not is_factorised:
                is_loose, (low, high) = self._is_loose, self._box()
                is_loose[bounded] = loose = self._side == 0
                if not system.factorise(self._damping, is_loose):
                    return None
                inside = unknowns[bounded] if tracked is None else -tracked
                unknowns[bounded] = np.where(loose, inside, np.where(self._side > 0, self._low, self._high))
                residual, is_factorised = conditions.residual(unknowns), True
            if tracked is None:
                tracked = _well_inside(np.where(loose, -unknowns[bounded], residual[bounded]), low, high)
            unknowns -= system.solve(residual * is_loose)
            residual = conditions.residual(unknowns)
            target = np.where(loose, -unknowns[bounded], residual[bounded])
            allowed = np.clip(target, low, high)
            crossings = int(np.count_nonzero(~(np.abs(target - allowed) <= _ROUNDING)))
            if not crossings:
                if conditions.is_met(unknowns, residual * is_loose, gap):
                    return unknowns
                tracked = allowed
                continue
            self.crossings = self.crossings or crossings
            if self.crossings > most_crossings or not np.isfinite(target).all():
                return None
            tracked, is_factorised = self._walk(tracked, target - tracked, low, high), False
            if self.turns > _MOST_TURNS:
                return None
        return None

    def _column(self, place: int) -> Floats:
        """How the tracked values follow one unknown's residual (if loose) or position, as last factorised."""
        matrix, index, is_loose = self._system.matrix, self._bounded[place], self._is_loose
        push = np.zeros(len(is_loose))
        if is_loose[index]:
            push[index] = 1.0
            move = self._system.solve(push)
        else:
            entries = slice(matrix.indptr[index], matrix.indptr[index + 1])
            push[matrix.indices[entries]] = -matrix.data[entries]
            move = self._system.solve(push * is_loose)
            move[index] = 1.0
        column = np.where(is_loose, -move, matrix @ move)[self._bounded]
        if not is_loose[index]:
            column[place] += self._sign[place] * self._damping[index]
        return column

    def _walk(self, tracked: Floats, rate: Floats, low: Floats, high: Floats) -> Floats:
        """Follow the optimum to the end of the way, or as far as one factorisation carries."""
        side, sign, left = self._side, self._sign, 1.0
        changes = np.empty((_TURNS_PER_FACTORISATION, len(side)))
        weights, own_change = np.empty(len(changes)), np.zeros(len(side))
        for done in range(len(changes)):
            room = np.where(rate > 0, high - tracked, tracked - low)
            haste = np.abs(rate) / (np.maximum(room, 0) + _ROUNDING / 10)
            place = int(haste.argmax())
            if haste[place] * left <= 1:
                return np.clip(tracked + left * rate, low, high)
            tracked, left = tracked + rate / haste[place], left - 1 / haste[place]
            column = self._column(place) - (changes[:done, place] * weights[:done]) @ changes[:done]
            column[place] += own_change[place]
            pivot, turn = column[place], 1.0 if side[place] == 0 else -1.0
            if side[place] == 0:
                side[place], tracked[place] = np.sign(rate[place]), 0.0
                low[place], high[place] = (0.0, np.inf) if side[place] == sign[place] else (-np.inf, 0.0)
            else:
                low[place], high[place] = -self._high[place], -self._low[place]
                side[place], tracked[place] = 0.0, high[place] if side[place] > 0 else low[place]
            self.turns += 1
            if not _SOUND_PIVOT[0] < -turn * sign[place] * pivot < _SOUND_PIVOT[1]:
                break
            # The sweep operator of symmetric elimination, kept as a sum of rank-one terms.
            push = -rate[place] / pivot
            rate = rate + push * column
            rate[place] = turn * push
            column[place] += turn
            changes[done], weights[done] = column, 1 / pivot
            own_change[place] += 2 * turn
        return np.clip(tracked, low, high)


def _well_inside(values: Floats, low: Floats, high: Floats) -> Floats:
    """Mirror what lies outside its range, unevenly, so that no two turns fall together."""
    nearest = np.clip(values, low, high)
    uneven = 1 + np.sin(np.arange(len(values))) / 2
    depth = np.minimum((np.abs(values - nearest) + 1e-7) * uneven, (high - low) / 2)
    return np.clip(values, low + depth, high - depth)
