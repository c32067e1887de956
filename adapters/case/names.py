"""The names in a study, turned into the ids that they stand for."""

from __future__ import annotations

import re
from functools import cache
from typing import Any

from pydantic import BaseModel
from pypowsybl.network import Network

from powsybl_facts.adapters.equipment.kinds import DEVICE_KINDS
from powsybl_facts.adapters.iidm.atlas import BRANCHES, LEVELS, POINTS, atlas_of
from powsybl_facts.adapters.iidm.tables import ids_in
from powsybl_facts.adapters.iidm.topology import THREE_WINDINGS, TWO_WINDINGS
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.adapters.records.section import Selector
from powsybl_facts.adapters.study.investment import Build
from powsybl_facts.adapters.study.schema import Study

# By the start of a key, the tables in which its names are looked for; all of them for any other key.
# A substation's bus, line and unit often share a name, and the key says which is meant.
_TABLES = {
    **{f"{key}.": ("lines",) if kind.is_on_line else POINTS for key, kind in DEVICE_KINDS.items()},
    "uprating.": ("lines", TWO_WINDINGS),
    "controls.ratio_taps": (TWO_WINDINGS, THREE_WINDINGS),
    "controls.phase_shifters": (TWO_WINDINGS, THREE_WINDINGS),
    "controls.shunts": ("shunt_compensators",),
    "controls.hvdc": ("hvdc_lines",),
    "generators.": ("generators",),
    "change": (*BRANCHES, "generators", "loads", "batteries", "shunt_compensators"),
    "scenario.load": ("loads", *POINTS),
    "scenario.generation": ("generators",),
    "stability.loads": ("loads",),
    "transfer.zone": (*POINTS, LEVELS),
    "limits.voltage": (*POINTS, LEVELS),
    "limits.flow": (*BRANCHES, LEVELS),
    "limits.monitored": (*POINTS, *BRANCHES, LEVELS),
}


def with_ids(study: Study, network: Network, faults: list[str]) -> Study:
    """The study with an id in place of each name. An id wins over a name; a shared name is a fault."""

    known, atlas = cache(lambda: ids_in(network)), cache(lambda: atlas_of(network))

    def ids(words: tuple[str, ...], key: str) -> tuple[str, ...]:
        bare = re.sub(r"\[\d+\]", "", key)
        tables = next((tables for start, tables in _TABLES.items() if bare.startswith(start)), None)
        found = []
        for word in words:
            owners = [] if word in known() else atlas().called(word, tables)
            if len(owners) > 1:
                faults.append(f"{key}: '{word}' is the name of {listing(owners)}; give the id of one")
            found.append(owners[0] if owners else word)
        return tuple(found)

    def walked(value: Any, key: str) -> Any:
        if key == "security.contingencies" or key.endswith((".in_service", ".out_of_service")):
            return ids(value, key)
        if key == "security.outage_probabilities" and value:
            return dict(zip(ids(tuple(value), key), value.values(), strict=True))
        if isinstance(value, tuple):
            return tuple(walked(item, f"{key}[{number}]") for number, item in enumerate(value, start=1))
        if not isinstance(value, BaseModel):
            return value
        new: dict[str, Any]
        if isinstance(value, Build):
            new = {"location": ids((value.location,), f"{value.kind}.location in {key}")[0]}
        elif isinstance(value, Selector):
            new = {"ids": value.ids and ids(value.ids, key), "exclude": ids(value.exclude, key)}
        else:
            new = {name: walked(inner, f"{key}.{name}".lstrip(".")) for name, inner in value}
        changed = {name: item for name, item in new.items() if not _is_same(item, getattr(value, name))}
        return value.model_copy(update=changed) if changed else value

    return walked(study, "")


def _is_same(first: Any, second: Any) -> bool:
    """Without comparing tables, which a study may hold."""
    if isinstance(first, tuple):
        return all(map(_is_same, first, second))
    return first is second
