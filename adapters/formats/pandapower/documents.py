"""A pandapower network's entries, from its JSON file or from the object.

pandapower's own loader imports and builds whatever a file names, so it is not used.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from powsybl_facts.adapters.files.text import read_text
from powsybl_facts.errors import InputError

# A `pandapowerNet` is a dictionary of DataFrames.
PandapowerNet: TypeAlias = Mapping[str, Any]

_HEAD_BYTES = 4096
_GAP = np.array(None)


def is_pandapower_net(source: object) -> bool:
    """Whether this is a `pandapowerNet`."""
    return isinstance(source, Mapping) and isinstance(source.get("bus"), pd.DataFrame)


def is_pandapower_file(path: Path) -> bool:
    """Whether `pandapower.to_json` wrote this."""
    if path.suffix.lower() != ".json" or not path.is_file():
        return False
    with path.open("rb") as file:
        return b'"_module"' in (head := file.read(_HEAD_BYTES).replace(b"\0", b"")) or b'"_object"' in head


class Document:
    """The entries of a network. `name` is what faults call it, and `stem` what it is called in results."""

    def __init__(self, source: PandapowerNet | Path, notes: list[str] | None = None) -> None:
        self.entries: PandapowerNet
        if not isinstance(source, Path):
            self.entries, self.stem = source, str(source.get("name") or "pandapower network")
            self.name = f"network '{self.stem}'"
            return
        self.name, self.stem = str(source), source.stem
        try:
            net = json.loads(read_text(source, notes))
            net = net.get("_object", net) if isinstance(net, dict) else None
            net = json.loads(net) if isinstance(net, str) else net
        except (ValueError, RecursionError) as error:
            raise InputError(f"{source}: the file is truncated or not JSON: {error}") from None
        self.entries = net if isinstance(net, dict) else {}

    def table(self, *keys: str) -> pd.DataFrame:
        """A copy of the table at these keys, of plain objects with None for a gap; empty if there is none."""
        entry: Any = self.entries
        for key in keys:
            entry = entry.get(key) if isinstance(entry, Mapping) else None
        if entry is None:
            return pd.DataFrame()
        try:
            if not isinstance(entry, pd.DataFrame):
                content = json.loads(entry["_object"])
                entry = pd.DataFrame(content["data"], content["index"], content["columns"], dtype=object)
            cells = entry.to_numpy(object)
            table = pd.DataFrame(np.where(pd.isna(cells), _GAP, cells), entry.index, entry.columns, object)
            if len(keys) == 1 and table.index.nlevels == 1:
                table.index = table.index.astype(int)
        except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
            cause = "is damaged, or older than pandapower 2"
            raise InputError(f"{self.name}: the table '{keys[-1]}' {cause}") from None
        if table.columns.has_duplicates or (len(keys) == 1 and table.index.has_duplicates):
            raise InputError(f"{self.name}: the table '{keys[-1]}' repeats an index or a column")
        return table

    def number(self, key: str, default: float) -> float:
        """A positive number, such as `f_hz`."""
        value = self.entries.get(key, default)
        number = pd.to_numeric(str(value.get("_object") if isinstance(value, dict) else value), "coerce")
        if not 0 < number < float("inf"):
            raise InputError(f"{self.name}: {key} is not a positive number")
        return float(number)

    def dtypes(self, key: str) -> dict[str, str]:
        """The type of each column of a table, as pandas names it."""
        entry = self.entries.get(key)
        stated = entry.dtypes if isinstance(entry, pd.DataFrame) else (entry or {}).get("dtype")
        return {} if stated is None else {column: str(kind) for column, kind in dict(stated).items()}


def table_entry(table: pd.DataFrame, dtypes: dict[str, str]) -> dict[str, Any]:
    """A table as `pandapower.to_json` writes it."""
    cells = table.astype(object).where(table.notna(), None)
    content = {
        "columns": list(table.columns),
        "index": table.index.tolist(),
        "data": cells.to_numpy().tolist(),
    }
    return {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": json.dumps(
            content, default=lambda cell: cell.item() if hasattr(cell, "item") else str(cell)
        ),
        "orient": "split",
        "dtype": dtypes,
    }


def net_text(entries: Mapping[str, Any]) -> str:
    """The file that holds these entries."""
    return json.dumps(
        {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": entries}, indent=1
    )
