"""A pandapower `grid.json` as plain tables, indexed by the names that Grid2Op gives.

pandapower's own loader builds whatever objects the file names, so it is not used.
"""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from powsybl_facts.adapters.files.text import read_text
from powsybl_facts.adapters.phrases import first_faults, listing
from powsybl_facts.errors import InputError

_REQUIRED = None
_ANY = math.nan
# The numeric columns that are used, each with its default.
_COLUMNS: dict[str, dict[str, float | None]] = {
    "bus": {"vn_kv": _REQUIRED},
    "load": {"bus": _REQUIRED, "p_mw": _REQUIRED, "q_mvar": _REQUIRED, "scaling": 1},
    "gen": {"bus": _REQUIRED, "p_mw": _REQUIRED, "vm_pu": _REQUIRED, "scaling": 1, "slack": 0}
    | {"min_p_mw": _ANY, "max_p_mw": _ANY},
    "ext_grid": {"bus": _REQUIRED, "vm_pu": _REQUIRED, "p_mw": 0, "scaling": 1, "slack": 1}
    | {"min_p_mw": _ANY, "max_p_mw": _ANY},
    "shunt": {"bus": _REQUIRED, "p_mw": 0, "q_mvar": _REQUIRED, "vn_kv": _ANY, "step": 1},
    "line": dict.fromkeys(("from_bus", "to_bus", "length_km", "r_ohm_per_km", "x_ohm_per_km"), _REQUIRED)
    | {"c_nf_per_km": 0, "g_us_per_km": 0, "parallel": 1, "max_i_ka": _ANY},
    "trafo": dict.fromkeys(("hv_bus", "lv_bus", "sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent"), _REQUIRED)
    | dict.fromkeys(("vkr_percent", "pfe_kw", "i0_percent", "shift_degree"), 0)
    | dict.fromkeys(("tap_step_percent", "tap_step_degree", "tap_phase_shifter"), 0)
    | {"tap_pos": _ANY, "tap_neutral": _ANY, "parallel": 1}
    | {"leakage_resistance_ratio_hv": 0.5, "leakage_reactance_ratio_hv": 0.5},
}
_POSITIVE = ("vn_kv", "vm_pu", "length_km", "parallel", "sn_mva", "vn_hv_kv", "vn_lv_kv")
_UNSUPPORTED_TABLES = (
    *("sgen", "motor", "asymmetric_load", "asymmetric_sgen", "ward", "xward"),
    *("trafo3w", "impedance", "dcline", "svc", "ssc", "tcsc", "vsc"),
)
# Columns that change the physics when they are set.
_UNSUPPORTED_COLUMNS = r"const_[zi]_(?:[pq]_)?percent|tap2_pos|\w+_dependency_table|tap_dependent_impedance"


@dataclass(frozen=True)
class PandapowerGrid:
    """Tables with pandapower's columns, and its index as `row`. `bus` keeps that as its index.

    Attributes:
        gen: With the external grid as its last unit, if that is the slack.
        res_line, res_trafo: The stored power flow, by name; without rows if there is none.
    """

    path: Path
    frequency_hz: float
    bus: pd.DataFrame
    load: pd.DataFrame
    gen: pd.DataFrame
    shunt: pd.DataFrame
    line: pd.DataFrame
    trafo: pd.DataFrame
    res_line: pd.DataFrame
    res_trafo: pd.DataFrame

    def bus_kv(self, buses: pd.Series) -> pd.Series:
        """The nominal voltage of the bus of each element."""
        return buses.map(self.bus["vn_kv"]).astype(float)


def read_pandapower(path: Path, notes: list[str]) -> PandapowerGrid:
    """Read and check the tables.

    Raises:
        InputError: For a damaged file, bad values and equipment that is not converted.
    """
    net = _read_json(path, notes)
    tables = {name: _table(path, net, name) for name in _COLUMNS}
    if tables["bus"].empty:
        raise InputError(f"{path}: there is no bus; this is not a grid saved by pandapower 2 or later")
    faults = _unsupported(path, net, tables)
    for name, table in tables.items():
        faults += _convert_numbers(path, name, table, tables["bus"].index)
    if faults:
        raise InputError(*faults)
    if count := len(_table(path, net, "storage")):
        notes.append(f"The {count} storage units are left out: they are idle unless an agent uses them.")

    gen, external = tables["gen"], tables.pop("ext_grid")
    external = external[external["in_service"]]
    if len(external):
        rows = [*gen.to_dict("records"), *external.assign(name=None).to_dict("records")]
        tables["gen"] = gen = pd.DataFrame(rows)
    if (count := int(((gen["slack"] != 0) & gen["in_service"]).sum())) != 1:
        raise InputError(f"{path}: one slack generator or external grid is needed, and there are {count}")
    _name_elements(path, tables)
    for name in ("line", "trafo"):
        stored = _table(path, net, f"res_{name}").apply(pd.to_numeric, errors="coerce")
        names = dict(zip(tables[name]["row"], tables[name].index, strict=True))
        tables[f"res_{name}"] = stored[stored.index.isin(names)].rename(index=names)
    frequency = net.get("f_hz", 50)
    if not isinstance(frequency, int | float) or not 0 < frequency < math.inf:
        raise InputError(f"{path}: f_hz is not a positive number")
    return PandapowerGrid(path, float(frequency), **tables)


def _read_json(path: Path, notes: list[str]) -> dict[str, Any]:
    try:
        net = json.loads(read_text(path, notes))
        net = net.get("_object", net) if isinstance(net, dict) else None
        net = json.loads(net) if isinstance(net, str) else net
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: the file is truncated or not JSON: {error}") from None
    return net if isinstance(net, dict) else {}


def _table(path: Path, net: dict[str, Any], name: str) -> pd.DataFrame:
    if name not in net:
        return pd.DataFrame()
    try:
        content = json.loads(net[name]["_object"])
        table = pd.DataFrame(
            content["data"], index=content["index"], columns=content["columns"], dtype=object
        )
        table.index = table.index.astype(int)
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
        raise InputError(f"{path}: the table '{name}' is damaged, or older than pandapower 2") from None
    if table.index.has_duplicates or table.columns.has_duplicates:
        raise InputError(f"{path}: the table '{name}' repeats an index or a column")
    return table


def _flags(table: pd.DataFrame, column: str, default: bool) -> pd.Series:
    cells = table.get(column, [None] * len(table))
    return pd.Series([default if cell is None else bool(cell) for cell in cells], table.index, dtype=bool)


def _unsupported(path: Path, net: dict[str, Any], tables: dict[str, pd.DataFrame]) -> list[str]:
    found = []
    for name in _UNSUPPORTED_TABLES:
        table = _table(path, net, name)
        found.append((name, table.index[_flags(table, "in_service", True)], "this kind of equipment"))
    switch = _table(path, net, "switch")
    joins_buses = switch.get("et", "") == "b"
    is_active = _flags(switch, "closed", True) == joins_buses
    found.append(("switch", switch.index[is_active], "a switch that opens a branch or joins buses"))
    bus = tables["bus"]
    found.append(("bus", bus.index[~_flags(bus, "in_service", True)], "a bus out of service"))
    for name, table in tables.items():
        for column in table.filter(regex=_UNSUPPORTED_COLUMNS):
            found.append((name, table.index[_flags(table, column, False)], column))
    return [
        f"{path}: {name} {listing(rows)}: {what} is not converted" for name, rows, what in found if len(rows)
    ]


def _convert_numbers(path: Path, name: str, table: pd.DataFrame, buses: pd.Index) -> list[str]:
    """Give the table its columns as floats, with the defaults filled in."""
    faults = []
    table["in_service"] = _flags(table, "in_service", True)
    table["row"] = table.index
    for column, default in _COLUMNS[name].items():
        cells = table.get(column, [None] * len(table))
        values = np.array(
            [cell if isinstance(cell, int | float) else math.nan for cell in cells], dtype=float
        )
        is_faulty = np.array([not isinstance(cell, int | float | None) for cell in cells], dtype=bool)
        values[~np.isfinite(values)] = math.nan if default is None else default
        need = "a number"
        if default is None:
            is_faulty |= np.isnan(values)
        if column in _POSITIVE:
            is_faulty, need = is_faulty | (values <= 0), "a positive number"
        if column.endswith("bus"):
            is_faulty, need = ~np.isin(values, buses), "the index of a bus"
            values = np.where(is_faulty, 0, values).astype(int)
        table[column] = values
        faults += [f"{path}: {name} {row}: {column} must be {need}" for row in table.index[is_faulty]]
    if name == "trafo":
        too_resistive = table.index[table["vkr_percent"].abs() > table["vk_percent"].abs()]
        faults += [f"{path}: trafo {row}: vkr_percent is above vk_percent" for row in too_resistive]
    return first_faults(faults, str, path)


def _name_elements(path: Path, tables: dict[str, pd.DataFrame]) -> None:
    """Grid2Op takes a table's stored names only if every row has one, and never those of shunts."""
    line, trafo = tables["line"], tables["trafo"]
    stems = {name: [f"{name}_{bus}" for bus in tables[name]["bus"]] for name in ("load", "gen", "shunt")}
    stems["line"] = [f"{start}_{end}" for start, end in zip(line["from_bus"], line["to_bus"], strict=True)]
    stems["trafo"] = ["_".join(sorted(map(str, ends))) for ends in trafo[["hv_bus", "lv_bus"]].to_numpy()]
    for name, table_stems in stems.items():
        table = tables[name]
        if name != "shunt" and "name" in table and table["name"].notna().all():
            table.index = pd.Index([str(stored) for stored in table["name"]], dtype=object)
        else:
            numbered = enumerate(table_stems, len(line) if name == "trafo" else 0)
            table.index = pd.Index([f"{stem}_{number}" for number, stem in numbered], dtype=object)
    names = pd.Index([element for name in stems for element in tables[name].index])
    if names.has_duplicates:
        raise InputError(f"{path}: several elements share the name {listing(names[names.duplicated()])}")
