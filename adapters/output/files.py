"""Read and write the result files."""

from __future__ import annotations

import json
import os
from pathlib import Path

from pydantic import ValidationError
from pydantic_core import to_json

from powsybl_facts.adapters.equipment.kinds import DEVICE_KINDS
from powsybl_facts.adapters.files.text import read_text
from powsybl_facts.adapters.output.portable import located
from powsybl_facts.adapters.phrases import first_faults
from powsybl_facts.adapters.records.benefits import Record
from powsybl_facts.adapters.records.plan import FORMAT_VERSION, PlanFile
from powsybl_facts.errors import InputError

PLAN_FILE = "plan.json"
# The last key of a saved record: the other files of its run, with their digests.
OUTPUTS_KEY = "outputs"
MAX_PLAN_BYTES = 4_000_000_000
# These lists can be long, so each of their items takes one line.
_ONE_PER_LINE = {
    "cash_flow",
    "iterations",
    "branches",
    "buses",
    "snapshots",
    "scenarios",
    "outages",
    "steps",
    "series_steps",
}


def write_record(record: Record, path: Path, outputs: dict[str, str] | None = None) -> None:
    """Write JSON that a person can read at the top and that stays small at the bottom."""
    with path.open("wb") as file:
        for place, (key, value) in enumerate(record):
            file.write((b",\n" if place else b"{\n") + to_json(key) + b": ")
            if key in _ONE_PER_LINE:
                file.write(b"[")
                file.writelines((b",\n" if row else b"\n") + to_json(item) for row, item in enumerate(value))
                file.write(b"\n]")
            else:
                file.write(to_json(value, indent=2))
        if outputs is not None:
            file.write(b",\n" + to_json(OUTPUTS_KEY) + b": " + to_json(outputs))
        file.write(b"\n}\n")


def read_plan_file(path: str | os.PathLike[str]) -> PlanFile:
    """Read a plan file, or the one in an output folder.

    Raises:
        InputError: If it is not a plan that this version can read.
    """
    path = Path(path) / PLAN_FILE if Path(path).is_dir() else Path(path)
    try:
        content = json.loads(read_text(path, None, MAX_PLAN_BYTES))
    except RecursionError:
        raise InputError(f"{path}: lists or objects are nested too deeply for a plan file") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid JSON, perhaps truncated: {error}") from None
    version = content.get("format_version") if isinstance(content, dict) else None
    if not isinstance(version, int) or "steps" in content:
        raise InputError(f"{path}: this is not a plan file")
    if not 1 <= version <= FORMAT_VERSION:
        raise InputError(f"{path}: the plan has format {version}; this version reads up to {FORMAT_VERSION}")
    try:
        record = located(PlanFile.model_validate(content), path.parent)
    except RecursionError:
        raise InputError(f"{path}: study: it is nested too deeply") from None
    except ValidationError as error:
        faults = first_faults(
            error.errors(), lambda e: f"{path}: {'.'.join(map(str, e['loc']))}: {e['msg']}", path
        )
        raise InputError(*faults) from None
    kinds = {device.kind for device in record.devices} | {site.kind for site in record.selection.left_out}
    if unknown := kinds - set(DEVICE_KINDS):
        raise InputError(f"{path}: devices: '{min(unknown)}' is not one of {', '.join(DEVICE_KINDS)}")
    return record
