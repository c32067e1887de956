"""What the breakers take out along with an element, as in a security analysis."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from powsybl_facts.adapters.iidm.tables import Tables
from powsybl_facts.adapters.iidm.topology import Topology
from powsybl_facts.core.grid.elements import Bools, Ints

BUSBARS = ("BUSBAR_SECTION", "BUS")
_CONSUMERS = ("LOAD", "BATTERY", "BOUNDARY_LINE", "HVDC_CONVERTER_STATION")

Node = int | str
Terminal = tuple[str, int]  # An element, and its side; 0 for an injection or a busbar.


@dataclass
class Trip:
    """One contingency, once the breakers have opened.

    Attributes:
        lost: The elements that are out, those named included.
        open_ends: The branches that stay, connected at one end fewer.
        switches: Those that open.
        splits: Whether a bus falls into parts that each go on carrying power.
    """

    lost: set[str]
    open_ends: set[Terminal] = field(default_factory=set)
    switches: set[str] = field(default_factory=set)
    splits: bool = False


@dataclass(frozen=True)
class _Level:
    """By node: its closed links, each with the switch that can open it (or ""), and its terminals."""

    links: dict[Node, list[tuple[Node, str]]]
    terminals: dict[Node, list[Terminal]]

    def reach(self, start: Node, barred: set[Node], stops_at_switches: bool = False) -> set[Node]:
        reached, waiting = {start}, [start]
        while waiting:
            for node, switch in self.links[waiting.pop()]:
                if node not in reached and node not in barred and not (switch and stops_at_switches):
                    reached.add(node)
                    waiting.append(node)
        return reached


class Tripping:
    """The contingencies of one network. `kinds` has the IIDM type of each element, by id."""

    def __init__(self, tables: Tables, topology: Topology) -> None:
        self._tables, self._topology, self._levels = tables, topology, dict[str, _Level]()
        self.kinds: dict[str, str] = tables["identifiables"]["type"].to_dict()

    @cached_property
    def _nodes(self) -> dict[str, list[tuple[str, Node, int]]]:
        """By element, the level, node and side of each of its terminals in a node-breaker level."""
        ends, injections = self._topology.ends, self._tables["injections"]
        injections = injections[injections["type"] != "BOUNDARY_LINE"]
        places = defaultdict[str, list[tuple[str, Node, int]]](list)
        for name, level, node, side in (
            *zip(ends["id"], ends["level"], ends["node"], ends["side"], strict=True),
            *((*row, 0) for row in injections[["voltage_level_id", "node"]].itertuples()),
        ):
            places[name] += [(level, node, side)] * (node >= 0)
        return places

    def _level(self, name: str) -> _Level:
        if name not in self._levels:
            level = self._levels[name] = _Level(defaultdict(list), defaultdict(list))
            is_node_breaker = self._tables["voltage_levels"].at[name, "topology_kind"] == "NODE_BREAKER"
            for one, other, switch in (self._node_breaker if is_node_breaker else self._bus_breaker)(
                name, level
            ):
                level.links[one].append((other, switch))
                level.links[other].append((one, switch))
        return self._levels[name]

    def _node_breaker(self, name: str, level: _Level) -> Iterator[tuple[Node, Node, str]]:
        view, ends = self._tables.network.get_node_breaker_topology(name), self._topology.ends
        for element in {*view.nodes["connectable_id"], *ends["id"][ends["level"] == name]}:
            for own, node, side in self._nodes[element]:
                level.terminals[node] += [(element, side)] * (own == name)
        for switch in self._tables["switches"].loc[view.switches.index].itertuples():
            if not switch.open:
                opens = switch.kind == "BREAKER" and not switch.fictitious
                yield int(switch.node1), int(switch.node2), switch.Index if opens else ""
        yield from ((link.node1, link.node2, "") for link in view.internal_connections.itertuples())

    def _bus_breaker(self, name: str, level: _Level) -> Iterator[tuple[Node, Node, str]]:
        view, lines = self._tables.network.get_bus_breaker_topology(name), self._tables["boundary_lines"]
        ties = self._tables["tie_lines"]
        halves = {
            ties.at[tie, f"boundary_line{side}_id"]: (tie, side) for tie in ties.index for side in (1, 2)
        }
        halves |= {element: (line, 1) for line, element in self._tables.series_elements.items()}
        for element in view.elements.itertuples():
            side = {"ONE": 1, "TWO": 2, "THREE": 3}.get(element.side, int(element.Index in lines.index))
            level.terminals[element.bus_id].append(halves.get(element.Index, (element.Index, side)))
        yield from ((s.bus1_id, s.bus2_id, s.Index) for s in view.switches.itertuples() if not s.open)

    def stations(self, name: str) -> list[str]:
        """The converter stations of an HVDC link; none for anything else."""
        if self.kinds.get(name) != "HVDC_LINE":
            return []
        return (
            self._tables["hvdc_lines"].loc[name, ["converter_station1_id", "converter_station2_id"]].tolist()
        )

    def trip(self, elements: Iterable[str], propagates: bool) -> Trip:
        """A fault spreads up to the nearest breakers: from a busbar always, from the rest if `propagates`."""
        trip, dead = Trip({*elements}), defaultdict[str, set[Node]](set)
        trip.lost.update(*map(self.stations, list(trip.lost)))
        waiting = [name for name in trip.lost if propagates or self.kinds.get(name) in BUSBARS]
        while waiting:
            name = waiting.pop()
            if self.kinds.get(name) == "BUS":
                level = self._topology.points.at[name, "level"]
                dead[level].add(name)
                self._strand(trip, self._level(level).terminals[name])
            for level, node, _ in self._nodes[name]:
                own = self._level(level)
                dead[level] |= (nodes := own.reach(node, set(), stops_at_switches=True))
                reached = {element for node in nodes for element, _ in own.terminals[node]} - trip.lost
                trip.lost |= reached
                waiting += reached
        for level, nodes in dead.items():
            self._part(trip, self._level(level), nodes)
        trip.open_ends = {end for end in trip.open_ends if end[0] not in trip.lost}
        return trip

    def remains(self, trip: Trip, slack_buses: Ints) -> tuple[Bools, list[str]]:
        """By bus, whether it is still supplied; and the HVDC links that stop, as they lose a station.

        The largest part of each synchronous area stays; of equal ones, that with its slack bus. An area that
        only fed a link that has stopped does not.
        """
        topology, tables = self._topology, self._tables
        ends, island = topology.ends, topology.buses["island"].to_numpy()
        is_open = pd.MultiIndex.from_frame(ends[["id", "side"]]).isin(list(trip.open_ends))
        closed = ends[(ends["bus"] >= 0) & ~ends["id"].isin(trip.lost) & ~is_open]
        edges = np.ones(len(closed)), (closed.groupby("id")["bus"].transform("first"), closed["bus"])
        part = connected_components(coo_matrix(edges, (len(island), len(island))), directed=False)[1]
        size = np.bincount(part, 1 + 0.5 * np.isin(np.arange(len(part)), slack_buses))[part]
        stays = np.isin(part, [part[island == area][size[island == area].argmax()] for area in set(island)])

        injections = topology.energised(tables["injections"])
        running = injections[stays[injections["bus"]] & ~injections.index.isin(trip.lost)]
        stopped = [
            link
            for link in tables["hvdc_lines"].index
            if {*self.stations(link)} <= {*injections.index}
            and not {*self.stations(link)} <= {*running.index}
        ]
        stations = [station for link in stopped for station in self.stations(link)]
        consumers = running[running["type"].isin(_CONSUMERS)].drop(stations, errors="ignore")
        idle = set(island[injections.loc[stations, "bus"]]) - set(island[consumers["bus"]])
        return stays & ~np.isin(island, list(idle)), stopped

    def islands(self, elements: Iterable[str]) -> set[int]:
        """Those that these elements have a terminal in."""
        topology, names = self._topology, [n for name in elements for n in (name, *self.stations(name))]
        injections, ends = topology.energised(self._tables["injections"]), topology.ends
        buses = [*injections["bus"][injections.index.isin(names)], *ends["bus"][ends["id"].isin(names)]]
        buses += topology.points["bus"][topology.points.index.isin(names)].tolist()
        return set(topology.buses["island"].to_numpy()[[bus for bus in buses if bus >= 0]].tolist())

    def _strand(self, trip: Trip, terminals: list[Terminal]) -> None:
        for name, side in terminals:
            is_last = self.kinds[name] == "BOUNDARY_LINE" or (
                (name, 3 - side) in trip.open_ends and self.kinds[name] != "THREE_WINDINGS_TRANSFORMER"
            )
            if side and not is_last:
                trip.open_ends.add((name, side))
            else:
                trip.lost.add(name)

    def _part(self, trip: Trip, level: _Level, dead: set[Node]) -> None:
        """Of each bus that loses nodes, the part with most branches stays, and what is alone is stranded."""
        by_bus, seen = defaultdict[Node, list[list[Terminal]]](list), set(dead)
        for node, switch in (link for start in sorted(dead) for link in level.links[start]):
            trip.switches |= {switch} if node not in dead else set()
            if node not in seen:
                seen |= (nodes := level.reach(node, dead))
                kept = [t for n in sorted(nodes) for t in level.terminals[n] if t[0] not in trip.lost]
                by_bus[min(level.reach(node, set()))].append(kept)
        for parts in by_bus.values():
            parts.sort(key=lambda part: (-sum(side > 0 for _, side in part), -len(part)))
            for rank, part in enumerate(parts):
                feeders = [terminal for terminal in part if self.kinds[terminal[0]] not in BUSBARS]
                is_fed = any(side for _, side in feeders)
                if not is_fed or (rank > 0 and len(feeders) == 1):
                    self._strand(trip, feeders)
                else:
                    trip.splits |= rank > 0
