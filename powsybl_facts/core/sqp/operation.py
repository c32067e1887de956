"""What a solve found for each scenario."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from powsybl_facts.core.grid.arrays import sum_at
from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.grid.levers import AfterOutage
from powsybl_facts.core.grid.slopes import branch_slopes, lever_slopes
from powsybl_facts.core.loading import Finding
from powsybl_facts.core.problem import Problem, Sites
from powsybl_facts.core.scenarios.scenario import Point, hourly_cost
from powsybl_facts.core.sqp.model import Model, Prices, Values
from powsybl_facts.core.sqp.state import State, price_scale
from powsybl_facts.core.sqp.statement import Statement
from powsybl_facts.core.tolerances import LIMIT_TOLERANCE

# What the optimiser aims for, well inside the tolerance that its result is judged by.
FEASIBILITY = LIMIT_TOLERANCE / 100
# A bus mismatch above this is no solution of the AC equations.
_UNBALANCED = 1e-6
# An interior-point solver leaves about this much on a variable that should be 0.
_NO_SHEDDING = 2e-8


@dataclass(frozen=True)
class Operation:
    """One scenario, operated.

    Attributes:
        points: One per state: the scenario itself, then its outages.
        cost: Per hour, with no penalty.
        violation: The sum of all excesses beyond the tolerance (relief apart), weighted by severity.
        mismatch: The largest error in the equations, and `mismatch_at` its row: P of every bus, then Q.
        site_values: What one more unit of capacity at each site is worth to this scenario, in money.
        cut_prices: The multipliers of the scenario's cuts, like `Point.flow_prices`.
        outages: What a screening of this very point found.
    """

    points: tuple[Point, ...]
    cost: float
    violation: float
    mismatch: float
    mismatch_at: int
    site_values: Floats
    converged: bool
    cut_prices: Floats
    outages: tuple[Finding, ...] = ()

    @property
    def is_balanced(self) -> bool:
        """Whether the points solve the AC equations."""
        return self.mismatch <= _UNBALANCED

    @property
    def is_feasible(self) -> bool:
        """Whether they also meet every limit that is not waived."""
        return self.is_balanced and self.violation == 0

    @property
    def failing(self) -> set[str]:
        """The outages that were found not to hold."""
        return {finding.contingency for finding in self.outages if not finding.holds}

    @property
    def usage(self) -> Floats:
        """The capacity in use at each site."""
        return np.max([point.usage for point in self.points], axis=0)


def _site_values(sites: Sites, slopes: Floats) -> Floats:
    """From one row of slopes per state. A lever that stays through an outage has one setting for all."""
    stays = sites.after_outage == AfterOutage.STAYS
    slopes[0, stays], slopes[1:, stays] = slopes[:, stays].sum(axis=0), 0.0
    return np.where(sites.is_two_sided, np.abs(slopes), np.maximum(-slopes, 0)).sum(axis=0)


def read_operations(
    problem: Problem,
    statement: Statement,
    model: Model,
    values: Values,
    prices: Prices,
    money: float,
    converged: bool,
) -> list[Operation]:
    """Split the flat state by scenario."""
    count, x = model.bus_count, values.x
    bus_prices, end_prices = model.bus_prices(prices), model.end_prices(values, prices)
    by_branch = branch_slopes(end_prices, values.branch_state.gradient(), x[model.vm[model.branches.fr]])
    sites = problem.sites
    broken = model.severity * np.where(values.excess > LIMIT_TOLERANCE / 2, values.excess, 0.0)
    violations = sum_at(model.row_owner, broken, len(statement.states))
    errors = np.abs(values.mismatch)
    link_errors = sum_at(model.equation_owner, errors[2 * count :], len(statement.states))
    bus_errors = errors[: 2 * count].reshape(2, count)

    def point_of(state: State) -> Point:
        settings, scale = np.zeros(len(problem.sites)), price_scale(state.weight)
        settings[statement.offer.sites] = x[state.settings]
        return Point(
            vm=x[state.vm],
            va=x[state.va],
            p=x[state.p],
            q=x[state.q],
            settings=settings,
            controls=state.stepping.anchors + x[state.controls],
            anchors=state.stepping.anchors,
            reserve=sum_at(state.reserve[0], x[state.reserve[1]], len(sites)),
            pinned_sites=state.stepping.pinned_sites,
            pinned_controls=state.stepping.pinned_controls,
            shed=np.where(x[state.shed] > _NO_SHEDDING, x[state.shed], 0.0),
            bus_prices=bus_prices[state.buses] / scale,
            flow_prices=prices.rows[state.flows] / scale,
        )

    def slopes_of(state: State) -> Floats:
        """What raising each site's setting would cost."""
        effects = sites.levers(state.scenario.grid, np.arange(len(sites)), sites.max_size).effects
        own = np.where(state.branch_row >= 0, by_branch[:, state.branch_row], 0.0)
        slopes = lever_slopes(effects, len(sites), bus_prices[state.buses] * state.bus_on, x[state.vm], own)
        return (slopes * ~state.scenario.has_lost(sites.label) + by_cuts(state, "settings")) * money

    def cut_prices(state: State) -> Floats:
        return prices.rows[model.bounds.stop + state.cuts]

    def by_cuts(state: State, variables: str) -> Floats | float:
        if not len(state.cuts):
            return 0.0
        (row, column, factor), block = state.scenario.cuts.entries, state.start.blocks()[variables]
        return sum_at(column, cut_prices(state)[row] * factor, block.stop)[block]

    operations, first = [], 0
    while first < len(statement.states):
        scenario = statement.states[first].scenario
        own = slice(first, first + len(scenario.states))
        states, first = statement.states[own], own.stop
        points = tuple(point_of(state) for state in states)
        worst = max((bus_errors[:, state.buses] for state in states), key=np.max)
        operations.append(
            Operation(
                points=points,
                cost=hourly_cost(states[0].grid, scenario, points[0].p, points[0].q)
                + (problem.lost_load_price or 0.0) * float(points[0].shed.sum()),
                violation=float(violations[own].sum()),
                mismatch=float(max(worst.max(), link_errors[own].max())),
                mismatch_at=int(worst.argmax()),
                site_values=_site_values(problem.sites, np.array([slopes_of(state) for state in states]))
                + np.maximum(-money * by_cuts(states[0], "reserve"), 0),
                cut_prices=cut_prices(states[0]) / price_scale(states[0].weight),
                converged=converged,
            )
        )
    return operations
