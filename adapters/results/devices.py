"""A design's devices, and the case for each."""

from __future__ import annotations

from collections.abc import Collection
from typing import Literal

import numpy as np

from powsybl_facts.adapters.equipment.kinds import DEVICE_KINDS
from powsybl_facts.adapters.records.plan import Device, Justification, SiteLeftOut
from powsybl_facts.adapters.results.money import life_cycle_cost, saving, with_life_cycle
from powsybl_facts.adapters.results.violations import violations_of
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.core.grid.arrays import Floats
from powsybl_facts.core.grid.levers import Parameter
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.operation.energy import overload_cost
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.sites import Sites
from powsybl_facts.core.siting.search import LeftOut


def device_ids(problem: Problem, design: Design, taken: Collection[str]) -> dict[int, str]:
    """At each built site, an id for its device that is not taken."""
    sites, names = problem.sites, dict[int, str]()
    # A proposal gets the plain id.
    for site in sorted(design.sizes_by_site(problem), key=lambda site: not sites.given[site]):
        stem = sites.label[site]
        name, number = stem, 1
        while name in taken or name in names.values():
            number += 1
            name = f"{stem}-{number}"
        names.setdefault(sites.device[site], name)
    return {site: names[sites.device[site]] for site in design.built}


def describe_devices(
    problem: Problem, design: Design, ids: dict[int, str], absences: dict[int, Design], study: Study
) -> list[Device]:
    """The dearest device first, each followed by its enlargements."""
    return [
        _describe(problem, design, site, ids[site], absences.get(site), study)
        for site in design.sizes_by_site(problem)
    ]


def _capacity(sites: Sites, site: int, size: float) -> float:
    """In the device's unit, without the last digits that the way through per unit disturbs."""
    return float(f"{size * sites.unit[site]:.13g}")


def weights_of(design: Design) -> Floats:
    """By scenario."""
    return np.array([scenario.weight for scenario in design.scenarios])


def hourly_costs(problem: Problem, design: Design) -> Floats:
    """By scenario, in money: with the price of what exceeds the user's limits, and with no penalty."""
    pairs = zip(design.scenarios, design.operations, strict=True)
    return np.array(
        [operation.cost + overload_cost(problem, scenario, operation) for scenario, operation in pairs]
    )


def _describe(
    problem: Problem, design: Design, site: int, name: str, absence: Design | None, study: Study
) -> Device:
    """What is bought at a site."""
    sites, kind = problem.sites, DEVICE_KINDS[problem.sites.kind[site]]
    capacity, unit_price = (
        _capacity(sites, site, sites.added(design.sizes)[site]),
        float(f"{sites.outlay[site] / sites.unit[site]:.13g}"),
    )
    own = sites.device == sites.device[site]
    places, is_first = (
        sites.index[:, own].max(axis=1),
        not design.sizes[own & (sites.year < sites.year[site])].any(),
    )
    grid, index = problem.grids[int((places >= 0).argmax())], places[places >= 0][:1].sum()
    site_cost = float(f"{sites.site_cost[site] / sites.life_cycle[site]:.13g}") * is_first
    device = Device(
        id=name if is_first else f"{name}+{sites.year[site]}",
        kind=kind.key,
        location=sites.location[site],
        capacity=capacity,
        unit=kind.unit,
        unit_price=unit_price,
        site_cost=site_cost,
        investment=unit_price * capacity + site_cost,
        year=int(sites.year[site]),
        enlarges=None if is_first else name,
        nominal_kv=grid.buses.nominal_kv[grid.branches.fr[index] if kind.is_on_line else index],
        line_reactance_ohm=sites.unit[site] if kind.parameter is Parameter.REACTANCE else None,
        rating_mva=sites.unit[site] if kind.parameter is Parameter.RATING else None,
        step=_capacity(sites, site, sites.section[site]) or None,
        is_proposed=bool(sites.given[site]),
    )
    device = with_life_cycle(device, study)
    device.justification = None if absence is None else _justification(problem, design, site, device, absence)
    return device


def _justification(
    problem: Problem, design: Design, site: int, device: Device, absence: Design
) -> Justification:
    extra_cost = hourly_costs(problem, absence) - hourly_costs(problem, design)
    own, returning, needed = saving([device], float(weights_of(design) @ extra_cost), problem.hours), [], []
    for index, (without, within) in enumerate(zip(absence.operations, design.operations, strict=True)):
        if without.violation > within.violation:
            remaining = {(v.scenario, v.element, v.kind): v for v in violations_of(problem, design, index)}
            returning += [
                v
                for v in violations_of(problem, absence, index)
                if (was := remaining.get((v.scenario, v.element, v.kind))) is None
                or abs(v.value - v.limit) > abs(was.value - was.limit)
            ]
            needed.append(index)
    worth = (
        own.operating_per_hour * problem.hours / problem.sites.onward(problem.sites.life_cycle)[site]
        - device.site_cost
    )
    year, reason = _first_year(problem, design, device, extra_cost, needed)
    return Justification(
        saving_lost=own.total,
        operating_saving_per_hour=own.operating_per_hour,
        payback_years=own.payback_years,
        violations_without=returning,
        benefit_cost_ratio=own.benefit_cost_ratio,
        break_even_price=None if returning else worth / device.capacity,
        first_year=year,
        first_year_reason=reason,
    )


def _first_year(
    problem: Problem, design: Design, device: Device, extra_cost: Floats, needed: list[int]
) -> tuple[int | None, Literal["needed", "pays"] | None]:
    """The first year with a violation that only the device cures, or with a saving above its annuity."""
    years = np.array([scenario.year or 0 for scenario in design.scenarios])
    weights = weights_of(design)
    investment = life_cycle_cost([device]) / (weights[np.maximum(years, 1) >= device.year].sum() or 1.0)
    for year in np.unique(years).tolist() if len(set(years)) > 1 else ():
        in_year = (years == year) & (year >= device.year)
        if any(in_year[index] for index in needed):
            return year, "needed"
        if (
            weights[in_year].any()
            and problem.hours * np.average(extra_cost[in_year], weights=weights[in_year]) >= investment
        ):
            return year, "pays"
    return None, None


def describe_left_out(sites: Sites, left_out: LeftOut) -> SiteLeftOut:
    """A site that the plan does not have."""
    kind = DEVICE_KINDS[sites.kind[left_out.site]]
    return SiteLeftOut(
        kind=kind.key,
        location=sites.location[left_out.site],
        capacity=_capacity(sites, left_out.site, left_out.size),
        unit=kind.unit,
        added_saving=left_out.gain,
    )
