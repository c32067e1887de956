"""Whether anything on offer could cure a violation that a plan leaves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.operation.operating import operate
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.scenario import Scenario
from powsybl_facts.core.sizing.cure import cheapest_cure
from powsybl_facts.core.sqp.solver import Effort

_EFFORT = Effort(tolerance=1e-5, stall=1e-2, ends_when_feasible=True, rounds=20)


def is_curable(job: tuple[Problem, Scenario, str | None], runner: Runner) -> bool:
    """Whether one outage alone, or the intact network, holds with every candidate and whatever that costs."""
    problem, scenario, contingency = job
    guard = problem.guard.only([contingency]) if problem.guard and contingency is not None else None
    # At a price of next to nothing, only the limits count.
    sites = replace(problem.sites, price=1e-3 * problem.sites.price)
    problem, nothing = replace(problem, guard=guard, sites=sites), np.zeros(len(sites))
    design = Design((scenario,), nothing, (operate(problem, scenario, nothing, None, _EFFORT, runner),))
    if not design.is_feasible and len(sites):
        design = cheapest_cure(problem, design, replace(runner, log=[]), is_any_enough=True)
    (operation,) = design.operations
    return runner.must_stop or (
        operation.is_balanced and not operation.failing if guard else design.is_feasible
    )
