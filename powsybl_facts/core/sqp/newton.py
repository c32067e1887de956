"""The linear system behind both the QP and the power flow."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp

from powsybl_facts.core.grid.arrays import sum_at
from powsybl_facts.core.grid.elements import Bools, Floats, Ints
from powsybl_facts.core.sqp.sparse import entry_columns, remembered, with_data

# Regularisation makes the system quasi-definite, so that it needs no pivoting.
_EQUATION_SLACK = 1e-10


class _Layout:
    """The pattern of a system and its symbolic factorisation, which costs as much as five numeric ones."""

    def __init__(self, hessian: sp.csc_matrix, equations: sp.csc_matrix, rows: sp.csc_matrix) -> None:
        size, count = hessian.shape[0], equations.shape[0]
        duals = size + np.arange(count + rows.shape[0])
        first = np.concatenate([hessian.indices, entry_columns(equations), entry_columns(rows), duals])
        second = [entry_columns(hessian), size + equations.indices, size + count + rows.indices, duals]
        self.upper, self.source = _compressed(first, np.concatenate(second), size + len(duals))
        self.rows, self.columns = self.upper.indices.astype(np.intp), entry_columns(self.upper)
        self.diagonal = self.upper.indptr[1:].astype(np.intp) - 1
        self.sign = np.repeat([1.0, -1.0], [size, len(duals)])
        self.factors: Any = None

    @cached_property
    def whole(self) -> tuple[sp.csc_matrix, Ints]:
        """Both triangles, and the place of each entry in the upper one."""
        off = np.flatnonzero(self.rows != self.columns)
        matrix, source = _compressed(
            np.concatenate([self.rows, self.columns[off]]),
            np.concatenate([self.columns, self.rows[off]]),
            len(self.sign),
        )
        return matrix, np.concatenate([np.arange(len(self.rows)), off])[source]


def _compressed(rows: Ints, columns: Ints, size: int) -> tuple[sp.csc_matrix, Ints]:
    matrix = sp.csc_matrix((np.arange(len(rows), dtype=float), (rows, columns)), shape=(size, size))
    return matrix, matrix.data.astype(np.intp)


class NewtonSystem:
    """[[H, A', R'], [A, 0, 0], [R, 0, 0]]. Its unknowns are the variables, then the multipliers of A and R.

    Unknowns are switched off by zeroing their entries, so the pattern stays. Systems of one pattern share
    their factors: `solve` answers for whichever was factorised last.

    Attributes:
        sign: 1 for a variable and -1 for a multiplier.
    """

    def __init__(self, hessian: sp.csc_matrix, equations: sp.csc_matrix, rows: sp.csc_matrix) -> None:
        """`hessian` is an upper triangle that stores its whole diagonal."""
        parts = hessian, equations, rows
        self._counts = size, count, row_count = hessian.shape[0], equations.shape[0], rows.shape[0]
        indices = (index for part in parts for index in (part.indptr, part.indices))
        self._layout = layout = remembered(lambda: _Layout(*parts), self._counts, *indices)
        self._data = np.concatenate([*(p.data for p in parts), np.zeros(count + row_count)])[layout.source]
        self._scale = np.maximum(np.sqrt(sum_at(equations.indices, equations.data**2, count)), 1.0)
        self.sign, self.variables = layout.sign, slice(0, size)

    def damping(self, variables: float, rows: float) -> Floats:
        """A regularisation for each unknown, given those of the variables and of the rows."""
        size, _, row_count = self._counts
        parts = np.full(size, variables), _EQUATION_SLACK * self._scale, np.full(row_count, rows)
        return np.concatenate(parts)

    @cached_property
    def matrix(self) -> sp.csc_matrix:
        """Both triangles, with nothing switched off or regularised."""
        pattern, source = self._layout.whole
        return with_data(pattern, self._data[source])

    def factorise(self, damping: Floats, is_on: Bools | None = None) -> bool:
        """Factorise with `sign * damping` added to the diagonal; False if a pivot vanished."""
        layout = self._layout
        diagonal = self._data[layout.diagonal] + self.sign * damping
        if is_on is None:
            data = self._data.copy()
        else:
            data = self._data * (is_on[layout.rows] & is_on[layout.columns])
            diagonal = np.where(is_on, diagonal, self.sign)
        data[layout.diagonal] = diagonal
        try:
            if layout.factors is None:
                # The constructor reports a vanished pivot and an update does not. Which of the two runs
                # depends on what was solved before, so the constructor gets a matrix that cannot fail.
                unit = np.zeros(len(data))
                unit[layout.diagonal] = 1.0
                layout.factors = qdldl.Solver(with_data(layout.upper, unit), upper=True)
            layout.factors.update(with_data(layout.upper, data), upper=True)
        except (RuntimeError, ValueError):
            layout.factors = None
        return layout.factors is not None

    def solve(self, right_side: Floats) -> Floats:
        """The solution for one right-hand side, which must be zero for what is switched off."""
        return self._layout.factors.solve(right_side)
