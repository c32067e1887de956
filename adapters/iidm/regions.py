"""The country, areas and zones that each voltage level lies in."""

from __future__ import annotations

import re

import pandas as pd

from powsybl_facts.adapters.iidm.tables import Tables, read_table

# Pairs of a selector's key and a name, such as ("areas", "2").
Region = frozenset[tuple[str, str]]


def regions_of(tables: Tables, countries: pd.Series) -> list[Region]:
    """By voltage level of `countries`. A level lies wherever one of its buses does."""
    found = {level: {("countries", code)} if code else set() for level, code in countries.items()}
    supplement = tables.supplement
    if supplement.areas or supplement.zones:
        buses = tables.network.get_bus_breaker_view_buses(attributes=["voltage_level_id"])
        for bus, level in buses["voltage_level_id"].items():
            for key, names in (("areas", supplement.areas), ("zones", supplement.zones)):
                found[level].update([(key, names[bus])] if bus in names else [])
    if not supplement.areas:
        labels = read_table(tables.network, "areas", ["name"])["name"]
        for area, level in tables["areas_voltage_levels"]["voltage_level_id"].items() if len(labels) else ():
            # PowSyBl calls PSS/E's area 1 "A1".
            spellings = area, labels[area].strip(), *re.findall(r"^A(\d+)$", area)
            found[level].update(("areas", name) for name in spellings if name)
    return [frozenset(pairs) for pairs in found.values()]
