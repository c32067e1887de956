"""Which columns of a table hold the time, and what they say as text."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from powsybl_facts.adapters.phrases import listing
from powsybl_facts.adapters.records.profiles import MAX_STEPS
from powsybl_facts.adapters.timeseries.sources import Source
from powsybl_facts.core.grid.elements import Ints
from powsybl_facts.errors import InputError

_TIME = r"(utc_)?(date|day|time|datetime|timestamp|snapshot|hours?|step|t|mtu|period|interval)(_.*)?"
_WHEN = r"(_?(date|time|datetime|timestamp))?(_utc|_local|_c?[cew]es?t.*|_[ecmp][psd]t)?"
_START = rf"(.*_)?(start|from|begin|beginning){_WHEN}"
_END = rf"he(_.*)?|(.*_)?(end|ending|to|until|stop){_WHEN}"
_CLOCK = r"((settlement|trading|delivery|operating)_)?(time|hour|he|period|interval)(_.*)?"
# Words that headers run together, as in "HourEnding" or "DELIVERYDATE".
_WORD = (
    "datetime|timestamp|delivery|settlement|trading|operating|local|interval|period|date|time|hours|hour|hr"
    "|ending|ended|end|beginning|begin|starting|start|utc"
)
_SYNONYMS = {"hr": "hour", "ended": "end", "starting": "start"}
_ANY = re.compile("|".join((_TIME, _START, _END, _CLOCK, "year|month|minute|(settlement|delivery)_date")))
# What a header's remark on the clock stands for.
_ZONES = {
    r"\bCES?T\b": "Europe/Brussels",
    r"\bEES?T\b": "Europe/Athens",
    r"\bWET\b|\bGMT/BST\b": "Europe/Lisbon",
    r"\b(UTC|GMT)\b": "UTC",
}


def is_time_column(role: str) -> bool:
    """Whether a column's name, as `column_key` gives it, is one for a time or a part of one."""
    return _ANY.fullmatch(time_words(role)) is not None


def time_words(role: str) -> str:
    """A column's key with its words for time set apart, and spelt in one way."""
    parts = [re.findall(_WORD, p) if re.fullmatch(f"({_WORD})+", p) else [p] for p in role.split("_")]
    return "_".join(_SYNONYMS.get(word, word) for part in parts for word in part)


@dataclass(frozen=True)
class TimeColumns:
    """Positions in the header.

    Attributes:
        date: The column of the time or the date, or those of year, month and day.
        clock: None, that of the time of day or the period's number, or those of hour and minute.
        end: That of each step's end, or of its time of day.
        marks_ends: The time is that at which a step ends.
        spare: Others that only repeat the time.
        zone: The time zone that the header states.
    """

    date: list[int]
    clock: list[int]
    end: int | None
    marks_ends: bool
    spare: list[int]
    zone: str | None

    @property
    def all(self) -> list[int]:
        """Every column that is not for values."""
        return [*self.date, *self.clock, *self.spare, *([] if self.end is None else [self.end])]


def find_time_columns(source: Source, roles: dict[int, str], others: list[int]) -> TimeColumns:
    """Among the columns that are no element's, by their `column_key`. `others` may hold unnamed dates.

    Raises:
        InputError: If there is none.
    """
    roles = {column: time_words(role) for column, role in roles.items()}

    def named(pattern: str, *taken: int) -> list[int]:
        return [
            column for column, role in roles.items() if re.fullmatch(pattern, role) and column not in taken
        ]

    def is_bare_date(column: int) -> bool:
        return not any(
            re.search(r"\d:\d", text.removesuffix(" 00:00:00")) for text in source.labels(column)[1][:99]
        )

    def holds_dates(column: int) -> bool:
        return any(re.search(r"\d[-/. ]+\w+[-/., ]+\d|^\d{8}", text) for text in source.labels(column)[1][:3])

    ends = named(_END)
    starts = named(_START, *ends)
    candidates = [*starts, *named(rf"{_TIME}|\w+_date", *ends), *ends]
    parts = [*named("year")[:1], *named("month")[:1], *named("day")[:1]]
    date = [column for column in candidates if holds_dates(column)][:1]
    if len(parts) == 3 and not date:
        date = parts
    # An unnamed index of a DataFrame yields to a first column of dates under a name of its own.
    date = date or [c for c in others if holds_dates(c)][:1] or candidates[:1]
    date = date or [c for c in others if c == 0 and not source.header[0]]
    if not date:
        raise InputError(
            f"{source.name}: no column holds the time; name it 'time' (found: {listing(source.header)})"
        )
    clock = []
    if len(date) == 3 or (holds_dates(date[0]) and is_bare_date(date[0])):
        clocks = [*starts, *named(_CLOCK, *ends), *named(_CLOCK), *ends]
        clock = [column for column in clocks if column not in date and not holds_dates(column)][:1]
        clock += named("minute")[: len(clock)]
    first = [*clock, *date][0]
    end = next((column for column in ends if column not in (*date, *clock)), None)
    end = end if first in starts or (end is not None and holds_dates(end)) else None
    spare = [column for column, role in roles.items() if is_time_column(role)]
    titles = " ".join(source.header[column] for column in (*date, *clock)).replace("_", " ")
    return TimeColumns(date, clock, end, first in ends, spare, _zone(titles.upper()))


def _zone(title: str) -> str | None:
    if offset := re.search(r"\b(?:UTC|GMT) ?([+-])(1[0-2]|0?\d)(?::00)?(?![\d:])", title):
        # The zone database counts these to the west.
        return f"Etc/GMT{'-' if offset[1] == '+' else '+'}{int(offset[2])}"
    if re.search(r"\b(?:UTC|GMT) ?[+-]", title):
        return None
    return next((zone for pattern, zone in _ZONES.items() if re.search(pattern, title)), None)


def _whole(text: str) -> str:
    """A column with an empty cell is saved as decimals. "14.00" may be a time of day, and stays.

    Markets write "HE02" for hour 2, and mark the hour that occurs twice, which its place shows too.
    """
    text = re.sub(r"(?i)^HE ?(?=\d)|(?:(?<=^\d)|(?<=^\d\d)|(?<=:\d\d)) ?(?:DST|[X*])$", "", text)
    return f"{float(text):.0f}" if re.fullmatch(r"\d{1,6}\.0|\d(\.\d+)?[eE]\+0[0-5]", text) else text


def joined_labels(source: Source, columns: list[int]) -> tuple[Ints, list[list[str]]]:
    """For each row the number of its combination of cells, and each column's text in every combination.

    Raises:
        InputError: If there are more than a series may have steps.
    """
    labels = [source.labels(column) for column in columns]
    labels = [(own, [*map(_whole, texts)] if len(texts) < 10_000 else texts) for own, texts in labels]
    codes = labels[0][0]
    for more, texts in labels[1:]:
        codes = pd.factorize(codes * len(texts) + more)[0]
    rows = np.unique(codes, return_index=True)[1]
    if len(rows) > MAX_STEPS:
        raise InputError(f"{source.name}: {len(rows):,} steps are beyond the limit of {MAX_STEPS:,}")
    return codes, [[texts[code] for code in own[rows].tolist()] for own, texts in labels]
