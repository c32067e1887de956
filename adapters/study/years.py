"""The years of a study: when things can be built, and which scenarios stand for each stage."""

from __future__ import annotations

import math
from collections.abc import Sequence

from powsybl_facts.adapters.study.scenarios import Scenario
from powsybl_facts.adapters.study.schema import Study

SNAPSHOT = "snapshot"


def latest(years: Sequence[int], year: int | None) -> int:
    """The one of these years that stands for this one: the last up to it, or else the first."""
    return max((own for own in years if own <= (year or 1)), default=min(years))


def build_years(study: Study) -> list[int]:
    """The first year, and those from which other devices may stand."""
    return sorted({1, *(stage.year for stage in study.stage), *(build.year for build in study.build)})


def stage_years(study: Study) -> list[int]:
    """Those in which the optimiser may build."""
    return sorted(stage.year for stage in study.stage) or [1]


def given_years(study: Study) -> list[int]:
    """Those that the study gives scenarios with a weight for."""
    if study.sampling is not None:
        return list(range(1, (study.sampling.years or max(1, math.ceil(study.horizon_years))) + 1))
    if study.time_series is not None:
        return sorted({*(study.time_series.years or build_years(study)), *(own.year for own in study.change)})
    return sorted({entry.year or 1 for entry in study.scenario if entry.weight} or {1})


def repeated_years(study: Study) -> dict[int, int]:
    """By year in which a stage starts with no scenario of its own, the year whose scenarios it repeats."""
    given, built = given_years(study), build_years(study)
    has_start = {*given, 1} if latest(built, given[0]) == 1 else given
    return {year: latest(given, year) for year in built if year not in has_start}


def in_year(name: str, year: int) -> str:
    """The name of a scenario that is repeated."""
    return f"{name} in year {year}"


def listed_scenarios(study: Study) -> list[Scenario]:
    """The study's, or else its snapshot, each with its name; and then the repeats."""
    repeats, entries = repeated_years(study), study.scenario or (Scenario(name=SNAPSHOT),)
    named = [
        entry.model_copy(
            update={
                "name": entry.name or f"scenario-{number}",
                "year": entry.year or (1 if repeats else None),
            }
        )
        for number, entry in enumerate(entries, start=1)
    ]
    return named + [
        entry.model_copy(update={"name": in_year(entry.name or "", year), "year": year})
        for year, source in repeats.items()
        for entry in named
        if entry.year == source
    ]


def scenario_years(study: Study) -> list[int]:
    """The years that have scenarios. One with no year is of the first."""
    return sorted({*given_years(study), *repeated_years(study), *(own.year or 1 for own in study.scenario)})


def series_scales(study: Study) -> dict[int, float]:
    """By year in which the time series is operated, the factor on it."""
    spec, given = study.time_series, given_years(study)
    assert spec is not None
    grown = spec.years or given
    return {y: spec.load_scale * (1 + spec.growth) ** (latest(grown, y) - 1) for y in scenario_years(study)}


def steps_in_year(study: Study, steps: Sequence[str], year: int) -> list[str]:
    """The names of the time series' steps in one of its years."""
    return list(steps) if year == scenario_years(study)[0] else [in_year(step, year) for step in steps]
