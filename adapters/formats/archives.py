"""Zip files and folders of CGMES profiles."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from powsybl_facts.adapters.formats.compressed import require_size
from powsybl_facts.errors import InputError

_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)
_BOUNDARY_PROFILE = re.compile(rb"Model\.profile[^>]*>[^<]*Boundary|:BoundaryPoint\s")
_INJECTION = re.compile(
    rb'<\w+:(?:SynchronousMachine|EnergyConsumer|ConformLoad|NonConformLoad)\s+rdf:ID="_?([^"]+)"'
)


def _open_zip(source: Path | io.BytesIO, name: object) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(source)
    except zipfile.BadZipFile:
        raise InputError(f"{name}: not a zip file, or a truncated one") from None
    packed_size = source.stat().st_size if isinstance(source, Path) else source.getbuffer().nbytes
    require_size(sum(member.file_size for member in archive.infolist()), packed_size, name)
    return archive


def member_names(path: Path) -> list[str]:
    """The names of the files in a zip, once its table of contents shows an acceptable size."""
    with _open_zip(path, path) as archive:
        return [member.filename for member in archive.infolist() if not member.is_dir()]


def _is_hidden(name: str) -> bool:
    return PurePosixPath(name).name.startswith(".")


def _zipped_profiles(source: Path | io.BytesIO, name: object, is_inner: bool) -> Iterator[tuple[str, bytes]]:
    with _open_zip(source, name) as archive:
        for member in archive.namelist():
            suffix = PurePosixPath(member).suffix.lower()
            if _is_hidden(member) or suffix not in (".xml", ".zip") or (is_inner and suffix == ".zip"):
                continue
            try:
                content = archive.read(member)
            except _ZIP_ERRORS:
                raise InputError(f"{name}: '{member}' is damaged or encrypted") from None
            if suffix == ".zip":
                yield from _zipped_profiles(io.BytesIO(content), f"{name}/{member}", is_inner=True)
            else:
                yield PurePosixPath(member).name, content


def _profiles(path: Path) -> Iterator[tuple[str, bytes]]:
    for file in sorted(path.iterdir()) if path.is_dir() else [path]:
        if not file.is_file() or _is_hidden(file.name):
            continue
        if file.suffix.lower() == ".zip":
            yield from _zipped_profiles(file, file, is_inner=False)
        elif file.suffix.lower() == ".xml":
            yield file.name, file.read_bytes()


def _require_steady_state(profiles: dict[str, bytes], name: Path) -> None:
    """Without its SSH profile, pypowsybl silently gives a model's loads and units default values."""
    hypotheses = [content for content in profiles.values() if b"SteadyStateHypothesis" in content]
    faults = []
    for member, content in profiles.items():
        injection = _INJECTION.search(content)
        if injection and not any(injection[1] in hypothesis for hypothesis in hypotheses):
            faults.append(f"{name}: the steady-state hypothesis (SSH profile) of '{member}' is missing")
    if faults:
        raise InputError(*faults)


def bundle_profiles(*paths: Path) -> io.BytesIO:
    """One flat zip of the XML files in these folders and zips, where each profile may be zipped again."""
    profiles: dict[str, bytes] = {}
    size = 0
    files = (file for path in paths for file in (path.iterdir() if path.is_dir() else [path]))
    packed_size = sum(file.stat().st_size for file in files if file.is_file())
    for path in paths:
        size_before = size
        for name, content in _profiles(path):
            if not content.rstrip().endswith((b">", b"\0")):
                raise InputError(f"{path}: '{name}' is empty or truncated")
            size += len(content)
            require_size(size, packed_size, path)
            # A model may already hold the boundary set that is also given apart.
            if content not in profiles.values():
                profiles[f"{len(profiles)}_{name}" if name in profiles else name] = content
        if size == size_before:
            raise InputError(f"{path}: it holds no CGMES profile (.xml files, zipped or not)")
    _require_steady_state(profiles, paths[0])
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as bundle:
        for name, content in profiles.items():
            bundle.writestr(name, content)
    return buffer


def boundary_profiles(*paths: Path) -> dict[str, bytes]:
    """The files of the boundary set among these folders and zips, by name."""
    return {
        name: content
        for path in paths
        for name, content in _profiles(path)
        if _BOUNDARY_PROFILE.search(content)
    }
