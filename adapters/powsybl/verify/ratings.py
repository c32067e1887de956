"""Device ratings and prices, which OpenLoadFlow does not enforce."""

from __future__ import annotations

import math

from powsybl_facts.adapters.equipment.kinds import DEVICE_KINDS
from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.records.plan import Device, OperatingPoint, PlanFile
from powsybl_facts.adapters.records.timeline import standing
from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.tolerances import LIMIT_TOLERANCE


def device_list_faults(plan: PlanFile, max_compensation: float) -> list[str]:
    """Sizes that cannot be built, and prices that do not add up."""
    faults = []
    for device in plan.devices:
        if device.capacity < 0:
            faults.append(f"device '{device.id}' has a negative capacity")
        price = device.unit_price * device.capacity + device.site_cost
        if not _is_same_money(price, device.investment):
            faults.append(
                f"device '{device.id}' costs {price:,.2f} at its prices, not {device.investment:,.2f}"
            )
    for device in standing(plan.devices):
        allowed = (max_compensation + LIMIT_TOLERANCE) * (device.line_reactance_ohm or 0.0)
        if device.kind == "series" and not device.is_proposed and device.capacity > allowed:
            faults.append(
                f"device '{device.id}' has {device.capacity:.6g} ohm, above max_compensation "
                f"({max_compensation:g}) of its line's reactance"
            )
    total = sum(device.investment for device in plan.devices)
    if not _is_same_money(total, plan.cost.investment):
        faults.append(
            f"the devices cost {total:,.2f}, but the plan's investment is {plan.cost.investment:,.2f}"
        )
    return faults


def _is_same_money(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-9, abs_tol=0.01)


def set_point_faults(
    energised: Energised, devices: dict[str, Device], point: OperatingPoint, v_kv: Floats
) -> list[str]:
    """The set points that no device can deliver at these bus voltages, given the plan's devices by id."""
    faults, unknown = [], dict(point.set_points)
    for name, device in devices.items():
        if (key := DEVICE_KINDS[device.kind].operated_as) and name in unknown:
            stated, position = unknown.pop(name), point.positions.get(key, {}).get(name, math.nan)
            if not math.isclose(stated, position * (device.step or 0.0), abs_tol=1e-6):
                faults.append(
                    f"device '{name}' is set to {stated:.6g} {device.unit}, which its position does not give"
                )
    for kind in DEVICE_KINDS.values():
        for name, (low, high, tolerance) in kind.ranges(energised, v_kv).items():
            # At a dead bus the voltage is NaN, and the capacity alone counts.
            capacity, value = devices[name].capacity if name in devices else math.inf, unknown.pop(name, None)
            low, high = max(-capacity, low), min(capacity, high)
            if value is not None and not low - tolerance <= value <= high + tolerance:
                faults.append(
                    f"device '{name}' is set to {value:.6g} {kind.unit}, "
                    f"outside its range of {low:.6g} to {high:.6g}"
                )
    return faults + [
        f"'{name}' has a set point, but is neither in the plan's devices nor in the network"
        for name in unknown
    ]
