"""Load margins and grid codes' criteria, against plain pypowsybl."""

import re
from dataclasses import replace

import numpy as np
import pypowsybl as pp
import pytest

import powsybl_facts as facts
from powsybl_facts.adapters.formats.matpower.importer import load_matpower
from powsybl_facts.core.operation.operating import cold_start
from powsybl_facts.core.security.collapse import Continuation
from powsybl_facts.core.security.outages import NO_LOSS
from powsybl_facts.core.security.setup import Setup
from tests.cases import ROOT, case_path
from tests.operator_margin import load_margin
from tests.studies import CASE30, NO_CANDIDATES, core_problem, peak_plan, plan

LINE = "LINE-1-2"
SVC_ONLY = {"svc": {"candidates": ["BUS-2"]}, "series": {"candidates": []}}


def outage(mode="automatic"):
    return {"contingencies": [LINE], "after_outage": mode}


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """The manual's two lines to one load."""
    page = (ROOT / "docs" / "voltage-security.md").read_text(encoding="utf-8")
    path = tmp_path_factory.mktemp("town") / "town.m"
    path.write_text(re.search(r"town\.m\n(.*?)```", page, re.S)[1])
    return path


@pytest.fixture(scope="module")
def unasked(town):
    return plan(town, security=outage(), **SVC_ONLY)


@pytest.mark.parametrize(
    ("name", "factor"),
    [("9", 2.6412), ("14", 4.0603), ("30", 5.4788), ("39", 2.1357), ("118", 3.1871), ("300", 1.4293)],
)
def test_the_nose_is_where_other_tools_find_it(name, factor):
    """Loads and units rise together, with no reactive limit. So each unit is stated as a negative load."""
    problem, (scenario,) = core_problem(f"case{name}", **NO_CANDIDATES)
    grid, units = problem.grids[0], problem.grids[0].generators
    grid = replace(grid, loads=replace(grid.loads, bus=np.append(grid.loads.bus, units.bus)))
    given = load_matpower(case_path(f"case{name}")).get_generators().loc[units.id]
    load_p = np.append(scenario.load_p, -given["target_p"] / 100)
    scenario = replace(scenario, load_p=load_p, load_q=np.append(scenario.load_q, 0 * units.p))
    vm = grid.buses.vm.copy()
    vm[units.bus] = given["target_v"] / grid.buses.nominal_kv[units.bus]
    point = replace(cold_start(problem, scenario), p=0 * units.p, vm=vm)
    setup = Setup(replace(problem, grids=(grid,)), scenario, point, np.zeros((2, 0)))
    curve = Continuation(setup, NO_LOSS, is_first_pass=True)
    curve.follow(5.0)
    assert curve.is_nose and 1 + curve.rise == pytest.approx(factor, abs=2e-4)


def test_a_margin_that_generation_ends_is_stated():
    found = peak_plan().record.stability
    assert found.ended_by == "generation"
    assert found.load_margin == pytest.approx(load_margin(facts.apply(peak_plan(), CASE30)), abs=0.005)


def test_the_least_margin_is_that_of_the_worst_outage(town, unasked):
    found = unasked.record.stability
    assert unasked.devices.empty and (found.outage, found.weakest_buses) == (LINE, ["BUS-2"])
    for name, stated in zip((None, LINE), unasked.stability["load_margin"], strict=True):
        assert stated == pytest.approx(load_margin(facts.apply(unasked, town), name), abs=0.005)
    assert found.curves[0].after[-1][0] == pytest.approx(found.load_margin)
    assert not any("margin" in text for text in unasked.warnings)


def test_a_small_margin_is_a_warning(town):
    limits = {"voltage": [{"min_pu": 0.6}], "plausible_min_pu": 0.6}
    result = plan(town, security=outage(), scenario=[{"load_scale": 1.36}], limits=limits, **NO_CANDIDATES)
    measured = load_margin(facts.apply(result, town), LINE)
    assert result.exit_code == 0 and measured < 0.05
    assert any("load margin" in text and LINE in text for text in result.warnings)


@pytest.mark.parametrize("mode", ["automatic", "reoptimised"])
def test_the_margin_alone_buys_an_svc(town, mode):
    keys = {"security": outage(mode), "stability": {"load_margin": 0.5}, "value_of_lost_load": 1e4}
    result = plan(town, **keys, **SVC_ONLY)
    assert result.exit_code == 0 and list(result.devices["kind"]) == ["svc"]
    assert 0.5 <= load_margin(facts.apply(result, town), LINE) < 0.515
    # The baseline sheds load for the same margin.
    assert result.record.baseline.meets_limits and result.record.scenarios[0].baseline_shed_mw > 1
    assert result.record.stability.baseline_load_margin == pytest.approx(0.5, abs=0.005)


def test_a_margin_out_of_reach_is_a_violation_for_plan_assess_and_verify(town, unasked):
    keys = {"security": outage(), "stability": {"load_margin": 0.5}}
    result, reached = plan(town, **keys, **NO_CANDIDATES), load_margin(facts.apply(unasked, town), LINE)
    (violation,) = result.record.violations
    assert result.exit_code == 3 and violation.scenario.endswith(LINE) and violation.element == "BUS-2"
    assert (violation.value, violation.limit) == pytest.approx((100 * reached, 50), abs=0.5)
    assert list(result.verification.violations["value"]) == pytest.approx([100 * reached], abs=0.2)
    assert facts.assess(unasked, town, facts.Study(**keys), jobs=1).record.after.violated_steps == 1


def test_chosen_loads_rise_with_no_outage():
    network, loads = case_path("case9"), ["LOAD-5", "LOAD-7"]
    stability = {"load_margin": 0.1, "loads": loads}
    result = plan(network, stability=stability, **NO_CANDIDATES)
    measured = load_margin(facts.apply(result, network), loads=loads)
    assert result.exit_code == 0 and result.record.stability.load_margin == pytest.approx(measured, abs=0.005)
    with pytest.raises(facts.InputError, match=r"stability\.loads.*LOAD-99"):
        plan(network, stability={"loads": ["LOAD-99"]})


def test_load_is_shed_to_leave_the_units_room(town):
    small = town.with_name("small.m")
    small.write_text(town.read_text().replace("1 300 0]", "1 100 0]"))
    result = plan(small, stability={"load_margin": 0.5}, value_of_lost_load=1e4, **NO_CANDIDATES)
    assert result.exit_code == 0 and result.record.stability.ended_by == "generation"
    assert 0.499 < load_margin(facts.apply(result, small)) < 0.505


def solved(network, lost=None):
    """Each bus's voltage in per unit, by plain pypowsybl."""
    if lost:
        network.disconnect(lost)
    assert pp.loadflow.run_ac(network)[0].status.name == "CONVERGED"
    buses = network.get_buses()
    return (
        buses["v_mag"].to_numpy()
        / network.get_voltage_levels()["nominal_v"][buses["voltage_level_id"]].to_numpy()
    )


def test_a_step_limit_buys_an_svc_where_a_cheaper_bank_would_not_do(town, unasked):
    bank = {"candidates": ["BUS-2"], "cost_per_mvar": 5_000, "step_mvar": 5}
    keys = {"limits": {"max_voltage_step": 0.015}, "generators": {"voltage_move": 0}, "capacitor": bank}
    result = plan(town, security=outage(), **keys, **SVC_ONLY)
    assert plan(town, security=outage(), **keys, **NO_CANDIDATES).exit_code == 3
    step = solved(facts.apply(result, town), LINE) - solved(facts.apply(result, town))
    assert result.exit_code == 0 and abs(step).max() <= 0.015
    assert "svc" in set(result.devices["kind"])
    assert set(result.baseline_violations["kind"]) >= {"voltage_step"}
    record = unasked.record.model_copy(deep=True)
    record.study["limits"]["max_voltage_step"] = 0.015
    assert set(facts.verify(facts.Plan(record), town).violations["kind"]) == {"voltage_step"}


def test_a_reoptimised_outage_keeps_to_the_step_and_to_its_own_band(town):
    limits = {"max_voltage_step": 0.06, "voltage": [{"min_pu": 0.99, "min_pu_after_outage": 0.9}]}
    result = plan(town, security=outage("reoptimised"), limits=limits, **SVC_ONLY)
    after = solved(facts.apply(result, town, result.record.outages[0].name))
    assert result.exit_code == 0 and 0.9 < after.min() < 0.99
    assert abs(after - solved(facts.apply(result, town))).max() == pytest.approx(0.06, abs=5e-4)


def test_automatic_outages_have_a_band_of_their_own(town):
    band = {"min_pu": 0.95, "min_pu_after_outage": 0.88}
    result = plan(town, security=outage(), limits={"voltage": [band]}, **NO_CANDIDATES)
    assert result.exit_code == 0 and 0.88 < solved(facts.apply(result, town), LINE).min() < 0.93
    result.record.study["limits"]["voltage"][0]["min_pu_after_outage"] = 0.93
    assert list(facts.verify(result, town).violations["limit"]) == pytest.approx([0.93 * 220])


def test_units_keep_their_reserve_and_stay_near_their_targets():
    network, rules = case_path("case14"), {"reactive_reserve": 0.2, "voltage_move": 0.03}
    result, free = (plan(network, generators=own, **NO_CANDIDATES) for own in (rules, {}))
    written, given = facts.apply(result, network), load_matpower(network).get_generators()
    solved(written)
    units = written.get_generators()
    left = (-units["q"] - units["min_q"]) / (units["max_q"] - units["min_q"])
    moves = (units["target_v"] - given["target_v"]) / written.get_voltage_levels()["nominal_v"][
        units["voltage_level_id"]
    ].to_numpy()
    assert result.exit_code == 0 and 0.195 < left.min() < 0.205 and left.max() < 0.805
    assert moves.abs().max() == pytest.approx(0.03, abs=1e-4)
    # The check finds both in a plan that was made without them.
    free.record.study["generators"] |= rules | {"voltage_move": 0.02}
    assert set(facts.verify(free, network).violations["kind"]) == {"reactive_reserve", "voltage_move"}
