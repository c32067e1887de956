"""Each hourly cost from the recorded outputs, and the totals and the saving from those."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from powsybl_facts.adapters.formats.prices import Prices, read_prices
from powsybl_facts.adapters.iidm.supplement import GeneratorCost
from powsybl_facts.adapters.phrases import count
from powsybl_facts.adapters.powsybl.verify.audit.actions import expected_cost
from powsybl_facts.adapters.powsybl.verify.audit.evidence import Evidence, Findings, Unchecked, differs
from powsybl_facts.adapters.powsybl.verify.audit.life_cycle import later_values, upkeep_of
from powsybl_facts.adapters.powsybl.verify.audit.scenarios import present_value
from powsybl_facts.adapters.records.plan import ScenarioResult
from powsybl_facts.errors import InputError

_HOURS_PER_YEAR = 8760
_PER_HOUR, _IN_ALL = 1e-5, 0.01


def check_hourly_costs(evidence: Evidence) -> Findings:
    """With the plan and without it. That either dispatch is the cheapest one is not checked."""
    plan, study = evidence.plan, evidence.study
    if study.dispatch not in (None, plan.dispatch) or (study.dispatch is None and plan.dispatch == "fixed"):
        yield f"the plan's dispatch is '{plan.dispatch}', which the study does not ask for"
    prices = {
        number: _prices(evidence, number) for number in {scenario.snapshot for scenario in plan.scenarios}
    }
    is_acted = study.security and (study.security.outage_probability or study.security.outage_probabilities)
    # The first format did not record everything that its costs follow from.
    lacking = Unchecked if plan.format_version == 1 else str
    for scenario in plan.study_scenarios:
        shed = [scenario.baseline_shed_mw, *scenario.point.shed_mw.values()]
        if min(shed) < 0 or (max(shed) > 0 and study.value_of_lost_load is None):
            yield f"scenario '{scenario.name}' sheds load in a way that the study does not allow"
        own, size = prices[scenario.snapshot], len(scenario.point.generator_p_mw)
        if plan.dispatch == "redispatch" and len(scenario.schedule_mw) != size:
            yield lacking("The hourly costs of redispatch: the plan does not record its schedules.")
            continue
        point, lost_load_price = scenario.point, study.value_of_lost_load or 0.0
        overloads = scenario.overload_per_hour, scenario.baseline_overload_per_hour
        if min(overloads) < 0 or (max(overloads) > 0 and study.limits.overload_price is None):
            yield f"scenario '{scenario.name}' prices overloads in a way that the study does not allow"
        acted = expected_cost(evidence, scenario, own) if is_acted else 0.0
        if differs(scenario.action_per_hour, acted, _PER_HOUR):
            yield f"the actions after the outages of '{scenario.name}' cost {acted:,.4f} per hour"
        if scenario.baseline_action_per_hour < 0 or (scenario.baseline_action_per_hour and not is_acted):
            yield f"scenario '{scenario.name}' prices actions in a way that the study does not allow"
        with_plan = (
            scenario.cost_per_hour - overloads[0] - acted,
            point.generator_p_mw,
            point.generator_q_mvar,
            sum(shed[1:]),
        )
        without = (
            scenario.baseline_cost_per_hour - overloads[1] - scenario.baseline_action_per_hour,
            scenario.baseline_generator_p_mw,
            scenario.baseline_generator_q_mvar,
            shed[0],
        )
        for what, (recorded, p, q, shed_mw) in (("", with_plan), (" without the plan", without)):
            if not len(p) == len(q) == size:
                yield lacking("The hourly costs without the plan: the plan does not record that dispatch.")
                continue
            cost = _hourly_cost(evidence, scenario, own, p, q) + lost_load_price * shed_mw
            if differs(recorded, cost, _PER_HOUR):
                yield f"scenario '{scenario.name}' costs {cost:,.4f} per hour{what}, not {recorded:,.4f}"


def _prices(evidence: Evidence, snapshot: int) -> list[Prices | None]:
    """In the order of the snapshot's units. Production counts only if every movable unit has a cost."""
    facts, settings = evidence.snapshot(snapshot), evidence.study.generators
    if isinstance(settings.costs, Path):
        evidence.require_file(settings.costs, "The hourly costs")
    try:
        prices = [*map(read_prices(facts.energised.tables, settings, []).get, facts.record.generators)]
    except InputError as error:
        raise Unchecked(f"The hourly costs: {error.faults[0]}") from None
    lacks_cost = np.array([price is None or price.production is None for price in prices])
    is_free = evidence.plan.dispatch != "redispatch" and (lacks_cost & facts.units["is_movable"]).any()
    return [price and replace(price, production=None) for price in prices] if is_free else prices


def _hourly_cost(
    evidence: Evidence, scenario: ScenarioResult, prices: list[Prices | None], p: list[float], q: list[float]
) -> float:
    total, stopped = 0.0, set(scenario.stopped_generators)
    for unit, (name, price) in enumerate(
        zip(evidence.plan.snapshots[scenario.snapshot].generators, prices, strict=True)
    ):
        if price is None or name in stopped:
            continue
        if evidence.plan.dispatch == "redispatch":
            moved = p[unit] - scenario.schedule_mw[unit]
            total += moved * price.up if moved > 0 else -moved * price.down
        elif price.production is not None:
            total += _production(price.production, p[unit], q[unit])
    return total


def _production(cost: GeneratorCost, mw: float, mvar: float) -> float:
    total = sum(term * mw**power for power, term in enumerate(cost.polynomial))
    total += sum(term * mvar**power for power, term in enumerate(cost.reactive_polynomial))
    if len(cost.points) == 1:
        return total + cost.points[0][1]
    # A convex cost is the highest of its pieces, which go on beyond its ends.
    pieces = zip(cost.points, cost.points[1:], strict=False)
    return total + max((c1 + (c2 - c1) * (mw - p1) / (p2 - p1) for (p1, c1), (p2, c2) in pieces), default=0.0)


def check_totals(evidence: Evidence) -> Findings:
    """The headline figures follow from the hourly costs, the weights, the horizon and the investment."""
    plan, study = evidence.plan, evidence.study
    rows = [
        (s.weight, s.cost_per_hour, s.baseline_cost_per_hour) for s in plan.series_steps or plan.scenarios
    ]
    weights, *costs = np.array([row for row in rows if None not in row], dtype=float).reshape(-1, 3).T
    now, was = (float(weights @ hourly / weights.sum()) if weights.any() else 0.0 for hourly in costs)
    if plan.series_steps:
        steps = count(len(plan.series_steps), "step")
        yield Unchecked(
            f"The hourly costs of the series' {steps}, whose mean is the headline; `assess` solves "
            "them again."
        )
    hours = _HOURS_PER_YEAR * present_value(study, study.horizon_years)
    investment, gain = sum(device.investment for device in plan.devices), plan.saving.operating_per_hour
    yearly = gain * _HOURS_PER_YEAR - sum(d.investment * upkeep_of(study, d) for d in plan.devices)
    payback = investment / yearly if yearly > 0 and investment > 0 else None
    again, upkeep, left, deferral = sum((later_values(study, d) for d in plan.devices), np.zeros(4))
    paid = investment + again + upkeep - left - deferral
    # Earlier releases gave no ratio.
    ratio = hours * gain / paid if paid > 0 and (plan.cash_flow or study.has_life_cycles) else None
    in_all = _IN_ALL + 1e-12 * hours * abs(was)
    for key, recorded, expected, tolerance in (
        ("hours", plan.hours, hours, 1e-6),
        ("cost.operating_per_hour", plan.cost.operating_per_hour, now, _PER_HOUR),
        ("cost.total", plan.cost.total, paid + hours * now, in_all),
        ("cost.replacements", plan.cost.replacements, again, _IN_ALL),
        ("cost.upkeep", plan.cost.upkeep, upkeep, _IN_ALL),
        ("cost.residual_value", plan.cost.residual_value, left, _IN_ALL),
        ("cost.deferral", plan.cost.deferral, deferral, _IN_ALL),
        ("saving.benefit_cost_ratio", plan.saving.benefit_cost_ratio, ratio, 1e-9),
        ("baseline.operating_per_hour", plan.baseline.operating_per_hour, was, _PER_HOUR),
        ("baseline.total", plan.baseline.total, hours * was, in_all),
        ("saving.operating_per_hour", gain, was - now, _PER_HOUR),
        ("saving.total", plan.saving.total, hours * (was - now) - paid, in_all),
        ("saving.payback_years", plan.saving.payback_years, payback, 1e-9),
    ):
        if differs(recorded, expected, tolerance):
            yield f"{key} is {_shown(recorded)}, but the study and the hourly costs give {_shown(expected)}"


def _shown(value: float | None) -> str:
    return "none" if value is None else f"{value:,.10g}"
