"""Load shed at a price, and the benefits that a plan states."""

import numpy as np
import pytest

import powsybl_facts as facts
from powsybl_facts.adapters.report.headline import headline
from tests.cases import case_path
from tests.operator_view import worst_flag
from tests.studies import CASE30, levels, peak_plan, plan, sizes

PRICED = {"value_of_lost_load": 10_000, "scenario": levels([1.05])}


def test_the_totals_are_ipopts():
    peak = plan(CASE30, horizon_years=1, **PRICED)
    seasons = facts.plan(CASE30, facts.example_path("seasons.toml"), jobs=1)
    totals = [
        total for result in (peak, seasons) for total in (result.record.baseline.total, result.cost.total)
    ]
    assert totals == pytest.approx([54_003_874, 5_520_113, 184_211_323, 44_864_827], rel=1e-4)
    assert sizes(peak) == pytest.approx({"BUS-8": 2.436}, abs=2e-3)
    assert (peak.exit_code, seasons.exit_code, peak.record.baseline.meets_limits) == (0, 0, True)
    assert peak.record.benefits.plan.lost_load_mwh == 0 < peak.record.benefits.baseline.lost_load_mwh


def test_shed_load_is_written_verified_and_stated():
    result = plan(CASE30, max_devices=0, **PRICED)
    written, year = facts.apply(result, CASE30), result.record.benefits.plan
    assert result.exit_code == 0
    assert worst_flag(written) < 1e-3
    assert year.load_mwh == pytest.approx(8760 * written.get_loads()["p0"].sum())
    assert year.load_mwh + year.lost_load_mwh == pytest.approx(8760 * 1.05 * 189.2)
    branches = written.get_branches()
    assert year.losses_mwh == pytest.approx(8760 * (branches["p1"] + branches["p2"]).sum(), rel=1e-5)
    assert f"{year.lost_load_mwh:,.0f} MWh" in " ".join(result.warnings)
    loads = written.get_loads().loc["LOAD-8"]
    assert loads["p0"] == pytest.approx(loads["q0"]) != 1.05 * 30  # Its power factor is kept.


def test_a_rare_hour_is_shed_rather_than_built_for():
    rare = {"scenario": levels([1.05, 0.8], [1, 87_600])}
    assert sizes(plan(CASE30, **rare))
    assert sizes(plan(CASE30, value_of_lost_load=10_000, **rare)) == {}


def test_a_shortage_of_generation_is_shed():
    result = plan(CASE30, value_of_lost_load=5_000, scenario=levels([2.0]), max_devices=0)
    assert result.exit_code == 0
    assert result.record.benefits.plan.lost_load_mwh > 8760 * (2 * 189.2 - 335)


def test_congestion_is_the_limit_times_what_one_more_mva_saves():
    def at(scale):
        return plan(
            "pglib_opf_case5_pjm", max_devices=0, limits={"flow": [{"where": ["LINE-4-5"], "scale": scale}]}
        )

    worst = at(1.0).record.benefits.congestion[0]
    slope = (at(0.999).cost.operating_per_hour - at(1.001).cost.operating_per_hour) / 0.002
    assert (worst.element, worst.baseline) == ("LINE-4-5", pytest.approx(8760 * slope, rel=1e-2))


def test_a_device_does_not_pay_above_its_break_even_price():
    keys = {"max_devices": 1, "svc": {"candidates": []}, "series": {"step_ohm": 5, "max_ohm": 5}}
    result = plan("pglib_opf_case5_pjm", **keys)
    assert "placeholder" in headline(result.record).figures[1].note
    price = result.devices["break_even_price"].item()
    for factor in (0.98, 1.02):
        keys["series"] |= {"cost_per_ohm": factor * price}
        again = plan("pglib_opf_case5_pjm", **keys)
        assert (len(again.devices), again.saving.placeholders) == (factor < 1, [])


def test_a_baseline_that_breaks_limits_gives_no_saving():
    labels = [figure.label for figure in headline(peak_plan().record).figures]
    assert labels == ["Cost of the cure", "OpenLoadFlow"]


@pytest.mark.parametrize("seed", range(4))
def test_more_controls_cost_no_more_than_the_stated_rounding_loss(seed):
    random = np.random.default_rng(seed)
    case = ["pglib_opf_case14_ieee", "pglib_opf_case30_ieee"][seed % 2]
    keys = {"scenario": levels(random.uniform(0.6, 1.0, 2).round(2).tolist()), "max_devices": "unlimited"}
    step = float(random.choice([0.00625, 0.0125, 0.025]))
    held, free = plan(case, **keys), plan(case, controls={"tap_range": 0.1, "tap_step": step}, **keys)
    assert free.exit_code == 0
    assert free.record.baseline.total <= held.record.baseline.total * (1 + 1e-7)
    assert free.cost.total <= held.cost.total * (1 + 1e-6) + free.saving.rounding_loss
    steps = facts.apply(free, case_path(case)).get_ratio_tap_changer_steps().index
    for scenario in free.record.scenarios:
        assert all(position in steps for position in scenario.point.positions["ratio_taps"].items())
