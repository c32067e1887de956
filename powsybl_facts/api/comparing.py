"""`compare`: several plans, and building nothing, each in several studies."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from powsybl_facts.adapters.case.inputs import NETWORK, NetworkSource, input_paths
from powsybl_facts.adapters.case.opening import open_case
from powsybl_facts.adapters.files.atomic import atomic_folder
from powsybl_facts.adapters.files.csv_output import write_csv
from powsybl_facts.adapters.formats.grid2op.installed import with_environment_found
from powsybl_facts.adapters.output import ownership
from powsybl_facts.adapters.output.files import PLAN_FILE, write_record
from powsybl_facts.adapters.output.portable import changed_inputs
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.adapters.plan.assessing import assess_devices
from powsybl_facts.adapters.plan.running import running
from powsybl_facts.adapters.records.assessment import AssessmentFile
from powsybl_facts.adapters.records.comparison import NOTHING, ComparisonFile
from powsybl_facts.adapters.records.plan import PlanFile
from powsybl_facts.adapters.report.comparison import comparison_report
from powsybl_facts.adapters.results.comparison import build_comparison
from powsybl_facts.adapters.study.reading import StudySource, as_study
from powsybl_facts.api.assessing import beyond_horizon, devices_of
from powsybl_facts.api.inputs import PlanSource, as_buildable
from powsybl_facts.core.grid.elements import Grid
from powsybl_facts.core.runner import Progress
from powsybl_facts.core.sqp.qp import DEFAULT_SOLVER, check_solver
from powsybl_facts.errors import EXIT_CONFIRMED, EXIT_UNCONFIRMED, EXIT_VIOLATED, InputError, SolveError


class Comparison:
    """Plans side by side. Its tables have a row for building nothing, and one for each plan.

    Attributes:
        record: The whole of `comparison.json`, as typed objects.
        least_regret: The name of the plan whose worst regret is least.
        status, exit_code: As in `Assessment`, for that plan over all studies.
        cases: By plan and study: the total, the regret, and the steps that break a limit.
        totals, regrets: With a column for each study.
    """

    def __init__(self, record: ComparisonFile, inputs: list[Path]) -> None:
        self.record, self._inputs = record, inputs
        self.status, self.message, self.least_regret = record.status, record.message, record.least_regret
        codes = {"limits_hold": EXIT_CONFIRMED, "limits_violated": EXIT_VIOLATED}
        self.exit_code = codes.get(record.status, EXIT_UNCONFIRMED)
        rows = [
            case.model_dump(exclude={"violations"})
            | {"worst_element": case.violations[0].element if case.violations else None}
            for case in record.cases
        ]
        self.cases = pd.DataFrame(rows).astype({"regret": float}).set_index(["plan", "study"])
        self.totals, self.regrets = (
            self.cases[column].unstack().loc[[NOTHING, *record.plans], record.studies]
            for column in ("total", "regret")
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the output folder: `comparison.json`, `comparison.csv` and `report.html`."""
        ownership.check_folder(path, ownership.COMPARISON_OUTPUTS, self._inputs)
        with atomic_folder(path, partial(ownership.replaceable, Path(path), self._inputs)) as draft:
            write_csv(self.cases, draft / ownership.COMPARISON_TABLE)
            (draft / ownership.REPORT).write_text(comparison_report(self.record), encoding="utf-8")
            digests = {file.name: ownership.output_digest(file) for file in sorted(draft.iterdir())}
            write_record(self.record, draft / ownership.COMPARISON_FILE, digests)

    def __repr__(self) -> str:
        return f"<Comparison, {self.status}: {self.message}>"


def compare(
    network: NetworkSource,
    plans: Iterable[PlanSource] | Mapping[str, PlanSource],
    studies: Iterable[StudySource] | Mapping[str, StudySource],
    *,
    solver: str = DEFAULT_SOLVER,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> Comparison:
    """Assess each plan in each study, and find the plan whose worst regret is least.

    Args:
        plans, studies: A list, or a dictionary by name. In a list, a plan is named after its folder and a
            study after its file; others are numbered. A study's `time_limit_s` holds for each plan in it.
        solver, jobs, scheduler, progress: As for `plan`.

    Raises:
        InputError: With the faults in the input, such as a plan for another network.
        SolveError: If our model disagrees with OpenLoadFlow's, or a plan is the record of a failed run.
    """
    network, solver = with_environment_found(network), check_solver(solver)
    plan_sources, study_sources = _named(plans, "plan"), _named(studies, "study")
    records = {name: _read_plan(name, source, network) for name, source in plan_sources.items()}
    _require_one_network(records)
    notes: dict[str, list[str]] = {name: [] for name in study_sources}
    read = {name: as_study(source, notes[name]) for name, source in study_sources.items()}
    if len(currencies := {study.currency: name for name, study in read.items() if study.currency}) > 1:
        raise InputError(
            f"the studies {listing(currencies.values())} differ in currency; nothing is converted"
        )

    assessments: dict[str, dict[str, AssessmentFile]] = {name: {} for name in read}
    for name, study in read.items():
        for plan, record in records.items():
            with running(jobs, scheduler, progress, study.time_limit_s) as runner:
                runner.progress(f"Reading the network for {plan} in {name}", 0, 0)
                devices = devices_of(record, study)
                try:
                    case = open_case(network, study, solver, [*notes[name]], devices, study_sources[name])
                except InputError as error:
                    raise InputError(*(f"'{plan}' in '{name}': {fault}" for fault in error.faults)) from None
                if not any(assessments.values()):
                    _require_planned_on(case.problem.grids[0], case.name, records)
                case.warnings.extend(f"{plan}: {change}" for change in changed_inputs(record, network))
                case.warnings.extend(beyond_horizon(record, devices))
                case.require_agreement()
                assessments[name][plan] = assess_devices(case, devices, runner)
            if runner.stop_reason == "Ctrl-C":  # Half a table ranks nothing.
                raise KeyboardInterrupt
    inputs = [
        path for name, study in read.items() for path in input_paths(network, study, study_sources[name])
    ]
    inputs += [Path(source) for source in plan_sources.values() if isinstance(source, str | os.PathLike)]
    return Comparison(build_comparison(assessments), inputs)


def _named(sources: Any, noun: str) -> dict[str, Any]:
    """Paths that end alike, such as a/out and b/out, keep as much of their folders as tells them apart."""
    if isinstance(sources, Mapping):
        names, listed = [str(name) for name in sources], list(sources.values())
    elif (
        isinstance(sources, str | bytes)
        or not isinstance(sources, Iterable)
        or hasattr(sources, "model_dump")
    ):
        raise InputError(f"compare: expected a list or a dictionary with each {noun}, not a single one")
    else:
        listed = list(sources)
        parts = [_name_parts(source, f"{noun}-{number}") for number, source in enumerate(listed, start=1)]
        names = []
        for own in parts:
            others = [other for other in parts if other != own]
            depth = next(n for n in range(1, len(own) + 2) if all(o[-n:] != own[-n:] for o in others))
            names.append("/".join(own[-depth:]))
    if not listed:
        raise InputError(f"compare: give at least one {noun}")
    if repeated := [name for name in names if names.count(name) > 1 or name == NOTHING]:
        raise InputError(f"compare: the {noun} {listing(repeated)} is there twice")
    return dict(zip(names, listed, strict=True))


def _name_parts(source: object, otherwise: str) -> tuple[str, ...]:
    if not isinstance(source, str | os.PathLike):
        return (otherwise,)
    path = Path(os.path.normpath(Path(source).absolute()))
    path = path if path.is_dir() else path.parent if path.name == PLAN_FILE else path.with_suffix("")
    return path.parts


def _read_plan(name: str, source: PlanSource, network: NetworkSource) -> PlanFile:
    try:
        return as_buildable(source, network)
    except SolveError as error:
        raise SolveError(f"plan '{name}': {error}") from None


def _require_one_network(records: Mapping[str, PlanFile]) -> None:
    """Files that differ in name and in content are different networks, though their ids may be alike."""
    files = {
        name: (record.network_name, entry.sha256)
        for name, record in records.items()
        for entry in record.inputs
        if entry.role == NETWORK
    }
    for name, (file, digest) in files.items():
        for other, (other_file, other_digest) in files.items():
            if file != other_file and digest != other_digest:
                raise InputError(
                    f"plan '{name}' is for the network {file}, and plan '{other}' for {other_file}; only "
                    "plans for one network can be compared"
                )


def _require_planned_on(grid: Grid, network_name: str, records: Mapping[str, PlanFile]) -> None:
    buses, loads = set(grid.buses.id[grid.buses.is_real]), set(grid.loads.id)
    faults = [
        f"plan '{name}' is for the network {record.network_name}, which differs from {network_name} in "
        f"{listing(sorted(differing))}"
        for name, record in records.items()
        for planned in record.snapshots[:1]
        if (differing := (buses ^ set(planned.buses)) | (loads ^ set(planned.loads)))
    ]
    if faults:
        raise InputError(*faults)
