"""Sheets of Excel workbooks as CSV text, so that they follow the rules of any other table."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Sequence
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from powsybl_facts.adapters.files.text import MAX_TEXT_BYTES, read_bytes
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.errors import InputError, nearest

_WORKBOOK = re.compile(r"(?P<file>.*\.xls[xm])(?:#(?P<sheet>.+))?", re.IGNORECASE)
_HEADER_WITHIN_ROWS = 50


def is_workbook(path: Path) -> bool:
    """Whether this names a workbook, or with `book.xlsx#name` one of its sheets."""
    return _WORKBOOK.fullmatch(path.name) is not None


def file_of(path: Path) -> Path:
    """The path without the name of a sheet."""
    found = _WORKBOOK.fullmatch(path.name)
    return path.with_name(found["file"]) if found else path


def read_sheet(path: Path, is_column: Callable[[str], bool], notes: list[str], max_cells: int) -> str:
    """The sheet that the path names, or else the one whose header has most of the expected columns.

    Formulas are not run: each gives the value that was saved with it.

    Raises:
        InputError: If the workbook is damaged or too large, a formula has no saved value, or it is unclear
            which sheet is meant.
    """
    import openpyxl  # slow to import

    file = file_of(path)
    content = io.BytesIO(read_bytes(file))
    try:
        with zipfile.ZipFile(content) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_TEXT_BYTES:
                raise InputError(f"{file}: it unpacks to more than the limit of {MAX_TEXT_BYTES / 1e6:g} MB")
            parts = {name: archive.read(name) for name in archive.namelist() if name.endswith(".xml")}
        has_formulas = any(re.search(rb"</(\w+:)?f>", part) for part in parts.values())
        is_uncalculated = re.search(rb'fullCalcOnLoad="(1|true)"', parts.get("xl/workbook.xml", b""))
        del parts
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(content, read_only=True, data_only=True, keep_links=False)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            for sheet in sheets.values():
                sheet.reset_dimensions()  # Some writers state a size that cuts rows off.
            name = path.name[len(file.name) + 1 :] or _best_sheet(file, sheets, is_column, notes)
            if name not in sheets:
                raise InputError(f"{file}: there is no sheet '{name}'{nearest(name, sheets)}")
            text = as_csv(sheets[name].values, path, max_cells)
            if has_formulas:
                formulas = openpyxl.load_workbook(content, read_only=True, keep_links=False)[name]
                formulas.reset_dimensions()
                _require_saved_values(file, formulas, sheets[name], bool(is_uncalculated))
            return text
    except InputError:
        raise
    except Exception as error:  # The library passes on whatever its zip and XML parsers raise.
        raise InputError(f"{file}: the file is truncated, damaged or not a workbook ({error})") from None


def _require_saved_values(file: Path, formulas: Any, values: Any, is_uncalculated: bool) -> None:
    """A program that writes formulas cannot work them out: it saves no value, or 0 for every one."""
    cells = [
        (formula.coordinate, saved.value, saved.data_type)
        for rows in zip(formulas.rows, values.rows, strict=True)
        for formula, saved in zip(*rows, strict=True)
        if formula.data_type == "f"
    ]
    are_dummies = is_uncalculated and not any(value for _, value, _ in cells)
    # A formula that gives an empty text is saved as a text with no value.
    lacking = [cell for cell, value, kind in cells if are_dummies or (value is None and kind != "str")]
    if lacking:
        raise InputError(
            f"{file}, sheet '{values.title}', cell {listing(lacking)}: the formula has no saved value; "
            "open the workbook in a spreadsheet, recalculate it and save it"
        )


def _best_sheet(
    file: Path, sheets: dict[str, Any], is_column: Callable[[str], bool], notes: list[str]
) -> str:
    def known(row: Iterable[object]) -> int:
        return sum(is_column(cell) for cell in set(map(_text, row)) - {""})

    scores = {
        name: max(map(known, islice(sheet.values, _HEADER_WITHIN_ROWS)), default=-1)
        for name, sheet in sheets.items()
        if sheet.sheet_state == "visible"
    }
    best = [name for name, score in scores.items() if score == max(scores.values()) and score >= 0]
    if not best:
        raise InputError(f"{file}: the workbook is empty")
    if len(best) > 1:
        raise InputError(
            f"{file}: the sheets {listing(best)} fit alike; name one, as in {file.name}#{best[0]}"
        )
    if len(sheets) > 1:
        notes.append(f"{file.name}: of its {len(sheets)} sheets, '{best[0]}' was read.")
    return best[0]


def as_csv(rows: Iterable[Sequence[object]], path: Path, max_cells: int) -> str:
    """Rows of cells as comma-separated text."""
    text, cells = io.StringIO(), 0
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        cells += len(row) + 1
        if cells > max_cells or text.tell() > MAX_TEXT_BYTES:
            raise InputError(f"{path}: the table is larger than the limit of {max_cells:,} cells")
        writer.writerow(map(_text, row))
    return text.getvalue()


def _text(cell: object) -> str:
    if isinstance(cell, float):
        # A fourth decimal shows that the point is no thousands separator.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell).removesuffix(".0"))
    if isinstance(cell, timedelta):
        return "{}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    return "" if cell is None else " ".join(str(cell).splitlines())
