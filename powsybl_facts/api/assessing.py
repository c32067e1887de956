"""`assess`: a plan's devices, fixed, over other scenarios."""

from __future__ import annotations

from typing import Any

import numpy as np

from powsybl_facts.adapters.plan.assessment import build_assessment, judge_assessment, worst_first
from powsybl_facts.adapters.plan.building import Findings, build_plan_file
from powsybl_facts.adapters.plan.schema import Device, Verification
from powsybl_facts.adapters.study.case import Case, NetworkSource, open_case
from powsybl_facts.adapters.study.scenarios import Scenarios, snapshot_scenarios
from powsybl_facts.adapters.study.steps import Steps
from powsybl_facts.api.inputs import PlanSource, StudySource, as_buildable, as_study
from powsybl_facts.api.results import Assessment
from powsybl_facts.api.running import running, verify_with
from powsybl_facts.core.planning.assessment import Survey, survey_scenarios
from powsybl_facts.core.planning.baseline import with_profile
from powsybl_facts.core.planning.choice import Choice
from powsybl_facts.core.planning.control import Control, Progress
from powsybl_facts.core.planning.operating import operate_all
from powsybl_facts.core.planning.planner import Outcome
from powsybl_facts.core.sqp.qp import DEFAULT_SOLVER, check_solver

# OpenLoadFlow checks this many of the worst steps, and as many spread over the rest.
_SAMPLE = 5


def assess(
    plan: PlanSource,
    network: NetworkSource,
    study: StudySource,
    *,
    solver: str = DEFAULT_SOLVER,
    jobs: int | None = None,
    scheduler: Any = None,
    time_limit_s: float | None = None,
    progress: Progress | None = None,
) -> Assessment:
    """Operate a study's scenarios with and without a plan's devices.

    The study gives the scenarios, the limits, the dispatch and the horizon; the plan gives the devices and
    their price. A step that cannot be solved is reported and does not end the run.

    Args:
        solver, jobs, scheduler, time_limit_s, progress: As for `plan`.

    Raises:
        InputError: With every fault in the input.
        SolveError: If our model disagrees with OpenLoadFlow's, or the plan is the record of a failed run.
    """
    notes: list[str] = []
    devices = [device.model_copy(update={"justification": None}) for device in as_buildable(plan).devices]
    study, solver = as_study(study, notes), check_solver(solver)
    with running(
        jobs, scheduler, progress, study.time_limit_s if time_limit_s is None else time_limit_s
    ) as control:
        control.progress("Reading the network", 0, 0)
        case = open_case(network, study, solver, notes, devices)
        case.require_agreement()
        is_series = case.study.time_series is not None
        scenarios = Steps.of_study(case).scenarios() if is_series else snapshot_scenarios(case, control)

        def survey(sizes: dict[int, float], count: int, control: Control, stage: str) -> Survey:
            return survey_scenarios(
                case.problem, sizes, scenarios.make, count, study.initial_profile, control, stage
            )

        sizes = dict(enumerate(case.problem.sites.max_size.tolist()))
        after = survey(sizes, scenarios.count, control, "Operating with the plan")
        # Every step done with the plan needs its counterpart, stop or not.
        before = (
            survey({}, len(after.summaries), control.unstoppable(), "Operating without it")
            if sizes
            else after
        )
        record = build_assessment(case, devices, list(sizes), before, after)
        record.verification = _verify_sample(case, scenarios, after, devices, control.unstoppable())
        judge_assessment(record, scenarios.count, control.stop_reason)
    return Assessment(record, case)


def _verify_sample(
    case: Case, scenarios: Scenarios, after: Survey, devices: list[Device], control: Control
) -> Verification:
    """Solve some steps again in full, as a plan of their own, for OpenLoadFlow to check."""
    problem = case.problem
    solved = [step for step, summary in enumerate(after.summaries) if summary.stress is not None]
    if not solved:
        return Verification(passed=False, faults=["no step has an operating point"])
    spread = [solved[place] for place in np.linspace(0, len(solved) - 1, _SAMPLE).astype(int)]
    steps = sorted({*worst_first(after)[:_SAMPLE], *spread})
    chosen = [with_profile(problem, scenarios.make(step), case.study.initial_profile)[0] for step in steps]
    design = operate_all(problem, chosen, problem.sites.max_size, [None] * len(chosen), control, "Operating")
    outcome = Outcome(Choice(design, "given devices"), design, design.scenarios)
    ids = {site: device.id for site, device in enumerate(devices)}
    sample = build_plan_file(case, Findings(outcome, range(len(chosen)), ids=ids))
    return verify_with(control, case.main.network, sample, rewrites=True)
