"""How long each step of a time axis lasts, and what is missing after it."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from powsybl_facts.core.grid.elements import Floats

Seconds = NDArray[np.int64]

HOUR_S = 3600
# Days and months vary in length, so a step is a gap only from this multiple of the usual one.
_GAP_FACTOR = 1.5
# So many equal steps in a row are another resolution, not gaps: of up to an hour, and longer ones.
_SHORT_RUN, _LONG_RUN = 3, 12


def as_seconds(index: pd.Index) -> Seconds:
    """Times, or numbered hours, on one scale."""
    if not isinstance(index, pd.DatetimeIndex):
        return index.to_numpy() * HOUR_S
    return index.to_numpy(dtype="datetime64[ns]").astype("datetime64[s]").astype(np.int64)


def step_lengths(axis: Seconds, stated: Floats, is_numbered: bool = False) -> Seconds:
    """A step lasts as stated (NaN if not), else until the next one, unless that leaves out a gap."""
    spans = np.diff(axis)
    distinct, counts = np.unique(spans, return_counts=True)
    usual = distinct[counts.argmax()] if len(spans) > is_numbered else HOUR_S
    run = np.cumsum(np.diff(spans, prepend=-1) != 0)
    at_an_end = (run == 1) | (run == run.max(initial=0))
    needed = np.where(spans <= HOUR_S, _SHORT_RUN - at_an_end, _LONG_RUN)
    is_resolution = np.append(np.bincount(run)[run] >= needed, False)
    spans = np.append(spans, np.iinfo(np.int64).max)
    # Before a gap and at the end, the resolution is that of the rows above.
    local = pd.Series(np.where(is_resolution, spans, np.nan)).ffill().fillna(usual).to_numpy()
    inferred = np.where(spans < _GAP_FACTOR * local, spans, local)
    # "00:00 - 00:59" leaves no gap, nor does a day that the clocks make longer.
    slack = np.where(stated >= 23 * HOUR_S, HOUR_S, 60)
    return np.where(np.isnan(stated), inferred, np.where(spans <= stated + slack, spans, stated)).astype(
        np.int64
    )


def absent_steps(axis: Seconds, lengths: Seconds) -> Seconds:
    """After each step but the last, how many of its length are missing."""
    holes = np.diff(axis) - lengths[:-1]
    return np.where(holes > 0, np.maximum(np.rint(holes / lengths[:-1]), 1), 0).astype(np.int64)
