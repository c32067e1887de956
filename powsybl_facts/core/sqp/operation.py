"""What a solve found for each scenario."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from powsybl_facts.core.grid.arrays import sum_at
from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.scenario import Point, hourly_cost
from powsybl_facts.core.sqp.layout import Block, Layout, price_scale
from powsybl_facts.core.sqp.model import Model, Prices, Values
from powsybl_facts.core.tolerances import LIMIT_TOLERANCE

# What the optimiser aims for, well inside the tolerance that its result is judged by.
FEASIBILITY = LIMIT_TOLERANCE / 100
# A bus mismatch above this is no solution of the AC equations.
_UNBALANCED = 1e-6


@dataclass(frozen=True)
class Operation:
    """One scenario, operated.

    Attributes:
        points: One per state: the scenario itself, then its outages.
        cost: Per hour, with no penalty.
        violation: The sum of all excesses beyond the tolerance (relief apart), weighted by severity.
        mismatch: The largest error in the equations, and `mismatch_at` its row: P of every bus, then Q.
        site_values: What one more unit of capacity at each site is worth to this scenario, in money.
    """

    points: tuple[Point, ...]
    cost: float
    violation: float
    mismatch: float
    mismatch_at: int
    site_values: Floats
    converged: bool

    @property
    def is_balanced(self) -> bool:
        """Whether the points solve the AC equations."""
        return self.mismatch <= _UNBALANCED

    @property
    def is_feasible(self) -> bool:
        """Whether they also meet every limit that is not waived."""
        return self.is_balanced and self.violation == 0

    @property
    def usage(self) -> Floats:
        """The capacity in use at each site."""
        return np.max([np.abs(point.settings) for point in self.points], axis=0)


def read_operations(
    problem: Problem,
    layout: Layout,
    model: Model,
    values: Values,
    prices: Prices,
    money: float,
    converged: bool,
) -> list[Operation]:
    """Split the flat state by scenario."""
    count, x = model.bus_count, values.x
    bus_prices = np.asarray(prices.equations[:count] + 1j * prices.equations[count : 2 * count], complex)
    by_compensation = values.branch_state.gradient()[:, 3]
    branch_values = (model.end_prices(values, prices).conj() * by_compensation).real.sum(axis=0)
    broken = model.severity * np.where(values.excess > LIMIT_TOLERANCE / 2, values.excess, 0.0)
    violations = sum_at(model.row_owner, broken, len(layout.blocks))
    errors = np.abs(values.mismatch)
    link_errors = sum_at(model.equation_owner, errors[2 * count :], len(layout.blocks))
    bus_errors = errors[: 2 * count].reshape(2, count)

    def point_of(block: Block) -> Point:
        settings, scale = np.zeros(len(problem.sites)), price_scale(block.weight)
        settings[layout.offer.sites] = x[block.settings]
        return Point(
            vm=x[block.vm],
            va=x[block.va],
            p=x[block.p],
            q=x[block.q],
            settings=settings,
            installed=x[block.installed],
            bus_prices=bus_prices[block.buses] / scale,
            flow_prices=prices.rows[block.flows] / scale,
        )

    def values_of(block: Block) -> Floats:
        sites, index = problem.sites, problem.sites.index[block.scenario.grid]
        by_branch = np.zeros(len(problem.grids[block.scenario.grid].branches.id))
        by_branch[block.live_branches] = branch_values[block.branches]
        series, shunt = sites.is_series & (index >= 0), ~sites.is_series & (index >= 0)
        slopes = np.zeros(len(sites))
        slopes[series], slopes[shunt] = by_branch[index[series]], bus_prices[block.buses].imag[index[shunt]]
        return np.abs(slopes) * money

    operations, first = [], 0
    while first < len(layout.blocks):
        scenario = layout.blocks[first].scenario
        own = slice(first, first + len(scenario.states))
        blocks, first = layout.blocks[own], own.stop
        points = tuple(point_of(block) for block in blocks)
        worst = max((bus_errors[:, block.buses] for block in blocks), key=np.max)
        operations.append(
            Operation(
                points=points,
                cost=hourly_cost(problem.grids[scenario.grid], scenario, points[0].p),
                violation=float(violations[own].sum()),
                mismatch=float(max(worst.max(), link_errors[own].max())),
                mismatch_at=int(worst.argmax()),
                site_values=np.sum([values_of(block) for block in blocks], axis=0),
                converged=converged,
            )
        )
    return operations
