"""The scenarios that a study describes: listed, sampled or from a time series."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from powsybl_facts.adapters.case.opening import Case, Snapshot
from powsybl_facts.adapters.phrases import about, count
from powsybl_facts.adapters.study import scenarios as schema
from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.operation.congestion import is_congested
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.balancing import make_scenario
from powsybl_facts.core.scenarios.horizon import discounted_weights
from powsybl_facts.core.scenarios.sampling import Level, draw_samples
from powsybl_facts.core.scenarios.scenario import Scenario

SNAPSHOT = "snapshot"


@dataclass(frozen=True)
class Scenarios:
    """Scenarios that are made one at a time, so that a year of hours never is in memory at once."""

    count: int
    make: Callable[[int], Scenario]

    def all(self) -> list[Scenario]:
        """Every scenario."""
        return [self.make(index) for index in range(self.count)]


def weather_caps(snapshot: Snapshot) -> Floats:
    """Wind and solar units cannot be told to produce more than they do in the snapshot."""
    if snapshot.network.source_format == "MATPOWER":  # Its dispatch is only a guess.
        return np.full(len(snapshot.is_weather_bound), np.inf)
    return np.where(snapshot.is_weather_bound, np.maximum(snapshot.imported.grid.generators.p, 0), np.inf)


def _from_loads(
    case: Case, grid_index: int, name: str, weight: float, year: int | None, loads: tuple[Floats, Floats]
) -> Scenario:
    return make_scenario(
        case.problem.grids[grid_index],
        name=name,
        weight=weight,
        dispatch=case.dispatch,
        load_p=loads[0],
        load_q=loads[1],
        grid_index=grid_index,
        year=year,
        available=weather_caps(list(case.snapshots.values())[grid_index]),
    )


def _weights(case: Case, weights: list[float], years: list[int | None]) -> Floats:
    return discounted_weights(np.array(weights), years, case.study.horizon_years, case.study.discount_rate)


def snapshot_scenarios(case: Case, runner: Runner) -> Scenarios:
    """The listed or sampled scenarios; with neither, the snapshot alone."""
    units = case.problem.grids[0].generators
    capped = units.id[np.isfinite(weather_caps(case.main)) & units.is_movable]
    case.notes.extend(
        about(capped, "wind or solar unit", "may be curtailed, but not raised above the snapshot")
    )
    if case.study.sampling is not None:
        return _sampled(case, case.study.sampling, runner)
    listed = case.study.scenario or (schema.Scenario(name=SNAPSHOT),)
    weights = _weights(case, [entry.weight for entry in listed], [entry.year for entry in listed])

    def make(index: int) -> Scenario:
        entry, grid_index = listed[index], case.grid_of(listed[index])
        loads, name = case.problem.grids[grid_index].loads, entry.name or f"scenario-{index + 1}"
        scaled = loads.p * entry.load_scale, loads.q * entry.load_scale
        return _from_loads(case, grid_index, name, float(weights[index]), entry.year, scaled)

    return Scenarios(len(listed), make)


def _sampled(case: Case, sampling: schema.Sampling, runner: Runner) -> Scenarios:
    loads = case.problem.grids[0].loads
    years = sampling.years or max(1, math.ceil(case.study.horizon_years))
    levels = [
        Level(year, number, segment.weight, sampling.load_scale * segment.load_scale * growth, segment.sigma)
        for year, growth in enumerate((1 + sampling.growth) ** np.arange(years), start=1)
        for number, segment in enumerate(sampling.segment, start=1)
        if segment.weight > 0
    ]
    congested = np.ones(len(levels), bool)
    if sampling.merge_uncongested:
        tops, level_top = np.unique(
            [level.scale * (1 + level.sigma) for level in levels], return_inverse=True
        )
        jobs = [_from_loads(case, 0, "", 1.0, None, (loads.p * top, loads.q * top)) for top in tops]
        congested = np.array(
            runner.run("Finding congested segments", partial(is_congested, case.problem), jobs)
        )[level_top]
    samples = list(draw_samples(levels, congested, sampling.samples_per_year, sampling.seed))
    weights = _weights(case, [sample.weight for sample in samples], [sample.level.year for sample in samples])
    case.notes.append(
        f"{len(samples):,} scenarios were drawn from the load duration curve for {count(years, 'year')}, "
        f"with seed {sampling.seed}; {(~congested).sum()} of the {len(levels)} segments are uncongested "
        "and have one each."
    )

    def make(index: int) -> Scenario:
        sample = samples[index]
        return _from_loads(
            case, 0, sample.name, float(weights[index]), sample.level.year, sample.loads(loads)
        )

    return Scenarios(len(samples), make)
