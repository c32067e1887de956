"""Sparse matrices whose pattern is worked out once and filled at every iteration."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable
from copy import copy
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from powsybl_facts.core.grid.arrays import sum_at
from powsybl_facts.core.grid.elements import Floats, Ints

Structure = TypeVar("Structure")

# The structures that a thread keeps take about eight times this in all.
_KEPT_KEY_BYTES = 6_000_000
_kept = threading.local()


def remembered(make: Callable[[], Structure], label: Hashable, *indices: Any) -> Structure:
    """What `make` derives from these index arrays, kept for the next solve on the same network.

    Only an exact match is reused, so a result never depends on what a worker has solved before.
    """
    last = getattr(_kept, "last", None)
    if last and last[0] == label and all(a is b for a, b in zip(last[1], indices, strict=True)):
        return last[2]  # An iteration's very arrays need no comparing.
    known: dict[Hashable, tuple[Structure, int]] = vars(_kept).setdefault("structures", {})
    key = label, *(index.tobytes() for index in indices)
    found = known.pop(key, None)
    if found is None:
        found = make(), sum(index.nbytes for index in indices) + 5_000
        excess = sum(size for _, size in known.values()) + found[1] - _KEPT_KEY_BYTES
        while known and excess > 0:
            excess -= known.pop(next(iter(known)))[1]
    known[key], _kept.last = found, (label, indices, found[0])
    return found[0]


def with_data(matrix: sp.csc_matrix, data: Floats) -> sp.csc_matrix:
    """Other values in the same pattern. SciPy's constructor would take longer than a small factorisation."""
    other = copy(matrix)
    other.data = data
    return other


class Pattern:
    """Sums entries into a CSC matrix. Entries with a negative row or column are dropped."""

    def __init__(self, rows: Ints, columns: Ints, shape: tuple[int, int]) -> None:
        self._empty, self._slots = remembered(lambda: _compress(rows, columns, shape), shape, rows, columns)

    def fill(self, values: Floats) -> sp.csc_matrix:
        """The matrix with one value per entry given at construction."""
        count = len(self._empty.indices)
        return with_data(self._empty, sum_at(self._slots, values, count)[:count])


def _compress(rows: Ints, columns: Ints, shape: tuple[int, int]) -> tuple[sp.csc_matrix, Ints]:
    """The pattern, and each entry's place in it; the dropped ones share a place after the last."""
    height = max(shape[0], 1)
    keys = np.where((rows >= 0) & (columns >= 0), columns * np.int64(height) + rows, shape[1] * height)
    keys, slots = np.unique(keys, return_inverse=True)
    starts = np.searchsorted(keys, np.arange(shape[1] + 1) * height).astype(np.int32)
    indices = (keys[: starts[-1]] % height).astype(np.int32)
    return sp.csc_matrix((np.zeros(len(indices)), indices, starts), shape=shape), slots


def append_columns(
    matrix: sp.csc_matrix, empty: int, rows: Ints, values: Floats, height: int, more_empty: int = 0
) -> sp.csc_matrix:
    """The matrix, `height` rows high, then empty columns, one column per entry, and more empty ones."""
    counts = np.repeat([0, 1, 0], [empty, len(rows), more_empty])
    starts = np.concatenate([matrix.indptr, matrix.indptr[-1] + np.cumsum(counts)])
    return sp.csc_matrix(
        (
            np.concatenate([matrix.data, values]),
            np.concatenate([matrix.indices, rows]).astype(np.int32),
            starts.astype(np.int32),
        ),
        shape=(height, len(starts) - 1),
    )


def half_square(upper: sp.csc_matrix, x: Floats) -> float:
    """x'Hx / 2, given the upper triangle of H."""
    return float(x @ (upper @ x) - x @ (upper.diagonal() * x) / 2)


def entry_columns(matrix: sp.csc_matrix) -> Ints:
    """The column of each stored entry."""
    return np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))


def same_pattern(first: sp.csc_matrix, second: sp.csc_matrix) -> bool:
    """Whether a factorisation's ordering of one matrix serves the other."""
    return first.shape == second.shape and all(
        a is b or np.array_equal(a, b)
        for a, b in ((first.indptr, second.indptr), (first.indices, second.indices))
    )
