"""That the plan has the study's scenarios, with their weights and their loads."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from powsybl_facts.adapters.phrases import count, listing
from powsybl_facts.adapters.powsybl.verify.audit.evidence import Evidence, Findings, differs
from powsybl_facts.adapters.powsybl.verify.audit.futures import (
    generation_faults,
    grown_loads,
    switching_faults,
)
from powsybl_facts.adapters.records.plan import ScenarioResult
from powsybl_facts.adapters.study.scenarios import Growth, Sampling, Scenario
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.adapters.study.years import (
    build_years,
    given_years,
    in_year,
    latest,
    listed_scenarios,
    repeated_years,
    scenario_years,
    series_scales,
    steps_in_year,
)
from powsybl_facts.core.grid.elements import Floats

_LOAD_TOLERANCE_MW = 1e-6
_SAMPLE = re.compile(r"y(\d+)-s(\d+)-(\d+)")


class Wanted(NamedTuple):
    """A scenario as the study describes it. `draws` are the seeds of its noise, with None for no noise."""

    weight: float
    year: int | None
    scale: float
    snapshot: int = 0
    sigma: float = 0.0
    draws: tuple[list[int] | None, ...] = (None,)
    load: tuple[Growth, ...] = ()


class Origin(NamedTuple):
    """What one of the plan's snapshots is made from."""

    file: Path | None
    variant: str | None
    limit_groups: tuple[str, ...] | None
    changed_in: int
    generation: tuple[Growth, ...]
    year: int = 1

    @property
    def is_given_network(self) -> bool:
        """Whether it is the planned network itself, whichever limits count."""
        return self.file is None and self.variant is None and not (self.changed_in or self.generation)


def present_value(study: Study, years: float) -> float:
    """Of 1 paid at the end of each of so many years."""
    rate = study.discount_rate
    return (1 - (1 + rate) ** -years) / rate if rate else years


def snapshot_keys(study: Study) -> list[Origin]:
    """Of each of the plan's snapshots."""
    keys = [Origin(None, None, None, 0, ())]
    for entry in (
        listed_scenarios(study) if study.scenario else [Scenario(year=y) for y in scenario_years(study)]
    ):
        key = _key(study, entry)
        base = key._replace(generation=(), year=1)
        keys += [base._replace(changed_in=0), *[base] * bool(key.generation), key]
    return list(dict.fromkeys(keys))


def _key(study: Study, entry: Scenario) -> Origin:
    changed_in = max([0, *(change.year for change in study.change if change.year <= (entry.year or 1))])
    year = latest(build_years(study), entry.year)
    return Origin(entry.snapshot, entry.variant, entry.limit_groups, changed_in, entry.generation, year)


def _snapshot_in(study: Study, year: int | None) -> int:
    return snapshot_keys(study).index(_key(study, Scenario(year=year)))


def wanted_scenarios(evidence: Evidence) -> dict[str, Wanted]:
    """By name. For a time series, whose steps are chosen by the planner, those of the plan."""
    study, plan = evidence.study, evidence.plan
    if study.time_series is not None:
        scales, wanted = series_scales(study), {}
        for own in plan.study_scenarios:
            year = latest(list(scales), own.year)
            dated = year if len(scales) > 1 else None
            wanted[own.name] = Wanted(own.weight, dated, scales[year], _snapshot_in(study, year))
        return wanted
    if study.sampling is not None:
        return _samples(evidence, study.sampling)
    number_of = {key: number for number, key in enumerate(snapshot_keys(study))}
    return {
        entry.name or "": Wanted(
            entry.weight, entry.year, entry.load_scale, number_of[_key(study, entry)], load=entry.load
        )
        for entry in listed_scenarios(study)
    }


def _samples(evidence: Evidence, sampling: Sampling) -> dict[str, Wanted]:
    """Which segments are congested is the planner's finding: one without noise counts as uncongested."""
    named = (_SAMPLE.fullmatch(scenario.name) for scenario in evidence.plan.study_scenarios)
    drawn = Counter((int(found[1]), int(found[2])) for found in named if found)
    segments = {number: part for number, part in enumerate(sampling.segment, start=1) if part.weight > 0}
    wanted = {}
    for year in given_years(evidence.study):
        snapshot = _snapshot_in(evidence.study, year)
        counts = {number: max(drawn[year, number], 1) for number in segments}
        if max(counts.values()) > 1 or not sampling.merge_uncongested:
            counts[max(counts, key=counts.__getitem__)] += sampling.samples_per_year - sum(counts.values())
        for number, part in segments.items():
            scale = sampling.load_scale * part.load_scale * (1 + sampling.growth) ** (year - 1)
            for sample in range(1, counts[number] + 1):
                seed = [sampling.seed, year, number, sample]
                draws = (seed, None) if sampling.merge_uncongested and counts[number] == 1 else (seed,)
                wanted[f"y{year}-s{number}-{sample}"] = Wanted(
                    part.weight / counts[number], year, scale, snapshot, part.sigma, draws
                )
    for year, source in repeated_years(evidence.study).items():
        snapshot = _snapshot_in(evidence.study, year)
        own = {name: sample for name, sample in wanted.items() if sample.year == source}
        wanted |= {in_year(name, year): s._replace(year=year, snapshot=snapshot) for name, s in own.items()}
    return wanted


def check_list(evidence: Evidence) -> Findings:
    """Every scenario is there, and no other, on its snapshot and with its share of the horizon."""
    plan, wanted = evidence.plan, wanted_scenarios(evidence)
    names = {scenario.name for scenario in plan.study_scenarios}
    if missing := [name for name in wanted if name not in names]:
        yield f"the plan lacks the study's scenarios {listing(missing)}"
    if extra := sorted(names - wanted.keys()):
        yield f"the study does not have the scenarios {listing(extra)}"
    if not missing and not extra:
        is_series = evidence.study.time_series is not None  # Its steps' weights are the planner's finding.
        shares = _shares(
            evidence.study, {n: w._replace(year=None) if is_series else w for n, w in wanted.items()}
        )
        for scenario in plan.study_scenarios:
            own = wanted[scenario.name]
            if differs(scenario.weight, shares[scenario.name], 1e-9):
                yield (
                    f"scenario '{scenario.name}' has the weight {scenario.weight:.6g}, not "
                    f"{shares[scenario.name]:.6g}"
                )
            if (scenario.year, scenario.snapshot) != (own.year, own.snapshot):
                yield (
                    f"scenario '{scenario.name}' is not in the year or on the snapshot that the study gives "
                    "it"
                )
    if evidence.study.time_series is not None:
        yield from _series_faults(evidence)


def _shares(study: Study, wanted: dict[str, Wanted]) -> dict[str, float]:
    """A year stands for those up to the next one listed, and the first for those before it too."""
    totals = defaultdict[int, float](float)
    for own in wanted.values():
        totals[own.year or 1] += own.weight
    years, horizon = sorted(year for year, total in totals.items() if total > 0), study.horizon_years
    ends = [0.0, *(min(year - 1, horizon) for year in years[1:]), horizon]
    worth = np.diff([present_value(study, end) for end in ends]) if horizon else np.ones(len(years))
    per_weight = {year: value / worth.sum() / totals[year] for year, value in zip(years, worth, strict=False)}
    return {name: own.weight * per_weight.get(own.year or 1, 0.0) for name, own in wanted.items()}


def _series_faults(evidence: Evidence) -> Findings:
    plan, profiles = evidence.plan, evidence.profiles
    study, years = evidence.study, scenario_years(evidence.study)
    steps = {
        name: Wanted(hours, year, 1.0)
        for year in years
        for name, hours in zip(
            steps_in_year(study, profiles.names, year), profiles.hours.tolist(), strict=True
        )
    }
    shares = _shares(study, steps)
    if len(years) > 1 and (lacking := sorted({*years} - {s.year for s in plan.study_scenarios})):
        yield f"the plan has no step of year {lacking[0]}"
    dated = (
        step for step in plan.series_steps or plan.study_scenarios if len(years) > 1 and step.name in steps
    )
    if misdated := [step.name for step in dated if step.year != steps[step.name].year]:
        yield f"the steps {listing(misdated)} are not in their year"
    for scenario in plan.study_scenarios:
        if scenario.name not in shares:
            yield f"the time series has no step '{scenario.name}'"
        elif scenario.weight < shares[scenario.name] - 1e-9:
            yield f"scenario '{scenario.name}' weighs less than its own step of the time series"
    if plan.series_steps and [step.name for step in plan.series_steps] != list(steps):
        yield "the plan's list of steps is not that of the time series"
    elif wrong := [step.name for step in plan.series_steps if differs(step.weight, shares[step.name], 1e-12)]:
        yield f"the steps {listing(wrong)} do not weigh their duration"


def check_loads(evidence: Evidence) -> Findings:
    """Each scenario's loads are the network's, scaled, drawn or read as the study says."""
    evidence.require_planned_values()
    wanted = wanted_scenarios(evidence)
    for scenario in evidence.plan.study_scenarios:
        if scenario.name not in wanted:
            continue
        names, recorded = evidence.plan.snapshots[scenario.snapshot].loads, demand(evidence, scenario)
        expected = min(
            _loads(evidence, scenario, wanted[scenario.name]),
            key=lambda loads: np.nansum(np.abs(loads - recorded)),
        )
        errors = np.nan_to_num(np.abs(recorded - expected))
        if errors.max(initial=0) > _LOAD_TOLERANCE_MW:
            part, load = np.unravel_index(errors.argmax(), errors.shape)
            yield (
                f"scenario '{scenario.name}': load '{names[load]}' is {recorded[part, load]:.6g} "
                f"{('MW', 'Mvar')[part]}, where the network and the study give {expected[part, load]:.6g}"
            )
        elif differs(scenario.load_mw, expected[0].sum(), 1e-4):
            yield (
                f"scenario '{scenario.name}' has {expected[0].sum():.6g} MW of load, not "
                f"{scenario.load_mw:.6g}"
            )


def demand(evidence: Evidence, scenario: ScenarioResult) -> Floats:
    """What is served and shed. A load is shed at its power factor, so one shed whole shows no Mvar."""
    point, names = scenario.point, evidence.plan.snapshots[scenario.snapshot].loads
    served = np.array([point.load_p_mw, point.load_q_mvar], dtype=float)
    if not point.shed_mw:
        return served
    shed = np.array([point.shed_mw.get(name, 0.0) for name in names])
    ratio = np.divide(shed, served[0], out=np.full(len(shed), np.nan), where=served[0] > _LOAD_TOLERANCE_MW)
    return np.array([served[0] + shed, served[1] * np.where(shed == 0, 1, 1 + ratio)])


def _loads(evidence: Evidence, scenario: ScenarioResult, wanted: Wanted) -> list[Floats]:
    """What the loads may be: MW in the first row, Mvar in the second."""
    snapshot = evidence.snapshot(scenario.snapshot)
    scaled = grown_loads(snapshot, wanted.scale * snapshot.loads, wanted.load)
    if evidence.study.time_series is None:
        noises = (
            0 if seed is None else np.random.default_rng(seed).standard_normal(scaled.shape)
            for seed in wanted.draws
        )
        return [scaled * (1 + wanted.sigma * noise) for noise in noises]
    p, q = (evidence.series_row(table, scenario, snapshot.record.loads) for table in ("load_p", "load_q"))
    p = np.where(np.isnan(p), scaled[0], p)
    at_power_factor = scaled[1] * np.divide(p, scaled[0], out=np.ones_like(p), where=scaled[0] != 0)
    return [np.array([p, np.where(np.isnan(q), at_power_factor, q)])]


def check_snapshots(evidence: Evidence) -> Findings:
    """A snapshot that the study makes from another differs from that as the study says."""
    keys = snapshot_keys(evidence.study)
    if len(keys) != len(evidence.plan.snapshots):
        yield f"the plan does not have the study's {count(len(keys), 'snapshot')}"
        return
    for number, key in enumerate(keys):
        if key.year != evidence.plan.snapshots[number].year:
            yield f"snapshot {number} is not of year {key.year}, from which the study has it"
        if key.generation:
            base = evidence.snapshot(keys.index(key._replace(generation=(), year=1)))
            yield from generation_faults(base, evidence.snapshot(number), key.generation)
        elif key.changed_in:
            base = evidence.snapshot(keys.index(key._replace(changed_in=0, year=1)))
            yield from switching_faults(
                base, evidence.snapshot(number), evidence.study.change, key.changed_in
            )
