"""What each device of a plan is for: the plan operated without it."""

from __future__ import annotations

from dataclasses import replace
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


def _without(
    problem: Problem,
    sizes: Floats,
    effort: Effort,
    job: tuple[int, Scenario, tuple[Point, ...]],
    runner: Runner,
) -> Operation:
    site, scenario, starts = job
    return operate_on_steps(
        problem, scenario, sizes * (np.arange(len(sizes)) != site), starts, effort, runner
    )


def absences(
    problem: Problem, design: Design, baseline: Design, runner: Runner, sites: list[int] | None = None
) -> dict[int, Design]:
    """By site, the design without that device. Empty if the plan has too many, or if the run must stop."""
    sites = design.built if sites is None else sites
    if len(design.built) <= 1 or len(design.built) > MOST_JUSTIFIED:
        return dict.fromkeys(design.built[: len(design.built) == 1], baseline)
    # The step that promises this little is still taken, which leaves about a tenth of it.
    negligible = 2e-3 * abs(baseline.operating_cost - design.operating_cost) / len(design.built)
    effort = replace(after_small_change(problem), negligible=negligible)
    if problem.guard and problem.guard.is_large(problem):
        effort = replace(effort, rounds=3, screens_all=False)
    # Site by site, as solves with the same devices share their patterns. An idle device may still be lost.
    used = [
        (site, index)
        for site in sites
        for index, operation in enumerate(design.operations)
        if operation.usage[site] > 1e-8 or problem.guard
    ]
    jobs = [(site, design.scenarios[index], design.operations[index].points) for site, index in used]
    done = runner.share("Justifying devices", partial(_without, problem, design.sizes, effort), jobs)
    if len(done) < len(used) or runner.must_stop:
        return {}
    found = dict(zip(used, done, strict=True))
    return {
        site: replace(
            design,
            sizes=design.sizes * (np.arange(len(design.sizes)) != site),
            operations=tuple(found.get((site, index), own) for index, own in enumerate(design.operations)),
        )
        for site in sites
    }
