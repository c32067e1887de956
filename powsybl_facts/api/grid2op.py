"""A plan in Grid2Op: as an environment, or replayed over an episode."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from powsybl_facts.adapters.case.inputs import NetworkSource, input_paths
from powsybl_facts.adapters.case.opening import Case, open_case
from powsybl_facts.adapters.case.own_series import with_own_series
from powsybl_facts.adapters.case.steps import Steps
from powsybl_facts.adapters.formats.grid2op.chronics import episode_names
from powsybl_facts.adapters.formats.grid2op.config import is_grid2op_environment
from powsybl_facts.adapters.formats.grid2op.installed import OpenEnvironment, with_environment_found
from powsybl_facts.adapters.grid2op.devices import iidm_wiring
from powsybl_facts.adapters.grid2op.drop_in import DropIn, can_copy
from powsybl_facts.adapters.grid2op.export import (
    ENTRIES,
    check_export_folder,
    thermal_limits,
    write_environment,
)
from powsybl_facts.adapters.grid2op.replay import Replay, find_agent, replay_episode, require_grid2op
from powsybl_facts.adapters.iidm.copying import copy_network
from powsybl_facts.adapters.iidm.original_snapshot import restore_original_snapshot
from powsybl_facts.adapters.iidm.service import put_in_service
from powsybl_facts.adapters.output.portable import changed_inputs
from powsybl_facts.adapters.phrases import about
from powsybl_facts.adapters.powsybl.read.importing import import_grid
from powsybl_facts.adapters.powsybl.write.devices import orders_for, with_devices_built
from powsybl_facts.adapters.records.plan import PlanFile
from powsybl_facts.adapters.records.profiles import Profiles
from powsybl_facts.adapters.records.timeline import completed, is_staged
from powsybl_facts.adapters.study.reading import StudySource, as_study
from powsybl_facts.adapters.study.scenarios import TimeSeries
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.adapters.study.values import plain
from powsybl_facts.adapters.timeseries.labels import by_time
from powsybl_facts.api.inputs import PlanSource, as_buildable, planned_network
from powsybl_facts.api.operation import device_schedule
from powsybl_facts.core.grid.elements import BASE_MVA
from powsybl_facts.core.sqp.qp import DEFAULT_SOLVER
from powsybl_facts.errors import InputError

# Chronics are rounded to 0.1 MW.
_RANGE_TOLERANCE_MW = 0.1


def export_grid2op(
    plan: PlanSource, network: NetworkSource, out: str | os.PathLike[str], study: StudySource = None
) -> list[str]:
    """Write the reinforced network as an environment that `grid2op.make(out)` opens. Needs no Grid2Op.

    The export of an environment is a copy that can replace it. The devices start at their set points of the
    plan's most stressed scenario, and `WithDevices` moves them.

    Args:
        network: The network that was planned.
        out: The environment's folder.
        study: Gives the time series. By default it is the plan's own, or else the network's chronics.

    Returns:
        Every default and repair applied, and whatever was not kept, one sentence each.

    Raises:
        InputError: If there is no time series, or the folder or the network cannot be used.
    """
    check_export_folder(out)
    network = with_environment_found(network)
    record, notes = _whole_plan(plan, network)
    given = as_study(study, notes)
    settings = _settings(record, network, given)
    _protect_inputs(Path(out), network, settings)
    inputs = _Inputs(record, network, settings, notes)
    stressed = next(scenario for scenario in record.scenarios if scenario.name == record.stressed_scenario)
    values = pd.Series({d.id: stressed.point.set_points.get(d.id, 0.0) for d in record.devices}, dtype=float)
    if copy := inputs.drop_in(keeps_all=given.time_series is None):
        notes.append(f"It is a copy of {copy.source.name}, with its rules, forecasts and order of elements.")
        if isinstance(network, OpenEnvironment):
            notes.append(
                "Of the object's own settings it has the thermal limits; pass the others to grid2op.make."
            )
    inputs.write(copy, Path(out), values)
    notes += about(
        values.index,
        "device",
        f"held at their set points of '{stressed.name}', unless WithDevices moves them",
    )
    return list(dict.fromkeys(notes))


def replay(
    plan: PlanSource,
    network: NetworkSource,
    study: StudySource = None,
    episode: str | None = None,
    *,
    agent: Any = None,
) -> Replay:
    """Play an episode in Grid2Op without and with the plan, setting the devices at each step.

    Args:
        network: The network that was planned.
        study: Gives the time series. By default it is the plan's own, or else the network's chronics.
        episode: The name of one of the chronics; by default the first. Tables make a single episode.
        agent: A Grid2Op agent, its class, a function that makes one for an environment, or the name of any
            of these as `module:name`. It plays under the environment's own rules. If it has a method
            `set_points(observation)`, that sets the devices. With none, nothing acts and nothing fails.

    Raises:
        InputError: If the `grid2op` extra is not installed, or there is no such time series.
        SolveError: If Grid2Op cannot start the episode.
    """
    require_grid2op()
    agent = find_agent(agent) if isinstance(agent, str) else agent
    network = with_environment_found(network)
    record, notes = _whole_plan(plan, network)
    settings = _settings(record, network, as_study(study, notes))
    settings = settings.replace(time_series=_one_episode(settings.time_series or TimeSeries(), episode))
    inputs = _Inputs(record, network, settings, notes)
    limited = record.model_copy(update={"study": record.study | {"limits": settings.limits.model_dump()}})
    schedule = device_schedule(limited, inputs.planned, inputs.profiles)
    if agent is None:
        notes.append(
            "Both runs have the same dispatch and voltage set points, and no agent, maintenance or opponent."
        )
    copy = None if agent is None else inputs.drop_in(keeps_all=False, is_run=True)
    rules = network.parameters if copy and isinstance(network, OpenEnvironment) else None
    schedule = by_time(schedule, inputs.profiles.zone, with_labels=False)
    write = partial(inputs.write, copy, is_run=True)
    before, after, used = replay_episode(write, inputs.built, schedule, agent, rules)
    (name,) = inputs.profiles.episodes()
    return Replay(name, len(schedule), before, after, used, list(dict.fromkeys(notes)))


def _whole_plan(plan: PlanSource, network: NetworkSource) -> tuple[PlanFile, list[str]]:
    record = as_buildable(plan, network)
    note = "Grid2Op knows no years, so it has the devices of every stage, at their last size."
    return completed(record), changed_inputs(record, network) + [note] * is_staged(record.devices)


class _Inputs:
    """The network without the devices (`planned`) and with them idle (`built`), and what it goes through."""

    def __init__(self, record: PlanFile, source: NetworkSource, study: Study, notes: list[str]) -> None:
        if wires := [device.id for device in record.devices if device.kind == "uprating"]:
            raise InputError(
                f"device '{wires[0]}': an uprating cannot be taken into Grid2Op; plan without them"
            )
        self._devices, self._source, self._study, self._notes = record.devices, source, study, notes
        self.planned = planned = planned_network(source, record)
        restore_original_snapshot(planned)
        self._case = case = open_case(planned, study, DEFAULT_SOLVER, [], record.devices)
        assert case.profiles is not None and study.time_series is not None
        self._given, self._series = case.profiles, study.time_series
        put_in_service(planned, [*case.profiles.generator_p, *case.profiles.generator_available])
        orders = [replace(order, is_required=True) for order in orders_for(record, 0)]
        self.built = with_devices_built(copy_network(planned), orders, False).network

    @cached_property
    def profiles(self) -> Profiles:
        generators = self.planned.get_generators(attributes=[]).index
        return _dispatched(self._case, self._given, self._series.load_scale, generators, self._notes)

    def drop_in(self, keeps_all: bool, is_run: bool = False) -> DropIn | None:
        """None unless the source is an environment that can be copied; `keeps_all` is about episodes."""
        source, series = self._source, self._series
        if not isinstance(source, str | os.PathLike) or not is_grid2op_environment(folder := Path(source)):
            return None
        has_own_series = series.grid2op is not None and series.grid2op.samefile(folder)
        if not has_own_series or not can_copy(folder, self._devices):
            cause = (
                "a phase shifter adds a substation" if has_own_series else "the time series is not its own"
            )
            self._notes.append(
                f"This cannot replace {folder.name}, since {cause}. It has the PowSyBl backend, another "
                "order of elements, Grid2Op's default rules, cooldowns and reward, and no maintenance, "
                "opponent or storage."
            )
            return None
        limits = None
        if is_run or self._study.limits.flow or isinstance(source, OpenEnvironment):
            limits = thermal_limits(self.built, import_grid(self.built, self._study, False).grid, [])
        is_scaled = series.load_scale != 1
        episodes = None if keeps_all and not is_scaled else series.episodes
        profiles = self.profiles if is_scaled else None
        return DropIn(
            folder.resolve(), self.built, self._devices, episodes, series.load_scale, profiles, limits
        )

    def write(self, copy: DropIn | None, folder: Path, values: pd.Series, is_run: bool = False) -> None:
        if copy:
            copy.write(folder, values, self._notes, is_run)
        else:
            self._notes += self._case.notes
            wiring = iidm_wiring(self.built, self._devices, values)
            write_environment(self.built, self.profiles, folder, self._notes, self._study, wiring)


def _settings(record: PlanFile, network: NetworkSource, given: Study) -> Study:
    """The plan's limits and costs unless the study has its own, and the time series with its source."""
    keys = {key: record.study[key] for key in ("limits", "generators", "time_series") if key in record.study}
    keys |= {
        key: getattr(given, key)
        for key in ("limits", "generators", "time_series")
        if key in given.model_fields_set
    }
    if series := keys.get("time_series"):  # An episode is of the first year.
        keys["time_series"] = plain(series) | {"growth": 0.0, "years": None}
    study = with_own_series(network, Study(dispatch="fixed", **keys), [])
    if study.time_series is None:
        raise InputError(
            "Grid2Op needs a time series: give a study with [time_series], or a network with chronics"
        )
    return study


def _one_episode(series: TimeSeries, episode: str | None) -> TimeSeries:
    if series.grid2op is None:
        if episode is not None:
            raise InputError(f"there is no episode '{episode}': the time series comes from tables")
        return series
    episodes = (
        (episode,) if episode is not None else tuple(series.episodes or episode_names(series.grid2op))[:1]
    )
    return series.model_copy(update={"episodes": episodes})


def _protect_inputs(out: Path, network: NetworkSource, study: Study) -> None:
    folder = Path(os.path.realpath(out))
    for path in input_paths(network, study):
        real = Path(os.path.realpath(path))
        is_inside = is_grid2op_environment(real) and folder.is_relative_to(real)
        if real == folder or is_inside or any(real.is_relative_to(folder / name) for name in ENTRIES):
            raise InputError(
                f"{out}: the export would replace or change its own input {path}; choose another folder"
            )


def _dispatched(
    case: Case, profiles: Profiles, scale: float, generators: pd.Index, notes: list[str]
) -> Profiles:
    """The profiles scaled, with a value for every load and generator."""
    grid, steps = case.problem.grids[0], Steps(case, profiles, scale)
    scenarios = [steps.scenario(step) for step in range(len(steps))]
    load_p, load_q, balanced = (
        pd.DataFrame(
            BASE_MVA * np.array([getattr(scenario, key) for scenario in scenarios]), profiles.names, ids
        )
        for key, ids in (
            ("load_p", grid.loads.id),
            ("load_q", grid.loads.id),
            ("schedule", grid.generators.id),
        )
    )
    others = scale * profiles.generator_p.drop(columns=generators, errors="ignore")
    statement = (
        f"no generator, so Grid2Op gets no series for it (up to {others.abs().sum(axis=1).max():,.6g} MW)"
    )
    notes += about(others.columns, "element", statement)
    balanced = balanced.filter(items=generators)
    generator_p = scale * profiles.generator_p.reindex(columns=balanced.columns).astype(float)
    max_p = pd.Series(BASE_MVA * grid.generators.p_max, grid.generators.id)[balanced.columns]
    if scale != 1:
        notes.append(f"Loads and generation are scaled by {scale:g}.")
    if not (generator_p <= max_p + _RANGE_TOLERANCE_MW).to_numpy().all():
        generator_p = balanced
        notes.append(
            "The series does not schedule every unit within its range, so at each step the units "
            "cover the load and losses in proportion to their output."
        )
    available = scale * profiles.generator_available
    return replace(
        profiles, load_p=load_p, load_q=load_q, generator_p=generator_p, generator_available=available
    )
