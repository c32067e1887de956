"""Wide tables (a column per element) and long ones (time, id, value), as values by time and id."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from powsybl_facts.adapters.files.tables import MAX_CELLS, column_key, is_prose
from powsybl_facts.adapters.phrases import first_faults, listing
from powsybl_facts.adapters.study.scenarios import TimeSeries
from powsybl_facts.adapters.timeseries.instants import row_instants
from powsybl_facts.adapters.timeseries.sources import Source, open_source
from powsybl_facts.core.grid.elements import Floats, Ints
from powsybl_facts.errors import InputError, nearest

_TIME_COLUMN = re.compile(r"(utc_)?(date|day|time|datetime|timestamp|snapshot|hours?|step|t)(_.*)?")
_ID_COLUMNS = (
    "id",
    "element",
    "element_id",
    "name",
    "load",
    "load_id",
    "generator",
    "generator_id",
    "variable",
)
_VALUE_COLUMNS = {
    "load_p": ("load_p", "p", "p_mw", "p0", "mw", "value"),
    "load_q": ("load_q", "q", "q_mvar", "q0", "mvar", "value"),
    "generator_p": ("generator_p", "p", "p_mw", "target_p", "mw", "value"),
    "generator_available": ("generator_available", "available", "max_p", "p", "p_mw", "mw", "value"),
}


@dataclass(frozen=True)
class TimeTable:
    """A table's name in faults, and its values by rising time and by id, NaN where there is none."""

    name: str
    values: pd.DataFrame


class _Ids:
    """Finds an element by its id, or failing that by the id in another case or followed by a unit."""

    def __init__(self, ids: Sequence[str]) -> None:
        self.exact = dict.fromkeys(ids)
        counts = Counter(name.casefold() for name in self.exact)
        self._folded = {name.casefold(): name for name in self.exact if counts[name.casefold()] == 1}

    def find(self, label: str) -> str | None:
        if label in self.exact:
            return label
        return self._folded.get(re.sub(r"\s*[(\[](mw|mvar)[)\]]$", "", label.casefold()))


def read_time_table(spec: TimeSeries, key: str, ids: Sequence[str], notes: list[str]) -> TimeTable:
    """Read the table `key` of the study, whose elements are among `ids`.

    Raises:
        InputError: With every fault in its ids, numbers and times.
    """
    known = _Ids(ids)

    def is_column(name: str) -> bool:
        is_long = column_key(name) in (*_ID_COLUMNS, *_VALUE_COLUMNS[key])
        return is_long or known.find(name) is not None or bool(_TIME_COLUMN.fullmatch(column_key(name)))

    source = open_source(getattr(spec, key), key, is_column, notes)
    # A column named as an element is that element's, whatever else its name may mean.
    roles = {column: column_key(name) for column, name in enumerate(source.header) if not known.find(name)}
    time_columns = _time_columns(source, roles)
    id_column = next((column for column, role in roles.items() if role in _ID_COLUMNS), None)
    faults: list[str] = []
    if id_column is None:
        columns = [column for column, name in enumerate(source.header) if name and column not in time_columns]
        remarks = [column for column in columns if column in roles and is_prose(source.labels(column)[1])]
        if remarks:
            unused = listing(source.header[column] for column in remarks)
            notes.append(f"{source.name}: columns with no id and no numbers are not used: {unused}.")
        columns = [column for column in columns if column not in remarks]
        labels = [source.header[column] for column in columns]
        values = source.numbers(columns, faults, notes)
        elements = np.zeros(len(values), dtype=np.intp)
    else:
        elements, labels = source.labels(id_column)
        values = source.numbers([_value_column(source, roles, key)], faults, notes)
    matched = _match(source, labels, known, key.partition("_")[0], faults, notes)
    if key == "generator_available":
        negative = np.flatnonzero((values < 0).any(axis=1)).tolist()
        faults += first_faults(
            negative, lambda row: f"{source.name}, {source.place(row)}: availability is negative", source.name
        )
    try:
        instants = row_instants(source, time_columns, elements, spec)
    except InputError as error:
        faults += error.faults
    if faults:
        raise InputError(*faults)

    steps, times = pd.factorize(instants, sort=True)
    if len(times) * len(matched) > MAX_CELLS:
        raise InputError(f"{source.name}: times x elements is above the limit of {MAX_CELLS:,} cells")
    _check_repeats(source, steps * len(matched) + elements, values, instants, notes)
    table = np.full((len(times), len(matched)), np.nan)
    if id_column is None:
        table[steps] = values
    else:
        table[steps, elements] = values[:, 0]
    return TimeTable(source.name, pd.DataFrame(table, index=times, columns=matched))


def _time_columns(source: Source, roles: dict[int, str]) -> list[int]:
    named = [column for column, role in roles.items() if _TIME_COLUMN.fullmatch(role)]
    dates = [column for column in named if roles[column] in ("date", "day")]
    clocks = [column for column in named if roles[column] in ("time", "hour", "time_of_day")]
    if dates and clocks:
        return [dates[0], clocks[0]]
    if named:
        return named[:1]
    # An unnamed index of a DataFrame yields to a first column of dates under a name of its own.
    others = [column for column in (1, 0) if column in roles and roles[column] not in _ID_COLUMNS]
    for column in others:
        first_cell = source.labels(column)[1][0]
        if re.search(r"\d[-/.]\w+[-/.]\d", first_cell) or (column == 0 and not source.header[0]):
            return [column]
    raise InputError(
        f"{source.name}: no column holds the time; name it 'time' (found: {listing(source.header)})"
    )


def _value_column(source: Source, roles: dict[int, str], key: str) -> int:
    for name in _VALUE_COLUMNS[key]:
        for column, role in roles.items():
            if role == name:
                return column
    raise InputError(
        f"{source.name}: a table with an id column needs a column 'value' (found: {listing(source.header)})"
    )


def _match(
    source: Source, labels: list[str], known: _Ids, noun: str, faults: list[str], notes: list[str]
) -> list[str | None]:
    matched = [known.find(label) for label in labels]
    unknown = [label for label, name in zip(labels, matched, strict=True) if name is None]
    faults += first_faults(
        unknown,
        lambda label: f"{source.name}: the network has no {noun} '{label}'{nearest(label, known.exact)}",
        source.name,
    )
    repeated = [name for name, count in Counter(matched).items() if name is not None and count > 1]
    faults += first_faults(
        repeated, lambda name: f"{source.name}: {noun} '{name}' is given twice", source.name
    )
    if not labels:
        faults.append(f"{source.name}: there is no column for any {noun}")
    loose = [
        f"'{label}' as {name}"
        for label, name in zip(labels, matched, strict=True)
        if name not in (None, label)
    ]
    if loose:
        notes.append(f"{source.name}: ids were matched regardless of case and unit: {listing(loose, 3)}.")
    return matched


def _check_repeats(source: Source, slots: Ints, values: Floats, instants: pd.Index, notes: list[str]) -> None:
    _, first_rows, slot_of_row = np.unique(slots, return_index=True, return_inverse=True)
    first = first_rows[slot_of_row]
    repeats = np.flatnonzero(first != np.arange(len(slots)))
    again, before = values[repeats], values[first[repeats]]
    differs = ((again != before) & ~(np.isnan(again) & np.isnan(before))).any(axis=1)
    is_local = isinstance(instants, pd.DatetimeIndex) and instants.tz is None
    hint = "; if the clocks go back then, set time_series.time_zone" if is_local else ""
    if differs.any():
        raise InputError(
            *first_faults(
                repeats[differs].tolist(),
                lambda row: (
                    f"{source.name}, {source.place(row)}: {instants[row]} is also on "
                    f"{source.place(first[row])}, with other values{hint}"
                ),
                source.name,
            )
        )
    if len(repeats):
        places = listing(map(source.place, repeats.tolist()), 3)
        notes.append(f"{source.name}: exact repeats were dropped: {places}.")
