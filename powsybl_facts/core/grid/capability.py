"""Reactive capability curves: their exact value, and linear cuts that stay inside them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from powsybl_facts.core.grid.arrays import Floats

# Stands in for an unlimited active range.
_FAR = 1e6
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Curve:
    """Reactive limits at rising active outputs, in any one unit; constant beyond the first and last point."""

    p: Floats
    q_min: Floats
    q_max: Floats

    def at(self, p: float) -> tuple[float, float]:
        """The lowest and highest reactive output."""
        return float(np.interp(p, self.p, self.q_min)), float(np.interp(p, self.p, self.q_max))

    def per_unit(self, base: float) -> Curve:
        """The same in multiples of a base."""
        return Curve(self.p / base, self.q_min / base, self.q_max / base)

    def box(self, p_min: float, p_max: float) -> tuple[float, float]:
        """The lowest and highest reactive output anywhere in an active range."""
        lows, highs = zip(*map(self.at, self._knots(p_min, p_max)), strict=True)
        return min(lows), max(highs)

    def cuts(
        self, p_min: float, p_max: float, output: float
    ) -> tuple[list[tuple[float, float, float]], bool]:
        """Rows (a, b, c) for `a P + b Q <= c`, and whether they describe the curve exactly.

        Where the region is not convex, they describe a part of it that is whole at this output.
        """
        knots = self._knots(p_min, p_max)
        rows: list[tuple[float, float, float]] = []
        is_exact = True
        for sign, limit in ((1.0, self.q_max), (-1.0, self.q_min)) if len(knots) > 1 else ():
            ceiling = sign * np.interp(knots, self.p, limit)
            concave = _concave_below(knots, ceiling, output)
            is_exact &= bool(np.all(ceiling - concave < _ROUNDING))
            previous = np.inf
            for p, q, slope in zip(knots, concave, np.diff(concave) / np.diff(knots), strict=False):
                is_the_box = slope == 0 and q >= ceiling.max()
                if not is_the_box and abs(slope - previous) > 1e-12:
                    rows.append((-slope, sign, q - slope * p))
                previous = slope
        return rows, is_exact

    def _knots(self, p_min: float, p_max: float) -> Floats:
        return np.unique(np.clip([-_FAR, *self.p, _FAR], p_min, p_max))


def _concave_below(x: Floats, y: Floats, anchor: float) -> Floats:
    """A concave polyline under (x, y) that shares its segment at `anchor`."""
    first = int(np.clip(np.searchsorted(x, anchor) - 1, 0, len(x) - 2))
    below = y.copy()
    outwards = [(k, k - 1, k - 2) for k in range(first + 2, len(x))]
    outwards += [(k, k + 1, k + 2) for k in range(first - 1, -1, -1)]
    for k, near, far in outwards:
        straight_on = below[near] + (below[near] - below[far]) / (x[near] - x[far]) * (x[k] - x[near])
        below[k] = min(y[k], straight_on)
    return below
