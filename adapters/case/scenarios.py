"""The scenarios that a study describes: listed, sampled or from a time series."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from powsybl_facts.adapters.case.futures import regional_loads
from powsybl_facts.adapters.case.opening import Case
from powsybl_facts.adapters.phrases import about, count
from powsybl_facts.adapters.study import scenarios as schema
from powsybl_facts.adapters.study.years import (
    given_years,
    in_year,
    listed_scenarios,
    repeated_years,
    scenario_years,
)
from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.operation.congestion import is_congested
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.commitment import make_scenario
from powsybl_facts.core.scenarios.horizon import discounted_weights
from powsybl_facts.core.scenarios.sampling import Level, draw_samples
from powsybl_facts.core.scenarios.scenario import Scenario


@dataclass(frozen=True)
class Scenarios:
    """Scenarios that are made one at a time, so that a year of hours never is in memory at once."""

    count: int
    make: Callable[[int], Scenario]

    def all(self) -> list[Scenario]:
        """Every scenario."""
        return [self.make(index) for index in range(self.count)]


def _at_scale(
    case: Case,
    grid_index: int,
    scale: float,
    name: str = "",
    weight: float = 1.0,
    year: int | None = None,
    loads: tuple[Floats, Floats] | None = None,
) -> Scenario:
    """A snapshot with its loads multiplied, or with these loads in their place."""
    grid = case.problem.grids[grid_index]
    load_p, load_q = loads or (grid.loads.p * scale, grid.loads.q * scale)
    return make_scenario(
        grid,
        list(case.snapshots.values())[grid_index].fleet.at_load(scale),
        name=name,
        weight=weight,
        dispatch=case.dispatch,
        load_p=load_p,
        load_q=load_q,
        grid_index=grid_index,
        year=year,
    )


def _weights(case: Case, weights: list[float], years: list[int | None]) -> Floats:
    return discounted_weights(np.array(weights), years, case.study.horizon_years, case.study.discount_rate)


def snapshot_scenarios(case: Case, runner: Runner) -> Scenarios:
    """The listed or sampled scenarios; with neither, the snapshot alone."""
    units = case.problem.grids[0].generators
    capped = units.id[np.isfinite(case.main.fleet.weather_caps) & units.is_movable]
    case.notes.extend(
        about(capped, "wind or solar unit", "may be curtailed, but not raised above the snapshot")
    )
    if case.study.sampling is not None:
        return _sampled(case, case.study.sampling, runner)
    listed = listed_scenarios(case.study)
    weights = _weights(case, [entry.weight for entry in listed], [entry.year for entry in listed])

    def make(index: int) -> Scenario:
        entry = listed[index]
        name = entry.name or ""
        grid = case.grid_of(entry)
        loads = regional_loads(case.problem.grids[grid], entry, f"scenario[{index + 1}]")
        return _at_scale(case, grid, entry.load_scale, name, float(weights[index]), entry.year, loads)

    return Scenarios(len(listed), make)


def _sampled(case: Case, sampling: schema.Sampling, runner: Runner) -> Scenarios:
    years = len(given_years(case.study))
    grid_in = {year: case.grid_of(schema.Scenario(year=year)) for year in scenario_years(case.study)}
    levels = [
        Level(year, number, segment.weight, sampling.load_scale * segment.load_scale * growth, segment.sigma)
        for year, growth in enumerate((1 + sampling.growth) ** np.arange(years), start=1)
        for number, segment in enumerate(sampling.segment, start=1)
        if segment.weight > 0
    ]
    congested = np.ones(len(levels), bool)
    if sampling.merge_uncongested:
        tops = [(grid_in[level.year], level.scale * (1 + level.sigma)) for level in levels]
        distinct = sorted(set(tops))
        jobs = [_at_scale(case, *top) for top in distinct]
        found = runner.run("Finding congested segments", partial(is_congested, case.problem), jobs)
        congested = np.array([found[distinct.index(top)] for top in tops])
    samples = list(draw_samples(levels, congested, sampling.samples_per_year, sampling.seed))
    dated = [(sample, sample.name, sample.level.year) for sample in samples]
    for year, source in repeated_years(case.study).items():
        dated += [
            (sample, in_year(sample.name, year), year) for sample in samples if sample.level.year == source
        ]
    weights = _weights(case, [sample.weight for sample, _, _ in dated], [year for _, _, year in dated])
    case.notes.append(
        f"{len(samples):,} scenarios were drawn from the load duration curve for {count(years, 'year')}, "
        f"with seed {sampling.seed}; {(~congested).sum()} of the {len(levels)} segments are uncongested "
        "and have one each."
    )

    def make(index: int) -> Scenario:
        sample, name, year = dated[index]
        loads = sample.loads(case.problem.grids[grid_in[year]].loads)
        return _at_scale(case, grid_in[year], sample.level.scale, name, float(weights[index]), year, loads)

    return Scenarios(len(dated), make)
