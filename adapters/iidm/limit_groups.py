"""Operational limit groups: which ones a network selects, and how to select others."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.copying import to_xml
from powsybl_facts.adapters.iidm.tables import update_table
from powsybl_facts.core.grid.elements import Floats, FlowKind

PERMANENT = -1
SIDES = {"NONE": 1, "ONE": 1, "TWO": 2, "THREE": 3}
_SELECTION = re.compile(r"selectedOperationalLimitsGroupIds(\d?)")
_TABLES = {
    "LINE": "lines",
    "TWO_WINDINGS_TRANSFORMER": "2_windings_transformers",
    "THREE_WINDINGS_TRANSFORMER": "3_windings_transformers",
    "BOUNDARY_LINE": "boundary_lines",
}


def read_loading_limits(network: Network) -> pd.DataFrame:
    """pypowsybl's table of the limits of every group, with `selected` true for all that are.

    A side may select several groups. pypowsybl shows only the last, so the others are read from an export.
    """
    limits = network.get_loading_limits(all_attributes=True, show_inactive_sets=True)
    if limits["selected"].all():
        return limits
    selected = set()
    for element in to_xml(network).iter():
        for attribute, groups in element.items():
            if found := _SELECTION.fullmatch(attribute):
                side = int(found[1] or 1)
                selected |= {(element.get("id"), side, group) for group in next(csv.reader([groups]), [])}
    keys = [(name, SIDES[side], group) for name, side, _, _, group in limits.index]
    limits["selected"] |= np.array([key in selected for key in keys])
    return limits


def selecting(network: Network, groups: Sequence[str]) -> list[tuple[str, pd.DataFrame]]:
    """Updates, by table, that select on each side the first of these groups that it has."""
    if not groups:
        return []
    limits = network.get_loading_limits(all_attributes=True, show_inactive_sets=True).reset_index()
    limits["rank"] = limits["group_name"].map({name: rank for rank, name in enumerate(groups)})
    first = limits.dropna(subset="rank").sort_values("rank").drop_duplicates(["element_id", "side"])
    updates = []
    for (kind, side), rows in first[~first["selected"]].groupby(["element_type", "side"]):
        if kind in _TABLES:
            column = "selected_limits_group" + ("" if kind == "BOUNDARY_LINE" else f"_{SIDES[side]}")
            updates.append(
                (
                    _TABLES[kind],
                    pd.DataFrame({column: rows["group_name"].tolist()}, rows["element_id"].tolist()),
                )
            )
    return updates


def limit_rows(holders: Sequence[tuple[str, str]], values: Floats, seconds: int) -> pd.DataFrame:
    """The finite ones of these limits, which have a row per element and side, and a column per `FlowKind`."""
    name = "permanent" if seconds == PERMANENT else f"{seconds} s"
    rows = [
        (*holders[row], name, FlowKind(kind).name, values[row, kind], seconds)
        for row, kind in np.argwhere(np.isfinite(values)).tolist()
    ]
    columns = ["element_id", "side", "name", "type", "value", "acceptable_duration"]
    return pd.DataFrame(rows, columns=columns).set_index("element_id")


def create_selected(network: Network, rows: pd.DataFrame, group: str) -> None:
    """Make a group of these `limit_rows`, and select it on each side that it is on."""
    if len(rows):
        network.create_loading_limits(rows.assign(group_name=group))
        for table, values in selecting(network, [group]):
            update_table(network, table, values)
