import numpy as np
import pandas as pd
import pypowsybl.loadflow as lf
import pypowsybl.network as pn
import pytest

import powsybl_facts as facts
from powsybl_facts.adapters.formats.loading import load_network
from powsybl_facts.adapters.iidm.copying import pack_network
from powsybl_facts.adapters.iidm.tables import Tables
from powsybl_facts.adapters.iidm.topology import Topology
from powsybl_facts.adapters.powsybl.read.importing import import_grid
from powsybl_facts.adapters.powsybl.write.exporting import default_load_flow_warnings, save_network
from powsybl_facts.adapters.powsybl.write.write_back import reinforce, with_devices
from powsybl_facts.adapters.study.network import NetworkOptions
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.errors import InputError
from tests.cases import case_path, shared_network
from tests.powsybl.judge import flagged
from tests.powsybl.plans import NO_LIMITS, SERIES, SVC, SVC_MVAR, make_plan, verify_flows
from tests.powsybl.tiny import add_limit, imported, noted, ring, row

AS_ELEMENT = NO_LIMITS | {"output": {"series_as_element": True}}
NETWORKS = {
    "case30": lambda: load_network(case_path("case30"), NetworkOptions()),
    "node-breaker": pn.create_four_substations_node_breaker_network_with_extensions,
    "cgmes": lambda: load_network(shared_network("cgmes3_microgrid.zip"), NetworkOptions()),
}
SOLVED = r"^(boundary_)?[pqi][123]?$|^(boundary_)?v(_mag|_angle)?$|^angle$|^solved_|"
SOLVED += r"^(ac_|dc_)?interchange$|_at_(target_)?p$"
SET_POINTS = {
    "loads": ["p0", "q0"],
    "generators": ["target_p", "target_q", "target_v"],
    "vsc_converter_stations": ["target_q", "target_v"],
    "static_var_compensators": ["target_q", "regulation_mode", "regulating"],
    "ratio_tap_changers": ["target_v"],
    "phase_tap_changers": ["regulation_value"],
    "shunt_compensators": ["target_v"],
}
OTHER_TABLES = [
    "substations",
    "voltage_levels",
    "buses",
    "busbar_sections",
    "switches",
    "lines",
    "tie_lines",
    "boundary_lines",
    "2_windings_transformers",
    "3_windings_transformers",
    "ratio_tap_changer_steps",
    "phase_tap_changer_steps",
    "lcc_converter_stations",
    "hvdc_lines",
    "loading_limits",
    "reactive_capability_curve_points",
    "aliases",
    "areas",
    "identifiables",
    "elements_properties",
]


def comparable(table):
    # Properties show as columns too, and are compared in their own table.
    table = table.drop(columns=table.filter(regex=rf"{SOLVED}|^powsybl_facts\.").columns).reset_index()
    table = table[~table.iloc[:, 0].astype(str).str.startswith(SVC)].astype(str)
    columns = sorted(table.columns)
    return table[columns].sort_values(columns).reset_index(drop=True)


@pytest.mark.parametrize("study", [NO_LIMITS, AS_ELEMENT], ids=["on the line", "as an element"])
@pytest.mark.parametrize("name", NETWORKS)
def test_a_topology_is_kept_only_where_the_devices_leave_it_as_it_was(name, study):
    network = NETWORKS[name]()
    plan, earlier = make_plan(network, study=study, svc_at=True, series_on=True), Topology(Tables(network))
    built = with_devices(network, plan, 0, earlier)
    fresh = Topology(Tables(built.network))
    for table in ("buses", "points", "ends"):
        pd.testing.assert_frame_equal(getattr(built.topology, table), getattr(fresh, table))
    if name == "case30":
        assert (built.topology is earlier) == (study is NO_LIMITS)


@pytest.mark.parametrize("name", NETWORKS)
def test_only_devices_and_set_points_differ(name):
    network = NETWORKS[name]()
    plan = make_plan(network, scales=(1.02,), svc_at=True, series_on=True)
    before, line = network.save_to_string(), plan.devices[1].location
    reinforced = reinforce(network, plan)
    assert network.save_to_string() == before

    for table in [*SET_POINTS, *OTHER_TABLES]:
        old, new = (getattr(n, f"get_{table}")(all_attributes=True) for n in (network, reinforced))
        if table == "lines":
            assert new.at[line, "x"] == pytest.approx(0.8 * old.at[line, "x"])
            new.at[line, "x"] = old.at[line, "x"]
        if table == "elements_properties":
            old, new = (
                t[~(t.index.isin([line, network.id]) & t["key"].astype(str).str.startswith("powsybl_facts."))]
                for t in (old, new)
            )
        moved = SET_POINTS.get(table, [])
        if {"target_q", "target_v"} & set(moved):
            moved = [*moved, *old.filter(regex="^(equivalent_)?local_target_|^regulation_value$")]
        old, new = (comparable(t.drop(columns=moved)) for t in (old, new))
        pd.testing.assert_frame_equal(old, new, obj=table)
    for extension in set(pn.get_extensions_names()) - {"slackTerminal", "secondaryVoltageControl"}:
        old, new = (comparable(n.get_extensions(extension)) for n in (network, reinforced))
        pd.testing.assert_frame_equal(old, new, obj=extension)


@pytest.mark.parametrize("study", [NO_LIMITS, AS_ELEMENT], ids=["folded", "element"])
@pytest.mark.parametrize("name", NETWORKS)
def test_a_default_power_flow_finds_the_planned_point(name, study, tmp_path):
    network = NETWORKS[name]()
    plan = make_plan(network, scales=(1.02,), study=study, svc_at=True, series_on=True)
    assert save_network(reinforce(network, plan), tmp_path / "reinforced.xiidm") == []

    reloaded = pn.load(tmp_path / "reinforced.xiidm")
    assert verify_flows(reloaded, plan).passed
    planned = reloaded.get_buses()["v_mag"]
    results = lf.run_ac(reloaded)
    assert results[0].status == lf.ComponentStatus.CONVERGED
    assert reloaded.get_buses()["v_mag"].to_numpy() == pytest.approx(planned.to_numpy(), rel=1e-4)
    assert (SERIES in reloaded.get_lines().index) == (study is AS_ELEMENT)
    svc = reloaded.get_static_var_compensators().loc[SVC]
    assert -svc["q"] == pytest.approx(SVC_MVAR)
    lowest_kv = min(plan.devices[0].nominal_kv, plan.scenarios[0].point.svc_v_kv[SVC])
    assert svc["b_max"] * lowest_kv**2 == pytest.approx(SVC_MVAR)


@pytest.mark.parametrize("study", [NO_LIMITS, AS_ELEMENT], ids=["folded", "element"])
def test_applying_again_and_planning_again_start_from_the_original(study):
    network = ring()
    add_limit(network, "AB", [400.0, 500.0], duration=[-1, 60])
    add_limit(network, "AB", 300.0, side="TWO")
    plan = make_plan(network, scales=(0.5, 1.2), study=study, svc_at="C", series_on="AB")
    once = reinforce(network, plan)
    twice = reinforce(reinforce(once, plan, "x0.5"), plan)
    pd.testing.assert_frame_equal(once.get_lines().sort_index(), twice.get_lines().sort_index(), atol=1e-6)
    assert verify_flows(twice, plan).passed

    first, again = imported(network).grid, imported(twice)
    assert noted(again, "earlier plan", "x1.2")
    assert sorted(again.grid.buses.id) == ["A", "B", "C"]
    for table, columns in (("branches", ("x", "b_fr")), ("loads", ("p", "q")), ("generators", ("p", "q"))):
        old, new = getattr(first, table), getattr(again.grid, table)
        order = [row(new, name) for name in old.id]
        for column in columns:
            assert getattr(new, column)[order] == pytest.approx(getattr(old, column), abs=1e-6)
    assert list(again.grid.flow_limits.permanent) == list(first.flow_limits.permanent)
    installed = again.grid.controls
    assert list(installed.id) == [SVC, SERIES]
    assert list(installed.investment) == [device.investment for device in plan.devices]
    assert (installed.each[1].low, installed.each[1].high) == pytest.approx((-0.2, 0.2))


def test_a_load_edited_after_reinforcing_is_not_restored():
    network = ring()
    reinforced = reinforce(network, make_plan(network, scales=(1.2,)))
    reinforced.update_loads(id="LB", p0=55.0)
    loads = imported(reinforced).grid.loads
    assert dict(zip(loads.id, loads.p, strict=True)) == {"LB": 0.55, "LC": 0.3}


def test_a_series_element_leaves_the_line_its_identity():
    network = pn.create_four_substations_node_breaker_network_with_extensions()
    network.update_lines(id="LINE_S3S4", name="Valley")
    network.add_aliases(id="LINE_S3S4", alias="old name", alias_type="legacy")
    network.add_elements_properties(id="LINE_S3S4", owner="us")
    add_limit(network, "LINE_S3S4", 777.0, side="TWO", group="winter")
    reinforced = reinforce(network, make_plan(network, study=AS_ELEMENT, series_on="LINE_S3S4"))
    assert reinforced.get_lines().at["LINE_S3S4", "name"] == "Valley"
    assert reinforced.get_aliases().at["LINE_S3S4", "alias"] == "old name"
    assert "us" in set(reinforced.get_elements_properties().loc["LINE_S3S4", "value"])
    assert reinforced.get_extensions("position").at[SERIES, "order"] == 40
    for inactive in (False, True):
        old, new = (n.get_loading_limits(show_inactive_sets=inactive)["value"] for n in (network, reinforced))
        assert sorted(old) == sorted(new)


def test_an_outage_can_be_written():
    network = ring()
    plan = make_plan(network, svc_at="C", outages=[("AC",)])
    lines = reinforce(network, plan, "x1 / AC").get_lines()
    assert not lines.at["AC", "connected1"]
    assert lines.at["BC", "p2"] == pytest.approx(-30)
    with pytest.raises(InputError, match="did you mean 'x1'"):
        reinforce(network, plan, "x11")


def test_an_embedded_snapshot_is_used_and_may_lack_a_site():
    network, other = ring(), ring()
    other.update_lines(id="AC", connected1=False, connected2=False)
    plan, second = make_plan(network, series_on="AC"), make_plan(other, scales=(0.9,))
    plan.snapshots.append(second.snapshots[0].model_copy(update={"network": pack_network(other)}))
    plan.scenarios.append(second.scenarios[0].model_copy(update={"snapshot": 1}))
    assert np.isnan(reinforce(network, plan, "x0.9").get_lines().at["AC", "p1"])
    verification = verify_flows(network, plan)
    assert verification.passed
    assert len(verification.scenarios) == 2


def test_another_network_is_refused_by_what_it_lacks():
    plan = make_plan(ring(), svc_at="C", series_on="AB")
    with pytest.raises(InputError) as raised:
        reinforce(pn.create_ieee9(), plan)
    assert ["'C'" in raised.value.faults[0], "'AB'" in raised.value.faults[1]] == [True, True]
    smaller = ring()
    smaller.remove_elements("LB")
    with pytest.raises(InputError, match="loads are missing or not energised: LB"):
        reinforce(smaller, plan)


def test_exports_are_reloaded_and_their_losses_told(tmp_path):
    network = NETWORKS["case30"]()
    plan = make_plan(network, svc_at=True, series_on=True)
    reinforced = reinforce(network, plan)
    before = reinforced.save_to_string()
    for name in ("out.jiidm", "out.biidm"):
        assert save_network(reinforced, tmp_path / name) == []
        assert verify_flows(load_network(tmp_path / name, NetworkOptions()), plan).passed
    warnings = save_network(reinforced, tmp_path / "out.zip")
    assert any("properties are lost" in warning for warning in warnings)
    assert not any("limit is lost" in warning for warning in warnings)
    assert SVC in load_network(tmp_path / "out.zip", NetworkOptions()).get_static_var_compensators().index
    assert reinforced.save_to_string() == before
    with pytest.raises(InputError, match="must end in"):
        save_network(reinforced, tmp_path / "out.txt")
    assert sorted(file.name for file in tmp_path.iterdir()) == ["out.biidm", "out.jiidm", "out.zip"]


def test_a_cgmes_export_takes_the_boundary_set_along(tmp_path):
    source = shared_network("cgmes2_microgrid_t4_be.zip")
    network = load_network(source, NetworkOptions())
    reinforced = reinforce(network, make_plan(network, svc_at=True))
    assert "boundary set" in save_network(reinforced, tmp_path / "alone.zip")[0]
    save_network(reinforced, tmp_path / "whole.zip", [source])
    assert SVC in load_network(tmp_path / "whole.zip", NetworkOptions()).get_static_var_compensators().index


def test_a_network_that_diverges_from_a_flat_start_is_verified_and_warned_of():
    network = load_network(shared_network("cgmes3_minigrid.zip"), NetworkOptions())
    plan = make_plan(network, study=AS_ELEMENT, svc_at=True, series_on=True)
    reinforced = reinforce(network, plan)
    assert verify_flows(reinforced, plan).passed
    assert "it does with voltage_init_mode=PREVIOUS_VALUES" in default_load_flow_warnings(reinforced)[0]


def test_matpower_transformers_are_written_for_default_parameters_and_read_back_exactly():
    network = load_network(case_path("pglib_opf_case162_ieee_dtc"), NetworkOptions())
    reinforced = reinforce(network, facts.plan(network, Study(max_devices=0), jobs=1).record)
    assert max([0, *(excess for *_, excess in flagged(reinforced))]) < 5e-4
    again = import_grid(reinforced, Study(), original_snapshot=False).grid.branches
    assert again.b_to == pytest.approx(import_grid(network, Study(), False).grid.branches.b_to, abs=1e-12)


@pytest.mark.parametrize("create", [pn.create_micro_grid_be_network, pn.create_ieee300])
def test_the_default_load_flow_finds_what_it_does_on_the_file_and_leaves_no_trace(create):
    network = create()
    reinforced = reinforce(network, make_plan(network, svc_at=True))
    # Away from the stored solution, so that a trace would show.
    reinforced.update_loads(reinforced.get_loads(attributes=["p0"]) * 1.01)
    text = reinforced.save_to_string("XIIDM")
    reloaded = pn.load_from_string("file.xiidm", text)
    assert lf.run_ac(reloaded)[0].status.name == "CONVERGED"
    moved = (reloaded.get_branches()[["p1", "q1"]] - reinforced.get_branches()[["p1", "q1"]]).dropna()
    (warning,) = default_load_flow_warnings(reinforced)
    assert f"by {(moved['p1'] + 1j * moved['q1']).abs().max():.3g} MVA" in warning
    assert (reinforced.save_to_string("XIIDM"), len(reinforced.get_variant_ids())) == (text, 1)
