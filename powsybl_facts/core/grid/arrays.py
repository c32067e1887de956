"""The sum by index that every balance is made of."""

from __future__ import annotations

import numpy as np

from powsybl_facts.core.grid.elements import Floats, Ints


def sum_at(index: Ints, values: Floats, size: int = 0) -> Floats:
    """The total of the values at each index. Unlike `np.bincount` it gives floats for no values too."""
    return np.bincount(index, values, size).astype(float, copy=False)
