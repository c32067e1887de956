"""Continuous sizing by whichever method suits the problem."""

from __future__ import annotations

from dataclasses import replace

from powsybl_facts.core.operation.design import Design, Terms, bus_total
from powsybl_facts.core.operation.securing import secure_within
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.sizing.joint import size_securely, solve_jointly
from powsybl_facts.core.sizing.split import SWEEP_TOLERANCE, size_by_scenario
from powsybl_facts.core.sqp.solver import Effort

# A joint QP grows with the square of the sites that couple its scenarios, and runs on one core.
_JOINT_BUSES = 6_000
_JOINT_BUSES_WITH_FEW_SITES = 12_000
_FEW_SITES = 80
EXACT = Effort(tolerance=1e-8)


def is_joint(problem: Problem, design: Design, terms: Terms) -> bool:
    """Whether one QP should hold all the scenarios."""
    has_few_sites = (terms.high[problem.sites.is_last] > 0).sum() <= _FEW_SITES
    limit = _JOINT_BUSES_WITH_FEW_SITES if has_few_sites else _JOINT_BUSES
    return len(design.scenarios) == 1 or bus_total(design) <= limit


def size_devices(
    problem: Problem,
    start: Design,
    terms: Terms,
    runner: Runner,
    effort: Effort = EXACT,
    tolerance: float = SWEEP_TOLERANCE,
) -> Design:
    """The sizes within the terms that minimise the objective.

    The effort is the joint method's, and the tolerance the split one's.
    """
    if not is_joint(problem, start, terms):
        return size_by_scenario(problem, start, terms, runner, tolerance)
    return size_securely(problem, start, terms, effort, runner)


def resize(problem: Problem, effort: Effort, job: tuple[Design, Terms], runner: Runner) -> Design:
    """A design sized again under other terms, which have few sites but for upratings."""
    if (problem.sites.is_wire & (job[1].high > job[1].low)).any():
        return size_securely(problem, *job, effort, replace(runner, log=[]))
    return secure_within(
        problem, *job, lambda start, own: solve_jointly(problem, start, job[1], own), effort, runner
    )
