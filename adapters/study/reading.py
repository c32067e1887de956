"""The study file, and the study as plain data."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

from powsybl_facts.adapters.files.text import read_text
from powsybl_facts.adapters.phrases import first_faults
from powsybl_facts.adapters.study.faults import is_data_frame
from powsybl_facts.adapters.study.scenarios import TABLE_KEYS
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.adapters.study.values import merged
from powsybl_facts.errors import InputError, nearest

StudySource = Study | Mapping[str, Any] | str | os.PathLike[str] | None

MAX_STUDY_BYTES = 20_000_000
# The parser's time and memory grow with the square of a key's parts, and by a kilobyte for each table.
_MOST_KEY_PARTS, _MOST_DOTS, _MOST_KEYS = 8, 500_000, 5_000
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_KEY = rf"[ \t]*+{_KEY_PART}(?:[ \t]*+\.[ \t]*+{_KEY_PART})*+"
_KEYS = re.compile(rf"^[ \t]*+\[\[?({_KEY})|(?:^|[{{,])({_KEY})(?=[ \t]*+=)|^({_KEY}\.?)(?<!['\"])", re.M)
# How a record's stand-in for a DataFrame begins.
DATA_FRAME_MARK = "<DataFrame"

_EXTENDS = "extends"
_PATH_KEYS = {
    "generators": ("costs",),
    "network": ("boundary",),
    "scenario": ("snapshot",),
    "security": ("contingency_file",),
    "time_series": (*TABLE_KEYS, "grid2op"),
}
_BACKSLASH_FIX = "write a path with forward slashes, or in single quotes"
# Slips that are not TOML, each with its fix.
_SLIPS = (
    (
        r"^[^\"'\[{#]*=\s*[-+]?[1-9]\d{0,2}([, ]\d{3})+\s*(#|$)",
        "write decimals with a point, thousands with _",
    ),
    (r"^[^\"'\[{#]*=\s*[-+]?[\d.]+,\d", "write decimals with a point, not a comma"),
    (r"^[^\"'\[{#]*=\s*[-+]?[\d.,]+\s*%", "write a share as a fraction, such as 0.05"),
    (r'^[^#]*=\s*"[^"]*\\[^"\\]', _BACKSLASH_FIX),
    (r"^[^\"'#]*[\u201c\u201d\u201e\u2018\u2019]", 'use straight quotes (")'),
    (r"^[^\"'#]*[\u00a0\u202f]", "replace the no-break space by an ordinary one"),
    (r"^[^\"'#]*=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"^[^\"'#]*=\s*(?!true|false|inf|nan)[A-Za-z][^\"']*$", "put text in quotes"),
)


def as_study(source: StudySource, notes: list[str]) -> Study:
    """The study itself, the one in a file or a dictionary, or the default one."""
    if source is None or isinstance(source, Study):
        return source or Study()
    if isinstance(source, Mapping):
        return Study(**{str(key): value for key, value in source.items()})
    if not isinstance(source, str | os.PathLike):
        kinds = "a Study, a dictionary or the path of a TOML file"
        raise InputError(f"study: expected {kinds}, not {type(source).__name__}")
    return read_study(source, notes)


def read_study(path: str | os.PathLike[str], notes: list[str] | None = None) -> Study:
    """Read a TOML study, merged into the one that it `extends`. Each path counts from its own file's folder.

    Args:
        path: The study file.
        notes: Gains a sentence for a guessed code page, and for a Windows path read on another system.

    Raises:
        InputError: With every fault found, each naming the file.
    """
    faults: list[str] = []
    layers, keys = _layers(Path(path), notes, faults), dict[str, Any]()
    origins: dict[str, Path] = {}
    for file, own in reversed(layers):
        keys, found = merged(keys, own), tuple[str, ...]()
        try:
            study = Study(**keys)
        except InputError as error:
            found = error.faults
        # A base need not be whole by itself. A fault that lasts belongs to the file that brought it.
        origins = {fault: origins.get(fault, file) for fault in found}
    if faults := faults + [f"{file}: {fault}" for fault, file in origins.items()]:
        raise InputError(*faults)
    return study


def base_paths(source: object) -> list[Path]:
    """The files that a study's file or dictionary extends."""
    if isinstance(source, Mapping) and isinstance(base := source.get(_EXTENDS), str | os.PathLike):
        return [Path(base), *base_paths(base)]
    is_file = isinstance(source, str | os.PathLike) and Path(source).is_file()
    return [file for file, _ in _layers(Path(str(source)), None, [])[1:]] if is_file else []


def _layers(path: Path, notes: list[str] | None, faults: list[str]) -> list[tuple[Path, dict[str, Any]]]:
    """The keys of a file, then of its base, and so on."""
    layers: list[tuple[Path, dict[str, Any]]] = []
    while True:
        keys = _parse(path, read_text(path, notes, MAX_STUDY_BYTES))
        for name, table, key in path_entries(keys):
            if fault := _path_fault(table[key]):
                faults.append(f"{path}: {name}: {fault}")
            else:
                table[key] = _resolved(table[key], path, notes)
        layers.append((path, keys))
        if (written := keys.pop(_EXTENDS, None)) is None:
            return layers
        if fault := _path_fault(written) if isinstance(written, str) else "must be one path in quotes":
            raise InputError(f"{path}: {_EXTENDS}: {fault}")
        base = _resolved(written, path, notes)
        if not base.is_file():
            hint = nearest(
                base.name, (file.name for file in base.parent.glob("*.toml") if file.name != path.name)
            )
            raise InputError(f"{path}: {_EXTENDS}: there is no file {base}{hint}")
        if any(base.samefile(file) for file, _ in layers):
            circle = " extends ".join(file.name for file in (*(file for file, _ in layers), base))
            raise InputError(f"{path}: {_EXTENDS}: the studies form a circle: {circle}")
        path = base


def _path_fault(written: str) -> str | None:
    if re.search(r"[\0-\x1f]", written) and written.strip():
        return f"the backslash in {written!r} was read as an escape; {_BACKSLASH_FIX}"
    return None if written.strip() else "the path is empty"


def study_record(study: Study) -> dict[str, Any]:
    """The study as JSON data with every default filled in; `Study(**record)` accepts it.

    A DataFrame is replaced by a short description.
    """
    record = study.model_dump(mode="json", exclude={"time_series": set(TABLE_KEYS)})
    if study.time_series is not None:
        tables = {key: _table_record(getattr(study.time_series, key)) for key in TABLE_KEYS}
        record["time_series"] = tables | record["time_series"]
    return record


def _table_record(table: Any) -> Any:
    if isinstance(table, list | tuple):
        return [_table_record(one) for one in table]
    if is_data_frame(table):
        return f"{DATA_FRAME_MARK} of {table.shape[0]} rows and {table.shape[1]} columns>"
    return None if table is None else os.fspath(table)


def _check_keys(path: Path, text: str) -> None:
    dots, dots_of = 0, dict[str, int]()
    for found in _KEYS.finditer(text):
        key = found[1] or found[2] or found[3]
        if key not in dots_of:
            dots_of[key] = re.sub(_KEY_PART, "", key).count(".")
        dots += dots_of[key]
        if dots_of[key] > _MOST_KEY_PARTS or dots > _MOST_DOTS or len(dots_of) > _MOST_KEYS:
            line = text.count("\n", 0, found.end()) + 1
            raise InputError(f"{path}, line {line}: no study has so many keys, or a key of so many parts")


def _parse(path: Path, text: str) -> dict[str, Any]:
    _check_keys(path, text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: lists or tables are nested too deeply") from None
    except ValueError as error:
        message = str(error)
    lines = text.rstrip("\n").split("\n")
    found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", message)
    cause, first = (found[1], min(int(found[2]), len(lines))) if found else (message, len(lines))
    cause = f"not valid TOML: {cause[0].lower()}{cause[1:]}"
    if "end of document" in cause:
        cause += "; is the file truncated?"
    # The parser stops at its first fault; the same slips further down are reported with it.
    causes = {first: cause}
    for number, line in enumerate(lines[first - 1 :], first):
        fix = next((fix for pattern, fix in _SLIPS if re.search(pattern, line[:500])), None)
        if fix is not None and not _is_toml(line):
            causes[number] = fix
    raise InputError(
        *first_faults(causes, lambda n: f"{path}, line {n}: `{lines[n - 1].strip()[:80]}`: {causes[n]}", path)
    )


def _is_toml(line: str) -> bool:
    try:
        tomllib.loads(line)
    except ValueError:
        return False
    return True


def path_entries(keys: dict[str, Any]) -> Iterator[tuple[str, Any, Any]]:
    """Each path of a study as plain data: its key, the table or list that holds it, and its place there."""
    for section, path_keys in _PATH_KEYS.items():
        value = keys.get(section)
        is_list = isinstance(value, list)
        for number, table in enumerate(value if isinstance(value, list) else [value], 1):
            if not isinstance(table, dict):
                continue
            for key in path_keys:
                name, paths = f"{section}[{number}].{key}" if is_list else f"{section}.{key}", table.get(key)
                if _is_path(paths):
                    yield name, table, key
                elif isinstance(paths, list) and key in TABLE_KEYS:
                    yield from ((name, paths, at) for at, path in enumerate(paths) if _is_path(path))


def _is_path(value: object) -> bool:
    return isinstance(value, str) and not value.startswith(DATA_FRAME_MARK)


def _resolved(written: str, study_path: Path, notes: list[str] | None) -> Path:
    if os.sep == "/" and "\\" in written and not PureWindowsPath(written).drive:
        if notes is not None:
            notes.append(f"{study_path.name}: the backslashes in '{written}' were read as folder separators.")
        written = written.replace("\\", "/")
    path = Path(written)
    return study_path.absolute().parent / (path.expanduser() if path.parts[:1] == ("~",) else path)
