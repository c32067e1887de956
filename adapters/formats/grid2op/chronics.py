"""An environment's chronics, read without Grid2Op."""

from __future__ import annotations

import os
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from powsybl_facts.adapters.files.tables import MAX_CELLS
from powsybl_facts.adapters.files.text import read_text
from powsybl_facts.adapters.formats.grid2op.characteristics import RENEWABLE_TYPES, read_characteristics
from powsybl_facts.adapters.formats.grid2op.config import config_value
from powsybl_facts.adapters.formats.grid2op.tables import read_environment_table
from powsybl_facts.adapters.phrases import first_faults, listing
from powsybl_facts.adapters.records.profiles import MAX_STEPS, Profiles
from powsybl_facts.errors import InputError, nearest

# Grid2Op's values for an episode that does not give its own.
DEFAULT_START = datetime(2019, 1, 1)
DEFAULT_INTERVAL = timedelta(minutes=5)

# The file of each table of `Profiles`, and its name in the oldest environments.
FILE_STEMS = {
    "load_p": ("load_p", "_N_loads_p"),
    "load_q": ("load_q", "_N_loads_q"),
    "generator_p": ("prod_p", "_N_prods_p"),
    "generator_v_kv": ("prod_v", "_N_prods_v"),
}
_OUTAGE_FILES = ("maintenance*", "hazards*")


def episode_names(folder: Path) -> list[str]:
    """The environment's episodes, in order."""
    chronics = folder / "chronics"
    try:
        episodes = sorted(chronics.iterdir()) if chronics.is_dir() else []
        return [path.name for path in episodes if any(_file(path, key) for key in FILE_STEMS)]
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}") from None


def read_chronics(
    folder: str | os.PathLike[str],
    episodes: Sequence[str] | None,
    load_ids: Sequence[str],
    generator_ids: Sequence[str],
    notes: list[str],
    warnings: list[str] | None = None,
) -> Profiles:
    """The episodes (all if None) one after another. Wind and solar output is also their availability.

    Raises:
        InputError: With the faults of every episode.
    """
    folder = Path(folder)
    reader = _Reader(folder, load_ids, generator_ids, notes)
    parts, names, hours = [], [], []
    faults: list[str] = []
    for episode in _chosen(folder, episodes):
        path = folder / "chronics" / episode
        try:
            tables = reader.episode(path)
            start, interval = _clock(path, notes)
        except InputError as error:
            faults += error.faults
            continue
        parts.append(tables)
        steps = len(next(iter(tables.values())))
        # The start is the time before the first row.
        times = (start + interval * (step + 1) for step in range(steps))
        names += [f"{episode}/{time.isoformat(timespec='minutes')}" for time in times]
        hours += [interval / timedelta(hours=1)] * steps
        if len(names) > MAX_STEPS or len(names) * max(len(load_ids), len(generator_ids)) > MAX_CELLS:
            raise InputError(
                f"{folder}: the chronics are beyond the limits of {MAX_STEPS:,} steps and "
                f"{MAX_CELLS:,} cells a table; choose some with time_series.episodes"
            )
    if faults:
        raise InputError(*first_faults(faults, str, folder))

    warnings = notes if warnings is None else warnings
    joined = {
        key: _joined(key, [part.get(key, pd.DataFrame()) for part in parts], warnings) for key in FILE_STEMS
    }
    if joined["load_p"].empty and joined["generator_p"].empty:
        found = listing(reader.unmatched, 4)
        raise InputError(
            f"{folder}: the chronics name no load or generator of the network (they have {found})"
        )
    if reader.unmatched:
        notes.append(
            f"Columns of the chronics that match nothing were left out: {listing(reader.unmatched, 50)}."
        )
    if reader.has_outages:
        notes.append(
            "The maintenance and hazards of the chronics are not applied: every line stays in service."
        )
    units = read_characteristics(folder)
    renewables = [] if units is None else units.index[units["type"].isin(RENEWABLE_TYPES)]
    available = joined["generator_p"].filter(items=renewables).clip(lower=0)
    return Profiles(names, np.array(hours), generator_available=available, **joined)


def _file(episode: Path, key: str) -> Path | None:
    paths = (episode / f"{stem}{suffix}" for stem in FILE_STEMS[key] for suffix in (".csv", ".csv.bz2"))
    return next((path for path in paths if path.is_file()), None)


def _chosen(folder: Path, episodes: Sequence[str] | None) -> list[str]:
    present = episode_names(folder)
    if not present:
        cause = (
            "there is no chronics/<episode>/load_p.csv or .csv.bz2" if folder.is_dir() else "no such folder"
        )
        raise InputError(f"{folder}: {cause}")
    if unknown := [name for name in episodes or () if name not in present]:
        hints = {name: nearest(name, present) or f"; it has {listing(present)}" for name in unknown}
        raise InputError(*(f"{folder}: there is no episode '{name}'{hint}" for name, hint in hints.items()))
    return list(dict.fromkeys(episodes or present))


class _Reader:
    """Reads episodes, and remembers what they held that is not used."""

    def __init__(
        self, folder: Path, loads: Sequence[str], generators: Sequence[str], notes: list[str]
    ) -> None:
        renamed = config_value(folder, "names_chronics_to_grid") or {}
        if not isinstance(renamed, dict) or not all(isinstance(group, dict) for group in renamed.values()):
            raise InputError(
                f"{folder / 'config.py'}: names_chronics_to_grid must hold dictionaries of names"
            )
        self._ids = {}
        for group, ids in (("loads", loads), ("prods", generators)):
            own = {name: name for name in ids}
            self._ids[group] = own | {
                old: new for old, new in renamed.get(group, {}).items() if str(new) in own
            }
        self._notes = notes
        self.unmatched: dict[str, None] = {}
        self.has_outages = False

    def episode(self, path: Path) -> dict[str, pd.DataFrame]:
        files = {key: file for key in FILE_STEMS if (file := _file(path, key))}
        faults: list[str] = []
        tables = {key: self._table(file, key, faults) for key, file in files.items()}
        if len({len(table) for table in tables.values()}) > 1:
            lengths = ", ".join(f"{files[key].name} has {len(table)}" for key, table in tables.items())
            faults.append(f"{path}: the files differ in their number of rows: {lengths}")
        if faults:
            raise InputError(*faults)
        self.has_outages |= any(any(path.glob(pattern)) for pattern in _OUTAGE_FILES)
        return tables

    def _table(self, path: Path, key: str, faults: list[str]) -> pd.DataFrame:
        ids = self._ids["loads" if key.startswith("load") else "prods"]
        table = read_environment_table(path, ids.__contains__, self._notes)
        self.unmatched |= dict.fromkeys(name for name in table.header if name not in ids)
        columns = [column for column, name in enumerate(table.header) if name in ids]
        names = pd.Index([ids[table.header[column]] for column in columns])
        own = [f"{path}: '{name}' has two columns" for name in names[names.duplicated()]]
        values = table.numbers(columns, own, self._notes)
        is_voltage = key == "generator_v_kv"
        cause = "a positive voltage" if is_voltage else "a value"
        faults += own or first_faults(
            np.argwhere(~(values > 0) if is_voltage else np.isnan(values)).tolist(),
            lambda cell: f"{path}, line {table.lines[cell[0]]}: '{names[cell[1]]}' lacks {cause}",
            path,
        )
        return pd.DataFrame(values, columns=names)


def _joined(key: str, parts: list[pd.DataFrame], warnings: list[str]) -> pd.DataFrame:
    everywhere = set.intersection(*(set(part.columns) for part in parts))
    if partial := sorted({name for part in parts for name in part.columns} - everywhere):
        most = max(part.filter(items=partial).abs().sum(axis=1).max() for part in parts if len(part))
        size = {"load_q": f" (up to {most:,.6g} Mvar)", "generator_v_kv": ""}.get(
            key, f" (up to {most:,.6g} MW)"
        )
        warnings.append(
            f"Only some episodes give {FILE_STEMS[key][0]} for {listing(partial)}, so it is left out{size}."
        )
    columns = [name for name in parts[0].columns if name in everywhere]
    return pd.DataFrame(np.vstack([part[columns].to_numpy(dtype=float) for part in parts]), columns=columns)


def _clock(episode: Path, notes: list[str]) -> tuple[datetime, timedelta]:
    start = _info(episode / "start_datetime.info", ("%Y-%m-%d %H:%M", "%Y-%m-%d"))
    length = _info(episode / "time_interval.info", ("%H:%M", "%M"))
    interval = DEFAULT_INTERVAL if length is None else timedelta(hours=length.hour, minutes=length.minute)
    if not interval:
        raise InputError(f"{episode / 'time_interval.info'}: the interval is zero")
    note = "Episodes that do not say start on 2019-01-01 and have 5-minute steps, as in Grid2Op."
    if None in (start, length) and note not in notes:
        notes.append(note)
    return start or DEFAULT_START, interval


def _info(path: Path, formats: tuple[str, ...]) -> datetime | None:
    if not path.is_file():
        return None
    text = read_text(path).strip()
    for spelling in formats:
        try:
            return datetime.strptime(text, spelling)
        except ValueError:
            continue
    raise InputError(f"{path}: '{text[:40]}' is not written like {datetime(2025, 1, 31, 0, 5):{formats[0]}}")
