"""Replacements, upkeep and residual values from the study, by following each device through the years."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from powsybl_facts.adapters.powsybl.verify.audit.evidence import Evidence, Findings, differs
from powsybl_facts.adapters.powsybl.verify.audit.scenarios import present_value
from powsybl_facts.adapters.records.plan import Device, PlanFile
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.core.grid.elements import Floats

_HOURS_PER_YEAR, _IN_ALL = 8760, 0.01


def upkeep_of(study: Study, device: Device) -> float:
    """A year, as a share of its investment."""
    return getattr(getattr(study, device.kind, None), "upkeep", 0.0)


def _lifetime(study: Study, device: Device) -> float | None:
    return getattr(getattr(study, device.kind, None), "lifetime_years", None)


def _renewals(study: Study, device: Device) -> tuple[list[float], float]:
    """The times at which it is bought again, and what it is worth at the horizon."""
    life, horizon = _lifetime(study, device), study.horizon_years
    if life is None or not horizon:
        return [], 0.0
    times, ends = [], device.year - 1 + life
    while ends < horizon - 1e-9 * life:
        times.append(ends)
        ends += life
    return times, device.investment * (ends - horizon) / life


def later_values(study: Study, device: Device) -> Floats:
    """The present values of its replacements, its upkeep and what is left of it, and what waiting saves."""
    (times, left), growth = _renewals(study, device), 1 + study.discount_rate
    waiting, in_use = growth ** (1 - device.year), max(study.horizon_years + 1 - device.year, 0)
    upkeep = device.investment * upkeep_of(study, device) * present_value(study, in_use) * waiting
    again = sum(device.investment / growth**time for time in times)
    return np.array([again, upkeep, left / growth**study.horizon_years, device.investment * (1 - waiting)])


def check_devices(evidence: Evidence) -> Findings:
    """Each device's life-cycle cost, and its net present value and ratio from its own operating saving."""
    plan, study = evidence.plan, evidence.study
    for device in plan.devices if plan.cash_flow or study.has_life_cycles else ():
        cost = device.investment + float(later_values(study, device) @ [1, 1, -1, -1])
        figures = [
            ("lifetime_years", device.lifetime_years, _lifetime(study, device), 0.0),
            ("upkeep", device.upkeep, upkeep_of(study, device), 0.0),
            ("life_cycle_cost", device.life_cycle_cost, cost, _IN_ALL),
        ]
        if why := device.justification:
            benefit = plan.hours * why.operating_saving_per_hour
            figures += [
                ("saving_lost", why.saving_lost, benefit - cost, _IN_ALL),
                ("benefit_cost_ratio", why.benefit_cost_ratio, benefit / cost if cost > 0 else None, 1e-9),
            ]
        for key, recorded, expected, tolerance in figures:
            if differs(recorded, expected, tolerance):
                yield f"device '{device.id}': {key} is {recorded}, but the study gives {expected}"


def _saved_per_hour(plan: PlanFile, year: int) -> float:
    """By the scenarios of the last year listed up to this one, or else of the first."""
    steps = plan.series_steps or plan.scenarios
    years = {s.year for s in steps if s.year and s.weight}
    if not years:
        return plan.saving.operating_per_hour
    listed = max((own for own in years if own <= year), default=min(years))
    rows = [(s.year == listed, s.weight, s.baseline_cost_per_hour, s.cost_per_hour) for s in steps]
    is_own, weight, was, now = np.array(rows, float).T
    solved_share = weight @ np.isfinite(was - now) / weight.sum()
    return float(np.average(np.nan_to_num(was - now), weights=weight * is_own) / solved_share)


def check_cash_flow(evidence: Evidence) -> Findings:
    """Every cell of the table. Earlier releases wrote none."""
    plan, study = evidence.plan, evidence.study
    if not plan.cash_flow and not study.has_life_cycles:
        return
    growth, horizon = 1 + study.discount_rate, study.horizon_years
    # By time: investment, upkeep, operating saving, residual value.
    wanted = defaultdict[float, Floats](lambda: np.zeros(4), {0.0: np.zeros(4)})
    for device in plan.devices:
        times, left = _renewals(study, device)
        for time in (device.year - 1.0, *times):
            wanted[round(time, 6)][0] -= device.investment
        wanted[round(horizon, 6)][3] += left
    for year in range(1, math.ceil(horizon) + 1):
        upkeep = sum(d.investment * upkeep_of(study, d) for d in plan.devices if d.year <= year)
        end = min(year, horizon)
        part = 1.0 if end == year else present_value(study, end - year + 1) * growth ** (end - year + 1)
        wanted[round(end, 6)][1:3] = -part * upkeep, part * _HOURS_PER_YEAR * _saved_per_hour(plan, year)
    if {round(row.year, 6) for row in plan.cash_flow} != wanted.keys() or len(plan.cash_flow) != len(wanted):
        yield "cash_flow does not have one row for each year and each purchase"
        return
    for row in plan.cash_flow:
        parts, discount = wanted[round(row.year, 6)], growth**-row.year
        recorded = (
            row.investment,
            row.upkeep,
            row.operating_saving,
            row.residual_value,
            row.net,
            row.present_value,
        )
        expected = *parts, parts.sum(), parts.sum() * discount
        if differs(row.discount_factor, discount, 0) or not np.allclose(recorded, expected, 1e-8, _IN_ALL):
            yield f"cash_flow: year {row.year:g} is not what the study and the hourly costs give"
