"""Where the elements that a result names are in the network, and what people call them."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.frozen import once_if_frozen
from powsybl_facts.adapters.iidm.tables import read_table
from powsybl_facts.adapters.iidm.topology import THREE_WINDINGS, TWO_WINDINGS

_LEVEL = "voltage_level_id"
_BRANCH_ENDS = {
    "lines": ["voltage_level1_id", "voltage_level2_id"],
    TWO_WINDINGS: ["voltage_level1_id", "voltage_level2_id"],
    THREE_WINDINGS: ["voltage_level1_id", "voltage_level2_id", "voltage_level3_id"],
    "boundary_lines": [_LEVEL],
}
_UNITS = (
    "generators",
    "batteries",
    "loads",
    "vsc_converter_stations",
    "lcc_converter_stations",
    "shunt_compensators",
    "static_var_compensators",
)
BRANCHES, LEVELS = (*_BRANCH_ENDS, "tie_lines"), "voltage_levels"
POINTS = ("bus_breaker_view_buses", "busbar_sections")
# Where a sentence has an id: in quotes, in a list in brackets, or before a colon.
_MENTION = re.compile(r"(?<=')[^']+(?=')|(?:(?<=\()|(?<=[,;] )|^)[^,;:()']+?(?=[,):]| and [\d,]+ more)")


class Atlas:
    """Look-ups by the id of a branch, a generating unit or a connection point.

    It reads only the few columns that it needs, which on a national grid is much faster than a `Topology`.
    An id that the network lacks, such as one of another snapshot, is nowhere and has no name.

    Attributes:
        level_labels: By voltage level id, its most telling name.
    """

    def __init__(self, network: Network) -> None:
        self._called: dict[str, list[tuple[str, str]]] = defaultdict(list)

        def rows(table: str, *columns: str) -> Iterator[Any]:
            for row in _rows(network, table, "name", *columns):
                self._called[row[1]].append((table, row[0]))
                yield row

        self._levels: dict[str, list[str]] = {}
        self._names: dict[str, str] = {}
        for table, columns in _BRANCH_ENDS.items():
            for branch, name, *ends in rows(table, *columns):
                self._names[branch], self._levels[branch] = name, ends
        for tie, name, *halves in rows("tie_lines", "boundary_line1_id", "boundary_line2_id"):
            self._names[tie], self._levels[tie] = name, [self._levels[half][0] for half in halves]
        self._branches = set(self._levels)
        self._neighbours: dict[str, list[str]] = defaultdict(list)
        for ends in self._levels.values():
            for level in ends:
                self._neighbours[level] += ends
        for table in _UNITS:
            for unit, name, level in rows(table, _LEVEL):
                self._names[unit], self._levels[unit] = name, [level]
        self._names |= dict(rows("hvdc_lines"))

        points: dict[str, list[str]] = defaultdict(list)
        for table in POINTS:
            for point, _, level in rows(table, _LEVEL):
                self._levels.setdefault(point, [level])
                points[level].append(point)
        self._points, self._computed_buses = points, set[str]()
        self.level_labels: dict[str, str] = {}
        busbars = {busbar for (busbar,) in _rows(network, POINTS[1])}
        substations = dict(_rows(network, "substations", "name"))
        levels = rows(LEVELS, "substation_id", "nominal_v", "topology_kind")
        for level, name, substation, nominal_kv, kind in levels:
            self._names[level] = _level_name(name, substations.get(substation, ""), nominal_kv)
            if self._names[level] != name:
                self._called[self._names[level]].append((LEVELS, level))
            is_one_bus = kind == "BUS_BREAKER" and len(points[level]) == 1
            self.level_labels[level] = self._names[level] or (points[level][0] if is_one_bus else level)
            if kind != "BUS_BREAKER":
                self._computed_buses.update(set(points[level]) - busbars)

    def name(self, element: str) -> str:
        """The element's name, or that of a connection point's voltage level; else its id."""
        if element not in self._names and element[-2:] in ("#1", "#2", "#3") and self.is_branch(element[:-2]):
            name = self._names[element[:-2]]
            return f"{name} side {element[-1]}" if name else element
        is_point = element not in self._names and self.levels(element)
        return self._names.get(self.levels(element)[0] if is_point else element) or element

    def with_names(self, sentence: str) -> str:
        """The sentence with a name beside each id that it mentions."""

        def named(found: re.Match[str]) -> str:
            name = self.name(found[0])
            is_named = name == found[0] or sentence.endswith(f"{name} (", 0, found.start())
            return found[0] if is_named else f"{name} ({found[0]})"

        return _MENTION.sub(named, sentence)

    def called(self, name: str, tables: Collection[str] | None) -> list[str]:
        """The ids in these tables, or in any, that have this name. A level's may stand for its busbars."""
        owners = [(table, element) for table, element in self._called.get(name, ()) if name]
        # In a node-breaker level, the buses of the bus-breaker view are no connection points.
        owners = [(table, element) for table, element in owners if element not in self._computed_buses]
        found = [element for table, element in owners if table != LEVELS and (not tables or table in tables)]
        levels = [element for table, element in owners if table == LEVELS]
        if found or (tables and LEVELS in tables):
            return found or levels
        if tables and POINTS[0] not in tables:
            return []
        return [p for level in levels for p in self._points[level] if p not in self._computed_buses]

    def is_branch(self, element: str) -> bool:
        """Whether it is a line or a transformer of any kind."""
        return element in self._branches

    def levels(self, element: str) -> list[str]:
        """The voltage levels that the element is connected in."""
        if element in self._levels:
            return self._levels[element]
        level = element.rpartition("#")[0]  # A node with no busbar section is "<level>#<node>".
        return [level] if level in self.level_labels else []

    def around(self, centre: Sequence[str], most: int) -> list[str]:
        """The voltage levels nearest to some others, those included."""
        found = list(dict.fromkeys(centre))
        for level in found:  # It grows as it is walked, breadth first.
            found += [other for other in dict.fromkeys(self._neighbours[level]) if other not in found]
            if len(found) >= most:
                break
        return found[:most]


atlas_of = once_if_frozen(Atlas)


def _rows(network: Network, table: str, *columns: str) -> Iterator[Any]:
    frame = read_table(network, table, list(columns))
    return zip(frame.index.tolist(), *(frame[column].tolist() for column in columns), strict=True)


def _level_name(name: str, substation: str, nominal_kv: float) -> str:
    """CGMES files often name a level "380.0", which says little without its substation."""
    if sum(letter.isalpha() for letter in name.lower().replace("kv", "")) > 1:
        return name
    return f"{substation} {nominal_kv:g} kV" if substation else ""
