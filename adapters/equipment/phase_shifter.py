"""New phase shifters on lines. A capacity of c degrees gives the range -c to +c, in whole taps."""

from __future__ import annotations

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
from powsybl_facts.adapters.equipment.yard import Order, Yard
from powsybl_facts.adapters.iidm.device_properties import (
    ORIGINAL_X,
    SHIFTER,
)
from powsybl_facts.adapters.iidm.series_element import with_series_elements
from powsybl_facts.adapters.records.plan import Device
from powsybl_facts.adapters.records.section import NonNegative, Positive
from powsybl_facts.core.grid.arrays import Floats, Ints
from powsybl_facts.core.grid.elements import Grid
from powsybl_facts.core.grid.levers import Parameter
from powsybl_facts.errors import InputError


class PhaseShifter(DeviceTable):
    """The phase shifters that may be built."""

    cost_per_degree: NonNegative
    step_degree: Positive = 0.5
    min_degree: NonNegative = 0
    max_degree: Annotated[Positive, Field(le=60)] = 30

    @model_validator(mode="after")
    def _sizes_exist(self) -> Self:
        check_sizes(self.min_degree, self.max_degree, self.step_degree, "degree")
        return self


class _Kind(DeviceKind):
    key, table, operated_as = "phase_shifter", PhaseShifter, "phase_shifters"
    name, prefix, unit, set_point_label = "Phase shifter", "PST", "deg", "Shift (degrees)"
    parameter = Parameter.SHIFT

    def scale(self, grid: Grid, index: Ints) -> Floats:
        return np.full(len(index), np.degrees(1.0))

    def catalogue(self, table: PhaseShifter, places: Places) -> Catalogue:
        return Catalogue(table.cost_per_degree, table.min_degree, table.max_degree, table.step_degree)

    def build(self, yard: Yard, orders: list[Order]) -> None:
        network, new = yard.network, []
        for order in orders:
            device = order.device
            if device.location not in yard.tables.series_elements:
                new.append(device)
            elif (
                fault := self.difference(yard, order)
                if self.is_built(yard, device)
                else "has no room on its line"
            ):
                raise InputError(f"network '{network.id}': device '{device.id}' {fault}")
        original_x = {device.location: yard.original_x(device.location) for device in new}
        elements = {device.location: device.id for device in new}
        network = yard.network = with_series_elements(network, elements, as_transformers=True)
        for device in new:
            alpha = _angles(device)
            changer = {"low_tap": -(len(alpha) // 2), "tap": 0, "target_deadband": 0.0, "regulating": False}
            network.create_phase_tap_changers(
                pd.DataFrame(
                    changer | {"regulation_mode": "ACTIVE_POWER_CONTROL"}, pd.Index([device.id], name="id")
                ),
                pd.DataFrame(
                    {"alpha": alpha, "rho": 1.0, **dict.fromkeys("rxgb", 0.0)},
                    pd.Index([device.id] * len(alpha), name="id"),
                ),
            )
        yard.add_properties(
            [(d.location, {ORIGINAL_X: repr(original_x[d.location]), SHIFTER: d.id}) for d in new]
        )
        yard.note_investments([order.device for order in orders])

    def is_built(self, yard: Yard, device: Device) -> bool:
        line = yard.tables.built.lines.get(device.location)
        return line is not None and line.shifter == device.id

    def difference(self, yard: Yard, order: Order) -> str | None:
        written = yard.tables["phase_tap_changer_steps"].loc[order.device.id, "alpha"].sort_index().to_numpy()
        wanted = _angles(order.device)
        if len(written) == len(wanted) and np.allclose(written, wanted, rtol=1e-9):
            return None
        return (
            f"has {len(written)} taps up to {written.max():g} degrees in the network, "
            f"and {len(wanted)} up to {wanted.max():g} in the plan"
        )


def _angles(device: Device) -> Floats:
    step = device.step or device.capacity
    count = round(device.capacity / step)
    return step * np.arange(-count, count + 1.0)


KIND = _Kind()
