"""The one baseline: the minimum of the objective with nothing bought."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from powsybl_facts.core.grid.arrays import Floats
from powsybl_facts.core.operation.baseline import Profile, solve_baseline
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.operation.operating import reoperate
from powsybl_facts.core.operation.stepping import design_on_steps, with_controls_held
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.scenario import Scenario


@dataclass(frozen=True)
class Baseline:
    """The scenarios with no new device. Nothing in it depends on what is on offer.

    Attributes:
        design: With its outages, and on whole steps.
        relaxed: Before taps and shunts were put on steps.
        today: With no outage, and those held as in the snapshot; None if there is none.
    """

    design: Design
    relaxed: Design
    today: Design | None


def find_baseline(
    problem: Problem, scenarios: Sequence[Scenario], profile: Profile, runner: Runner
) -> Baseline:
    """Rounding the controls is a search, so holding them where they are competes with it."""

    def with_outages(design: Design) -> Design:
        return reoperate(problem, design, design.sizes, runner, "Securing") if problem.guard else design

    intact = solve_baseline(problem, scenarios, profile, runner)
    relaxed, today = with_outages(intact), with_controls_held(problem, intact, runner)
    design = design_on_steps(problem, relaxed, runner)
    if today is not None and not runner.must_stop:
        held = with_outages(today)
        acts = problem.guard and problem.guard.acting
        design = design.best_of(problem, design_on_steps(problem, held, runner) if acts else held)
    return Baseline(design, relaxed, today)


def operate_devices(problem: Problem, baseline: Baseline, sizes: Floats, runner: Runner) -> Design:
    """The baseline's scenarios with given devices, on whole steps."""
    if not sizes.any():
        return baseline.design
    return design_on_steps(problem, reoperate(problem, baseline.relaxed, sizes, runner, "Operating"), runner)
