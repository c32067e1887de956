"""The time series that a network brings with it, and the time zone that a DataFrame does."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

from powsybl_facts.adapters.formats.loading import NetworkSource
from powsybl_facts.adapters.formats.pandapower.documents import Document, is_pandapower_file
from powsybl_facts.adapters.formats.pandapower.profiles import profile_keys, profile_table
from powsybl_facts.adapters.formats.pandapower.tables import read_tables
from powsybl_facts.adapters.study.scenarios import TimeSeries
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.errors import InputError


def with_own_series(source: NetworkSource, study: Study, notes: list[str]) -> Study:
    """With a Grid2Op folder's chronics or a SimBench grid's profiles, unless the study has others."""
    series = study.time_series or TimeSeries()
    zones = {str(getattr(getattr(table, "index", None), "tz", "")) for _, table in series.tables()} - {
        "",
        "None",
        "UTC",
    }
    if series.time_zone is None and len(zones) == 1 and zones <= available_timezones():
        return study.replace(time_series={"time_zone": zones.pop()})
    if study.scenario or study.sampling or series.tables() or series.grid2op:
        return study
    keys: dict[str, Any] = {}
    if isinstance(source, Mapping) and (own := profile_keys(document := Document(source))):
        grid = read_tables(document)
        keys = {
            key: profile_table(grid, key).add_suffix(" [Mvar]" if key == "load_q" else " [MW]") for key in own
        }
    elif isinstance(source, str | os.PathLike) and is_pandapower_file(path := Path(source).resolve()):
        keys = dict.fromkeys(profile_keys(Document(path)), path)
    elif isinstance(source, str | os.PathLike) and Path(source, "chronics").is_dir():
        keys = {"grid2op": Path(source).resolve()}
    if keys:
        what = "environment's own chronics" if "grid2op" in keys else "network's own profiles"
        notes.append(f"The scenarios come from the {what}.")
    elif study.time_series is not None:
        raise InputError("time_series: give a table, such as load_p, or a Grid2Op folder")
    return study.replace(time_series=keys) if keys else study
