"""A series device as an element of its own, between a line and the bus at its side 1."""

from __future__ import annotations

from typing import Any

import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.limit_groups import read_loading_limits
from powsybl_facts.adapters.iidm.tables import read_table
from powsybl_facts.core.grid.elements import BASE_MVA, MIN_IMPEDANCE

_LIMIT_COLUMNS = [
    "element_id",
    "side",
    "name",
    "type",
    "value",
    "acceptable_duration",
    "fictitious",
    "group_name",
]


def shifter_x(kv: float) -> float:
    """A new phase shifter's reactance in ohm: next to none, and taken out of its line's."""
    return 2 * MIN_IMPEDANCE * kv**2 / BASE_MVA


def insert_series_elements(network: Network, elements: dict[str, str], as_transformers: bool = False) -> None:
    """Put an element with no impedance, and a voltage level, at side 1 of each line.

    The element takes over that side's terminal, charging and limits, so that the pair is electrically the
    line with another reactance. pypowsybl cannot move a terminal, so the line is built again.

    Args:
        elements: The new element's id, by line id.
        as_transformers: The elements are transformers, and leave the charging on the line.
    """
    if not elements:
        return
    lines = read_table(network, "lines")
    attached = [
        read_loading_limits(network),
        network.get_elements_properties(),
        network.get_aliases(),
        network.get_extensions("position"),
        network.get_extensions("linePosition"),
    ]
    for line, element in elements.items():
        _insert(network, lines.loc[line], element, [_own(table, line) for table in attached], as_transformers)


def _insert(
    network: Network, line: pd.Series, element_id: str, attached: list[pd.DataFrame], is_transformer: bool
) -> None:
    line_id = str(line.name)
    limits, properties, aliases, positions, route = attached
    limits = _one_selected(limits.reset_index())
    inner_level, inner_bus, kv = _add_inner_bus(network, line["voltage_level1_id"], element_id)

    network.remove_elements(line_id)
    ends = {"voltage_level2_id": inner_level, "bus2_id": inner_bus, **_terminal(line, 1)}
    if is_transformer:
        # The ratio, a millionth off 1, cancels the voltage rise of the charging behind the reactance.
        x = shifter_x(kv)
        ratio = 1 - x * line["b1"]
        charging = {"g1": line["g1"] / ratio, "b1": line["b1"] / ratio}
        network.create_2_windings_transformers(
            id=element_id, rated_u1=kv, rated_u2=ratio * kv, r=0.0, x=x, g=0.0, b=0.0, **ends
        )
    else:
        x, charging = 0.0, {"g1": 0.0, "b1": 0.0}
        network.create_lines(id=element_id, r=0.0, x=x, g1=line["g1"], b1=line["b1"], g2=0.0, b2=0.0, **ends)
    network.create_lines(
        id=line_id,
        x=line["x"] - x,
        **charging,
        voltage_level1_id=inner_level,
        bus1_id=inner_bus,
        **{key: line[key] for key in ("r", "g2", "b2")},
        **({"name": line["name"]} if line["name"] else {}),
        **_terminal(line, 2),
    )
    if line["fictitious"]:
        network.update_lines(id=line_id, fictitious=True)

    if len(limits):
        limits.loc[limits["side"] == "ONE", "element_id"] = element_id
        network.create_loading_limits(limits[_LIMIT_COLUMNS].set_index("element_id"))
    for owner, side, name in ((element_id, 1, "ONE"), (line_id, 2, "TWO")):
        selected = limits["group_name"][(limits["side"] == name) & limits["selected"]]
        if len(selected):
            (
                network.update_2_windings_transformers
                if is_transformer and side == 1
                else network.update_lines
            )(id=owner, **{f"selected_limits_group_{side}": selected.iloc[0]})
    if len(properties):
        network.add_elements_properties(
            id=line_id, **dict(zip(properties["key"], properties["value"], strict=True))
        )
    if len(aliases):
        network.add_aliases(aliases[["alias", "alias_type"]])
    if len(positions):
        owners = [element_id if side == "ONE" else line_id for side in positions["side"]]
        network.create_extensions("position", positions.set_axis(pd.Index(owners, name="id")))
    if len(route):
        network.create_extensions("linePosition", route)


def _one_selected(limits: pd.DataFrame) -> pd.DataFrame:
    """pypowsybl selects one group on a side, so several give way to one with their tightest values."""
    for _, rows in limits[limits["selected"]].groupby("side"):
        if rows["group_name"].nunique() > 1:
            merged = rows.sort_values("value").drop_duplicates(["type", "acceptable_duration"])
            merged = merged.assign(group_name="+".join(rows["group_name"].unique()))
            merged["name"] = merged["name"].mask(
                merged["name"].duplicated(), merged["acceptable_duration"].astype(str)
            )
            limits.loc[rows.index, "selected"] = False
            limits = pd.concat([limits, merged], ignore_index=True)
    return limits


def _own(table: pd.DataFrame, element_id: str) -> pd.DataFrame:
    return table[table.index.get_level_values(0) == element_id]


def _terminal(line: pd.Series, side: int) -> dict[str, Any]:
    level = {f"voltage_level{side}_id": line[f"voltage_level{side}_id"]}
    if line[f"node{side}"] >= 0:
        return level | {f"node{side}": int(line[f"node{side}"])}
    return level | {f"bus{side}_id": line[f"bus_breaker_bus{side}_id"]}


def _add_inner_bus(network: Network, outer_level: str, element_id: str) -> tuple[str, str, float]:
    outer = network.get_voltage_levels(attributes=["substation_id", "nominal_v"]).loc[outer_level]
    level, bus = f"{element_id}_VL", f"{element_id}_BUS"
    substation = {"substation_id": outer["substation_id"]} if outer["substation_id"] else {}
    network.create_voltage_levels(
        id=level, topology_kind="BUS_BREAKER", nominal_v=outer["nominal_v"], **substation
    )
    network.create_buses(id=bus, voltage_level_id=level)
    return level, bus, outer["nominal_v"]
