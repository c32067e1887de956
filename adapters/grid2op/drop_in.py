"""A copy of a Grid2Op environment with a plan's devices in its grid file, and everything else as it was."""

from __future__ import annotations

import re
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.equipment.kinds import DEVICE_KINDS
from powsybl_facts.adapters.files.atomic import atomic_folder
from powsybl_facts.adapters.formats.grid2op.characteristics import read_characteristics
from powsybl_facts.adapters.formats.grid2op.chronics import FILE_STEMS
from powsybl_facts.adapters.formats.grid2op.config import config_value
from powsybl_facts.adapters.formats.grid2op.grid import read_grid
from powsybl_facts.adapters.formats.pandapower.documents import net_text, table_entry
from powsybl_facts.adapters.formats.pandapower.operating_point import Edits
from powsybl_facts.adapters.grid2op.devices import (
    DEVICES_FILE,
    Wiring,
    iidm_wiring,
    set_in_network,
    write_wiring,
)
from powsybl_facts.adapters.grid2op.export import backend_source, limits_source, owned_entries
from powsybl_facts.adapters.grid2op.settings import harmless_config
from powsybl_facts.adapters.iidm.copying import copy_network
from powsybl_facts.adapters.phrases import about, listing
from powsybl_facts.adapters.records.plan import Device
from powsybl_facts.adapters.records.profiles import Profiles
from powsybl_facts.errors import InputError

_CACHES = ("__pycache__", "_grid2op_classes", ".powsybl-facts-*", DEVICES_FILE)
_CODE = ("*.py", "*.pyc", "*.so", "*.pyd", "*.pickle", "*.pkl", "*.npy", "*.npz")
_SCALED = re.compile(r"(load_[pq]|prod_p|_N_loads_[pq]|_N_prods_p)(_\w+)?\.csv(\.bz2)?")


def can_copy(folder: Path, devices: Sequence[Device]) -> bool:
    """A `grid.json` has no room for a phase shifter that agents do not see."""
    return (folder / "grid.xiidm").is_file() or all(device.kind != "phase_shifter" for device in devices)


@dataclass(frozen=True)
class DropIn:
    """What to copy, and what to change in it.

    Attributes:
        built: The source's network with the devices idle.
        episodes: Those to keep; None is all.
        scale, profiles: The factor on loads and generation; and unless that is 1, the steps with it.
        limits: Amperes by branch, if they are not the source's own.
    """

    source: Path
    built: Network
    devices: Sequence[Device]
    episodes: Sequence[str] | None
    scale: float
    profiles: Profiles | None
    limits: pd.Series | None

    def write(self, folder: Path, values: pd.Series, notes: list[str], is_run: bool = False) -> None:
        """Write it whole or not at all, with the devices at these set points.

        Args:
            is_run: We are to open it ourselves, so it must have none of the source's code.
        """
        with atomic_folder(folder, lambda names: owned_entries(folder, names)) as draft:
            self._copy(self.source, draft, shutil.ignore_patterns(*_CACHES, *_CODE * is_run))
            is_iidm = (draft / "grid.xiidm").is_file()
            wiring = (
                self._iidm(draft, values, notes)
                if is_iidm
                else self._pandapower(draft, values, notes, is_run)
            )
            config = draft / "config.py"
            if is_run:
                backend = (
                    f"{backend_source(self.built)}\n"
                    if is_iidm
                    else "from grid2op.Backend import PandaPowerBackend\n"
                )
                name = "PowSyBlBackend" if is_iidm else "PandaPowerBackend"
                config.write_text(
                    f"{backend}{harmless_config(self.source, notes)}config['backend_class'] = {name}\n",
                    "utf-8",
                )
            if self.limits is not None:
                with config.open("a", encoding="utf-8") as file:
                    file.write(f'\nconfig["thermal_limits"] = {limits_source(self.limits)}\n')
            if self.profiles is not None:
                self._scale_chronics(draft, self.profiles, notes)
            write_wiring(draft, wiring)
        if self.episodes is not None and not is_run:
            notes.append(f"It has only these episodes: {listing(self.episodes)}.")

    def _copy(self, source: Path, target: Path, skipped: Callable[[str, list[str]], set[str]]) -> None:
        """Contents only, as an installed environment may be read-only."""
        names = [path.name for path in source.iterdir()]
        has_episodes = source == self.source / "chronics"
        for name in set(names) - skipped(str(source), names):
            if not (source / name).is_dir():
                shutil.copyfile(source / name, target / name)
            elif not has_episodes or self.episodes is None or name in self.episodes:
                (target / name).mkdir()
                self._copy(source / name, target / name, skipped)

    def _iidm(self, draft: Path, values: pd.Series, notes: list[str]) -> list[Wiring]:
        network = copy_network(self.built)
        wiring = iidm_wiring(network, self.devices, values)
        if wiring:
            set_in_network(network, wiring, values)
            network.save(draft / "grid.xiidm", "XIIDM")
        seen = [device.id for device in self.devices if DEVICE_KINDS[device.kind].operated_as]
        notes += about(
            seen, "device", "a new shunt or transformer, so observations are longer than the source's"
        )
        return wiring

    def _pandapower(self, draft: Path, values: pd.Series, notes: list[str], is_run: bool) -> list[Wiring]:
        """As elements that Grid2Op solves but does not list, so that observations keep their shape."""
        grid = read_grid(self.source, [])
        document, wiring = grid.document, []
        edits, buses = Edits(document), pd.Series(grid["bus"].index, grid["bus"]["id"])
        for device in self.devices:
            cell: tuple[str, int, str, float, float]
            if device.kind == "series":
                (line,) = grid["line"][grid["line"]["id"] == device.location].itertuples()
                cell = (
                    "line",
                    int(line.Index),
                    "x_ohm_per_km",
                    line.x_ohm_per_km,
                    line.parallel / line.length_km,
                )
            else:
                place = {"name": device.id, "bus": int(buses[device.location]), "in_service": True}
                if device.kind == "svc":
                    cell = "sgen", edits.add("sgen", **place, p_mw=0.0, scaling=1.0), "q_mvar", 0.0, 1.0
                else:
                    row = edits.add("ward", **place, ps_mw=0.0, qs_mvar=0.0, pz_mw=0.0)
                    cell = "ward", row, "qz_mvar", 0.0, -DEVICE_KINDS[device.kind].factor.imag
            wire = Wiring.of(device, float(values[device.id]), *cell)
            edits.set(wire.table, **{wire.column: pd.Series({wire.row: wire.value(wire.set_point)})})
            wiring.append(wire)
        notes += about(
            (wire.id for wire in wiring if wire.table != "line"),
            "device",
            "an sgen or a ward of grid.json, which Grid2Op warns of; it shows as a mismatch in the Kirchhoff "
            "check, and stays on busbar 1",
        )
        entries = dict(document.entries)
        if is_run:
            entries = {key: value for key, value in entries.items() if isinstance(value, str | int | float)}
            entries |= {key: document.number(key, usual) for key, usual in (("f_hz", 50), ("sn_mva", 1))}
            for key, entry in document.entries.items():
                if (
                    isinstance(entry, dict)
                    and entry.get("_class") == "DataFrame"
                    and "object" not in document.dtypes(key)
                ):
                    with suppress(InputError):
                        edits.tables[key] = edits[key].map(
                            lambda cell: None if isinstance(cell, dict | list) else cell
                        )
        if wiring or is_run:
            entries |= {name: table_entry(table, edits.dtypes(name)) for name, table in edits.tables.items()}
            (draft / "grid.json").write_text(net_text(entries), encoding="utf-8")
        return wiring

    def _scale_chronics(self, draft: Path, profiles: Profiles, notes: list[str]) -> None:
        renamed = (config_value(self.source, "names_chronics_to_grid") or {}).get("prods", {})
        units = read_characteristics(self.source)
        for episode, steps in profiles.episodes().items():
            for path in (draft / "chronics" / episode).iterdir():
                if not (found := _SCALED.fullmatch(path.name)):
                    continue
                table = self.scale * pd.read_csv(path, sep=";")
                ids = [renamed.get(name, name) for name in table.columns]
                if found[1] in FILE_STEMS["generator_p"] and not found[2]:
                    planned = profiles.generator_p.iloc[steps].reindex(columns=ids).to_numpy()
                    table[:] = np.where(np.isnan(planned), table, planned)
                elif found[1] in FILE_STEMS["generator_p"] and units is not None:
                    table[:] = np.fmin(table, units["pmax"].reindex(ids).to_numpy())
                table.to_csv(path, sep=";", index=False, float_format="%.9g")
        notes.append("The forecasts are scaled too, each unit's up to its Pmax.")
