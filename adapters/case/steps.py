"""The steps of a time series as scenarios, and the few that stand for them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from powsybl_facts.adapters.case.opening import Case
from powsybl_facts.adapters.case.scenarios import Scenarios, weather_caps
from powsybl_facts.adapters.phrases import about
from powsybl_facts.adapters.records.profiles import Profiles
from powsybl_facts.core.grid.elements import BASE_MVA, Floats, Ints, Names
from powsybl_facts.core.scenarios.balancing import make_scenario
from powsybl_facts.core.scenarios.reduction import choose_representatives, stressed_steps
from powsybl_facts.core.scenarios.scenario import Scenario


def _per_unit(table: pd.DataFrame, ids: Names, otherwise: Floats) -> Floats:
    """One column per id, in per unit."""
    values = table.reindex(columns=ids).to_numpy(float) / BASE_MVA
    return np.where(np.isnan(values), otherwise, values)


class Steps:
    """A time series on the case's main grid, with everything in it multiplied by `scale`."""

    def __init__(self, case: Case, profiles: Profiles, scale: float) -> None:
        self._case, self.names = case, profiles.names
        loads, units = case.problem.grids[0].loads, case.problem.grids[0].generators
        self.weights = profiles.hours / profiles.hours.sum()
        load_p = _per_unit(profiles.load_p, loads.id, loads.p)
        at_power_factor = loads.q * np.divide(load_p, loads.p, out=np.ones_like(load_p), where=loads.p != 0)
        self._load_p = scale * load_p
        self._load_q = scale * _per_unit(profiles.load_q, loads.id, at_power_factor)
        planned = scale * _per_unit(profiles.generator_p, units.id, np.full(len(units.id), np.nan))
        is_planned = ~np.isnan(planned)
        # With no table of availability, what a wind or solar unit is scheduled for is all that it has.
        caps = np.where(is_planned & case.main.is_weather_bound, planned, weather_caps(case.main))
        available = scale * _per_unit(profiles.generator_available, units.id, np.full(len(units.id), np.nan))
        self._available = np.maximum(np.where(np.isnan(available), caps, available), 0)
        is_free_fuel = case.main.is_weather_bound & np.isfinite(self._available)
        self._schedule = np.where(is_planned, planned, np.where(is_free_fuel, self._available, units.p))
        self._is_planned = is_planned.any(axis=0)

    @classmethod
    def of_study(cls, case: Case) -> Steps:
        """The series that the case's study names."""
        spec, grid = case.study.time_series, case.problem.grids[0]
        assert spec is not None
        profiles = case.profiles
        assert profiles is not None
        dead = [
            *profiles.load_p.columns.difference(grid.loads.id),
            *profiles.generator_p.columns.difference(grid.generators.id),
        ]
        case.notes.extend(about(dead, "element", "in the time series but not energised, so left out"))
        unmatched = profiles.load_p.columns.difference(profiles.load_q.columns)
        case.notes.extend(
            about(unmatched, "load", "no reactive series, so the snapshot's power factor is kept")
        )
        case.notes.append(
            "At each step the schedule is scaled to cover the load and losses. Wind and solar units may be "
            "curtailed, but not raised above what is available; a unit scheduled below its minimum may "
            "stay there."
        )
        return cls(case, profiles, spec.load_scale)

    def __len__(self) -> int:
        return len(self.names)

    def scenario(self, step: int) -> Scenario:
        """One step, weighted by its duration."""
        return make_scenario(
            self._case.problem.grids[0],
            name=self.names[step],
            weight=float(self.weights[step]),
            dispatch=self._case.dispatch,
            load_p=self._load_p[step],
            load_q=self._load_q[step],
            schedule=self._schedule[step],
            available=self._available[step],
            floor=np.where(self._is_planned, self._schedule[step], np.inf),
        )

    def scenarios(self) -> Scenarios:
        """All steps."""
        return Scenarios(len(self), self.scenario)

    def cluster(self, count: int) -> Ints:
        """For each step, the one among `count` that stands for it. The most stressed stand for themselves."""
        limited = self._available[:, np.isfinite(self._available).all(axis=0)]
        stressed = stressed_steps(self._load_p, limited, max(1, count // 3))
        features = np.hstack([self._load_p, self._load_q, limited, self._schedule[:, self._is_planned]])
        return choose_representatives(features, self.weights, count, stressed)[1]

    def reduced(self, stand_in: Ints) -> list[Scenario]:
        """The steps that stand for others, each with the weight of all those."""
        weights = np.bincount(stand_in, self.weights)
        return [replace(self.scenario(step), weight=float(weights[step])) for step in np.unique(stand_in)]
