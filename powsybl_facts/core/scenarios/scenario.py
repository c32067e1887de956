"""One operating condition, and the state of the grid in it."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

import numpy as np

from powsybl_facts.core.grid.branch_flows import Complexes
from powsybl_facts.core.grid.elements import Bools, Floats, Grid


class Dispatch(Enum):
    """How active power is set and paid for."""

    ECONOMIC = "economic"
    REDISPATCH = "redispatch"
    FIXED = "fixed"


@dataclass(frozen=True)
class Outage:
    """What stays in service after a contingency.

    Attributes:
        corrective: How far a movable unit may leave its output, beyond its share of the imbalance.
    """

    contingency: str
    branch_on: Bools
    bus_on: Bools
    generator_on: Bools
    corrective: float


@dataclass(frozen=True)
class Scenario:
    """Loads and generator ranges on one of the problem's grids.

    Attributes:
        weight: Share of the horizon's discounted hours.
        grid: Index into `Problem.grids`.
        schedule: Active power that fixed dispatch holds and that redispatch is paid from.
        minimum_output_factor: What `p_min` was multiplied by, because the load is below its sum.
        relief: How far each limit (in the order of `limits.limit_table`) is waived, or None.
        outage: Set if this is the state after a contingency.
        after_outages: The states after contingencies that are optimised together with this one.
        shares: Under fixed dispatch, each unit's part of its island's imbalance, if not the default.
        held_vm: Voltages that are given rather than optimised; NaN at the other buses.
    """

    name: str
    weight: float
    grid: int
    dispatch: Dispatch
    load_p: Floats
    load_q: Floats
    schedule: Floats
    p_min: Floats
    p_max: Floats
    year: int | None = None
    minimum_output_factor: float = 1.0
    relief: Floats | None = None
    outage: Outage | None = None
    after_outages: tuple[Scenario, ...] = ()
    shares: Floats | None = None
    held_vm: Floats | None = None

    @property
    def states(self) -> tuple[Scenario, ...]:
        """This scenario, then its states after outages."""
        return (self, *self.after_outages)


@dataclass(frozen=True)
class Point:
    """The state of the grid in one scenario, with the multipliers that warm-start the next solve.

    Attributes:
        settings: Per candidate site: reactive injection, or the change of reactance as a share of it.
        installed: Per installed device: susceptance, or the change of reactance as a share of it.
        bus_prices: Marginal cost of active (real part) and reactive load, in units of the typical one.
        flow_prices: Multipliers of the flow limits, in the same units.
    """

    vm: Floats
    va: Floats
    p: Floats
    q: Floats
    settings: Floats
    installed: Floats
    bus_prices: Complexes
    flow_prices: Floats


def hourly_cost(grid: Grid, scenario: Scenario, p: Floats) -> float:
    """The operating cost of a dispatch, with no penalty in it."""
    units = grid.generators
    if scenario.dispatch is Dispatch.REDISPATCH:
        moved = p - scenario.schedule
        return float(units.up_price @ np.maximum(moved, 0) + units.down_price @ np.maximum(-moved, 0))
    if not grid.has_costs:
        return 0.0
    kinks = grid.cost_kinks
    smooth = np.polynomial.polynomial.polyval(p, units.cost.T, tensor=False).sum()
    return float(smooth + kinks.slope @ np.maximum(p[kinks.generator] - kinks.p, 0))
