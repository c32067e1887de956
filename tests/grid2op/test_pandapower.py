"""pandapower networks in and out, against pandapower's own load flow. The Grid2Op environment has it."""

import copy
import json
from functools import cache

import numpy as np
import pandas as pd
import pypowsybl.loadflow as lf
import pytest

import powsybl_facts as facts
from powsybl_facts.adapters.formats.loading import load_network
from powsybl_facts.adapters.iidm.load_flow import exact_parameters
from powsybl_facts.adapters.study.network import NetworkOptions
from powsybl_facts.cli.commands import app

pp = pytest.importorskip("pandapower", reason="needs the pandapower extra")
pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")

TAPS = {"tap_neutral": 0, "tap_min": -4, "tap_max": 4, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}


def line(net, start, end, km=30, ka=1.0, **options):
    return pp.create_line_from_parameters(net, start, end, km, 0.08, 0.4, 10, ka, **options)


def transformer(net, high, low, **options):
    kv = net.bus.vn_kv
    values = {"sn_mva": 60, "vkr_percent": 0.4, "vk_percent": 12, "pfe_kw": 30, "i0_percent": 0.3} | options
    return pp.create_transformer_from_parameters(
        net, high, low, vn_hv_kv=kv[high], vn_lv_kv=1.02 * kv[low], **values
    )


def ring():
    """An external grid, two loads at 110 kV, and one at 20 kV behind a YNd5 transformer."""
    return copy.deepcopy(_ring())


@cache
def _ring():
    net = pp.create_empty_network("ring")
    for name, kv in (("North", 110), ("East", 110), ("West", 110), ("Town", 20)):
        pp.create_bus(net, kv, name, min_vm_pu=0.95, max_vm_pu=1.08, zone=name[0])
    pp.create_ext_grid(net, 0, 1.03, name="grid")
    for start, end in ((0, 1), (0, 2), (1, 2)):
        line(net, start, end, name=f"{net.bus.name[start]}-{net.bus.name[end]}")
    transformer(net, 2, 3, shift_degree=150, tap_side="hv", tap_pos=1, **TAPS)
    for bus, mw in ((1, 70), (2, 20), (3, 20)):
        pp.create_load(net, bus, mw, mw / 4, name=f"load {net.bus.name[bus]}")
    return net


def everything():
    net = ring()
    east, mid, low, coupled, spare, far, off, island = (
        pp.create_bus(net, kv) for kv in (110, 30, 10, 110, 110, 110, 110, 110)
    )
    net.bus.loc[off, "in_service"] = False
    pp.create_switch(net, 1, coupled, "b")
    pp.create_switch(net, 1, spare, "b", closed=False)
    pp.create_switch(net, 2, east, "b", z_ohm=0.5)
    pp.create_switch(net, 2, line(net, 0, 2), "l", closed=False)
    pp.create_switch(net, 3, transformer(net, 1, 3, shift_degree=150), "t", closed=False)
    line(net, 0, spare, parallel=2)
    line(net, 0, off)
    pp.create_impedance(net, coupled, far, 0.01, 0.05, 100, bf_pu=0.01, bt_pu=0.02)
    shifter = TAPS | {"tap_changer_type": "Ideal", "tap_step_percent": np.nan, "tap_step_degree": 1}
    transformer(net, far, east, tap_side="lv", tap_pos=2, **shifter)
    for side, at_star in (("mv", False), ("hv", True)):
        pp.create_transformer3w_from_parameters(
            *(net, east, mid, low, 110, 31, 10.5, 40, 30, 15, 10, 8, 14, 0.3, 0.25, 0.35, 25, 0.4),
            **{"shift_lv_degree": 150, "tap_side": side, "tap_pos": -2, "tap_at_star_point": at_star},
            **TAPS | {"tap_step_degree": 0},
        )
    pp.create_load(net, island, 7, 1)
    pp.create_gen(net, island, 3)
    pp.create_load(net, mid, 10, 3, scaling=1.2)
    pp.create_motor(net, low, 4, 0.9, efficiency_percent=95, loading_percent=80)
    pp.create_asymmetric_load(net, low, 0.5, 0.4, 0.3, 0.1, 0.1, 0.1)
    pp.create_sgen(net, 3, 8, -1, type="PV", scaling=0.5)
    pp.create_sgen(net, mid, 3, 1, type="CHP")
    pp.create_storage(net, 3, 2, 10, 0.5)
    pp.create_gen(net, spare, 15, 1.025, max_p_mw=40, min_p_mw=0)
    pp.create_shunt(net, 1, -3, 0.01, vn_kv=115, step=2, max_step=3)
    pp.create_ward(net, coupled, 3, 1, 2, -4)
    pp.create_xward(net, 2, 2, 1, 1, 1, 1, 40, 1.02)
    pp.create_dcline(net, 0, far, 12, 2, 0.3, 1.03, 1.01)
    return net


def two_external_grids():
    net = ring()
    pp.create_ext_grid(net, 3, 1.01, va_degree=-152)
    return net


def with_facts():
    net = tabled()
    net.trafo.shift_degree = 0.0
    bus = pp.create_bus(net, 110)
    net.line.loc[0, "from_bus"] = bus
    pp.create_tcsc(net, 0, bus, 1, -4, -10, 160, controllable=False)
    pp.create_svc(net, 1, 50, -200, 1.01, 140)
    pp.create_svc(net, 3, 20, -60, 1.0, 150, controllable=False)
    return net


def tabled():
    net = ring()
    steps = {"step": range(-4, 5), "voltage_ratio": np.linspace(0.9, 1.06, 9), "vk_percent": np.arange(9, 18)}
    net["trafo_characteristic_table"] = pd.DataFrame(steps).assign(
        id_characteristic=0, angle_deg=0.0, vkr_percent=0.5
    )
    net.trafo.tap_dependency_table, net.trafo.id_characteristic_table = True, 0
    return net


def voltages(network, net):
    """Per unit, in the order of pandapower's buses."""
    buses = network.get_bus_breaker_view_buses()["v_mag"]
    return np.array([buses[name or f"bus_{row}"] for row, name in net.bus.name.items()]) / net.bus.vn_kv


@pytest.mark.parametrize("make", [everything, two_external_grids, with_facts])
def test_voltages_are_those_of_pandapower(make):
    net = make()
    network = load_network(net, NetworkOptions())
    lf.run_ac(network, exact_parameters(True, "UNIFORM_VALUES"))
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    is_live = net.res_bus.vm_pu.notna()
    np.testing.assert_allclose(voltages(network, net)[is_live], net.res_bus.vm_pu[is_live], atol=1e-7)
    assert network.get_generators().at["grid", "target_p"] == pytest.approx(
        net.res_ext_grid.p_mw[0], abs=1e-4
    )


def test_the_cost_is_that_of_pandapowers_optimal_power_flow():
    net = ring()
    net.trafo.shift_degree = 0.0
    limits = {"min_p_mw": 0, "max_p_mw": 80, "min_q_mvar": -30, "max_q_mvar": 30, "controllable": True}
    pp.create_poly_cost(net, pp.create_gen(net, 1, 10, **limits), "gen", 20, 7, cp2_eur_per_mw2=0.2)
    pp.create_poly_cost(net, pp.create_sgen(net, 3, 5, **limits), "sgen", 45)
    pp.create_poly_cost(net, 0, "ext_grid", 40)
    net.ext_grid[["min_p_mw", "max_p_mw"]] = -10.0, 40.0
    plan = facts.plan(net, {"max_devices": 0}, jobs=1)
    pp.runopp(net, numba=False)
    assert plan.exit_code == 0
    assert plan.cost.operating_per_hour == pytest.approx(net.res_cost, rel=1e-4)


def test_profiles_are_followed_and_the_external_grid_takes_the_rest(tmp_path):
    net = ring()
    pp.create_sgen(net, 1, 150, type="Wind", name="wind", profile="W")
    pp.create_sgen(net, 3, 6, type="Biomass", name="bio", profile="B")
    pp.create_storage(net, 3, -4, 10, name="store", profile="S")
    net.load["profile"] = "L"
    time = {"time": ["27.03.2016 01:00", "27.03.2016 03:00", "27.03.2016 04:00"]}
    net["profiles"] = {
        "load": pd.DataFrame(time | {"L_pload": [1, 0.5, 0.8], "L_qload": [1, 0.5, 0.6]}),
        "renewables": pd.DataFrame(time | {"W": [0.1, 1, 0.5], "B": [1, 0.5, 0.25]}),
        "powerplants": pd.DataFrame(time),
        "storage": pd.DataFrame(time | {"S": [1, -1, 0]}),
    }
    pp.to_json(net, tmp_path / "grid.json")
    plan = facts.plan(tmp_path / "grid.json", {"max_devices": 0}, jobs=1)
    assert plan.exit_code == 0 and not any("scaled" in warning for warning in plan.warnings)
    outputs = plan.generation.loc[["wind", "bio", "store", "grid"]].to_numpy()
    np.testing.assert_allclose(outputs[:3], [[15, 150, 75], [6, 3, 1.5], [4, -4, 0]], atol=1e-3)
    np.testing.assert_allclose(outputs[3], [85, -94, 11.5], atol=3)
    assert not plan.verification.unchecked and facts.check(net).counts["time steps"] == 3


@pytest.mark.parametrize(
    "tables", [{"svc": "svc", "series": "tcsc"}, {"capacitor": "shunt", "phase_shifter": "trafo"}]
)
def test_pandapower_confirms_the_network_that_it_gets_back(tables, tmp_path):
    net = ring()
    net.bus.loc[1, "min_vm_pu"], net.line.loc[0, "max_i_ka"] = 1.015, 0.25
    at_bus, on_line = {"candidates": ["East"], "cost_per_mvar": 1e4}, {"candidates": ["North-West"]}
    offers = {
        "svc": at_bus,
        "series": on_line,
        "capacitor": at_bus,
        "phase_shifter": on_line | {"cost_per_degree": 1e4},
    }
    study = {"svc": {"candidates": []}, "series": {"candidates": []}} | {
        kind: offers[kind] for kind in tables
    }
    before = net.line.copy()
    plan = facts.plan(net, study, jobs=1)
    assert plan.exit_code == 0 and set(plan.devices["kind"]) == set(tables)
    if "series" in tables:
        # Through files, one of which names a module that must not be imported.
        saved = json.loads(pp.to_json(net))
        saved["_object"]["extra"] = {"_module": "no_such_module", "_class": "Thing", "_object": "{}"}
        (tmp_path / "grid.json").write_text(json.dumps(saved))
        plan.save(tmp_path / "out")
        out, grid, new = (str(tmp_path / name) for name in ("out", "grid.json", "new.json"))
        app(["apply", out, grid, "--out", new], standalone_mode=False)
        saved = json.loads((tmp_path / "new.json").read_text())
        del saved["_object"]["extra"]
        built = pp.from_json_string(json.dumps(saved))
    else:
        built = facts.apply(plan, net)
    assert_solves_as_planned(built, plan, net)
    assert all(name in set(built[tables[kind]].name) for name, kind in plan.devices["kind"].items())
    assert net.line.equals(before)
    assert built.res_line.loading_percent.max() < 100.02


def assert_solves_as_planned(built, plan, net):
    pp.runpp(built, numba=False)
    ids = pd.Series({name or f"bus_{row}": row for row, name in net.bus.name.items()})
    planned = pd.Series(plan.record.scenarios[0].point.bus_v_kv, plan.record.snapshots[0].buses)
    rows = ids.filter(items=planned.index)
    kv = (built.res_bus.vm_pu * built.bus.vn_kv)[rows]
    assert len(rows) >= 4
    np.testing.assert_allclose(kv, planned[rows.index], rtol=2e-6)


def test_an_operating_point_with_moved_controls_goes_back_too(tmp_path):
    net, path = everything(), tmp_path / "grid.json"
    pp.to_json(net, path)
    study = {
        "max_devices": 0,
        "scenario": [{"load_scale": 1.1}],
        "controls": {
            "ratio_taps": ["trafo_0", "trafo3w_0"],
            "phase_shifters": ["trafo_2"],
            "hvdc": ["dcline_0"],
        },
    }
    plan = facts.plan(path, study, jobs=1)
    built = facts.apply(plan, path, as_pandapower=True)
    assert plan.exit_code == 0 and built.trafo.tap_pos[0] != net.trafo.tap_pos[0]
    assert any("10 MW" in warning and "load_3" in warning for warning in plan.warnings)
    assert_solves_as_planned(built, plan, net)
