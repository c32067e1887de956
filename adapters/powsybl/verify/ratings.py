"""Device ratings and prices, which OpenLoadFlow does not enforce."""

from __future__ import annotations

import math

from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.tables import UNLIMITED
from powsybl_facts.adapters.records.plan import PlanFile
from powsybl_facts.core.grid.elements import BASE_MVA, Floats
from powsybl_facts.core.tolerances import LIMIT_TOLERANCE

_MVAR_TOLERANCE = LIMIT_TOLERANCE * BASE_MVA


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
        allowed = (max_compensation + LIMIT_TOLERANCE) * (device.line_reactance_ohm or 0.0)
        if device.kind == "series" and device.capacity > allowed:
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


class Ratings:
    """The ranges of the devices in a written network."""

    def __init__(self, equipment: Energised, svc_capacities: dict[str, float]) -> None:
        self._svc_capacities = svc_capacities
        self._svcs = {
            svc.Index: (
                svc.bus,
                max(min(svc.b_min, svc.b_max), -UNLIMITED),
                min(max(svc.b_min, svc.b_max), UNLIMITED),
            )
            for svc in equipment.svcs.itertuples()
        }
        self._series = {
            device: (capacity, LIMIT_TOLERANCE * line.original_x)
            for line in equipment.tables.built.lines.values()
            for device, capacity in line.capacities.items()
        }

    def faults(self, set_points: dict[str, float], v_kv: Floats) -> list[str]:
        """The set points that no device can deliver at these bus voltages."""
        faults = []
        for name, value in set_points.items():
            if name in self._svcs:
                bus, b_min, b_max = self._svcs[name]
                capacity = self._svc_capacities.get(name, math.inf)
                # At a dead bus the voltage is NaN, and the capacity alone counts.
                low, high = max(-capacity, b_min * v_kv[bus] ** 2), min(capacity, b_max * v_kv[bus] ** 2)
                unit, tolerance = "Mvar", _MVAR_TOLERANCE
            elif name in self._series:
                high, tolerance = self._series[name]
                low, unit = -high, "ohm"
            else:
                faults.append(
                    f"'{name}' has a set point, but is neither in the plan's devices nor in the network"
                )
                continue
            if not low - tolerance <= value <= high + tolerance:
                faults.append(
                    f"device '{name}' is set to {value:.6g} {unit}, "
                    f"outside its range of {low:.6g} to {high:.6g}"
                )
        return faults
