"""Which files of an output folder an earlier run wrote. No other is ever replaced or removed."""

from __future__ import annotations

import hashlib
import json
import os
import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from powsybl_facts.adapters.files.atomic import check_writable, locked
from powsybl_facts.adapters.output.files import OUTPUTS_KEY, PLAN_FILE
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.adapters.powsybl.write.analysis_files import ACTIONS, CONTINGENCIES, STRATEGIES
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.errors import InputError

ASSESSMENT_FILE, REPORT, STEPS = "assessment.json", "report.html", "steps.csv"
NETWORK_FILES = {
    "xiidm": "reinforced.xiidm",
    "jiidm": "reinforced.jiidm",
    "biidm": "reinforced.biidm",
    "cgmes": "reinforced-cgmes.zip",
}
TABLES, CASH_FLOW = ("devices.csv", "set_points.csv"), "cash_flow.csv"
PLAN_OUTPUTS = (PLAN_FILE, *TABLES, REPORT, NETWORK_FILES["xiidm"])
ASSESSMENT_OUTPUTS = (ASSESSMENT_FILE, STEPS, REPORT)
COMPARISON_FILE, COMPARISON_TABLE = "comparison.json", "comparison.csv"
COMPARISON_OUTPUTS = (COMPARISON_FILE, COMPARISON_TABLE, REPORT)
_RECORDS = (PLAN_FILE, ASSESSMENT_FILE, COMPARISON_FILE)

_OURS = {
    *_RECORDS,
    COMPARISON_TABLE,
    REPORT,
    STEPS,
    *TABLES,
    CASH_FLOW,
    *NETWORK_FILES.values(),
    CONTINGENCIES,
    ACTIONS,
    STRATEGIES,
}
_EDGE_BYTES = 4096
_TIME_STAMP = re.compile(rb"\d{4}-\d\d-\d\dT[\d:.]+")


def plan_outputs(study: Study, network: Path) -> list[str]:
    """The names that planning this study may write."""
    has_steps = study.time_series is not None or (
        not (study.scenario or study.sampling) and (network / "chronics").is_dir()
    )
    security = study.security
    has_actions = bool(security and security.awaits_action)
    analysis = [CONTINGENCIES] * (security is not None) + [ACTIONS, STRATEGIES] * has_actions
    return [
        *PLAN_OUTPUTS,
        *(NETWORK_FILES[name] for name in study.output.formats),
        *[STEPS] * has_steps,
        *[CASH_FLOW] * study.has_life_cycles,
        *analysis,
    ]


def check_folder(folder: str | os.PathLike[str], outputs: Collection[str], inputs: Iterable[Path]) -> None:
    """Refuse a folder that cannot be written, or where these would replace what no earlier run wrote."""
    check_writable(folder)
    with locked(Path(folder)):
        replaceable(Path(folder), list(inputs), outputs)


def replaceable(folder: Path, inputs: list[Path], outputs: Collection[str]) -> set[str]:
    """What an earlier run left, less any of it that this run reads."""
    read = {os.path.realpath(path): path for path in inputs}
    for name in outputs:
        if path := read.get(os.path.realpath(folder / name)):
            raise InputError(f"{path}: this input would be overwritten; choose another output folder")
    own = next((name for name in _RECORDS if name in outputs), ASSESSMENT_FILE)
    for other in (name for name in _RECORDS if name != own and (folder / name).exists()):
        raise InputError(f"{folder}: it holds {other}, whose report would be lost; choose another folder")
    return {
        name for name in _earlier_outputs(folder, own, outputs) if os.path.realpath(folder / name) not in read
    }


def output_digest(path: Path) -> str:
    """It leaves out the time in a network's header, so that the same run gives the same record."""
    with path.open("rb") as file:
        digest = hashlib.sha256(_TIME_STAMP.sub(b"", file.read(_EDGE_BYTES)))
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()[:16]


def _earlier_outputs(folder: Path, record_name: str, wanted: Collection[str]) -> set[str]:
    """The files that the folder's record lists and that are still as it wrote them, and that record.

    Raises:
        InputError: If one of the names that are `wanted` is taken by any other file.
    """
    listed = _listed(folder / record_name)
    ours = {
        name
        for name, digest in listed.items()
        if name in _OURS and (folder / name).is_file() and digest in (None, output_digest(folder / name))
    }
    if theirs := [name for name in wanted if name not in ours and os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder}: {listing(theirs)} would be overwritten, but no earlier run left "
            f"{'it' if len(theirs) == 1 else 'them'} like that; move {'it' if len(theirs) == 1 else 'them'}, "
            "or choose another folder"
        )
    return ours


def _listed(path: Path) -> dict[str, str | None]:
    """By name, the digest of each file of a record's run; None where any content counts."""
    try:
        if not path.is_file():
            return {}
        # The list is the last line, and the rest may be large.
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - _EDGE_BYTES, 0))
            last = re.search(rb'\n"%s": (\{.*\})\r?\n\}\s*$' % OUTPUTS_KEY.encode(), file.read())
        content = {OUTPUTS_KEY: json.loads(last[1])} if last else json.loads(path.read_bytes())
        if last or "format_version" in content:
            return dict(content.get(OUTPUTS_KEY) or _implied(content)) | {path.name: None}
    except (OSError, ValueError, RecursionError, LookupError, TypeError, AttributeError):
        pass
    return {}


def _implied(content: dict[str, Any]) -> dict[str, None]:
    """The first records had no list, but say what their run wrote."""
    if "steps" in content:
        return dict.fromkeys([REPORT, STEPS])
    names = [REPORT, *[STEPS] * (content.get("series_check") is not None)]
    if content["status"] != "not_converged":
        names += [
            *TABLES,
            *(NETWORK_FILES[name] for name in ["xiidm", *content["study"]["output"]["formats"]]),
        ]
    return dict.fromkeys(names)
