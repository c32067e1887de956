"""Builds a plan's devices in a network, idle: their set points are written apart."""

from __future__ import annotations

from pypowsybl.network import Network

from powsybl_facts.adapters.equipment.kinds import DEVICE_KINDS
from powsybl_facts.adapters.equipment.yard import Order, Yard, is_same
from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.tables import Tables
from powsybl_facts.adapters.iidm.topology import Topology
from powsybl_facts.adapters.records.plan import Device, OperatingPoint, PlanFile
from powsybl_facts.adapters.records.timeline import standing
from powsybl_facts.errors import InputError


def orders_for(plan: PlanFile, snapshot: int) -> list[Order]:
    """The devices that stand in one of the plan's snapshots."""
    sizes = [{d.id: d.capacity for d in standing(plan.devices, own.year)} for own in plan.snapshots]
    snapshot_of = {scenario.name: scenario.snapshot for scenario in plan.scenarios}
    points: list[tuple[int, OperatingPoint]] = [(s.snapshot, s.point) for s in plan.scenarios]
    points += [(snapshot_of[outage.scenario], outage.point) for outage in plan.outages if outage.point]
    orders = []
    for device in standing(plan.devices, plan.snapshots[snapshot].year):
        operated = [(number, point) for number, point in points if device.id in point.set_points]
        is_required = not operated or any(number == snapshot for number, _ in operated)
        operated = [pair for pair in operated if sizes[pair[0]].get(device.id) == device.capacity]
        line_x = device.line_reactance_ohm if len({own.name for own in plan.snapshots}) == 1 else None
        orders.append(Order(device, [point for _, point in operated], is_required, line_x))
    return orders


def with_devices_built(
    network: Network, orders: list[Order], series_as_element: bool, earlier: Topology | None = None
) -> Energised:
    """The network, which is used up, with the devices. One that is already there is not doubled.

    Args:
        earlier: For `Topology.of`.

    Raises:
        InputError: With every device that has no site in this network.
    """
    if not orders:
        return Energised(network, earlier)
    yard = Yard(Tables(network), series_as_element, earlier)
    if faults := [fault for order in orders for fault in _site_faults(yard, order)]:
        raise InputError(*faults)
    for key, kind in DEVICE_KINDS.items():
        if own := [order for order in orders if order.device.kind == key and _is_live(yard, order.device)]:
            kind.build(yard, own)
            if yard.network is not yard.tables.network:
                yard = Yard(Tables(yard.network), series_as_element)
    return Energised(yard.network, yard.topology)


def written_device_faults(tables: Tables, orders: list[Order]) -> list[str]:
    """How the devices in a reinforced network differ from the plan's."""
    yard = Yard(tables)
    faults = [fault for order in orders for fault in _site_faults(yard, order)]
    for order in orders:
        device, kind = order.device, DEVICE_KINDS[order.device.kind]
        if not _is_live(yard, device):
            continue
        if not kind.is_built(yard, device):
            faults.append(f"device '{device.id}' is missing or disconnected at '{device.location}'")
        elif difference := kind.difference(yard, order):
            faults.append(f"device '{device.id}' {difference}")
    return faults


def _is_live(yard: Yard, device: Device) -> bool:
    return DEVICE_KINDS[device.kind].is_live(yard, device)


def _site_faults(yard: Yard, order: Order) -> list[str]:
    device, kind, name = order.device, DEVICE_KINDS[order.device.kind], f"network '{yard.network.id}'"
    if not _is_live(yard, device):
        site = "line" if kind.is_on_line else "connection point"
        fault = f"{name} has no energised {site} '{device.location}' for device '{device.id}'"
        return [fault] if order.is_required else []
    if device.id in yard.taken and not kind.is_built(yard, device):
        return [f"{name} has an element '{device.id}' that is not the plan's device at '{device.location}'"]
    if order.line_x is not None and not is_same(x := yard.original_x(device.location), order.line_x):
        return [
            f"{name}: line '{device.location}' has x = {x:.9g} ohm without compensation, "
            f"but device '{device.id}' was planned for {order.line_x:.9g} ohm"
        ]
    return []
