"""CSV files that are safe to open in a spreadsheet."""

from __future__ import annotations

import os

import pandas as pd

from powsybl_facts.adapters.files.atomic import atomic_file

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table, with its index if that has a name.

    Text that a spreadsheet would run as a formula gets a leading apostrophe. Numbers are left alone.
    """
    table = (
        frame.reset_index(allow_duplicates=True)
        if any(name is not None for name in frame.index.names)
        else frame
    )
    table = table.astype(object).map(_as_text).rename(columns=_as_text)
    # With CRLF as the line end, the writer quotes a cell that holds either character.
    text = table.to_csv(index=False, lineterminator="\r\n")
    with atomic_file(path) as draft:
        # Excel takes a file without the mark to be in the local code page.
        draft.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS) else cell
