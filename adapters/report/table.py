"""A table as the template takes it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from powsybl_facts.adapters.iidm.atlas import Atlas

MOST_ROWS = 1000

_Item = TypeVar("_Item")


class Named(NamedTuple):
    """A cell with an element's name, and its id underneath."""

    name: str
    id: str


Cell = str | Named


@dataclass(frozen=True)
class Table:
    """Text in rows.

    Attributes:
        is_number: By column; such a column is aligned right and sorted by value.
        note: Says what was cut, if anything.
    """

    title: str
    headers: list[str]
    is_number: list[bool]
    rows: list[Sequence[Cell]]
    note: str


def tabulate(
    title: str,
    headers: Sequence[str],
    items: Sequence[_Item],
    row: Callable[[_Item], Sequence[Cell]],
    whole_in: str,
    most: int = MOST_ROWS,
) -> Table:
    """The first items, a row each. A column that is empty throughout is dropped.

    Args:
        headers: Those of numbers start with ">".
        whole_in: The file that has every item.
    """
    rows = [row(item) for item in items[:most]]
    kept = [column for column in range(len(headers)) if any(cells[column] for cells in rows)]
    note = f"Cut to the first {most:,} of {len(items):,} rows; {whole_in} has them all."
    return Table(
        title=title,
        headers=[headers[column].removeprefix(">") for column in kept],
        is_number=[headers[column].startswith(">") for column in kept],
        rows=[[cells[column] for column in kept] for cells in rows],
        note=note if len(items) > most else "",
    )


def named(element: str, atlas: Atlas) -> Cell:
    """An element's id, under its name if it has one."""
    name = atlas.name(element)
    return element if name == element else Named(name, element)
