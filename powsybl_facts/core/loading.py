"""How hard an operating point presses on its limits."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.limits import Quantity, limit_table, limit_values
from powsybl_facts.core.problem import Problem, rated_grid
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.tolerances import LIMIT_TOLERANCE


@dataclass(frozen=True)
class Breach:
    """A row of the scenario's limit table that does not hold."""

    row: int
    quantity: Quantity
    element: int
    value: float
    bound: float

    @property
    def excess(self) -> float:
        """In per unit."""
        return abs(self.value - self.bound)


@dataclass(frozen=True)
class Margin:
    """How far the loads of one state can rise, as a share; negative if it has no solution as it is.

    Attributes:
        contingency: Empty for the intact network.
        end: What stops them; "none" if they were followed no further.
        weakest: The buses whose voltage falls fastest there.
        curve: The voltages by the rise.
        required: What the study asks for, where this falls short of it.
    """

    contingency: str
    rise: float
    end: Literal["collapse", "reactive_limit", "generation", "slack_bus", "none"]
    weakest: tuple[int, ...]
    curve: dict[float, Floats] = field(default_factory=dict)
    required: float = 0.0


@dataclass(frozen=True)
class Finding:
    """One outage, with whatever action the study allows after it.

    Attributes:
        breaches, lasting: The worst just after it, and those of permanent limits once it is corrected.
        cut_load, cut_generation: The active power that it disconnects, beyond the elements that it names.
        is_short: It has no solution because the units cannot make up for the power lost.
        shortfall: With no solution, the load that would have to go, or the power that is missing.
        point: Where it was reoptimised, the result.
        margin: Its load margin, if too small. The intact network then has a finding too, with no name.
    """

    contingency: str
    is_solved: bool
    max_loading: float | None
    breaches: tuple[Breach, ...]
    cut_load: float
    cut_generation: float
    is_short: bool = False
    lasting: tuple[Breach, ...] = ()
    shortfall: float = 0.0
    point: Point | None = None
    margin: Margin | None = None

    @property
    def excess(self) -> float:
        """The largest, in per unit. No solution counts as 1."""
        short = self.margin.required - self.margin.rise if self.margin else 0.0
        return max(float(not self.is_solved), short, *(own.excess for own in self.breaches + self.lasting))

    @property
    def holds(self) -> bool:
        """Whether every limit does."""
        return self.is_solved and not self.breaches and not self.lasting and not self.margin


@dataclass(frozen=True)
class Envelope:
    """The highest loading (a share of the limit) per flow limit, and each bus's range of voltage."""

    loading: Floats
    vm_low: Floats
    vm_high: Floats

    def widened(self, other: Envelope | None) -> Envelope:
        """The envelope of both."""
        if other is None:
            return self
        low, high = np.minimum(self.vm_low, other.vm_low), np.maximum(self.vm_high, other.vm_high)
        return Envelope(np.maximum(self.loading, other.loading), low, high)


@dataclass(frozen=True)
class Stress:
    """One point against the limits as the user states them; the largest breach comes first."""

    breaches: list[Breach]
    max_loading: float | None
    vm_min: float
    vm_max: float


def measure(problem: Problem, scenario: Scenario, point: Point) -> tuple[Stress, Envelope]:
    """Compare a point with the scenario's limits."""
    grid = rated_grid(problem, scenario, point)
    table, values = limit_table(grid, scenario, with_margin=False), limit_values(problem, scenario, point)
    excess = table.sign * (values - table.bound)
    rows = np.flatnonzero(excess > LIMIT_TOLERANCE)
    breaches = [
        Breach(
            int(row), Quantity(table.quantity[row]), int(table.element[row]), values[row], table.bound[row]
        )
        for row in rows[np.argsort(-excess[rows], kind="stable")]
    ]
    flows = len(grid.flow_limits.branch)
    loading = values[:flows] / np.maximum(table.bound[:flows], LIMIT_TOLERANCE)
    vm = point.vm[grid.buses.is_real]
    stress = Stress(breaches, float(loading.max()) if flows else None, float(vm.min()), float(vm.max()))
    return stress, Envelope(loading, point.vm, point.vm)
