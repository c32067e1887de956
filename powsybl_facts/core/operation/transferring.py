"""A zone's transfer capability: a scenario operated for its exchange, in place of its costs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import filterfalse
from typing import Literal

import numpy as np

from powsybl_facts.core.grid.arrays import Floats
from powsybl_facts.core.grid.border import Transfer
from powsybl_facts.core.limits import SEVERITY, Quantity, limit_excess, limit_table, transferred
from powsybl_facts.core.loading import Breach
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.operation.operating import OPERATING
from powsybl_facts.core.operation.stepping import operate_on_steps
from powsybl_facts.core.problem import Problem, rated_grid
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.commitment import closed
from powsybl_facts.core.scenarios.cuts import COLLAPSE
from powsybl_facts.core.scenarios.scenario import Dispatch, Point, Scenario
from powsybl_facts.core.security.stressing import is_stressed
from powsybl_facts.core.sqp.operation import Operation
from powsybl_facts.core.sqp.state_units import ticking_over
from powsybl_facts.core.tolerances import LIMIT_TOLERANCE

# The transfer is linear in what moves, so the last steps are many and gain only kilowatts.
_EFFORT = replace(OPERATING, tolerance=1e-6)
# Units with less room than this in all (0.1 MW) are spent, and a limit this near binds.
_NO_ROOM, _BINDING = 1e-3, 1e-4
# A limit whose whole size is worth less transfer than this (1 MW) does not end it.
_NO_RENT = 1e-2

End = Literal["collapse", "generation", "links"]


@dataclass(frozen=True)
class Capability:
    """The most that was transferred, in per unit, and what ends it.

    Attributes:
        limit: A row of the limit table, or another end.
        contingency: The outage after which it does; empty for the intact network.
    """

    amount: float
    operation: Operation
    limit: Breach | End
    contingency: str = ""


def for_transfer(scenario: Scenario, name: str, transfer: Transfer) -> Scenario:
    """The same loads and running units, for no hour, with the dispatch free."""
    return replace(closed(scenario), name=name, weight=0.0, dispatch=Dispatch.ECONOMIC, transfer=transfer)


def unit_room(problem: Problem, scenario: Scenario, point: Point) -> float:
    """How much more the units could transfer, if the network took it."""
    assert scenario.transfer is not None
    grid, border, sign = problem.grids[scenario.grid], scenario.transfer.border, scenario.transfer.sign
    sends = border.is_inside[grid.generators.bus] == (sign > 0)
    room = np.where(sends, scenario.p_max - point.p, point.p - scenario.p_min).clip(0)
    room = np.where(grid.generators.is_movable, room, 0.0)
    return float(min(room[sends].sum(), room[~sends].sum()))


def is_within_reach(problem: Problem, scenario: Scenario, point: Point) -> bool:
    """Whether the units can give what is required. If not, only higher losses would add to it."""
    assert scenario.transfer is not None
    buses = problem.grids[scenario.grid].buses
    losses = abs(point.p.sum() - scenario.load_p.sum() - buses.fixed_p.sum())
    most = transferred(problem, scenario, point) + unit_room(problem, scenario, point)
    return bool(scenario.transfer.least <= most + losses + point.shed.sum())


def capability(problem: Problem, job: tuple[Scenario, Floats, Operation], runner: Runner) -> Capability:
    """Of a transfer's scenario with these sizes, from an operation of that one or of its source."""
    scenario, sizes, start = job
    assert scenario.transfer is not None
    problem = replace(problem, overload_price=None)
    scenario = replace(scenario, weight=1.0, transfer=replace(scenario.transfer, least=-np.inf))
    # A reoptimised outage holds its own scenario, so it is made anew.
    first = replace(start.points[0], shed=0 * start.points[0].shed)
    found = operate_on_steps(problem, scenario, sizes, [first], _EFFORT, runner)
    if not (start.overload_price or start.points[0].shed.any()):
        start = replace(start, cost=-problem.energy_price * transferred(problem, scenario, start.points[0]))
        found = min(found, start, key=lambda own: Design((scenario,), sizes, (own,)).objective(problem, True))
    return read_capability(problem, scenario, found)


def read_capability(problem: Problem, scenario: Scenario, operation: Operation) -> Capability:
    """Of an operation that maximised the transfer."""
    amount = transferred(problem, scenario, operation.points[0])
    return Capability(amount, operation, *_ending(problem, scenario, operation))


def as_required(scenario: Scenario, found: Capability) -> Operation:
    """The operation that comes nearest to a required transfer, with its shortfall as an excess."""
    assert scenario.transfer is not None
    short, operation = scenario.transfer.least - found.amount, found.operation
    excess = SEVERITY[Quantity.TRANSFER] * short * (short > LIMIT_TOLERANCE)
    return replace(operation, cost=0.0, excess=operation.excess + excess)


def _ending(problem: Problem, scenario: Scenario, operation: Operation) -> tuple[Breach | End, str]:
    """The flow or cut with the highest rent. Other rows keep no multiplier; a bus's price stands in."""
    point = operation.points[0]
    if unit_room(problem, ticking_over(problem, scenario), point) < _NO_ROOM:
        return "generation", ""
    grid, rents, others = rated_grid(problem, scenario, point), [], []
    assert scenario.transfer is not None
    island, is_inside = grid.buses.island, scenario.transfer.border.is_inside
    is_apart = not np.isin(island[is_inside], island[grid.buses.is_real & ~is_inside]).any()

    def row_of(state: Scenario, row: int, is_after: bool = False) -> Breach:
        table = limit_table(grid, state, with_margin=False, is_after=is_after)
        bound = float(table.bound[row])
        beyond = bound + table.sign[row] * LIMIT_TOLERANCE  # which tells the limit's side
        return Breach(row, Quantity(table.quantity[row]), int(table.element[row]), beyond, bound)

    for own in filterfalse(is_stressed, operation.points):
        state = own.state or scenario
        table, name = limit_table(grid, state), state.outage.contingency if state.outage else ""
        for row in np.flatnonzero(limit_excess(problem, state, own) > -_BINDING).tolist():
            quantity, element = table.quantity[row], table.element[row]
            if quantity == Quantity.FLOW:
                rents.append((own.flow_prices[row] * table.bound[row], name, row, state))
            elif quantity == Quantity.ANGLE:
                ends = own.bus_prices[[grid.branches.fr[element], grid.branches.to[element]]]
                rents.append((abs(np.diff(ends.real)[0]) * abs(table.bound[row]), name, row, state))
            elif quantity in (Quantity.VOLTAGE, Quantity.STEP, Quantity.TARGET, Quantity.RESERVE):
                bus = grid.generators.bus[element] if quantity == Quantity.RESERVE else element
                # A voltage at its highest is a means of the transfer, unless nothing else binds.
                others.append(((table.sign[row] < 0, abs(own.bus_prices[bus].imag)), name, row, state))
    for cut, price in zip(point.cuts.each, point.cuts.prices, strict=True):
        rents.append((price * cut.size / problem.energy_price, cut.key.contingency, cut.key.row, scenario))
    ranked = sorted((own for own in rents if own[0] > _NO_RENT), key=lambda own: own[0])
    if is_apart and not ranked:
        return "links", ""
    if not (ranked := sorted(others, key=lambda own: own[0]) + ranked):
        return "collapse", ""
    _, name, row, state = ranked[-1]
    if row < 0:
        return "collapse" if row == COLLAPSE else "generation", name
    return row_of(state, row, bool(name)), name
