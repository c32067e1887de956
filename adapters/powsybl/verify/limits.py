"""The limits that a plan must meet, read a second time, element by element.

This repeats `read/limits.py` on purpose and must share no code with it: a misreading there would otherwise
be confirmed here. The rules are those of docs/networks.md.
"""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from powsybl_facts.adapters.iidm.copying import to_text
from powsybl_facts.adapters.iidm.regions import Region
from powsybl_facts.adapters.iidm.tables import UNLIMITED, Tables
from powsybl_facts.adapters.iidm.topology import Topology
from powsybl_facts.adapters.iidm.violations import NetworkLimits
from powsybl_facts.adapters.records.section import Selector
from powsybl_facts.adapters.study.network import EXCEPTIONS_SHARE, SCALED_LIMIT_S, Limits
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.core.grid.elements import Floats, FlowKind

End = tuple[str, int]
# By kind of flow, then by acceptable duration in seconds, where -1 is for ever.
Group = dict[str, dict[int, float]]
# An element's names, and the nominal voltage (kV) and region of each of its terminals.
Identity = tuple[set[str], list[tuple[float, Region]]]

_SIDE_NUMBERS = {"TWO": 2, "THREE": 3}
_KINDS = {kind.name: int(kind) for kind in FlowKind}
_NONE = (math.inf,) * len(FlowKind)

Band = tuple[float | None, float | None]


def bands_to_meet(tables: Tables, topology: Topology, rules: Limits) -> Floats:
    """By bus, the lowest and highest voltage in kV."""
    buses, stated = bus_identities(topology), _within_plausible(stated_bands(tables, topology), rules)
    names = {*topology.points.index.tolist(), *topology.levels.index.tolist()}
    watched = _monitored(rules.monitored, buses, names)
    bands = [_band(stated[row], bus, watched[row], rules) for row, bus in enumerate(buses)]
    return np.array(bands) * topology.buses["nominal_kv"].to_numpy()[:, None]


def limits_to_meet(tables: Tables, topology: Topology, study: Study) -> NetworkLimits:
    """The network's limits under the study's choices, with no margin."""
    branches, rules, levels = _branch_identities(topology), study.limits, topology.levels.index.tolist()
    low, high = bands_to_meet(tables, topology, rules).T
    is_watched = dict(
        zip(
            branches,
            _monitored(rules.monitored, branches.values(), {*branches, *levels}),
            strict=True,
        )
    )
    groups, selected = _groups(tables)
    duration_s = study.security.lasting_s if study.security else None
    ends = list(zip(*(topology.ends[key].tolist() for key in ("id", "side", "bus")), strict=True))
    flows = np.full((2, len(ends), len(FlowKind)), math.inf)
    # Where an outage has no duration of its own, the permanent limits hold after it too.
    for when, lasting in enumerate(dict.fromkeys((None, duration_s))):
        allowed: list[Sequence[float]] = [_NONE] * len(ends)
        for row, (name, side, bus) in enumerate(ends):
            if bus >= 0 and is_watched[name]:
                own = groups.get((name, side), {})
                counted = own.keys() & rules.groups or own.keys() & selected[name, side] or own.keys()
                rated = _rating([own[group] for group in counted], lasting, rules)
                share = tables.built.upratings.get(name, ("", 0.0))[1]
                factors = _temporary_scales([own[group] for group in counted], lasting, branches[name], rules)
                rated = _overridden(rated, branches[name], rules)
                allowed[row] = [
                    (1 + share) * factor * own for factor, own in zip(factors, rated, strict=True)
                ]
        flows[when:] = np.reshape(allowed, flows.shape[1:])

    opened = {name for name, _, bus in ends if bus < 0}
    angles = {
        name: (-math.inf if least is None else least, math.inf if most is None else most)
        for name, (least, most) in tables.supplement.angle_limits_deg.items()
        if is_watched.get(name) and name not in opened
    }
    frame = pd.DataFrame.from_dict(angles, orient="index", columns=["low", "high"], dtype=float)
    after, step = _after_outage(topology, rules, low, high)
    return NetworkLimits(low, high, flows[0], flows[1], frame, after_kv=after, step_kv=step)


def _after_outage(
    topology: Topology, rules: Limits, low: Floats, high: Floats
) -> tuple[Floats, Floats | None]:
    """By bus, the band and the largest step in kV."""
    band, step = np.array([low, high]), np.full(len(low), math.inf)
    own = [o for o in rules.voltage if (o.min_pu_after_outage, o.max_pu_after_outage) != (None, None)]
    buses = bus_identities(topology) if own or rules.max_voltage_step else []
    names = {*topology.points.index.tolist(), *topology.levels.index.tolist()}
    for row in np.flatnonzero(_monitored(rules.monitored, buses, names)):
        kv = buses[row][1][0][0]
        step[row] = kv * (rules.max_voltage_step or math.inf)
        for override in (o for o in own if is_chosen(o.where, buses[row])):
            for end, pu in enumerate((override.min_pu_after_outage, override.max_pu_after_outage)):
                band[end, row] = band[end, row] if pu is None else kv * pu
    return band, step if rules.max_voltage_step else None


def _places(topology: Topology) -> dict[str, tuple[float, Region]]:
    levels = topology.levels
    places = zip(levels["nominal_kv"].tolist(), levels["region"].tolist(), strict=True)
    return dict(zip(levels.index.tolist(), places, strict=True))


def bus_identities(topology: Topology) -> list[Identity]:
    place = _places(topology)
    buses: list[Identity] = [({level}, [place[level]]) for level in topology.buses["level"].tolist()]
    for point, row in zip(topology.points.index.tolist(), topology.points["bus"].tolist(), strict=True):
        if row >= 0:
            buses[row][0].add(point)
    return buses


def _branch_identities(topology: Topology) -> dict[str, Identity]:
    place, branches = _places(topology), dict[str, Identity]()
    for name, level in zip(topology.ends["id"].tolist(), topology.ends["level"].tolist(), strict=True):
        names, terminals = branches.setdefault(name, ({name}, []))
        names.add(level)
        terminals.append(place[level])
    return branches


def is_chosen(selector: Selector, identity: Identity) -> bool:
    """Whether a study's selector takes this element."""
    names, places = identity
    if not names.isdisjoint(selector.exclude) or (
        selector.ids is not None and names.isdisjoint(selector.ids)
    ):
        return False
    return any(
        (selector.min_kv is None or kv >= selector.min_kv)
        and (selector.max_kv is None or kv <= selector.max_kv)
        and (
            selector.countries is None or any(("countries", c.upper()) in region for c in selector.countries)
        )
        and (selector.areas is None or any(("areas", name) in region for name in selector.areas))
        and (selector.zones is None or any(("zones", name) in region for name in selector.zones))
        for kv, region in places
    )


def _monitored(selector: Selector, elements: Iterable[Identity], names: set[str]) -> list[bool]:
    """A list that has none of the names of this kind, bus or branch, does not narrow this kind."""
    if selector == Selector():
        return [True for _ in elements]
    if selector.ids and names.isdisjoint(selector.ids):
        selector = selector.model_copy(update={"ids": None})
    return [is_chosen(selector, element) for element in elements]


def stated_bands(tables: Tables, topology: Topology) -> list[Band]:
    """In per unit, by bus."""
    own = defaultdict(list)
    row_of = topology.points["bus"].to_dict()
    for point, band in tables.supplement.voltage_limits_pu.items():
        own[row_of.get(point)].append(band)
    levels = tables["voltage_levels"]
    columns = (levels[key].tolist() for key in ("nominal_v", "low_voltage_limit", "high_voltage_limit"))
    of_level = {
        name: (low / kv if low > 0 else None, high / kv if 0 < high < UNLIMITED else None)
        for name, kv, low, high in zip(levels.index.tolist(), *columns, strict=True)
    }
    return [
        (max(low for low, _ in own[row]), min(high for _, high in own[row]))
        if row in own
        else of_level[level]
        for row, level in enumerate(topology.buses["level"].tolist())
    ]


def _within_plausible(stated: list[Band], rules: Limits) -> list[Band]:
    """Narrowed to the plausible band, unless they lie wholly outside it or are rare exceptions."""
    floor, ceiling = rules.plausible_min_pu, rules.plausible_max_pu
    narrowed = [
        (None if low is None else max(low, floor), None if high is None else min(high, ceiling))
        if (low is None or low < ceiling) and (high is None or high > floor)
        else (low, high)
        for low, high in stated
    ]
    changed = sum(new != old for new, old in zip(narrowed, stated, strict=True))
    return narrowed if changed > EXCEPTIONS_SHARE * len(stated) else stated


def _band(stated: Band, bus: Identity, is_monitored: bool, rules: Limits) -> tuple[float, float]:
    if not is_monitored:
        return rules.plausible_min_pu, rules.plausible_max_pu
    low, high = stated
    for override in rules.voltage:
        if is_chosen(override.where, bus):
            low = low if override.min_pu is None else override.min_pu
            high = high if override.max_pu is None else override.max_pu
    return rules.default_min_pu if low is None else low, rules.default_max_pu if high is None else high


def _groups(tables: Tables) -> tuple[dict[End, dict[str, Group]], dict[End, set[str]]]:
    """The groups that hold a limit at each branch end, and the names of those that are selected there."""
    stands_for: dict[End, End] = {(element, 1): (line, 1) for line, element in tables.series_elements.items()}
    for tie in tables["tie_lines"].itertuples():
        stands_for |= {(tie.boundary_line1_id, 1): (tie.Index, 1), (tie.boundary_line2_id, 1): (tie.Index, 2)}
    table = tables.network.get_loading_limits(attributes=["value", "selected"], show_inactive_sets=True)
    groups: dict[End, dict[str, Group]] = defaultdict(dict)
    selected: dict[End, set[str]] = defaultdict(set)
    rows = zip(table.index.tolist(), table["value"].tolist(), table["selected"].tolist(), strict=True)
    for (name, side, kind, duration_s, group), value, is_selected in rows:
        end = (name, _SIDE_NUMBERS.get(side, 1))
        end = stands_for.get(end, end)
        if 0 < value < UNLIMITED:
            groups[end].setdefault(group, {}).setdefault(kind, {})[duration_s] = value
        if is_selected:
            selected[end].add(group)
    if not table["selected"].all():
        # The table marks only one of the groups that a side selects.
        for end, names in _selections(json.loads(to_text(tables.network, "JIIDM"))):
            selected[stands_for.get(end, end)].update(names)
    return groups, selected


def _selections(node: Any) -> Iterator[tuple[End, list[str]]]:
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(key, str) and key.startswith("selectedOperationalLimitsGroupIds"):
            yield (node["id"], int(key[-1]) if key[-1].isdigit() else 1), value
        elif isinstance(value, dict | list):
            yield from _selections(value)


def _rating(groups: list[Group], lasting_s: int | None, rules: Limits) -> list[float]:
    """By `FlowKind`, the flow that every group allows for so long; None is for ever."""
    allowed = list(_NONE)
    for group in groups:
        for kind, values in group.items():
            if -1 not in values:
                continue
            most = values[-1]
            if lasting_s:
                most = max(value for time, value in values.items() if time == -1 or time >= lasting_s)
            if rules.low_temporary == "enforce" and min(values.values()) < values[-1]:
                most = min(values.values())
            allowed[_KINDS[kind]] = min(allowed[_KINDS[kind]], most)
    return allowed


def _temporary_scales(
    groups: list[Group], lasting_s: int | None, branch: Identity, rules: Limits
) -> list[float]:
    """By `FlowKind`: `temporary_scale` if that lasts so long and the branch has no temporary limit."""
    if not (rules.temporary_scale and lasting_s and lasting_s <= SCALED_LIMIT_S):
        return [1.0] * len(FlowKind)
    scales = [rules.temporary_scale] * len(FlowKind)
    if not any(own.scale is None and is_chosen(own.where, branch) for own in rules.flow):
        for kind, values in (pair for group in groups for pair in group.items()):
            permanent, enforces = values.get(-1, math.nan), rules.low_temporary == "enforce"
            if max(values.values()) > permanent or (enforces and min(values.values()) < permanent):
                scales[_KINDS[kind]] = 1.0
    return scales


def _overridden(rated: list[float], branch: Identity, rules: Limits) -> list[float]:
    for override in rules.flow:
        if not is_chosen(override.where, branch):
            continue
        if override.scale is None:
            rated = [value or math.inf for value in (override.mva, override.ampere, override.mw)]
        else:
            rated = [value * override.scale for value in rated]
    return rated
