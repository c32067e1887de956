"""SimBench's profiles, which its networks carry: each element names one, as a multiple of its own value."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from powsybl_facts.adapters.formats.pandapower.documents import Document
from powsybl_facts.adapters.formats.pandapower.tables import PandapowerGrid
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.errors import InputError

_UNITS = ("powerplants", "renewables")
# By the study's key: the elements, their column, its sign, the tables of profiles and their columns' suffix.
_SERIES: dict[str, list[tuple[str, str, int, tuple[str, ...], str]]] = {
    "load_p": [("load", "p_mw", 1, ("load",), "_pload")],
    "load_q": [("load", "q_mvar", 1, ("load",), "_qload")],
    "generator_p": [
        ("gen", "p_mw", 1, _UNITS, ""),
        ("sgen", "p_mw", 1, _UNITS, ""),
        ("storage", "p_mw", -1, ("storage",), ""),
    ],
}


def profile_keys(document: Document) -> list[str]:
    """The study's keys for which the network has profiles."""
    if not isinstance(document.entries.get("profiles"), Mapping):
        return []
    return [
        key
        for key, parts in _SERIES.items()
        if any(document.table(name).get("profile", pd.Series()).any() for name, *_ in parts)
    ]


def profile_table(grid: PandapowerGrid, key: str) -> pd.DataFrame:
    """In MW or Mvar, by time and id, for the elements in service that name a profile.

    Raises:
        InputError: If there is none, or one that is named is missing.
    """
    document, parts = grid.document, []
    for name, column, sign, tables, suffix in _SERIES.get(key, ()):
        elements = grid[name][(grid[name]["profile"] != "") & grid[name]["in_service"]]
        if len(elements):
            shares, wanted = _shares(document, tables), elements["profile"] + suffix
            if len(lacking := wanted[~wanted.isin(shares.columns)]):
                raise InputError(
                    f"{document.name}: {name} {listing(lacking.index)}: no profile {listing(lacking)}"
                )
            values = shares[wanted].to_numpy() * (sign * elements[column] * elements["scaling"]).to_numpy()
            parts.append(pd.DataFrame(values, shares.index, elements["id"].tolist()))
    if not parts:
        raise InputError(f"{document.name}: it has no profiles for {key}")
    if any(not part.index.equals(parts[0].index) for part in parts):
        raise InputError(f"{document.name}: its tables of profiles differ in their times")
    columns = [name for part in parts for name in part.columns]
    return pd.DataFrame(np.hstack(parts), _times(parts[0].index), columns)


def _shares(document: Document, names: tuple[str, ...]) -> pd.DataFrame:
    tables = [document.table("profiles", name) for name in names]
    tables = [table.set_index("time") if "time" in table else table for table in tables]
    tables = [table for table in tables if len(table.columns)] or [pd.DataFrame()]
    if any(not table.index.equals(tables[0].index) for table in tables):
        raise InputError(f"{document.name}: its tables of profiles differ in their times")
    shares = pd.concat(tables, axis=1).apply(pd.to_numeric, errors="coerce").astype(float)
    return shares.loc[:, ~shares.columns.duplicated()]


def _times(index: pd.Index) -> pd.Index:
    """SimBench's times are those of Germany's clocks, which shows where they skip or repeat an hour."""
    times = pd.to_datetime(index.astype(str), format="%d.%m.%Y %H:%M", errors="coerce")
    if times.hasnans:
        return index.infer_objects().rename("time")
    local = times.tz_localize("Europe/Berlin", ambiguous=~times.duplicated(), nonexistent="NaT")
    return times.rename("time" if local.hasnans else "time (CET/CEST)")
