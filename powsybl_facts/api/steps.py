"""The scenario that `apply` is asked for: by its name, by its year, or any step of a time series."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace
from numbers import Integral

import numpy as np

from powsybl_facts.adapters.case.inputs import NetworkSource
from powsybl_facts.adapters.case.opening import open_case
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.adapters.plan.assessing import assess_with_sample
from powsybl_facts.adapters.plan.running import running
from powsybl_facts.adapters.powsybl.write.plan_study import whole_study_of
from powsybl_facts.adapters.records.plan import PlanFile, ScenarioResult
from powsybl_facts.adapters.results.verdict import disagreement
from powsybl_facts.adapters.study.reading import StudySource, as_study
from powsybl_facts.adapters.study.years import in_year, latest, scenario_years, steps_in_year
from powsybl_facts.adapters.timeseries.labels import find_step
from powsybl_facts.core.sqp.qp import DEFAULT_SOLVER
from powsybl_facts.errors import InputError, SolveError


def with_step(
    record: PlanFile, network: NetworkSource, wanted: object, study: StudySource, year: int | None = None
) -> tuple[PlanFile, str | None, list[str]]:
    """A record that has the wanted scenario, its name there, and a warning if it breaks a limit.

    A step that was not planned for is operated with the plan's devices, and checked by OpenLoadFlow.

    Raises:
        InputError: If the series has no such step, or cannot be read, or the plan has no such year.
        SolveError: If the step has no operating point that OpenLoadFlow confirms.
    """
    names = [scenario.name for scenario in record.scenarios]
    if year is not None:
        own = _scenarios_of(record, year)
        if wanted is None:
            return record, _most_stressed(record, own), []
        year = own[0].year or 1
        if record.study.get("time_series") is None:
            return record, _named_in(record, own, str(wanted), year), []
    is_named = isinstance(wanted, str) and wanted in (*names, *(outage.name for outage in record.outages))
    if wanted is None or (is_named and not year) or not (series := record.study.get("time_series")):
        return record, None if wanted is None else str(wanted), []
    settings = whole_study_of(record) if study is None else as_study(study, [])
    years = scenario_years(settings)
    named = next((own for own in years if str(wanted).endswith(in_year("", own))), None)
    wanted = str(wanted).removesuffix(in_year("", named)) if named else wanted
    year = latest(years, year or named)
    steps = [step.name for step in record.series_steps if step.year in (None, years[0])]
    if (
        steps
        and (name := steps_in_year(settings, steps, year)[find_step(steps, wanted, series.get("time_zone"))])
        in names
    ):
        return record, name, []

    devices = [device.model_copy(update={"justification": None}) for device in record.devices]
    case = open_case(network, settings, DEFAULT_SOLVER, [], devices)
    if case.profiles is None:
        raise InputError("study: it has no time series, and the plan has no such scenario")
    step = find_step(case.profiles.names, wanted, case.profiles.zone)
    if (name := steps_in_year(settings, case.profiles.names, year)[step]) in names:
        return record, name, []
    with running(1, None, None) as runner:
        found, sample = assess_with_sample(
            replace(case, profiles=case.profiles.take(np.array([step])), zones=()), devices, runner
        )
    if sample is None or not found.verification.reproduced:
        raise SolveError(f"step '{name}': {disagreement(found.verification)}")
    outages = [outage for outage in sample.outages if outage.scenario == name]
    more = {
        "scenarios": [
            *record.scenarios,
            *(scenario for scenario in sample.scenarios if scenario.name == name),
        ],
        "outages": [*record.outages, *outages],
    }
    worst = [*sample.violations, *(v for check in found.verification.scenarios for v in check.violations)]
    worst = [own for own in worst if own.scenario in (name, *(outage.name for outage in outages))]
    warnings = [
        f"Step '{name}' violates a limit with the plan, at {violation.element}." for violation in worst[:1]
    ]
    return record.model_copy(update=more), name, warnings


def _scenarios_of(record: PlanFile, year: int) -> list[ScenarioResult]:
    """Those that stand for a year."""
    last = math.ceil(record.study["horizon_years"]) or math.inf
    if not isinstance(year, Integral) or not 1 <= year <= last:
        raise InputError(f"year: {year!r} is not one of the plan's years, which count from 1 to {last}")
    listed = latest([scenario.year or 1 for scenario in record.study_scenarios], year)
    return [scenario for scenario in record.study_scenarios if (scenario.year or 1) == listed]


def _most_stressed(record: PlanFile, scenarios: list[ScenarioResult]) -> str:
    violated = Counter(violation.scenario for violation in record.baseline.violations)

    def stress(own: ScenarioResult) -> tuple[bool, int, float, float]:
        loading = round(own.before.max_loading_percent or 0, 1)
        return own.name == record.stressed_scenario, violated[own.name], loading, own.load_mw

    return max(scenarios, key=stress).name


def _named_in(record: PlanFile, scenarios: list[ScenarioResult], name: str, year: int) -> str:
    """One of these scenarios, which may be a repeat of the named one, or one of their outages."""
    names = [scenario.name for scenario in scenarios]
    known = {*names, *(outage.name for outage in record.outages if outage.scenario in names)}
    if found := known.intersection([name, in_year(name, year)]):
        return min(found)
    raise InputError(f"'{name}' is not a scenario of that year, which has {listing(names)}")
