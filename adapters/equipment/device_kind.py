"""What a type of device that can be bought must say of itself."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from powsybl_facts.adapters.equipment.yard import Order, Yard
from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.tables import Updates
from powsybl_facts.adapters.records.plan import Device, OperatingPoint
from powsybl_facts.adapters.records.section import NonNegative, Number, Section, Selector
from powsybl_facts.core.grid.arrays import Floats, Ints
from powsybl_facts.core.grid.elements import BASE_MVA, Grid
from powsybl_facts.core.grid.levers import AfterOutage, Control, Parameter


class DeviceTable(Section):
    """The keys that every device's table has."""

    site_cost: NonNegative = 0
    lifetime_years: Annotated[Number, Field(ge=1, le=1000)] | None = None
    upkeep: Annotated[Number, Field(ge=0, le=1)] = 0
    candidates: Selector = Selector()


def check_sizes(smallest: float, largest: float | None, step: float | None, unit: str) -> None:
    """Raise `ValueError` if a table's keys leave no size."""
    if largest is None:
        return
    if smallest > largest:
        raise ValueError(f"min_{unit} ({smallest:g}) is above max_{unit} ({largest:g})")
    if step is not None and (largest / step + 1e-9) // 1 * step < max(smallest, step) * (1 - 1e-9):
        raise ValueError(f"no multiple of step_{unit} ({step:g}) lies between min_{unit} and max_{unit}")


@dataclass(frozen=True)
class Places:
    """Where devices might go.

    Attributes:
        scale: The kind's unit per unit of its lever: for a series compensator, the line's reactance.
        rated_ka: A line's permanent limit as a current; infinite if it has none.
    """

    scale: Floats
    rated_ka: Floats


@dataclass(frozen=True)
class Catalogue:
    """What can be bought, in the kind's unit, everywhere or by place. A `step` of 0 allows any size."""

    price: Floats | float
    smallest: float
    largest: Floats | float
    step: float


class DeviceKind(ABC):
    """A type of device.

    Attributes:
        key: Its table in the study, and its `kind` in a plan.
        is_default: It is a candidate even if the study does not have that table.
        name, prefix, unit, set_point_label: For people, for its ids, of its size, and for a chart's axis.
        parameter, factor, is_two_sided, after_outage: Its lever, as `Sites` describes them.
        operated_as: If it moves in whole steps: the kind of control that it is once built.
    """

    key: ClassVar[str]
    table: ClassVar[type[DeviceTable]]
    is_default: ClassVar[bool] = False
    name: ClassVar[str]
    prefix: ClassVar[str]
    unit: ClassVar[str]
    set_point_label: ClassVar[str]
    parameter: ClassVar[Parameter]
    factor: ClassVar[complex] = 1.0
    is_two_sided: ClassVar[bool] = True
    after_outage: ClassVar[AfterOutage] = AfterOutage.STAYS
    operated_as: ClassVar[str | None] = None

    @property
    def is_on_line(self) -> bool:
        """Whether its location is a line, rather than a connection point."""
        return self.parameter > Parameter.ADMITTANCE

    def branches(self, grid: Grid) -> dict[str, int]:
        """If it is on a line: by id, those that could have one."""
        rows = np.flatnonzero(grid.branches.is_compensable)
        return dict(zip(grid.branches.id[rows], rows.tolist(), strict=True))

    def is_live(self, yard: Yard, device: Device) -> bool:
        """Whether its location is energised."""
        return device.location in (yard.live_lines if self.is_on_line else yard.live_points)

    def scale(self, grid: Grid, index: Ints) -> Floats:
        """Its unit per unit of its lever, at these buses or branches."""
        return np.full(len(index), BASE_MVA)

    @abstractmethod
    def catalogue(self, table: Any, places: Places) -> Catalogue:
        """The sizes and the price that the study's table allows."""

    def placeholder(self, table: Any) -> str | None:
        """A sentence on the price, if the study gave none."""
        return None

    @abstractmethod
    def build(self, yard: Yard, orders: list[Order]) -> None:
        """Add the devices to the network, idle. One that is there already is brought to its size."""

    @abstractmethod
    def is_built(self, yard: Yard, device: Device) -> bool:
        """Whether the network has the device at its location."""

    @abstractmethod
    def difference(self, yard: Yard, order: Order) -> str | None:
        """How a built device differs from its order, as the end of a sentence."""

    def owned(self, energised: Energised, grid: Grid) -> tuple[Grid, list[Control]]:
        """Those that the network has already, and the grid with them idle."""
        return grid, []

    def describe(self, point: OperatingPoint, name: str, value: float, kv: float) -> None:
        """Record a set point, given in the kind's unit, with the voltage at the device."""
        point.set_points[name] = value

    def targets(self, energised: Energised, point: OperatingPoint) -> Updates:
        """What puts every device of this kind at its set point."""
        return []

    def ranges(self, energised: Energised, v_kv: Floats) -> dict[str, tuple[float, float, float]]:
        """By device: the lowest and highest set point at these bus voltages, and the tolerance on them."""
        return {}
