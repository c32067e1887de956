"""The kinds of array that the core is made of, and the sum by index of every balance."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
Names = NDArray[np.object_]


def sum_at(index: Ints, values: Floats, size: int = 0) -> Floats:
    """The total of the values at each index. Unlike `np.bincount` it gives floats for no values too."""
    return np.bincount(index, values, size).astype(float, copy=False)


def complex_sum_at(index: Ints, values: Complexes, size: int) -> Complexes:
    """`sum_at` for complex values."""
    return np.asarray(sum_at(index, values.real, size) + 1j * sum_at(index, values.imag, size), complex)


def runs(starts: Ints, counts: Ints) -> Ints:
    """The ranges `start` to `start + count`, one after another."""
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
