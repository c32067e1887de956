"""The study's time series, from tables or from Grid2Op chronics."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo, available_timezones

import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.files.tables import MAX_CELLS
from powsybl_facts.adapters.formats.grid2op.chronics import read_chronics
from powsybl_facts.adapters.formats.matpower.changes import is_change_table, read_series
from powsybl_facts.adapters.formats.pandapower.documents import Document, is_pandapower_file
from powsybl_facts.adapters.formats.pandapower.profiles import profile_table
from powsybl_facts.adapters.formats.pandapower.tables import read_tables
from powsybl_facts.adapters.iidm.copying import copy_network
from powsybl_facts.adapters.iidm.original_snapshot import read_original_snapshot, restore_original_snapshot
from powsybl_facts.adapters.iidm.tables import Tables
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.adapters.records.profiles import Profiles
from powsybl_facts.adapters.study.scenarios import TABLE_KEYS, TimeSeries
from powsybl_facts.adapters.timeseries.alignment import align
from powsybl_facts.adapters.timeseries.layouts import TimeTable, read_time_table
from powsybl_facts.adapters.timeseries.sources import Derived, TableSource
from powsybl_facts.adapters.timeseries.targets import network_targets
from powsybl_facts.errors import Faults, InputError, nearest


def read_network_series(
    spec: TimeSeries, network: Network, notes: list[str], warnings: list[str] | None = None
) -> Profiles:
    """Read a study's tables or chronics, in MW and Mvar by element id. `spec.load_scale` is not applied.

    Args:
        network: Its snapshot, before any plan, is what areas are spread by and per-unit values refer to.
        notes: Gains a sentence for each assumption and repair, and for elements that have no values.
        warnings: Gains a sentence, with its MW, for each series that is left out.

    Raises:
        InputError: With the faults of every table.
    """
    if read_original_snapshot(network) is not None:
        network = copy_network(network)
        restore_original_snapshot(network)
    loads = network.get_loads(attributes=[]).index.tolist()
    generators = network.get_generators(attributes=[]).index.tolist()
    if spec.grid2op is not None:
        profiles = read_chronics(spec.grid2op, spec.episodes, loads, generators, notes, warnings)
    else:
        profiles = _read_tables(spec, Tables(network), notes)
    given = {*profiles.load_p, *profiles.generator_p, *profiles.generator_available}
    for noun, ids in (("loads", loads), ("generators", generators)):
        if lacking := [name for name in ids if name not in given]:
            notes.append(
                f"The time series has no active power for {len(lacking)} of the {len(ids)} {noun}: "
                f"{listing(lacking)}."
            )
    return profiles


def _sources(spec: TimeSeries, network: Tables, notes: list[str]) -> list[tuple[str, TableSource | Derived]]:
    """A change table gives all that it changes, but for the keys that name only other tables."""
    sources: list[tuple[str, TableSource | Derived]] = []
    grids = cache(lambda path: read_tables(Document(path)))
    for key, table in spec.tables():
        if isinstance(table, str | os.PathLike) and is_pandapower_file(Path(table)):
            sources.append((key, Derived(str(table), profile_table(grids(Path(table)), key))))
        elif not is_change_table(table):
            sources.append((key, table))
    for path in dict.fromkeys(Path(table) for _, table in spec.tables() if is_change_table(table)):
        for key, values in read_series(path, network, spec.load_by, notes).items():
            named = [table for own, table in spec.tables() if own == key]
            if not named or any(is_change_table(table) and Path(table) == path for table in named):
                sources.append((key, Derived(str(path), values)))
    return sources


def _read_tables(spec: TimeSeries, network: Tables, notes: list[str]) -> Profiles:
    sources = _sources(spec, network, notes)
    is_derived = [isinstance(source, Derived) for key, source in sources if key.startswith("load")]
    if any(is_derived) and not all(is_derived) and spec.load_by != "element":
        raise InputError(
            "time_series.load_by: it cannot apply to a change table and to another table at once"
        )
    targets = network_targets(network, "element" if any(is_derived) else spec.load_by)
    if not sources:
        raise InputError(
            f"time_series: give a table ({listing(TABLE_KEYS)}) or a grid2op folder, "
            "or use a Grid2Op environment as the network"
        )
    _check_zone(spec.time_zone)
    tables: list[TimeTable] = []
    with Faults() as faults:
        for key, source in sources:
            with faults.attempt():
                tables.append(read_time_table(source, key, targets[key], spec, notes))
    zones = {table.zone for table in tables} - {None}
    if spec.time_zone is None and len(zones) == 1:
        spec = spec.model_copy(update={"time_zone": zones.pop()})
        for place, (key, source) in enumerate(sources):
            index = tables[place].values.index
            if isinstance(index, pd.DatetimeIndex) and index.tz is None:
                tables[place] = read_time_table(source, key, targets[key], spec, [])
                notes.append(f"{tables[place].name}: times were taken to be those of {spec.time_zone} too.")
    profiles = align(tables, spec, notes)
    members = targets["load_p"].members or {}
    if len(profiles.names) * sum(len(members.get(name, ())) for name in profiles.load_p) > MAX_CELLS:
        raise InputError(f"time_series: steps x loads is above the limit of {MAX_CELLS:,} cells")
    load_p = targets["load_p"].spread(profiles.load_p, "load_p", notes)
    load_q = targets["load_q"].spread(profiles.load_q, "load_q", notes)
    return replace(profiles, load_p=load_p, load_q=load_q, zone=spec.time_zone)


def _check_zone(name: str | None) -> None:
    try:
        if name is not None:
            ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = nearest(str(name), sorted(available_timezones()))
        raise InputError(
            f"time_series.time_zone: '{name}' is not a zone such as 'Europe/Paris'{hint}"
        ) from None
