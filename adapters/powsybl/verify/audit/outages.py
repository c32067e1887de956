"""That the plan has every outage that the study lists, in every scenario."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from powsybl_facts.adapters.files.text import read_text
from powsybl_facts.adapters.formats.matpower.changes import is_change_table, read_outages
from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.phrases import count, listing
from powsybl_facts.adapters.powsybl.verify.audit.evidence import Evidence, Findings, Unchecked
from powsybl_facts.adapters.powsybl.verify.audit.scenarios import snapshot_keys
from powsybl_facts.adapters.records.plan import PlanFile
from powsybl_facts.adapters.study.security import Security
from powsybl_facts.errors import InputError

_TOLERANCE_MW = 1e-3


def check_list(evidence: Evidence) -> Findings:
    """Each is there with its elements, and has an operating point unless it is reported to fail."""
    plan, security = evidence.plan, evidence.study.security
    if security is None:
        return
    main = evidence.snapshot(0).energised
    listed = {name: [name] for name in security.contingencies}
    try:
        listed |= _from_file(evidence, security)
    except Unchecked as gap:
        yield gap
    keys = snapshot_keys(evidence.study)[: len(plan.snapshots)]
    changed = [n for n, key in enumerate(keys) if key.changed_in and not (key.file or key.variant)]
    over_the_years = [main, *(evidence.snapshot(number).energised for number in changed)]
    ruled = (name for own in over_the_years for name in _by_rule(own, evidence.plan, security))
    listed = {f"{name} (alone)" if name in listed else name: [name] for name in ruled} | listed
    whole = main.tables["boundary_lines"]["tie_line_id"].to_dict()
    devices = {device.id for device in plan.devices}  # One of these is lost alone: it is bypassed.
    whole |= {part: line for line, part in main.tables.series_elements.items() if part not in devices}
    for side in (1, 2):
        whole |= {
            name: link for link, name in main.tables["hvdc_lines"][f"converter_station{side}_id"].items()
        }
    is_dead = set.intersection(*map(_dead, over_the_years))
    wanted = {
        name: frozenset(
            part for element in elements if (part := whole.get(element) or element) not in is_dead
        )
        for name, elements in listed.items()
    }

    recorded = defaultdict[str, set[frozenset[str]]](set)
    for outage in plan.outages:
        recorded[outage.scenario].add(frozenset(outage.elements))
    dead_in = {
        number: _dead(evidence.snapshot(number).energised) for number in {s.snapshot for s in plan.scenarios}
    }
    for scenario in plan.scenarios:
        has, dead = recorded[scenario.name], dead_in[scenario.snapshot].union(scenario.stopped_generators)
        if missing := [name for name, lost in wanted.items() if lost not in has and not lost <= dead]:
            yield f"scenario '{scenario.name}' lacks the outage of {listing(missing)}"
        new = [d.id for d in plan.devices if security.new_devices and d.id in scenario.point.set_points]
        if missing := [name for name in new if frozenset([name]) not in has]:
            yield f"scenario '{scenario.name}' lacks the outage of {listing(missing)}"
    yield from _unsolved(evidence)


def _from_file(evidence: Evidence, security: Security) -> dict[str, list[str]]:
    path, what = security.contingency_file, "Whether the outages of the contingency list are all there"
    if path is None:
        return {}
    evidence.require_file(path, what)
    try:
        if is_change_table(path):
            return {
                name: list(lost) for name, lost in read_outages(path, evidence.snapshot(0).energised.tables)
            }
        document = json.loads(read_text(path))
        entries = document["contingencies"] if isinstance(document, dict) else document
        return {entry["id"]: [element["id"] for element in entry["elements"]] for entry in entries}
    except (InputError, ValueError, LookupError, TypeError, RecursionError):
        raise Unchecked(f"{what}: {path.name} does not list them one by one.") from None


def _by_rule(energised: Energised, plan: PlanFile, security: Security) -> Iterator[str]:
    """Large units, and branches closed at two ends with a side at `min_kv` or above."""
    if security.min_unit_mw is not None:
        units = energised.topology.energised(energised.tables["generators"])
        yield from units.index[units["max_p"] >= security.min_unit_mw]
    if security.min_kv is None:
        return
    ends, kv_of = energised.topology.ends, energised.topology.levels["nominal_kv"].to_dict()
    sides = defaultdict(list)
    for name, level, bus in zip(*(ends[key].tolist() for key in ("id", "level", "bus")), strict=True):
        sides[name].append((kv_of[level], bus >= 0))
    for name, own in sides.items():
        ends_needed = 1 if len(own) == 1 and plan.format_version > 1 else 2
        if max(own)[0] >= security.min_kv and sum(is_closed for _, is_closed in own) >= ends_needed:
            yield name


def _dead(energised: Energised) -> set[str]:
    """The branches and injections that no energised bus is connected to."""
    ends, injections = energised.topology.ends, energised.tables["injections"]
    live = {*ends["id"][ends["bus"] >= 0], *energised.topology.energised(injections).index}
    points, links = energised.topology.points, energised.tables["hvdc_lines"]["converter_station1_id"]
    idle = {*points.index[points["bus"] < 0], *links.index[~links.isin(live)]}
    return ({*ends["id"], *injections.index} - live) | idle


def _unsolved(evidence: Evidence) -> Findings:
    # Where a scenario has a response, the security analysis solves them.
    snapshot_of = {s.name: s.snapshot for s in evidence.plan.scenarios if s.response is None}
    islanding, splits = [], {}
    for outage in evidence.plan.outages:
        if (
            outage.point is not None
            or outage.outcome in ("violated", "incurable")
            or outage.scenario not in snapshot_of
        ):
            continue
        key = snapshot_of[outage.scenario], tuple(outage.elements)
        if outage.outcome == "islanding" and key not in splits:
            splits[key] = _cuts_off(evidence.snapshot(key[0]).energised, outage.elements)
        if outage.outcome == "islanding" and splits[key]:
            islanding.append(outage.name)
        else:
            yield f"outage '{outage.name}' is said to be {outage.outcome}, but has no operating point"
    if islanding:
        yield Unchecked(
            f"{count(len(islanding), 'outage')} that split the grid, and were not solved: "
            f"{listing(islanding)}."
        )


def _cuts_off(energised: Energised, elements: list[str]) -> bool:
    """Whether losing these makes one more synchronous area, or leaves one with no generator."""
    ends, size = energised.topology.ends, len(energised.topology.buses)
    closed = ends[(ends["bus"] >= 0) & ~ends["id"].isin(elements)]
    first = closed.groupby("id")["bus"].transform("first")
    graph = coo_matrix((np.ones(len(closed)), (first, closed["bus"])), shape=(size, size))
    areas, area = connected_components(graph, directed=False)
    supplied = area[energised.units.frame["bus"].drop(elements, errors="ignore")]
    return areas > len(energised.units.slack) or len(set(supplied)) < areas


def check_redispatch(evidence: Evidence) -> Findings:
    """After an outage, units cover the imbalance and move no further than `corrective_mw` against it."""
    security = evidence.study.security
    scenarios = {scenario.name: scenario for scenario in evidence.plan.scenarios}
    for outage in evidence.plan.outages:
        if (most := max(map(abs, outage.action_mw.values()), default=0.0)) > _TOLERANCE_MW + (
            allowed := security.corrective_mw if security else 0.0
        ):
            yield f"outage '{outage.name}' redispatches {most:.4g} MW, above corrective_mw ({allowed:g})"
        if security is None or outage.point is None or outage.scenario not in scenarios:
            continue
        scenario = scenarios[outage.scenario]
        units = evidence.snapshot(scenario.snapshot).units
        after = np.array(outage.point.generator_p_mw)
        # A unit at 0 MW may have been lost or cut off.
        moved = np.where(
            (after != 0) & units["is_generator"].to_numpy(), after - scenario.point.generator_p_mw, 0
        )
        if len(outage.slack_generators) > len(evidence.plan.snapshots[scenario.snapshot].slack_generators):
            continue  # Each part of a split area has an imbalance of its own.
        island = units["island"].to_numpy()
        for own in (moved[island == number] for number in np.unique(island)):
            if (against := min(own.max(), -own.min())) > security.corrective_mw + _TOLERANCE_MW:
                yield (
                    f"outage '{outage.name}' redispatches {against:.4g} MW, "
                    f"above security.corrective_mw ({security.corrective_mw:g})"
                )
