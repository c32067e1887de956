"""The instant of each row of a table, through time zones and clock changes."""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import UTC
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from powsybl_facts.adapters.files.tables import column_key
from powsybl_facts.adapters.phrases import first_faults
from powsybl_facts.adapters.study.scenarios import TimeSeries
from powsybl_facts.adapters.timeseries.dates import UnknownDateOrder, parse_dates
from powsybl_facts.adapters.timeseries.sources import Source
from powsybl_facts.core.grid.elements import Ints
from powsybl_facts.errors import InputError

# Whole numbers in a column of one of these names count hours.
_HOUR_COLUMNS = ("hour", "hours", "step", "snapshot", "t", "time", "")


def row_instants(source: Source, columns: list[int], elements: Ints, spec: TimeSeries) -> pd.Index:
    """One entry per row: a time, in UTC if its zone is known, or the number of an hour.

    Args:
        source: The table.
        columns: The time column, or the date column and that of the time of day.
        elements: Which element each row is about. An hour that a clock change repeats is told
            apart by its order among that element's rows.
        spec: Gives `date_order` and `time_zone`.

    Raises:
        InputError: Naming the rows whose time is unreadable, unclear or does not exist.
    """
    codes, texts = _labels(source, columns)

    def at(position: int) -> str:
        return f"{source.name}, {source.place(int(np.argmax(codes == position)))}: '{texts[position]}'"

    if column_key(source.header[columns[0]]) in _HOUR_COLUMNS and _count_hours(texts):
        return pd.Index(np.array(texts, dtype=np.int64)[codes])
    try:
        times = parse_dates(texts, spec.date_order)
    except UnknownDateOrder as unknown:
        fix = 'set time_series.date_order to "dmy" or "mdy"'
        raise InputError(f"{at(unknown.position)} may have the day or the month first; {fix}") from None
    order = f" in the order {spec.date_order}" if spec.date_order else ""
    unreadable = [position for position, time in enumerate(times) if time is None]
    _refuse(unreadable, at, f"is not a date and time{order}; write it like 2025-01-31 14:00", source)
    readable = [time for time in times if time is not None]
    unzoned = [position for position, time in enumerate(readable) if time.tzinfo is None]
    if not unzoned:
        return pd.DatetimeIndex([time.astimezone(UTC) for time in readable]).as_unit("ns").round("s")[codes]
    if len(unzoned) < len(readable):
        _refuse(unzoned, at, "has no UTC offset, where other rows have one", source)
    # Spreadsheets store times as fractions of a day, which leaves 00:59:59.999.
    local = pd.DatetimeIndex(readable).as_unit("ns").round("s")
    if spec.time_zone is None:
        return local[codes]

    earlier, later = (
        local.tz_localize(ZoneInfo(spec.time_zone), ambiguous=np.full(len(local), summer), nonexistent="NaT")
        for summer in (True, False)
    )
    cause = f"does not exist in {spec.time_zone}, where the clocks skip it; is time_series.time_zone right?"
    _refuse(np.flatnonzero(earlier.isna()).tolist(), at, cause, source)
    twice = np.flatnonzero((earlier != later)[codes])
    if local[codes[0]] > local[codes[-1]]:  # the newest row is on top
        twice = twice[::-1]
    is_second = np.zeros(len(codes), dtype=bool)
    is_second[twice] = pd.DataFrame({"time": local[codes[twice]], "element": elements[twice]}).duplicated()
    return earlier.tz_convert(UTC)[codes].where(~is_second, later.tz_convert(UTC)[codes])


def _labels(source: Source, columns: list[int]) -> tuple[Ints, list[str]]:
    codes, texts = source.labels(columns[0])
    if len(columns) == 1:
        return codes, texts
    clock_codes, clocks = source.labels(columns[1])
    codes, pairs = pd.factorize(codes * len(clocks) + clock_codes)
    dates = [text.removesuffix(" 00:00:00") for text in texts]
    return codes, [f"{dates[pair // len(clocks)]} {clocks[pair % len(clocks)]}" for pair in pairs]


def _count_hours(texts: list[str]) -> bool:
    return all(re.fullmatch(r"[0-9]{1,6}", text) for text in texts)


def _refuse(positions: list[int], at: Callable[[int], str], cause: str, source: Source) -> None:
    if positions:
        raise InputError(*first_faults(positions, lambda position: f"{at(position)} {cause}", source.name))
