"""The CSV files of an environment."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from powsybl_facts.adapters.files.tables import Table, read_table


def read_environment_table(path: Path, is_column: Callable[[str], bool], notes: list[str] | None) -> Table:
    """Like `read_table`, but knowing that Grid2Op writes decimal points even between semicolons."""
    return replace(read_table(path, is_column, notes), point_is_usual=True)
