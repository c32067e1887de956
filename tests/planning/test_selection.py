"""Caps, budgets, catalogues and the case for each device."""

import numpy as np
import pytest

from tests.studies import CASE30, levels, plan, sizes

CONGESTED = "pglib_opf_case30_ieee"


def random_study(seed):
    random = np.random.default_rng(seed)

    def maybe(*values):
        return values[random.integers(len(values))]

    return {
        "max_devices": maybe(1, 2, 4, "unlimited"),
        "budget": maybe(None, 2e5, 7e5, 1.5e6),
        "discount_rate": maybe(0.0, 0.07),
        "svc": {
            "step_mvar": maybe(None, 2.5),
            "min_mvar": maybe(0, 4),
            "max_mvar": 21,
            "site_cost": maybe(0, 3e4),
        },
        "series": {"step_ohm": maybe(None, 1.5), "min_ohm": maybe(0, 2), "site_cost": maybe(0, 5e4)},
        "scenario": levels(random.uniform(0.7, 1.0, 3).tolist(), random.uniform(0.1, 1, 3).tolist()),
    }


@pytest.mark.parametrize("seed", range(10))
def test_every_rule_holds_and_the_plan_beats_its_baseline(seed):
    keys = random_study(seed)
    result = plan(CONGESTED, **keys)
    assert result.exit_code == 0
    assert result.record.baseline.meets_limits
    assert result.cost.total < result.record.baseline.total
    assert keys["max_devices"] == "unlimited" or len(result.devices) <= keys["max_devices"]
    assert result.cost.investment <= (keys["budget"] or np.inf)
    for device in result.record.devices:
        rules, unit = keys[device.kind], device.unit.lower()
        largest = 21 if device.kind == "svc" else 0.7 * device.line_reactance_ohm
        assert rules[f"min_{unit}"] <= device.capacity <= largest * (1 + 1e-12)
        assert rules[f"step_{unit}"] is None or device.capacity % rules[f"step_{unit}"] == 0
        assert device.investment == pytest.approx(50_000 * device.capacity + rules["site_cost"])


@pytest.mark.parametrize("seed", [20, 21])
def test_the_order_of_the_scenarios_does_not_matter(seed):
    keys = random_study(seed)
    forwards, backwards = (
        plan(CONGESTED, **keys),
        plan(CONGESTED, **keys | {"scenario": keys["scenario"][::-1]}),
    )
    assert sizes(forwards)
    assert sizes(backwards) == pytest.approx(sizes(forwards), rel=1e-6)
    assert backwards.scenarios["load_mw"].tolist() == forwards.scenarios["load_mw"].tolist()[::-1]


def test_a_step_is_rounded_up_where_the_one_below_would_not_cure():
    result = plan(
        CASE30, horizon_years=0, scenario=levels([1.05]), svc={"step_mvar": 1}, series={"candidates": []}
    )
    assert sizes(result) == {"BUS-8": 2}
    assert result.exit_code == 0


def test_a_scenario_that_the_search_did_not_see_is_cured_too():
    scenarios = levels([0.6 + 0.02 * step for step in range(24)] + [1.09], [1] * 24 + [0])
    result = plan(CASE30, scenario=scenarios, svc={"step_mvar": 0.5}, series={"step_ohm": 0.5})
    assert result.exit_code == 0
    assert "scenario-25" in set(result.baseline_violations["scenario"])


@pytest.mark.parametrize(
    ("keys", "barrier"), [({"budget": 30_000}, "budget of 30,000"), ({"max_devices": 0}, "max_devices = 0")]
)
def test_rules_that_forbid_a_cure_are_named_with_what_would_cure(keys, barrier):
    result = plan(CASE30, scenario=levels([1.05]), **keys)
    assert (result.status, result.exit_code) == ("limits_violated", 3)
    assert barrier in result.message
    assert "1 device for about 55,6" in result.message or "1 device for about 55,59" in result.message


def test_a_justification_is_the_plan_without_that_device():
    result = plan(CONGESTED, max_devices=2)
    dearer, other = result.record.devices
    only_other = {"candidates": [other.location], "min_ohm": other.capacity * (1 - 1e-9)}
    without = plan(CONGESTED, svc={"candidates": []}, series=only_other)
    lost = without.cost.total - result.cost.total
    assert dearer.justification.saving_lost == pytest.approx(lost, rel=1e-3)
    assert dearer.justification.payback_years == pytest.approx(
        10 * dearer.investment / (lost + dearer.investment), rel=1e-3
    )
    assert result.curve["saving"].tolist() == pytest.approx(
        [0, 719_065_955 - 595_512_994, result.saving.total]
    )
    assert result.record.selection.unlimited.saving > result.saving.total
    assert (result.left_out["added_saving"] > 0).all()
    assert set(result.left_out.index).isdisjoint(sizes(result))


def test_a_discount_rate_is_a_shorter_horizon():
    years = sum(1.08**-year for year in range(1, 11))
    discounted = plan(CASE30, scenario=levels([1.05]), discount_rate=0.08)
    assert discounted.cost.total == pytest.approx(
        plan(CASE30, scenario=levels([1.05]), horizon_years=years).cost.total
    )


@pytest.mark.parametrize(
    ("network", "scales", "reason"),
    [(CASE30, [0.7, 0.8, 1.05], "needed"), (CONGESTED, [0.3, 0.4, 1.0], "pays")],
)
def test_the_first_year_of_a_device(network, scales, reason):
    scenarios = [{"load_scale": scale, "year": year} for scale, year in zip(scales, (1, 3, 6), strict=True)]
    justification = plan(network, scenario=scenarios, max_devices=1).record.devices[0].justification
    assert (justification.first_year, justification.first_year_reason) == (6, reason)
    assert bool(justification.violations_without) == (reason == "needed")
