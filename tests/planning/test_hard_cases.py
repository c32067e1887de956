"""Violations that nothing cures, dispatch rules, real models, and planning twice."""

import pandas as pd
import pypowsybl as pp
import pytest

import powsybl_facts as facts
from tests.cases import case_path, shared_network
from tests.studies import CASE30, NO_CANDIDATES, levels, peak_plan, plan, sizes

REAL_NETWORKS = [
    "Illinois200.RAW",
    "cgmes2_microgrid_assembled.zip",
    "cgmes2_microgrid_t2_hvdc.zip",
    "cgmes2_microgrid_t4_be.zip",
    "cgmes2_minigrid_nodebreaker.zip",
    "cgmes3_microgrid.zip",
    "cgmes3_minigrid.zip",
    pytest.param("cgmes3_relicap_svedala.zip", marks=pytest.mark.slow),
    "nordic32.xiidm",
    "simple-eu.uct",
]
BUILT_IN = [
    "ieee14",
    "ieee57",
    "eurostag_tutorial_example1_network",
    "eurostag_tutorial_example1_with_power_limits_network",
    "eurostag_tutorial_example1_with_tie_lines_and_areas",
    "four_substations_node_breaker_network",
    "four_substations_node_breaker_network_with_extensions",
    "metrix_tutorial_six_buses_network",
    "micro_grid_be_network",
    "micro_grid_nl_network",
]


def assert_sound(result):
    assert result.verification.reproduced, result.message
    assert result.exit_code == (3 if len(result.violations) else 0)
    assert result.violations["cause"].notna().all()
    for device in result.record.devices:
        assert device.kind == "series" or device.capacity < result.scenarios["load_mw"].max()
        assert device.justification.saving_lost > 0 or device.justification.violations_without


@pytest.mark.parametrize("name", REAL_NETWORKS)
def test_an_operators_model_gets_a_verified_result_with_no_study(name):
    assert_sound(plan(shared_network(name)))


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_example_gets_a_verified_result_and_stays_unchanged(name):
    network = getattr(pp.network, f"create_{name}")()
    before = network.save_to_string()
    assert_sound(plan(network))
    assert network.save_to_string() == before


def test_the_overloaded_small_grid_is_relieved_for_plain_pypowsybl_too(tmp_path):
    path = shared_network("cgmes2_smallgrid_busbranch.zip")
    result = plan(path)
    result.save(tmp_path)
    assert result.exit_code == 0
    assert result.saving.total > 0

    def highest_loading(network):
        assert pp.loadflow.run_ac(network)[0].status.name == "CONVERGED"
        limits = network.get_loading_limits().reset_index().query("acceptable_duration == -1")
        lines = limits.merge(network.get_lines()[["i1", "i2"]], left_on="element_id", right_index=True)
        return (lines["i1"].where(lines["side"] == "ONE", lines["i2"]) / lines["value"]).max()

    assert highest_loading(pp.network.load(path)) > 1.15
    assert highest_loading(pp.network.load(tmp_path / "reinforced.xiidm")) < 1.001


def test_too_little_generation_is_named_and_nothing_is_bought_for_it():
    result = plan(CASE30, scenario=levels([3]))
    assert result.exit_code in (3, 4)
    assert "too little generation" in result.message
    assert result.devices.empty


def test_a_load_beyond_any_solution_leaves_no_network_and_replaces_an_earlier_one(tmp_path):
    peak_plan().save(tmp_path)
    result = plan(CASE30, scenario=levels([30]))
    result.save(tmp_path)
    assert (result.status, result.exit_code) == ("not_converged", 4)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["plan.json", "report.html"]
    with pytest.raises(facts.SolveError, match="failed run"):
        facts.apply(result, CASE30)


@pytest.mark.parametrize("limit", [{"mva": 3}, {"ampere": 12}])
def test_a_radial_overload_is_named_and_does_not_keep_the_rest_from_being_cured(limit):
    limits = {"flow": [{"where": ["LINE-25-26"], **limit}]}
    result = plan(CASE30, horizon_years=1, scenario=levels([1.05]), limits=limits)
    assert result.exit_code == 3
    assert set(result.violations.index) == {"LINE-25-26"}
    assert result.violations["cause"].str.contains("radial").all()
    assert "LINE-6-8" in result.baseline_violations.index
    priced = plan(CASE30, horizon_years=1, scenario=levels([0.9]), limits=limits | {"overload_price": 1})
    assert (sizes(priced), priced.exit_code) == ({}, 3)


def test_redispatch_is_paid_for_the_moves_from_the_schedule():
    prices = {"up_price": 70, "down_price": 20}
    keys = {"dispatch": "redispatch", "generators": prices, **NO_CANDIDATES}
    unbound = plan(CASE30, limits={"flow": [{"scale": 10}]}, **keys)
    result = plan(CASE30, **keys)
    moved = (result.generation - unbound.generation)["snapshot"]
    assert unbound.cost.operating_per_hour == pytest.approx(0, abs=1e-3)
    assert result.cost.operating_per_hour > 100
    assert result.cost.operating_per_hour == pytest.approx(
        70 * moved.clip(lower=0).sum() - 20 * moved.clip(upper=0).sum(), rel=1e-4
    )


def test_fixed_dispatch_moves_units_only_to_share_the_losses():
    result = plan(CASE30, dispatch="fixed")
    schedule = pd.Series(
        [23.54, 60.97, 21.59, 26.91, 19.2, 37], [f"GEN-{bus}" for bus in (1, 2, 22, 27, 23, 13)]
    )
    moved = result.generation["snapshot"] - schedule
    assert result.exit_code == 0
    assert 0 < moved.min() <= moved.max() < 1


def test_units_that_are_not_movable_keep_their_output():
    result = plan(CASE30, scenario=levels([0.9]), generators={"movable": {"exclude": ["GEN-2"]}})
    assert result.generation.loc["GEN-2"].item() == pytest.approx(60.97, abs=1)
    assert plan(CASE30, scenario=levels([0.9])).generation.loc["GEN-2"].item() < 55


@pytest.mark.parametrize(
    ("case", "keys"),
    [
        ("case30", {"scenario": levels([1.08, 0.9])}),
        ("case30", {"scenario": levels([1.05]), "dispatch": "redispatch"}),
        ("pglib_opf_case30_ieee", {"max_devices": 2, "output": {"series_as_element": True}}),
        ("pglib_opf_case118_ieee", {"max_devices": "unlimited", "scenario": levels([1.05, 0.8])}),
    ],
)
def test_planning_again_on_the_reinforced_network_buys_nothing(case, keys, tmp_path):
    first = plan(case_path(case), **keys)
    first.save(tmp_path)
    second = plan(tmp_path / "reinforced.xiidm", **keys)
    assert sizes(first)
    assert (sizes(second), second.exit_code) == ({}, 0)
    assert second.cost.operating_per_hour == pytest.approx(first.cost.operating_per_hour, rel=1e-3, abs=1e-2)
    assert set(second.set_points.index) == set(first.devices.index)


def test_all_faults_of_a_study_come_at_once():
    keys = {
        "svc": {"candidates": ["BUS-88"]},
        "series": {"candidates": ["LINE-6-88"]},
        "generators": {"movable": ["GEN-0"]},
    }
    with pytest.raises(facts.InputError) as caught:
        plan(CASE30, **keys)
    assert len(caught.value.faults) == 3
    assert "did you mean 'LINE-6-8'" in str(caught.value)
