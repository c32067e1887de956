"""A network and a study, read together into the core's problem."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pypowsybl.network import Network

from powsybl_facts.adapters.case.changes import (
    check_changes,
    in_service_by,
    last_change,
    switched,
    with_all_commissioned,
)
from powsybl_facts.adapters.case.futures import regional_loads, resize_generation
from powsybl_facts.adapters.case.inputs import NetworkSource, fingerprinted, input_paths, network_paths
from powsybl_facts.adapters.case.names import with_ids
from powsybl_facts.adapters.case.own_series import with_own_series
from powsybl_facts.adapters.case.sites import candidate_sites, device_sites
from powsybl_facts.adapters.case.stability import rising_loads
from powsybl_facts.adapters.case.units import Fleet, put_units_in_service, read_fleet, with_rivers
from powsybl_facts.adapters.case.zones import Zone, zones_of
from powsybl_facts.adapters.equipment.kinds import CONTROL_KINDS
from powsybl_facts.adapters.formats.loading import load_network
from powsybl_facts.adapters.iidm.atlas import atlas_of
from powsybl_facts.adapters.iidm.copying import copy_network
from powsybl_facts.adapters.iidm.frozen import freeze
from powsybl_facts.adapters.iidm.original_snapshot import restore_original_snapshot
from powsybl_facts.adapters.powsybl.read.contingencies import list_contingencies
from powsybl_facts.adapters.powsybl.read.controls import unable_to_act
from powsybl_facts.adapters.powsybl.read.importing import ImportedGrid, import_grid, require_agreement
from powsybl_facts.adapters.records.plan import Device, InputFile
from powsybl_facts.adapters.records.profiles import Profiles
from powsybl_facts.adapters.study.scenarios import Growth, Scenario
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.adapters.study.years import (
    build_years,
    given_years,
    latest,
    listed_scenarios,
    scenario_years,
)
from powsybl_facts.adapters.timeseries.reading import read_network_series
from powsybl_facts.core.grid.changes import changed
from powsybl_facts.core.grid.elements import BASE_MVA, Bools, Grid
from powsybl_facts.core.grid.levers import Controls, Effects, Parameter
from powsybl_facts.core.problem import Problem, energy_prices
from powsybl_facts.core.scenarios.horizon import HOURS_PER_YEAR, annuity
from powsybl_facts.core.scenarios.scenario import Dispatch
from powsybl_facts.core.security.guard import Guard
from powsybl_facts.core.security.outages import Contingency, losses_in
from powsybl_facts.errors import Faults, InputError


class SnapshotKey(NamedTuple):
    """What a scenario chooses that needs a network of its own."""

    path: Path | None = None
    variant: str | None = None
    groups: tuple[str, ...] | None = None
    changed_in: int = 0
    generation: tuple[Growth, ...] = ()
    year: int = 1  # The devices that are built by then stand in it.


_MAIN = SnapshotKey()


@dataclass(frozen=True)
class Snapshot:
    """One topology of the network."""

    name: str
    network: Network
    imported: ImportedGrid
    fleet: Fleet


@dataclass(frozen=True)
class Case:
    """Everything that is known before any scenario is made.

    Attributes:
        snapshots: The network itself first, in the order of `problem.grids`.
        notes: Every default and repair so far; later steps add theirs.
        warnings: Likewise, what limits the trust one can put in the figures.
        profiles: The study's time series, if it has one.
        rising: For each grid, the loads that rise in a load margin.
        zones: Those of the study's transfers.
    """

    name: str
    study: Study
    snapshots: dict[SnapshotKey, Snapshot]
    problem: Problem
    dispatch: Dispatch
    contingencies: list[Contingency]
    notes: list[str]
    warnings: list[str]
    network_paths: list[Path]
    inputs: list[InputFile]
    profiles: Profiles | None
    rising: tuple[Bools, ...]
    zones: tuple[Zone, ...] = ()

    @property
    def input_paths(self) -> list[Path]:
        """The files that were read."""
        return [Path(entry.path) for entry in self.inputs]

    def sentences(self, said: Iterable[str]) -> list[str]:
        """Notes or warnings for a record: each once, with names beside ids, and inputs' paths cut short."""
        said = list(map(atlas_of(self.main.network).with_names, said))
        paths = {str(path): path.name for path in self.input_paths}
        if not paths:
            return list(dict.fromkeys(said))
        pattern = re.compile("|".join(map(re.escape, sorted(paths, key=len, reverse=True))))
        return list(dict.fromkeys(pattern.sub(lambda found: paths[found[0]], text) for text in said))

    @property
    def main(self) -> Snapshot:
        """The network as it was given."""
        return self.snapshots[_MAIN]

    @property
    def years(self) -> list[int]:
        """By grid, the year whose devices it has."""
        return [key.year for key in self.snapshots]

    def require_agreement(self) -> None:
        """Raise `SolveError`, naming the element, if our model of a snapshot differs from OpenLoadFlow's."""
        for snapshot in self.snapshots.values():
            require_agreement(snapshot.imported)

    def grid_of(self, scenario: Scenario) -> int:
        """The index of a listed scenario's grid."""
        return list(self.snapshots).index(_key(self.study, scenario))


def open_case(
    source: NetworkSource,
    study: Study,
    solver: str,
    notes: list[str],
    devices: Sequence[Device] | None = None,
    study_source: object = None,
    loaded: Network | None = None,
) -> Case:
    """Read the network and its snapshots, and check the study's references to them.

    Args:
        devices: A plan's devices, as the only sites. The network counts as being without them.
        study_source: The study's file, if it came from one.
        loaded: What `load_network` makes of the source, if that has been done.

    Raises:
        InputError: With every fault found.
    """
    network = loaded or load_network(source, study.network)
    name = Path(os.path.realpath(source)).name if isinstance(source, str | os.PathLike) else network.id
    study = _with_years_of(with_own_series(source, study, notes), devices or ())
    snapshots: dict[SnapshotKey, Snapshot] = {}
    contingencies: list[Contingency] = []
    profiles, series_notes, warnings = None, list[str](), list[str]()
    with Faults() as faults:
        ambiguous: list[str] = []
        study = with_ids(study, network, ambiguous)
        keys = _keys(study)
        with faults.attempt():
            if ambiguous:
                raise InputError(*ambiguous)
        with faults.attempt():
            if study.time_series is not None:
                profiles = read_network_series(study.time_series, network, series_notes, warnings)
        with faults.attempt():
            every, keys = keys, [key for key in keys if not key.changed_in]  # So that a fault is told once.
            warnings += check_changes(study, network)
            keys = every
        read: dict[SnapshotKey, Snapshot] = {}
        for key in dict.fromkeys(key._replace(year=1) for key in keys):  # Stages share what they read.
            with faults.attempt():
                read[key] = _read_snapshot(source, network, name, key, study, profiles)
        snapshots = {key: read[first] for key in keys if (first := key._replace(year=1)) in read}
        for number, entry in enumerate(study.scenario, start=1):
            with faults.attempt():
                if entry.load and _key(study, entry) in snapshots:
                    regional_loads(snapshots[_key(study, entry)].imported.grid, entry, f"scenario[{number}]")
        with faults.attempt():
            if study.security is not None:
                contingencies, outage_notes = list_contingencies(
                    with_all_commissioned(study, network), study.security
                )
                notes += outage_notes
        bare = {key: _without(snapshot.imported.grid, devices or ()) for key, snapshot in read.items()}
        grids, years = tuple(bare[key._replace(year=1)] for key in snapshots), [key.year for key in snapshots]
        if len(snapshots) < len(keys):
            grids, years = _bare_grids(network, study), [1]
        with faults.attempt():
            sites = (
                candidate_sites(grids, years, study, contingencies)
                if devices is None
                else device_sites(grids, years, devices)
            )
        with faults.attempt():
            rising = rising_loads(grids, study.stability.loads)
        with faults.attempt():
            zones = zones_of(study, [(own.network, own.imported) for own in snapshots.values()])
        with faults.attempt():
            dispatch = _dispatch(study, grids, name, notes) if len(snapshots) == len(keys) else Dispatch.FIXED
    for key, snapshot in read.items():
        prefix = "" if key == _MAIN else f"{snapshot.name}: "
        notes += [prefix + note for note in snapshot.imported.notes if note not in notes]
    notes += series_notes
    if devices is not None and study.build:
        notes.append("The devices are the plan's: the study's [[build]] counts only when it is planned.")
    if study.time_series and profiles and profiles.zone:
        study = study.model_copy(update={"time_series": {"time_zone": profiles.zone}})
    hours = HOURS_PER_YEAR * annuity(study.horizon_years, study.discount_rate)
    # With no horizon, shedding load would cost nothing.
    shedding = BASE_MVA * study.value_of_lost_load if study.value_of_lost_load and hours else None
    overload = study.limits.overload_price and BASE_MVA * study.limits.overload_price
    typical, dearest = energy_prices(grids[0], dispatch)
    problem = Problem(grids, sites, hours, typical, solver, shedding, overload, dearest)
    problem = replace(problem, guard=_guard(problem, study, contingencies, rising))
    return Case(
        name,
        study,
        snapshots,
        problem,
        dispatch,
        contingencies,
        notes,
        [warning for snapshot in read.values() for warning in snapshot.imported.warnings] + warnings,
        network_paths(source, study),
        fingerprinted(input_paths(source, study, study_source)),
        profiles,
        rising,
        zones,
    )


def _guard(
    problem: Problem, study: Study, contingencies: list[Contingency], rising: tuple[Bools, ...]
) -> Guard | None:
    """The study's outages and its load margin, in every snapshot."""
    losses = tuple(losses_in(grid, contingencies) for grid in problem.grids)
    margin = study.stability.load_margin or 0.0
    rising = rising if margin else ()
    if (security := study.security) is None:
        return Guard(losses, load_margin=margin, rising=rising) if margin else None
    is_automatic = security.after_outage == "automatic"
    guard = Guard(losses, security.corrective_mw / BASE_MVA, security.new_devices, is_automatic=is_automatic)
    return replace(
        guard,
        acting=frozenset(CONTROL_KINDS[key].parameter for key in security.actions if key in CONTROL_KINDS),
        held=frozenset(name for grid in problem.grids for name in unable_to_act(grid, security)),
        sheds="shed" in security.actions,
        probability=security.outage_probability or 0.0,
        probabilities=security.outage_probabilities,
        is_lean=is_automatic or margin > 0 or guard.is_large(problem),
        load_margin=margin,
        rising=rising,
    )


def _key(study: Study, scenario: Scenario) -> SnapshotKey:
    changed_in, year = last_change(study, scenario.year), latest(build_years(study), scenario.year)
    return SnapshotKey(
        scenario.snapshot, scenario.variant, scenario.limit_groups, changed_in, scenario.generation, year
    )


def _with_years_of(study: Study, devices: Sequence[Device]) -> Study:
    """With a stage for each year in which one of these devices is built."""
    if not (years := sorted({device.year for device in devices}.difference(build_years(study)))):
        return study
    stages = [stage.model_dump() for stage in study.stage] + [{"year": year} for year in years]
    if study.time_series is not None:  # Its growth must not depend on the plan.
        study = study.replace(time_series={"years": study.time_series.years or given_years(study)})
    return study.replace(stage=stages)


def _keys(study: Study) -> list[SnapshotKey]:
    """One that the study changes follows those that it is made from, which the audit compares it with."""
    keys = [_MAIN]
    for entry in (
        listed_scenarios(study) if study.scenario else [Scenario(year=y) for y in scenario_years(study)]
    ):
        key = _key(study, entry)
        base = key._replace(generation=(), year=1)
        keys += [base._replace(changed_in=0), *[base] * bool(key.generation), key]
    return list(dict.fromkeys(keys))


def _bare_grids(network: Network, study: Study) -> tuple[Grid]:
    """The grid without the study's faulty parts, so that the candidates are checked in the same run."""
    return (import_grid(network, Study(network=study.network), original_snapshot=False).grid,)


def _read_snapshot(
    source: NetworkSource,
    main: Network,
    main_name: str,
    key: SnapshotKey,
    study: Study,
    profiles: Profiles | None,
) -> Snapshot:
    path, variant, groups, changed_in, generation, _ = key
    if groups is not None:
        study = study.model_copy(update={"limits": study.limits.model_copy(update={"groups": groups})})
    if path is not None:
        name, network = path.name, load_network(path, study.network)
    elif variant is not None:
        name, network = variant, copy_network(source if isinstance(source, Network) else main, variant)
    else:
        name, network = main_name, main
    has_scenarios = bool(study.scenario or study.sampling or study.time_series)
    try:
        if changed_in:
            name, network = (
                f"{name} from year {changed_in}",
                switched(network, in_service_by(study, changed_in)),
            )
        if generation:
            first = next(own for own in listed_scenarios(study) if _key(study, own)._replace(year=1) == key)
            name += f" in '{first.name}'"
            network = copy_network(network)
            restore_original_snapshot(network)
            resize_generation(network, generation, study.generators.movable)
        notes = put_units_in_service(network, study, profiles)
        freeze(network)
        imported = import_grid(network, study, original_snapshot=has_scenarios)
        imported.notes.extend(notes)
        fleet = read_fleet(network, imported.grid, study.generators, imported.notes)
    except InputError as error:
        raise InputError(*(f"{name}: {fault}" for fault in error.faults)) from None
    return Snapshot(
        name, network, replace(imported, grid=with_rivers(imported.grid, network, profiles)), fleet
    )


def _without(grid: Grid, devices: Sequence[Device]) -> Grid:
    ids = {device.id for device in devices}
    idle = [
        c.steps.setting[c.steps.position[c.id] == 0][0] if c.id in ids and c.steps else 0.0
        for c in grid.controls.each
    ]
    grid = changed(grid, grid.controls.at_steps(np.array(idle)), compounds=True)
    wires = {name: share for name, (device, share) in grid.upratings.items() if device in ids}
    rows = [
        (0, Parameter.RATING, row, 1 / (1 + wires[n]) - 1)
        for row, n in enumerate(grid.branches.id)
        if n in wires
    ]
    return replace(
        changed(grid, Effects.of(rows)),
        controls=Controls(tuple(c for c in grid.controls.each if c.id not in ids)),
        upratings={name: own for name, own in grid.upratings.items() if name not in wires},
    )


def _dispatch(study: Study, grids: Sequence[Grid], name: str, notes: list[str]) -> Dispatch:
    has_costs = all(grid.has_costs for grid in grids)
    if study.dispatch == "economic" and not has_costs:
        raise InputError(
            f'dispatch = "economic" needs generation costs, and {name} has none: '
            'give a table as generators.costs, or use dispatch = "redispatch"'
        )
    dispatch = Dispatch(study.dispatch or ("economic" if has_costs else "redispatch"))
    if study.dispatch is None:
        reason = "has" if has_costs else "has no"
        notes.append(f"The dispatch is '{dispatch.value}', because the network {reason} generation costs.")
    if dispatch is Dispatch.REDISPATCH:
        prices = study.generators
        notes.append(
            f"Units with no price of their own are paid {prices.up_price:g} per MWh above their schedule "
            f"and {prices.down_price:g} per MWh below it."
        )
    if dispatch is Dispatch.FIXED:
        notes.append(
            "Units hold their schedule and share the change of losses in proportion to their headroom."
        )
    return dispatch
