"""Static var compensators. A capacity of c Mvar gives the range -c to +c."""

from __future__ import annotations

from typing import Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from powsybl_facts.adapters.equipment.device_kind import (
    Catalogue,
    DeviceKind,
    DeviceTable,
    Places,
    check_sizes,
)
from powsybl_facts.adapters.equipment.yard import Order, Yard, is_same
from powsybl_facts.adapters.iidm.energised import SVCS, Energised
from powsybl_facts.adapters.iidm.releases import old_columns
from powsybl_facts.adapters.iidm.tables import UNLIMITED, Updates, update_table
from powsybl_facts.adapters.records.plan import Device, OperatingPoint
from powsybl_facts.adapters.records.section import NonNegative, Positive
from powsybl_facts.core.grid.arrays import Floats
from powsybl_facts.core.grid.elements import BASE_MVA, Grid
from powsybl_facts.core.grid.levers import AfterOutage, Control, Parameter
from powsybl_facts.core.tolerances import LIMIT_TOLERANCE


class Svc(DeviceTable):
    """The SVCs that may be built."""

    cost_per_mvar: NonNegative = 50_000
    min_mvar: NonNegative = 0
    max_mvar: Positive = 600
    step_mvar: Positive | None = None

    @model_validator(mode="after")
    def _sizes_exist(self) -> Self:
        check_sizes(self.min_mvar, self.max_mvar, self.step_mvar, "mvar")
        return self


class _Kind(DeviceKind):
    key, table, is_default = "svc", Svc, True
    name, prefix, unit, set_point_label = "SVC", "SVC", "Mvar", "Injected (Mvar)"
    parameter, factor, after_outage = Parameter.INJECTION, 1j, AfterOutage.HOLDS_VOLTAGE

    def catalogue(self, table: Svc, places: Places) -> Catalogue:
        return Catalogue(table.cost_per_mvar, table.min_mvar, table.max_mvar, table.step_mvar or 0.0)

    def placeholder(self, table: Svc) -> str | None:
        if "cost_per_mvar" in table.model_fields_set:
            return None
        return f"An SVC costs {table.cost_per_mvar:,.0f} per Mvar: the paper's figure, not a quote."

    def build(self, yard: Yard, orders: list[Order]) -> None:
        devices = [order.device for order in orders]
        ranges = pd.DataFrame(map(_siemens, orders), [device.id for device in devices], ["b_min", "b_max"])
        new = [device for device in devices if not self.is_built(yard, device)]
        update_table(yard.network, SVCS, ranges.drop([device.id for device in new]))
        kv = pd.Series({device.id: device.nominal_kv for device in new}, name="target_v")
        for places in yard.connections(new):
            idle = places.join(ranges).join(kv)
            with old_columns():
                yard.network.create_static_var_compensators(
                    idle.assign(regulation_mode="REACTIVE_POWER", regulating=True, target_q=0.0)
                )
        yard.place_in_diagrams(new)
        yard.note_investments(devices)

    def is_built(self, yard: Yard, device: Device) -> bool:
        return yard.is_at(SVCS, device)

    def difference(self, yard: Yard, order: Order) -> str | None:
        written, wanted = yard.tables[SVCS].loc[order.device.id, ["b_min", "b_max"]].tolist(), _siemens(order)
        if all(map(is_same, written, wanted)):
            return None
        return (
            f"has the range {written[0]:.6g} to {written[1]:.6g} S in the network, "
            f"and {wanted[0]:.6g} to {wanted[1]:.6g} S in the plan"
        )

    def owned(self, energised: Energised, grid: Grid) -> tuple[Grid, list[Control]]:
        controls = []
        for svc in energised.svcs.itertuples():
            siemens = sorted(b if abs(b) < UNLIMITED else np.sign(b) * np.inf for b in (svc.b_min, svc.b_max))
            low, high = (b * grid.buses.nominal_kv[svc.bus] ** 2 / BASE_MVA for b in siemens)
            effects = [(Parameter.ADMITTANCE, svc.bus, 1j)]
            paid = energised.tables.built.investments.get(svc.Index, np.nan)
            controls.append(Control(self.key, svc.Index, low, high, effects, self.after_outage, None, paid))
        return grid, controls

    def describe(self, point: OperatingPoint, name: str, value: float, kv: float) -> None:
        point.set_points[name], point.svc_v_kv[name] = value, kv

    def targets(self, energised: Energised, point: OperatingPoint) -> Updates:
        svcs = energised.svcs.index
        # An SVC's target counts consumption.
        target_q = [-point.set_points.get(name, 0.0) for name in svcs.tolist()]
        return [(SVCS, pd.DataFrame({"target_q": target_q}, index=svcs))] if len(svcs) else []

    def ranges(self, energised: Energised, v_kv: Floats) -> dict[str, tuple[float, float, float]]:
        ranges = {}
        for svc in energised.svcs.itertuples():
            low, high = np.clip(sorted((svc.b_min, svc.b_max)), -UNLIMITED, UNLIMITED) * v_kv[svc.bus] ** 2
            ranges[svc.Index] = low, high, LIMIT_TOLERANCE * BASE_MVA
        return ranges


def _siemens(order: Order) -> tuple[float, float]:
    """The range that gives the capacity at nominal voltage, and every set point at its own."""
    name, capacity, kv = order.device.id, order.device.capacity, order.device.nominal_kv
    needed = [sign * capacity / kv**2 for sign in (-1, 1)] if kv > 0 else [0.0]
    needed += [p.set_points[name] / p.svc_v_kv[name] ** 2 for p in order.points if p.svc_v_kv.get(name)]
    return min(needed), max(needed)


KIND = _Kind()
