"""What each device of a plan is for: the plan operated without it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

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
    return operate_on_steps(problem, scenario, problem.sites.without(sizes, site), starts, effort, runner)


def absences(
    problem: Problem, design: Design, baseline: Design, runner: Runner, sites: list[int] | None = None
) -> dict[int, Design]:
    """By site, the design without that purchase. Empty if the plan has too many, or if the run must stop."""
    bought = problem.sites.purchases(design.sizes)
    if len(bought) <= 1 or len(bought) > MOST_JUSTIFIED:
        return dict.fromkeys(bought[: len(bought) == 1], baseline)
    smaller = {
        site: problem.sites.without(design.sizes, site) for site in (bought if sites is None else sites)
    }
    # The step that promises this little is still taken, which leaves about a tenth of it.
    negligible = 2e-3 * abs(baseline.operating_cost - design.operating_cost) / len(bought)
    effort = replace(after_small_change(problem), negligible=negligible)
    if problem.guard and problem.guard.is_large(problem):
        effort = replace(effort, rounds=3, screens_all=False)
    # Site by site, as solves with the same devices share their patterns. An idle device may still be lost.
    used = [
        (site, index)
        for site, sizes in smaller.items()
        for index, (scenario, operation) in enumerate(zip(design.scenarios, design.operations, strict=True))
        for is_cut in [(sizes < design.sizes - 1e-12) & (problem.sites.index[scenario.grid] >= 0)]
        if (is_cut & ((operation.usage > sizes + 1e-8) | bool(problem.guard))).any()
    ]
    jobs = [(site, design.scenarios[index], design.operations[index].points) for site, index in used]
    done = runner.share("Justifying devices", partial(_without, problem, design.sizes, effort), jobs)
    if len(done) < len(used) or runner.must_stop:
        return {}
    found = dict(zip(used, done, strict=True))
    return {
        site: replace(
            design,
            sizes=sizes,
            operations=tuple(found.get((site, index), own) for index, own in enumerate(design.operations)),
        )
        for site, sizes in smaller.items()
    }
