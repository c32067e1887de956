"""Plans against the paper's tables, PGLib's optima, and local optima found by IPOPT 3.14."""

import numpy as np
import pytest

import powsybl_facts as facts
from tests.cases import pglib_optima
from tests.studies import CASE30, NO_CANDIDATES, levels, plan, sizes

PEAK = levels([1.05])


@pytest.mark.parametrize("solver", ["piqp", "ecos"])
def test_table_iii(solver):
    result = plan(CASE30, solver, horizon_years=1, scenario=PEAK)
    assert sizes(result) == pytest.approx({"BUS-8": 2.436}, abs=0.005)
    assert result.cost.total == pytest.approx(5_520_097, rel=1e-5)
    assert (result.status, result.exit_code) == ("locally_optimal", 0)
    assert set(result.baseline_violations.index) == {"LINE-6-8"}


@pytest.mark.parametrize(
    ("years", "investment", "per_hour"), [(0, 55_596, 698.25), (1, 121_801, 616.2438), (10, 249_064, 611.976)]
)
def test_table_ii(years, investment, per_hour):
    result = plan(CASE30, horizon_years=years, scenario=PEAK)
    assert result.status == "locally_optimal"
    assert result.cost.investment == pytest.approx(investment, rel=1e-3)
    assert result.cost.operating_per_hour == pytest.approx(per_hour, rel=1e-4)


@pytest.mark.parametrize(("scale", "dispatch"), [(1.04, "redispatch"), (1.08, "economic"), (1.12, "fixed")])
def test_pricing_the_investment_alone_converges(scale, dispatch):
    result = plan(CASE30, horizon_years=0, scenario=levels([scale]), dispatch=dispatch)
    assert result.status == "locally_optimal"


@pytest.mark.parametrize("profile", ["schedule", "opf"])
def test_table_i_fixed_dispatch_needs_several_times_the_investment(profile):
    result = plan(CASE30, horizon_years=0, scenario=PEAK, dispatch="fixed", initial_profile=profile)
    assert result.exit_code == 0
    assert result.cost.investment > 3 * 55_596


@pytest.mark.parametrize("profile", ["opf", "proportional"])
def test_both_initial_profiles_lead_to_the_same_optimum(profile):
    result = plan(CASE30, horizon_years=1, scenario=PEAK, initial_profile=profile)
    assert result.cost.total == pytest.approx(5_520_097, rel=1e-5)


def test_a_cheaper_series_device_replaces_the_svc():
    result = plan(CASE30, horizon_years=1, scenario=PEAK, series={"cost_per_ohm": 20_000})
    assert sizes(result) == pytest.approx({"LINE-6-8": 0.46096 * 7.29}, rel=1e-3)
    assert result.cost.total == pytest.approx(5_447_868, rel=1e-5)


def test_three_load_levels():
    result = facts.plan(CASE30, facts.example_path("seasons.toml"), jobs=1)
    assert sizes(result) == pytest.approx({"BUS-8": 4.6242}, abs=0.005)
    assert result.cost.total == pytest.approx(44_864_679, rel=1e-5)


@pytest.mark.parametrize(
    ("case", "scales", "weights", "baseline", "total", "share"),
    [
        ("pglib_opf_case30_ieee", [1.0, 0.9, 0.7], [0.1, 0.4, 0.5], 484_674_591, 406_245_923, 0.995),
        ("pglib_opf_case118_ieee", [1.05, 1.0, 0.8], [0.1, 0.4, 0.5], 7_558_501_187, 7_520_405_714, 0.995),
        ("pglib_opf_case300_ieee", [1.0, 0.95], None, 47_213_084_128, 44_801_542_772, 0.995),
        pytest.param(
            "pglib_opf_case1354_pegase",
            [1.0, 0.9],
            None,
            101_999_415_612,
            100_378_928_203,
            0.995,
            marks=pytest.mark.slow,
        ),
        ("case2736sp", [1.05], None, 123_076_397_380, 122_723_895_221, 0.995),
        (
            "case2736sp",
            np.linspace(1.05, 0.85, 4).round(4).tolist(),
            None,
            106_835_947_793,
            106_613_111_592,
            0.99,
        ),
    ],
)
def test_unlimited_plans_reach_ipopts_saving(case, scales, weights, baseline, total, share):
    result = plan(case, max_devices="unlimited", scenario=levels(scales, weights))
    assert (result.status, result.exit_code) == ("locally_optimal", 0)
    assert result.record.baseline.total == pytest.approx(baseline, rel=1e-6)
    assert baseline - result.cost.total >= share * (baseline - total)
    assert result.devices["investment"].sum() == pytest.approx(result.cost.investment)


@pytest.mark.parametrize(
    ("count", "shares", "total"),
    [(1, {"LINE-1-3": 0.7}, 595_512_994), (2, {"LINE-1-2": 0.7, "LINE-1-3": 0.48689}, 585_188_539)],
)
def test_few_devices_match_the_exhaustive_search(count, shares, total):
    result = plan("pglib_opf_case30_ieee", max_devices=count)
    found = {d.location: d.capacity / d.line_reactance_ohm for d in result.record.devices}
    assert found == pytest.approx(shares, rel=1e-3)
    assert result.cost.total == pytest.approx(total, rel=1e-6)


def test_ten_devices_on_the_polish_grid_beat_plain_greedy_choice():
    result = plan("case2736sp", scenario=PEAK)
    assert (len(result.devices), result.exit_code) == (10, 0)
    assert 123_076_397_380 - result.cost.total >= 205e6


@pytest.mark.parametrize(
    "case",
    [
        "case5_pjm",
        "case24_ieee_rts__sad",
        "case89_pegase__api",
        "case179_goc__api",
        "case197_snem__sad",
        "case240_pserc",
    ],
)
def test_without_candidates_it_is_pglibs_optimal_power_flow(case):
    result = plan(f"pglib_opf_{case}", **NO_CANDIDATES)
    assert (result.status, result.exit_code) == ("locally_optimal", 0)
    assert result.cost.operating_per_hour == pytest.approx(pglib_optima()[f"pglib_opf_{case}"][1], rel=1e-4)


def test_section_v_a_is_sparse_confirmed_and_holds_on_fresh_samples():
    result = facts.plan(CASE30, facts.example_path("sampled.toml"), jobs=1)
    assert result.exit_code == 0
    assert result.verification.scenarios["reproduced"].sum() == 160
    assert "BUS-8" in sizes(result)
    assert len(result.devices) <= 2

    fresh = facts.Study(
        sampling={"growth": 0.015, "seed": 2, "samples_per_year": 18, "merge_uncongested": False}
    )
    assessment = facts.assess(result, CASE30, fresh, jobs=1)
    assert assessment.after.violated_share < assessment.before.violated_share / 4
