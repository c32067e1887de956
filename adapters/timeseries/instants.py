"""When each row of a table starts and how long it lasts, through time zones and clock changes."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from powsybl_facts.adapters.files.tables import column_key
from powsybl_facts.adapters.phrases import first_faults
from powsybl_facts.adapters.study.scenarios import TimeSeries
from powsybl_facts.adapters.timeseries.dates import UnknownDateOrder, parse_dates
from powsybl_facts.adapters.timeseries.sources import Source
from powsybl_facts.adapters.timeseries.time_columns import TimeColumns, joined_labels, time_words
from powsybl_facts.core.grid.elements import Bools, Floats, Ints
from powsybl_facts.errors import InputError

# Whole numbers in a column of one of these names count hours.
_HOUR_COLUMNS = ("hour", "hours", "step", "snapshot", "t", "time", "period", "")
# A period's length in minutes, by the most that a day of 25 hours has.
_PERIOD_MINUTES = {25: 60, 50: 30, 100: 15, 300: 5}
_MOMENT = timedelta(seconds=1)


@dataclass(frozen=True)
class RowTimes:
    """One entry per row.

    Attributes:
        starts: A time, in UTC if its zone is known, or the number of an hour. NaT for an empty row of the
            hour that the clocks skip.
        seconds: The length that the row states, or NaN.
        are_marks: The times are as written, not worked out from the number of an hour or a period.
    """

    starts: pd.Index
    seconds: Floats
    are_marks: bool = False


def row_times(
    source: Source, columns: TimeColumns, elements: Ints, is_empty: Bools, spec: TimeSeries, notes: list[str]
) -> RowTimes:
    """Read the time columns.

    Args:
        elements: Which element each row is about. An hour that a clock change repeats is told
            apart by its order among that element's rows.
        is_empty: The rows that have no value.
        spec: Gives `date_order`, and `time_zone` unless the header states one.

    Raises:
        InputError: Naming the rows whose time is unreadable, unclear or does not exist.
    """
    reader = _Reader(source, columns, spec, notes)
    if column_key(source.header[columns.date[0]]) in _HOUR_COLUMNS and _are_numbers(reader.texts):
        numbers = np.array(reader.texts, dtype=np.int64)[reader.codes]
        return RowTimes(pd.Index(numbers), np.full(len(numbers), np.nan))
    times, seconds = reader.times()
    return RowTimes(reader.instants(times, elements, is_empty), seconds[reader.codes], not reader.is_numbered)


def _are_numbers(texts: Iterable[str]) -> bool:
    return all(re.fullmatch(r"[0-9]{1,6}", text) for text in texts)


class _Reader:
    """Works on the distinct times of a table: `texts`, and for each row its position among them."""

    def __init__(self, source: Source, columns: TimeColumns, spec: TimeSeries, notes: list[str]) -> None:
        self._source, self._columns, self._notes = source, columns, notes
        self._zone = columns.zone or spec.time_zone
        self._ending_length: timedelta | None = None  # Of numbered periods that are named by their end.
        if columns.zone and columns.zone != spec.time_zone:
            notes.append(f"{source.name}: by its header, times are those of {columns.zone}.")
        # The transparency platform writes the day first.
        is_platform = column_key(source.header[columns.date[0]]).startswith("mtu")
        self._order = spec.date_order or ("dmy" if is_platform else None)
        used = [*columns.date, *columns.clock, *([] if columns.end is None else [columns.end])]
        self.codes, cells = joined_labels(source, used)
        self._ends = cells.pop() if columns.end is not None else None
        self._dates = ["-".join(parts) for parts in zip(*cells[: len(columns.date)], strict=True)]
        clocks = zip(*cells[len(columns.date) :], strict=True)
        self._clocks = [":".join([hour, *(minute.zfill(2) for minute in rest)]) for hour, *rest in clocks]
        self.texts, self.is_numbered = self._dates, bool(self._clocks) and _are_numbers(self._clocks[:1])
        if self._clocks:
            self._dates = [date.removesuffix(" 00:00:00") for date in self._dates]
            self.texts = [f"{date} {clock}" for date, clock in zip(self._dates, self._clocks, strict=True)]

    def times(self) -> tuple[list[datetime], Floats]:
        """Each text's time, and the length that it states."""
        if self.is_numbered:
            return self._numbered(), np.full(len(self.texts), np.nan)
        ends = self._ends or [text.partition(" - ")[2] for text in self.texts]
        if not any(ends):
            return self._parsed(self.texts), np.full(len(self.texts), np.nan)
        is_clock = [bool(re.fullmatch(r"\d\d?:\d\d(:\d\d)?", end)) for end in ends]
        dated = [f"2000-01-01 {end}" if bare else end for end, bare in zip(ends, is_clock, strict=True)]
        both = self._parsed(self.texts + [end or text for end, text in zip(dated, self.texts, strict=True)])
        starts, seconds = both[: len(ends)], np.empty(len(ends))
        for at, (start, end) in enumerate(zip(starts, both[len(ends) :], strict=True)):
            if start.tzinfo is None or end.tzinfo is None:
                start, end = start.replace(tzinfo=None), end.replace(tzinfo=None)
            seconds[at] = round((end - start).total_seconds())
        seconds[is_clock] %= 86_400
        # Local time runs back by up to an hour when the clocks change.
        self._refuse(np.flatnonzero(seconds < -3600 * bool(self._zone)), "ends before it starts")
        return starts, np.where(seconds > 0, seconds, np.nan)

    def _numbered(self) -> list[datetime]:
        """A date and the number of an hour or a period in it."""
        title = self._source.header[self._columns.clock[0]]
        odd = [at for at, clock in enumerate(self._clocks) if not _are_numbers([clock])]
        self._refuse(odd, f"has no whole number as its '{title}', as the first row has")
        numbers = np.array(self._clocks, dtype=int)
        is_hour = {"hour", "hours", "he"} & set(time_words(column_key(title)).split("_"))
        counts = [25] if is_hour else list(_PERIOD_MINUTES)
        self._refuse(np.flatnonzero(numbers > counts[-1]), f"has a '{title}' that is not within a day")
        minutes = next(_PERIOD_MINUTES[most] for most in counts if numbers.max() <= most)
        first = int(numbers.min() > 0 and not re.search("start|begin|from", title, re.I))
        noun = "hours" if minutes == 60 else f"periods of {minutes} minutes"
        meaning = f"1 to {1440 // minutes} end" if first else f"0 to {1440 // minutes - 1} start"
        meaning += " at that hour" if minutes == 60 else " that many periods after midnight"
        self._notes.append(
            f"{self._source.name}: in '{title}', {noun} {meaning}, so number {first} starts at 00:00."
        )
        days, length = self._parsed(self._dates), timedelta(minutes=minutes)
        self._ending_length = length if first else None
        periods = pd.Series(numbers - first + 1).groupby(np.array(self._dates)).transform("max")
        zone, times = ZoneInfo(self._zone or "UTC"), []
        spans = {
            day: [(day + timedelta(days=n)).replace(tzinfo=zone).astimezone(UTC) for n in (0, 1)]
            for day in set(days)
        }
        for day, number, count in zip(days, (numbers - first).tolist(), periods.tolist(), strict=True):
            begins, ends = spans[day]
            # On the day of a clock change, markets number 23 or 25 hours in a row.
            is_in_a_row = ends - begins == count * length != timedelta(days=1)
            times.append((begins if is_in_a_row else day) + number * length)
        return times

    def _parsed(self, texts: list[str]) -> list[datetime]:
        try:
            times = parse_dates(texts, self._order)
        except UnknownDateOrder as unknown:
            place, fix = self._at(unknown.position), 'set time_series.date_order to "dmy" or "mdy"'
            raise InputError(f"{place} may have the day or the month first; {fix}") from None
        order = f" in the order {self._order}" if self._order else ""
        unreadable = [position for position, time in enumerate(times) if time is None]
        cause = f"a date and time{order}; write it like 2025-01-31 14:00"
        self._refuse([at for at in unreadable if at < len(self.texts)], f"is not {cause}")
        self._refuse(unreadable, f"has an end that is not {cause}")
        return [time for time in times if time is not None]

    def instants(self, times: list[datetime], elements: Ints, is_empty: Bools) -> pd.DatetimeIndex:
        """By row."""
        codes, is_zoned = self.codes, np.array([time.tzinfo is not None for time in times])
        plain = [time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time for time in times]
        # Spreadsheets store times as fractions of a day, which leaves 00:59:59.999.
        local = pd.DatetimeIndex(plain).as_unit("ns").round("s")
        if is_zoned.all():
            return local.tz_localize(UTC)[codes]
        if self._zone is None:
            if is_zoned.any():
                cause = "has no UTC offset, where other rows have one; set time_series.time_zone"
                self._refuse(np.flatnonzero(~is_zoned), cause)
            return local[codes]
        zone = ZoneInfo(self._zone)

        def readings(shift: timedelta) -> list[pd.DatetimeIndex]:
            """The earlier and the later instant, at the offset that the clocks have so much later."""
            return [
                (
                    (local + shift).tz_localize(zone, np.full(len(local), summer), "NaT").tz_convert(UTC)
                    - shift
                ).where(~is_zoned, local.tz_localize(UTC))
                for summer in (True, False)
            ]

        earlier, later = readings(timedelta(0))
        is_skipped = earlier.isna()
        # A step that ends as the clocks change may be named by the time that they showed, or go on to show.
        if shift := self._ending_length if self.is_numbered else self._columns.marks_ends and -_MOMENT:
            other = readings(shift)[0]
            is_skipped = is_skipped | other.isna()
            is_repeated = local.isin(local[codes][self._repeats(local[codes], elements)])
            is_other = earlier.isna() | (is_repeated & (earlier == later) & (other < earlier))
            earlier, later = earlier.where(~is_other, other), later.where(later.notna(), other)
        cause = f"does not exist in {self._zone}, where the clocks skip it; is time_series.time_zone right?"
        self._refuse(np.unique(codes[earlier.isna()[codes] & ~is_empty]), cause)
        twice = np.flatnonzero((earlier < later)[codes])
        if local[codes[0]] > local[codes[-1]]:  # the newest row is on top
            twice = twice[::-1]
        is_second = np.zeros(len(codes), dtype=bool)
        is_second[twice] = self._repeats(local[codes[twice]], elements[twice])
        return earlier[codes].where(~is_second, later[codes]).where(~(is_skipped[codes] & is_empty))

    @staticmethod
    def _repeats(times: pd.DatetimeIndex, elements: Ints) -> Bools:
        return pd.DataFrame({"time": times, "element": elements}).duplicated().to_numpy()

    def _at(self, position: int) -> str:
        position %= len(self.texts)
        row = int(np.argmax(self.codes == position))
        return f"{self._source.name}, {self._source.place(row)}: '{self.texts[position]}'"

    def _refuse(self, positions: Iterable[int], cause: str) -> None:
        if faults := first_faults(positions, lambda at: f"{self._at(at)} {cause}", self._source.name):
            raise InputError(*faults)
