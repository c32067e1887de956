"""Life-cycle costs, net present values and the cash flow."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from powsybl_facts.adapters.equipment.life_cycle import LifeCycle
from powsybl_facts.adapters.records.plan import CashFlow, Cost, Device, PlanFile, Saving
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.core.scenarios.horizon import HOURS_PER_YEAR, annuity


def with_life_cycle(device: Device, study: Study) -> Device:
    """A copy that is costed over this study's horizon. The study's lifetime and upkeep replace its own."""
    table = getattr(study, device.kind)
    lifetime, upkeep = (table.lifetime_years, table.upkeep) if table else (None, 0.0)
    lifetime, upkeep = lifetime or device.lifetime_years, upkeep or device.upkeep
    life = LifeCycle(lifetime, upkeep, study.horizon_years, study.discount_rate, device.year - 1)
    cost = life.factor * device.investment
    return device.model_copy(update={"lifetime_years": lifetime, "upkeep": upkeep, "life_cycle_cost": cost})


def life_cycle_cost(devices: Sequence[Device]) -> float:
    """Of all of them, in present value."""
    return sum(d.investment if d.life_cycle_cost is None else d.life_cycle_cost for d in devices)


def saving(devices: Sequence[Device], per_hour: float, hours: float) -> Saving:
    """What some devices and an hourly saving come to. Payback is after upkeep, and not discounted."""
    investment, cost = sum(device.investment for device in devices), life_cycle_cost(devices)
    yearly = per_hour * HOURS_PER_YEAR - sum(device.upkeep * device.investment for device in devices)
    return Saving(
        operating_per_hour=per_hour,
        total=per_hour * hours - cost,
        payback_years=investment / yearly if yearly > 0 and investment > 0 else None,
        benefit_cost_ratio=per_hour * hours / cost if cost > 0 else None,
    )


def _life(device: Device, horizon: float, rate: float) -> LifeCycle:
    return LifeCycle(device.lifetime_years, device.upkeep, horizon, rate, device.year - 1.0)


def cost_of(devices: Sequence[Device], per_hour: float, hours: float, horizon: float, rate: float) -> Cost:
    """The total cost with these devices, and its parts."""
    parts = np.zeros(4)
    for device in devices:
        life = _life(device, horizon, rate)
        parts += device.investment * np.array([*life.present_values, 1 - life.discount])
    return Cost(
        investment=sum(device.investment for device in devices),
        operating_per_hour=per_hour,
        total=life_cycle_cost(devices) + hours * per_hour,
        replacements=parts[0],
        upkeep=parts[1],
        residual_value=parts[2],
        deferral=parts[3],
    )


def _hourly_savings(record: PlanFile) -> dict[int, float]:
    """By the year from which each holds."""
    saved, weights, solved = defaultdict[int, float](float), defaultdict[int, float](float), 0.0
    for step in record.series_steps or record.scenarios:
        if step.year is not None and step.weight > 0:
            weights[step.year] += step.weight
            if step.cost_per_hour is not None and step.baseline_cost_per_hour is not None:
                saved[step.year] += step.weight * (step.baseline_cost_per_hour - step.cost_per_hour)
                solved += step.weight
    # As in the headline, the steps that are solved stand for the others.
    scale = sum(weights.values()) / (solved or 1.0)
    savings = {year if year > min(weights) else 1: scale * saved[year] / own for year, own in weights.items()}
    return savings or {1: record.saving.operating_per_hour}


def cash_flow(record: PlanFile) -> list[CashFlow]:
    """A row for the start, for each year's end, and for any other time at which something is bought."""
    horizon, rate = record.study["horizon_years"], record.study["discount_rate"]
    lives = [(d.investment, _life(d, horizon, rate)) for d in record.devices]
    ends = {min(year, horizon): year for year in range(1, math.ceil(horizon) + 1)}
    savings, rows = _hourly_savings(record), []
    for time in sorted({0.0, *ends, *(time for _, life in lives for time in life.purchases)}):
        discount, share, hourly = (1 + rate) ** -time, 0.0, 0.0
        if year := ends.get(time):
            # 1, but for a last year that the horizon cuts short.
            share = (annuity(time, rate) - annuity(year - 1, rate)) / discount if time < year else 1.0
            hourly = savings[max(first for first in savings if first <= year)]
        amounts = {
            "investment": 0.0 - sum(price for price, life in lives if time in life.purchases),
            "upkeep": 0.0 - share * sum(price * life.upkeep for price, life in lives if life.start < time),
            "operating_saving": share * HOURS_PER_YEAR * hourly,
            "residual_value": sum(price * life.residual for price, life in lives) * (time == horizon),
        }
        net = sum(amounts.values())
        rows.append(
            CashFlow(year=time, **amounts, net=net, discount_factor=discount, present_value=net * discount)
        )
    return rows
