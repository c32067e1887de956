"""N-1 plans with no action after an outage, checked with pypowsybl's own security analysis."""

import json

import numpy as np
import pandas as pd
import pypowsybl as pp
import pytest

import powsybl_facts as facts
from powsybl_facts.adapters.formats.matpower.importer import load_matpower
from powsybl_facts.adapters.plan import assessing
from powsybl_facts.adapters.plan.verifying import verify_with
from powsybl_facts.adapters.powsybl.read.contingencies import list_contingencies
from powsybl_facts.adapters.powsybl.verify import verification
from powsybl_facts.adapters.study.security import Security
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.security import guard
from powsybl_facts.core.sizing import method
from tests.cases import case_path
from tests.operator_view import worst_flag
from tests.powsybl import tiny
from tests.screening import REFERENCES, Screening
from tests.studies import CASE30, levels, plan

AUTOMATIC = {"after_outage": "automatic"}
KEYS = {"scenario": levels([0.9]), "max_devices": 3}
THREE = AUTOMATIC | {"contingencies": ["LINE-6-8", "LINE-10-20", "GEN-13"]}


@pytest.fixture(scope="module")
def secure():
    return plan(CASE30, security=THREE, **KEYS)


def written(result, folder):
    result.save(folder)
    return pp.network.load(str(folder / "reinforced.xiidm"))


@pytest.mark.parametrize("name", ["5", "5-priced", "57-shedding"])
def test_the_baseline_and_the_plan_are_as_cheap_as_ipopts_and_pass_the_analysis(name, tmp_path):
    reference = REFERENCES[name]
    keys = reference.keys() | ({} if reference.plan else {"max_devices": 0})
    result = plan(reference.case, **keys)
    for total, optimum in (
        (result.record.baseline.total, reference.baseline),
        (result.cost.total, reference.plan),
    ):
        slack = 0.03 if reference.may_saturate else 0.005
        assert optimum is None or reference.unsecured < total < optimum * (1 + slack)
    assert result.exit_code == (3 if name == "5-priced" else 0)
    if reference.may_saturate:  # Its loss shares out slack power four times, within OpenLoadFlow's tolerance.
        assert result.outages.loc["scenario-1 / LINE-8-9", "outcome"] == "binding"
    assert result.exit_code or worst_flag(written(result, tmp_path), keys["security"]["contingencies"]) < 1e-3


def test_an_idle_unit_is_run_so_that_it_takes_over_from_one_that_is_lost(tmp_path):
    network = tiny.ring()
    tiny.add_generator(network, "SMALL", "B", max_p=30.0)
    tiny.add_generator(network, "DEAR", "C")
    (tmp_path / "costs.csv").write_text("id,cost_per_mwh\nG,10\nSMALL,20\nDEAR,100\n")
    keys = {"generators": {"costs": tmp_path / "costs.csv"}, "max_devices": 0}
    result = facts.plan(network, facts.Study(security=AUTOMATIC | {"contingencies": ["G"]}, **keys), jobs=1)
    assert result.exit_code == 0, result.message
    assert 0 < result.generation.loc["DEAR"].item() < 1
    assert worst_flag(written(result, tmp_path / "out"), ["G"]) < 1e-3


def test_an_outage_that_only_shedding_cures_is_not_called_incurable():
    security = AUTOMATIC | {"contingencies": ["LINE-6-28", "LINE-10-20", "LINE-2-6"]}
    keys = {"scenario": levels([1.05, 0.9], [0.25, 0.75]), "limits": {"margin": 0.005}, "max_devices": 2}
    keys |= {"svc": {"candidates": ["BUS-8", "BUS-19", "BUS-30"]}, "series": {"candidates": []}}
    result = plan(CASE30, security=security, value_of_lost_load=10_000, **keys)
    assert result.exit_code == 0, result.message
    year = result.record.benefits
    assert result.record.baseline.meets_limits and year.plan.lost_load_mwh < year.baseline.lost_load_mwh / 10


def test_scenarios_that_are_sized_apart_give_nearly_the_joint_plan(monkeypatch):
    keys = {"security": THREE, "scenario": levels([0.9, 0.88, 0.8]), "max_devices": 3}
    joint = plan(CASE30, **keys)
    monkeypatch.setattr(method, "_JOINT_BUSES_WITH_FEW_SITES", 0)
    monkeypatch.setattr(method, "_JOINT_BUSES", 0)
    apart = plan(CASE30, **keys)
    assert (joint.exit_code, apart.exit_code) == (0, 0)
    assert apart.cost.total == pytest.approx(joint.cost.total, rel=0.01)


@pytest.mark.parametrize("mode", ["automatic", "reoptimised"])
def test_the_shortcuts_for_a_national_grid_give_nearly_the_same_plan(mode, monkeypatch, tmp_path):
    keys = KEYS | {"security": THREE | {"after_outage": mode}, "max_devices": 1, "value_of_lost_load": 1_000}
    whole = plan(CASE30, **keys)
    monkeypatch.setattr(guard, "MANY_OUTAGES", 0)
    short = plan(CASE30, **keys)
    assert (whole.exit_code, short.exit_code) == (0, 0)
    assert short.cost.total == pytest.approx(whole.cost.total, rel=0.01)
    assert short.record.baseline.total == pytest.approx(whole.record.baseline.total, rel=0.01)
    assert mode != "automatic" or worst_flag(written(short, tmp_path), THREE["contingencies"]) < 1e-3


def test_steps_that_are_secured_one_after_another_cost_what_they_do_apart(secure, monkeypatch):
    study = facts.Study(scenario=levels([0.8, 0.85, 0.9]), security=THREE, value_of_lost_load=1_000)
    apart = facts.assess(secure, CASE30, study, jobs=1).record
    monkeypatch.setattr(assessing, "_AS_PLANNED", 0)
    chained = facts.assess(secure, CASE30, study, jobs=1).record
    for side in ("before", "after"):
        costs = [getattr(record, side).operating_per_hour for record in (chained, apart)]
        assert costs[0] == pytest.approx(costs[1], rel=0.005)


def test_with_a_margin_nothing_at_all_is_flagged(tmp_path):
    result = plan(CASE30, security=THREE, limits={"margin": 0.005}, **KEYS)
    assert result.exit_code == 0
    assert worst_flag(written(result, tmp_path), THREE["contingencies"]) == 0


def test_the_screening_agrees_with_openloadflow_where_units_reach_their_reactive_limits(tmp_path):
    found = Screening(case_path("pglib_opf_case39_epri"), {"min_kv": 0, "min_unit_mw": 0}).differences(
        tmp_path
    )
    assert len(found) == 46 + 10
    assert sum(is_limited for _, is_limited in found.values()) > 10
    assert max(difference for difference, _ in found.values()) < 1e-3


def test_the_svc_is_written_holding_its_voltage_and_the_list_is_powsybls(secure, tmp_path):
    network, (device, *_) = written(secure, tmp_path), secure.record.devices
    assert device.holds_voltage
    assert network.get_static_var_compensators().at[device.id, "regulation_mode"] == "VOLTAGE"
    analysis = pp.security.create_analysis()
    analysis.add_contingencies_from_json_file(str(tmp_path / "contingencies.json"))
    assert set(analysis.run_ac(network).post_contingency_results) == set(THREE["contingencies"])
    assert facts.verify(secure, tmp_path / "reinforced.xiidm").passed
    assert worst_flag(facts.apply(secure, CASE30, "scenario-1 / GEN-13")) < 2e-3


def test_verify_finds_an_outage_that_a_plan_only_claims_to_hold(secure):
    record = plan(CASE30, **KEYS).record
    record.study, record.outages = secure.record.study, secure.record.outages
    record.scenarios[0].response = secure.record.scenarios[0].response
    found = facts.verify(facts.Plan(record), CASE30)
    assert not found.passed
    assert "scenario-1 / LINE-6-8" in set(found.violations["scenario"])


def test_a_time_limit_cuts_a_long_analysis_short_but_keeps_the_failing_outages(monkeypatch):
    monkeypatch.setattr(verification, "_BUSES_PER_TIMED_ANALYSIS", 150)
    monkeypatch.setattr(verification, "_BUSES_ALWAYS_ANALYSED", 300)
    study = facts.Study(security=AUTOMATIC | {"min_kv": 0}, **KEYS)
    result = facts.plan(CASE30, study, time_limit_s=1e-9, jobs=1)
    checks, outages = result.record.verification.scenarios[1:], result.record.outages
    assert (result.exit_code, len(checks)) == (3, 10)
    assert all(check.violations for check in checks)
    assert f"security analysis of {len(outages) - 10} of the {len(outages)} outages" in result.message
    assert len(facts.verify(result, CASE30, jobs=1).scenarios) == 1 + len(outages)


def test_a_plan_is_never_confirmed_on_part_of_its_outages(secure, monkeypatch):
    monkeypatch.setattr(verification, "_BUSES_ALWAYS_ANALYSED", 0)
    network = load_matpower(CASE30)
    assert verify_with(Runner(deadline=0.0), network, secure.record).passed
    assert not verification.verify_plan(network, secure.record, until=0.0).passed


def test_the_loss_of_each_new_device_is_withstood():
    security = AUTOMATIC | {"contingencies": ["LINE-1-4"], "new_devices": True}
    for mode in ("automatic", "reoptimised"):
        result = plan("pglib_opf_case5_pjm", max_devices=2, security=security | {"after_outage": mode})
        assert result.exit_code == 0
        assert {*result.outages["contingency"]} == {"LINE-1-4", *result.devices.index}
        assert len(result.outages) > 1
    result = plan(
        CASE30,
        max_devices=3,
        series={"candidates": []},
        security=AUTOMATIC | {"new_devices": True},
        scenario=levels([1.05]),
    )
    assert result.exit_code == 0
    assert len(result.devices) > 1
    assert worst_flag(facts.apply(result, CASE30), result.devices.index) < 1e-3


def test_redispatch_is_exported_and_holds_temporary_limits_before_and_permanent_ones_after(tmp_path):
    network = facts.apply(plan("pglib_opf_case5_pjm", max_devices=0), case_path("pglib_opf_case5_pjm"))
    limits = (
        network.get_loading_limits().query("acceptable_duration == -1").reset_index().set_index("element_id")
    )
    limits = limits[["side", "name", "type", "value", "acceptable_duration"]]
    short = limits.assign(name="ten minutes", value=1.1 * limits["value"], acceptable_duration=600)
    network.create_loading_limits(pd.concat([limits, short]).sort_index())
    held, free = (
        plan(network, scenario=[{}], max_devices=0, security=AUTOMATIC | {"min_kv": 0, "corrective_mw": mw})
        for mw in (0, 40)
    )
    assert (held.exit_code, free.exit_code) == (0, 0)
    assert free.cost.total < 0.99 * held.cost.total

    reinforced, analysis = written(free, tmp_path), pp.security.create_analysis()
    analysis.add_contingencies_from_json_file(str(tmp_path / "contingencies.json"))
    analysis.add_actions_from_json_file(str(tmp_path / "actions.json"))
    analysis.add_operator_strategies_from_json_file(str(tmp_path / "operator_strategies.json"))
    result = analysis.run_ac(reinforced)
    before = {
        name: [v.value / v.limit for v in own.limit_violations]
        for name, own in result.post_contingency_results.items()
    }
    assert 1.05 < max(np.concatenate(list(before.values()))) < 1.101
    assert set(result.operator_strategy_results) >= {
        name for name, own in before.items() if max(own, default=0) > 1.001
    }
    for own in result.operator_strategy_results.values():
        assert all(abs(v.value / v.limit - 1) < 1e-3 for v in own.limit_violations)

    record = free.record.model_copy(deep=True)
    for outage in record.outages:
        outage.action_mw = {}
    assert not facts.verify(facts.Plan(record), network).passed


@pytest.mark.parametrize("mode", ["automatic", "reoptimised"])
def test_busbars_links_shunts_and_svcs_can_be_lost(mode):
    network = pp.network.create_four_substations_node_breaker_network()
    lost = ["S1VL2_BBS1", "S4VL1_BBS", "HVDC1", "HVDC2", "SHUNT", "SVC", "LD6"]
    result = plan(network, max_devices=0, security={"after_outage": mode, "contingencies": lost})
    checks = result.verification.scenarios
    assert result.record.verification.reproduced, result.message
    assert result.outages["contingency"].tolist() == lost
    holds = ~result.outages["outcome"].isin(["violated", "incurable"])
    assert holds.sum() >= 4
    assert (checks["violations"].reindex(holds.index[holds]) == 0).all()
    assert "OpenLoadFlow finds it" not in " ".join(result.outages["detail"])
    assert result.outages.at["snapshot / S4VL1_BBS", "cut_load_mw"] == pytest.approx(240)


@pytest.mark.parametrize("mode", ["automatic", "reoptimised"])
def test_a_bus_of_a_bus_breaker_network_can_be_lost(mode):
    result = plan(
        CASE30, scenario=levels([0.7]), security={"after_outage": mode, "contingencies": ["BUS-14"]}
    )
    assert result.exit_code == 0
    assert result.outages["cut_load_mw"].item() == pytest.approx(0.7 * 6.2)


def test_batteries_and_boundary_lines_agree_with_openloadflow(tmp_path):
    network = pp.network.create_ieee14()
    network.create_batteries(
        id="BAT", voltage_level_id="VL4", bus_id="B4", min_p=-30, max_p=30, target_p=20, target_q=5
    )
    network.create_boundary_lines(
        id="OUT", voltage_level_id="VL5", bus_id="B5", p0=25, q0=5, r=0.5, x=4, g=0, b=1e-5
    )
    for name in network.get_lines().index:
        network.create_loading_limits(
            element_id=name, side="ONE", name="p", type="APPARENT_POWER", value=200, acceptable_duration=-1
        )
    found = Screening(network, {"contingencies": ["BAT", "B9-SH"], "min_kv": 100}).differences(tmp_path)
    # OpenLoadFlow leaves up to 1 MW on the slack bus, which is a two-hundredth of these limits.
    assert max(found[name][0] for name in ("BAT", "B9-SH", "OUT")) < 1 / 200


def test_identifier_lists_are_read(tmp_path):
    def by_id(name):
        return {"type": "ID_BASED", "identifier": name}

    both = {
        "type": "LIST",
        "contingencyId": "both",
        "identifierList": [by_id("LINE-1-2"), by_id("LINE-10-20")],
    }
    document = {"type": "identifier", "version": "1.2", "name": "N-2", "identifiers": [both, by_id("GEN-13")]}
    (tmp_path / "list.json").write_text(json.dumps(document))
    result = plan(
        CASE30, scenario=levels([0.7]), security=AUTOMATIC | {"contingency_file": tmp_path / "list.json"}
    )
    assert result.outages.set_index("contingency")["elements"].to_dict() == {
        "both": ["LINE-1-2", "LINE-10-20"],
        "GEN-13": ["GEN-13"],
    }


def test_identifiers_that_describe_elements_find_those_that_powsybl_finds(tmp_path):
    network, path = pp.network.create_ieee14(), tmp_path / "list.json"

    def lost(*identifiers):
        path.write_text(
            json.dumps({"type": "identifier", "version": "1.3", "name": "", "identifiers": identifiers})
        )
        return list_contingencies(network, Security(contingency_file=path))[0]

    ends = {"type": "VOLTAGE_LEVELS_AND_ORDER", "voltageLevelId1": "VL2", "voltageLevelId2": "VL1"}
    place = {
        "type": "SUBSTATION_OR_VOLTAGE_LEVEL_EQUIPMENTS",
        "voltageLevelIdentifiableTypes": ["LINE", "LOAD"],
    }
    ours = lost(
        {"type": "ID_WITH_WILDCARDS", "identifier": "L2-?-1"},
        {"type": "ID_WITH_WILDCARDS", "identifier": "B1#-L", "wildcard": "#"},
        ends | {"order": "1"},
        place | {"substationOrVoltageLevelId": "S13"},
        place | {"substationOrVoltageLevelId": "VL3"},
    )
    analysis = pp.security.create_analysis()
    analysis.add_contingencies_from_json_file(str(path))
    theirs = analysis.run_ac(network).post_contingency_results.values()
    assert len(ours) == 10
    assert {frozenset(own.elements) for own in ours} == {
        frozenset(own.disconnected_elements) for own in theirs
    }
    with pytest.raises(facts.InputError, match=r"identifier 1 \(VL2, VL1, 7\) fits 0 elements"):
        lost(ends | {"order": "7"})
    neighbours = [place | {"substationOrVoltageLevelId": level} for level in ("VL2", "VL3")]
    assert [own.name for own in lost(*neighbours)].count("L2-3-1") == 1
    with pytest.raises(facts.InputError, match="'L1-2-1' appears 2 times"):
        lost(ends | {"order": "1"}, ends | {"order": "1"})


@pytest.mark.parametrize("mode", ["automatic", "reoptimised"])
def test_assess_holds_every_step_to_the_outages(secure, mode):
    study = facts.Study(scenario=levels([0.6, 0.9, 1.0]), security=THREE | {"after_outage": mode})
    record = facts.assess(secure, CASE30, study, jobs=1).record
    assert [step.before.violations > 0 for step in record.steps] == [False, True, True]
    assert [step.after.violations > 0 for step in record.steps] == [False, False, True]
    assert record.steps[1].before.worst.scenario.endswith(" / LINE-6-8")
    assert record.verification.reproduced
