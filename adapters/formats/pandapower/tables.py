"""A pandapower network's tables, checked, with their defaults filled in and an IIDM id for each row."""

from __future__ import annotations

import math
import re
from collections import Counter
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from powsybl_facts.adapters.formats.pandapower.documents import Document
from powsybl_facts.adapters.phrases import first_faults
from powsybl_facts.errors import InputError

WINDINGS = ("hv", "mv", "lv")


def _columns(required: str, optional: str = "", **defaults: float) -> dict[str, float | None]:
    return dict.fromkeys(required.split()) | dict.fromkeys(optional.split(), math.nan) | defaults


_RANGES = "min_p_mw max_p_mw min_q_mvar max_q_mvar controllable sn_mva"
_TAPS = "tap_pos tap_neutral tap_min tap_max id_characteristic_table"
_TRANSFORMER = dict.fromkeys(("pfe_kw", "i0_percent", "tap_step_percent", "tap_step_degree"), 0.0) | {
    "tap_phase_shifter": 0,
    "tap_dependency_table": 0,
    "max_loading_percent": 100,
}
_WARD = "bus ps_mw qs_mvar pz_mw qz_mvar"
_THYRISTORS = "x_l_ohm x_cvar_ohm thyristor_firing_angle_degree"
_PHASES = "bus p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar"
# The numeric columns that are used, each with its default; None is required, and a flag is 0 or 1.
COLUMNS: dict[str, dict[str, float | None]] = {
    "bus": _columns("vn_kv", "min_vm_pu max_vm_pu"),
    "load": _columns("bus p_mw q_mvar", "controllable", scaling=1),
    "gen": _columns("bus p_mw vm_pu", _RANGES, scaling=1, slack=0),
    "ext_grid": _columns("bus vm_pu", _RANGES, va_degree=0),
    "sgen": _columns("bus p_mw", _RANGES, q_mvar=0, scaling=1),
    "storage": _columns("bus p_mw", _RANGES, q_mvar=0, scaling=1),
    "motor": _columns("bus pn_mech_mw cos_phi", efficiency_percent=100, loading_percent=100, scaling=1),
    "asymmetric_load": _columns(_PHASES, scaling=1),
    "asymmetric_sgen": _columns(_PHASES, scaling=1),
    "ward": _columns(_WARD),
    "xward": _columns(f"{_WARD} r_ohm x_ohm vm_pu"),
    "shunt": _columns(
        "bus", "vn_kv max_step id_characteristic_table", q_mvar=0, p_mw=0, step=1, step_dependency_table=0
    ),
    "svc": _columns(
        f"bus set_vm_pu {_THYRISTORS}", controllable=1, min_angle_degree=90, max_angle_degree=180
    ),
    "ssc": _columns("bus set_vm_pu", controllable=1),
    "line": _columns("from_bus to_bus length_km r_ohm_per_km x_ohm_per_km", "max_i_ka", c_nf_per_km=0)
    | {"g_us_per_km": 0, "parallel": 1, "df": 1, "max_loading_percent": 100},
    "trafo": _columns("hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent", f"{_TAPS} tap2_pos tap2_neutral")
    | _TRANSFORMER
    | dict.fromkeys(("vkr_percent", "shift_degree", "tap2_step_percent", "tap2_step_degree"), 0)
    | {"tap2_phase_shifter": 0, "parallel": 1, "df": 1}
    | {"leakage_resistance_ratio_hv": 0.5, "leakage_reactance_ratio_hv": 0.5},
    "trafo3w": _columns(" ".join(f"{w}_bus sn_{w}_mva vn_{w}_kv vk_{w}_percent" for w in WINDINGS), _TAPS)
    | _TRANSFORMER
    | {f"vkr_{winding}_percent": 0 for winding in WINDINGS}
    | {"shift_mv_degree": 0, "shift_lv_degree": 0, "tap_at_star_point": 0},
    "impedance": _columns("from_bus to_bus rft_pu xft_pu sn_mva", "rtf_pu xtf_pu")
    | dict.fromkeys(("gf_pu", "bf_pu", "gt_pu", "bt_pu"), 0),
    "tcsc": _columns(f"from_bus to_bus {_THYRISTORS}", controllable=1),
    "dcline": _columns(
        "from_bus to_bus p_mw vm_from_pu vm_to_pu",
        "max_p_mw min_q_from_mvar max_q_from_mvar min_q_to_mvar max_q_to_mvar",
        loss_percent=0,
        loss_mw=0,
    ),
    "switch": _columns("bus element", closed=1, z_ohm=0),
}
_POSITIVE = re.compile(r"v[nm]_.*|set_vm_pu|length_km|parallel|sn_[hml]v_mva|cos_phi|efficiency_percent")
_TEXTS = "name type et zone profile tap_side tap2_side loss_side"
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_OWN_ID = re.compile(rf"({'|'.join(COLUMNS)}|sub|site)_\d+(_\w+)?")


@dataclass(frozen=True)
class PandapowerGrid:
    """The tables of `COLUMNS`, by pandapower's index. Each also has `id`, `in_service` and texts, or ""."""

    document: Document
    tables: dict[str, pd.DataFrame]

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.tables[name]

    def bus_kv(self, buses: pd.Series) -> pd.Series:
        """The nominal voltage of the bus of each element."""
        return buses.map(self["bus"]["vn_kv"]).astype(float)

    def is_closed(self, name: str, end: str) -> pd.Series:
        """Whether each element is in service and connected at the bus in its column `end`."""
        table, bus = self[name], self["bus"]
        switches = zip(
            *(self["switch"][key].tolist() for key in ("et", "element", "bus", "closed")), strict=True
        )
        opened = {
            (element, at) for kind, element, at, closed in switches if not closed and _SWITCHED[kind] == name
        }
        dead = set(bus.index[~bus["in_service"].to_numpy()])
        is_closed = [at not in dead and (row, at) not in opened for row, at in table[end].items()]
        return table["in_service"] & np.array(is_closed, dtype=bool)


def read_tables(document: Document) -> PandapowerGrid:
    """An element's id is its name if that is unique and no number, and else such as `line_7`.

    Raises:
        InputError: For a damaged table and for bad values.
    """
    tables = {name: document.table(name) for name in COLUMNS}
    if tables["bus"].empty:
        raise InputError(f"{document.name}: there is no bus; this is not a grid of pandapower 2 or later")
    faults: list[str] = []
    for name in COLUMNS:
        tables[name] = _checked(name, tables[name], tables["bus"].index, faults)
    switch = tables["switch"]
    faults += [
        f"switch {row}: there is no element {element:g} of type '{kind}'"
        for row, kind, element in zip(switch.index, switch["et"], switch["element"], strict=True)
        if kind not in _SWITCHED or element not in tables[_SWITCHED[kind]].index
    ]
    if faults:
        raise InputError(*first_faults(faults, lambda fault: f"{document.name}: {fault}", document.name))
    uses = Counter(name for table in tables.values() for name in table["name"].tolist())
    for name, table in tables.items():
        table["id"] = [
            text
            if uses[text] == 1 and re.search(r"[^\d.\s-]", text) and not _OWN_ID.fullmatch(text)
            else f"{name}_{row}"
            for row, text in table["name"].items()
        ]
    return PandapowerGrid(document, tables)


def flags(table: pd.DataFrame, column: str, default: bool = False) -> pd.Series:
    """A column that may be absent or have gaps, as booleans."""
    cells = table.get(column, [None] * len(table))
    return pd.Series([default if cell is None else bool(cell) for cell in cells], table.index, dtype=bool)


def _checked(name: str, table: pd.DataFrame, buses: pd.Index, faults: list[str]) -> pd.DataFrame:
    absent, columns = [None] * len(table), {"in_service": flags(table, "in_service", True).to_numpy()}
    for column in _TEXTS.split():
        texts = ["" if cell is None else str(cell).strip() for cell in table.get(column, absent)]
        columns[column] = np.array(texts, dtype=object)
    for column, default in COLUMNS[name].items():
        cells = list(table.get(column, absent))
        is_number = np.array([isinstance(cell, Real | np.bool_) for cell in cells], dtype=bool)
        values = np.array(
            [c if ok else math.nan for c, ok in zip(cells, is_number, strict=True)], dtype=float
        )
        is_faulty, need = ~is_number & np.array([cell is not None for cell in cells], dtype=bool), "a number"
        values[~np.isfinite(values)] = math.nan if default is None else default
        if default is None:
            is_faulty |= np.isnan(values)
        if _POSITIVE.fullmatch(column) or (column == "sn_mva" and default is None):
            is_faulty, need = is_faulty | (values <= 0), "a positive number"
        if column.endswith("bus"):
            is_faulty, need = ~np.isin(values, buses), "the index of a bus"
            values = np.where(is_faulty, 0, values).astype(int)
        columns[column] = values
        faults += [f"{name} {row}: {column} must be {need}" for row in table.index[is_faulty]]
    for column in [column for column in columns if column.startswith("vkr_")]:
        total = column.replace("vkr_", "vk_")
        is_above = np.abs(columns[column]) > np.abs(columns[total])
        faults += [f"{name} {row}: {column} is above {total}" for row in table.index[is_above]]
    others = table.drop(columns=list(columns), errors="ignore")
    return pd.concat([others, pd.DataFrame(columns, table.index)], axis=1)
