"""Play one episode in Grid2Op without and with a plan's devices."""

from __future__ import annotations

import tempfile
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypowsybl as pp
from pypowsybl.network import Network

from powsybl_facts.adapters.equipment.kinds import CONTROL_KINDS, DEVICE_KINDS
from powsybl_facts.adapters.grid2op.export import busbar_count, write_environment
from powsybl_facts.adapters.iidm.configuration import exchange_parameters
from powsybl_facts.adapters.iidm.java_errors import cause_of
from powsybl_facts.adapters.iidm.tables import update_table
from powsybl_facts.adapters.records.plan import Device
from powsybl_facts.adapters.records.profiles import Profiles
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.errors import InputError, SolveError

LIMITATIONS = (
    "Grid2Op's agents can neither see nor control the devices: they are in no observation and no action, "
    "and the replay sets them in the backend before each step.",
    "An SVC's output shows as a mismatch in Grid2Op's Kirchhoff check, and the SVC stays on busbar 1 when "
    "an agent splits its substation.",
    "Grid2Op watches only the current at side 1 of a branch. It has no voltage or reactive limits.",
    "Both runs follow the same dispatch and voltage set points, with an agent that does nothing, "
    "and with no maintenance, hazard or opponent.",
)


@dataclass(frozen=True)
class ReplayRun:
    """One pass through an episode. Only `steps_survived` is measured with Grid2Op's protections on.

    Attributes:
        solved_steps: Those before the power flow first fails, if it does. The figures below cover these.
        overloaded_steps: Those in which some branch is above its limit.
        peak_loading_percent, min_voltage_pu, max_voltage_pu: NaN if no step was solved.
        steps_survived: Those before the game is over, when overloaded lines trip under the default rules.
        steps: `max_loading_percent`, `most_loaded`, `min_voltage_pu` and `max_voltage_pu`, by step name.
    """

    solved_steps: int
    overloaded_steps: int
    peak_loading_percent: float
    min_voltage_pu: float
    max_voltage_pu: float
    steps_survived: int
    steps: pd.DataFrame = field(repr=False, compare=False)


@dataclass(frozen=True)
class Replay:
    """An episode without the plan (`before`) and with it (`after`).

    Attributes:
        episode: Its name; "" for a time series from tables.
        length: Its number of steps.
        set_points: By step and device, as in a plan.
        assumptions: Every default and repair applied to the data.
        limitations: What Grid2Op cannot see or control.
    """

    episode: str
    length: int
    before: ReplayRun
    after: ReplayRun
    set_points: pd.DataFrame = field(repr=False, compare=False)
    assumptions: list[str] = field(repr=False)
    limitations: tuple[str, ...] = field(default=LIMITATIONS, repr=False)


def require_grid2op() -> None:
    """Raise `InputError` unless the optional packages are installed."""
    if missing := [name for name in ("grid2op", "pypowsybl2grid") if find_spec(name) is None]:
        raise InputError(
            f"a replay needs {' and '.join(missing)}: run pip install 'powsybl-facts[grid2op]', "
            "best in a virtual environment of its own, as it pins NumPy 1.26"
        )


def replay_episode(
    network: Network,
    devices: Sequence[Device],
    profiles: Profiles,
    set_points: pd.DataFrame,
    notes: list[str],
    study: Study | None = None,
) -> Replay:
    """Play the episode with the devices idle, then at their set points.

    Args:
        network: With the devices built and idle, series ones as part of their line. It is not changed.
        profiles: One episode.
        set_points: One row per step and one column per device id, as in a plan.
        notes: The assumptions so far; it gains those of the export.
        study: Gives overridden limits.

    Raises:
        InputError: If Grid2Op is absent, or the set points do not fit the episode.
        SolveError: If Grid2Op cannot start the episode.
    """
    require_grid2op()
    episode, *others = profiles.episodes()
    if others:
        raise InputError(f"a replay takes one episode, not {len(others) + 1}")
    schedule = set_points.reindex(columns=[device.id for device in devices]).astype(float)
    if len(schedule) != len(profiles.names) or not np.isfinite(schedule.to_numpy()).all():
        raise InputError(
            f"the set points need a value for every device in each of the {len(profiles.names)} steps"
        )
    schedule.index = pd.Index(profiles.names)
    # Grid2Op caches its classes by the folder's name, so that must be new. It also warns freely.
    with tempfile.TemporaryDirectory(prefix="replay_") as folder, warnings.catch_warnings(action="ignore"):
        write_environment(network, profiles, folder, notes, study)
        player = _Player(Path(folder), devices)
        try:
            before = player.run(schedule * 0)
            after = player.run(schedule) if devices else before
        finally:
            player.close()
    return Replay(episode, len(schedule), before, after, schedule, list(dict.fromkeys(notes)))


def set_devices(network: Network, devices: Sequence[Device], idle_x: pd.Series, values: pd.Series) -> None:
    """Put devices at set points, in place. `idle_x` is by line, and `values` by device id."""
    if svcs := [device.id for device in devices if device.kind == "svc"]:
        # An SVC's target counts consumption.
        update_table(network, "static_var_compensators", (-values[svcs]).to_frame("target_q"))
    if series := [device for device in devices if device.kind == "series"]:
        x = [idle_x[device.location] + values[device.id] for device in series]
        network.update_lines(id=[device.location for device in series], x=x)
    for device in devices:
        if (key := DEVICE_KINDS[device.kind].operated_as) and device.step:
            table, column = CONTROL_KINDS[key].position_column
            update_table(
                network, table, pd.DataFrame({column: round(values[device.id] / device.step)}, [device.id])
            )


class _Player:
    def __init__(self, folder: Path, devices: Sequence[Device]) -> None:
        import grid2op

        self._failure = grid2op.Exceptions.Grid2OpException
        self._devices, self._file = devices, folder / "grid.xiidm"
        self._network = pp.network.load(self._file, exchange_parameters())
        self._idle_x = self._network.get_lines(attributes=["x"])["x"]
        rules = grid2op.Parameters.Parameters()
        rules.NO_OVERFLOW_DISCONNECTION = True
        try:
            self._environment = environment = grid2op.make(
                str(folder), param=rules, n_busbar=busbar_count(self._network)
            )
        except self._failure as error:
            cause = cause_of(error).partition(". Available information")[0]
            raise SolveError(f"Grid2Op cannot start on network '{self._network.id}': {cause}") from None
        kv = self._network.get_voltage_levels(attributes=["nominal_v"])["nominal_v"][environment.name_sub]
        self._end_kv = kv.to_numpy()[[*environment.line_or_to_subid, *environment.line_ex_to_subid]]

    def close(self) -> None:
        self._environment.close()

    def run(self, schedule: pd.DataFrame) -> ReplayRun:
        rows = [self._extremes(observation) for observation in self._play(schedule, protections=False)]
        columns = ["max_loading_percent", "most_loaded", "min_voltage_pu", "max_voltage_pu"]
        steps = pd.DataFrame(rows, index=schedule.index[: len(rows)], columns=columns)
        overloaded = int((steps["max_loading_percent"] > 100).sum())
        # With no overload, nothing would trip.
        survived = sum(1 for _ in self._play(schedule, protections=True)) if overloaded else len(steps)
        return ReplayRun(
            solved_steps=len(steps),
            overloaded_steps=overloaded,
            peak_loading_percent=float(steps["max_loading_percent"].max()),
            min_voltage_pu=float(steps["min_voltage_pu"].min()),
            max_voltage_pu=float(steps["max_voltage_pu"].max()),
            steps_survived=survived,
            steps=steps,
        )

    def _play(self, schedule: pd.DataFrame, protections: bool) -> Iterator[Any]:
        """The observation of each step, until the game is over."""
        environment = self._environment
        rules = environment.parameters
        rules.NO_OVERFLOW_DISCONNECTION = not protections
        environment.change_parameters(rules)
        # A reset reads the file again and solves the first step at once.
        set_devices(self._network, self._devices, self._idle_x, schedule.iloc[0])
        self._network.save(self._file, "XIIDM", exchange_parameters())
        try:
            observation = environment.reset()
        except self._failure:
            return
        # The backend calls a network with no regulating unit solved, and gives it no voltage.
        if not (observation.v_or > 0).any():
            return
        yield observation
        for _, values in schedule.iloc[1:].iterrows():
            set_devices(environment.backend.network, self._devices, self._idle_x, values)
            observation, _, done, info = environment.step(environment.action_space({}))
            if done and info["exception"]:
                return
            yield observation

    def _extremes(self, observation: Any) -> tuple[float, str, float, float]:
        voltages = np.concatenate([observation.v_or, observation.v_ex]) / self._end_kv
        voltages = voltages[voltages > 0]
        worst = np.nanargmax(observation.rho)
        return (
            100 * float(observation.rho[worst]),
            str(observation.name_line[worst]),
            voltages.min(),
            voltages.max(),
        )
