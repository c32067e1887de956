"""Any step of a plan's time series as one of its scenarios, for `apply`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from powsybl_facts.adapters.case.inputs import NetworkSource
from powsybl_facts.adapters.case.opening import open_case
from powsybl_facts.adapters.plan.assessing import assess_with_sample
from powsybl_facts.adapters.plan.running import running
from powsybl_facts.adapters.powsybl.write.plan_study import whole_study_of
from powsybl_facts.adapters.records.plan import PlanFile
from powsybl_facts.adapters.results.verdict import disagreement
from powsybl_facts.adapters.study.reading import StudySource, as_study
from powsybl_facts.adapters.timeseries.labels import find_step
from powsybl_facts.core.sqp.qp import DEFAULT_SOLVER
from powsybl_facts.errors import InputError, SolveError


def with_step(
    record: PlanFile, network: NetworkSource, wanted: object, study: StudySource
) -> tuple[PlanFile, str | None, list[str]]:
    """A record that has the wanted scenario, its name there, and a warning if it breaks a limit.

    A step that was not planned for is operated with the plan's devices, and checked by OpenLoadFlow.

    Raises:
        InputError: If the series has no such step, or cannot be read.
        SolveError: If the step has no operating point that OpenLoadFlow confirms.
    """
    names = [scenario.name for scenario in record.scenarios]
    is_named = isinstance(wanted, str) and wanted in (*names, *(outage.name for outage in record.outages))
    if wanted is None or is_named or not (series := record.study.get("time_series")):
        return record, None if wanted is None else str(wanted), []
    steps = [step.name for step in record.series_steps]
    if steps and (name := steps[find_step(steps, wanted, series.get("time_zone"))]) in names:
        return record, name, []

    devices = [device.model_copy(update={"justification": None}) for device in record.devices]
    settings = whole_study_of(record) if study is None else as_study(study, [])
    case = open_case(network, settings, DEFAULT_SOLVER, [], devices)
    if case.profiles is None:
        raise InputError("study: it has no time series, and the plan has no such scenario")
    step = find_step(case.profiles.names, wanted, case.profiles.zone)
    if (name := case.profiles.names[step]) in names:
        return record, name, []
    with running(1, None, None) as runner:
        found, sample = assess_with_sample(
            replace(case, profiles=case.profiles.take(np.array([step])), zones=()), devices, runner
        )
    if sample is None or not found.verification.reproduced:
        raise SolveError(f"step '{name}': {disagreement(found.verification)}")
    more = {
        "scenarios": [*record.scenarios, *sample.scenarios],
        "outages": [*record.outages, *sample.outages],
    }
    worst = [*sample.violations, *(v for check in found.verification.scenarios for v in check.violations)]
    warnings = [
        f"Step '{name}' violates a limit with the plan, at {violation.element}." for violation in worst[:1]
    ]
    return record.model_copy(update=more), name, warnings
