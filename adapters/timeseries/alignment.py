"""Put tables on one time axis, and treat its gaps as the study says."""

from __future__ import annotations

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from powsybl_facts.adapters.files.tables import MAX_CELLS
from powsybl_facts.adapters.phrases import first_faults, listing
from powsybl_facts.adapters.records.profiles import MAX_STEPS, Profiles
from powsybl_facts.adapters.study.faults import TABLE_KEYS
from powsybl_facts.adapters.study.scenarios import TimeSeries
from powsybl_facts.adapters.timeseries.layouts import TimeTable
from powsybl_facts.errors import InputError

Seconds = NDArray[np.int64]

_HOUR_S = 3600
# Days and months vary in length, so a step is a gap only from this multiple of the usual one.
_GAP_FACTOR = 1.5
_GAP_FIX = 'set time_series.gaps to "skip" or "interpolate"'
_NUMBERED, _LOCAL, _ZONED = "numbered hours", "times without a UTC offset", "times with a UTC offset"


def align(tables: dict[str, TimeTable], spec: TimeSeries, notes: list[str]) -> Profiles:
    """The tables, by study key, on the union of their times.

    Raises:
        InputError: If their times cannot be compared, or have gaps that the study does not allow.
    """
    clock = _Clock(tables, spec)
    frames = {key: table.values.set_axis(_seconds(table.values.index)) for key, table in tables.items()}
    axis = np.unique(np.concatenate([frame.index for frame in frames.values()]))
    step = _HOUR_S if clock.kind == _NUMBERED and len(axis) < 3 else _usual_step(axis)
    absent = np.where(np.diff(axis) >= _GAP_FACTOR * step, np.rint(np.diff(axis) / step) - 1, 0).astype(int)
    count = len(axis) + (absent.sum() if spec.gaps == "interpolate" else 0)
    if count > MAX_STEPS or count * max(frame.shape[1] for frame in frames.values()) > MAX_CELLS:
        limits = f"{MAX_STEPS:,} steps and {MAX_CELLS:,} cells a table"
        raise InputError(f"time_series: {count:,} steps are beyond the limits of {limits}")
    faults = [
        f"{tables[key].name}: there is no value at all for {listing(frame.columns[frame.isna().all()])}"
        for key, frame in frames.items()
        if frame.isna().all().any()
    ]
    if spec.gaps == "refuse" and not faults:
        faults = _gap_faults(tables, frames, axis, absent, step, clock)
    if faults:
        raise InputError(*faults)

    if spec.gaps == "interpolate":
        gaps = np.flatnonzero(absent)
        filling = [np.linspace(axis[gap], axis[gap + 1], absent[gap] + 2).astype(np.int64) for gap in gaps]
        axis = np.unique(np.concatenate([axis, *filling]))
        frames = {key: _interpolated(frame, axis, tables[key].name, notes) for key, frame in frames.items()}
    elif absent.any():
        notes.append(f"{absent.sum():,} steps that no table has were skipped.")
    frames = {key: frame.reindex(axis) for key, frame in frames.items()}
    is_complete = np.all([frame.notna().all(axis=1) for frame in frames.values()], axis=0)
    if not is_complete.any():
        raise InputError(f"{listing(table.name for table in tables.values())}: no time has every value")
    if not is_complete.all():
        skipped = axis[~is_complete]
        notes.append(
            f"{len(skipped):,} steps that lack a value were skipped, from {clock.label(skipped[0])}."
        )
        axis = axis[is_complete]
        step = _usual_step(axis)

    if clock.kind == _NUMBERED:
        notes.append("The time series has numbers in place of times; they were taken to count hours.")
    durations = np.append(np.diff(axis), step)
    hours = np.where(durations >= _GAP_FACTOR * step, step, durations) / _HOUR_S
    complete = {key: frames[key][is_complete] if key in frames else pd.DataFrame() for key in TABLE_KEYS}
    return Profiles(clock.labels(axis), hours, **complete)


class _Clock:
    """The kind of time that all tables share, and how to write it."""

    def __init__(self, tables: dict[str, TimeTable], spec: TimeSeries) -> None:
        names = {_kind(table.values.index): table.name for table in tables.values()}
        if len(names) > 1:
            fix = "give them the same kind" if _NUMBERED in names else "set time_series.time_zone"
            raise InputError(f"{' but '.join(f'{name} has {kind}' for kind, name in names.items())}; {fix}")
        (self.kind,) = names
        self._zone = ZoneInfo(spec.time_zone) if spec.time_zone else None

    def labels(self, seconds: Seconds) -> list[str]:
        if self.kind == _NUMBERED:
            return [f"hour {second / _HOUR_S:.10g}" for second in seconds]
        times = pd.to_datetime(seconds, unit="s", utc=self.kind == _ZONED)
        times = times.tz_convert(self._zone) if self._zone else times
        precision = "seconds" if (seconds % 60).any() else "minutes"
        return [time.isoformat(timespec=precision) for time in times.to_pydatetime()]

    def label(self, second: int) -> str:
        return self.labels(np.array([second]))[0]


def _kind(index: pd.Index) -> str:
    if not isinstance(index, pd.DatetimeIndex):
        return _NUMBERED
    return _LOCAL if index.tz is None else _ZONED


def _seconds(index: pd.Index) -> Seconds:
    if _kind(index) == _NUMBERED:
        return index.to_numpy() * _HOUR_S
    return index.to_numpy(dtype="datetime64[ns]").astype("datetime64[s]").astype(np.int64)


def _usual_step(axis: Seconds) -> int:
    steps, counts = np.unique(np.diff(axis), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else _HOUR_S


def _gap_faults(
    tables: dict[str, TimeTable],
    frames: dict[str, pd.DataFrame],
    axis: Seconds,
    absent: NDArray[np.int_],
    step: int,
    clock: _Clock,
) -> list[str]:
    names = listing(table.name for table in tables.values())

    def describe(gap: int) -> str:
        may_be_clock_change = clock.kind == _LOCAL and absent[gap] * step == _HOUR_S
        fix = _GAP_FIX + (
            ", or time_series.time_zone if the clocks go forward then" * bool(may_be_clock_change)
        )
        start, end = clock.labels(axis[gap : gap + 2])
        return f"{names}: no row between {start} and {end}, where the step is {step / 60:g} min; {fix}"

    faults = first_faults(np.flatnonzero(absent).tolist(), describe, names)
    for key, frame in frames.items():
        name = tables[key].name
        if len(lacking := np.setdiff1d(axis, frame.index)):
            more = f" and {len(lacking) - 1:,} more times" if len(lacking) > 1 else ""
            faults.append(f"{name}: no row for {clock.label(lacking[0])}{more} of another table; {_GAP_FIX}")
        is_empty = frame.isna()
        causes = [
            f"{name}: '{element}' has no value at {clock.label(is_empty[element].idxmax())} "
            f"({is_empty[element].sum():,} missing in all); {_GAP_FIX}"
            for element in frame.columns[is_empty.any()]
        ]
        faults += first_faults(causes, str, name)
    return faults


def _interpolated(frame: pd.DataFrame, axis: Seconds, name: str, notes: list[str]) -> pd.DataFrame:
    """Straight lines between known values; nothing before the first or after the last."""
    frame = frame.reindex(axis)
    filled = frame.interpolate(method="index", limit_area="inside")
    if count := int(frame.isna().sum().sum() - filled.isna().sum().sum()):
        notes.append(f"{name}: {count:,} of {frame.size:,} values were interpolated.")
    return filled
