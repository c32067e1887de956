"""A plan in Grid2Op: as an environment, or replayed over an episode."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.case.inputs import NetworkSource, input_paths
from powsybl_facts.adapters.case.opening import Case, open_case
from powsybl_facts.adapters.case.steps import Steps
from powsybl_facts.adapters.formats.grid2op.chronics import episode_names
from powsybl_facts.adapters.grid2op.export import ENTRIES, check_export_folder, write_environment
from powsybl_facts.adapters.grid2op.replay import Replay, replay_episode, require_grid2op, set_devices
from powsybl_facts.adapters.iidm.copying import copy_network
from powsybl_facts.adapters.iidm.original_snapshot import restore_original_snapshot
from powsybl_facts.adapters.iidm.service import put_in_service
from powsybl_facts.adapters.output.portable import changed_inputs
from powsybl_facts.adapters.powsybl.write.devices import orders_for, with_devices_built
from powsybl_facts.adapters.records.plan import PlanFile
from powsybl_facts.adapters.records.profiles import Profiles
from powsybl_facts.adapters.study.reading import StudySource, as_study
from powsybl_facts.adapters.study.scenarios import TimeSeries
from powsybl_facts.adapters.study.schema import Study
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

    The devices stay at their set points of the plan's most stressed scenario.

    Args:
        network: The network that was planned.
        out: The environment's folder.
        study: Gives the time series. By default it is the plan's own, or else the network's chronics.

    Returns:
        Every default and repair applied, one sentence each.

    Raises:
        InputError: If there is no time series, or the folder or the network cannot be used.
    """
    check_export_folder(out)
    record = as_buildable(plan, network)
    notes = changed_inputs(record, network)
    settings = _settings(record, network, study, notes)
    _protect_inputs(Path(out), network, settings)
    inputs = _read(record, network, settings, notes)
    stressed = next(scenario for scenario in record.scenarios if scenario.name == record.stressed_scenario)
    values = pd.Series(
        {device.id: stressed.point.set_points.get(device.id, 0.0) for device in record.devices}
    )
    set_devices(inputs.built, record.devices, inputs.built.get_lines(attributes=["x"])["x"], values)
    notes.append(
        f"The devices are held at their set points of '{stressed.name}'; agents cannot control them."
    )
    write_environment(inputs.built, inputs.profiles, out, notes, settings)
    return list(dict.fromkeys(notes))


def replay(
    plan: PlanSource, network: NetworkSource, study: StudySource = None, episode: str | None = None
) -> Replay:
    """Play an episode in Grid2Op without and with the plan, setting the devices at each step.

    Args:
        network: The network that was planned.
        study: Gives the time series. By default it is the plan's own, or else the network's chronics.
        episode: The name of one of the chronics; by default the first. Tables make a single episode.

    Raises:
        InputError: If the `grid2op` extra is not installed, or there is no such time series.
        SolveError: If Grid2Op cannot start the episode.
    """
    require_grid2op()
    record = as_buildable(plan, network)
    notes = changed_inputs(record, network)
    settings = _settings(record, network, study, notes)
    series = _one_episode(settings.time_series or TimeSeries(), episode)
    settings = settings.model_copy(update={"time_series": series})
    inputs = _read(record, network, settings, notes)
    limited = record.model_copy(update={"study": record.study | {"limits": settings.limits.model_dump()}})
    schedule = device_schedule(limited, inputs.planned, inputs.profiles)
    return replay_episode(inputs.built, record.devices, inputs.profiles, schedule, notes, settings)


@dataclass(frozen=True)
class _Inputs:
    """The network without the devices and with them idle, and what it goes through."""

    planned: Network
    built: Network
    profiles: Profiles


def _settings(record: PlanFile, network: NetworkSource, source: StudySource, notes: list[str]) -> Study:
    """The plan's limits and costs unless the study has its own, and the time series with its source."""
    given = as_study(source, notes)
    keys = {key: record.study[key] for key in ("limits", "generators", "time_series") if key in record.study}
    keys |= {
        key: getattr(given, key)
        for key in ("limits", "generators", "time_series")
        if key in given.model_fields_set
    }
    study = Study(dispatch="fixed", **keys)
    series = study.time_series or TimeSeries()
    if not series.tables() and series.grid2op is None:
        if not isinstance(network, str | os.PathLike) or not episode_names(Path(network)):
            raise InputError(
                "Grid2Op needs a time series: give a study with [time_series], or a network with chronics"
            )
        series = series.model_copy(update={"grid2op": Path(network)})
    return study.model_copy(update={"time_series": series})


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
        if real == folder or any(real.is_relative_to(folder / name) for name in ENTRIES):
            raise InputError(f"{out}: the export would replace its own input {path}; choose another folder")


def _read(record: PlanFile, source: NetworkSource, study: Study, notes: list[str]) -> _Inputs:
    planned = planned_network(source, record)
    restore_original_snapshot(planned)
    case = open_case(planned, study, DEFAULT_SOLVER, notes, record.devices)
    assert case.profiles is not None and study.time_series is not None
    put_in_service(planned, [*case.profiles.generator_p, *case.profiles.generator_available])
    orders = [replace(order, is_required=True) for order in orders_for(record, 0)]
    built = with_devices_built(copy_network(planned), orders, False).network
    generators, scale = planned.get_generators(attributes=[]).index, study.time_series.load_scale
    return _Inputs(planned, built, _dispatched(case, case.profiles, scale, generators, notes))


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
