"""`prods_charac.csv`: the range, type and cost of an environment's generators."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from powsybl_facts.adapters.files.tables import column_key
from powsybl_facts.adapters.formats.grid2op.tables import read_environment_table
from powsybl_facts.adapters.phrases import first_faults
from powsybl_facts.errors import InputError

FILE_NAME = "prods_charac.csv"
RENEWABLE_TYPES = ("wind", "solar")
# They play no part in planning, but an exported environment gets them back from the units' properties.
DYNAMICS = ("max_ramp_up", "max_ramp_down", "min_up_time", "min_down_time", "start_cost", "shut_down_cost")
PROPERTY_PREFIX = "grid2op."

_NUMBERS = ("pmin", "pmax", "marginal_cost")
_REQUIRED = ("name", "type", *_NUMBERS)


def read_characteristics(folder: Path, notes: list[str] | None = None) -> pd.DataFrame | None:
    """`type`, `pmin`, `pmax` (MW), `marginal_cost` (per MWh) and any `DYNAMICS`, by name; None if absent.

    Raises:
        InputError: With every fault of the file.
    """
    path = folder / FILE_NAME
    if not path.is_file():
        return None
    table = read_environment_table(path, lambda name: column_key(name) in _REQUIRED, notes)
    columns = {column_key(name): position for position, name in enumerate(table.header)}
    if lacking := [name for name in _REQUIRED if name not in columns]:
        raise InputError(f"{path}, line {table.header_line}: the header lacks {', '.join(lacking)}")
    faults: list[str] = []
    numeric = [name for name in (*_NUMBERS, *DYNAMICS) if name in columns]
    values = table.numbers([columns[name] for name in numeric], faults, notes)
    units = pd.DataFrame(values, index=table.columns[columns["name"]].to_pylist(), columns=numeric)
    units["type"] = [kind.lower() for kind in table.columns[columns["type"]].to_pylist()]
    checks = {
        "is listed twice": units.index.duplicated(),
        "has Pmin above Pmax": units["pmin"] > units["pmax"],
        "has a negative marginal_cost": units["marginal_cost"] < 0,
        "lacks Pmin, Pmax or marginal_cost": units[list(_NUMBERS)].isna().any(axis=1) & (not faults),
    }
    causes = [
        f"{path}, line {table.lines[row]}: '{units.index[row]}' {cause}"
        for cause, is_faulty in checks.items()
        for row in np.flatnonzero(is_faulty)
    ]
    if faults or causes:
        raise InputError(*faults, *first_faults(causes, str, path))
    return units
