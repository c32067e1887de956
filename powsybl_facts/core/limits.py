"""The soft limits of a scenario as one table, so that they can be measured, priced and reported alike."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from powsybl_facts.core.grid.arrays import Complexes
from powsybl_facts.core.grid.branch_flows import BranchState
from powsybl_facts.core.grid.elements import CapabilityCuts, Floats, FlowKind, Grid, Ints
from powsybl_facts.core.problem import Problem, operated_grid, rated_grid
from powsybl_facts.core.scenarios.cuts import Cuts
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.tolerances import LIMIT_TOLERANCE


class Quantity(IntEnum):
    """What a limit bounds, and what its `element` indexes."""

    FLOW = 0  # a row of Grid.flow_limits
    VOLTAGE = 1  # a bus
    ANGLE = 2  # a branch
    STEP = 3  # a bus: its voltage less that before the outage
    RESERVE = 4  # a generator: the reactive power that it has left
    TARGET = 5  # a bus whose voltage is held
    SLACK_P = 6  # a generator
    SLACK_Q = 7  # a generator
    TRANSFER = 8  # nothing: the scenario's import or export


# What one per unit of excess counts for, in per unit of overload, by `Quantity`. A voltage or an angle moves
# far less per unit of power than a flow, and only a part of a transfer crosses any one branch.
SEVERITY = np.array([1.0, 10.0, 10.0, 10.0, 1.0, 10.0, 5.0, 5.0, 0.1])
# Likewise the load that must go for an outage to have a solution, and the power that the units cannot make
# up.
SHORTFALL_SEVERITY = 10.0
# A unit with a narrower reactive range (1 Mvar) holds no voltage, and keeps no reserve.
_LEAST_RANGE = 0.01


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


def limit_table(
    grid: Grid, scenario: Scenario, with_margin: bool = True, is_after: bool = False
) -> LimitTable:
    """The limits to plan within, or those that the user states. One that an outage removes is infinite.

    Only each island's slack unit has soft limits: a shortage then shows there, in a state that a
    power flow can still reproduce. `is_after` gives an intact scenario the voltage limits of its outages.
    """
    buses, branches, flows = grid.buses, grid.branches, grid.flow_limits
    slack, outage = slack_generators(grid, scenario), scenario.outage
    bus_off, branch_off = np.zeros(len(buses.id)), np.zeros(len(branches.id))
    if outage is not None:
        bus_off, branch_off = (np.where(on, 0.0, np.inf) for on in (outage.bus_on, outage.branch_on))
    margin, (q_min, q_max) = grid.margin * with_margin, scenario.q_range(grid)
    is_after, after = is_after or outage is not None, grid.criteria.band_after
    low, high = after if is_after and after is not None else (buses.vm_min, buses.vm_max)
    vm_min, vm_max = narrowed_band(low, high, margin)
    every_bus, every_branch = np.arange(len(buses.id)), np.arange(len(branches.id))
    slack_off = bus_off[grid.generators.bus[slack]]
    blocks = [
        (Quantity.FLOW, np.arange(len(flows.branch)), 1.0, flow_bounds(grid, scenario, margin)),
        (Quantity.VOLTAGE, every_bus, 1.0, vm_max + bus_off),
        (Quantity.VOLTAGE, every_bus, -1.0, vm_min - bus_off),
        (Quantity.ANGLE, every_branch, 1.0, branches.angle_max + branch_off),
        (Quantity.ANGLE, every_branch, -1.0, branches.angle_min - branch_off),
        *_criteria(grid, scenario, is_after, bus_off),
        (Quantity.SLACK_P, slack, 1.0, scenario.p_max[slack] + slack_off),
        (Quantity.SLACK_P, slack, -1.0, scenario.p_min[slack] - slack_off),
        (Quantity.SLACK_Q, slack, 1.0, q_max[slack] + slack_off),
        (Quantity.SLACK_Q, slack, -1.0, q_min[slack] - slack_off),
    ]
    if transfer := scenario.transfer:
        least = np.array([-np.inf if is_after else transfer.least])
        blocks.append((Quantity.TRANSFER, np.zeros(1, int), -1.0, least))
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


def _criteria(
    grid: Grid, scenario: Scenario, is_after: bool, bus_off: Floats
) -> Iterator[tuple[Quantity, Ints, float, Floats]]:
    """The rows of `Criteria`. Every state has them all, so that a row means the same in each."""
    criteria, units = grid.criteria, grid.generators
    counts = scenario.units_on() & units.regulates & (not is_after)
    if criteria.step is not None:
        for sign in (1.0, -1.0):
            bound = np.where(is_after, criteria.step + bus_off, np.inf)
            yield Quantity.STEP, np.arange(len(bus_off)), sign, sign * bound
    if criteria.reserve:
        (q_min, q_max), unit = scenario.q_range(grid), reactive_edges(grid, scenario).generator
        width = q_max - q_min
        required = np.where(
            counts & (width >= _LEAST_RANGE) & (width < np.inf), criteria.reserve * width, -np.inf
        )
        yield Quantity.RESERVE, unit, -1.0, required[unit]
    if criteria.target_bus is not None and criteria.target_band is not None:
        for sign, bound in zip((-1.0, 1.0), criteria.target_band, strict=True):
            yield Quantity.TARGET, criteria.target_bus, sign, np.where(counts, bound, sign * np.inf)


def reactive_edges(grid: Grid, scenario: Scenario) -> CapabilityCuts:
    """Both ends of each unit's reactive range, then the capability curves. Each `q_factor` is 1 or -1."""
    (q_min, q_max), cuts = scenario.q_range(grid), grid.capability_cuts
    every = np.arange(len(q_min))
    return CapabilityCuts(
        np.concatenate([every, every, cuts.generator]),
        np.append(np.zeros(2 * len(every)), cuts.p_factor),
        np.append(np.repeat([1.0, -1.0], len(every)), cuts.q_factor),
        np.concatenate([q_max, -q_min, cuts.bound]),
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
    values, criteria = [flow, point.vm, point.vm, angle, angle], grid.criteria
    if criteria.step is not None:
        values += [point.vm - (point.vm if scenario.vm_before is None else scenario.vm_before)] * 2
    if criteria.reserve:
        unit, p_factor, q_factor, edge = vars(reactive_edges(grid, scenario)).values()
        values.append(edge - p_factor * point.p[unit] - q_factor * point.q[unit])
    if criteria.target_bus is not None:
        values += [point.vm[criteria.target_bus]] * 2
    values += [p, p, q, q]
    if transfer := scenario.transfer:
        border = transfer.border
        export, slopes = border.by_links(grid.controls, point.anchors)
        export += (
            slopes @ (point.controls - point.anchors) + state.power[border.end, border.branch].real.sum()
        )
        values.append(np.array([transfer.sign * export]))
    return np.concatenate(values)


def transferred(problem: Problem, scenario: Scenario, point: Point) -> float:
    """The import or the export that a scenario is for."""
    return float(limit_values(problem, scenario, point)[-1])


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
