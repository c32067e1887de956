"""Load margins and grid codes' criteria, against plain pypowsybl."""

import re

import pytest

import powsybl_facts as facts
from tests.cases import ROOT, case_path
from tests.operator_margin import load_margin
from tests.studies import CASE30, NO_CANDIDATES, peak_plan, plan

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
    assert list(facts.verify(result, town).violations["value"]) == pytest.approx([100 * reached], abs=0.2)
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
    result = plan(town, stability={"load_margin": 0.5}, value_of_lost_load=1e4, **NO_CANDIDATES)
    assert result.exit_code == 0 and not result.record.scenarios[0].point.shed_mw
    small = town.with_name("small.m")
    small.write_text(town.read_text().replace("1 300 0]", "1 100 0]"))
    result = plan(small, stability={"load_margin": 0.5}, value_of_lost_load=1e4, **NO_CANDIDATES)
    assert result.exit_code == 0 and result.record.stability.ended_by == "generation"
    assert 0.499 < load_margin(facts.apply(result, small)) < 0.505
