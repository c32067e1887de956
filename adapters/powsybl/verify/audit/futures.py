"""The study's changes by region and by year, worked out a second time, element by element."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from powsybl_facts.adapters.iidm.units import GENERATORS
from powsybl_facts.adapters.powsybl.verify.audit.evidence import Findings, SnapshotFacts, differs
from powsybl_facts.adapters.powsybl.verify.limits import is_chosen
from powsybl_facts.adapters.records.section import Selector
from powsybl_facts.adapters.study.investment import Change
from powsybl_facts.adapters.study.scenarios import Growth
from powsybl_facts.core.grid.elements import Floats


def _chosen(snapshot: SnapshotFacts, selector: Selector, buses: dict[str, int]) -> list[str]:
    """Of some elements, each with its bus, those that the selector takes by id or by connection point."""
    topology = snapshot.energised.topology
    places = list(zip(topology.buses["nominal_kv"], topology.buses["region"], strict=True))
    points = topology.points.groupby("bus").groups
    return [name for name, bus in buses.items() if is_chosen(selector, ({name, *points[bus]}, [places[bus]]))]


def grown_loads(snapshot: SnapshotFacts, loads: Floats, changes: Sequence[Growth]) -> Floats:
    """MW in the first row and Mvar in the second, after a scenario's `load` tables."""
    loads, column = loads.copy(), {name: place for place, name in enumerate(snapshot.record.loads)}
    for change in changes:
        own = [column[n] for n in _chosen(snapshot, change.where, snapshot.energised.loads["bus"].to_dict())]
        if change.add_mw is None:
            loads[:, own] *= change.scale or 0.0
        elif consuming := [place for place in own if loads[0, place] > 0]:
            loads[:, consuming] += change.add_mw * loads[:, consuming] / loads[0, consuming].sum()
        elif own:
            loads[0, own] += change.add_mw / len(own)
    return loads


def generation_faults(base: SnapshotFacts, resized: SnapshotFacts, changes: Sequence[Growth]) -> Findings:
    """Every generator's range, and the target of each that a scenario's `generation` tables choose."""
    columns = ["min_p", "target_p", "max_p"]
    before, after = (
        own.energised.topology.energised(own.energised.tables[GENERATORS]) for own in (base, resized)
    )
    wanted, touched = dict(zip(before.index, before[columns].to_numpy(float), strict=True)), set[str]()
    for change in changes:
        own = _chosen(base, change.where, before["bus"][before["max_p"] > 0].to_dict())
        total = sum(wanted[name][2] for name in own)
        touched.update(own)
        for name in own:
            low, target, high = wanted[name]
            if change.add_mw is None:
                wanted[name] = wanted[name] * (change.scale or 0.0)
            else:
                more = change.add_mw * (high / total if total else 1 / len(own))
                low = min(low, high + more)
                wanted[name] = np.array([low, min(max(target + more, low), high + more), high + more])
    for name, found in zip(after.index, after[columns].to_numpy(float), strict=True):
        for column, has, needs in zip(columns, found, wanted.get(name, found), strict=True):
            if (column != "target_p" or name in touched) and differs(has, needs):
                yield (
                    f"snapshot '{resized.record.name}': {column} of '{name}' is {has:.6g} MW, where the "
                    f"network and the study give {needs:.6g}"
                )


def switching_faults(
    base: SnapshotFacts, later: SnapshotFacts, changes: Sequence[Change], year: int
) -> Findings:
    """Each element that a change names is as the last one up to that year leaves it, or else as it was."""
    was, now = (
        own.energised.network.get_terminals()["connected"].groupby(level=0).all() for own in (base, later)
    )
    wanted = {name: was.get(name) for own in changes for name in (*own.in_service, *own.out_of_service)}
    for change in sorted(changes, key=lambda own: own.year):
        for name in (*change.in_service, *change.out_of_service) if change.year <= year else ():
            wanted[name] = name in change.in_service
    for name, is_on in wanted.items():
        if now.get(name) != is_on:
            yield f"snapshot '{later.record.name}': '{name}' should be {'in' if is_on else 'out of'} service"
