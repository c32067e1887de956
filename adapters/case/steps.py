"""The steps of a time series as scenarios, and the few that stand for them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from powsybl_facts.adapters.case.opening import Case
from powsybl_facts.adapters.case.scenarios import Scenarios
from powsybl_facts.adapters.case.warnings import series_warnings
from powsybl_facts.adapters.iidm.selectors import is_among
from powsybl_facts.adapters.phrases import about
from powsybl_facts.adapters.records.profiles import Profiles
from powsybl_facts.adapters.study import scenarios as schema
from powsybl_facts.adapters.study.years import series_scales, steps_in_year
from powsybl_facts.core.grid.arrays import sum_at
from powsybl_facts.core.grid.elements import BASE_MVA, Bools, Floats, Names
from powsybl_facts.core.scenarios.commitment import UnitConditions, make_scenario, with_running
from powsybl_facts.core.scenarios.horizon import discounted_weights
from powsybl_facts.core.scenarios.reduction import choose_representatives, stressed_steps
from powsybl_facts.core.scenarios.scenario import Dispatch, Scenario

# A schedule that only lacks the losses is scaled by less than this share.
_USUAL_LOSSES = 0.05


def _per_unit(table: pd.DataFrame, ids: Names, otherwise: Floats) -> Floats:
    """One column per id, in per unit."""
    values = table.reindex(columns=ids).to_numpy(float) / BASE_MVA
    return np.where(np.isnan(values), otherwise, values)


class Steps:
    """A time series on one of the case's grids, with everything in it multiplied by `scale`."""

    def __init__(self, case: Case, profiles: Profiles, scale: float, grid: int = 0) -> None:
        self._case, self._grid, self.names = case, grid, profiles.names
        self._fleet = fleet = list(case.snapshots.values())[grid].fleet
        loads, units = case.problem.grids[grid].loads, case.problem.grids[grid].generators
        self.weights = profiles.hours / profiles.hours.sum()
        load_p = _per_unit(profiles.load_p, loads.id, loads.p)
        at_power_factor = loads.q * np.divide(load_p, loads.p, out=np.ones_like(load_p), where=loads.p != 0)
        self._load_p = scale * load_p
        self._load_q = scale * _per_unit(profiles.load_q, loads.id, at_power_factor)
        unknown = np.full(len(units.id), np.nan)
        planned = scale * _per_unit(profiles.generator_p, units.id, unknown)
        available = scale * _per_unit(profiles.generator_available, units.id, unknown)
        is_planned, is_limited = ~np.isnan(planned[0]), ~np.isnan(available[0])
        is_off = (available == 0) | (fleet.is_idle & ~is_planned & ~is_limited)
        if case.study.generators.commitment == "schedule":
            is_off |= planned == 0
        else:
            # In chronics, a unit holds its voltage set point even at night.
            is_off &= ~is_among(units.id, profiles.generator_v_kv.columns)
        self._is_off, self._is_planned, self._scales = (
            is_off & ~fleet.never_stops,
            is_planned,
            fleet.load_scales(scale),
        )
        # With no table of availability, what a wind or solar unit is scheduled for is all that it has.
        caps = np.where(is_planned & fleet.is_weather_bound, planned, fleet.weather_caps)
        self._available = np.maximum(np.where(is_limited, available, caps), 0)
        is_free_fuel = fleet.is_weather_bound & np.isfinite(self._available)
        self._schedule = np.where(
            is_planned, planned, np.where(is_free_fuel, self._available, units.p * self._scales)
        )
        self._running: dict[str, Bools | None] = {}

    @classmethod
    def of_study(cls, case: Case) -> Steps:
        """The series that the case's study names."""
        spec, profiles = case.study.time_series, case.profiles
        assert spec is not None and profiles is not None
        unmatched = profiles.load_p.columns.difference(profiles.load_q.columns)
        case.notes.extend(
            about(unmatched, "load", "no reactive series, so the snapshot's power factor is kept")
        )
        case.notes.append(
            "At each step the schedule is scaled to cover the load and losses. Wind and solar units may be "
            "curtailed, but not raised above what is available; a unit scheduled below its minimum may "
            "stay there. A unit with no availability is off, and gives no Mvar unless it is a condenser."
        )
        scales = series_scales(case.study)
        years = {
            y: Steps(case, profiles, own, case.grid_of(schema.Scenario(year=y))) for y, own in scales.items()
        }
        steps = years[max(years)]
        case.warnings.extend([*series_warnings(case, profiles, scales[max(years)]), *steps._rescaling()])
        return _Years(case, years) if len(years) > 1 else steps

    def _rescaling(self) -> list[str]:
        """A sentence if the schedule is far from the load, in the step where it is furthest."""
        case, grid = self._case, self._case.problem.grids[self._grid]
        units, is_own = grid.generators, ~self._fleet.is_exchange
        if case.dispatch is Dispatch.ECONOMIC:
            return []
        floor = np.minimum(units.p_min * self._scales, np.where(self._is_planned, 0, np.inf))
        given = np.minimum(np.maximum(self._schedule, floor), np.minimum(units.p_max, self._available))
        given = (given * ~self._is_off)[:, is_own]
        gap = self._load_p.sum(axis=1) + grid.buses.fixed_p.sum() - given.sum(axis=1)
        gap -= gap.clip(units.p_min[~is_own].sum(), units.p_max[~is_own].sum())
        step = int(np.argmax(np.abs(gap) / np.maximum(np.abs(given).sum(axis=1), 1e-9)))
        was, now = BASE_MVA * given[step].sum(), BASE_MVA * self.scenario(step).schedule[is_own].sum()
        if abs(now - was) <= max(_USUAL_LOSSES * abs(was), 1e-3):
            return []
        share = f" by up to {100 * abs(now / was - 1):,.0f} %" if was > 0 else ""
        return [
            f"The units' schedule does not match the load, and is scaled{share} to meet it: "
            f"from {was:,.5g} to {now:,.5g} MW at {self.names[step]}."
        ]

    def __len__(self) -> int:
        return len(self.names)

    def scenario(self, step: int) -> Scenario:
        """One step, weighted by its duration."""
        grid, name, fleet = self._case.problem.grids[self._grid], self.names[step], self._fleet
        schedule, is_off = self._schedule[step], self._is_off[step]
        floor = np.where(self._is_planned, schedule, np.inf)
        scenario = make_scenario(
            grid,
            UnitConditions(
                schedule,
                self._available[step],
                floor,
                is_off,
                self._scales,
                fleet.merit_order,
                fleet.is_exchange,
            ),
            name=name,
            weight=float(self.weights[step]),
            dispatch=self._case.dispatch,
            load_p=self._load_p[step],
            load_q=self._load_q[step],
            grid_index=self._grid,
        )
        return with_running(grid, scenario, self._running[name]) if name in self._running else scenario

    def keep_running(self, running: dict[str, Bools | None]) -> None:
        """From now on these steps, by name, have just these units running (None for all)."""
        self._running |= running

    def scenarios(self) -> Scenarios:
        """All steps."""
        return Scenarios(len(self), self.scenario)

    def peaks(self) -> list[int]:
        """In each year, the step with the highest load."""
        return [int(self._load_p.sum(axis=1).argmax())]

    def cluster(self, count: int) -> Floats:
        """Weights for `count` steps, each that of the steps most like it, and 0 for the others."""
        limited = self._available[:, np.isfinite(self._available).all(axis=0)]
        stressed = stressed_steps(self._load_p, limited, max(1, count // 3))
        features = np.hstack([self._load_p, self._load_q, limited, self._schedule[:, self._is_planned]])
        stand_in = choose_representatives(features, self.weights, count, stressed)[1]
        return sum_at(stand_in, self.weights, len(self))

    def reduced(self, weights: Floats) -> list[Scenario]:
        """The steps that have one of these weights."""
        return [
            replace(self.scenario(step), weight=float(weights[step]))
            for step in np.flatnonzero(weights).tolist()
        ]


class _Years(Steps):
    """The series in several years, one after the other. Each weighs its share of the horizon."""

    def __init__(self, case: Case, years: dict[int, Steps]) -> None:
        study, self._years, self._parts = case.study, list(years), list(years.values())
        self._shares = discounted_weights(
            np.ones(len(years)), self._years, study.horizon_years, study.discount_rate
        )
        self.names = [name for year, own in years.items() for name in steps_in_year(study, own.names, year)]
        self.weights = np.outer(self._shares, self._parts[0].weights).ravel()
        self._length = len(self._parts[0])

    def scenario(self, step: int) -> Scenario:
        part, row = divmod(step, self._length)
        scenario = self._parts[part].scenario(row)
        return replace(
            scenario, name=self.names[step], weight=float(self.weights[step]), year=self._years[part]
        )

    def keep_running(self, running: dict[str, Bools | None]) -> None:
        for number, part in enumerate(self._parts):
            names = zip(self.names[number * self._length :], part.names, strict=False)
            part.keep_running({own: running[name] for name, own in names if name in running})

    def peaks(self) -> list[int]:
        return [number * self._length + part.peaks()[0] for number, part in enumerate(self._parts)]

    def cluster(self, count: int) -> Floats:
        each = -(-count // len(self._parts)) if count < self._length else count
        return np.concatenate(
            [share * part.cluster(each) for share, part in zip(self._shares, self._parts, strict=True)]
        )
