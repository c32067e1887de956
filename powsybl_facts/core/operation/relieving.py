"""Use devices alone to relieve a grid whose generators follow given set points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.operation.stepping import as_snapshot
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.scenario import Scenario
from powsybl_facts.core.sqp.offer import Offer
from powsybl_facts.core.sqp.solver import Effort, Sqp

# A simulator balances the losses in its own way, so a flow held exactly at its limit could end just above.
_LOADING_AIMED_AT = 0.98
_EFFORT = Effort(tolerance=1e-6, max_iterations=25, penalties=(1e2,), stall=1e-3, ends_when_feasible=True)


def _relieve(problem: Problem, job: tuple[Scenario, Floats]) -> Floats:
    scenario, targets = job
    grid = problem.grids[scenario.grid]
    held = np.full(len(grid.buses.id), np.nan)
    held[grid.generators.bus[grid.generators.regulates]] = targets[grid.generators.regulates]
    # The given output is a fact here, whatever the units' ranges say.
    unlimited = np.full(len(targets), np.inf)
    scenario = replace(scenario, held_vm=held, p_min=-unlimited, p_max=unlimited)
    start = as_snapshot(problem, scenario)
    start = replace(start, bus_prices=np.zeros_like(start.bus_prices))
    sqp = Sqp(problem, [scenario], [0.0], [start], Offer.fixed(problem.sites.max_size))
    idle = np.zeros(len(sqp.values.x), bool)
    idle[sqp.statement.states[0].settings] = True
    sqp.balance(idle)
    sqp.run(_EFFORT)
    operation = sqp.operations()[0]
    return operation.points[0].settings * operation.is_balanced


def relieving_settings(
    problem: Problem, scenarios: Sequence[Scenario], targets: Floats, runner: Runner
) -> Floats:
    """One row of settings per scenario, given one row of generator voltages. Devices idle unless needed."""
    grid = problem.grids[0]
    unlimited = np.where(grid.generators.regulates, np.inf, 0.0)
    units = replace(grid.generators, q_min=grid.generators.q - unlimited, q_max=grid.generators.q + unlimited)
    flows = replace(grid.flow_limits, permanent=_LOADING_AIMED_AT * grid.flow_limits.permanent)
    problem = replace(problem, grids=(replace(grid, generators=units, flow_limits=flows),))
    rows = runner.run(
        "Setting the devices", partial(_relieve, problem), list(zip(scenarios, targets, strict=True))
    )
    return np.array(rows).reshape(len(scenarios), len(problem.sites))
