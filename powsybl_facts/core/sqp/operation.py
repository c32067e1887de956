"""What a solve found for each scenario."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from powsybl_facts.core.actions import action_cost
from powsybl_facts.core.grid.arrays import sum_at
from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.grid.levers import AfterOutage
from powsybl_facts.core.grid.slopes import branch_slopes, lever_slopes
from powsybl_facts.core.loading import Finding
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.cuts import Moves
from powsybl_facts.core.scenarios.scenario import Point, hourly_cost
from powsybl_facts.core.sites import Sites
from powsybl_facts.core.sqp.model import Model, Prices, Values
from powsybl_facts.core.sqp.program import Role
from powsybl_facts.core.sqp.state import State, price_scale
from powsybl_facts.core.sqp.state_transfer import transfer_value
from powsybl_facts.core.sqp.statement import Statement
from powsybl_facts.core.sqp.subproblem import BALANCE_SEVERITY
from powsybl_facts.core.tolerances import LIMIT_TOLERANCE

# What the optimiser aims for, well inside the tolerance that its result is judged by.
FEASIBILITY = LIMIT_TOLERANCE / 100
# A bus mismatch above this is no solution of the AC equations.
_UNBALANCED = 1e-6
# An interior-point solver leaves about this much on a variable that should be 0.
_NO_SHEDDING, _NO_MOVE = 2e-8, 1e-6


@dataclass(frozen=True)
class Operation:
    """One scenario, operated.

    Attributes:
        points: One per state: the scenario itself, then its outages.
        cost: Per hour, with no penalty.
        excess, outage_excess, rule_excess: By `Role`, the sum of the excesses beyond the tolerance, in per
            unit of overload. After outages each limit counts at its worst, as screened or else as its cuts
            have it.
        overload_price: What the first two cost per hour; 0 if limits are hard.
        mismatch: The largest error in the equations, and `mismatch_at` its row: P of every bus, then Q.
        site_values: What one more unit of capacity at each site is worth to this scenario, in money.
        outages: What a screening of this very point found; None if it was not screened.
        outage_overload: Like `outage_excess`, but over the limits as the user states them.
    """

    points: tuple[Point, ...]
    cost: float
    excess: float
    outage_excess: float
    rule_excess: float
    overload_price: float
    mismatch: float
    mismatch_at: int
    site_values: Floats
    converged: bool
    outages: tuple[Finding, ...] | None = None
    outage_overload: float = 0.0

    @property
    def violation(self) -> float:
        """The excess over what is hard, with any mismatch of the equations."""
        limits = 0.0 if self.overload_price else self.excess + self.outage_excess
        return limits + self.rule_excess + BALANCE_SEVERITY * self.mismatch * (not self.is_balanced)

    @property
    def priced_cost(self) -> float:
        """Per hour, with the excess that has a price."""
        return self.cost + self.overload_price * (self.excess + self.outage_excess)

    @property
    def is_balanced(self) -> bool:
        """Whether the points solve the AC equations."""
        return self.mismatch <= _UNBALANCED

    @property
    def is_feasible(self) -> bool:
        """Whether they also meet every hard limit."""
        return self.violation == 0

    @property
    def failing(self) -> set[str]:
        """The outages that were found not to hold."""
        return {finding.contingency for finding in self.outages or () if not finding.holds}

    @property
    def usage(self) -> Floats:
        """The capacity in use at each site."""
        return np.max([point.usage for point in self.points], axis=0)


def _site_values(sites: Sites, slopes: Floats, acted: Floats) -> Floats:
    """From one row of slopes per state, and per action. A lever that stays has one setting for all states."""
    stays = sites.after_outage == AfterOutage.STAYS
    slopes[0, stays], slopes[1:, stays] = slopes[:, stays].sum(axis=0), 0.0
    slopes[0] -= acted.sum(axis=0)
    slopes = np.vstack([slopes, acted])
    return np.where(sites.is_two_sided, np.abs(slopes), np.maximum(-slopes, 0)).sum(axis=0)


def _excess_by_role(model: Model, values: Values, states: int) -> Floats:
    """By state and role."""
    weight, slacks = np.where(model.role == Role.RULE, model.severity, model.weight), model.slacks
    least = LIMIT_TOLERANCE / 2 + np.append(model.clearance, slacks.clearance)
    excess = np.append(values.excess, values.x[slacks.variable])
    excess = np.append(weight, np.ones(len(slacks.role))) * np.where(excess > least, excess, 0.0)
    place = np.append(model.row_owner, slacks.owner) * len(Role) + np.append(model.role, slacks.role)
    return sum_at(place, excess, states * len(Role)).reshape(states, len(Role))


def read_operations(
    problem: Problem,
    statement: Statement,
    model: Model,
    values: Values,
    prices: Prices,
    money: float,
    converged: bool,
    penalty: float,
) -> list[Operation]:
    """Split the flat state by scenario."""
    count, x = model.bus_count, values.x
    bus_prices, end_prices = model.bus_prices(prices), model.end_prices(values, prices)
    by_branch = branch_slopes(end_prices, values.branch_state.gradient(), x[model.vm[model.branches.fr]])
    sites = problem.sites
    if sites.is_wire.any():
        by_branch[-1] = model.rating_slopes(values, prices)
    excess = _excess_by_role(model, values, len(statement.states))
    errors = np.abs(values.mismatch)
    link_errors = sum_at(model.equation_owner, errors[2 * count :], len(statement.states))
    bus_errors = errors[: 2 * count].reshape(2, count)

    def point_of(state: State) -> Point:
        settings, scale = np.zeros(len(problem.sites)), price_scale(state.weight)
        offer, capacity = statement.offer, np.zeros(len(problem.sites))
        settings[offer.sites] = x[state.settings]
        capacity[offer.sites] = (offer.free + x[statement.extra]) * state.counts_on
        cuts, actions, sited = state.start.cuts, actions_of(state), state.start.blocks()["settings"]
        for moves in actions.values():
            move = sum_at(*moves, state.start.blocks()["capacity"].stop)[sited]
            capacity = np.maximum(capacity, np.abs(settings + move) * (move != 0))
        return Point(
            vm=x[state.vm],
            va=x[state.va],
            p=x[state.p],
            q=x[state.q],
            settings=settings,
            controls=state.stepping.anchors + x[state.controls],
            anchors=state.stepping.anchors,
            capacity=capacity,
            pinned_sites=state.stepping.pinned_sites,
            pinned_controls=state.stepping.pinned_controls,
            shed=np.where(x[state.shed] > _NO_SHEDDING, x[state.shed], 0.0),
            bus_prices=bus_prices[state.buses] / scale,
            flow_prices=prices.rows[state.flows] / scale,
            penalty=penalty,
            cuts=replace(cuts, prices=cut_prices(state) / state.rates.hour) if len(state.cuts) else cuts,
            actions=actions,
            pinned_actions=state.start.pinned_actions,
            state=replace(state.scenario, vm_before=x[state.intact.vm])
            if state.intact
            else state.start.state,
            shortfall=float(x[state.shortfall].sum()),
        )

    def actions_of(state: State) -> dict[str, Moves]:
        moves = {name: (column, x[up] - x[down]) for name, (column, up, down) in state.actions.items()}
        return {
            name: Moves(column[is_used], move[is_used])
            for name, (column, move) in moves.items()
            if (is_used := np.abs(move) > _NO_MOVE).any() and np.abs(move).max() > LIMIT_TOLERANCE
        }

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
        (row, column, factor), block = state.start.cuts.entries, state.start.blocks()[variables]
        return sum_at(column, cut_prices(state)[row] * factor, block.stop)[block]

    def by_actions(state: State) -> Floats:
        """The part of those slopes that falls to each outage after which the site could be set anew."""
        blocks, rows = state.start.blocks(), dict[str, Floats]()
        for cut, price in zip(state.start.cuts.each, cut_prices(state), strict=False):
            if len(cut.by_action.column):
                slopes = money * price * sum_at(*cut.by_action, blocks["capacity"].stop)[blocks["settings"]]
                rows[cut.key.contingency] = rows.get(cut.key.contingency, 0.0) + slopes
        return np.reshape([*rows.values()], (len(rows), len(sites)))

    operations, firsts = [], [n for n, state in enumerate(statement.states) if state.intact is None]
    for own in map(slice, firsts, [*firsts[1:], None]):
        states, (rules, intact, outages) = statement.states[own], excess[own].sum(axis=0).tolist()
        scenario = states[0].scenario
        points = tuple(point_of(state) for state in states)
        worst = max((bus_errors[:, state.buses] for state in states), key=np.max)
        operations.append(
            Operation(
                points=points,
                cost=hourly_cost(states[0].grid, scenario, points[0].p, points[0].q)
                - transfer_value(problem, scenario, points[0])
                + (problem.lost_load_price or 0.0) * float(points[0].shed.sum())
                + action_cost(problem, scenario, points[0]),
                excess=intact,
                outage_excess=outages + (states[0].slacks.given if problem.guard else 0.0),
                rule_excess=rules,
                overload_price=0.0 if states[0].rates.severity else problem.overload_price_in(scenario),
                mismatch=float(max(worst.max(), link_errors[own].max())),
                mismatch_at=int(worst.argmax()),
                site_values=_site_values(
                    sites, np.array([slopes_of(s) for s in states]), by_actions(states[0])
                )
                + np.maximum(-money * by_cuts(states[0], "capacity"), 0),
                converged=converged,
            )
        )
    return operations
