"""A case's voltage limits, which pypowsybl drops, and its ratings in MVA, which it turns into currents."""

from __future__ import annotations

import re
from collections import defaultdict

import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.formats.psse.records import RawCase, Record
from powsybl_facts.adapters.iidm.limit_groups import selecting
from powsybl_facts.adapters.iidm.tables import update_table

Band = tuple[float, float]
_SIDES = ("ONE", "TWO", "THREE")
_GROUP = "DEFAULT"


def write_voltage_limits(network: Network, bands: dict[int, Band]) -> dict[str, Band]:
    """Give each voltage level the band (pu) of its buses; returns, by bus id, those that are narrower."""
    levels = network.get_voltage_levels(attributes=["nominal_v"])["nominal_v"]
    level_of = network.get_bus_breaker_view_buses(attributes=["voltage_level_id"])[
        "voltage_level_id"
    ].to_dict()
    members = defaultdict(list)
    for number, band in bands.items():
        members[level_of.get(f"B{number}")].append(band)
    of_level = {}
    for level in levels.index:
        if level in members:
            of_level[level] = min(low for low, _ in members[level]), max(high for _, high in members[level])
        elif own := [bands[number] for number in map(int, re.findall(r"\d+", level)) if number in bands]:
            # A node-breaker level is named after its bus numbers, and its buses have no lasting id.
            of_level[level] = max(low for low, _ in own), min(high for _, high in own)
    columns = ["low_voltage_limit", "high_voltage_limit"]
    per_unit = pd.DataFrame(list(of_level.values()), index=list(of_level), columns=columns, dtype=float)
    update_table(network, "voltage_levels", per_unit.mul(levels[per_unit.index], axis=0))
    named = {f"B{number}": band for number, band in bands.items()}
    return {bus: band for bus, band in named.items() if bus in level_of and band != of_level[level_of[bus]]}


def take_mva_ratings(
    case: RawCase, branches: dict[str, Record], notes: list[str]
) -> list[tuple[str, str, float]]:
    """Clear the ratings that the header declares to be MVA, and return each one's branch, side and value."""
    ratings, has_others = [], False
    for name, branch in branches.items():
        is_current = case.header.number("XFRRAT" if branch.parts else "NXFRAT") > 0
        sides = branch.parts[1:] if branch.parts and branch.bus("K") else (branch.parts[1:2] or [branch]) * 2
        rated = [(name, side, record.number("RATE1")) for side, record in zip(_SIDES, sides, strict=False)]
        has_others |= any(record.number("RATE2") not in (0, record.number("RATE1")) for record in sides)
        if not is_current:
            ratings += [rating for rating in rated if rating[2] > 0]
            for record in sides:
                record.set(RATE1=0)
    if has_others:
        notes.append(
            "Each branch's first rating applies, after outages too: the file gives the others no duration."
        )
    return ratings


def write_mva_ratings(network: Network, ratings: list[tuple[str, str, float]]) -> None:
    """Create and select the limits."""
    if ratings:
        limits = pd.DataFrame(ratings, columns=["element_id", "side", "value"]).set_index("element_id")
        same = {"name": "permanent_limit", "type": "APPARENT_POWER", "acceptable_duration": -1}
        network.create_loading_limits(limits.assign(group_name=_GROUP, **same))
        for table, values in selecting(network, [_GROUP]):
            update_table(network, table, values)
