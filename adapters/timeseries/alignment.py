"""Put tables on one time axis, and treat its gaps as the study says."""

from __future__ import annotations

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from powsybl_facts.adapters.files.tables import MAX_CELLS
from powsybl_facts.adapters.phrases import first_faults, listing
from powsybl_facts.adapters.records.profiles import MAX_STEPS, Profiles
from powsybl_facts.adapters.study.scenarios import TABLE_KEYS, TimeSeries
from powsybl_facts.adapters.timeseries.durations import (
    HOUR_S,
    Seconds,
    absent_steps,
    as_seconds,
    step_lengths,
)
from powsybl_facts.adapters.timeseries.layouts import TimeTable
from powsybl_facts.errors import InputError

_GAP_FIX = 'set time_series.gaps to "skip" or "interpolate"'
_NUMBERED, _LOCAL, _ZONED = "numbered hours", "times without a UTC offset", "times with a UTC offset"


def align(tables: list[TimeTable], spec: TimeSeries, notes: list[str]) -> Profiles:
    """The tables on the union of their times, with those of one key joined.

    Raises:
        InputError: If their times cannot be compared, or have gaps that the study does not allow.
    """
    clock = _Clock(tables, spec)
    times = np.concatenate([as_seconds(table.values.index) for table in tables])
    stated = pd.Series(np.concatenate([table.seconds for table in tables])).groupby(times).min()
    axis = stated.index.to_numpy()
    lengths = step_lengths(axis, stated.to_numpy(), clock.kind == _NUMBERED)
    absent = absent_steps(axis, lengths)
    by_key = {key: [table for table in tables if table.key == key] for key in TABLE_KEYS}
    by_key = {key: own for key, own in by_key.items() if own}
    count = len(axis) + (absent.sum() if spec.gaps == "interpolate" else 0)
    width = max(len({name for table in own for name in table.values}) for own in by_key.values())
    if count > MAX_STEPS or count * width > MAX_CELLS:
        limits = f"{MAX_STEPS:,} steps and {MAX_CELLS:,} cells a table"
        raise InputError(f"time_series: {count:,} steps are beyond the limits of {limits}")
    names = {key: listing(table.name for table in own) for key, own in by_key.items()}
    frames = {key: _joined(own, axis, clock) for key, own in by_key.items()}
    faults = [
        f"{names[key]}: there is no value at all for {listing(frame.columns[frame.isna().all()])}"
        for key, frame in frames.items()
        if frame.isna().all().any()
    ]
    if spec.gaps == "refuse" and not faults:
        faults = _absent_faults(listing(table.name for table in tables), axis, absent, lengths, clock)
        faults += [fault for key in frames for fault in _empty_faults(by_key[key], frames[key], axis, clock)]
    if faults:
        raise InputError(*faults)

    if spec.gaps == "interpolate":
        gaps = np.flatnonzero(absent)
        filling = [np.linspace(axis[gap], axis[gap + 1], absent[gap] + 2).astype(np.int64) for gap in gaps]
        axis = np.unique(np.concatenate([axis, *filling]))
        frames = {key: _interpolated(frame, axis, names[key], notes) for key, frame in frames.items()}
    elif absent.any():
        notes.append(f"{absent.sum():,} steps that no table has were skipped.")
    frames = {key: frame.reindex(axis) for key, frame in frames.items()}
    is_complete = np.all([frame.notna().all(axis=1) for frame in frames.values()], axis=0)
    if not is_complete.any():
        raise InputError(f"{listing(table.name for table in tables)}: no time has every value")
    if not is_complete.all():
        skipped = axis[~is_complete]
        notes.append(
            f"Steps that lack a value were skipped: {len(skipped):,} from {clock.label(skipped[0])}."
        )
        axis = axis[is_complete]

    if clock.kind == _NUMBERED:
        notes.append("The time series has numbers in place of times; they were taken to count hours.")
    lengths = step_lengths(axis, stated.reindex(axis).to_numpy(), clock.kind == _NUMBERED)
    if lengths.max() >= 1.5 * lengths.min():
        span = f"{lengths.min() / 60:,.10g} to {lengths.max() / 60:,.10g} minutes"
        notes.append(f"The steps last from {span}, and each is weighted by its length.")
    complete = {key: frames[key][is_complete] if key in frames else pd.DataFrame() for key in TABLE_KEYS}
    return Profiles(clock.labels(axis), lengths / HOUR_S, **complete)


def _on_axis(table: TimeTable, axis: Seconds) -> pd.DataFrame:
    """By second. A row that states its length also holds for other tables' times within it."""
    own = as_seconds(table.values.index)
    row = np.searchsorted(own, axis, side="right") - 1
    is_covered = (row >= 0) & ((own[row] == axis) | (axis < own[row] + table.seconds[row]))
    return table.values.iloc[row[is_covered]].set_axis(axis[is_covered])


def _joined(tables: list[TimeTable], axis: Seconds, clock: _Clock) -> pd.DataFrame:
    """Tables of one key may differ in their elements, their times or both."""
    joined = _on_axis(tables[0], axis)
    for table in tables[1:]:
        was, more = joined.align(_on_axis(table, axis))
        clashes = was.notna() & more.notna() & (was != more)
        if clashes.any(axis=None):
            element = clashes.any().idxmax()
            time = clock.label(clashes[element].idxmax())
            raise InputError(f"{table.name}: '{element}' has another value at {time} in an earlier table")
        joined = was.where(was.notna(), more)
    return joined


class _Clock:
    """The kind of time that all tables share, and how to write it."""

    def __init__(self, tables: list[TimeTable], spec: TimeSeries) -> None:
        names = {_kind(table.values.index): table.name for table in tables}
        if len(names) > 1:
            fix = "give them the same kind" if _NUMBERED in names else "set time_series.time_zone"
            raise InputError(f"{' but '.join(f'{name} has {kind}' for kind, name in names.items())}; {fix}")
        (self.kind,) = names
        self._zone = ZoneInfo(spec.time_zone) if spec.time_zone else None

    def labels(self, seconds: Seconds) -> list[str]:
        if self.kind == _NUMBERED:
            return [f"hour {second / HOUR_S:.10g}" for second in seconds]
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


def _absent_faults(names: str, axis: Seconds, absent: Seconds, lengths: Seconds, clock: _Clock) -> list[str]:
    def describe(gap: int) -> str:
        may_be_clock_change = clock.kind == _LOCAL and absent[gap] * lengths[gap] == HOUR_S
        fix = _GAP_FIX + (
            ", or time_series.time_zone if the clocks go forward then" * bool(may_be_clock_change)
        )
        start, end = clock.labels(axis[gap : gap + 2])
        return (
            f"{names}: no row between {start} and {end}, where the step is {lengths[gap] / 60:g} min; {fix}"
        )

    return first_faults(np.flatnonzero(absent).tolist(), describe, names)


def _empty_faults(tables: list[TimeTable], frame: pd.DataFrame, axis: Seconds, clock: _Clock) -> list[str]:
    name, faults, is_empty = listing(table.name for table in tables), [], frame.isna()
    if len(lacking := np.setdiff1d(axis, frame.index)):
        more = f" and {len(lacking) - 1:,} more times" if len(lacking) > 1 else ""
        faults.append(f"{name}: no row for {clock.label(lacking[0])}{more} of another table; {_GAP_FIX}")

    def describe(element: str) -> str:
        own = listing(table.name for table in tables if element in table.values)
        return (
            f"{own}: '{element}' has no value at {clock.label(is_empty[element].idxmax())} "
            f"({is_empty[element].sum():,} missing in all); {_GAP_FIX}"
        )

    return faults + first_faults(frame.columns[is_empty.any()], describe, name)


def _interpolated(frame: pd.DataFrame, axis: Seconds, name: str, notes: list[str]) -> pd.DataFrame:
    """Straight lines between known values; nothing before the first or after the last."""
    frame = frame.reindex(axis)
    filled = frame.interpolate(method="index", limit_area="inside")
    if count := int(frame.isna().sum().sum() - filled.isna().sum().sum()):
        notes.append(f"{name}: {count:,} of {frame.size:,} values were interpolated.")
    return filled
