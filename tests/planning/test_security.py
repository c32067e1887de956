"""N-1 plans whose outages are reoptimised, checked with pypowsybl's own load flow."""

import numpy as np
import pytest

import powsybl_facts as facts
from tests.cases import case_path
from tests.operator_view import flags, worst_flag
from tests.studies import CASE30, NO_CANDIDATES, levels, plan, sizes

SCENARIO = levels([0.9])


@pytest.fixture(scope="module")
def secure():
    return plan(CASE30, scenario=SCENARIO, security={"min_kv": 0})


def moves(result, name):
    outage = next(outage for outage in result.record.outages if outage.name == name)
    return np.array(outage.point.generator_p_mw) - result.record.scenarios[0].point.generator_p_mw


def test_the_plan_without_outages_fails_where_the_secure_plan_holds(secure):
    plain = facts.apply(plan(CASE30, scenario=SCENARIO), CASE30)
    assert 0.1 < worst_flag(plain, ["LINE-6-8"]) < np.inf
    assert secure.exit_code == 0
    assert sizes(secure)
    for name in secure.outages.query("outcome == 'binding'").index:
        assert worst_flag(facts.apply(secure, CASE30, name)) < 0.002


def test_every_outage_is_solved_and_what_it_cuts_off_is_stated(secure):
    outages = secure.outages.set_index("contingency")
    assert secure.verification.scenarios["reproduced"].sum() == 1 + len(outages) == 42
    assert outages.query("cut_load_mw > 0")["cut_load_mw"].to_dict() == {
        "LINE-25-26": pytest.approx(0.9 * 3.5)
    }
    assert outages.at["LINE-12-13", "cut_generation_mw"] == pytest.approx(
        secure.generation.loc["GEN-13"].item()
    )
    assert "Load is cut off in 1 outage" in " ".join(secure.warnings)


def test_the_verdict_says_what_a_security_analysis_will_find(secure):
    flagged = flags(facts.apply(secure, CASE30), secure.outages["contingency"])
    failing = {outage for (outage, _), excess in flagged.items() if outage and excess > 2e-3}
    found = secure.record.verification.without_action
    assert 0 < len(failing) <= found.failing <= len({outage for outage, _ in flagged})
    assert found.worst.value / found.worst.limit - 1 == pytest.approx(max(flagged.values()), abs=1e-3)
    assert f"with no action, {found.failing} of 41 outages would fail" in secure.message


def test_the_baseline_is_held_to_outages_that_the_plan_needs_no_care_for():
    keys = {"security": {"min_kv": 0}}
    result, unaided = (plan("pglib_opf_case5_pjm", max_devices=cap, **keys) for cap in (3, 0))
    assert sizes(result)
    assert result.record.baseline.total == pytest.approx(unaided.cost.total, rel=1e-3)


@pytest.mark.parametrize("mode", ["reoptimised", "automatic"])
def test_losing_a_units_only_line_is_losing_the_unit(mode):
    line, unit = (
        plan(CASE30, security={"after_outage": mode, "contingencies": [lost]})
        for lost in ("LINE-12-13", "GEN-13")
    )
    assert (line.exit_code, unit.exit_code) == (0, 0)
    assert sizes(line) == pytest.approx(sizes(unit), rel=0.01)
    assert line.cost.total == pytest.approx(unit.cost.total, rel=1e-5)


@pytest.mark.parametrize("mode", ["reoptimised", "automatic"])
@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (NO_CANDIDATES, "the study's candidates are too few"),
        ({"svc": {"max_mvar": 0.1}, "series": {"candidates": []}}, "at the sizes that the study allows"),
        ({"max_devices": 0}, "max_devices = 0"),
        ({"budget": 1000}, "budget"),
    ],
)
def test_an_outage_that_the_study_leaves_uncured_names_the_barrier(mode, keys, cause):
    security = {"after_outage": mode, "contingencies": ["LINE-6-8"]}
    result = plan(CASE30, scenario=SCENARIO, security=security, **keys)
    assert result.exit_code == 3
    assert cause in result.message
    assert not facts.verify(result, CASE30).passed


def test_after_an_outage_units_only_share_the_change_of_losses(secure):
    for name in secure.outages.query("outcome == 'binding' and cut_generation_mw == 0").index:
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


def test_an_outage_that_no_device_cures_fails_the_plan():
    limits = {"flow": [{"where": ["LINE-29-30"], "mva": 6}]}
    result = plan(CASE30, scenario=SCENARIO, limits=limits, security={"contingencies": ["LINE-27-30"]})
    assert result.outages["outcome"].tolist() == ["incurable"]
    assert "LINE-29-30" in result.outages["detail"].item()
    assert result.exit_code == 3
    assert result.violations["value"].max() <= result.baseline_violations["value"].max()
    assert set(result.violations["cause"]) == {"no candidate device can cure it"}


def test_on_118_buses_the_secure_plan_passes_the_analysis_that_the_plain_one_fails():
    network, lost = case_path("pglib_opf_case118_ieee"), ["LINE-26-30", "LINE-42-49", "LINE-25-27"]
    plain = plan(network, max_devices=2)
    flagged = flags(facts.apply(plain, network), lost)
    assert {line for (line, _), excess in flagged.items() if 0.01 < excess < np.inf} == set(lost)

    secure = plan(network, max_devices=2, security={"contingencies": lost, "corrective_mw": 50})
    assert secure.exit_code == 0
    for line in lost:
        assert worst_flag(facts.apply(secure, network, f"snapshot / {line}")) < 0.001
