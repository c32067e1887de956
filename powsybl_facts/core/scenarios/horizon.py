"""Years into present value, and scenario weights that carry the discounting."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from powsybl_facts.core.grid.elements import Floats

HOURS_PER_YEAR = 8760.0


def annuity(years: float, rate: float) -> float:
    """The present value of 1 paid at the end of each year."""
    return years if rate == 0 else (1 - (1 + rate) ** -years) / rate


def discounted_weights(weights: Floats, years: Sequence[int | None], horizon: float, rate: float) -> Floats:
    """Each scenario's share of the horizon's present value.

    Weights are normalised within each year. A year stands for those up to the next one listed; the first
    also for those before it, and the last for the rest of the horizon.
    """
    year_of = np.array([year or 1 for year in years])
    listed = np.unique(year_of[weights > 0])
    edges = [0.0, *np.minimum(listed[1:] - 1.0, horizon), horizon]
    values = np.diff([annuity(edge, rate) for edge in edges]) if horizon > 0 else np.ones(len(listed))
    shares = np.zeros(len(weights))
    for year, value in zip(listed, values, strict=True):
        in_year = year_of == year
        shares[in_year] = value * weights[in_year] / weights[in_year].sum()
    return shares / shares.sum()
