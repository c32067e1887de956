"""CSV files, workbooks, Parquet files and DataFrames behind one interface."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow.parquet import ParquetFile

from powsybl_facts.adapters.files.numbers import parse_numbers
from powsybl_facts.adapters.files.tables import MAX_CELLS, Table, read_table
from powsybl_facts.adapters.phrases import first_faults
from powsybl_facts.adapters.study.reading import DATA_FRAME_MARK
from powsybl_facts.core.grid.elements import Floats, Ints
from powsybl_facts.errors import InputError

TableSource: TypeAlias = pd.DataFrame | str | os.PathLike[str]


class Source(Protocol):
    """A table of any origin. `name` is what faults call it, and `title` has the lines above its header."""

    name: str
    header: list[str]
    title: list[list[str]]

    def first_row(self) -> list[str]:
        """The text of its cells."""

    def drop_first_row(self) -> None:
        """Go on without it."""

    def place(self, row: int) -> str:
        """Such as `line 7`."""

    def labels(self, column: int) -> tuple[Ints, list[str]]:
        """The distinct texts of a column, and for each row the position of its text."""

    def numbers(self, columns: Sequence[int], faults: list[str], notes: list[str]) -> Floats:
        """Columns as numbers, with NaN for empty cells."""


@dataclass(frozen=True)
class Derived:
    """A table that was worked out from a file of another kind, in MW or Mvar by element."""

    name: str
    values: pd.DataFrame


def open_source(
    table: TableSource | Derived, key: str, is_column: Callable[[str], bool], notes: list[str]
) -> Source:
    """Open the table that the study gives as `time_series.<key>`."""
    if isinstance(table, Derived):
        source = _FrameSource(table.values, table.name)
        source.title = [["in Mvar" if key == "load_q" else "in MW"]]
        return source
    if isinstance(table, pd.DataFrame):
        return _FrameSource(table, f"time_series.{key}")
    if str(table).startswith(DATA_FRAME_MARK):
        raise InputError(
            f"time_series.{key} was a DataFrame, which a plan does not store; give the study again"
        )
    path = Path(table)
    if path.suffix.lower() in (".parquet", ".pq"):
        return _FrameSource(_read_parquet(path), str(path))
    return _CsvSource(read_table(path, is_column, notes))


def _read_parquet(path: Path) -> pd.DataFrame:
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        with ParquetFile(path) as file:
            _check_size(file.metadata.num_rows * file.metadata.num_columns, str(path))
            return file.read().to_pandas()
    except (OSError, ValueError, pa.ArrowException) as error:
        raise InputError(f"{path}: the file is truncated, damaged or not Parquet ({error})") from None


def _check_size(cells: int, name: str) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{name}: the table is larger than the limit of {MAX_CELLS:,} cells")


class _CsvSource:
    def __init__(self, table: Table) -> None:
        self._table = table
        self.name = str(table.path)
        self.header, self.title = table.header, table.title

    def first_row(self) -> list[str]:
        return [column[0].as_py() for column in self._table.columns]

    def drop_first_row(self) -> None:
        table = self._table
        if len(table.lines) == 1:
            raise InputError(f"{self.name}: there is no row below the units on {self.place(0)}")
        self._table = replace(table, lines=table.lines[1:], columns=[column[1:] for column in table.columns])

    def place(self, row: int) -> str:
        return f"line {self._table.lines[row]}"

    def labels(self, column: int) -> tuple[Ints, list[str]]:
        encoded = self._table.columns[column].dictionary_encode()
        return encoded.indices.to_numpy().astype(np.intp), encoded.dictionary.to_pylist()

    def numbers(self, columns: Sequence[int], faults: list[str], notes: list[str]) -> Floats:
        return self._table.numbers(columns, faults, notes)


class _FrameSource:
    def __init__(self, frame: pd.DataFrame, name: str) -> None:
        _check_size(frame.size, name)
        if frame.empty:
            raise InputError(f"{name}: the table is empty")
        index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
        levels = [index.get_level_values(level) for level in range(index.nlevels)]
        self._columns = [*levels, *(column for _, column in frame.items())]
        self.name, self.title, self._dropped = name, list[list[str]](), 0
        self.header = [
            "" if label is None else str(label).strip() for label in (*index.names, *frame.columns)
        ]

    def first_row(self) -> list[str]:
        return ["" if pd.isna(cells.array[0]) else str(cells.array[0]).strip() for cells in self._columns]

    def drop_first_row(self) -> None:
        if len(self._columns[0]) == 1:
            raise InputError(f"{self.name}: there is no row below the units")
        self._columns = [pd.Series(cells.array[1:]) for cells in self._columns]
        self._dropped += 1

    def place(self, row: int) -> str:
        return f"row {row + 1 + self._dropped}"

    def labels(self, column: int) -> tuple[Ints, list[str]]:
        codes, distinct = pd.factorize(self._columns[column], use_na_sentinel=False)
        return codes, ["" if pd.isna(label) else str(label).strip() for label in distinct]

    def numbers(self, columns: Sequence[int], faults: list[str], notes: list[str]) -> Floats:
        values = np.empty((len(self._columns[0]), len(columns)))
        faulty: list[tuple[int, int]] = []
        for position, column in enumerate(columns):
            cells = self._columns[column]
            if cells.dtype.kind in "iuf":
                values[:, position] = cells.to_numpy(dtype=float, na_value=np.nan)
                rows = np.flatnonzero(np.isinf(values[:, position]))
            else:
                codes, texts = self.labels(column)
                parsed = parse_numbers(pa.array(texts, pa.string()), point_is_usual=True)
                values[:, position] = parsed.values[codes]
                rows = np.flatnonzero(np.isin(codes, [*parsed.invalid, *parsed.ambiguous]))
            faulty += [(row, column) for row in rows.tolist()]

        def describe(cell: tuple[int, int]) -> str:
            row, column = cell
            place = f"{self.name}, {self.place(row)}, column '{self.header[column]}'"
            return f"{place}: '{self._columns[column].array[row]}' is not a plain finite number"

        faults += first_faults(faulty, describe, self.name)
        return values
