"""`assess`: a plan's devices, fixed, over other scenarios."""

from __future__ import annotations

from typing import Any

from powsybl_facts.adapters.case.opening import NetworkSource, open_case
from powsybl_facts.adapters.formats.grid2op.installed import with_environment_found
from powsybl_facts.adapters.output.portable import changed_inputs
from powsybl_facts.adapters.phrases import about
from powsybl_facts.adapters.plan.assessing import assess_devices
from powsybl_facts.adapters.plan.running import running
from powsybl_facts.adapters.records.plan import Device, PlanFile
from powsybl_facts.adapters.results.money import with_life_cycle
from powsybl_facts.adapters.study.reading import StudySource, as_study
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.api.inputs import PlanSource, as_buildable
from powsybl_facts.api.results import Assessment
from powsybl_facts.core.runner import Progress
from powsybl_facts.core.sqp.qp import DEFAULT_SOLVER, check_solver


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
    network = with_environment_found(network)
    notes: list[str] = []
    record, study_source = as_buildable(plan, network), study
    study, solver = as_study(study, notes), check_solver(solver)
    devices = devices_of(record, study)
    with running(
        jobs, scheduler, progress, study.time_limit_s if time_limit_s is None else time_limit_s
    ) as runner:
        runner.progress("Reading the network", 0, 0)
        case = open_case(network, study, solver, notes, devices, study_source)
        case.warnings.extend([*changed_inputs(record, network), *beyond_horizon(record, devices)])
        case.require_agreement()
        return Assessment(assess_devices(case, devices, runner), case)


def devices_of(record: PlanFile, study: Study) -> list[Device]:
    """A plan's devices, costed over another study's horizon. Those that come after it are left out."""
    return [
        with_life_cycle(device, study).model_copy(update={"justification": None})
        for device in record.devices
        if not 0 < study.horizon_years <= device.year - 1
    ]


def beyond_horizon(record: PlanFile, devices: list[Device]) -> list[str]:
    """A warning if `devices_of` has left any out."""
    kept = {device.id for device in devices}
    late = (device.id for device in record.devices if device.id not in kept)
    return about(late, "device", "built after this study's horizon, so left out")
