"""A saved result names its inputs by relative paths, so that its folder can go to a colleague."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from powsybl_facts.adapters.case.inputs import NETWORK
from powsybl_facts.adapters.files.fingerprints import fingerprint
from powsybl_facts.adapters.files.workbooks import file_of
from powsybl_facts.adapters.records.assessment import AssessmentFile
from powsybl_facts.adapters.records.plan import PlanFile
from powsybl_facts.adapters.study.reading import path_entries

Result = TypeVar("Result", PlanFile, AssessmentFile)


def portable(record: Result, folder: Path) -> Result:
    """A copy to be saved in a folder.

    A path counts from that folder. One on another tree, which would spell out all of its absolute path,
    counts from the network's folder, or is only the file's name.
    """
    networks: list[Path] = [Path(entry.path).parent for entry in record.inputs if entry.role == NETWORK]
    bases = [Path(os.path.realpath(base)) for base in (folder, *networks)]

    def relative(path: Path) -> Path:
        path = Path(os.path.realpath(path.parent)) / path.name
        base = next((base for base in bases if base.parts[:2] == path.parts[:2]), path.parent)
        return Path(os.path.relpath(path, base))

    return _with_paths(record, relative)


def located(record: PlanFile, folder: Path) -> PlanFile:
    """A copy with absolute paths for the inputs that are found from a folder, or unchanged in or above it."""
    digests, base = {entry.path: entry.sha256 for entry in record.inputs}, Path(os.path.realpath(folder))

    def find(path: Path) -> Path:
        with suppress(OSError, ValueError):
            if file_of(place := Path(os.path.normpath(base / path))).exists():
                return place
            digest = digests.get(file_of(path).as_posix(), "")
            for place in (base / path.name, base.parent / path.name):
                if fingerprint(file_of(place)) == digest:
                    return place
        return path

    return _with_paths(record, find)


def changed_inputs(record: PlanFile, network: object = None) -> list[str]:
    """A sentence for each input that is found and is no longer what the plan was made from.

    Args:
        network: The network as given now. It is compared if it is a file of the planned one's name.
    """
    changed = []
    for entry in record.inputs:
        path = Path(entry.path)
        if entry.role == NETWORK:
            if not isinstance(network, str | os.PathLike) or Path(network).name != path.name:
                continue
            path = Path(network).absolute()
        if path.is_absolute() and fingerprint(path) not in (None, entry.sha256):
            changed.append(f"{path.name} ({entry.role}) has changed since the plan was made.")
    return changed


def _with_paths(record: Result, move: Callable[[Path], Path]) -> Result:
    study, moved = copy.deepcopy(record.study), dict[str, str]()

    def text(path: str) -> str:
        if path not in moved:
            moved[path] = move(Path(path)).as_posix()
        return moved[path]

    for _, holder, place in path_entries(study):
        holder[place] = text(holder[place])
    inputs = [entry.model_copy(update={"path": text(entry.path)}) for entry in record.inputs]
    return record.model_copy(update={"study": study, "inputs": inputs})
