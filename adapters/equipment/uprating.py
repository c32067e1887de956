"""A higher rating for a line or a transformer, at the same impedance. All its limits rise by one share."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field

from powsybl_facts.adapters.equipment.device_kind import Catalogue, DeviceKind, DeviceTable, Places
from powsybl_facts.adapters.equipment.yard import Order, Yard, is_same
from powsybl_facts.adapters.iidm.device_properties import UPRATED_BY, UPRATING
from powsybl_facts.adapters.records.plan import Device, OperatingPoint
from powsybl_facts.adapters.records.section import NonNegative, Number, Positive
from powsybl_facts.core.grid.arrays import Floats, Ints
from powsybl_facts.core.grid.elements import BASE_MVA, Grid
from powsybl_facts.core.grid.levers import Parameter


class Uprating(DeviceTable):
    """The branches whose rating may be raised."""

    cost_per_mva: NonNegative = 100_000
    max_share: Annotated[Number, Field(gt=0, le=10)] = 0.5
    step_mva: Positive | None = None


def ratings_mva(grid: Grid) -> Floats:
    """By branch, its lowest permanent limit at nominal voltage; infinite if it has none."""
    rating = np.full(len(grid.branches.id), np.inf)
    np.minimum.at(rating, grid.flow_limits.branch, grid.flow_limits.permanent)
    return BASE_MVA * rating


class _Kind(DeviceKind):
    key, table = "uprating", Uprating
    name, prefix, unit, set_point_label = "Uprating", "UP", "MVA", "Added rating (MVA)"
    parameter, is_two_sided = Parameter.RATING, False

    def branches(self, grid: Grid) -> dict[str, int]:
        """A tie line or a three-winding transformer has several ratings under one id, and is not offered."""
        ids, counts = np.unique(grid.branches.id, return_counts=True)
        able = {*ids[counts == 1].tolist()} - grid.upratings.keys()
        rows = np.flatnonzero(np.isfinite(ratings_mva(grid))).tolist()
        return {name: row for row in rows if (name := grid.branches.id[row]) in able}

    def scale(self, grid: Grid, index: Ints) -> Floats:
        return ratings_mva(grid)[index]

    def catalogue(self, table: Uprating, places: Places) -> Catalogue:
        return Catalogue(table.cost_per_mva, 0.0, table.max_share * places.scale, table.step_mva or 0.0)

    def placeholder(self, table: Uprating) -> str | None:
        if "cost_per_mva" in table.model_fields_set:
            return None
        return f"An uprating costs {table.cost_per_mva:,.0f} per MVA: an assumption, not a quote."

    def is_live(self, yard: Yard, device: Device) -> bool:
        return device.location in yard.branches

    def build(self, yard: Yard, orders: list[Order]) -> None:
        """Whoever reads the limits applies the share, and the written network gets them as a group."""
        devices = [order.device for order in orders]
        yard.add_properties([(d.location, {UPRATED_BY: d.id, UPRATING: repr(_share(d))}) for d in devices])

    def is_built(self, yard: Yard, device: Device) -> bool:
        return yard.tables.built.upratings.get(device.location, ("", 0.0))[0] == device.id

    def difference(self, yard: Yard, order: Order) -> str | None:
        written, wanted = yard.tables.built.upratings[order.device.location][1], _share(order.device)
        if is_same(written, wanted):
            return None
        return f"adds {written:.4%} to the rating in the network, and {wanted:.4%} in the plan"

    def describe(self, point: OperatingPoint, name: str, value: float, kv: float) -> None:
        """It has no set point."""


def _share(device: Device) -> float:
    return device.capacity / (device.rating_mva or np.inf)


KIND = _Kind()
