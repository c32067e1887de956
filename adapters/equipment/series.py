"""Series compensators. A capacity of c ohm changes the line's reactance by -c to +c."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from powsybl_facts.adapters.equipment.device_kind import (
    Catalogue,
    DeviceKind,
    DeviceTable,
    Places,
    check_sizes,
)
from powsybl_facts.adapters.equipment.yard import Order, Yard, is_same
from powsybl_facts.adapters.iidm.device_properties import (
    CAPACITY,
    DEVICE,
    ELEMENT,
    INVESTMENT,
    ORIGINAL_X,
    numbered,
)
from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.series_element import shifter_x, with_series_elements
from powsybl_facts.adapters.iidm.tables import Updates, update_table
from powsybl_facts.adapters.records.plan import Device, OperatingPoint
from powsybl_facts.adapters.records.section import NonNegative, Number, Positive
from powsybl_facts.core.grid.arrays import Floats, Ints
from powsybl_facts.core.grid.elements import BASE_MVA, MIN_IMPEDANCE, Grid
from powsybl_facts.core.grid.levers import AfterOutage, Control, Parameter
from powsybl_facts.core.tolerances import LIMIT_TOLERANCE

# OpenLoadFlow drops the charging of a line with no impedance, and converges badly on a tiny one.
_MIN_ELEMENT_X = 10 * MIN_IMPEDANCE


class Series(DeviceTable):
    """The series compensators that may be built. A price per Mvar replaces that per ohm."""

    cost_per_ohm: NonNegative = 50_000
    cost_per_mvar: NonNegative | None = None
    max_compensation: Annotated[Number, Field(ge=0, lt=1)] = 0.7
    min_ohm: NonNegative = 0
    max_ohm: Positive | None = None
    step_ohm: Positive | None = None

    @model_validator(mode="after")
    def _sizes_exist(self) -> Self:
        check_sizes(self.min_ohm, self.max_ohm, self.step_ohm, "ohm")
        return self


class _Kind(DeviceKind):
    key, table, is_default = "series", Series, True
    name, prefix, unit, set_point_label = "Series compensator", "SC", "ohm", "Added (ohm)"
    parameter, after_outage = Parameter.REACTANCE, AfterOutage.CAN_BE_RESET

    def scale(self, grid: Grid, index: Ints) -> Floats:
        return grid.branches.x[index] * grid.buses.nominal_kv[grid.branches.fr[index]] ** 2 / BASE_MVA

    def catalogue(self, table: Series, places: Places) -> Catalogue:
        largest = np.minimum(table.max_compensation * places.scale, table.max_ohm or np.inf)
        if table.cost_per_mvar is None:
            return Catalogue(table.cost_per_ohm, table.min_ohm, largest, table.step_ohm or 0.0)
        # Each ohm is 3 I^2 Mvar at the rated current. A line with no rating has no such price.
        is_rated = np.isfinite(places.rated_ka)
        price = table.cost_per_mvar * 3 * np.where(is_rated, places.rated_ka, 0.0) ** 2
        return Catalogue(price, table.min_ohm, largest * is_rated, table.step_ohm or 0.0)

    def placeholder(self, table: Series) -> str | None:
        if "cost_per_ohm" in table.model_fields_set or table.cost_per_mvar is not None:
            return None
        return f"A series compensator costs {table.cost_per_ohm:,.0f} per ohm: an assumption."

    def build(self, yard: Yard, orders: list[Order]) -> None:
        devices, existing = [order.device for order in orders], yard.tables.series_elements
        # A line's first device gives its name to the element that they all share.
        elements = {
            d.location: d.id
            for d in reversed(devices)
            if yard.series_as_element and d.location not in existing
        }
        original = {device.location: yard.original_x(device.location) for device in devices}
        yard.network = with_series_elements(yard.network, elements)
        carried = {name: list(line.capacities) for name, line in yard.tables.built.lines.items()}
        written = []
        for device in devices:
            line, original_x = device.location, original[device.location]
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
                idle = _reactances(line, device.id, original_x, 0.0, device.nominal_kv)
                update_table(yard.network, "lines", pd.Series(idle).to_frame("x"))
            written.append((line, properties))
        yard.add_properties(written)

    def is_built(self, yard: Yard, device: Device) -> bool:
        line = yard.tables.built.lines.get(device.location)
        return line is not None and device.id in line.capacities

    def difference(self, yard: Yard, order: Order) -> str | None:
        device = order.device
        ohm = yard.tables.built.lines[device.location].capacities[device.id]
        if is_same(ohm, device.capacity):
            return None
        return f"has {ohm:.6g} ohm in the network, and {device.capacity:.6g} in the plan"

    def owned(self, energised: Energised, grid: Grid) -> tuple[Grid, list[Control]]:
        built, branches, controls = energised.tables.built, grid.branches, []
        x = branches.x.copy()
        for row in np.flatnonzero(branches.is_compensable).tolist() if built.lines else ():
            if line := built.lines.get(branches.id[row]):
                x[row] = line.original_x * BASE_MVA / grid.buses.nominal_kv[branches.fr[row]] ** 2
                for name, ohm in line.capacities.items():
                    share, effects = ohm / line.original_x, [(self.parameter, row, 1 + 0j)]
                    paid = built.investments[name]
                    controls.append(
                        Control(self.key, name, -share, share, effects, self.after_outage, None, paid)
                    )
        return replace(grid, branches=replace(branches, x=x)), controls

    def targets(self, energised: Energised, point: OperatingPoint) -> Updates:
        x: dict[str, float] = {}
        for name, line in energised.tables.built.lines.items():
            change = sum(point.set_points.get(device, 0.0) for device in line.capacities)
            kv = energised.branch_kv[name] if line.element or line.shifter else 0.0
            change -= shifter_x(kv) if line.shifter else 0.0
            x |= _reactances(name, line.element, line.original_x, change, kv)
        return [("lines", pd.DataFrame({"x": list(x.values())}, index=list(x)))] if x else []

    def ranges(self, energised: Energised, v_kv: Floats) -> dict[str, tuple[float, float, float]]:
        return {
            device: (-capacity, capacity, LIMIT_TOLERANCE * line.original_x)
            for line in energised.tables.built.lines.values()
            for device, capacity in line.capacities.items()
        }


def _reactances(
    line: str, element: str | None, original_x: float, change: float, kv: float
) -> dict[str, float]:
    """The x in ohm of a compensated line, and of its series element if it has one; they add up exactly."""
    if element is None:
        return {line: original_x + change}
    floor = _MIN_ELEMENT_X * kv**2 / BASE_MVA
    if abs(change) >= floor:
        return {line: original_x, element: change}
    return {line: original_x + change + floor, element: -floor}


KIND = _Kind()
