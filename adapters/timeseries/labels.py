"""The names of a series' steps, and the times that they stand for."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from numbers import Integral

import pandas as pd

from powsybl_facts.adapters.phrases import listing
from powsybl_facts.errors import InputError

_NAME = re.compile(r"(?:(.*)/)?(\d{4}-\d\d-\d\dT\d\d:\d\d(?::\d\d)?([+-]\d\d:\d\d)?)")


def step_times(names: Sequence[str], zone: str | None) -> pd.DatetimeIndex | None:
    """In that zone, or else in UTC if they have an offset; None if the names are no times."""
    found = [match for name in names if (match := _NAME.fullmatch(name))]
    if not found or len(found) < len(names):
        return None
    is_zoned = bool(found[0][3])
    times = pd.to_datetime([match[2] for match in found], format="ISO8601", utc=is_zoned).rename("time")
    return times.tz_convert(zone) if is_zoned and zone else times


def by_time(table: pd.DataFrame, zone: str | None, with_labels: bool = True) -> pd.DataFrame:
    """A table by step name, indexed by time if the names are times.

    The episodes of chronics may share their times, so they keep their names, and gain a column `time`.
    """
    names = table.index.tolist()
    if (times := step_times(names, zone)) is None:
        return table
    if "/" in names[0]:
        return table.assign(time=times) if with_labels else table
    return (table.assign(name=names) if with_labels else table).set_axis(times)


def find_step(names: Sequence[str], wanted: object, zone: str | None) -> int:
    """The position of a step, given by its name, its start, or the number of its hour.

    Raises:
        InputError: If no step, or more than one, is meant.
    """
    text = f"hour {wanted}" if isinstance(wanted, Integral) else str(wanted)
    found = [place for place, name in enumerate(names) if text in (name, name.removeprefix("hour "))]
    if not found and (times := step_times(names, zone)) is not None:
        with suppress(ValueError, TypeError):
            # Only a spelling that starts with the year is beyond doubt.
            time = pd.Timestamp(text) if re.match(r"\d{4}-", text) else pd.NaT
            found = ((times.tz_localize(None) if time.tz is None else times) == time).nonzero()[0].tolist()
    if len(found) > 1:
        raise InputError(
            f"'{text}' is the time of several steps; name one of {listing(names[at] for at in found)}"
        )
    if not found:
        raise InputError(
            f"the plan has no scenario '{text}'; its series runs from '{names[0]}' to '{names[-1]}'"
        )
    return found[0]
