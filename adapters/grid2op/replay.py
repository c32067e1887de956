"""Play one episode in Grid2Op without and with a plan's devices."""

from __future__ import annotations

import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.grid2op.devices import WithDevices
from powsybl_facts.adapters.grid2op.export import busbar_count
from powsybl_facts.adapters.iidm.java_errors import cause_of
from powsybl_facts.errors import InputError, SolveError

LIMITATIONS = (
    "The devices are in no observation and no action of Grid2Op's: the replay sets them before each step.",
    "An SVC's output shows as a mismatch in Grid2Op's Kirchhoff check, and the SVC stays on busbar 1 when "
    "an agent splits its substation.",
    "Grid2Op watches only the current at side 1 of a branch. It has no voltage or reactive limits.",
)
_SEED = 0


@dataclass(frozen=True)
class ReplayRun:
    """One pass through an episode. Only `steps_survived` and `reward` have Grid2Op's protections on.

    Attributes:
        solved_steps: Those before the power flow first fails, if it does. The figures below cover these.
        overloaded_steps: Those in which some branch is above its limit.
        peak_loading_percent, min_voltage_pu, max_voltage_pu: NaN if no step was solved.
        steps_survived: Those before the game is over, when overloaded lines trip under the default rules.
        steps: `max_loading_percent`, `most_loaded`, `min_voltage_pu` and `max_voltage_pu`, by step.
        reward: The sum over the steps survived.
    """

    solved_steps: int
    overloaded_steps: int
    peak_loading_percent: float
    min_voltage_pu: float
    max_voltage_pu: float
    steps_survived: int
    steps: pd.DataFrame = field(repr=False, compare=False)
    reward: float = 0.0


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
            f"a replay needs {' and '.join(missing)}: run pip install '.[grid2op]' in a clone, "
            "best in a virtual environment of its own, as it pins NumPy 1.26"
        )


def find_agent(name: str) -> Any:
    """One of `grid2op.Agent`, or `module:attribute`, looked for in the current folder too."""
    module, _, attribute = name.rpartition(":")
    sys.path.append(str(Path.cwd()))
    try:
        return getattr(import_module(module.removesuffix(".py") or "grid2op.Agent"), attribute)
    except (ImportError, AttributeError) as error:
        raise InputError(f"agent '{name}': {error}; name one of grid2op.Agent, or module:name") from None
    finally:
        sys.path.pop()


def replay_episode(
    write: Callable[[Path, pd.Series], None],
    network: Network,
    set_points: pd.DataFrame,
    agent: Any = None,
    parameters: Any = None,
) -> tuple[ReplayRun, ReplayRun, pd.DataFrame]:
    """Play an episode with the devices idle, then at their set points; also gives the set points used.

    Args:
        write: Writes the environment into a folder, with the devices at the given set points.
        network: With the devices built.
        set_points: One row per step and one column per device id, as in a plan.
        agent: As for `replay`.
        parameters: Grid2Op's rules, if not those of the environment's folder.

    Raises:
        SolveError: If Grid2Op cannot start the episode.
    """
    runs = []
    for is_planned in (False, True)[: 1 + bool(len(set_points.columns))]:
        schedule = set_points * is_planned
        # Grid2Op caches its classes by the folder's name, so that must be new. It also warns freely.
        with (
            tempfile.TemporaryDirectory(prefix="replay_") as folder,
            warnings.catch_warnings(action="ignore"),
        ):
            write(Path(folder), schedule.iloc[0])
            with _opened(folder, network, parameters) as environment:
                runs.append(_Player(environment, network, schedule, agent, is_planned).run())
    return runs[0], runs[-1], schedule


def _opened(folder: str, network: Network, parameters: Any) -> Any:
    import grid2op

    options: dict[str, Any] = {"n_busbar": busbar_count(network)}
    if parameters is not None:
        options["param"] = parameters
    try:
        return grid2op.make(folder, **options)
    except grid2op.Exceptions.Grid2OpException as error:
        cause = cause_of(error).partition(". Available information")[0]
        raise SolveError(f"Grid2Op cannot start on network '{network.id}': {cause}") from None


class _Player:
    """`schedule` is overwritten with the set points that the agent chooses, if it `may_set` them."""

    def __init__(
        self, environment: Any, network: Network, schedule: pd.DataFrame, agent: Any, may_set: bool
    ) -> None:
        self._environment, self._schedule = WithDevices(environment), schedule
        self._planned = schedule.copy()
        if isinstance(agent, type):
            agent = agent(environment.action_space)
        elif callable(agent) and not hasattr(agent, "act"):
            agent = agent(self._environment)
        if agent is not None and not hasattr(agent, "act"):
            raise InputError(f"agent: a {type(agent).__name__} is no Grid2Op agent, as it has no `act`")
        self._agent, self._choose = agent, getattr(agent, "set_points", None) if may_set else None
        kv = network.get_voltage_levels(attributes=["nominal_v"])["nominal_v"][environment.name_sub]
        self._end_kv = kv.to_numpy()[[*environment.line_or_to_subid, *environment.line_ex_to_subid]]

    def run(self) -> ReplayRun:
        played = [
            (self._extremes(observation), reward) for observation, reward in self._play(protections=False)
        ]
        columns = ["max_loading_percent", "most_loaded", "min_voltage_pu", "max_voltage_pu"]
        steps = pd.DataFrame([row for row, _ in played], self._schedule.index[: len(played)], columns)
        overloaded = int((steps["max_loading_percent"] > 100).sum())
        # With no overload, nothing would trip.
        rewards = [reward for _, reward in (self._play(protections=True) if overloaded else played)]
        return ReplayRun(
            solved_steps=len(steps),
            overloaded_steps=overloaded,
            peak_loading_percent=float(steps["max_loading_percent"].max()),
            min_voltage_pu=float(steps["min_voltage_pu"].min()),
            max_voltage_pu=float(steps["max_voltage_pu"].max()),
            steps_survived=len(rewards),
            steps=steps,
            reward=float(sum(rewards)),
        )

    def _play(self, protections: bool) -> Iterator[tuple[Any, float]]:
        """The observation and the reward of each step, until the game is over."""
        from grid2op.Exceptions import Grid2OpException

        environment, agent = self._environment, self._agent
        rules = environment.parameters
        rules.NO_OVERFLOW_DISCONNECTION = not protections
        environment.change_parameters(rules)
        try:
            observation, reward, is_done = environment.reset(seed=_SEED), 0.0, False
        except Grid2OpException:
            return
        if hasattr(agent, "seed") and hasattr(agent, "reset"):
            agent.seed(_SEED)
            agent.reset(observation)
        # A lost game has no voltages; nor has a grid with no regulating unit, which counts as solved.
        for step in range(1, len(self._schedule) + 1):
            if not (observation.v_or > 0).any():
                return
            yield observation, reward
            if is_done or step == len(self._schedule):
                return
            environment.set_devices(self._choose(observation) if self._choose else self._planned.iloc[step])
            action = environment.action_space({}) if agent is None else agent.act(observation, reward, False)
            if not protections:
                self._schedule.iloc[step] = environment.set_points
            observation, reward, is_done, _ = environment.step(action)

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
