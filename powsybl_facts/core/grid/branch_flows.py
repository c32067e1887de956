"""The pi model of a branch, with its first and second derivatives.

With v = ratio * vm_fr, w = vm_to, d = va_fr + shift - va_to and Y = 1 / (r - j x (1 + u)), the complex
power that enters the branch is

    S_fr = Y (v^2 - v w exp(+j d)) + conj(y_fr) v^2
    S_to = Y (w^2 - v w exp(-j d)) + conj(y_to) w^2

where u is the series compensation as a share of x (negative is capacitive). Derivatives are taken with
respect to (d, vm_fr, vm_to, u), in that order.
"""

from __future__ import annotations

import numpy as np

from powsybl_facts.core.grid.arrays import Complexes, Floats, Ints
from powsybl_facts.core.grid.elements import Branches


class BranchState:
    """Every branch at given voltages. A tap's `boost` (a share of the ratio) counts as part of vm_fr.

    Attributes:
        power: S at both ends, shape (2, branches).
    """

    def __init__(
        self,
        branches: Branches,
        vm: Floats,
        va: Floats,
        compensation: Floats | float = 0.0,
        boost: Floats | float = 0.0,
        shift: Floats | float = 0.0,
    ):
        self._branches = branches
        self._v = v = branches.ratio * (1 + boost) * vm[branches.fr]
        self._w = w = vm[branches.to]
        self._phasor = phasor = np.exp(1j * (va[branches.fr] + branches.shift + shift - va[branches.to]))
        self._series = 1 / (branches.r - 1j * branches.x * (1 + compensation))
        self._shunt = np.array([branches.g_fr - 1j * branches.b_fr, branches.g_to - 1j * branches.b_to])
        squares = np.array([v * v, w * w])
        cross = v * w * phasor
        self._drop = squares - np.array([cross, cross.conj()])
        self.power: Complexes = self._series * self._drop + self._shunt * squares

    def gradient(self) -> Complexes:
        """dS, shape (2 ends, 4 variables, branches)."""
        v, w, series, ratio = self._v, self._w, self._series, self._branches.ratio
        forward, backward = series * self._phasor, series * self._phasor.conj()
        gradient = np.empty((2, 4, len(v)), dtype=complex)
        gradient[0, 0] = -1j * v * w * forward
        gradient[0, 1] = ratio * (2 * v * (series + self._shunt[0]) - w * forward)
        gradient[0, 2] = -v * forward
        gradient[1, 0] = 1j * v * w * backward
        gradient[1, 1] = -ratio * w * backward
        gradient[1, 2] = 2 * w * (series + self._shunt[1]) - v * backward
        gradient[:, 3] = 1j * self._branches.x * series**2 * self._drop
        return gradient

    def hessian(self, prices: Complexes, compensated: Ints) -> Floats:
        """Second derivatives of `Re(conj(prices) S)` summed over both ends, shape (4, 4, branches).

        Those by u are left at zero but for the `compensated` branches.
        """
        v, w, series, ratio = self._v, self._w, self._series, self._branches.ratio
        at_fr, at_to = prices.conj()
        forward, backward = at_fr * self._phasor, at_to * self._phasor.conj()
        even, odd = forward + backward, 1j * (forward - backward)
        along, across = (series * even).real, (series * odd).real
        hessian = np.zeros((4, 4, len(v)))
        for (row, column), entry in {
            (0, 0): v * w * along,
            (0, 1): -ratio * w * across,
            (0, 2): -v * across,
            (1, 1): 2 * ratio**2 * (at_fr * (series + self._shunt[0])).real,
            (1, 2): -ratio * along,
            (2, 2): 2 * (at_to * (series + self._shunt[1])).real,
        }.items():
            hessian[row, column] = hessian[column, row] = entry
        whole = v, w, series, ratio, self._branches.x, at_fr, at_to, even, odd, *self._drop
        v, w, series, ratio, x, at_fr, at_to, even, odd, drop_fr, drop_to = (a[compensated] for a in whole)
        slope = 1j * x * series**2
        by_u = [
            -slope * v * w * odd,
            ratio * slope * (2 * at_fr * v - w * even),
            slope * (2 * at_to * w - v * even),
            -2 * x**2 * series**3 * (at_fr * drop_fr + at_to * drop_to),
        ]
        hessian[3][:, compensated] = hessian[:, 3, compensated] = np.real(by_u)
        return hessian


def branch_flows(branches: Branches, vm: Floats, va: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The power that enters each branch, as (p_fr, q_fr, p_to, q_to)."""
    at_fr, at_to = BranchState(branches, vm, va).power
    return at_fr.real, at_fr.imag, at_to.real, at_to.imag
