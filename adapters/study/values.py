"""A study's keys as Python gives them, turned into the plain data that a study file holds."""

from __future__ import annotations

import sys
from collections.abc import KeysView, Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel

from powsybl_facts.adapters.study.scenarios import TABLE_KEYS

# The keys that hold a list of tables, each with the key that a DataFrame's index or a Series gives.
_ROWS = {
    "scenario": ("name", "load_scale"),
    "costs": ("id", "linear"),
    "segment": (None, None),
    "voltage": (None, None),
    "flow": (None, None),
}
_SOURCES = ("scenario", "sampling", "time_series")


class Default(float):
    """A number that the study did not give. Given back to a study, it still counts as not given."""


def plain(value: Any, key: str = "") -> Any:
    """With NumPy's and pandas' types as numbers and lists, and each table as the keys that it was given."""
    if isinstance(value, BaseModel):
        value = {name: getattr(value, name) for name in value.model_fields_set}
    if isinstance(value, Mapping):
        return {
            name: _series_table(item) if name in TABLE_KEYS else plain(item, name)
            for name, item in value.items()
            if not isinstance(item, Default) and not (name == "costs" and item is None)
        }
    if _is_pandas(value, "DataFrame", "Series") and key in _ROWS:
        return _rows(value, *_ROWS[key])
    if _is_pandas(value, "DataFrame"):
        value = value.index
    elif _is_pandas(value, "Series") and value.dtype.kind == "b":
        value = value.index[value]
    if isinstance(value, np.generic | np.ndarray) or hasattr(value, "to_numpy"):
        value = value.tolist()
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    return [plain(item) for item in value] if isinstance(value, list | tuple | KeysView) else value


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge key by key, and anything else replaces. So does one source of scenarios another."""
    result = dict(base)
    if any(_is_given(changes.get(key)) for key in _SOURCES):
        result = {key: value for key, value in base.items() if key not in _SOURCES or key in changes}
    for key, value in changes.items():
        old = result.get(key)
        if isinstance(old, list) and isinstance(value, Mapping) and key not in _ROWS:
            old = {"ids": old}  # a selector, in its short form
        result[key] = merged(old, value) if isinstance(old, Mapping) and isinstance(value, Mapping) else value
    return result


def mark_defaults(model: BaseModel, dumped: dict[str, Any]) -> None:
    """In a model's dump, make a `Default` of each number that it was not given."""
    for key, value in dumped.items():
        own = getattr(model, key)
        if isinstance(own, BaseModel) and isinstance(value, dict):
            mark_defaults(own, value)
        elif key not in model.model_fields_set and type(model).model_fields[key].annotation is float:
            dumped[key] = Default(value)


def _is_given(value: object) -> bool:
    return value is not None and not (isinstance(value, list | tuple) and not value)


def _is_pandas(value: object, *kinds: str) -> bool:
    """Without the cost of importing pandas."""
    return "pandas" in sys.modules and any(
        isinstance(value, getattr(sys.modules["pandas"], k)) for k in kinds
    )


def _series_table(table: Any) -> Any:
    """A Series is a table of one column, and an array one whose rows are hours."""
    if isinstance(table, list | tuple):
        return [_series_table(one) for one in table]
    if isinstance(table, np.ndarray) and table.ndim == 1:
        import pandas as pd

        table = pd.Series(table)
    return (
        table.to_frame("value" if table.name is None else table.name)
        if _is_pandas(table, "Series")
        else table
    )


def _rows(table: Any, index_key: str | None, series_key: str | None) -> list[dict[str, Any]]:
    """An empty cell is a key that is not given."""
    if table.ndim == 1:
        table = table.to_frame(series_key)
    if index_key and index_key not in table and table.index.dtype.kind not in "iu":
        is_named_well = index_key == "id" and table.index.name == "energy_source"
        table = table.set_axis(table.index.map(str)).reset_index(names=None if is_named_well else index_key)
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    # One empty cell turns a column of whole numbers, such as years, into decimals.
    return [
        {
            str(key): int(cell) if isinstance(cell, float) and cell.is_integer() else plain(cell)
            for key, cell in row.items()
            if cell is not None
        }
        for row in rows
    ]
