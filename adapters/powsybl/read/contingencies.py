"""The outages that a study asks for."""

from __future__ import annotations

import json
from collections import Counter
from pathlib import Path
from typing import Any

from pypowsybl.network import Network

from powsybl_facts.adapters.files.text import read_text
from powsybl_facts.adapters.iidm.copying import copy_network
from powsybl_facts.adapters.iidm.selectors import unknown_ids
from powsybl_facts.adapters.iidm.tables import Tables
from powsybl_facts.adapters.iidm.topology import Topology
from powsybl_facts.adapters.phrases import about
from powsybl_facts.adapters.study.security import Security
from powsybl_facts.errors import InputError

Contingencies = dict[str, tuple[str, ...]]

_SUPPORTED = "lines, tie lines, transformers, generators and loads"


def list_contingencies(network: Network, security: Security) -> tuple[Contingencies, list[str]]:
    """The elements of each contingency, by its name, and notes on those left out.

    Raises:
        InputError: With every element that is unknown or of an unsupported kind.
    """
    tables = Tables(copy_network(network) if network.per_unit else network)
    topology = Topology(tables)
    ends = topology.ends[topology.ends["table"] != "boundary_lines"]
    injections = [tables["generators"], tables["loads"]]
    supported = set(ends["id"]).union(*(table.index for table in injections))
    energised = set(ends["id"][ends["bus"] >= 0]).union(
        *(topology.energised(table).index for table in injections)
    )
    # Half a tie line, or a series element, stands for the branch that it is part of.
    halves = tables["boundary_lines"]["tie_line_id"]
    whole = halves[halves != ""].to_dict() | {part: line for line, part in tables.series_elements.items()}

    faults: list[str] = []
    asked: list[tuple[str, str, tuple[str, ...]]]
    asked = [("security.contingencies", name, (name,)) for name in dict.fromkeys(security.contingencies)]
    if security.contingency_file is not None:
        asked += [
            (str(security.contingency_file), *entry)
            for entry in _read_list(security.contingency_file, faults)
        ]
    kinds = tables["identifiables"]["type"].to_dict()
    for source in dict.fromkeys(source for source, _, _ in asked):
        names = [name for origin, _, elements in asked if origin == source for name in elements]
        names = [name for name in dict.fromkeys(names) if name not in supported and name not in whole]
        faults += unknown_ids([name for name in names if name not in kinds], supported, source)
        faults += [
            f"{source}: '{name}' is a {kinds[name].lower().replace('_', ' ')}; "
            f"only {_SUPPORTED} can be taken out"
            for name in names
            if name in kinds
        ]

    contingencies: Contingencies = {}
    idle = []
    for source, name, elements in asked:
        live = tuple(part for part in dict.fromkeys(whole.get(e, e) for e in elements) if part in energised)
        if not live:
            idle.append(name)
        elif contingencies.setdefault(name, live) != live:
            faults.append(
                f"{source}: contingency '{name}' is also in security.contingencies, with other elements"
            )
    if security.min_kv is not None:
        is_closed = (ends["bus"] >= 0).groupby(ends["id"]).transform("sum") >= 2
        is_high = topology.levels["nominal_kv"].loc[ends["level"]].to_numpy() >= security.min_kv
        branches = list(dict.fromkeys(ends["id"][is_closed & is_high]))
        if not branches:
            faults.append(
                f"security.min_kv: no connected branch has a side at or above {security.min_kv:g} kV"
            )
        listed = set(contingencies.values())
        for branch in branches:
            if (branch,) not in listed:
                contingencies[f"{branch} (alone)" if branch in contingencies else branch] = (branch,)
    if faults:
        raise InputError(*faults)
    return contingencies, about(idle, "contingency", "nothing in it is in service, so skipped")


def _read_list(path: Path, faults: list[str]) -> list[tuple[str, tuple[str, ...]]]:
    """PowSyBl's JSON contingency list, of type "default"."""
    try:
        document = json.loads(read_text(path))
    except InputError as error:
        faults += error.faults
        return []
    except json.JSONDecodeError as error:
        faults.append(f"{path}, line {error.lineno}: not valid JSON: {error.msg}")
        return []
    if isinstance(document, dict) and document.get("type", "default") != "default":
        faults.append(f"{path}: a list of type '{document['type']}' is not supported; use a 'default' list")
        return []
    entries = document.get("contingencies") if isinstance(document, dict) else document
    if not isinstance(entries, list) or not entries:
        faults.append(f"{path}: not a PowSyBl contingency list: it has no 'contingencies'")
        return []
    found = []
    for number, entry in enumerate(entries, start=1):
        elements = entry.get("elements") if _has_id(entry) else None
        if not isinstance(elements, list) or not elements or not all(map(_has_id, elements)):
            faults.append(
                f"{path}: contingency {number} needs an 'id', and 'elements' that each have an 'id'"
            )
        elif any(element.get("voltageLevelId") for element in elements):
            faults.append(f"{path}: contingency '{entry['id']}' opens one side only, which is not supported")
        else:
            found.append((entry["id"], tuple(element["id"] for element in elements)))
    counts = Counter(name for name, _ in found)
    faults += [
        f"{path}: contingency '{name}' appears {count} times" for name, count in counts.items() if count > 1
    ]
    return list(dict(found).items())


def _has_id(entry: Any) -> bool:
    return isinstance(entry, dict) and isinstance(entry.get("id"), str) and bool(entry["id"])
