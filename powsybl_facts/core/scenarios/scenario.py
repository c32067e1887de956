"""One operating condition, and the state of the grid in it."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from powsybl_facts.core.grid.arrays import Complexes, Names
from powsybl_facts.core.grid.border import Transfer
from powsybl_facts.core.grid.elements import Bools, Floats, Grid
from powsybl_facts.core.grid.levers import Effects
from powsybl_facts.core.scenarios.cuts import Cuts, Limit, Moves

_VARIABLES = ("p", "q", "vm", "va", "settings", "controls", "shed", "capacity")


class Dispatch(Enum):
    """How active power is set and paid for."""

    ECONOMIC = "economic"
    REDISPATCH = "redispatch"
    FIXED = "fixed"


@dataclass(frozen=True)
class Outage:
    """What stays in service after a contingency.

    Attributes:
        lost: The ids of the elements and devices that are out.
        effects: What that changes at the buses that stay.
        corrective: How far a movable unit may leave its output, beyond its share of the imbalance.
    """

    contingency: str
    lost: frozenset[str]
    effects: Effects
    branch_on: Bools
    bus_on: Bools
    generator_on: Bools
    corrective: float


@dataclass(frozen=True)
class Stress:
    """What a state has been given for a load margin.

    Attributes:
        rise, growth: The share by which the loads have risen, and by load what a share of one adds.
        holds, may_fall: By unit, whether it holds its voltage, and whether that may fall below its target.
        is_free: By bus, whether a new SVC there would answer with its range.
        limit, severity: What a shortfall of the rise counts under, and for, in per unit of overload.
    """

    rise: float
    growth: Complexes
    holds: Bools
    may_fall: Bools
    is_free: Bools
    limit: Limit
    severity: float


@dataclass(frozen=True)
class Scenario:
    """Loads and generator ranges on one of the problem's grids.

    Attributes:
        weight: Share of the horizon's discounted hours.
        grid: Index into `Problem.grids`.
        schedule: Active power that fixed dispatch holds and that redispatch is paid from.
        minimum_output_factor: What `p_min` was multiplied by, because the load is below its sum.
        allowance: How far each row of `limits.limit_table` may be exceeded for nothing, or None.
        outage: Set if this is the state after a contingency.
        shares: Under fixed dispatch, each unit's part of its island's imbalance, if not the default.
        held_vm: Voltages that are given rather than optimised; NaN at the other buses.
        q_min, q_max: The units' reactive ranges, if not the grid's.
        is_running: By unit; None if all are. One that is not gives no power and costs nothing.
        vm_before: After an outage, the voltages before it.
        stress: Set if this is a state with more load. It has an outage too, if only of nothing.
        transfer: Set if it is operated for a zone's exchange.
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
    allowance: Floats | None = None
    outage: Outage | None = None
    shares: Floats | None = None
    held_vm: Floats | None = None
    q_min: Floats | None = None
    q_max: Floats | None = None
    is_running: Bools | None = None
    vm_before: Floats | None = None
    stress: Stress | None = None
    transfer: Transfer | None = None

    def units_on(self) -> Bools:
        """The generators that run, and that no outage has taken."""
        on = np.ones(len(self.schedule), bool) if self.is_running is None else self.is_running
        return on if self.outage is None else on & self.outage.generator_on

    def q_range(self, grid: Grid) -> tuple[Floats, Floats]:
        """Each unit's lowest and highest reactive output."""
        units = grid.generators
        return (
            units.q_min if self.q_min is None else self.q_min,
            units.q_max if self.q_max is None else self.q_max,
        )

    def has_lost(self, names: Names) -> Bools:
        """Which of these elements an outage has taken."""
        is_lost = np.zeros(len(names), bool)
        for name in () if self.outage is None else self.outage.lost:
            is_lost |= names == name
        return is_lost


@dataclass(frozen=True)
class Point:
    """The state of the grid in one scenario, with the multipliers that warm-start the next solve.

    Attributes:
        settings, controls: The levers' settings, by candidate site and by control of the grid.
        anchors: By control, the step at which its table is read exactly; from there it acts linearly.
        pinned_sites, pinned_controls: The levers that sit on one of their steps, and stay there.
        capacity: By site, the size of a device on which the outages count, as they do on an SVC's range.
        shed: The active power that each load goes without; empty if none may.
        bus_prices: Marginal cost of active (real part) and reactive load, in units of the typical one.
        flow_prices: Multipliers of the flow limits, in the same units.
        penalty: The level of `Effort.penalties` at which it still violated a limit; else 0.
        cuts, actions: What is known of its outages, and by contingency the moves that follow it.
        pinned_actions: Those moves end on whole steps, and stay there.
        state, shortfall: If it is the point after a reoptimised outage: that outage, and the share of the
            load that must go for it to have a solution.
    """

    vm: Floats
    va: Floats
    p: Floats
    q: Floats
    settings: Floats
    controls: Floats
    anchors: Floats
    pinned_sites: Bools
    pinned_controls: Bools
    shed: Floats
    capacity: Floats
    bus_prices: Complexes
    flow_prices: Floats
    penalty: float = 0.0
    cuts: Cuts = field(default_factory=Cuts)
    actions: dict[str, Moves] = field(default_factory=dict)
    state: Scenario | None = None
    shortfall: float = 0.0
    pinned_actions: bool = False

    @property
    def usage(self) -> Floats:
        """The capacity in use at each site."""
        return np.maximum(np.abs(self.settings), self.capacity)

    def vector(self) -> Floats:
        """All its variables in a row, as cuts number them."""
        return np.concatenate([getattr(self, name) for name in _VARIABLES])

    def blocks(self) -> dict[str, slice]:
        """Where each kind of variable lies in `vector`."""
        edges = np.cumsum([0, *(len(getattr(self, name)) for name in _VARIABLES)]).tolist()
        return dict(zip(_VARIABLES, map(slice, edges, edges[1:]), strict=True))


def hourly_cost(grid: Grid, scenario: Scenario, p: Floats, q: Floats) -> float:
    """The operating cost of a dispatch, with no penalty in it."""
    units = grid.generators
    if scenario.dispatch is Dispatch.REDISPATCH:
        moved = p - scenario.schedule
        return float(units.up_price @ np.maximum(moved, 0) + units.down_price @ np.maximum(-moved, 0))
    if not grid.has_costs or scenario.transfer:
        return 0.0
    kinks, on = grid.cost_kinks, scenario.units_on()
    smooth = np.polynomial.polynomial.polyval(p, units.cost.T, tensor=False)
    if units.reactive_cost is not None:
        smooth = smooth + np.polynomial.polynomial.polyval(q, units.reactive_cost.T, tensor=False)
    return float(
        smooth @ on + kinks.slope @ (np.maximum(p[kinks.generator] - kinks.p, 0) * on[kinks.generator])
    )
