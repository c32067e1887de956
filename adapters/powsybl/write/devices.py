"""Builds a plan's devices in a network, idle: their set points are written apart."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass

import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.device_properties import (
    CAPACITY,
    DEVICE,
    ELEMENT,
    INVESTMENT,
    ORIGINAL_X,
    numbered,
)
from powsybl_facts.adapters.iidm.energised import SVCS
from powsybl_facts.adapters.iidm.releases import old_columns
from powsybl_facts.adapters.iidm.series_element import insert_series_elements
from powsybl_facts.adapters.iidm.tables import Tables, update_table
from powsybl_facts.adapters.iidm.topology import Topology
from powsybl_facts.adapters.records.plan import Device, OperatingPoint, PlanFile
from powsybl_facts.core.grid.elements import BASE_MVA, MIN_IMPEDANCE
from powsybl_facts.errors import InputError

# OpenLoadFlow drops the charging of a line with no impedance, and converges badly on a tiny one.
_MIN_ELEMENT_X = 10 * MIN_IMPEDANCE
_SAME = 1e-9


@dataclass(frozen=True)
class Order:
    """A device to build in one snapshot.

    Attributes:
        is_required: Otherwise it serves other snapshots, and is skipped if its site is dead in this one.
        b_min, b_max: An SVC's range in siemens: its capacity at nominal voltage, and all its set points.
        line_x: The reactance in ohm that its line must have; None in a snapshot that may differ.
    """

    device: Device
    is_required: bool
    b_min: float
    b_max: float
    line_x: float | None


def orders_for(plan: PlanFile, snapshot: int) -> list[Order]:
    """The plan's devices, for one of its snapshots."""
    snapshot_of = {scenario.name: scenario.snapshot for scenario in plan.scenarios}
    points: list[tuple[int | None, OperatingPoint]] = [(s.snapshot, s.point) for s in plan.scenarios]
    points += [(snapshot_of.get(outage.scenario), outage.point) for outage in plan.outages if outage.point]
    orders = []
    for device in plan.devices:
        operated = [(number, point) for number, point in points if device.id in point.set_points]
        siemens = [0.0]
        if device.kind == "svc" and device.nominal_kv > 0:
            siemens = [sign * device.capacity / device.nominal_kv**2 for sign in (-1, 1)]
            siemens += [
                point.set_points[device.id] / point.svc_v_kv[device.id] ** 2
                for _, point in operated
                if point.svc_v_kv.get(device.id)
            ]
        is_required = not operated or any(number == snapshot for number, _ in operated)
        line_x = device.line_reactance_ohm if len(plan.snapshots) == 1 else None
        orders.append(Order(device, is_required, min(siemens), max(siemens), line_x))
    return orders


def series_reactances(
    line: str, element: str | None, original_x: float, change: float, kv: float
) -> dict[str, float]:
    """The x in ohm of a compensated line, and of its series element if it has one; they add up exactly."""
    if element is None:
        return {line: original_x + change}
    floor = _MIN_ELEMENT_X * kv**2 / BASE_MVA
    if abs(change) >= floor:
        return {line: original_x, element: change}
    return {line: original_x + change + floor, element: -floor}


def add_devices(network: Network, orders: list[Order], series_as_element: bool) -> None:
    """Build the devices in place. One that is already there is brought to the plan's size, not doubled.

    Raises:
        InputError: With every device that has no site in this network.
    """
    if not orders:
        return
    sites = _Sites(Tables(network))
    faults = [fault for order in orders for fault in sites.faults(order)]
    if faults:
        raise InputError(*faults)
    orders = [order for order in orders if sites.is_live(order.device)]
    _add_svcs(sites, [order for order in orders if order.device.kind == "svc"])
    _add_series(sites, [order.device for order in orders if order.device.kind == "series"], series_as_element)


def written_device_faults(tables: Tables, orders: list[Order]) -> list[str]:
    """How the devices in a reinforced network differ from the plan's."""
    sites = _Sites(tables)
    faults = [fault for order in orders for fault in sites.faults(order)]
    for order in orders:
        device = order.device
        if not sites.is_live(device):
            continue
        if not sites.has(device):
            faults.append(f"device '{device.id}' is missing or disconnected at '{device.location}'")
        elif device.kind == "svc":
            written = tables[SVCS].loc[device.id, ["b_min", "b_max"]].tolist()
            if not all(map(_is_same, written, (order.b_min, order.b_max))):
                faults.append(
                    f"device '{device.id}' has the range {written[0]:.6g} to {written[1]:.6g} S "
                    f"in the network, and {order.b_min:.6g} to {order.b_max:.6g} S in the plan"
                )
        elif not _is_same(ohm := tables.built.lines[device.location].capacities[device.id], device.capacity):
            faults.append(
                f"device '{device.id}' has {ohm:.6g} ohm in the network, "
                f"and {device.capacity:.6g} in the plan"
            )
    return faults


def _is_same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_SAME)


class _Sites:
    """Where devices can go in one network, and which are there."""

    def __init__(self, tables: Tables) -> None:
        self.tables, self.topology = tables, Topology(tables)
        points, ends = self.topology.points, self.topology.ends
        line_ends = ends[ends["table"] == "lines"]
        self._live = {
            "svc": set(points.index[points["bus"] >= 0]),
            "series": set(line_ends["id"]) - set(line_ends["id"][line_ends["bus"] < 0]),
        }
        self._svc_bus = self.topology.energised(tables[SVCS])["bus"].to_dict()
        self._taken = set(tables["identifiables"].index.tolist())
        self._taken.update(name for line in tables.built.lines.values() for name in line.capacities)

    def is_live(self, device: Device) -> bool:
        return device.location in self._live[device.kind]

    def has(self, device: Device) -> bool:
        if device.kind == "svc":
            return self._svc_bus.get(device.id) == self.topology.points.at[device.location, "bus"]
        line = self.tables.built.lines.get(device.location)
        return line is not None and device.id in line.capacities

    def original_x(self, line: str) -> float:
        built = self.tables.built.lines.get(line)
        return built.original_x if built else float(self.tables["lines"].at[line, "x"])

    def faults(self, order: Order) -> list[str]:
        device, name = order.device, f"network '{self.tables.network.id}'"
        if not self.is_live(device):
            site = "connection point" if device.kind == "svc" else "line"
            fault = f"{name} has no energised {site} '{device.location}' for device '{device.id}'"
            return [fault] if order.is_required else []
        if device.id in self._taken and not self.has(device):
            return [
                f"{name} has an element '{device.id}' that is not the plan's device at '{device.location}'"
            ]
        if order.line_x is not None and not _is_same(x := self.original_x(device.location), order.line_x):
            return [
                f"{name}: line '{device.location}' has x = {x:.9g} ohm without compensation, "
                f"but device '{device.id}' was planned for {order.line_x:.9g} ohm"
            ]
        return []


def _add_svcs(sites: _Sites, orders: list[Order]) -> None:
    network, new = sites.tables.network, defaultdict[str, list[dict[str, object]]](list)
    for order in orders:
        device, siemens = order.device, {"b_min": order.b_min, "b_max": order.b_max}
        if sites.has(device):
            network.update_static_var_compensators(id=device.id, b_min=order.b_min, b_max=order.b_max)
            continue
        level, node = (sites.topology.points.at[device.location, key] for key in ("level", "node"))
        key, place = (
            ("bus_id", device.location) if node < 0 else ("node", _add_bay(network, level, node, device.id))
        )
        new[key].append(
            {"id": device.id, "voltage_level_id": level, "target_v": device.nominal_kv, key: place} | siemens
        )
    for rows in new.values():
        idle = pd.DataFrame(rows).assign(regulation_mode="REACTIVE_POWER", regulating=True, target_q=0.0)
        with old_columns():
            network.create_static_var_compensators(idle.set_index("id"))
    _add_properties(network, [(o.device.id, {INVESTMENT: repr(o.device.investment)}) for o in orders])


def _add_properties(network: Network, properties: list[tuple[str, dict[str, str]]]) -> None:
    """One call per key: a call per element takes seconds for a plan of hundreds of devices."""
    by_key = defaultdict[str, dict[str, str]](dict)
    for element, values in properties:
        for key, value in values.items():
            by_key[key][element] = value
    for key, values in by_key.items():
        network.add_elements_properties(pd.Series(values, dtype=object).rename_axis("id").to_frame(key))


def _add_bay(network: Network, level: str, node: int, device_id: str) -> int:
    """A closed disconnector and breaker from this node; returns the free node behind them."""
    free = int(network.get_node_breaker_topology(level).nodes.index.max()) + 1
    network.create_switches(
        id=[f"{device_id}_DISCONNECTOR", f"{device_id}_BREAKER"],
        voltage_level_id=[level, level],
        kind=["DISCONNECTOR", "BREAKER"],
        node1=[int(node), free],
        node2=[free, free + 1],
        open=[False, False],
    )
    return free + 1


def _add_series(sites: _Sites, devices: list[Device], as_element: bool) -> None:
    network, existing = sites.tables.network, sites.tables.series_elements
    # A line's first device gives its name to the element that they all share.
    elements = {d.location: d.id for d in reversed(devices) if as_element and d.location not in existing}
    insert_series_elements(network, elements)
    carried = {name: list(line.capacities) for name, line in sites.tables.built.lines.items()}
    written = []
    for device in devices:
        line, original_x = device.location, sites.original_x(device.location)
        if device.id not in carried.setdefault(line, []):
            carried[line].append(device.id)
        rank = carried[line].index(device.id)
        properties = {
            ORIGINAL_X: repr(original_x),
            numbered(DEVICE, rank): device.id,
            numbered(CAPACITY, rank): repr(device.capacity),
            numbered(INVESTMENT, rank): repr(device.investment),
        }
        if elements.get(line) == device.id:
            properties[ELEMENT] = device.id
            idle = series_reactances(line, device.id, original_x, 0.0, device.nominal_kv)
            update_table(network, "lines", pd.Series(idle).to_frame("x"))
        written.append((line, properties))
    _add_properties(network, written)
