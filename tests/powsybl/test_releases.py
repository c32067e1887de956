"""Regulation reads and writes alike on every supported pypowsybl, and OpenLoadFlow does what was written."""

import subprocess
import sys

import pandas as pd
import pypowsybl.loadflow as lf
import pypowsybl.network as pn
import pytest

from powsybl_facts.adapters.formats.loading import load_network
from powsybl_facts.adapters.iidm.releases import HAS_REGULATION_MODEL
from powsybl_facts.adapters.iidm.tables import read_table, update_table
from powsybl_facts.adapters.powsybl.write.exporting import save_network
from powsybl_facts.adapters.powsybl.write.write_back import reinforce
from powsybl_facts.adapters.study.network import NetworkOptions
from tests.powsybl.plans import NO_LIMITS, make_plan, verify_flows
from tests.powsybl.test_equipment import assert_round_trip
from tests.powsybl.tiny import add_generator, add_limit, at, imported, noted, ring, row

SVCS, TAPS, SHUNTS = "static_var_compensators", "ratio_tap_changers", "shunt_compensators"
needs_1_17 = pytest.mark.skipif(not HAS_REGULATION_MODEL, reason="pypowsybl 1.16 cannot express this")


def write(network, table, name, **values):
    update_table(network, table, pd.DataFrame(values, index=[name]))


def solved_kv(network, bus):
    assert lf.run_ac(network)[0].status.name == "CONVERGED"
    return network.get_buses().at[f"VL-{bus}_0", "v_mag"]


def test_a_voltage_target_holds_at_the_regulated_terminal():
    network = ring()
    write(network, "generators", "G", target_v=99.0, regulated_element_id="LC")
    assert solved_kv(network, "C") == pytest.approx(99)
    write(network, "generators", "G", target_v=100.0)
    assert solved_kv(network, "C") == pytest.approx(100)
    write(network, "generators", "G", regulated_element_id="G")
    assert solved_kv(network, "A") == pytest.approx(100)


def test_a_remote_svc_goes_to_fixed_output_and_back():
    network = ring()
    network.create_static_var_compensators(
        id="SVC",
        b_min=-0.02,
        b_max=0.02,
        regulation_mode="VOLTAGE",
        regulating=True,
        target_v=101.0,
        **at("C"),
    )
    write(network, SVCS, "SVC", regulated_element_id="LB")
    write(network, SVCS, "SVC", target_q=-4.0, regulation_mode="REACTIVE_POWER")
    assert solved_kv(network, "B") != pytest.approx(101)
    assert read_table(network, SVCS, ["q", "target_q", "target_v"]).loc["SVC"].tolist() == [-4, -4, 101]
    write(network, SVCS, "SVC", regulation_mode="VOLTAGE")
    assert solved_kv(network, "B") == pytest.approx(101)


def test_shunts_and_the_legs_of_a_transformer_take_their_own_targets():
    network = pn.create_micro_grid_be_network()
    shunt = read_table(network, SHUNTS).index[0]
    wanted = {"section_count": 0, "target_v": 111.0, "target_deadband": 2.0, "regulating": True}
    write(network, SHUNTS, shunt, **wanted)
    assert read_table(network, SHUNTS, list(wanted)).loc[shunt].to_dict() == wanted
    taps = read_table(network, TAPS)
    assert set(taps["side"]) > {""}
    new = taps[["side"]].assign(
        tap=taps["low_tap"], target_v=range(100, 100 + len(taps)), target_deadband=1.0, regulating=False
    )
    update_table(network, TAPS, new.astype({"target_v": float}))
    assert read_table(network, TAPS, list(new.columns)).to_dict("list") == new.to_dict("list")


@needs_1_17
def test_units_that_regulate_a_reactive_flow_are_planned_by_their_own_output():
    network = ring()
    add_generator(network, "H", "B", voltage_regulator_on=False, target_q=3.0)
    network.create_batteries(id="cell", min_p=-9.0, max_p=9.0, target_p=1.0, target_q=2.0, **at("B"))
    for update, name in ((network.update_generators, "H"), (network.update_batteries, "cell")):
        update(id=name, regulation_mode="REACTIVE_POWER")
        update(id=name, regulation_value=8.0, regulated_element_id="LC", regulating=True)
    result = imported(network)
    assert not result.grid.generators.regulates[row(result.grid.generators, "H")]
    assert noted(result, "H", "cell", "reactive flow")
    assert_round_trip(network)


@needs_1_17
@pytest.mark.parametrize("regulating", [False, True])
def test_a_converter_in_reactive_mode(regulating):
    network = pn.create_four_substations_node_breaker_network()
    network.update_vsc_converter_stations(id="VSC2", regulating=False, regulation_mode="REACTIVE_POWER")
    network.update_vsc_converter_stations(
        id="VSC2", regulated_element_id="GTH2", regulation_value=30.0, regulating=regulating
    )
    imported(network)
    assert_round_trip(network)


@needs_1_17
def test_an_svc_with_a_slope_is_operated_like_any_other():
    network = ring()
    network.create_static_var_compensators(
        id="SVC",
        b_min=-0.02,
        b_max=0.02,
        regulation_mode="VOLTAGE",
        regulating=True,
        target_v=101.0,
        **at("C"),
    )
    network.update_static_var_compensators(id="SVC", slope=0.01, regulation_mode="VOLTAGE_PER_REACTIVE_POWER")
    before = imported(network).grid.buses.vm
    assert imported(assert_round_trip(network)).grid.buses.vm == pytest.approx(before, abs=1e-9)


def test_planning_from_python_prints_nothing_and_uses_nothing_deprecated():
    script = (
        "import powsybl_facts as f; network = f.example_path('case30.m');"
        "f.apply(f.plan(network, f.example_path('peak.toml'), jobs=1), network)"
    )
    command = [sys.executable, "-W", "error:Column:DeprecationWarning", "-c", script]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (run.returncode, run.stderr) == (0, "")


@pytest.mark.parametrize("suffix", [".xiidm", ".jiidm", ".biidm"])
def test_the_written_network_has_the_version_of_the_input(suffix, tmp_path):
    old = tmp_path / f"old{suffix}"
    ring().save(old, suffix[1:].upper(), {"iidm.export.xml.version": "1.12"})
    network = load_network(old, NetworkOptions())
    reinforced = reinforce(network, make_plan(network, svc_at=True, series_on=True))
    assert save_network(reinforced, tmp_path / "new.xiidm") == []
    assert "/iidm/1_12" in (tmp_path / "new.xiidm").read_text()


def test_the_study_chooses_the_version_and_one_too_old_is_passed_over(tmp_path):
    network = ring()
    plan = make_plan(network, study=NO_LIMITS | {"output": {"iidm_version": "1.4"}}, svc_at=True)
    assert save_network(reinforce(network, plan), tmp_path / "new.xiidm") == []
    assert "/iidm/1_4" in (tmp_path / "new.xiidm").read_text()
    assert verify_flows(pn.load(tmp_path / "new.xiidm"), plan).passed

    add_limit(network, "AB", 900.0, kind="APPARENT_POWER")  # IIDM has these from 1.5
    (warning,) = save_network(reinforce(network, plan), tmp_path / "new.xiidm")
    assert "written as IIDM 1.5" in warning
    assert pn.load(tmp_path / "new.xiidm").get_loading_limits()["value"].tolist() == [900]


def test_an_svc_with_a_slope_that_an_older_release_wrote_at_fixed_output(tmp_path):
    network = ring()
    plan = make_plan(network, svc_at=True)
    text = reinforce(network, plan).save_to_string(parameters={"iidm.export.xml.version": "1.17"})
    namespace = 'xmlns:v="http://www.powsybl.org/schema/iidm/ext/voltage_per_reactive_power_control/1_0"'
    slope = '<iidm:extension id="new SVC"><v:voltagePerReactivePowerControl slope="0.1"/></iidm:extension>'
    text = text.replace('id="ring"', f'{namespace} id="ring"').replace(
        "</iidm:network>", f"{slope}</iidm:network>"
    )
    (tmp_path / "old.xiidm").write_text(text)
    assert verify_flows(load_network(tmp_path / "old.xiidm", NetworkOptions()), plan).passed
