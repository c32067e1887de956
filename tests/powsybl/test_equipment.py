"""One oddity per network: it is modelled as OpenLoadFlow does, and a plan on it can be written back."""

import numpy as np
import pandas as pd
import pypowsybl.network as pn
import pytest

from powsybl_facts.adapters.formats.loading import load_network
from powsybl_facts.adapters.powsybl.write.exporting import default_load_flow_warnings
from powsybl_facts.adapters.powsybl.write.write_back import reinforce
from powsybl_facts.adapters.study.network import NetworkOptions
from powsybl_facts.core.grid.capability import Curve
from powsybl_facts.core.grid.elements import MIN_IMPEDANCE
from powsybl_facts.errors import InputError
from tests.cases import case_path
from tests.powsybl.plans import make_plan, verify_flows
from tests.powsybl.tiny import add_bus, add_generator, add_line, add_load, at, imported, noted, ring, row


def assert_round_trip(network):
    plan = make_plan(network, scales=(1.1,))
    reinforced = reinforce(network, plan)
    verification = verify_flows(reinforced, plan)
    assert verification.passed, verification
    assert default_load_flow_warnings(reinforced) == []
    return reinforced


def test_low_impedances():
    network = ring()
    for bus, r, x in (("D", 0.0, 0.0), ("E", 1e-5, -1e-5), ("F", 2.0, 0.0), ("H", 1e-5, 2e-5)):
        add_bus(network, bus)
        add_line(network, "C", bus, r=r, x=x)
        add_load(network, bus, 5.0)
    result = imported(network)
    branches = result.grid.branches
    assert branches.x[row(branches, "CD")] == MIN_IMPEDANCE
    assert branches.r[row(branches, "CF")] == pytest.approx(0.02)
    assert set(branches.id[branches.is_compensable]) == {"AB", "BC", "AC"}
    assert noted(result, "CD", "no impedance")
    assert noted(result, "CF", "no reactance")
    plan = make_plan(network)
    assert verify_flows(network, plan).passed
    assert reinforce(network, plan).get_lines().at["CF", "x"] == 0


def test_branches_open_at_one_end_keep_their_charging():
    network = pn.create_micro_grid_be_network()
    line, leg = network.get_lines().index[0], network.get_3_windings_transformers().index[0]
    network.update_lines(id=line, connected1=False)
    network.update_3_windings_transformers(id=leg, connected2=False)
    result = imported(network)
    grid = result.grid
    assert not grid.buses.is_real[grid.branches.fr[row(grid.branches, line)]]
    assert not grid.branches.is_compensable[row(grid.branches, line)]
    assert noted(result, line, leg, "open at one end")


def test_a_line_between_unequal_nominal_voltages_and_a_loop():
    network = ring()
    add_bus(network, "D", kv=110.0)
    add_line(network, "C", "D")
    add_load(network, "D", 5.0)
    add_line(network, "B", "B")
    result = imported(network)
    assert not result.grid.branches.is_compensable[row(result.grid.branches, "CD")]
    assert noted(result, "BB", "left out")


def test_areas_are_live_with_a_generator_and_a_load():
    network = ring()
    for bus in "DEFH":
        add_bus(network, bus)
    add_line(network, "D", "E")
    add_generator(network, "GD", "D", voltage_regulator_on=False, target_q=0.0)
    add_load(network, "E", 9.0)
    add_load(network, "F", 9.0)
    add_generator(network, "GH", "H")
    result = imported(network)
    assert set(result.grid.buses.id) == set("ABCDE")
    assert list(result.grid.generators.id[result.grid.slack_generator]) == ["G", "GD"]
    assert noted(result, "GD", "set to regulate")
    assert noted(result, "2 buses", "left out")
    assert_round_trip(network)


def test_a_network_with_no_generator_is_refused():
    network = ring()
    network.update_generators(id="G", connected=False)
    with pytest.raises(InputError, match="no connected generator"):
        imported(network)


def test_generator_repairs():
    network = ring()
    add_generator(network, "stopped", "B", min_p=20.0, target_p=0.0, target_q=1.0)
    add_generator(network, "over", "B", max_p=5.0, target_p=8.0, voltage_regulator_on=False, target_q=2.0)
    add_generator(network, "vague", "C", min_p=-9999.0, max_p=9999.0)
    result = imported(network)
    units = result.grid.generators
    stopped, over, vague = (row(units, name) for name in ("stopped", "over", "vague"))
    assert (units.p[stopped], units.is_movable[stopped], units.regulates[stopped]) == (0, False, False)
    assert (units.p_max[over], units.q_min[over], units.q_max[over]) == (0.08, 0.02, 0.02)
    assert (units.p_min[vague], units.p_max[vague], units.q_max[vague]) == (0, np.inf, np.inf)
    assert noted(result, "(stopped)", "taken as stopped")
    assert noted(result, "(over)", "widened")
    assert noted(result, "(vague)", "placeholder")
    assert 0 < units.p.sum() - result.grid.loads.p.sum() < 0.02
    assert_round_trip(network)


def test_a_matpower_case_keeps_its_exact_limits():
    network = load_network(case_path("case30"), NetworkOptions())
    network.update_generators(id=["GEN-2", "GEN-13"], target_p=[500.0, 0.0], min_p=[0.0, 10.0])
    units = imported(network).grid.generators
    assert (units.p_max[row(units, "GEN-2")], units.p_min[row(units, "GEN-13")]) == (0.8, 0.1)
    assert units.is_movable.all()


def test_batteries_and_fictitious_injections():
    network = ring()
    for name, bus in (("plain", "B"), ("holding", "C")):
        network.create_batteries(id=name, min_p=-20.0, max_p=20.0, target_p=7.0, target_q=3.0, **at(bus))
    if "voltageRegulation" in pn.get_extensions_names():
        network.create_extensions(
            "voltageRegulation", id="holding", voltage_regulator_on=True, target_v=101.0
        )
    else:
        network.update_batteries(id="holding", local_target_v=101.0, regulation_mode="VOLTAGE")
        network.update_batteries(id="holding", regulating=True)
    network.update_buses(id="VL-B_0", fictitious_p0=2.0, fictitious_q0=1.0)
    grid = imported(network).grid
    bus, unit = row(grid.buses, "B"), row(grid.generators, "holding")
    assert (grid.buses.fixed_p[bus], grid.buses.fixed_q[bus]) == pytest.approx((-0.05, -0.02))
    assert (grid.generators.p_min[unit], grid.generators.p_max[unit]) == (0.07, 0.07)
    assert grid.buses.vm[row(grid.buses, "C")] == pytest.approx(1.01)
    assert_round_trip(network)


@pytest.mark.parametrize("regulates", [False, True])
def test_boundary_generation(regulates):
    network = ring()
    line = pd.DataFrame(
        {"p0": 15.0, "q0": 4.0, "r": 1.0, "x": 8.0, "g": 0.0, "b": 1e-4} | at("C"), index=["X"]
    )
    targets = {"min_p": 0.0, "max_p": 50.0, "target_p": 5.0, "target_q": 1.0, "target_v": 101.0}
    generation = pd.DataFrame(targets | {"voltage_regulator_on": regulates}, index=["X"])
    network.create_boundary_lines(line.rename_axis("id"), generation.rename_axis("id"))
    grid = imported(network).grid
    bus = row(grid.buses, "X (boundary)")
    assert grid.buses.fixed_p[bus] == pytest.approx(0.15 if regulates else 0.10)
    if regulates:
        unit = row(grid.generators, "X")
        assert grid.buses.vm[bus] == pytest.approx(1.01)
        assert grid.generators.q_min[unit] == grid.generators.q_max[unit] > 0
    assert_round_trip(network)


def test_hvdc_links_carry_nothing_when_one_station_is_out():
    network = pn.create_four_substations_node_breaker_network()
    assert imported(network).grid.buses.fixed_p.max() == pytest.approx(0.8)
    network.update_lcc_converter_stations(id="LCC2", connected=False)
    assert not imported(network).grid.buses.fixed_p.any()


def test_hvdc_droop_is_offset_to_the_planned_flow():
    network = pn.create_metrix_tutorial_six_buses_network()
    link = network.get_extensions("hvdcAngleDroopActivePowerControl").index[0]
    network.update_extensions("hvdcAngleDroopActivePowerControl", id=link, enabled=True, droop=50.0)
    network.update_hvdc_lines(id=link, target_p=40.0)
    assert noted(imported(network), link, "droop")
    assert assert_round_trip(network).get_extensions("hvdcAngleDroopActivePowerControl").at[link, "enabled"]


@pytest.mark.parametrize("is_shared", [False, True])
def test_a_plan_that_lists_no_remote_regulators_keeps_those_that_are_alone(is_shared):
    network = ring()
    network.update_generators(id="G", regulated_element_id="LC")
    if is_shared:
        add_generator(network, "GB", "B")
        network.update_generators(id="GB", regulated_element_id="LC")
    reinforced = assert_round_trip(network)
    assert reinforced.get_generators().at["G", "regulated_element_id"] == ("G" if is_shared else "LC")
    assert imported(reinforced).grid.buses.vm == pytest.approx(imported(network).grid.buses.vm, abs=1e-9)


def test_connection_points_do_not_depend_on_switches():
    network = pn.create_four_substations_node_breaker_network()
    network.create_generators(
        id="spare",
        voltage_level_id="S1VL2",
        node=90,
        min_p=0,
        max_p=500,
        target_p=300,
        target_v=400,
        voltage_regulator_on=True,
    )
    network.create_internal_connections(voltage_level_id="S1VL2", node1=1, node2=90)
    joined = imported(network).grid
    network.open_switch("S1VL2_COUPLER")
    split = imported(network).grid
    assert "S1VL2_BBS1" in joined.buses.id
    assert joined.connection_points["S1VL2_BBS2"] == joined.connection_points["S1VL2#3"]
    assert split.connection_points["S1VL2_BBS1"] != split.connection_points["S1VL2_BBS2"]
    assert set(split.connection_points) == set(joined.connection_points)


def test_an_existing_svc_is_an_installed_device():
    installed = imported(pn.create_four_substations_node_breaker_network()).grid.controls.each
    assert (installed[0].id, installed[0].kind) == ("SVC", "svc")
    assert (installed[0].low, installed[0].high) == pytest.approx((-80, 80))
    assert np.isnan(installed[0].investment)


def test_a_capability_curve_becomes_cuts_in_per_unit():
    network = ring()
    network.create_curve_reactive_limits(
        id=["G", "G"], p=[0.0, 300.0], min_q=[-50.0, -50.0], max_q=[90.0, 30.0]
    )
    grid = imported(network).grid
    cuts = grid.capability_cuts
    assert (grid.generators.q_min[0], grid.generators.q_max[0]) == (-0.5, 0.9)
    assert [*cuts.p_factor, *cuts.q_factor, *cuts.bound] == pytest.approx([0.2, 1, 0.9])


@pytest.mark.parametrize("seed", range(10))
def test_cuts_never_leave_the_curve_and_are_exact_when_they_say_so(seed):
    random = np.random.default_rng(seed)
    p = np.sort(random.uniform(0, 100, 5))
    q_max = random.uniform(20, 60, 5) if seed % 2 else 60 - (p - 40) ** 2 / 100
    curve, schedule = Curve(p, -q_max / 2, q_max), random.uniform(p[0], p[-1])
    span = (0, np.inf) if seed % 2 else (p[0], p[-1])
    cuts, is_exact = curve.cuts(*span, schedule)

    def allowed(at_p):
        low, high = curve.box(*span)
        highs = [c - a * at_p for a, b, c in cuts if b > 0]
        return max([low, *(a * at_p - c for a, b, c in cuts if b < 0)]), min([high, *highs])

    assert is_exact or seed % 2
    assert allowed(schedule) == pytest.approx(curve.at(schedule))
    for at_p in np.linspace(span[0], min(span[1], 150), 200):
        (low, high), (true_low, true_high) = allowed(at_p), curve.at(at_p)
        assert true_low - 1e-6 <= low
        assert high <= true_high + 1e-6
        assert not is_exact or (low, high) == pytest.approx((true_low, true_high))
