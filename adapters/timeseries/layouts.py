"""Wide tables (a column per element) and long ones (time, id, value), as values by time and id."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from powsybl_facts.adapters.files.tables import MAX_CELLS, column_key, is_prose
from powsybl_facts.adapters.phrases import first_faults, listing
from powsybl_facts.adapters.study.scenarios import TimeSeries
from powsybl_facts.adapters.timeseries.durations import HOUR_S, as_seconds, step_lengths
from powsybl_facts.adapters.timeseries.instants import row_times
from powsybl_facts.adapters.timeseries.scaling import StatedUnits, in_megawatts
from powsybl_facts.adapters.timeseries.sources import Derived, Source, TableSource, open_source
from powsybl_facts.adapters.timeseries.targets import TOTAL, Targets
from powsybl_facts.adapters.timeseries.time_columns import find_time_columns, is_time_column
from powsybl_facts.adapters.timeseries.units import Unit, parse_unit, split_unit, units_in_title
from powsybl_facts.core.grid.elements import Floats, Ints
from powsybl_facts.errors import InputError

_ID_COLUMN = re.compile(r"id|name|variable|(element|load|generator|gen|unit)(_id|_uid|_name)?")
_GROUP_COLUMN = re.compile(r"id|name|variable|(area|zone|region|country)(_id|_name|_code)?")
_UNIT_COLUMNS = ("unit", "units", "uom", "unit_of_measure")
_VALUE_COLUMNS = {
    "load_p": ("load_p", "p", "p0", "mw", "value", "actual_total_load", "load", "demand"),
    "load_q": ("load_q", "q", "q0", "mvar", "value"),
    "generator_p": ("generator_p", "p", "target_p", "mw", "value"),
    "generator_available": ("generator_available", "available", "max_p", "p", "mw", "value"),
}


@dataclass(frozen=True)
class TimeTable:
    """One file or DataFrame.

    Attributes:
        name: What faults call it.
        key: The study's key that names it.
        values: In MW or Mvar, by rising time and by id or group; NaN where there is none.
        seconds: The length that each time's row states, or NaN.
        zone: The time zone that its header states.
    """

    name: str
    key: str
    values: pd.DataFrame
    seconds: Floats
    zone: str | None


def read_time_table(
    table: TableSource | Derived, key: str, targets: Targets, spec: TimeSeries, notes: list[str]
) -> TimeTable:
    """Read one of the tables that the study gives as `key`.

    Raises:
        InputError: With every fault in its ids, numbers and times.
    """

    def is_column(name: str) -> bool:
        if not name.strip("0123456789.,-"):
            return targets.is_exact(name)
        role = column_key(split_unit(name)[0])
        is_long = role in _VALUE_COLUMNS[key] or _ID_COLUMN.fullmatch(role) or _GROUP_COLUMN.fullmatch(role)
        return (
            bool(is_long and not parse_unit(name)) or is_time_column(role) or targets.find(name) is not None
        )

    source = open_source(table, key, is_column, notes)
    layout, faults = _Layout(source, key, targets, notes), list[str]()
    values = source.numbers(layout.columns, faults, notes)
    matched = _match(source, layout.labels, targets, faults, notes)
    elements = np.zeros(len(values), dtype=np.intp) if layout.elements is None else layout.elements
    if key == "generator_available":
        negative = np.flatnonzero((values < 0).any(axis=1)).tolist()
        faults += first_faults(
            negative, lambda row: f"{source.name}, {source.place(row)}: availability is negative", source.name
        )
    try:
        rows = row_times(
            source, layout.times, elements, np.isnan(values).sum(axis=1) == values.shape[1], spec, notes
        )
    except InputError as error:
        faults += error.faults
    if faults:
        raise InputError(*faults)

    steps, times = pd.factorize(rows.starts, sort=True)
    kept = np.flatnonzero(steps >= 0)
    if not len(kept):
        raise InputError(f"{source.name}: there is no value at all")
    if len(kept) < len(steps):
        notes.append(f"{source.name}: the empty rows of the hour that the clocks skip are no steps.")
    if len(times) * len(matched) > MAX_CELLS:
        raise InputError(f"{source.name}: times x elements is above the limit of {MAX_CELLS:,} cells")
    seconds = np.full(len(times), np.nan)
    np.fmin.at(seconds, steps[kept], rows.seconds[kept])
    lengths = step_lengths(as_seconds(times), seconds)
    if layout.times.marks_ends and rows.are_marks:
        before = np.append(lengths[0], lengths[:-1])
        times = times - pd.to_timedelta(before, unit="s")
        lengths = before
        notes.append(f"{source.name}: its times mark the end of each step, which is named by its start.")
    sizes = targets.sizes[matched].to_numpy(float)
    sizes = sizes[None, :] if layout.elements is None else sizes[elements, None]
    hours = lengths[steps] / HOUR_S
    values = in_megawatts(source.name, key, values, layout.units, sizes, hours, key in spec.per_unit, notes)
    _check_repeats(source, steps * len(matched) + elements, values, rows.starts, notes)
    cells = np.full((len(times), len(matched)), np.nan)
    if layout.elements is None:
        cells[steps[kept]] = values[kept]
    else:
        cells[steps[kept], elements[kept]] = values[kept, 0]
    return TimeTable(source.name, key, pd.DataFrame(cells, times, matched), seconds, layout.times.zone)


class _Layout:
    """What each column of a table is for. A row of units is taken off the source.

    Attributes:
        columns: Those that hold values.
        labels: The elements' labels: one for each of those columns, or those of a long table's id column.
        elements: In a long table, each row's position in `labels`.
    """

    def __init__(self, source: Source, key: str, targets: Targets, notes: list[str]) -> None:
        self._source, self._key, self._targets, self._notes = source, key, targets, notes
        # A column named as an element is that element's, whatever else its name may mean.
        self._roles = roles = {
            column: column_key(split_unit(name)[0])
            for column, name in enumerate(source.header)
            if targets.find(name) is None
        }
        in_row = self._units_row()
        by_row = self._unit_column()
        pattern = _ID_COLUMN if targets.members is None else _GROUP_COLUMN
        id_columns = [column for column, role in roles.items() if pattern.fullmatch(role)]
        others: list[int] = [column for column in (1, 0) if column in roles and column not in id_columns]
        self.times = find_time_columns(source, roles, others)
        self.elements: Ints | None = None
        if id_columns:
            self.elements, self.labels = source.labels(id_columns[0])
            if "" in self.labels:
                first = source.place(int(np.argmax(self.elements == self.labels.index(""))))
                where = "every row" if len(self.labels) == 1 else first
                raise InputError(
                    f"{source.name}: the column '{source.header[id_columns[0]]}' is empty in {where}; "
                    f"it must name the {targets.noun} of each value"
                )
            self.columns = [self._value_column([id_columns[0], *self.times.all])]
            by_row.append(([self._own_unit(label) for label in self.labels], self.elements))
        else:
            self.columns = self._wide_columns()
            self.labels = [source.header[column] for column in self.columns]
        if targets.noun == TOTAL:
            if len(self.labels) > 1:
                found = listing(self.labels)
                raise InputError(f'{source.name}: load_by = "total" needs one series, not several ({found})')
            self.labels = [TOTAL] * len(self.labels)
        in_header = [self._own_unit(source.header[column]) for column in self.columns]
        in_row = [in_row[column] for column in self.columns]
        if any(a and b and a[1:] != b[1:] for a, b in zip(in_header, in_row, strict=True)):
            raise InputError(f"{source.name}: the header and the row of units state different units")
        self.units = StatedUnits([a or b for a, b in zip(in_header, in_row, strict=True)], by_row)
        if not any(any(units) for units, _ in by_row) and not all(self.units.of_values):
            default = self._title_unit()
            self.units.of_values = [unit or default for unit in self.units.of_values]

    def _own_unit(self, label: str) -> Unit | None:
        return None if self._targets.is_exact(label) else split_unit(label)[1]

    def _units_row(self) -> list[Unit | None]:
        """By column, from the row below the header or above it."""
        source, width = self._source, len(self._source.header)
        for is_below, cells in ((True, source.first_row()), *((False, row) for row in source.title[-1:])):
            units = [parse_unit(cell) for cell in cells]
            is_dated = any(re.search(r"\d", cell) for cell in cells[is_below and not source.header[0] :])
            # One unit above the table is a title for all of it.
            if sum(map(bool, units)) > (not is_below) and not is_dated:
                if is_below:
                    source.drop_first_row()
                return (units + [None] * width)[:width]
        return [None] * width

    def _unit_column(self) -> list[tuple[list[Unit | None], Ints]]:
        """A column "unit" may as well name generators, which its cells show."""
        for column in [column for column, role in self._roles.items() if role in _UNIT_COLUMNS]:
            codes, texts = self._source.labels(column)
            if any(self._targets.find(text) for text in texts):
                continue
            self._roles[column] = "units"
            units = [parse_unit(text) for text in texts]
            if unknown := [text for text, unit in zip(texts, units, strict=True) if text and not unit]:
                raise InputError(
                    f"{self._source.name}: {listing(unknown)} is neither an id nor a unit of power"
                )
            return [(units, codes)]
        return []

    def _title_unit(self) -> Unit | None:
        title = ", ".join(cell for row in self._source.title for cell in row)
        kind = "reactive" if self._key == "load_q" else "active"
        units = units_in_title(f" {title}")
        units = [unit for unit in units if unit.kind in (kind, "share")] or units[:1]
        if len(units) > 1:
            found = listing(unit.text for unit in units)
            raise InputError(
                f"{self._source.name}: the title has several units ({found}); put one in the header"
            )
        return units[0] if units else None

    def _value_column(self, taken: list[int]) -> int:
        free = {column: role for column, role in self._roles.items() if column not in taken}
        for name in _VALUE_COLUMNS[self._key]:
            for column, role in free.items():
                if role == name:
                    return column
        header = self._source.header
        if len(with_unit := [column for column in free if split_unit(header[column])[1]]) == 1:
            return with_unit[0]
        raise InputError(
            f"{self._source.name}: a table with ids needs a column 'value' (found: {listing(header)})"
        )

    def _wide_columns(self) -> list[int]:
        source, roles = self._source, self._roles
        columns = [
            column
            for column, name in enumerate(source.header)
            if name and column not in self.times.all and roles.get(column) != "units"
        ]
        self._notes += [
            f"{source.name}: column {column + 1} has numbers but no name, and is not used."
            for column, name in enumerate(source.header)
            if column and not name and column not in self.times.all and not is_prose(source.labels(column)[1])
        ]
        keys = {column: column_key(split_unit(source.header[column])[0]) for column in columns}
        unused = [column for column in columns if column in roles and is_prose(source.labels(column)[1])]
        if any(key.startswith("actual") for key in keys.values()):
            unused += [column for column in columns if "forecast" in keys[column]]
        sums = [column for column in columns if keys[column] in (TOTAL, "sum")]
        if self._targets.noun == TOTAL and sums:
            unused += [column for column in columns if column != sums[0]]
        elif len(columns) > 1:
            unused += [column for column in sums if column in roles]
        if unused:
            names = listing(source.header[column] for column in unused)
            self._notes.append(f"{source.name}: these columns are not used: {names}.")
        return [column for column in columns if column not in unused]


def _match(
    source: Source, labels: list[str], targets: Targets, faults: list[str], notes: list[str]
) -> list[str | None]:
    matched, noun = [targets.find(label) for label in labels], targets.noun
    unknown = [label for label, name in zip(labels, matched, strict=True) if name is None]
    faults += first_faults(unknown, lambda label: f"{source.name}: {targets.why_unknown(label)}", source.name)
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
        notes.append(f"{source.name}: matched by name, or regardless of case and unit: {listing(loose, 3)}.")
    return matched


def _check_repeats(source: Source, slots: Ints, values: Floats, instants: pd.Index, notes: list[str]) -> None:
    _, first_rows, slot_of_row = np.unique(slots, return_index=True, return_inverse=True)
    first = first_rows[slot_of_row]
    repeats = np.flatnonzero((first != np.arange(len(slots))) & (slots >= 0))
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
