"""A year's energy and congestion, without and with the plan, and the warnings that they call for."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from powsybl_facts.adapters.records.benefits import Benefits, Congestion, YearOfEnergy
from powsybl_facts.core.grid.elements import BASE_MVA
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.operation.energy import Energy, add_rents, energy_of
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.horizon import HOURS_PER_YEAR

_WORST_LISTED = 10
# Curtailing more than this share of the renewable energy is a warning.
_HEAVY_CURTAILMENT = 0.1


def year_of(energies: Sequence[Energy], weights: Sequence[float]) -> YearOfEnergy:
    """The weighted mean of some hours, held for a year."""
    shares = np.array(weights) / (sum(weights) or 1.0)
    mean = Energy(
        *(shares @ np.reshape(energies, (-1, len(Energy._fields))) * BASE_MVA * HOURS_PER_YEAR).tolist()
    )
    return YearOfEnergy(
        load_mwh=mean.served,
        lost_load_mwh=mean.lost,
        losses_mwh=mean.losses,
        renewable_mwh=mean.available,
        curtailed_mwh=mean.curtailed,
        redispatched_mwh=mean.redispatched,
        co2_t=None if math.isnan(mean.co2) or not energies else mean.co2,
        shed_after_outage_mwh=mean.shed_after_outage,
    )


def worst_congestion(before: dict[str, float], after: dict[str, float]) -> list[Congestion]:
    """From each branch's mean rent per hour."""
    worst = sorted(before | after, key=lambda name: -max(before.get(name, 0.0), after.get(name, 0.0)))
    return [
        Congestion(
            element=name,
            baseline=HOURS_PER_YEAR * before.get(name, 0.0),
            plan=HOURS_PER_YEAR * after.get(name, 0.0),
        )
        for name in worst[:_WORST_LISTED]
    ]


def design_year(problem: Problem, design: Design) -> YearOfEnergy:
    """Of a design's scenarios."""
    pairs = zip(design.scenarios, design.operations, strict=True)
    return year_of(
        [energy_of(problem, s, o.points[0]) for s, o in pairs], [s.weight for s in design.scenarios]
    )


def plan_benefits(problem: Problem, baseline: Design, design: Design) -> Benefits:
    """On the scenarios that were planned for."""
    rents: tuple[dict[str, float], dict[str, float]] = {}, {}
    for totals, operated in zip(rents, (baseline, design), strict=True):
        for scenario, operation in zip(operated.scenarios, operated.operations, strict=True):
            add_rents(totals, problem, scenario, operation)
    return Benefits(
        baseline=design_year(problem, baseline),
        plan=design_year(problem, design),
        congestion=worst_congestion(*rents),
    )


def energy_warnings(benefits: Benefits | None) -> list[str]:
    """Load that the plan sheds, and renewable energy that it wastes."""
    if benefits is None:
        return []
    plan, warnings = benefits.plan, []
    if plan.lost_load_mwh > 0:
        shed = f"{plan.lost_load_mwh:,.0f}" if plan.lost_load_mwh >= 100 else f"{plan.lost_load_mwh:.3g}"
        warnings.append(
            f"With the plan, {shed} MWh of load a year are still shed to keep within limits "
            f"({benefits.baseline.lost_load_mwh:,.0f} MWh without it)."
        )
    if plan.shed_after_outage_mwh > 0:
        warnings.append(
            f"With the plan, {plan.shed_after_outage_mwh:,.1f} MWh of load a year are expected to be shed "
            f"after outages ({benefits.baseline.shed_after_outage_mwh:,.1f} MWh without it)."
        )
    if plan.curtailed_mwh > _HEAVY_CURTAILMENT * plan.renewable_mwh > 0:
        share = plan.curtailed_mwh / plan.renewable_mwh
        warnings.append(
            f"With the plan, {share:.0%} of the renewable energy is curtailed ({plan.curtailed_mwh:,.0f} MWh "
            "a year). Check the units' minimum outputs and generators.commitment."
        )
    return warnings
