"""The soft limits of a scenario as one table, so that they can be measured, priced and reported alike."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from powsybl_facts.core.grid.arrays import Complexes
from powsybl_facts.core.grid.branch_flows import BranchState
from powsybl_facts.core.grid.elements import Floats, FlowKind, Grid, Ints
from powsybl_facts.core.problem import Problem, operated_grid, rated_grid
from powsybl_facts.core.scenarios.cuts import Cuts
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.tolerances import LIMIT_TOLERANCE


class Quantity(IntEnum):
    """What a limit bounds, and what its `element` indexes."""

    FLOW = 0  # a row of Grid.flow_limits
    VOLTAGE = 1  # a bus
    ANGLE = 2  # a branch
    SLACK_P = 3  # a generator
    SLACK_Q = 4  # a generator


# What one per unit of excess counts for, in per unit of overload, by `Quantity`. A voltage or an angle moves
# far less per unit of power than a flow.
SEVERITY = np.array([1.0, 10.0, 10.0, 5.0, 5.0])
# Likewise the load that must go for an outage to have a solution, and the power that the units cannot make
# up.
SHORTFALL_SEVERITY = 10.0


@dataclass(frozen=True)
class LimitTable:
    """Rows of `sign * value <= sign * bound`; the flow limits come first, in the grid's order.

    Attributes:
        limit: The row under which its excess counts: its own, or the first of its branch's flow limits.
    """

    quantity: Ints
    element: Ints
    sign: Floats
    bound: Floats
    limit: Ints

    @property
    def severity(self) -> Floats:
        """See `SEVERITY`."""
        return SEVERITY[self.quantity]

    def worst(self, excess: Floats) -> Floats:
        """By limit, the largest of its rows' excesses times their severity; 0 where it holds."""
        worst = np.zeros(len(self.limit))
        np.fmax.at(worst, self.limit, self.severity * np.where(excess > LIMIT_TOLERANCE, excess, 0.0))
        return worst


def limit_table(grid: Grid, scenario: Scenario, with_margin: bool = True) -> LimitTable:
    """The limits to plan within, or those that the user states. One that an outage removes is infinite.

    Only each island's slack unit has soft limits: a shortage then shows there, in a state that a
    power flow can still reproduce.
    """
    buses, branches, flows = grid.buses, grid.branches, grid.flow_limits
    slack, outage = slack_generators(grid, scenario), scenario.outage
    bus_off, branch_off = np.zeros(len(buses.id)), np.zeros(len(branches.id))
    if outage is not None:
        bus_off, branch_off = (np.where(on, 0.0, np.inf) for on in (outage.bus_on, outage.branch_on))
    margin, (q_min, q_max) = grid.margin * with_margin, scenario.q_range(grid)
    vm_min, vm_max = narrowed_band(buses.vm_min, buses.vm_max, margin)
    every_bus, every_branch = np.arange(len(buses.id)), np.arange(len(branches.id))
    slack_off = bus_off[grid.generators.bus[slack]]
    blocks = [
        (Quantity.FLOW, np.arange(len(flows.branch)), 1.0, flow_bounds(grid, scenario, margin)),
        (Quantity.VOLTAGE, every_bus, 1.0, vm_max + bus_off),
        (Quantity.VOLTAGE, every_bus, -1.0, vm_min - bus_off),
        (Quantity.ANGLE, every_branch, 1.0, branches.angle_max + branch_off),
        (Quantity.ANGLE, every_branch, -1.0, branches.angle_min - branch_off),
        (Quantity.SLACK_P, slack, 1.0, scenario.p_max[slack] + slack_off),
        (Quantity.SLACK_P, slack, -1.0, scenario.p_min[slack] - slack_off),
        (Quantity.SLACK_Q, slack, 1.0, q_max[slack] + slack_off),
        (Quantity.SLACK_Q, slack, -1.0, q_min[slack] - slack_off),
    ]
    quantities, elements, signs, bounds = zip(*blocks, strict=True)
    counts = [len(block) for block in elements]
    limit, first = np.arange(sum(counts)), np.zeros(len(branches.id), int)
    first[flows.branch[::-1]] = limit[: counts[0]][::-1]
    limit[: counts[0]] = first[flows.branch]
    return LimitTable(
        np.repeat(quantities, counts),
        np.concatenate(elements),
        np.repeat(signs, counts),
        np.concatenate(bounds),
        limit,
    )


def flow_bounds(grid: Grid, scenario: Scenario, margin: float) -> Floats:
    """The bounds of the limit table's first rows, less a share of them."""
    flows, outage = grid.flow_limits, scenario.outage
    if outage is None:
        return flows.permanent * (1 - margin)
    return np.where(outage.branch_on[flows.branch], flows.after_outage, np.inf) * (1 - margin)


def narrowed_band(low: Floats, high: Floats, margin: float) -> tuple[Floats, Floats]:
    """Voltage limits moved inwards by a share of their value, but never past the band's middle."""
    if not margin:
        return low, high
    most = (high - low) / 2
    return low + np.minimum(margin * np.maximum(low, 0), most), high - np.minimum(
        margin * np.minimum(high, 2), most
    )


def slack_generators(grid: Grid, scenario: Scenario) -> Ints:
    """Each island's slack unit; the largest one left takes over from one that is off."""
    units, on = grid.generators, scenario.units_on()
    if on[grid.slack_generator].all():
        return grid.slack_generator
    slack = grid.slack_generator.copy()
    for island in np.flatnonzero(~on[slack]):
        left = np.flatnonzero(on & (grid.buses.island[units.bus] == island))
        if len(left):  # An area that an outage stops has none.
            ranks = np.lexsort((units.p_max[left], units.is_movable[left], units.regulates[left]))
            slack[island] = left[ranks[-1]]
    return slack


def flow_values(kind: Ints, power: Complexes, vm: Floats) -> Floats:
    """The quantity that each flow limit bounds, from the power and the voltage at its end."""
    magnitude = np.where(kind == FlowKind.ACTIVE_POWER, np.abs(power.real), np.abs(power))
    return np.where(kind == FlowKind.CURRENT, magnitude / vm, magnitude)


def limit_values(problem: Problem, scenario: Scenario, point: Point) -> Floats:
    """The value that each row of the scenario's limit table bounds."""
    grid = operated_grid(problem, scenario, point)
    branches, flows, slack = grid.branches, grid.flow_limits, slack_generators(grid, scenario)
    state = BranchState(branches, point.vm, point.va)
    bus = np.where(flows.end == 0, branches.fr[flows.branch], branches.to[flows.branch])
    flow = flow_values(flows.kind, state.power[flows.end, flows.branch], point.vm[bus])
    angle = point.va[branches.fr] - point.va[branches.to]
    p, q = point.p[slack], point.q[slack]
    return np.concatenate([flow, point.vm, point.vm, angle, angle, p, p, q, q])


def limit_excess(problem: Problem, scenario: Scenario, point: Point, with_margin: bool = True) -> Floats:
    """How far each limit is exceeded; negative where it holds."""
    table = limit_table(rated_grid(problem, scenario, point), scenario, with_margin)
    return table.sign * (limit_values(problem, scenario, point) - table.bound)


def cut_excess(problem: Problem, scenario: Scenario, point: Point, cuts: Cuts | None = None) -> Floats:
    """Likewise for the point's cuts, or for others."""
    cuts = point.cuts if cuts is None else cuts
    if not len(cuts):
        return np.zeros(0)
    power = BranchState(operated_grid(problem, scenario, point).branches, point.vm, point.va).power
    return cuts.excess(power, point.vector(), point.actions)
