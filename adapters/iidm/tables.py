"""A network's tables in SI units, each read once, with series elements folded into their lines."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from xml.etree import ElementTree

import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.copying import to_xml
from powsybl_facts.adapters.iidm.device_properties import BuiltDevices, read_built_devices
from powsybl_facts.adapters.iidm.frozen import once_if_frozen
from powsybl_facts.adapters.iidm.releases import (
    BATTERY_CONTROL,
    read_battery_control,
    read_equipment,
    update_battery_control,
    update_equipment,
)
from powsybl_facts.adapters.iidm.supplement import Supplement, read_supplement
from powsybl_facts.errors import InputError

# pypowsybl writes "no limit" as 1.797e308, which passes `isfinite`.
UNLIMITED = 1e20
# Tables by name, to be written in this order: pypowsybl wants a target before the control that uses it.
Updates = list[tuple[str, pd.DataFrame]]
# The tap changers by `tap_keys`, with their transformer's id as `element`.
RATIO_TAPS, PHASE_TAPS = "ratio_taps", "phase_taps"
_TAP_TABLES = {RATIO_TAPS: "ratio_tap_changers", PHASE_TAPS: "phase_tap_changers"}
_LEGS = {"": "", "ONE": "#1", "TWO": "#2", "THREE": "#3"}
_TRANSFORMERS = "2_windings_transformers"
_SIDE_1 = ["voltage_level1_id", "bus1_id", "bus_breaker_bus1_id", "node1", "connected1"]


def tap_keys(ids: Iterable[str], sides: Iterable[str]) -> pd.Index:
    """A tap changer goes by its transformer's id, and "#1" to "#3" for a leg of three."""
    return pd.Index([name + _LEGS[side] for name, side in zip(ids, sides, strict=True)], dtype=object)


def read_table(network: Network, name: str, columns: list[str] | None = None) -> pd.DataFrame:
    """A table by pypowsybl's name for it: in snake case for equipment, in camel case for an extension."""
    if name in _TAP_TABLES:
        taps = read_equipment(network, _TAP_TABLES[name], None)
        taps = taps.assign(element=taps.index).set_axis(tap_keys(taps.index, taps["side"]))
        return taps if columns is None else taps[columns]
    if not name.islower():
        extension = read_battery_control(network) if name == BATTERY_CONTROL else network.get_extensions(name)
        return extension if columns is None else extension[columns]
    return read_equipment(network, name, columns)


@once_if_frozen
def ids_in(network: Network) -> frozenset[str]:
    """Of every element."""
    return frozenset(network.get_identifiables(attributes=[]).index.tolist())


def update_table(network: Network, name: str, values: pd.DataFrame) -> None:
    """Write values, by element id, into a table named as for `read_table`."""
    if values.empty:
        return
    if name in _TAP_TABLES:
        taps = read_table(network, name, ["element", "side"])
        if len(unknown := values.index.difference(taps.index)):
            raise InputError(f"network '{network.id}' has no tap changer '{unknown[0]}'")
        values = values.join(taps).set_index("element").rename_axis("id")
        update_equipment(network, _TAP_TABLES[name], values)
    elif name.islower():
        update_equipment(network, name, values)
    elif name == BATTERY_CONTROL:
        update_battery_control(network, values)
    else:
        network.update_extensions(name, values)


class Tables:
    """The tables as they were when first asked for; `tables["loads"]` has every attribute."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._frames: dict[str, pd.DataFrame] = {}

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._frames:
            frame = read_table(self.network, name)
            if name == "lines" and self.series_elements:
                frame = self._fold(frame)
            elif name == _TRANSFORMERS and self.series_elements:
                frame = frame.drop(list(self.series_elements.values()), errors="ignore")
            self._frames[name] = frame
        return self._frames[name]

    @cached_property
    def supplement(self) -> Supplement:
        """What the source format had and IIDM has no place for."""
        return read_supplement(self.network)

    @cached_property
    def xml(self) -> ElementTree.Element:
        """The network as XIIDM, for what the tables do not show."""
        return to_xml(self.network)

    @cached_property
    def built(self) -> BuiltDevices:
        """The devices of earlier plans."""
        return read_built_devices(self.network)

    @cached_property
    def series_elements(self) -> dict[str, str]:
        """By line id, the element that holds its side 1: its terminal, charging, flow and limits."""
        return {
            name: held for name, line in self.built.lines.items() if (held := line.element or line.shifter)
        }

    @cached_property
    def inner_levels(self) -> set[str]:
        """The voltage levels that lie between a series element and its line."""
        if not self.series_elements:
            return set()
        levels = self.network.get_lines(attributes=["voltage_level1_id"])["voltage_level1_id"]
        return set(levels[list(self.series_elements)])

    @property
    def states_opf(self) -> bool:
        """A MATPOWER case: its limits are exact and its stored dispatch is only a guess."""
        return self.network.source_format == "MATPOWER"

    def _fold(self, lines: pd.DataFrame) -> pd.DataFrame:
        owners, elements = list(self.series_elements), list(self.series_elements.values())
        shifters = [line.shifter for line in self.built.lines.values() if line.shifter]
        lines = lines.assign(alpha=0.0)
        if shifters:
            transformers = read_table(self.network, _TRANSFORMERS).filter(shifters, axis=0)
            ratio = {
                name: transformers["rho"].get(line.shifter, 1.0) for name, line in self.built.lines.items()
            }
            lines[["g1", "b1"]] = lines[["g1", "b1"]].mul(
                pd.Series(ratio).reindex(lines.index, fill_value=1.0), axis=0
            )
            lines = pd.concat([lines, transformers[[*_SIDE_1, "r", "x", "alpha"]].assign(g1=0.0, b1=0.0)])
        missing = [element for element in elements if element not in lines.index]
        if missing:
            raise InputError(
                *(f"network '{self.network.id}': the series device '{name}' was removed" for name in missing)
            )
        folded = lines.drop(elements)
        for column in _SIDE_1:
            folded.loc[owners, column] = lines.loc[elements, column].to_numpy()
        for column in ("r", "x", "g1", "b1", "alpha"):
            folded.loc[owners, column] += lines.loc[elements, column].to_numpy()
        return folded.infer_objects()
