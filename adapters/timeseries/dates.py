"""Dates and times as people spell them. Nothing is guessed: a part that is missing or unclear is a fault."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta, timezone

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
# Only marks that mean one offset the world over.
_OFFSET_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_CLOCK = (
    r"(?:(?:,? |t|_)(?P<hour>\d{1,2})(?:[:h.](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]m))"
    rf" ?(?P<half>[ap]m)? ?\(?(?P<zone>{'|'.join(_OFFSET_HOURS)})?"
    r"(?:(?P<sign>[+-])(?P<zone_h>\d\d?):?(?P<zone_min>\d\d)?)?\)?)?"
)
_DATES = (
    r"(?P<year>\d{4})[-/. ](?P<month>\d\d?|[a-z]{3,})[-/. ](?P<day>\d\d?)",
    r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<middle>\d\d?)[-/.] ?(?P<year>\d{4}|\d\d)",
    r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<month>[a-z]{3,})\.?,?[-/ ]?(?P<year>\d{4}|\d\d)",
    r"(?P<month>[a-z]{3,})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{4})",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
)
_SPELLINGS = [re.compile(_WEEKDAY + date + _CLOCK) for date in _DATES]
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:.*)?|\d{8}T\d.*")
# The range in which pandas can hold a time.
_YEARS = range(1700, 2250)


class UnknownDateOrder(Exception):
    """Day and month cannot be told apart in the text at `position`."""

    def __init__(self, position: int) -> None:
        self.position = position


def parse_dates(texts: Sequence[str], date_order: str | None) -> list[datetime | None]:
    """The time that each text spells, or None. Of an interval `start - end`, the start.

    Args:
        texts: All the times of one table, as any of them may show the order of day and month.
        date_order: "dmy" or "mdy", if the study says.

    Raises:
        UnknownDateOrder: If neither the study nor any text settles it.
    """
    if len(distinct := list(dict.fromkeys(texts))) < len(texts):
        try:
            known = dict(zip(distinct, parse_dates(distinct, date_order), strict=True))
        except UnknownDateOrder as unknown:
            raise UnknownDateOrder(texts.index(distinct[unknown.position])) from None
        return [known[text] for text in texts]
    times = [_iso(text) for text in texts]
    parts = {position: _parts(texts[position]) for position, time in enumerate(times) if time is None}
    numeric = {position: found for position, found in parts.items() if "first" in found}
    if numeric and date_order is None:
        # Dots are only ever written with the day first.
        day_first = any(int(found["first"]) > 12 or found["mark"] == "." for found in numeric.values())
        if not day_first and all(int(found["middle"]) <= 12 for found in numeric.values()):
            for position, found in numeric.items():
                if int(found["first"]) != int(found["middle"]):
                    raise UnknownDateOrder(position)
        date_order = "dmy" if day_first else "mdy"
    for found in numeric.values():
        pair = found["first"], found["middle"]
        found["day"], found["month"] = pair if date_order == "dmy" else pair[::-1]
    for position, found in parts.items():
        with suppress(ValueError, OverflowError):
            times[position] = _assemble(found) if found else None
    return [time if time is not None and time.year in _YEARS else None for time in times]


def _iso(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text) if _ISO.fullmatch(text) and " - " not in text else None
    except ValueError:
        return None


def _parts(text: str) -> dict[str, str]:
    start = " ".join(text.lower().split()).split(" - ")[0]
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(start):
            return {name: part for name, part in match.groupdict().items() if part is not None}
    return {}


def _assemble(parts: dict[str, str]) -> datetime:
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 2000 if year < 69 else 1900
    name = parts["month"]
    month = int(name) if name.isdigit() else [full.startswith(name) for full in _MONTHS].index(True) + 1
    hour, minute = int(parts.get("hour", 0)), int(parts.get("minute", 0))
    second = float(parts.get("second", "0").replace(",", "."))
    if minute > 59 or second >= 60 or (hour, minute, second) > (24, 0, 0) or ("half" in parts and hour > 12):
        raise ValueError("no such time of day")
    if "half" in parts:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    zone = None
    if "zone" in parts or "sign" in parts:
        hours = int(parts.get("zone_h", _OFFSET_HOURS[parts.get("zone", "z")]))
        offset = timedelta(hours=hours, minutes=int(parts.get("zone_min", 0)))
        zone = timezone(-offset if parts.get("sign") == "-" else offset)
    midnight = datetime(year, month, int(parts["day"]), tzinfo=zone)
    return midnight + timedelta(hours=hour, minutes=minute, seconds=second)
