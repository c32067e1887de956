"""What capacitor banks and reactors share: equal sections that are switched, as IIDM shunt compensators."""

from __future__ import annotations

from typing import Self

import pandas as pd
from pydantic import model_validator

from powsybl_facts.adapters.equipment.device_kind import (
    Catalogue,
    DeviceKind,
    DeviceTable,
    Places,
    check_sizes,
)
from powsybl_facts.adapters.equipment.shunt import SHUNTS
from powsybl_facts.adapters.equipment.yard import Order, Yard, is_same
from powsybl_facts.adapters.records.plan import Device
from powsybl_facts.adapters.records.section import NonNegative, Positive
from powsybl_facts.core.grid.levers import Parameter
from powsybl_facts.errors import InputError


class Bank(DeviceTable):
    """The banks that may be built. Their Mvar are those at nominal voltage."""

    cost_per_mvar: NonNegative
    step_mvar: Positive = 5
    min_mvar: NonNegative = 0
    max_mvar: Positive = 600

    @model_validator(mode="after")
    def _sizes_exist(self) -> Self:
        check_sizes(self.min_mvar, self.max_mvar, self.step_mvar, "mvar")
        return self


class BankKind(DeviceKind):
    """A `factor` of 1j makes it capacitive, and one of -1j inductive."""

    table, unit, operated_as = Bank, "Mvar", "shunts"
    parameter, is_two_sided = Parameter.ADMITTANCE, False
    set_point_label = "Switched in (Mvar)"

    def catalogue(self, table: Bank, places: Places) -> Catalogue:
        return Catalogue(table.cost_per_mvar, table.min_mvar, table.max_mvar, table.step_mvar)

    def build(self, yard: Yard, orders: list[Order]) -> None:
        for order in orders:
            if self.is_built(yard, order.device) and (difference := self.difference(yard, order)):
                raise InputError(f"network '{yard.network.id}': device '{order.device.id}' {difference}")
        new = {order.device.id: order.device for order in orders if not self.is_built(yard, order.device)}
        for places in yard.connections(list(new.values())):
            sections = [self._sections(new[name]) for name in places.index]
            yard.network.create_shunt_compensators(
                places.assign(model_type="LINEAR", section_count=0),
                pd.DataFrame(sections, places.index, ["b_per_section", "max_section_count"]).assign(
                    g_per_section=0.0
                ),
            )
        yard.place_in_diagrams(list(new.values()))
        yard.note_investments([order.device for order in orders])

    def _sections(self, device: Device) -> tuple[float, int]:
        """The susceptance of one in siemens, and their number."""
        step = device.step or device.capacity
        return self.factor.imag * step / device.nominal_kv**2, round(device.capacity / step)

    def is_built(self, yard: Yard, device: Device) -> bool:
        return (
            yard.is_at(SHUNTS, device) and device.id in yard.tables["linear_shunt_compensator_sections"].index
        )

    def difference(self, yard: Yard, order: Order) -> str | None:
        written = yard.tables["linear_shunt_compensator_sections"].loc[order.device.id]
        siemens, count = self._sections(order.device)
        if is_same(written["b_per_section"], siemens) and written["max_section_count"] == count:
            return None
        return (
            f"has {written['max_section_count']:g} sections of {written['b_per_section']:.6g} S "
            f"in the network, and {count} of {siemens:.6g} S in the plan"
        )
