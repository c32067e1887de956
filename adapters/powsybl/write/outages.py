"""Takes elements out of a network as the planner does: nothing else is switched."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd
from pypowsybl import PyPowsyblError
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.copying import copy_network
from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.tables import ids_in, update_table
from powsybl_facts.adapters.iidm.topology import THREE_WINDINGS, TWO_WINDINGS
from powsybl_facts.adapters.iidm.tripping import BUSBARS, Tripping
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.core.grid.elements import Names
from powsybl_facts.errors import InputError

_VARIANT = "powsybl_facts.outage"
# The attributes that connect each kind of element; a tie line is opened through its halves.
_CONNECTIONS = {
    "branches": ["connected1", "connected2"],
    "lines": ["connected1", "connected2"],
    TWO_WINDINGS: ["connected1", "connected2"],
    THREE_WINDINGS: ["connected1", "connected2", "connected3"],
    "boundary_lines": ["connected"],
    "generators": ["connected"],
    "loads": ["connected"],
    "batteries": ["connected"],
    "shunt_compensators": ["connected"],
    "static_var_compensators": ["connected"],
    "vsc_converter_stations": ["connected"],
    "lcc_converter_stations": ["connected"],
}


class Outages:
    """Outages of one network, whose topology must stay as it is in between."""

    def __init__(self, equipment: Energised) -> None:
        self._equipment, self._network = equipment, equipment.network
        terminals = self._network.get_terminals(attributes=["bus_id"])
        self._keys = _terminal_keys(terminals)
        self._owners = pd.Index(terminals.index.tolist(), dtype=object)
        self._bus = equipment.topology.rows(terminals["bus_id"])
        self._tripping = Tripping(equipment.tables, equipment.topology)
        self._table_of = {
            name: table for table in _CONNECTIONS for name in equipment.tables[table].index.tolist()
        }

    @contextmanager
    def without(self, elements: Sequence[str]) -> Iterator[tuple[Network, Names]]:
        """A passing state with the elements out, and each bus's id in it ("" where the bus is gone)."""
        elements = self._with_stopped_links(elements)
        if self._has_busbar(elements):
            copy = copy_network(self._network)
            Outages(Energised(copy)).take_out(elements)
            buses = self._buses_of_terminals(copy)
            buses[self._owners.isin(self.lost(elements))] = ""
            yield copy, self._bus_ids(buses)
            return
        parts = self._parts(elements)
        with self._trial(parts) as bus_ids:
            if bus_ids is not None:
                yield self._network, bus_ids
                return
        copy = copy_network(self._network)
        _remove(copy, elements, parts)
        yield copy, self._bus_ids(self._buses_of_terminals(copy))

    def take_out(self, elements: Sequence[str]) -> None:
        """Disconnect the elements for good; remove them where the breakers cannot isolate them alone."""
        elements = self._with_stopped_links(elements)
        if self._has_busbar(elements):
            self._isolate([name for name in elements if self._tripping.kinds.get(name) in BUSBARS])
        parts = self._parts(elements := [n for n in elements if self._tripping.kinds.get(n) not in BUSBARS])
        with self._trial(parts) as bus_ids:
            can_be_switched = bus_ids is not None
        if can_be_switched:
            self._disconnect(parts)
        else:
            _remove(self._network, elements, parts)

    def lost(self, elements: Sequence[str]) -> set[str]:
        """These, and what goes with them."""
        return self._tripping.trip(self._with_stopped_links(elements), propagates=False).lost

    def _with_stopped_links(self, elements: Sequence[str]) -> Sequence[str]:
        """A link whose station is cut off stops at its other end too."""
        if self._equipment.tables["hvdc_lines"].empty:
            return elements
        trip = self._tripping.trip(elements, propagates=False)
        return list(dict.fromkeys([*elements, *self._tripping.remains(trip, self._equipment.slack_buses)[1]]))

    def _has_busbar(self, elements: Sequence[str]) -> bool:
        return any(self._tripping.kinds.get(name) in BUSBARS for name in elements)

    def _isolate(self, busbars: list[str]) -> None:
        trip = self._tripping.trip(busbars, propagates=False)
        for switch in trip.switches - {""}:
            self._network.open_switch(switch)
        if any(self._tripping.kinds[name] == "BUS" for name in busbars):
            self._disconnect(self._parts(sorted(trip.lost - {*busbars})))
            for name, side in trip.open_ends:
                parts = self._parts([name])
                part = parts[side - 1 if name not in parts else -1 if side == 1 else 0]
                table = str(self._table(part))
                column = _CONNECTIONS[table][(side - 1) * (table != "boundary_lines")]
                update_table(self._network, table, pd.DataFrame(False, index=[part], columns=[column]))

    def _parts(self, elements: Sequence[str]) -> list[str]:
        tables = self._equipment.tables
        parts = []
        for name in elements:
            if name in tables["tie_lines"].index:
                parts += tables["tie_lines"].loc[name, ["boundary_line1_id", "boundary_line2_id"]].tolist()
            elif stations := self._tripping.stations(name):
                parts += stations
            else:
                parts += [name, *filter(None, [tables.series_elements.get(name)])]
        if unknown := [name for name in parts if self._table(name) is None]:
            raise InputError(
                f"network '{self._network.id}' has no branch, generator or load {listing(unknown)}"
            )
        return parts

    def _table(self, name: str) -> str | None:
        return (
            "branches"
            if name in self._equipment.tables.series_elements.values()
            else self._table_of.get(name)
        )

    def _disconnect(self, parts: list[str]) -> None:
        for name in parts:
            table = str(self._table(name))
            update_table(self._network, table, pd.DataFrame(False, index=[name], columns=_CONNECTIONS[table]))

    @contextmanager
    def _trial(self, parts: list[str]) -> Iterator[Names | None]:
        """Disconnect in a variant; gives the buses' ids there, or None if more or less was switched."""
        network = self._network
        network.clone_variant(network.get_working_variant_id(), _VARIANT)
        try:
            with network.working_variant(_VARIANT):
                try:
                    self._disconnect(parts)
                except PyPowsyblError:
                    yield None
                    return
                now = self._buses_of_terminals(network)
                bus_ids = self._bus_ids(now)
                is_out = self._owners.isin(parts)
                stays = (self._bus >= 0) & ~is_out
                is_clean = (now[is_out] == "").all() and (now[stays] == bus_ids[self._bus[stays]]).all()
                yield bus_ids if is_clean else None
        finally:
            network.remove_variant(_VARIANT)

    def _buses_of_terminals(self, network: Network) -> Names:
        terminals = network.get_terminals(attributes=["bus_id"])
        bus_of = dict(zip(_terminal_keys(terminals), terminals["bus_id"].tolist(), strict=True))
        return np.array([bus_of.get(key, "") for key in self._keys], dtype=object)

    def _bus_ids(self, buses_of_terminals: Names) -> Names:
        """Bus-view ids are positional, so each bus is found again through a terminal that it has kept."""
        bus_ids = np.full(len(self._equipment.topology.buses), "", dtype=object)
        is_kept = (self._bus >= 0) & (buses_of_terminals != "")
        bus_ids[self._bus[is_kept]] = buses_of_terminals[is_kept]
        return bus_ids


def _terminal_keys(terminals: pd.DataFrame) -> list[tuple[str, int]]:
    """Each terminal's element, and its rank among that element's terminals."""
    seen: dict[str, int] = {}
    keys = []
    for name in terminals.index.tolist():
        seen[name] = seen.get(name, 0) + 1
        keys.append((name, seen[name]))
    return keys


def _remove(network: Network, elements: Sequence[str], parts: list[str]) -> None:
    # A tie line must go before its halves, and a link before its stations.
    for name in dict.fromkeys([*(name for name in elements if name not in parts), *parts]):
        if name in ids_in(network):
            network.remove_elements(name)
