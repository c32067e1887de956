"""A network that devices are being built in: where there is room, and how to connect to it."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
from pypowsybl.network import get_unused_order_positions_after

from powsybl_facts.adapters.iidm.device_properties import INVESTMENT
from powsybl_facts.adapters.iidm.tables import Tables, ids_in, read_table
from powsybl_facts.adapters.iidm.topology import Topology
from powsybl_facts.adapters.records.plan import Device, OperatingPoint


@dataclass(frozen=True)
class Order:
    """A device to build in one snapshot.

    Attributes:
        points: The operating points in which it has a set point.
        is_required: Otherwise it serves other snapshots, and is skipped if its site is dead in this one.
        line_x: The reactance in ohm that its line must have; None in a snapshot that may differ.
    """

    device: Device
    points: list[OperatingPoint]
    is_required: bool
    line_x: float | None


def is_same(first: float, second: float) -> bool:
    """Whether a written figure is the plan's."""
    return math.isclose(first, second, rel_tol=1e-9)


class Yard:
    """The network as it was when this was made. Building on a line may replace `network` by a new one."""

    def __init__(
        self, tables: Tables, series_as_element: bool = False, earlier: Topology | None = None
    ) -> None:
        self.tables, self.network, self.series_as_element = tables, tables.network, series_as_element
        self.topology = Topology.of(tables, earlier)
        points, ends = self.topology.points, self.topology.ends
        line_ends = ends[ends["table"] == "lines"]
        self.branches = set(ends["id"].tolist())
        self.live_points = set(points.index[points["bus"] >= 0].tolist())
        self.live_lines = set(line_ends["id"].tolist()) - set(line_ends["id"][line_ends["bus"] < 0].tolist())
        places = zip(*(points[key].tolist() for key in ("level", "node", "bus")), strict=True)
        self._points = dict(zip(points.index.tolist(), places, strict=True))
        self._buses: dict[str, dict[str, int]] = {}

    @cached_property
    def taken(self) -> set[str]:
        """Every id in use."""
        series = (name for line in self.tables.built.lines.values() for name in line.capacities)
        return {*ids_in(self.network), *series}

    @cached_property
    def _reactances(self) -> dict[str, float]:
        lines = read_table(self.network, "lines", ["x"])
        return dict(zip(lines.index.tolist(), lines["x"].tolist(), strict=True))

    def is_at(self, table: str, device: Device) -> bool:
        """Whether a table has the device, connected to the bus of its location."""
        if table not in self._buses:
            self._buses[table] = self.topology.energised(self.tables[table])["bus"].to_dict()
        return self._buses[table].get(device.id) == self._points[device.location][2]

    def original_x(self, line: str) -> float:
        """A line's reactance in ohm, without its devices."""
        built = self.tables.built.lines.get(line)
        return built.original_x if built else self._reactances[line]

    def connections(self, devices: list[Device]) -> list[pd.DataFrame]:
        """The columns that connect new devices to their buses: a table by id for each kind of topology."""
        rows = defaultdict[str, list[dict[str, object]]](list)
        for device in devices:
            level, node, _ = self._points[device.location]
            key, place = (
                ("bus_id", device.location) if node < 0 else ("node", self._bay(level, node, device.id))
            )
            rows[key].append({"id": device.id, "voltage_level_id": level, key: place})
        return [pd.DataFrame(alike).set_index("id") for alike in rows.values()]

    def _bay(self, level: str, node: int, device_id: str) -> int:
        """A closed disconnector and breaker from this node; returns the free node behind them."""
        free = int(self.network.get_node_breaker_topology(level).nodes.index.max()) + 1
        self.network.create_switches(
            id=[f"{device_id}_DISCONNECTOR", f"{device_id}_BREAKER"],
            voltage_level_id=[level, level],
            kind=["DISCONNECTOR", "BREAKER"],
            node1=[int(node), free],
            node2=[free, free + 1],
            open=[False, False],
        )
        return free + 1

    def place_in_diagrams(self, devices: list[Device]) -> None:
        """Give each new bay a feeder position: the free one next to those of its busbar's section."""
        for device in (device for device in devices if self._points[device.location][1] >= 0):
            level = self._points[device.location][0]
            terminals, positions = self.tables["terminals"], self.network.get_extensions("position")
            feeders = terminals.index[terminals["voltage_level_id"] == level]
            order = max(positions["order"][positions.index.isin(feeders)].dropna().astype(int), default=0) + 1
            if device.location in self.tables["busbarSectionPosition"].index:
                after = get_unused_order_positions_after(self.network, device.location)
                order = max(int(after.left), 1) if after is not None else order
            self.network.create_extensions(
                "position", id=device.id, order=order, feeder_name=device.id, direction="BOTTOM", side=""
            )

    def note_investments(self, devices: list[Device]) -> None:
        """Mark elements as bought by a plan."""
        self.add_properties([(device.id, {INVESTMENT: repr(device.investment)}) for device in devices])

    def add_properties(self, properties: list[tuple[str, dict[str, str]]]) -> None:
        """One call per key: a call per element takes seconds for a plan of hundreds of devices."""
        by_key = defaultdict[str, dict[str, str]](dict)
        for element, values in properties:
            for key, value in values.items():
                by_key[key][element] = value
        for key, values in by_key.items():
            self.network.add_elements_properties(
                pd.Series(values, dtype=object).rename_axis("id").to_frame(key)
            )
