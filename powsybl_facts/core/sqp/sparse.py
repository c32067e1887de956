"""Sparse matrices whose pattern is worked out once and filled at every iteration."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from powsybl_facts.core.grid.arrays import sum_at
from powsybl_facts.core.grid.elements import Floats, Ints


class Pattern:
    """Sums entries into a CSC matrix. Entries with a negative row or column are dropped."""

    def __init__(self, rows: Ints, columns: Ints, shape: tuple[int, int]) -> None:
        self._kept = np.flatnonzero((rows >= 0) & (columns >= 0))
        height = max(shape[0], 1)
        keys, self._slots = np.unique(
            columns[self._kept] * np.int64(height) + rows[self._kept], return_inverse=True
        )
        self._indices = (keys % height).astype(np.int32)
        self._starts = np.searchsorted(keys, np.arange(shape[1] + 1) * height).astype(np.int32)
        self._shape = shape

    def fill(self, values: Floats) -> sp.csc_matrix:
        """The matrix with one value per entry given at construction."""
        data = sum_at(self._slots, values[self._kept], len(self._indices))
        return sp.csc_matrix((data, self._indices, self._starts), shape=self._shape)


def append_columns(
    matrix: sp.csc_matrix, empty: int, rows: Ints, values: Floats, height: int
) -> sp.csc_matrix:
    """The matrix, `height` rows high, followed by empty columns and then by one column per entry."""
    end = matrix.indptr[-1]
    starts = np.concatenate([matrix.indptr, np.full(empty, end), end + 1 + np.arange(len(rows))])
    return sp.csc_matrix(
        (
            np.concatenate([matrix.data, values]),
            np.concatenate([matrix.indices, rows]).astype(np.int32),
            starts.astype(np.int32),
        ),
        shape=(height, len(starts) - 1),
    )


def entry_columns(matrix: sp.csc_matrix) -> Ints:
    """The column of each stored entry."""
    return np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))


def same_pattern(first: sp.csc_matrix, second: sp.csc_matrix) -> bool:
    """Whether a factorisation's ordering of one matrix serves the other."""
    return (
        first.shape == second.shape
        and np.array_equal(first.indptr, second.indptr)
        and np.array_equal(first.indices, second.indices)
    )
