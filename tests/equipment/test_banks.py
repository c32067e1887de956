"""Switched banks against SVCs."""

import pypowsybl as pp
import pytest

import powsybl_facts as facts
from tests.equipment.corridor import corridor
from tests.operator_view import worst_flag
from tests.studies import CASE30, levels, peak_plan, plan

BANKS = {"cost_per_mvar": 2_700, "step_mvar": 0.5}


def test_a_bank_beats_the_svc_of_table_three():
    result = plan(CASE30, horizon_years=1, scenario=levels([1.05]), capacitor=BANKS)
    assert result.exit_code == 0
    assert set(result.devices["kind"]) == {"capacitor"}
    assert result.cost.total < peak_plan().cost.total - 100_000
    written = facts.apply(result, CASE30)
    assert worst_flag(written) < 1e-3
    assert facts.verify(result, written, jobs=1).passed
    shunts = written.get_shunt_compensators().loc[result.devices.index]
    assert (0.5 * shunts["max_section_count"]).tolist() == result.devices["capacity"].tolist()
    assert (shunts["b"] * 135**2).tolist() == pytest.approx(result.set_points["scenario-1"].tolist())


def test_a_bank_is_switched_by_scenario_and_stays_through_an_outage():
    network = corridor(mvar=220.0, x=160.0)
    network.create_lines(
        network.get_lines()
        .loc[["AB"], ["r", "x", "voltage_level1_id", "voltage_level2_id"]]
        .rename({"AB": "AB2"})
        .assign(bus1_id="A", bus2_id="B", x=130.0)
    )
    keys = {
        "capacitor": BANKS | {"step_mvar": 20},
        "scenario": levels([1.0, 0.1]),
        "series": {"candidates": []},
    }
    result = plan(network, **keys)
    assert result.devices["kind"].tolist() == ["capacitor"]
    assert result.set_points.iloc[0].tolist() == [result.devices["capacity"].item(), 0]
    secure = plan(network, security={"contingencies": ["AB"]}, **keys)
    assert secure.exit_code == 0
    for outage, scenario in zip(secure.record.outages, secure.record.scenarios, strict=True):
        assert outage.point.positions == scenario.point.positions != {}


def test_a_reinforced_network_owns_its_banks_and_is_assessed_without_them():
    study = facts.Study(scenario=levels([1.05, 0.9]), capacitor=BANKS, max_devices=2)
    result = facts.plan(CASE30, study, jobs=1)
    written = facts.apply(result, CASE30)
    again = facts.plan(written, study, jobs=1)
    assert (again.exit_code, len(again.devices)) == (0, 0)
    assessed = facts.assess(result, written, facts.Study(scenario=levels([1.05, 0.9])), jobs=1)
    assert (assessed.exit_code, assessed.before.violated_steps) == (0, 1)
    assert assessed.after.operating_per_hour == pytest.approx(result.cost.operating_per_hour, rel=1e-3)


def test_a_table_needs_a_price():
    with pytest.raises(facts.InputError, match=r"capacitor\.cost_per_mvar: this key is required"):
        facts.Study(capacitor={"step_mvar": 5})


def test_a_lightly_loaded_cable_gets_a_reactor():
    network = corridor(mw=20.0, mvar=0.0, x=70.0, b1=1.8e-3, b2=1.8e-3)
    result = plan(network, capacitor=BANKS, reactor={"cost_per_mvar": 4_000, "step_mvar": 10})
    assert pp.loadflow.run_ac(network) and network.get_buses()["v_mag"].max() > 440
    assert (result.exit_code, result.devices["kind"].tolist()) == (0, ["reactor"])
    written = facts.apply(result, network)
    assert written.get_shunt_compensators()["b"].item() * 400**2 == pytest.approx(
        -result.devices["capacity"].item()
    )
    assert worst_flag(written) < 1e-3
