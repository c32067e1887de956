"""The outages that a study asks for."""

from __future__ import annotations

from collections.abc import Iterator

from pypowsybl.network import Network

from powsybl_facts.adapters.files.contingency_lists import Entry, Equipment, read_contingency_list
from powsybl_facts.adapters.formats.matpower.changes import is_change_table, read_outages
from powsybl_facts.adapters.iidm.copying import copy_network
from powsybl_facts.adapters.iidm.selectors import unknown_ids
from powsybl_facts.adapters.iidm.tables import Tables
from powsybl_facts.adapters.iidm.topology import Topology
from powsybl_facts.adapters.iidm.tripping import Tripping
from powsybl_facts.adapters.phrases import about, listing
from powsybl_facts.adapters.study.security import Security
from powsybl_facts.core.security.outages import Contingency
from powsybl_facts.errors import InputError, nearest

Elements = dict[str, tuple[str, ...]]

_SUPPORTED = "branches, busbars, HVDC links, generators, loads, batteries, shunts, SVCs and boundary lines"


def list_contingencies(network: Network, security: Security) -> tuple[list[Contingency], list[str]]:
    """The contingencies, and notes on them.

    Raises:
        InputError: With every element that is unknown or of an unsupported kind.
    """
    tables = Tables(copy_network(network) if network.per_unit else network)
    topology, faults = Topology(tables), list[str]()
    tripping, is_automatic = Tripping(tables, topology), security.after_outage == "automatic"
    listed, idle = _listed(tables, topology, tripping.kinds, security, faults)
    known = set(listed.values())
    for name in _by_rule(tables, topology, security, faults):
        if (name,) not in known:
            listed[f"{name} (alone)" if name in listed else name] = (name,)
    if not faults:
        names = [name for name in security.outage_probabilities if name not in (*listed, *idle)]
        faults += [
            f"security.outage_probabilities: '{name}' is no contingency of the study{nearest(name, listed)}"
            for name in names
        ]
    if faults:
        raise InputError(*faults)
    trips = {
        name: tripping.trip(elements, is_automatic and security.propagate)
        for name, elements in listed.items()
    }
    splitting = [name for name, trip in trips.items() if trip.splits]
    if splitting and not is_automatic:
        raise InputError(
            f"security: {listing(splitting)} would split a bus into parts that each stay live, which only "
            'after_outage = "automatic" can check'
        )
    notes = about(idle, "contingency", "nothing in it is in service, so skipped")
    notes += about(
        splitting, "contingency", "splits a bus; planned for as if it did not, and checked as it is"
    )
    branches = set(topology.ends["id"])
    notes += about(
        (
            name
            for name, trip in trips.items()
            if security.propagate and (trip.lost - {*listed[name]}) & branches
        ),
        "contingency",
        "takes other branches with it, as no breaker separates them; security.propagate = false stops that",
    )
    if security.lasting_s != security.temporary_limit_s:
        notes.append(f"Until the corrective action, the limits that last {security.lasting_s} s apply.")
    if security.actions:
        notes.append("As there are actions, outages are automatic: nothing else is set anew after one.")
    return [
        Contingency(
            name, listed[name], tuple(sorted(trip.lost - {*listed[name]})), tuple(sorted(trip.open_ends))
        )
        for name, trip in trips.items()
    ], notes


def _in_service(tables: Tables, topology: Topology) -> dict[str, bool]:
    """Of every element that can be lost."""
    ends, injections, links = topology.ends, tables["injections"], tables["hvdc_lines"]
    is_live = dict(zip(injections.index, topology.rows(injections["bus_id"]) >= 0, strict=True))
    is_live |= (ends["bus"] >= 0).groupby(ends["id"]).any().to_dict()
    is_live |= (topology.points["bus"][topology.points["node"] < 0] >= 0).to_dict()
    return is_live | {name: is_live[station] for name, station in links["converter_station1_id"].items()}


def _equipment(tables: Tables, topology: Topology, kinds: dict[str, str]) -> dict[str, Equipment]:
    substation, ends = tables["voltage_levels"]["substation_id"].to_dict(), topology.ends
    places = {name: set[str]() for name in tables["hvdc_lines"].index}
    for name, level in (
        *zip(ends["id"], ends["level"], strict=True),
        *tables["injections"]["voltage_level_id"].items(),
    ):
        places.setdefault(name, set()).update((level, substation[level]))
    return {name: Equipment(kinds[name], frozenset(own)) for name, own in places.items()}


def _listed(
    tables: Tables, topology: Topology, kinds: dict[str, str], security: Security, faults: list[str]
) -> tuple[Elements, list[str]]:
    """Those that the study names and that take something out, and the names of the others."""
    is_live, halves = _in_service(tables, topology), tables["boundary_lines"]["tie_line_id"]
    # Half a tie line, a series element or a converter station stands for what it is part of.
    whole = halves[halves != ""].to_dict() | {part: line for line, part in tables.series_elements.items()}
    for side in (1, 2):
        whole |= {
            station: link for link, station in tables["hvdc_lines"][f"converter_station{side}_id"].items()
        }
    asked: dict[str, list[Entry]]
    asked = {"security.contingencies": [(name, (name,)) for name in dict.fromkeys(security.contingencies)]}
    try:
        if security.contingency_file is not None:
            path, known = security.contingency_file, _equipment(tables, topology, kinds)
            is_script = is_change_table(path)
            asked[str(path)], unread = (
                (read_outages(path, tables), []) if is_script else read_contingency_list(path, known)
            )
            faults += unread
    except InputError as error:
        faults += error.faults
    listed: Elements = {}
    idle = []
    for source, entries in asked.items():
        others = [
            n for n in dict.fromkeys(n for _, own in entries for n in own) if whole.get(n, n) not in is_live
        ]
        faults += unknown_ids([name for name in others if name not in kinds], set(is_live), source)
        faults += [
            f"{source}: '{name}' is a {kinds[name].lower().replace('_', ' ')}; "
            f"only {_SUPPORTED} can be taken out"
            for name in others
            if name in kinds
        ]
        for name, elements in entries:
            live = tuple(
                part for part in dict.fromkeys(whole.get(e, e) for e in elements) if is_live.get(part)
            )
            if not live:
                idle.append(name)
            elif listed.setdefault(name, live) != live:
                faults.append(
                    f"{source}: contingency '{name}' is also in security.contingencies, with other elements"
                )
    return listed, idle


def _by_rule(tables: Tables, topology: Topology, security: Security, faults: list[str]) -> Iterator[str]:
    if security.min_kv is not None:
        ends = topology.ends
        closed = (ends["bus"] >= 0).groupby(ends["id"]).transform("sum") + (ends["table"] == "boundary_lines")
        is_high = topology.levels["nominal_kv"].loc[ends["level"]].to_numpy() >= security.min_kv
        yield from (branches := dict.fromkeys(ends["id"][(closed >= 2) & is_high]))
        if not branches:
            faults.append(
                f"security.min_kv: no connected branch has a side at or above {security.min_kv:g} kV"
            )
    if security.min_unit_mw is not None:
        units = topology.energised(tables["generators"])
        yield from (large := units.index[units["max_p"] >= security.min_unit_mw].tolist())
        if not large:
            faults.append(f"security.min_unit_mw: no connected generator reaches {security.min_unit_mw:g} MW")
