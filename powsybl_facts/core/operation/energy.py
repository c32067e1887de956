"""Where the power of an operated scenario goes, and what its binding limits cost."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from powsybl_facts.core.actions import expected_moves
from powsybl_facts.core.grid.arrays import Floats, sum_at
from powsybl_facts.core.grid.levers import Parameter
from powsybl_facts.core.limits import Quantity, flow_bounds, limit_excess, limit_table
from powsybl_facts.core.problem import Problem, operated_grid
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.sqp.operation import Operation


class Energy(NamedTuple):
    """In per unit of power.

    Attributes:
        served: To the loads, dispatchable ones included.
        losses: In branches and shunts.
        available, curtailed: What the renewable units could give, and what of it they do not.
        redispatched: The units' output above their schedule.
        co2: The units' output times their rates; NaN if none has one.
        shed_after_outage: By the actions, as expected.
    """

    served: float
    lost: float
    losses: float
    available: float
    curtailed: float
    redispatched: float
    co2: float
    shed_after_outage: float


def energy_of(problem: Problem, scenario: Scenario, point: Point) -> Energy:
    """The balance of one operating point."""
    injects = (problem.sites.parameter == Parameter.INJECTION) & (problem.sites.factor.real != 0)
    grid = operated_grid(problem, scenario, replace(point, settings=point.settings * injects))
    p, load, lost = point.p, scenario.load_p.sum(), point.shed.sum()
    units = grid.generators
    is_green = np.zeros(len(p), bool) if units.is_renewable is None else units.is_renewable
    # Only where the weather caps it is what a unit does not give lost for good.
    available = np.where(is_green & np.isfinite(scenario.p_max), scenario.p_max, 0.0) * units.is_movable
    rates = np.full(len(p), np.nan) if units.co2_rate is None else units.co2_rate
    return Energy(
        served=float(load - lost - p[units.is_movable & (units.p_max <= 0)].sum()),
        lost=float(lost),
        losses=float(p.sum() - load - grid.buses.fixed_p.sum()),
        available=float(available.sum()),
        curtailed=float(np.maximum(available - p, 0)[available > 0].sum()),
        redispatched=float(np.maximum(p - scenario.schedule, 0).sum()),
        co2=np.nan if np.isnan(rates).all() else float(np.nansum(rates * np.maximum(p, 0))),
        shed_after_outage=float(expected_moves(problem, point)[0, point.blocks()["shed"]].sum()),
    )


def overload_cost(problem: Problem, scenario: Scenario, operation: Operation) -> float:
    """Per hour, what the user's price makes of the excess over the limits as the user states them."""
    if not (price := problem.overload_price_in(scenario)):
        return 0.0
    table = limit_table(problem.grids[scenario.grid], scenario)
    worst = table.worst(limit_excess(problem, scenario, operation.points[0], with_margin=False))
    return price * float(worst[table.quantity < Quantity.SLACK_P].sum() + operation.outage_overload)


def congestion_rents(problem: Problem, scenario: Scenario, operation: Operation) -> Floats:
    """By branch and hour: each binding flow limit, after outages too, times its shadow price."""
    grid = problem.grids[scenario.grid]
    flows = grid.flow_limits
    bound = flow_bounds(grid, scenario, grid.margin)
    rents = np.where(np.isfinite(bound), bound, 0.0) * operation.points[0].flow_prices
    by_branch = sum_at(flows.branch, rents, len(grid.branches.id))
    cuts = operation.points[0].cuts
    for cut, price in zip(cuts.each, cuts.prices.tolist(), strict=True):
        if 0 <= cut.key.row < len(flows.branch):
            by_branch[flows.branch[cut.key.row]] += cut.size * price / problem.energy_price
    return problem.energy_price * by_branch


def add_rents(totals: dict[str, float], problem: Problem, scenario: Scenario, operation: Operation) -> None:
    """Add a scenario's weighted rents, by branch id. Where a limit is broken its price is only a penalty."""
    if operation.is_feasible:
        rents = scenario.weight * congestion_rents(problem, scenario, operation)
        for branch in np.flatnonzero(rents > 1e-6 * scenario.weight * problem.energy_price).tolist():
            name = problem.grids[scenario.grid].branches.id[branch]
            totals[name] = totals.get(name, 0.0) + float(rents[branch])
