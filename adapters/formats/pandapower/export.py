"""A plan written back into the pandapower network that it was made for, with pandapower's own elements."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from pypowsybl.network import Network
from scipy.optimize import brentq

from powsybl_facts.adapters.formats.pandapower.branches import bus_lags, thyristor_siemens
from powsybl_facts.adapters.formats.pandapower.documents import Document, PandapowerNet, net_text, table_entry
from powsybl_facts.adapters.formats.pandapower.operating_point import Edits, write_operating_point
from powsybl_facts.adapters.formats.pandapower.tables import read_tables
from powsybl_facts.adapters.iidm.tables import read_table
from powsybl_facts.adapters.records.plan import Device
from powsybl_facts.errors import InputError

# pandapower's transformers need an impedance: a phase shifter takes this share of its line's reactance.
_SHIFTER_SHARE = 1e-3
# Below this share of its line's reactance, a series device is bypassed.
_IDLE_SHARE = 1e-5


class Reinforced:
    """The tables that a plan changes.

    Args:
        planned, solved: The source as IIDM, and that with the devices at an operating point.

    Raises:
        InputError: If a device stands where pandapower has no element.
    """

    def __init__(
        self, source: PandapowerNet | Path, planned: Network, solved: Network, devices: Sequence[Device]
    ) -> None:
        self._source, self._solved, self._document = source, solved, Document(source)
        self._grid = grid = read_tables(self._document)
        self._edits = edits = Edits(self._document)
        write_operating_point(edits, grid, planned, solved)
        builders = {"svc": self._svc, "series": self._tcsc, "phase_shifter": self._shifter}
        for device in devices:
            if device.kind == "uprating":
                raise InputError(f"device '{device.id}': an uprating can be written only into IIDM")
            builders.get(device.kind, self._bank)(device)
        for name in [name for name in self._document.entries if name.startswith("res_")]:
            with suppress(InputError):
                edits.tables[name] = self._document.table(name).iloc[:0]
        self._others: dict[str, Any] = {"converged": False}
        if bus_lags(grid).any() and any(len(edits[name]) for name in ("svc", "tcsc")):
            # With these elements pandapower starts from flat angles, too far from those of vector groups.
            options = self._document.entries.get("user_pf_options") or {}
            self._others["user_pf_options"] = {"init_va_degree": "dc"} | options

    def text(self) -> str:
        """As a JSON file; the source must be one."""
        tables = {
            name: table_entry(table, self._edits.dtypes(name)) for name, table in self._edits.tables.items()
        }
        return net_text(
            {key: entry for key, entry in self._document.entries.items() if key != "profiles"}
            | tables
            | self._others
        )

    def net(self) -> Any:
        """As a `pandapowerNet`. Of a file, it has the tables, and nothing that would have to be imported."""
        document = self._document
        if isinstance(self._source, Path):
            try:
                import pandapower
            except ImportError:
                raise InputError("a pandapowerNet needs the extra: run pip install '.[pandapower]'") from None
            net = pandapower.create_empty_network(
                document.stem, document.number("f_hz", 50), document.number("sn_mva", 1)
            )
            for name, entry in document.entries.items():
                if isinstance(entry, dict) and entry.get("_class") == "DataFrame" and name != "controller":
                    with suppress(InputError):
                        self._edits[name]
            net["format_version"] = str(
                document.entries.get("format_version", document.entries.get("version"))
            )
        else:
            net = copy.deepcopy(self._source)
        for name, table in self._edits.tables.items():
            net[name] = table = table.copy()
            for column, kind in self._edits.dtypes(name).items():
                with suppress(KeyError, TypeError, ValueError):
                    table[column] = table[column].astype(kind)
        net.pop("profiles", None)
        net.update(self._others)
        if isinstance(self._source, Path):
            pandapower.convert_format(net)
        return net

    def _row(self, device: Device, *names: str) -> tuple[str, int]:
        for name in names:
            for row in self._grid[name].index[self._grid[name]["id"] == device.location]:
                return name, row
        raise InputError(
            f"{self._document.name} has no {names[0]} '{device.location}' for device '{device.id}'"
        )

    def _svc(self, device: Device) -> None:
        svc = read_table(self._solved, "static_var_compensators").loc[device.id]
        kv = self._solved.get_bus_breaker_view_buses().at[device.location, "v_mag"]
        values = _thyristors(svc["b_min"], svc["b_max"], -np.nan_to_num(svc["q"]) / kv**2)
        values["set_vm_pu"] = kv / device.nominal_kv
        self._edits.add(
            "svc",
            name=device.id,
            bus=self._row(device, "bus")[1],
            in_service=bool(svc["connected"]),
            **values,
        )

    def _bank(self, device: Device) -> None:
        bank = read_table(self._solved, "shunt_compensators").loc[device.id]
        siemens = self._solved.get_linear_shunt_compensator_sections().at[device.id, "b_per_section"]
        step = int(bank["section_count"]) * bool(bank["connected"])
        self._shunt(
            device.id, self._row(device, "bus")[1], 1j * siemens, step, int(bank["max_section_count"])
        )

    def _shunt(self, name: str, bus: int, siemens: complex, step: int = 1, max_step: int = 1) -> None:
        kv = self._edits["bus"].at[bus, "vn_kv"]
        mva = {"p_mw": siemens.real * kv**2, "q_mvar": -siemens.imag * kv**2}
        self._edits.add(
            "shunt", name=name, bus=bus, vn_kv=kv, step=step, max_step=max_step, in_service=True, **mva
        )

    def _opened(self, device: Device) -> tuple[str, int, int, int]:
        """Move the start of a device's line to a new bus. Gives its table, its row and both buses."""
        edits, (name, row) = self._edits, self._row(device, "line", "impedance")
        start = edits[name].at[row, "from_bus"]
        bus = edits.add("bus", **edits["bus"].loc[start].to_dict() | {"name": f"{device.id} bus"})
        edits[name].at[row, "from_bus"] = bus
        if name == "line" and len(switch := edits["switch"]):
            switch.loc[
                (switch["et"] == "l") & (switch["element"] == row) & (switch["bus"] == start), "bus"
            ] = bus
        return name, row, start, bus

    def _tcsc(self, device: Device) -> None:
        lines, two = (read_table(self._solved, table) for table in ("lines", "2_windings_transformers"))
        line, original = lines.loc[device.location], device.line_reactance_ohm or 0.0
        shifter_x = two["x"][two["voltage_level2_id"] == line["voltage_level1_id"]]
        is_ours = ~shifter_x.index.isin([*self._grid["trafo"]["id"], *self._grid["line"]["id"]])
        x = line["x"] + lines["x"].get(device.id, 0.0) + shifter_x[is_ours].sum() - original
        _, _, start, bus = self._opened(device)
        is_idle = abs(x) < _IDLE_SHARE * original
        # A TCSC has a least reactance, either way, which must not be above the set point.
        least = device.capacity / 3 if is_idle else min(abs(x), device.capacity / 3)
        values = _thyristors(-1 / least, 1 / least, 1 / least if is_idle else -1 / x)
        sent = float(np.nan_to_num(line["p1"]))
        ends = {"from_bus": start, "to_bus": bus, "set_p_to_mw": -sent}
        self._edits.add("tcsc", name=device.id, in_service=not is_idle, **ends, **values)
        bypass = {"bus": start, "element": bus, "et": "b", "type": "CB", "z_ohm": 0.0}
        self._edits.add("switch", name=f"{device.id} bypass", closed=bool(is_idle), **bypass)
        # The plan has the line's charging outside the device.
        if (siemens := complex(line["g2"], line["b2"])) and line["connected1"]:
            self._shunt(f"{device.id} charging", start, siemens)
            self._shunt(f"{device.id} charging taken off", bus, -siemens)

    def _shifter(self, device: Device) -> None:
        name, row, start, bus = self._opened(device)
        table, kv = self._edits[name], device.nominal_kv
        x = _SHIFTER_SHARE * read_table(self._solved, "lines", ["x"]).at[device.location, "x"]
        for column in ["x_ohm_per_km"] if name == "line" else ["xft_pu", "xtf_pu"]:
            table.at[row, column] *= 1 - _SHIFTER_SHARE
        changer = read_table(self._solved, "phase_tap_changers").loc[[device.id]].iloc[0]
        mva = (
            math.sqrt(3) * kv * (self._grid["line"]["max_i_ka"] * self._grid["line"]["parallel"])[row]
            if name == "line"
            else np.nan
        )
        mva = mva if 0 < mva < 1e4 else 1e4
        self._edits.add(
            "trafo",
            **{"name": device.id, "hv_bus": start, "lv_bus": bus, "vn_hv_kv": kv, "vn_lv_kv": kv},
            **{
                "sn_mva": mva,
                "vk_percent": 100 * x * mva / kv**2,
                "parallel": 1,
                "df": 1.0,
                "in_service": True,
            },
            **dict.fromkeys(("vkr_percent", "pfe_kw", "i0_percent", "shift_degree", "tap_neutral"), 0.0),
            **dict.fromkeys(self._edits["trafo"].filter(like="leakage_"), 0.5),
            **{"tap_side": "lv", "tap_step_degree": device.step or device.capacity},
            **{"tap_pos": changer["tap"], "tap_min": changer["low_tap"], "tap_max": changer["high_tap"]},
            **{"tap_phase_shifter": True}
            if "tap_phase_shifter" in self._edits["trafo"]
            else {"tap_changer_type": "Ideal"},
        )


def _thyristors(low: float, high: float, siemens: float) -> dict[str, Any]:
    """A capacitor and a reactor that span these susceptances, at the firing angle that gives the last."""
    values = {"x_cvar_ohm": -1 / high, "x_l_ohm": 1 / (high - low)}

    def error(angle: float) -> float:
        return float(thyristor_siemens(values, angle) - siemens)

    angle = 90.0 if error(90) >= 0 else 180.0 if error(180) <= 0 else brentq(error, 90, 180, xtol=1e-12)
    values |= {"min_angle_degree": 90.0, "max_angle_degree": 180.0}
    return values | {"thyristor_firing_angle_degree": angle, "controllable": False}
