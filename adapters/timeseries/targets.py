"""What the columns of a table may stand for: loads, generators, or groups of loads."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from powsybl_facts.adapters.iidm.tables import UNLIMITED, Tables
from powsybl_facts.adapters.iidm.topology import Topology
from powsybl_facts.adapters.iidm.units import BATTERIES, BOUNDARIES, CONVERTERS
from powsybl_facts.adapters.phrases import about, listing
from powsybl_facts.adapters.timeseries.units import split_unit
from powsybl_facts.errors import InputError, nearest

TOTAL = "total"


@dataclass(frozen=True)
class Targets:
    """The things that one table may have values for.

    Attributes:
        noun: What faults call one.
        sizes: By id, what 1 per unit is in MW or Mvar; NaN if that is not known.
        names: Other names, each with its id.
        members: For groups, the snapshot's value of each of their loads.
    """

    noun: str
    sizes: pd.Series
    names: list[tuple[str, str]] = field(default_factory=list)
    members: Mapping[str, pd.Series] | None = None

    @cached_property
    def _spellings(self) -> list[dict[str, str]]:
        """Ids, names, and both in any case, each only where it points to one target."""
        ids = [(name, name) for name in self.sizes.index]
        folded = [[(text.casefold(), name) for text, name in pairs] for pairs in (ids, self.names)]
        spellings = []
        for pairs in (ids, self.names, *folded):
            counts = Counter(text for text, _ in set(pairs))
            spellings.append({text: name for text, name in pairs if counts[text] == 1})
        return spellings

    def is_exact(self, label: str) -> bool:
        """Whether this is an id or a name as it stands, so that no part of it is a unit."""
        return any(label in spelling for spelling in self._spellings[:2])

    def find(self, label: str) -> str | None:
        """The id that a label stands for."""
        bare = split_unit(label)[0]
        readings = [label, bare]
        if self.members is not None:
            # "Area 1", and the transparency platform's "Actual Total Load - BZN|FR" or "France (FR)".
            zone = re.split(r" - |\|", bare)[-1].strip()
            readings += [
                zone,
                *re.findall(r"\((\w+)\)$", zone),
                re.sub(r"(?i)^(area|zone|region)[ _-]*", "", zone),
            ]
        for reading in readings:
            for rank, spelling in enumerate(self._spellings):
                if (found := spelling.get(reading.casefold() if rank > 1 else reading)) is not None:
                    return found
        return None

    def why_unknown(self, label: str) -> str:
        """The fault of a label that `find` does not know."""
        if len(alike := {name for text, name in self.names if text == label}) > 1:
            return f"'{label}' is the name of {listing(sorted(alike))}; use their ids"
        choice = "" if self.members is None else f" (it has {listing(self.sizes.index, 10)})"
        hint = nearest(label, [*self.sizes.index, *(text for text, _ in self.names)])
        if not hint and self.noun == "load":
            hint = "; for a column of many loads, set time_series.load_by"
        return f"the network has no {self.noun} '{label}'{choice}{hint}"

    def spread(self, table: pd.DataFrame, key: str, notes: list[str]) -> pd.DataFrame:
        """A table by group as one by load, in the proportions of the snapshot."""
        if self.members is None or table.empty:
            return table
        groups = [self.members[name] for name in table.columns]
        if empty := [name for name in table.columns if abs(self.sizes[name]) < 1e-9]:
            raise InputError(f"time_series.{key}: the snapshot has nothing to spread {listing(empty)} over")
        loads = pd.concat(groups).index
        if loads.has_duplicates:
            raise InputError(
                f"time_series.{key}: {listing(loads[loads.duplicated()])} lie in two of its areas"
            )
        notes += about(table.columns, "column", f"{key} is spread over the loads as in the snapshot")
        shares = np.concatenate([group / group.sum() for group in groups])
        group_of = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        return pd.DataFrame(table.to_numpy()[:, group_of] * shares, table.index, loads, copy=False)


def network_targets(tables: Tables, load_by: str) -> dict[str, Targets]:
    """By study key, what its tables may name.

    Raises:
        InputError: If loads are given by area, zone or country, and the network has none.
    """
    loads, units = tables["loads"], tables["generators"]
    maxima = units["max_p"].where(units["max_p"] < UNLIMITED)
    # These hold a voltage as a generator does, so operators' tables may list them too.
    others = [name for table in (BATTERIES, CONVERTERS, BOUNDARIES) for name in tables[table].index]
    maxima = maxima.reindex([*units.index, *others]).fillna(tables[BATTERIES]["max_p"])
    targets = dict.fromkeys(
        ("generator_p", "generator_available"),
        Targets("generator", maxima, _names(units) + _names(tables[BATTERIES])),
    )
    if load_by == "element":
        return targets | {f"load_{x}": Targets("load", loads[f"{x}0"], _names(loads)) for x in "pq"}
    topology = Topology(tables)
    loads = topology.energised(loads)
    groups, names = _groups(tables, topology, loads, load_by)
    if not groups:
        raise InputError(f'time_series.load_by: the network\'s loads lie in no {load_by}; use "total"')
    for x in "pq":
        members = {name: loads[f"{x}0"][ids] for name, ids in groups.items()}
        sizes = pd.Series({name: values.sum() for name, values in members.items()})
        targets[f"load_{x}"] = Targets(load_by, sizes, names, members)
    return targets


def _names(elements: pd.DataFrame) -> list[tuple[str, str]]:
    return [(text.strip(), name) for name, text in elements["name"].items() if text]


def _groups(
    tables: Tables, topology: Topology, loads: pd.DataFrame, load_by: str
) -> tuple[dict[str, pd.Index], list[tuple[str, str]]]:
    """The loads of each group, and the groups' other names."""
    levels = loads["voltage_level_id"]
    if load_by == TOTAL:
        return {TOTAL: loads.index}, []
    by_bus = tables.supplement.zones if load_by == "zone" else tables.supplement.areas
    if load_by != "area" or by_bus:
        buses, countries = loads["bus_breaker_bus_id"], topology.levels["country"]
        group = levels.map(countries) if load_by == "country" else buses.map(by_bus).fillna("")
        return {name: loads.index[group == name] for name in sorted(set(group) - {""})}, []
    members = tables["areas_voltage_levels"]["voltage_level_id"]
    groups = {name: loads.index[levels.isin(own)] for name, own in members.groupby(level=0)}
    # PowSyBl calls PSS/E's area 1 "A1".
    numbers = [(name[1:], name) for name in groups if re.fullmatch(r"A\d+", name)]
    return groups, [pair for pair in _names(tables["areas"]) if pair[1] in groups] + numbers
