"""What the operator owns is used before anything is bought."""

import numpy as np
import pypowsybl as pp
import pytest

import powsybl_facts as facts
from tests.cases import case_path, shared_network
from tests.equipment.corridor import (
    add_level,
    add_shunt,
    add_taps,
    corridor,
    with_phase_shifter,
    with_step_down,
)
from tests.operator_view import worst_flag
from tests.powsybl.tiny import add_generator, at
from tests.studies import NO_CANDIDATES, levels, plan

HELD = {"ratio_taps": [], "phase_shifters": [], "shunts": []}
REGULATED = {
    "transformer_voltage_control_on": True,
    "phase_shifter_regulation_on": True,
    "shunt_compensator_voltage_control_on": True,
}


def positions(result, kind, scenario=0):
    return result.record.scenarios[scenario].point.positions[kind]


def builds_nothing_and_holds(result, network):
    assert (result.exit_code, len(result.devices)) == (0, 0), result.message
    written = facts.apply(result, network)
    assert worst_flag(written) < 1e-3
    assert facts.verify(result, written, jobs=1).passed
    return written


def with_idle_bank(**values):
    network = corridor(mvar=240.0, x=80.0)
    add_shunt(network, "BANK", "B", 45.0, 6)
    if values:
        network.update_shunt_compensators(id="BANK", **values)
    return network


@pytest.mark.parametrize("state", [{}, {"connected": False, "section_count": 6}])
def test_an_idle_bank_is_switched_in(state):
    network = with_idle_bank(**state)
    assert len(plan(network, controls=HELD).devices) > 0
    result = plan(network)
    written = builds_nothing_and_holds(result, network).get_shunt_compensators().loc["BANK"]
    assert written["connected"]
    assert written["section_count"] == positions(result, "shunts")["BANK"] > 0


def test_a_phase_shifter_relieves_the_line_beside_it():
    network = with_phase_shifter()
    assert plan(network, controls=HELD, **NO_CANDIDATES).exit_code == 3
    result = plan(network)
    written = builds_nothing_and_holds(result, network)
    assert (
        written.get_phase_tap_changers().at["PST", "tap"] == positions(result, "phase_shifters")["PST"] > 10
    )


def test_only_what_the_network_declares_moves_unless_it_is_named():
    network = with_step_down(oltc=False)
    assert plan(network, **NO_CANDIDATES).exit_code == 3
    assert plan(network, controls={"ratio_taps": ["T"]}, **NO_CANDIDATES).exit_code == 0
    with pytest.raises(facts.InputError, match=r"controls\.ratio_taps: 'TT' is not"):
        plan(network, controls={"ratio_taps": ["TT"]})


def test_parallel_transformers_stay_in_step():
    network = with_step_down(("T", "U"))
    result = plan(network, scenario=levels([1.0, 0.6]))
    builds_nothing_and_holds(result, network)
    assert positions(result, "ratio_taps")["T"] > 12
    assert all(len(set(positions(result, "ratio_taps", number).values())) == 1 for number in (0, 1))


def test_nothing_moves_without_a_reason():
    network = with_phase_shifter()
    network.update_loads(id="L", p0=200.0)
    add_shunt(network, "BANK", "B", 5.0, 6, used=2)
    result = plan(network, dispatch="fixed")
    assert result.record.scenarios[0].point.positions == {
        "phase_shifters": {"PST": 10},
        "shunts": {"BANK": 2},
    }


def test_a_leg_of_a_three_winding_transformer():
    network = corridor()
    for bus, kv, band in (("C", 100.0, 0.01), ("D", 20.0, 0.2)):
        add_level(network, bus, kv, band)
    legs = {}
    for leg, (bus, kv) in enumerate((("B", 400.0), ("C", 100.0), ("D", 20.0)), 1):
        legs |= at(bus, leg) | {
            f"rated_u{leg}": kv,
            f"r{leg}": 1.0,
            f"x{leg}": 90.0,
            f"g{leg}": 0.0,
            f"b{leg}": 0.0,
        }
    network.create_3_windings_transformers(id="T", rated_u0=400.0, **legs)
    network.create_loads(id="LC", p0=100.0, q0=60.0, **at("C"))
    add_taps(network, "T", "ratio", np.linspace(0.85, 1.15, 25), side="TWO")
    result = plan(network)
    builds_nothing_and_holds(result, network)
    assert positions(result, "ratio_taps")["T#2"] < 12


@pytest.mark.parametrize("controls", [{}, HELD], ids=["operated", "held"])
def test_regulation_keeps_the_written_network_at_the_plan(controls):
    shifting = with_phase_shifter(tap=17)
    shifting.update_phase_tap_changers(id="PST", regulation_value=100.0)
    shifting.update_phase_tap_changers(id="PST", regulating=True)
    tapping = with_step_down(
        tap=20, regulated_side="TWO", target_v=90.0, target_deadband=0.5, regulating=True
    )
    switching = with_idle_bank(section_count=4, target_v=350.0, target_deadband=2.0)
    switching.update_shunt_compensators(id="BANK", voltage_regulation_on=True)
    for network in (shifting, tapping, switching):
        written = facts.apply(plan(network, controls=controls), network)
        planned = written.get_buses()["v_mag"], written.get_lines()["p1"]
        assert pp.loadflow.run_ac(written, pp.loadflow.Parameters(**REGULATED))[0].status.name == "CONVERGED"
        assert written.get_buses()["v_mag"].to_numpy() == pytest.approx(planned[0].to_numpy(), abs=0.05)
        assert written.get_lines()["p1"].to_numpy() == pytest.approx(planned[1].to_numpy(), abs=0.5)


@pytest.mark.parametrize("converter", ["vsc", "lcc"])
def test_an_hvdc_link_moves_only_where_the_study_allows(converter):
    network = corridor(mva=300.0)
    add_generator(network, "CONDENSER", "B", max_p=0.0, target_p=0.0, target_v=400.0)
    own = {"target_q": 0.0, "voltage_regulator_on": False} if converter == "vsc" else {"power_factor": 0.9}
    for bus in "AB":
        getattr(network, f"create_{converter}_converter_stations")(
            id=f"S{bus}", loss_factor=1.0, **own, **at(bus)
        )
    stations = {"converter_station1_id": "SA", "converter_station2_id": "SB"}
    mode = "SIDE_1_RECTIFIER_SIDE_2_INVERTER"
    network.create_hvdc_lines(
        id="DC", r=3.0, nominal_v=320.0, max_p=400.0, target_p=20.0, converters_mode=mode, **stations
    )
    assert plan(network).exit_code == 3
    result = plan(network, dispatch="fixed", controls={"hvdc": ["DC"]})
    written = builds_nothing_and_holds(result, network)
    assert 150 < written.get_hvdc_lines().at["DC", "target_p"] == positions(result, "hvdc")["DC"] < 165


def test_a_position_that_is_no_step_or_not_the_planned_one_fails_verification():
    network = with_phase_shifter()
    for change in (1, 0.5, 40):
        result = plan(network)
        positions(result, "phase_shifters")["PST"] += change
        assert facts.verify(result, network, jobs=1).exit_code == 4


# IPOPT with ratios continuous within 10 %: the baseline and the plan.
@pytest.mark.parametrize(
    ("case", "baseline", "planned"),
    [
        ("pglib_opf_case30_ieee", 654_248_357, 516_170_810),
        ("pglib_opf_case118_ieee", 7_985_079_271, 7_957_805_168),
        pytest.param("pglib_opf_case162_ieee_dtc", 8_279_803_692, 8_139_205_639, marks=pytest.mark.slow),
    ],
)
def test_whole_steps_keep_nine_tenths_of_what_continuous_taps_gain(case, baseline, planned):
    fixed = plan(case, scenario=levels([1.0, 0.9]), max_devices=0)
    assert "fixed taps may overstate the saving" in " ".join(fixed.warnings)
    result = plan(case, scenario=levels([1.0, 0.9]), max_devices="unlimited", controls={"tap_range": 0.1})
    assert result.exit_code == 0
    before = fixed.cost.total
    assert 0.9 < (before - result.record.baseline.total) / (before - baseline) < 1.001
    assert 0.9 < (before - result.cost.total) / (before - planned) < 1.001
    written = facts.apply(result, case_path(case))
    assert set(written.get_ratio_tap_changers()["step_count"]) == {33}
    assert worst_flag(written) < 1e-3


def test_svedala_switches_its_disconnected_shunts():
    network = shared_network("cgmes3_relicap_svedala.zip")
    result = plan(network, scenario=levels([0.6]), limits={"low_temporary": "ignore"})
    assert result.exit_code == 0
    idle = pp.network.load(network).get_shunt_compensators().query("not connected").index
    used = [name for name, sections in positions(result, "shunts").items() if sections and name in idle]
    assert used
    assert facts.apply(result, network).get_shunt_compensators()["connected"][used].all()


def test_parallel_taps_that_stand_apart_are_brought_together():
    network = with_step_down(("T1", "T2"))
    network.update_ratio_tap_changers(id=["T1", "T2"], tap=[9, 17])
    taps = builds_nothing_and_holds(plan(network), network).get_ratio_tap_changers()["tap"]
    assert taps["T1"] == taps["T2"]
