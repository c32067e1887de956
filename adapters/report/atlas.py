"""Where the elements that a result names are in the network, and what people call them."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence

from pypowsybl.network import Network

from powsybl_facts.adapters.powsybl.tables import Tables
from powsybl_facts.adapters.powsybl.topology import Topology


class Atlas:
    """Look-ups by the id of a branch, a generator or a connection point.

    An id that the network lacks, such as one of another snapshot, is nowhere and has no name.

    Attributes:
        level_labels: By voltage level id, its most telling name.
    """

    def __init__(self, network: Network) -> None:
        tables = Tables(network)
        topology = Topology(tables)
        self._levels: dict[str, list[str]] = defaultdict(list)
        for branch, level in zip(topology.ends["id"].tolist(), topology.ends["level"].tolist(), strict=True):
            self._levels[branch].append(level)
        self._branches = set(self._levels)
        self._neighbours: dict[str, list[str]] = defaultdict(list)
        for levels in self._levels.values():
            for level in levels:
                self._neighbours[level] += levels
        points = topology.points["level"].to_dict()
        for element, level in (points | tables["generators"]["voltage_level_id"].to_dict()).items():
            self._levels.setdefault(element, [level])

        named_levels = _level_names(tables)
        buses_in = Counter(topology.buses["level"].tolist())
        only_bus = {
            level: name
            for level, name in zip(topology.buses["level"], topology.buses["name"], strict=True)
            if buses_in[level] == 1
        }
        self.level_labels: dict[str, str] = {
            level: named_levels.get(level) or only_bus.get(level, level) for level in topology.levels.index
        }
        self._names = {point: named_levels.get(level, "") for point, level in points.items()}
        for table in ("generators", *topology.ends["table"].unique()):
            self._names |= tables[table]["name"].to_dict()

    def name(self, element: str) -> str:
        """The element's name, or that of a connection point's voltage level; else its id."""
        return self._names.get(element) or element

    def is_branch(self, element: str) -> bool:
        """Whether it is a line or a transformer of any kind."""
        return element in self._branches

    def levels(self, element: str) -> list[str]:
        """The voltage levels that the element is connected in."""
        return self._levels.get(element, [])

    def around(self, centre: Sequence[str], most: int) -> list[str]:
        """The voltage levels nearest to some others, those included."""
        found = list(dict.fromkeys(centre))
        for level in found:  # It grows as it is walked, breadth first.
            found += [other for other in dict.fromkeys(self._neighbours[level]) if other not in found]
            if len(found) >= most:
                break
        return found[:most]


def _level_names(tables: Tables) -> dict[str, str]:
    """CGMES files often name a level "380.0", which says little without its substation."""
    levels, substations, names = tables["voltage_levels"], tables["substations"]["name"].to_dict(), {}
    columns = (levels[column].tolist() for column in ("name", "substation_id", "nominal_v"))
    for level, name, substation, nominal_kv in zip(levels.index, *columns, strict=True):
        is_telling = sum(letter.isalpha() for letter in name.lower().replace("kv", "")) > 1
        if is_telling:
            names[level] = name
        elif substations.get(substation):
            names[level] = f"{substations[substation]} {nominal_kv:g} kV"
    return names
