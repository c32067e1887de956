"""Set aside the violations that cannot be cured, so that no device is bought merely to shave them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from powsybl_facts.core.grid import Floats
from powsybl_facts.core.limits import Quantity, limit_excess, limit_table
from powsybl_facts.core.planning.control import Control
from powsybl_facts.core.planning.design import Design, Terms
from powsybl_facts.core.planning.joint import size_jointly
from powsybl_facts.core.planning.operating import operate_all
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.sqp.operation import Operation
from powsybl_facts.core.sqp.solver import Effort
from powsybl_facts.core.tolerances import LIMIT_TOLERANCE

# A cure is absurd if each MVA of overload removed takes the price of more than this many Mvar of SVC.
CURE_PRICE_LIMIT = 300.0
# A waived limit gets a little more room than it needs. Held at its least possible violation, it would still
# make devices look valuable. By `Quantity`, in per unit; a flow gets this share of its limit.
_ROOM = np.array([0.01, 0.002, 0.002, 0.01, 0.01])
_MAX_ROUNDS = 3


def cheapest_cure(problem: Problem, start: Design, control: Control) -> Design:
    """The least investment that meets the limits, whatever operation then costs."""
    # Prices of the user's choosing, such as zero, say nothing of what can be cured.
    sites = problem.sites
    priced = replace(sites, price=np.where(sites.price > 0, sites.price, max(problem.device_price, 1.0)))
    investment_only = replace(problem, hours=0.0, sites=priced)
    scale = investment_only.device_price / problem.energy_price
    values = [o.site_values * (not o.is_feasible) * max(scale, 1.0) for o in start.operations]
    violated = tuple(replace(o, site_values=v) for o, v in zip(start.operations, values, strict=True))
    effort = Effort(tolerance=1e-6, max_iterations=60, penalties=(CURE_PRICE_LIMIT,))
    terms = Terms.anywhere(sites)
    return size_jointly(investment_only, replace(start, operations=violated), terms, effort, control)


def best_case(problem: Problem, job: tuple[Scenario, Operation]) -> Operation:
    """One scenario with every device that helps it to meet its limits."""
    scenario, operation = job
    alone = Design((scenario,), operation.usage, (operation,))
    return cheapest_cure(problem, alone, Control()).operations[0]


def waived(
    problem: Problem, scenario: Scenario, remaining: Sequence[Point], unaided: Sequence[Point]
) -> Scenario:
    """The scenario with room in each limit that `remaining` violates, enough for `unaided` too."""

    def relief_of(state: Scenario, left: Point, before: Point) -> Floats | None:
        table, excess = limit_table(problem.grids[state.grid], state), limit_excess(problem, state, left)
        relief = np.zeros(len(excess)) if state.relief is None else state.relief
        is_violated = excess - relief > LIMIT_TOLERANCE / 2
        if not is_violated.any():
            return state.relief
        room = _ROOM[table.quantity] * np.where(table.quantity == Quantity.FLOW, table.bound, 1.0)
        needed = np.maximum(excess, limit_excess(problem, state, before))[is_violated] + room[is_violated]
        relief = relief.copy()
        relief[is_violated] = needed
        return relief

    states = [
        replace(state, relief=relief_of(state, left, before))
        for state, left, before in zip(scenario.states, remaining, unaided, strict=True)
    ]
    return replace(states[0], after_outages=tuple(states[1:]))


def with_scenarios(
    problem: Problem, design: Design, changed: dict[int, Scenario], control: Control
) -> Design:
    """The design with some scenarios replaced and operated again."""
    starts = [design.operations[index].points for index in changed]
    again = operate_all(problem, list(changed.values()), design.sizes, starts, control, "Operating")
    scenarios, operations = list(design.scenarios), list(design.operations)
    for index, scenario, operation in zip(changed, again.scenarios, again.operations, strict=True):
        scenarios[index], operations[index] = scenario, operation
    return Design(tuple(scenarios), design.sizes, tuple(operations), design.converged and again.converged)


def waive_incurable(problem: Problem, baseline: Design, control: Control) -> tuple[Design, list[int]]:
    """The baseline with its incurable violations waived, and the scenarios that nothing balances."""
    pending = [index for index, operation in enumerate(baseline.operations) if not operation.is_feasible]
    unbalanced: list[int] = []
    for _ in range(_MAX_ROUNDS):
        jobs = [(baseline.scenarios[index], baseline.operations[index]) for index in pending]
        best = control.run_until_stopped("Finding what devices can cure", partial(best_case, problem), jobs)
        changed = {}
        for index, (scenario, unaided), aided in zip(pending, jobs, best, strict=False):
            if not aided.is_balanced and not unaided.is_balanced:
                unbalanced.append(index)
            elif not aided.is_feasible:
                left = aided if aided.is_balanced else unaided
                before = unaided if unaided.is_balanced else aided
                changed[index] = waived(problem, scenario, left.points, before.points)
        if not changed:
            break
        baseline = with_scenarios(problem, baseline, changed, control)
        pending = [index for index in changed if not baseline.operations[index].is_feasible]
    return baseline, unbalanced
