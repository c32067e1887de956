"""N-1 plans, checked with pypowsybl's own load flow."""

import numpy as np
import pytest

import powsybl_facts as facts
from tests.cases import case_path
from tests.outages import highest_loading, overloads_after
from tests.studies import CASE30, levels, plan, sizes

SCENARIO = levels([0.9])


@pytest.fixture(scope="module")
def secure():
    return plan(CASE30, scenario=SCENARIO, security={"min_kv": 0})


def moves(result, name):
    outage = next(outage for outage in result.record.outages if outage.name == name)
    return np.array(outage.point.generator_p_mw) - result.record.scenarios[0].point.generator_p_mw


def test_the_plan_without_outages_fails_where_the_secure_plan_holds(secure):
    plain = facts.apply(plan(CASE30, scenario=SCENARIO), CASE30)
    assert 1.1 < overloads_after(plain, ["LINE-6-8"])["LINE-6-8"] < np.inf
    assert secure.exit_code == 0
    assert sizes(secure)
    for name in secure.outages.query("outcome == 'binding'").index:
        assert highest_loading(facts.apply(secure, CASE30, name)) < 1.002


def test_every_outage_is_confirmed_or_listed_apart(secure):
    outages = secure.outages
    islanding = set(outages.query("outcome == 'islanding'")["contingency"])
    assert len(outages) == 41
    assert islanding == {"LINE-12-13", "LINE-25-26"}
    assert secure.verification.scenarios["reproduced"].sum() == 1 + 41 - 2
    assert "does not cover 2 outages" in " ".join(secure.warnings)


def test_after_an_outage_units_only_share_the_change_of_losses(secure):
    for name in secure.outages.query("outcome == 'binding'").index:
        moved = moves(secure, name)
        assert np.abs(moved).sum() == pytest.approx(abs(moved.sum()), abs=1e-4)


def test_a_corrective_range_is_used_and_kept():
    held, free = (
        plan(
            "pglib_opf_case5_pjm",
            scenario=SCENARIO,
            max_devices=0,
            security={"contingencies": ["LINE-1-5"], "corrective_mw": mw},
        )
        for mw in (0, 3)
    )
    assert (held.exit_code, free.exit_code) == (0, 0)
    assert free.cost.total < 0.999 * held.cost.total
    moved = moves(free, "scenario-1 / LINE-1-5")
    assert 2.5 < np.abs(moved).max() <= 3 + abs(moved.sum()) + 1e-4


def test_the_loss_of_the_slack_unit_is_shared_by_the_others():
    result = plan(CASE30, scenario=SCENARIO, security={"contingencies": ["GEN-1"]})
    moved = moves(result, "scenario-1 / GEN-1")
    assert result.exit_code == 0
    assert moved[0] == pytest.approx(-result.generation.loc["GEN-1"].item())
    assert (moved[1:] >= 0).all()


def test_an_outage_that_no_device_cures_is_listed_apart_and_buys_nothing():
    limits = {"flow": [{"where": ["LINE-29-30"], "mva": 6}]}
    result = plan(CASE30, scenario=SCENARIO, limits=limits, security={"contingencies": ["LINE-27-30"]})
    assert result.outages["outcome"].tolist() == ["incurable"]
    assert "LINE-29-30" in result.outages["detail"].item()
    assert (sizes(result), result.exit_code) == ({}, 0)


def test_an_outage_that_the_cap_leaves_uncured_is_a_violation():
    result = plan(CASE30, scenario=SCENARIO, budget=1000, security={"contingencies": ["LINE-6-8"]})
    assert result.outages["outcome"].tolist() == ["violated"]
    assert result.exit_code == 3
    assert "budget" in result.message


def test_on_118_buses_the_secure_plan_passes_the_analysis_that_the_plain_one_fails():
    network, lost = case_path("pglib_opf_case118_ieee"), ["LINE-26-30", "LINE-42-49", "LINE-25-27"]
    plain = plan(network, max_devices=2)
    loadings = overloads_after(facts.apply(plain, network), lost)
    assert [line for line, loading in loadings.items() if loading < np.inf] == lost

    secure = plan(network, max_devices=2, security={"contingencies": lost, "corrective_mw": 50})
    assert secure.exit_code == 0
    for line in lost:
        assert highest_loading(facts.apply(secure, network, f"snapshot / {line}")) < 1.001
