"""The set points of a solved IIDM network, written into the pandapower tables that it was made from."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.formats.pandapower.branches import bus_lags, is_tapped
from powsybl_facts.adapters.formats.pandapower.documents import Document
from powsybl_facts.adapters.formats.pandapower.injections import has_sections
from powsybl_facts.adapters.formats.pandapower.tables import PandapowerGrid
from powsybl_facts.adapters.iidm.hvdc import RECTIFIES_AT_1
from powsybl_facts.adapters.iidm.tables import read_table

# pypowsybl's table for each of pandapower's, with the column that says whether it is in service.
_TABLES = {
    **dict.fromkeys(("load", "motor", "asymmetric_load", "asymmetric_sgen", "ward", "xward"), "loads"),
    **dict.fromkeys(("gen", "sgen", "ext_grid", "ssc"), "generators"),
    **dict.fromkeys(("line", "impedance", "tcsc", "trafo"), "branches"),
    "storage": "batteries",
    "shunt": "shunt_compensators",
    "svc": "static_var_compensators",
    "trafo3w": "3_windings_transformers",
    "dcline": "hvdc_lines",
}


class Edits:
    """Copies of a network's tables, each made when it is first asked for."""

    def __init__(self, document: Document) -> None:
        self._document, self.tables = document, dict[str, pd.DataFrame]()

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self.tables:
            self.tables[name] = self._document.table(name)
        return self.tables[name]

    def dtypes(self, name: str) -> dict[str, str]:
        """The source's, and for a new column what its cells are."""
        found = {column: str(kind) for column, kind in self[name].infer_objects().dtypes.items()}
        found = {column: "object" if kind == "str" else kind for column, kind in found.items()}
        stated = self._document.dtypes(name)
        # A column of whole numbers may have been given decimals.
        return found | {
            c: kind for c, kind in stated.items() if "int" not in kind or found.get(c) != "float64"
        }

    def set(self, name: str, **columns: pd.Series) -> None:
        """Write cells by row, where there is a value."""
        table = self[name]
        for column, values in columns.items():
            if len(values := values.dropna()):
                table[column] = table.get(column)
                table.loc[values.index, column] = values.astype(object)

    def add(self, table_name: str, /, **cells: Any) -> int:
        """Append a row, and give its index. A flag that is not given is off."""
        table = self[table_name]
        row = int(max(table.index, default=-1)) + 1
        off = {column: False for column, kind in self._document.dtypes(table_name).items() if kind == "bool"}
        new = pd.DataFrame([off | cells], [row], dtype=object)
        self.tables[table_name] = pd.concat([table, new]).astype(object)
        return row


def write_operating_point(edits: Edits, grid: PandapowerGrid, planned: Network, solved: Network) -> None:
    """`planned` is the grid as it was converted; it shows what the plan has switched or moved."""

    def by_row(name: str, table: str | None = None, network: Network = solved) -> pd.DataFrame:
        return (
            read_table(network, table or _TABLES[name]).reindex(grid[name]["id"]).set_axis(grid[name].index)
        )

    buses = solved.get_bus_breaker_view_buses().reindex(grid["bus"]["id"]).set_axis(grid["bus"].index)
    vm_pu, angle = buses["v_mag"] / grid["bus"]["vn_kv"], buses["v_angle"] - bus_lags(grid)
    for name in (name for name in _TABLES if len(grid[name])):
        table, now, was = grid[name], by_row(name), by_row(name, network=planned)
        one, voltage = pd.Series(1.0, table.index), table.get("bus", pd.Series()).map(vm_pu)
        is_on, was_on = (state.filter(like="connected").eq(True).any(axis=1) for state in (now, was))
        edits.set(name, in_service=is_on[is_on != was_on])
        if name == "load":
            edits.set(name, p_mw=now["p0"], q_mvar=now["q0"], scaling=one)
        elif name.endswith("ward"):
            edits.set(name, ps_mw=now["p0"], qs_mvar=now["q0"])
        elif _TABLES[name] == "loads":
            edits.set(name, scaling=table["scaling"] * now["p0"] / was["p0"].where(was["p0"] != 0))
        elif name in ("sgen", "storage"):
            sign = 1 if name == "storage" else -1
            edits.set(name, p_mw=sign * now["p"], q_mvar=sign * now["q"], scaling=one[now["p"].notna()])
        elif name == "gen":
            is_stopped = was["voltage_regulator_on"].eq(True) & now["voltage_regulator_on"].eq(False)
            edits.set(
                name,
                p_mw=-now["p"],
                vm_pu=voltage,
                scaling=one[now["p"].notna()],
                in_service=~is_stopped[is_stopped],
            )
        elif name == "ext_grid":
            angles = table["bus"].map(angle)
            turn = (table["va_degree"] - angles).dropna().iloc[:1].sum() * (not grid["gen"]["slack"].any())
            edits.set(name, vm_pu=voltage, va_degree=angles + turn)
        elif name in ("svc", "ssc"):
            edits.set(name, set_vm_pu=voltage)
        elif name == "shunt":
            moved = now["section_count"][now["section_count"] != was["section_count"]]
            is_stepped = has_sections(table)[moved.index]
            edits.set(name, step=moved[is_stepped], in_service=moved[~is_stepped] > 0)
        elif name == "dcline":
            direction = np.where(now["converters_mode"] == RECTIFIES_AT_1, 1, -1)
            has_moved = (now["target_p"] != was["target_p"]) | (
                now["converters_mode"] != was["converters_mode"]
            )
            voltages = {f"vm_{end}_pu": table[f"{end}_bus"].map(vm_pu) for end in ("from", "to")}
            edits.set(name, p_mw=(direction * now["target_p"])[has_moved], **voltages)
    for name in ("trafo", "trafo3w"):
        _write_taps(edits, grid[name], name, planned, solved)


def _write_taps(edits: Edits, table: pd.DataFrame, name: str, planned: Network, solved: Network) -> None:
    row_of = pd.Series(table.index, table["id"])
    for kind in ("ratio_tap_changers", "phase_tap_changers"):
        now, was = (
            getattr(network, f"get_{kind}")(attributes=["tap", "step_count"]) for network in (solved, planned)
        )
        now, was = (t["tap"][t["step_count"] > 1].groupby(level=0).first() for t in (now, was))
        now = now[now.index.isin(row_of.index)]
        moved = now[now != was.reindex(now.index)]
        own = moved[moved.index.isin(was.index)]
        own = own.set_axis(row_of[own.index])
        untyped = own.index[~is_tapped(table)[own.index].to_numpy(bool)]
        edits.set(name, tap_pos=own.astype(float), tap_changer_type=pd.Series("Ratio", untyped))
        # A changer that the study assumed has no place in pandapower, so its ratio becomes the winding's.
        if len(assumed := moved.index.difference(was.index)):
            rho = [
                solved.get_ratio_tap_changer_steps().loc[(trafo, moved[trafo]), "rho"] for trafo in assumed
            ]
            edits.set(name, vn_hv_kv=table["vn_hv_kv"][row_of[assumed]] / np.ravel(rho))
