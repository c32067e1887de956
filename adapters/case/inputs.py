"""The files that a run reads."""

from __future__ import annotations

import os
from pathlib import Path

from powsybl_facts.adapters.files.fingerprints import fingerprint
from powsybl_facts.adapters.files.workbooks import file_of
from powsybl_facts.adapters.formats.loading import NetworkSource
from powsybl_facts.adapters.records.plan import InputFile
from powsybl_facts.adapters.study.reading import base_paths, path_entries, study_record
from powsybl_facts.adapters.study.schema import Study

NETWORK, STUDY = "network", "study"


def network_paths(source: NetworkSource, study: Study) -> list[Path]:
    """The files that the network was read from."""
    return [Path(p).absolute() for p in (source, study.network.boundary) if isinstance(p, str | os.PathLike)]


def input_paths(source: NetworkSource, study: Study, study_source: object = None) -> dict[Path, str]:
    """The network's file, the study's and those that it names, each with its role: the study's key."""
    given = ((NETWORK, source), (STUDY, study_source))
    named = [(role, path) for role, path in given if isinstance(path, str | os.PathLike)]
    named += [("extends", path) for path in base_paths(study_source)]
    named += [(key, holder[place]) for key, holder, place in path_entries(study_record(study))]
    paths: dict[Path, str] = {}
    for role, path in named:
        paths.setdefault(file_of(Path(path).absolute()), role)
    return paths


def fingerprinted(paths: dict[Path, str]) -> list[InputFile]:
    """Those that are files or folders, as they are now."""
    digests = {path: fingerprint(path) for path in paths}
    return [InputFile(role=paths[path], path=str(path), sha256=sha) for path, sha in digests.items() if sha]
