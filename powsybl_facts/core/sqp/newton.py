"""The linear system behind the power flow."""

from __future__ import annotations

from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp

from powsybl_facts.core.grid.arrays import sum_at
from powsybl_facts.core.grid.elements import Bools, Floats, Ints
from powsybl_facts.core.sqp.model import Model, Values
from powsybl_facts.core.sqp.sparse import Pattern, entry_columns

# Regularisation makes the system quasi-definite, so that it needs no pivoting. The rows get more than the
# equations: where not everything can hold, a limit gives way before the physics.
_EQUATION_SLACK = 1e-10
_ROW_SLACK = 1e-7


class NewtonSystem:
    """[[metric, C'], [C, -slack]], where C is the Jacobian and some rows.

    Variables and rows are switched off by zeroing their entries, so the ordering and the symbolic
    factorisation last for as long as the rows stay the same.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self._rows: Ints | None = None
        self._pattern: Pattern
        self._factors: Any

    def matrix(
        self, values: Values, metric: sp.csc_matrix, rows: Ints, held: Bools, moving: Bools
    ) -> sp.csc_matrix:
        """The upper triangle at a point. Only the `held` of `rows` and the `moving` variables count."""
        model, gradient = self.model, values.branch_state.gradient()
        size, equations = len(model.free), model.equation_count
        jacobian = model.jacobian(values, gradient)
        jacobian_columns, metric_columns = entry_columns(jacobian), entry_columns(metric)
        place, variable, entries = model.row_entries(values, gradient, rows)
        if self._rows is None or not np.array_equal(rows, self._rows):
            duals = size + np.arange(equations + len(rows))
            self._rows, self._factors = rows, None
            self._pattern = Pattern(
                np.concatenate([metric.indices, jacobian_columns, variable, duals]),
                np.concatenate([metric_columns, size + jacobian.indices, size + equations + place, duals]),
                (size + len(duals), size + len(duals)),
            )
        scale = np.sqrt(sum_at(jacobian.indices, jacobian.data**2, equations))
        is_kept = (moving[metric.indices] & moving[metric_columns]) | (metric.indices == metric_columns)
        entries_by_block = [
            metric.data * is_kept,
            jacobian.data * moving[jacobian_columns],
            entries * (moving[variable] & held[place]),
            -_EQUATION_SLACK * np.maximum(scale, 1.0),
            np.full(len(rows), -_ROW_SLACK),
        ]
        return self._pattern.fill(np.concatenate(entries_by_block))

    def factorise(self, matrix: sp.csc_matrix) -> bool:
        """Factorise what `matrix` returned; False if a pivot vanished."""
        try:
            if self._factors is None:
                self._factors = qdldl.Solver(matrix, upper=True)
            else:
                self._factors.update(matrix, upper=True)
        except (RuntimeError, ValueError):
            self._factors = None
        return self._factors is not None

    def solve(self, right_side: Floats) -> Floats:
        """The solution for one right-hand side: variables, then equations, then rows."""
        return self._factors.solve(right_side)
