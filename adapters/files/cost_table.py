"""The table of generator costs and redispatch prices."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass

from powsybl_facts.adapters.files.tables import Table, column_key, is_prose, read_table
from powsybl_facts.adapters.phrases import first_faults
from powsybl_facts.errors import InputError, nearest

ENERGY_SOURCES = ("HYDRO", "NUCLEAR", "WIND", "THERMAL", "SOLAR", "OTHER")

_PRICES = ("constant", "linear", "quadratic", "up_price", "down_price")
_SPELLINGS = {
    "id": ("generator", "generator_id", "gen", "gen_id", "unit", "unit_id"),
    "energy_source": ("source", "fuel", "technology"),
    "constant": ("c0", "constant_cost", "no_load_cost", "cost_per_hour"),
    "linear": ("c1", "linear_cost", "marginal_cost", "cost_per_mwh", "cost", "price", "price_per_mwh"),
    "quadratic": ("c2", "quadratic_cost"),
    "up_price": ("up", "up_cost"),
    "down_price": ("down", "down_cost"),
    "comment": ("comments", "note", "notes", "name", "description"),
}
_FIELD_OF = {spelling: field for field, others in _SPELLINGS.items() for spelling in (field, *others)}


@dataclass(frozen=True)
class CostRow:
    """The prices of one generator, or of all with one energy source. None is an empty cell.

    Attributes:
        line: The line of the file.
        id: The generator. Where it is given, `energy_source` is None.
        energy_source: One of `ENERGY_SOURCES`.
        constant, linear, quadratic: The hourly cost is `constant + linear * P + quadratic * P^2`, P in MW.
        up_price, down_price: Per MWh above or below the schedule.
    """

    line: int
    id: str | None
    energy_source: str | None
    constant: float | None
    linear: float | None
    quadratic: float | None
    up_price: float | None
    down_price: float | None


def read_cost_table(path: str | os.PathLike[str], notes: list[str] | None = None) -> list[CostRow]:
    """Read a CSV table of costs. Whether its ids exist is for the caller to check.

    Raises:
        InputError: With every fault found.
    """
    table = read_table(path, lambda name: column_key(name) in _FIELD_OF, notes)
    faults: list[str] = []
    columns = _find_columns(table, faults, [] if notes is None else notes)
    texts = {field: table.columns[column].to_pylist() for field, column in columns.items()}
    priced = [field for field in _PRICES if field in columns]
    unreadable: list[str] = []
    values = table.numbers([columns[field] for field in priced], unreadable, notes).tolist()

    rows = []
    row_faults: list[tuple[int, str]] = []
    first_line: dict[tuple[str | None, str | None], int] = {}
    for position, line in enumerate(table.lines.tolist()):
        cells = {field: column[position] for field, column in texts.items()}
        prices = dict(zip(priced, values[position], strict=True))
        generator = cells.get("id") or None
        source = None if generator else cells.get("energy_source", "").upper() or None
        causes = _price_faults(cells, prices, report_missing=not unreadable)
        if generator is None and source is None:
            causes.append("the row names neither a generator nor an energy source")
        elif first_line.setdefault((generator, source), line) != line:
            causes.append(
                f"'{generator or source}' is already priced on line {first_line[generator, source]}"
            )
        if source is not None and source not in ENERGY_SOURCES:
            known = ", ".join(ENERGY_SOURCES)
            causes.append(f"'{source}' is not an energy source ({known}){nearest(source, ENERGY_SOURCES)}")
        row_faults += [(line, cause) for cause in causes]
        given = {field: prices[field] if cells.get(field) else None for field in _PRICES}
        rows.append(CostRow(line, generator, source, **given))
    faults += unreadable + first_faults(
        row_faults, lambda fault: f"{path}, line {fault[0]}: {fault[1]}", path
    )
    if faults:
        raise InputError(*faults)
    return rows


def _find_columns(table: Table, faults: list[str], notes: list[str]) -> dict[str, int]:
    place = f"{table.path}, line {table.header_line}"
    columns: dict[str, int] = {}
    for position, name in enumerate(table.header):
        field = _FIELD_OF.get(column_key(name))
        if field is None and name and is_prose(table.columns[position].to_pylist()):
            notes.append(f"{table.path.name}: the column '{name}' is not used.")
        elif field is None and name:
            faults.append(f"{place}: unknown column '{name}'{nearest(column_key(name), _FIELD_OF)}")
        elif field in columns and field != "comment":
            faults.append(f"{place}: '{table.header[columns[field]]}' and '{name}' both give {field}")
        elif field is not None:
            columns[field] = position
    lacking = []
    if not columns.keys() & {"id", "energy_source"}:
        lacking.append(f"{place}: the header needs a column 'id' or 'energy_source'")
    if not columns.keys() & set(_PRICES):
        lacking.append(f"{place}: the header needs at least one of the columns {', '.join(_PRICES)}")
    if lacking:
        raise InputError(*faults, *lacking)
    return columns


def _price_faults(cells: dict[str, str], prices: dict[str, float], report_missing: bool) -> list[str]:
    causes = []
    for field, price in prices.items():
        if price < 0:
            causes.append(f"{field} is negative ({cells[field]})")
        elif math.isnan(price) and cells[field] and report_missing:
            causes.append(f"{field} is '{cells[field]}'; give a number or leave the cell empty")
    if not any(cells[field] for field in prices):
        causes.append("the row has no price")
    return causes
