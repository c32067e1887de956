"""The output folders of `plan` and `assess`, written whole or not at all."""

from __future__ import annotations

import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from pypowsybl.network import Network

from powsybl_facts.adapters.case.opening import Case
from powsybl_facts.adapters.files.atomic import atomic_folder, check_writable
from powsybl_facts.adapters.files.csv_output import write_csv
from powsybl_facts.adapters.output import frames
from powsybl_facts.adapters.output.files import PLAN_FILE, write_record
from powsybl_facts.adapters.powsybl.write.exporting import default_load_flow_warnings, save_network
from powsybl_facts.adapters.powsybl.write.write_back import reinforce
from powsybl_facts.adapters.records.assessment import AssessmentFile
from powsybl_facts.adapters.records.plan import PlanFile
from powsybl_facts.adapters.report.page import assessment_report, plan_report
from powsybl_facts.errors import InputError

_ASSESSMENT_FILE, _REPORT, _STEPS = "assessment.json", "report.html", "steps.csv"
_NETWORK_FILES = {
    "xiidm": "reinforced.xiidm",
    "jiidm": "reinforced.jiidm",
    "biidm": "reinforced.biidm",
    "cgmes": "reinforced-cgmes.zip",
}
PLAN_OUTPUTS = (PLAN_FILE, "devices.csv", "set_points.csv", _STEPS, _REPORT, *_NETWORK_FILES.values())
ASSESSMENT_OUTPUTS = (_ASSESSMENT_FILE, _STEPS, _REPORT)


def check_folder(folder: str | os.PathLike[str], outputs: Iterable[str], inputs: Iterable[Path]) -> None:
    """Refuse a folder that cannot be written, or where that would replace an input or another result."""
    check_writable(folder)
    targets = {(Path(folder) / name).resolve() for name in outputs}
    for path in inputs:
        if path.resolve() in targets:
            raise InputError(f"{path}: this input would be overwritten; choose another output folder")
    other = _ASSESSMENT_FILE if PLAN_FILE in outputs else PLAN_FILE
    if (Path(folder) / other).exists():
        raise InputError(f"{folder}: it holds {other}, whose report would be lost; choose another folder")


@dataclass(frozen=True)
class Reinforced:
    """The network to write, and how a power flow at default parameters departs from it."""

    network: Network
    warnings: list[str]

    @classmethod
    def of(cls, network: Network, record: PlanFile) -> Reinforced:
        """At the plan's most stressed scenario."""
        reinforced = reinforce(network, record, None)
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
    with atomic_folder(folder, PLAN_OUTPUTS) as draft, ThreadPoolExecutor(1) as beside:
        if record.status != "not_converged":
            reinforced = reinforced or Reinforced.of(network, record)
            losses = list(reinforced.warnings)
            for name in dict.fromkeys(record.study["output"]["formats"]):
                losses += save_network(reinforced.network, draft / _NETWORK_FILES[name], case.network_paths)
            record.warnings += [loss for loss in losses if loss not in record.warnings]
            # XIIDM loses nothing, so the report need not wait for it.
            exports.append(beside.submit(save_network, reinforced.network, draft / _NETWORK_FILES["xiidm"]))
            write_csv(frames.devices(record.devices), draft / "devices.csv")
            write_csv(frames.set_points(record), draft / "set_points.csv")
        if series is not None:
            write_csv(frames.steps(series), draft / _STEPS)
        write_record(record, draft / PLAN_FILE)
        (draft / _REPORT).write_text(plan_report(record, network), encoding="utf-8")
        for export in exports:
            export.result()


def write_assessment_folder(folder: str | os.PathLike[str], record: AssessmentFile, network: Network) -> None:
    """The record, its steps as a table, and its report."""
    with atomic_folder(folder, ASSESSMENT_OUTPUTS) as draft:
        write_record(record, draft / _ASSESSMENT_FILE)
        write_csv(frames.steps(record), draft / _STEPS)
        (draft / _REPORT).write_text(assessment_report(record, network), encoding="utf-8")
