"""The study's `[[transfer]]` zones in each snapshot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.borders import link_exports, tie_ends
from powsybl_facts.adapters.iidm.selectors import is_among, selector_faults
from powsybl_facts.adapters.iidm.tables import Tables
from powsybl_facts.adapters.powsybl.read.importing import ImportedGrid
from powsybl_facts.adapters.powsybl.read.limits import select_buses
from powsybl_facts.adapters.records.transfers import Direction
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.adapters.study.security import TransferZone
from powsybl_facts.adapters.study.years import in_year
from powsybl_facts.core.grid.border import Border, Transfer
from powsybl_facts.core.grid.elements import BASE_MVA
from powsybl_facts.errors import InputError, nearest


@dataclass(frozen=True)
class Zone:
    """One entry of the study, with its border in each grid."""

    entry: TransferZone
    borders: tuple[Border, ...]

    def transfer(self, direction: Direction, grid: int) -> Transfer:
        """With the least that the study requires."""
        mw = self.entry.required_mw(direction)
        least = -np.inf if mw is None else mw / BASE_MVA
        return Transfer(self.borders[grid], 1.0 if direction == "export" else -1.0, least)

    def sources(self, loads: dict[str, float], stages: dict[str, int]) -> list[str]:
        """Those in which it is studied, of scenarios given by name with their load and their stage."""
        years = sorted({*stages.values()})
        named = [
            own
            for name in self.entry.scenarios or ()
            for own in (name, *(in_year(name, year) for year in years))
        ]
        heaviest = [
            max((load, name) for name, load in loads.items() if stages[name] == year)[1] for year in years
        ]
        return [name for name in named if name in loads] if named else heaviest


def zones_of(study: Study, snapshots: Sequence[tuple[Network, ImportedGrid]]) -> tuple[Zone, ...]:
    """Raises `InputError` with every unknown name, and every zone that has no border."""
    zones, faults, names = [], [], [entry.name for entry in study.transfer]
    listed = [entry.name or f"scenario-{number}" for number, entry in enumerate(study.scenario, start=1)]
    for number, entry in enumerate(study.transfer if snapshots else (), start=1):
        key, topology = f"transfer[{number}]", snapshots[0][1].topology
        if entry.name in names[: number - 1]:
            faults.append(f"{key}.name: '{entry.name}' is used already")
        faults += [
            f"{key}.scenarios: no [[scenario]] is called '{name}'{nearest(name, listed)}"
            for name in entry.scenarios
            if name not in listed
        ]
        ids = [*topology.points.index, *topology.levels.index]
        unknown = selector_faults(entry.zone, ids, topology.levels["region"].tolist(), f"{key}.zone")
        zones.append(Zone(entry, tuple(_border(*snapshot, entry) for snapshot in snapshots)))
        if not unknown and not any(len(own.branch) or own.links for own in zones[-1].borders):
            share = "no branch or link leaves it" if zones[-1].borders[0].is_inside.any() else "it has no bus"
            faults.append(f"{key}.zone: {share}, so '{entry.name}' can exchange nothing")
        faults += unknown
    if faults:
        raise InputError(*faults)
    return tuple(zones)


def _border(network: Network, imported: ImportedGrid, entry: TransferZone) -> Border:
    topology, grid = imported.topology, imported.grid
    chosen = select_buses(topology, entry.zone)
    is_inside = np.append(chosen, np.zeros(len(grid.buses.id) - len(chosen), bool))
    is_tie = is_among(grid.branches.id, topology.ends["id"][tie_ends(topology, chosen)])
    end, branch = np.nonzero(is_inside[np.array([grid.branches.fr, grid.branches.to])] & is_tie)
    links = link_exports(Tables(network), topology, chosen)
    return Border(is_inside, branch, end, tuple(links), sum(links.values()) / BASE_MVA)
