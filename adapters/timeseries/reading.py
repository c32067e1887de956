"""The study's time series, from tables or from Grid2Op chronics."""

from __future__ import annotations

from collections.abc import Iterable
from zoneinfo import ZoneInfo, available_timezones

from powsybl_facts.adapters.formats.grid2op.chronics import read_chronics
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.adapters.records.profiles import Profiles
from powsybl_facts.adapters.study.faults import TABLE_KEYS
from powsybl_facts.adapters.study.scenarios import TimeSeries
from powsybl_facts.adapters.timeseries.alignment import align
from powsybl_facts.adapters.timeseries.layouts import read_time_table
from powsybl_facts.errors import InputError, nearest


def read_time_series(
    spec: TimeSeries, load_ids: Iterable[str], generator_ids: Iterable[str], notes: list[str]
) -> Profiles:
    """Read the tables or chronics of a study. `spec.load_scale` is not applied.

    Args:
        spec: The study's `time_series`.
        load_ids, generator_ids: The network's elements.
        notes: Gains a sentence for each assumption and repair, and for elements that have no values.

    Raises:
        InputError: With the faults of every table.
    """
    loads, generators = [str(name) for name in load_ids], [str(name) for name in generator_ids]
    if spec.grid2op is not None:
        profiles = read_chronics(spec.grid2op, spec.episodes, loads, generators, notes)
    else:
        profiles = _read_tables(spec, loads, generators, notes)
    given = {*profiles.load_p, *profiles.generator_p, *profiles.generator_available}
    for noun, ids in (("loads", loads), ("generators", generators)):
        if lacking := [name for name in ids if name not in given]:
            notes.append(
                f"The time series has no active power for {len(lacking)} of the {len(ids)} {noun}: "
                f"{listing(lacking)}."
            )
    return profiles


def _read_tables(spec: TimeSeries, loads: list[str], generators: list[str], notes: list[str]) -> Profiles:
    keys = [key for key in TABLE_KEYS if getattr(spec, key) is not None]
    if not keys:
        raise InputError(
            f"time_series: give a table ({listing(TABLE_KEYS)}) or a grid2op folder, "
            "or use a Grid2Op environment as the network"
        )
    _check_zone(spec.time_zone)
    tables = {}
    faults: list[str] = []
    for key in keys:
        try:
            tables[key] = read_time_table(spec, key, loads if key.startswith("load") else generators, notes)
        except InputError as error:
            faults += error.faults
    if faults:
        raise InputError(*dict.fromkeys(faults))
    return align(tables, spec, notes)


def _check_zone(name: str | None) -> None:
    try:
        if name is not None:
            ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = nearest(str(name), sorted(available_timezones()))
        raise InputError(
            f"time_series.time_zone: '{name}' is not a zone such as 'Europe/Paris'{hint}"
        ) from None
