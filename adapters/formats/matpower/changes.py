"""MATPOWER's change tables, as time series and as contingency lists. They are parsed, and never run."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from powsybl_facts.adapters.files.contingency_lists import Entry
from powsybl_facts.adapters.files.tables import MAX_CELLS
from powsybl_facts.adapters.files.text import read_text
from powsybl_facts.adapters.formats.matpower.case import MAX_SCRIPT_BYTES
from powsybl_facts.adapters.formats.matpower.columns import INDEX_FUNCTIONS, Branch, Bus, Gen
from powsybl_facts.adapters.formats.matpower.scanner import ScriptError
from powsybl_facts.adapters.formats.matpower.script import interpret_matrix
from powsybl_facts.adapters.iidm.tables import Tables
from powsybl_facts.adapters.phrases import first_faults, listing
from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.errors import InputError

_BUS, _GEN, _BRANCH, _AREA_BUS, _AREA_GEN, _AREA_BRANCH, _LOAD, _AREA_LOAD = range(1, 9)
_REPLACE, _SCALE, _ADD = 1, 2, 3
_COLUMNS = ["label", "probability", "table", "row", "column", "kind", "value"]
# By code of a change of load: whether Mvar change too, and whether it takes in dispatchable loads.
_LOAD_CODES = {1: (True, True), 2: (True, False), 4: (False, True), 5: (False, False)}
_CONSTANTS = {name: str(number) for constants in INDEX_FUNCTIONS.values() for name, number in constants}


def is_change_table(source: object) -> bool:
    """Whether a table of a study names one."""
    return isinstance(source, str | Path) and Path(source).suffix.lower() == ".m"


def read_changes(path: Path) -> pd.DataFrame:
    """The rows of the table, by their line in the file."""
    text = read_text(path, None, MAX_SCRIPT_BYTES)
    # A matrix of numbers alone is read in one go, a hundred times faster.
    head, start, body = text.partition("[\n")
    if "define_constants" in head and not re.search(r"\b[A-Z][A-Z_0-9]+\s*=[^=]", re.sub("%.*", "", text)):
        text = (
            head + start + re.sub(r"\b[A-Z][A-Z_0-9]+\b", lambda name: _CONSTANTS.get(name[0], name[0]), body)
        )
    try:
        matrix, lines = interpret_matrix(text, "chgtab")
    except ScriptError as error:
        raise InputError(f"{path}, {error}") from None
    if not isinstance(matrix, np.ndarray) or matrix.shape[1:] != (7,) or matrix.dtype.kind != "f":
        raise InputError(f"{path}: this is no change table, which is a matrix of 7 columns")
    changes = pd.DataFrame(matrix, lines if len(lines) == len(matrix) else [1] * len(matrix), _COLUMNS)
    whole = changes.drop(columns=["probability", "value"])
    is_sound = (whole % 1 == 0).all(axis=1) & changes["kind"].isin([1, 2, 3]) & np.isfinite(changes["value"])
    _refuse(path, changes.index[~is_sound], "the label, table, row, column or type of change is not valid")
    return changes.astype(dict.fromkeys(whole.columns, int))


def _refuse(path: Path, lines: pd.Index | list[int], cause: str) -> None:
    if faults := first_faults(lines, lambda line: f"{path}, line {line}: {cause}", path):
        raise InputError(*faults)


def _case_rows(path: Path, tables: Tables) -> dict[str, list[str]]:
    if not tables.supplement.rows:
        raise InputError(
            f"{path}: a change table counts the rows of a MATPOWER case, and the network is not one"
        )
    return tables.supplement.rows


def read_outages(path: Path, tables: Tables) -> list[Entry]:
    """Each label as a contingency, which takes out branches and generators."""
    changes, rows = read_changes(path), _case_rows(path, tables)
    ids = {(_BRANCH, Branch.BR_STATUS + 1): rows["branch"], (_GEN, Gen.GEN_STATUS + 1): rows["gen"]}
    outages: dict[int, list[str]] = {}
    other, astray = [], []
    for line, label, _, table, row, column, kind, value in changes.itertuples():
        if (table, column) not in ids or value != (-1 if kind == _ADD else 0):
            other.append(line)
        elif not 1 <= row <= len(ids[table, column]):
            astray.append(line)
        else:
            outages.setdefault(label, []).append(ids[table, column][row - 1])
    _refuse(path, other, "a contingency can only set BR_STATUS or GEN_STATUS to 0")
    _refuse(path, astray, "the case has no such row")
    return [(f"{label}: {listing(lost, 2)}", tuple(lost)) for label, lost in outages.items()]


def read_series(path: Path, tables: Tables, group: str, notes: list[str]) -> dict[str, pd.DataFrame]:
    """Each label as an hour of the case with its changes, by the study's key, in MW and Mvar.

    Args:
        group: "zone" if the table's areas are the case's zones.
    """
    changes, rows = read_changes(path), _case_rows(path, tables)
    labels, steps = np.unique(changes["label"], return_inverse=True)
    loads, units = tables["loads"], tables["generators"].loc[rows["gen"]]
    if len(labels) * max(len(loads), len(units)) > MAX_CELLS:
        raise InputError(f"{path}: labels x elements is above the limit of {MAX_CELLS:,} cells")
    p, q, most, is_on = (
        np.tile(values.to_numpy(float), (len(labels), 1))
        for values in (loads["p0"], loads["q0"], units["max_p"], units["connected"])
    )
    arrays = {(_BUS, Bus.PD + 1): p, (_BUS, Bus.QD + 1): q}
    arrays |= {(_GEN, Gen.PMAX + 1): most, (_GEN, Gen.GEN_STATUS + 1): is_on}
    is_changed = np.zeros(len(units), dtype=bool)
    for (table, row, column, kind), own in _batches(changes.assign(step=steps)):
        at, values = own["step"].to_numpy()[:, None], own["value"].to_numpy()[:, None]
        lines = own.index[:1]
        buses = _buses(path, tables, table, row, group, lines)
        at_loads, at_units = (np.flatnonzero(t["bus_breaker_bus_id"].isin(buses)) for t in (loads, units))
        if table in (_LOAD, _AREA_LOAD) and abs(column) in _LOAD_CODES:
            has_q, has_dispatchable = _LOAD_CODES[abs(column)]
            is_load = ((units["max_p"] == 0) & (units["min_p"] < 0) & units["connected"]).to_numpy(bool)
            _refuse(
                path,
                lines[: int(has_dispatchable and is_load[at_units].any())],
                "dispatchable loads cannot change",
            )
            total = p[at, at_loads].sum(axis=1, keepdims=True)
            wanted = _changed(total, kind, values)
            _refuse(path, own.index[((total == 0) & (wanted != 0)).ravel()], "there is no load to scale")
            factor = (
                values
                if kind == _SCALE
                else np.divide(wanted, total, out=np.ones_like(total), where=total != 0)
            )
            for array in (p, q)[: 1 + has_q]:
                array[at, at_loads] *= factor
            continue
        matrix = {_AREA_BUS: _BUS, _AREA_GEN: _GEN}.get(table, table)
        _refuse(
            path,
            lines[: (matrix, column) not in arrays],
            "a time series can change only loads, PMAX and GEN_STATUS",
        )
        chosen = at_loads if matrix == _BUS else np.array([row - 1]) if table == _GEN and row else at_units
        if matrix == _BUS and len(chosen) < len(buses) and kind != _SCALE:
            _refuse(path, own.index[own["value"] != 0], "a bus with no load in the case cannot be given one")
        is_changed[chosen if matrix == _GEN else []] = True
        arrays[matrix, column][at, chosen] = _changed(arrays[matrix, column][at, chosen], kind, values)
    notes.append(f"{path.name}: each label is an hour, and Mvar change only where the table says so.")
    if changes["probability"].any():
        notes.append(f"{path.name}: its probabilities are not used; every hour weighs the same.")
    index = pd.Index(labels, name="hour")
    series = {"load_p": pd.DataFrame(p, index, loads.index), "load_q": pd.DataFrame(q, index, loads.index)}
    if is_changed.any():
        series["generator_available"] = pd.DataFrame(most * (is_on > 0), index, units.index).loc[
            :, is_changed
        ]
    return series


def _batches(changes: pd.DataFrame) -> Iterator[tuple[tuple[int, int, int, int], pd.DataFrame]]:
    """Like changes of all labels together, with each label's in their order."""
    keys = [changes.groupby("label").cumcount().to_numpy(), "table", "row", "column", "kind"]
    return ((key[1:], own) for key, own in changes.groupby(keys))


def _changed(old: Floats, kind: int, value: Floats) -> Floats:
    return old * value if kind == _SCALE else old * (kind == _ADD) + value


def _buses(path: Path, tables: Tables, table: int, row: int, group: str, lines: pd.Index) -> list[str]:
    """The buses that a change is about; all of them for a single generator or branch."""
    supplement = tables.supplement
    if table in (_AREA_BUS, _AREA_GEN, _AREA_LOAD):
        groups = supplement.zones if group == "zone" else supplement.areas
        buses = [bus for bus, own in groups.items() if own == str(row)]
        is_zone = group != "zone" and str(row) in supplement.zones.values()
        hint = '; if it means zones, set time_series.load_by = "zone"' * is_zone
        _refuse(
            path, lines[: not buses], f"the case has no {'zone' if group == 'zone' else 'area'} {row}{hint}"
        )
        return buses
    ids = supplement.rows["gen" if table == _GEN else "bus"]
    _refuse(
        path, lines[: table in (_BUS, _GEN, _LOAD) and not 0 <= row <= len(ids)], "the case has no such row"
    )
    return ids[row - 1 : row] if row and table != _GEN else supplement.rows["bus"]
