"""CSV files and workbooks as people save them: any usual separator, a title above the header, empty rows."""

from __future__ import annotations

import csv
import io
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from powsybl_facts.adapters.files.numbers import parse_numbers
from powsybl_facts.adapters.files.text import read_text
from powsybl_facts.adapters.files.workbooks import as_csv, is_workbook, read_sheet
from powsybl_facts.adapters.phrases import first_faults
from powsybl_facts.core.grid.elements import Bools, Floats, Ints
from powsybl_facts.errors import InputError

MAX_CELLS = 50_000_000
Rows = tuple[dict[str, Any], ...]

_SEPARATORS: tuple[str, ...] = (",", ";", "\t", "|")
_HEADER_WITHIN_LINES = 50
# Cells move to Arrow in batches, where they take a fifth of the memory of Python strings.
_BATCH_CELLS = 500_000


def column_key(name: str) -> str:
    """A column name without case, spacing or punctuation: `Cost (per MWh)` gives `cost_per_mwh`."""
    return re.sub(r"[\W_]+", "_", name.casefold()).strip("_")


@dataclass(frozen=True)
class Table:
    """The text of a table's cells, trimmed.

    Attributes:
        lines: The line of the file on which each row ends.
        columns: One for each name in the header.
        point_is_usual: `1.234` has decimals unless another cell shows a decimal comma.
        title: The cells of each line above the header.
    """

    path: Path
    header: list[str]
    header_line: int
    lines: Ints
    columns: list[pa.Array]
    point_is_usual: bool
    title: list[list[str]] = field(default_factory=list)

    def numbers(self, columns: Sequence[int], faults: list[str], notes: list[str] | None = None) -> Floats:
        """Columns as numbers, one row per row, with NaN for an empty or faulty cell.

        Args:
            columns: Positions in the header. They are read together, as they share a decimal mark.
            faults: Gains a sentence for each cell that is no number or can be read in two ways.
            notes: Gains a sentence if a mark was taken to group thousands.
        """
        texts = pa.concat_arrays([pa.array([], pa.string()), *(self.columns[column] for column in columns)])
        parsed = parse_numbers(texts, self.point_is_usual)

        def place(cell: int) -> str:
            column, row = divmod(int(cell), len(self.lines))
            name = self.header[columns[column]]
            return f"line {self.lines[row]}, column '{name}': '{texts[cell].as_py()}'"

        faults += first_faults(
            parsed.invalid, lambda cell: f"{self.path}, {place(cell)} is not a finite number", self.path
        )
        faults += first_faults(
            parsed.ambiguous,
            lambda cell: (
                f"{self.path}, {place(cell)} may have decimals or a thousands separator; "
                "add a zero at its end if they are decimals, else remove the separator"
            ),
            self.path,
        )
        if notes is not None and len(parsed.grouped):
            first = parsed.grouped[0]
            notes.append(
                f"{self.path.name}, {place(first)} was read as {parsed.values[first]:.0f}, "
                "since the other numbers use the other decimal mark."
            )
        return parsed.values.reshape(len(columns), len(self.lines)).T


def is_prose(texts: Iterable[str]) -> bool:
    """Whether no cell starts like a number, so that the column holds remarks and not values."""
    return not any(re.match(r"\W*\d", text) for text in texts)


def read_table(
    path: str | os.PathLike[str] | Rows, is_column: Callable[[str], bool], notes: list[str] | None = None
) -> Table:
    """Read a CSV file, or a sheet of a workbook.

    Args:
        path: The file; or rows by column name, which count from line 2 as a file's would.
        is_column: Whether a text is the name of an expected column. The header is the line, and the
            separator the one, that gives most of those.
        notes: Gains a sentence for a guessed code page, and for text skipped above the header.

    Raises:
        InputError: If the file has no rows, is too large, or has rows that do not fit the header.
    """
    given, path = path, Path(str(path) if isinstance(path, tuple) else path)
    if isinstance(given, tuple):
        keys = list(dict.fromkeys(key for row in given for key in row))
        text, separators = (
            as_csv([keys, *([*map(row.get, keys)] for row in given)], path, MAX_CELLS),
            _SEPARATORS[:1],
        )
    elif is_workbook(path):
        text, separators = (
            read_sheet(path, is_column, [] if notes is None else notes, MAX_CELLS),
            _SEPARATORS[:1],
        )
    else:
        text, separators = read_text(path, notes), _SEPARATORS
    top = list(islice(_lines(text), _HEADER_WITHIN_LINES))
    separator, above, header = _find_header(top, is_column, separators)
    if notes is not None and any(line.strip(f' \n"{separator}') for line in top[:above]):
        notes.append(f"{path.name}: the text above the header on line {above + 1} was skipped.")
    if text.count(separator) + text.count("\n") > MAX_CELLS:
        raise _too_large(path)
    body = text[sum(map(len, top[: above + 1])) :]
    names = [name.strip() for name in header]
    rows = _read_regular_rows(body, separator, len(names), above + 1)
    lines, columns = rows or _read_any_rows(path, body, separator, len(names), above + 1)
    columns = [pc.utf8_trim_whitespace(column) for column in columns]
    is_data = _is_data(columns, names)
    if not is_data.any():
        raise InputError(f"{path}: there is no row below the header on line {above + 1}")
    columns = [column.filter(is_data) for column in columns]
    title = [[cell.strip(' "\n') for cell in line.split(separator)] for line in top[:above]]
    return Table(path, names, above + 1, lines[is_data], columns, separator == ",", title)


def _lines(text: str) -> Iterator[str]:
    return (match.group() for match in re.finditer(r".*\n|.+", text))


def _find_header(
    top: list[str], is_column: Callable[[str], bool], separators: Sequence[str]
) -> tuple[str, int, list[str]]:
    best_score, best = (-1, -1), (_SEPARATORS[0], 0, [""])
    for position, line in enumerate(top):
        for separator in separators:
            try:
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            except csv.Error:
                continue
            names = [cell.strip() for cell in cells if cell.strip()]
            known = sum(map(is_column, names))
            # With nothing recognised, the first line of several cells lets the caller name the columns.
            score = (known, min(len(names), 2))
            if score > best_score:
                best_score, best = score, (separator, position, cells)
    separator, position, header = best
    while len(header) > 1 and not header[-1].strip():
        header.pop()
    return separator, position, header or [""]


def _read_regular_rows(
    body: str, separator: str, width: int, header_line: int
) -> tuple[Ints, list[pa.Array]] | None:
    """The fast path: None unless every line is one row, as long as the header."""
    if ' "' in body:  # Arrow would keep these quotes
        return None
    names = [str(column) for column in range(width)]
    try:
        table = arrow_csv.read_csv(
            io.BytesIO(body.encode()),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != body.count("\n") + (not body.endswith("\n")):
        return None
    return header_line + 1 + np.arange(len(table)), [column.combine_chunks() for column in table.columns]


def _read_any_rows(
    path: Path, body: str, separator: str, width: int, header_line: int
) -> tuple[Ints, list[pa.Array]]:
    reader = csv.reader(_lines(body), delimiter=separator, skipinitialspace=True)
    lines: list[int] = []
    too_long: list[int] = []
    batch: list[str] = []
    batches = []
    try:
        for row in reader:
            if len(row) != width:
                if not row or row[0].startswith("#"):
                    continue
                if "".join(row[width:]).strip():
                    too_long.append(header_line + reader.line_num)
                row = row[:width] + [""] * (width - len(row))
            lines.append(reader.line_num)
            if len(lines) * width > MAX_CELLS:
                raise _too_large(path)
            batch += row
            if len(batch) > _BATCH_CELLS:
                batches.append(pa.array(batch, pa.string()))
                batch = []
    except csv.Error as error:
        raise InputError(f"{path}, line {header_line + reader.line_num}: {error}; is a quote open?") from None
    if too_long:
        fix = "; write decimals with a point, or separate the columns with ';'" if separator == "," else ""
        cause = f"the row has more cells than the {width} of the header on line {header_line}{fix}"
        raise InputError(*first_faults(too_long, lambda line: f"{path}, line {line}: {cause}", path))
    cells = pa.concat_arrays([*batches, pa.array(batch, pa.string())])
    columns = [cells.take(np.arange(column, len(cells), width)) for column in range(width)]
    return header_line + np.array(lines, dtype=np.intp), columns


def _is_data(columns: list[pa.Array], header: list[str]) -> Bools:
    """False for empty rows, remarks after `#`, and the header again where files were joined."""
    is_blank = pc.or_(pc.equal(columns[0], ""), pc.starts_with(columns[0], "#"))
    is_header = pc.equal(columns[0], header[0])
    for column, name in zip(columns[1:], header[1:], strict=True):
        is_blank = pc.and_(is_blank, pc.equal(column, ""))
        is_header = pc.and_(is_header, pc.equal(column, name))
    return ~pc.or_(is_blank, is_header).to_numpy(zero_copy_only=False)


def _too_large(path: Path) -> InputError:
    return InputError(f"{path}: the table is larger than the limit of {MAX_CELLS:,} cells")
