"""The table of generator costs and redispatch prices."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from powsybl_facts.adapters.files.cost_units import parse_cost_unit, split_label
from powsybl_facts.adapters.files.tables import Rows, Table, column_key, is_prose, read_table
from powsybl_facts.adapters.phrases import first_faults
from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.errors import InputError, nearest

ENERGY_SOURCES = ("HYDRO", "NUCLEAR", "WIND", "THERMAL", "SOLAR", "OTHER")

# Each column of numbers, with the power of MW that it is multiplied by.
_DEGREES = {"constant": 0, "linear": 1, "quadratic": 2, "up_price": 1, "down_price": 1, "co2_rate": 1}
_PRICES = tuple(_DEGREES)
_USUAL_UNITS = ("EUR/h", "EUR/MWh", "EUR/MW2h")
_TOTALS = ("total", "totals", "grand_total", "sum", "average", "mean")
_SPELLINGS = {
    "id": ("generator", "generator_id", "gen", "gen_id", "unit", "unit_id"),
    "energy_source": ("source", "fuel", "technology"),
    "constant": ("c0", "constant_cost", "no_load_cost", "cost_per_hour"),
    "linear": ("c1", "linear_cost", "marginal_cost", "cost_per_mwh", "cost", "price", "price_per_mwh"),
    "quadratic": ("c2", "quadratic_cost"),
    "up_price": ("up", "up_cost"),
    "down_price": ("down", "down_cost"),
    "co2_rate": (
        "co2",
        "co₂",
        "co2_t_per_mwh",
        "co2_intensity",
        "co2_emissions",
        "emission_factor",
        "emission_rate",
    ),
    "units": ("price_unit", "cost_unit", "uom"),
    "comment": ("comments", "note", "notes", "name", "description"),
}
_FIELD_OF = {spelling: field for field, others in _SPELLINGS.items() for spelling in (field, *others)}


@dataclass(frozen=True)
class CostRow:
    """The prices of one generator, or of all with one energy source. None is an empty cell.

    Attributes:
        line: The line of the file.
        id: The generator. Where it is given, `energy_source` is None.
        energy_source: One of `ENERGY_SOURCES`, or a fuel.
        constant, linear, quadratic: The hourly cost is `constant + linear * P + quadratic * P^2`, P in MW.
        up_price, down_price: Per MWh above or below the schedule.
        co2_rate: In t/MWh.
    """

    line: int
    id: str | None
    energy_source: str | None
    constant: float | None
    linear: float | None
    quadratic: float | None
    up_price: float | None
    down_price: float | None
    co2_rate: float | None = None


def read_cost_table(
    path: str | os.PathLike[str] | Rows, notes: list[str] | None = None, fuels: Sequence[str] = ()
) -> list[CostRow]:
    """Read a table of costs. Whether its ids exist is for the caller to check.

    Args:
        fuels: In capitals: those of the network, which may stand where an energy source does.

    Raises:
        InputError: With every fault found.
    """
    notes = [] if notes is None else notes
    table = read_table(path, lambda name: _field_of(name) is not None, notes)
    faults: list[str] = []
    columns = _find_columns(table, faults, notes)
    naming = [columns[field] for field in ("id", "energy_source") if field in columns]
    if not any(text for column in naming for text in table.columns[column].to_pylist()):
        empty = " and the column ".join(f"'{table.header[column]}'" for column in naming)
        raise InputError(f"{table.path}: the column {empty} is empty in every row; name a generator in each")
    priced = [field for field in _PRICES if field in columns]
    table, factors = _without_labels(table, columns, priced, faults, notes)
    texts = {field: table.columns[column].to_pylist() for field, column in columns.items()}
    unreadable: list[str] = []
    values = (factors * table.numbers([columns[field] for field in priced], unreadable, notes)).tolist()
    sources = list(dict.fromkeys([*ENERGY_SOURCES, *fuels]))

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
        if source is not None and source not in sources:
            known = ", ".join(sources)
            causes.append(f"'{source}' is not an energy source ({known}){nearest(source, sources)}")
        row_faults += [(line, cause) for cause in causes]
        given = {field: prices[field] if cells.get(field) else None for field in _PRICES}
        rows.append(CostRow(line, generator, source, **given))
    faults += unreadable + first_faults(
        row_faults, lambda fault: f"{path}, line {fault[0]}: {fault[1]}", path
    )
    if faults:
        raise InputError(*faults)
    return rows


def _field_of(label: str) -> str | None:
    return _FIELD_OF.get(column_key(label)) or _FIELD_OF.get(column_key(split_label(label)[0]))


def _without_labels(
    table: Table, columns: dict[str, int], priced: list[str], faults: list[str], notes: list[str]
) -> tuple[Table, Floats]:
    """The table less its rows of units and totals, and for each number the factor that its unit asks for."""
    texts = {field: table.columns[column].to_pylist() for field, column in columns.items()}
    keys = [
        column_key(name or source)
        for name, source in zip(
            *(texts.get(key, [""] * len(table.lines)) for key in ("id", "energy_source")), strict=True
        )
    ]
    is_kept = np.array([key not in _TOTALS for key in keys])
    notes += [
        f"{table.path.name}, line {line}: a row of totals was left out." for line in table.lines[~is_kept]
    ]
    first = [texts[field][0] for field in priced]
    has_unit_row = keys[0] in ("", "unit", "units") and any(first) and is_prose(first)
    is_kept[0] &= not has_unit_row
    titled = (split_label(cell)[1] for line in table.title for cell in line)
    title = next((text for text in titled if parse_cost_unit(text, 1)), "")

    factors, currencies = np.ones((len(keys), len(priced))), set()
    for position, field in enumerate(priced):
        label, is_mass = table.header[columns[field]], field == "co2_rate"
        stated = (first[position] if has_unit_row else "") or split_label(label)[1]
        is_energy_price = _DEGREES[field] == 1 and not is_mass
        by_row = texts.get("units", [""] * len(keys)) if is_energy_price else [""] * len(keys)
        spelt = np.array(
            [own or stated or (title if is_energy_price else "") for own in by_row], dtype=object
        )
        for text in dict.fromkeys(spelt[is_kept & (spelt != "")]):
            unit = parse_cost_unit(text, _DEGREES[field])
            if unit is None or (unit.degree, unit.is_mass) != (_DEGREES[field], is_mass):
                usual = "t/MWh" if is_mass else _USUAL_UNITS[_DEGREES[field]]
                faults.append(
                    f"{table.path}, column '{label}': '{text}' is not a unit for {field}, such as {usual}"
                )
                continue
            factors[spelt == text, position] = unit.factor
            currencies |= {unit.currency} - {""}
            if unit.factor != 1:
                notes.append(
                    f"{table.path.name}: '{label}' is in {text}, and was multiplied by {unit.factor:g}."
                )
    if len(currencies) > 1:
        faults.append(f"{table.path}: the prices are in {' and '.join(sorted(currencies))}; use one currency")
    kept = [column.filter(is_kept) for column in table.columns]
    return replace(table, lines=table.lines[is_kept], columns=kept), factors[is_kept]


def _find_columns(table: Table, faults: list[str], notes: list[str]) -> dict[str, int]:
    place = f"{table.path}, line {table.header_line}"
    columns: dict[str, int] = {}
    for position, name in enumerate(table.header):
        field = _field_of(name)
        cells = set(table.columns[position].to_pylist()) - {""}
        if column_key(name) == "unit" and all("/" in cell and parse_cost_unit(cell, 1) for cell in cells):
            field = "units"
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
        if price < 0 and field == "quadratic":
            causes.append(f"{field} is negative ({cells[field]}), so the cost is not convex")
        elif math.isnan(price) and cells[field] and report_missing:
            causes.append(f"{field} is '{cells[field]}'; give a number or leave the cell empty")
    if not any(cells[field] for field in prices):
        causes.append("the row has no price")
    return causes
