"""The output folders of `plan` and `assess`, written whole or not at all."""

from __future__ import annotations

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from pypowsybl.network import Network

from powsybl_facts.adapters.case.opening import Case
from powsybl_facts.adapters.files.atomic import atomic_file, atomic_folder
from powsybl_facts.adapters.files.csv_output import write_csv
from powsybl_facts.adapters.iidm.atlas import atlas_of
from powsybl_facts.adapters.output import frames
from powsybl_facts.adapters.output.files import PLAN_FILE, write_record
from powsybl_facts.adapters.output.ownership import (
    ASSESSMENT_FILE,
    CASH_FLOW,
    NETWORK_FILES,
    REPORT,
    STEPS,
    output_digest,
    replaceable,
)
from powsybl_facts.adapters.output.portable import portable
from powsybl_facts.adapters.powsybl.write.analysis_files import (
    analysis_documents,
    replayable,
    write_analysis_files,
)
from powsybl_facts.adapters.powsybl.write.exporting import default_load_flow_warnings, save_network
from powsybl_facts.adapters.powsybl.write.write_back import Built, reinforce
from powsybl_facts.adapters.records.assessment import AssessmentFile
from powsybl_facts.adapters.records.plan import PlanFile
from powsybl_facts.adapters.report.page import assessment_report, plan_report
from powsybl_facts.errors import InputError


def _write_record(record: PlanFile | AssessmentFile, path: Path) -> None:
    """It comes last, as it lists the others."""
    write_record(record, path, {file.name: output_digest(file) for file in sorted(path.parent.iterdir())})


@dataclass(frozen=True)
class Reinforced:
    """The network to write, and how a power flow at default parameters departs from it."""

    network: Network
    warnings: list[str]

    @classmethod
    def of(cls, network: Network, record: PlanFile, built: Built | None = None) -> Reinforced:
        """At the plan's most stressed scenario."""
        reinforced = reinforce(network, record, None, built)
        return cls(reinforced, default_load_flow_warnings(reinforced))


def write_plan_folder(
    folder: str | os.PathLike[str],
    record: PlanFile,
    case: Case,
    series: AssessmentFile | None,
    reinforced: Reinforced | None,
) -> None:
    """A failed run leaves only its record and its report. What an export loses joins the plan's warnings."""
    network, exports = case.main.network, []
    owned = partial(replaceable, Path(folder), case.input_paths)
    with atomic_folder(folder, owned) as draft, ThreadPoolExecutor(1) as beside:
        if record.status != "not_converged":
            reinforced = reinforced or Reinforced.of(network, record)
            losses = list(reinforced.warnings)
            for name in dict.fromkeys(record.study["output"]["formats"]):
                losses += save_network(reinforced.network, draft / NETWORK_FILES[name], case.network_paths)
            record.warnings += [loss for loss in case.sentences(losses) if loss not in record.warnings]
            if own := replayable(record, record.stressed_scenario):
                write_analysis_files(reinforced.network, own, draft)
            # XIIDM loses nothing, so the report need not wait for it.
            exports.append(beside.submit(save_network, reinforced.network, draft / NETWORK_FILES["xiidm"]))
            write_csv(frames.devices(record.devices), draft / "devices.csv")
            if case.study.has_life_cycles:
                write_csv(frames.cash_flow(record.cash_flow), draft / CASH_FLOW)
            write_csv(frames.named_set_points(record, atlas_of(network).name), draft / "set_points.csv")
        if series is not None:
            write_csv(frames.steps(series), draft / STEPS)
        saved = portable(record, Path(folder))
        (draft / REPORT).write_text(plan_report(saved, network), encoding="utf-8")
        for export in exports:
            export.result()
        _write_record(saved, draft / PLAN_FILE)


def write_actions(network: Network, record: PlanFile, scenario: str | None, beside: Path) -> list[Path]:
    """A scenario's outages and actions, for the network that holds it, as files named after `beside`."""
    outages = replayable(record, scenario or record.stressed_scenario)
    documents = analysis_documents(network, outages) if outages else {}
    files = {beside.with_name(f"{beside.stem}.{name}"): text for name, text in documents.items()}
    inputs = {Path(entry.path).resolve() for entry in record.inputs}
    for path in (path for path in files if path.resolve() in inputs):
        raise InputError(f"{path}: this is an input, and inputs are never changed; choose another name")
    for path, text in files.items():
        with atomic_file(path) as draft:
            draft.write_text(text, encoding="utf-8")
    return list(files)


def write_assessment_folder(folder: str | os.PathLike[str], record: AssessmentFile, network: Network) -> None:
    """The record, its steps as a table, and its report."""
    inputs = [Path(entry.path) for entry in record.inputs]
    with atomic_folder(folder, partial(replaceable, Path(folder), inputs)) as draft:
        saved = portable(record, Path(folder))
        write_csv(frames.steps(saved), draft / STEPS)
        (draft / REPORT).write_text(assessment_report(saved, network), encoding="utf-8")
        _write_record(saved, draft / ASSESSMENT_FILE)
