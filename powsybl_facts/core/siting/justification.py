"""What each device of a plan is for: the plan operated without it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.operation.operating import after_small_change
from powsybl_facts.core.operation.stepping import operate_on_steps
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.sqp.operation import Operation
from powsybl_facts.core.sqp.solver import Effort

# Each device takes one more optimal power flow per scenario, and no one defends hundreds one by one.
MOST_JUSTIFIED = 30
# A device that returns less than this share of its price is not merely within the optimiser's accuracy.
_LEAST_RETURN = 0.99

# Brings an operation with these sizes into line with the scenario's outages.
Recheck = Callable[[Scenario, Floats, Operation], Operation]


@dataclass(frozen=True)
class Absence:
    """The plan without one device.

    Attributes:
        extra_cost: The rise of each scenario's hourly cost.
        failures: By scenario, the operations that no longer meet the limits.
    """

    extra_cost: Floats
    failures: dict[int, Operation]


def _without(
    problem: Problem,
    sizes: Floats,
    recheck: Recheck | None,
    job: tuple[int, Scenario, tuple[Point, ...], Effort],
) -> Operation:
    site, scenario, starts, effort = job
    sizes = np.where(np.arange(len(sizes)) == site, 0.0, sizes)
    operation = operate_on_steps(problem, scenario, sizes, starts, effort)
    return operation if recheck is None else recheck(scenario, sizes, operation)


def worst_loser(problem: Problem, design: Design, absences: dict[int, Absence]) -> int | None:
    """The device that falls furthest short of paying for itself, among those that no limit needs."""
    sites, weights = problem.sites, np.array([scenario.weight for scenario in design.scenarios])
    losses = {
        site: _LEAST_RETURN * (sites.price[site] * design.sizes[site] + sites.site_cost[site])
        - problem.hours * weights @ absence.extra_cost
        for site, absence in absences.items()
        if not absence.failures
    }
    return max((site for site in losses if losses[site] > 0), key=losses.__getitem__, default=None)


def _effort(problem: Problem, design: Design, baseline: Design) -> Effort:
    """The step that promises this little is still taken, which leaves about a tenth of it."""
    negligible = 2e-3 * abs(baseline.operating_cost - design.operating_cost) / max(len(design.built), 1)
    return replace(after_small_change(problem), negligible=negligible)


def without_device(problem: Problem, design: Design, baseline: Design, site: int, runner: Runner) -> Design:
    """The design with one device less, operated as `justify` operates it."""
    if design.built == [site]:
        return baseline
    effort, pairs = _effort(problem, design, baseline), zip(design.scenarios, design.operations, strict=True)
    jobs = [(site, scenario, operation.points, effort) for scenario, operation in pairs]
    operations = runner.run("Dropping devices", partial(_without, problem, design.sizes, None), jobs)
    sizes = np.where(np.arange(len(design.sizes)) == site, 0.0, design.sizes)
    return replace(design, sizes=sizes, operations=tuple(operations))


def justify(
    problem: Problem, design: Design, baseline: Design, runner: Runner, recheck: Recheck | None = None
) -> dict[int, Absence]:
    """By site. Empty if the plan has too many devices, or if the run must stop."""
    if len(design.built) > MOST_JUSTIFIED:
        return {}
    absences = {site: Absence(np.zeros(len(design.scenarios)), {}) for site in design.built}
    # Site by site, as solves with the same devices share their patterns.
    used = [
        (site, index)
        for site in design.built
        for index, o in enumerate(design.operations)
        if o.usage[site] > 1e-8
    ]
    if len(design.built) == 1:
        results = iter([baseline.operations[index] for _, index in used])
    else:
        effort = _effort(problem, design, baseline)
        jobs = (
            (site, design.scenarios[index], design.operations[index].points, effort)
            for site, index in used
            if not runner.must_stop
        )
        results = runner.stream(
            "Justifying devices", partial(_without, problem, design.sizes, recheck), jobs, len(used)
        )
    done = 0
    for operation in results:
        site, index = used[done]
        absences[site].extra_cost[index] = operation.cost - design.operations[index].cost
        if not operation.is_feasible or operation.failing - design.operations[index].failing:
            absences[site].failures[index] = operation
        done += 1
    return absences if done == len(used) else {}
