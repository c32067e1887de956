from dataclasses import astuple

import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from powsybl_facts.adapters.formats.matpower.case import read_case
from powsybl_facts.adapters.formats.matpower.conventions import _islands
from powsybl_facts.adapters.formats.matpower.importer import load_matpower
from powsybl_facts.adapters.iidm.supplement import read_supplement
from powsybl_facts.errors import InputError
from tests.cases import ROOT, case_path

CASE30 = ROOT / "networks" / "case30.m"
DC_LINE = "mpc.dcline = [1 30 1 {} 0 0 0 1 1.01 -20 20 -9 9 -9 9 {} 0.01];"
SLOPED = "mpc.gen(1, [PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX]) = [0 80 -20 200 -20 100];"


@pytest.fixture
def changed(tmp_path):
    """case30 with statements added."""

    def write(statements):
        path = tmp_path / "changed.m"
        path.write_text(f"{CASE30.read_text()}define_constants;\n{statements}\n")
        return path

    return write


@pytest.fixture(scope="module")
def sweep():
    pytest.importorskip("pypower")
    return pytest.importorskip("benchmarks.matpower_sweep")


def test_the_bundled_case30_is_matpowers():
    for ours, theirs in zip(
        astuple(read_case(CASE30))[1:7], astuple(read_case(case_path("case30")))[1:7], strict=True
    ):
        np.testing.assert_array_equal(ours, theirs)


def test_the_bundled_case30_is_the_generators_output():
    pytest.importorskip("pypower")
    from powsybl_facts.networks.generate_case30 import case30_text

    assert CASE30.read_text() == case30_text()


@pytest.mark.parametrize(
    "name",
    [
        "case14",
        "case16ci",
        "case33bw",
        "case89pegase",
        "case141",
        "case300",
        "case533mt_hi",
        "case_RTS_GMLC",
        "case2736sp",
    ],
)
def test_the_power_flow_is_pypowers(sweep, name):
    assert sweep.voltage_error(case_path(name)) < sweep.TOLERANCE_PU


def test_ids_costs_and_limits(changed):
    network = load_matpower(
        changed(
            "mpc.branch(1:4, [ANGMIN ANGMAX]) = [-30 20; 0 0; 0 360; -400 10];"
            "mpc.branch(5, [F_BUS T_BUS ANGMIN]) = [1 2 -5];"
        )
    )
    supplement = read_supplement(network)
    assert network.get_voltage_levels()["nominal_v"].eq(135).all()
    assert supplement.costs["GEN-2"].polynomial == [0, 1.75, 0.0175]
    assert supplement.voltage_limits_pu["BUS-2"] == (0.95, 1.1)
    assert supplement.split_transformer_shunt
    assert supplement.angle_limits_deg == {
        "LINE-1-2": (-30, 20),
        "LINE-2-4": (0, None),
        "LINE-3-4": (None, 10),
        "LINE-1-2#0": (-5, None),
    }
    assert network.get_lines().loc["LINE-1-2#0", "x"] == pytest.approx(0.2 * 135**2 / 100)


def test_piecewise_linear_costs():
    cost = read_supplement(load_matpower(case_path("case30pwl"))).costs["GEN-1"]
    assert cost.points == [(0, 0), (12, 144), (36, 1008), (60, 2832)]


def test_an_isolated_bus_is_disconnected(changed):
    network = load_matpower(changed("mpc.bus([2 24], BUS_TYPE) = NONE; mpc.bus(2, GS) = 1;"))
    assert not network.get_loads().loc["LOAD-2", "connected"]
    assert not network.get_generators().loc["GEN-2", "connected"]
    assert not network.get_shunt_compensators().loc[["SHUNT-2", "SHUNT-24"], "connected"].any()
    assert not network.get_lines().loc["LINE-1-2", ["connected1", "connected2"]].any()
    assert "BUS-2, BUS-24" in read_supplement(network).notes[0]


def test_buses_of_one_voltage_level_keep_their_own_bands(changed):
    statements = "mpc.branch(1, SHIFT) = 2; mpc.bus(1:2, [VMIN VMAX]) = [1.06 1.06; 0.9 1];"
    network = load_matpower(changed(statements))
    assert network.get_2_windings_transformers(all_attributes=True).loc["TWT-1-2", "rho"] == 1
    assert read_supplement(network).voltage_limits_pu["BUS-1"] == (1.06, 1.06)


@pytest.mark.parametrize(
    ("statements", "points"),
    [
        (SLOPED, [[0, -20, 150], [40, -20, 150], [80, -20, 100]]),
        ("mpc.gen(1, [PG PMIN PMAX QMIN QMAX]) = [0 -30 0 -10 0];", [[-30, -10, -10], [0, 0, 0]]),
    ],
)
def test_limits_that_tie_q_to_p_become_curves(changed, statements, points):
    curve = load_matpower(changed(statements)).get_reactive_capability_curve_points().loc["GEN-1"]
    np.testing.assert_allclose(curve[["p", "min_q", "max_q"]], points)


@pytest.mark.parametrize(("sent", "side", "drawn", "delivered"), [(10, 1, 10, 8.9), (-10, 2, 10.9, 10)])
def test_a_dc_line_keeps_its_losses(changed, sent, side, drawn, delivered):
    network = load_matpower(changed(DC_LINE.format(sent, 1)))
    line = network.get_hvdc_lines().loc["HL-1-30"]
    loss_percent = network.get_vsc_converter_stations()["loss_factor"].sum()
    assert f"SIDE_{side}_RECTIFIER" in line["converters_mode"]
    assert (line["target_p"], line["target_p"] * (1 - loss_percent / 100)) == pytest.approx(
        (drawn, delivered)
    )


def test_a_mat_file_gives_the_same_network(tmp_path):
    case = read_case(case_path("case14"))
    fields = {name: getattr(case, name) for name in ("bus", "gen", "branch", "gencost")}
    savemat(tmp_path / "case14.mat", {"mpc": {"version": "2", "baseMVA": 100, **fields}})
    from_mat, from_m = load_matpower(tmp_path / "case14.mat"), load_matpower(case.path)
    assert from_mat.get_lines().equals(from_m.get_lines())
    assert read_supplement(from_mat) == read_supplement(from_m)
    (tmp_path / "cut.mat").write_bytes((tmp_path / "case14.mat").read_bytes()[:900])
    with pytest.raises(InputError, match="truncated"):
        load_matpower(tmp_path / "cut.mat")


@pytest.mark.parametrize(
    ("statements", "cause"),
    [
        ("mpc.bus(3, PD) = NaN;", r"line 16: mpc.bus row 3: PD is nan"),
        ("mpc.bus(3, BUS_I) = 2;", "bus 2 is defined twice"),
        ("mpc.branch(2, T_BUS) = 99;", "mpc.branch row 2: bus 99 is not in mpc.bus"),
        ("mpc.gen(1, PMIN) = 999;", "PMIN is above PMAX"),
        ("mpc.gen = mpc.gen(:, 1:9);", "9 columns"),
        ("mpc.baseMVA = 0;", "positive number"),
        ("mpc.A = [1 0];", "user constraints are not supported"),
        ("mpc.gencost = [mpc.gencost; mpc.gencost]; mpc.gencost(8, 1) = 3;", "gencost row 8"),
        ("mpc.gencost(1, :) = [];", "5 rows for 6 generators"),
        ("mpc.gencost(1, NCOST) = 4;", "NCOST is 4"),
        ("mpc.gencost = ones(6, 1) .* [1 0 0 3 0 0 10 100 20 150];", "not convex: its slope falls at 10 MW"),
        (SLOPED + "mpc.gen(1, PC2) = 1;", "no reactive range"),
        (DC_LINE.format(-10, 0), "negative losses"),
    ],
)
def test_faults_name_the_row(changed, statements, cause):
    with pytest.raises(InputError, match=cause):
        load_matpower(changed(statements))


def test_a_file_cut_anywhere_in_its_network_is_refused(tmp_path):
    text = CASE30.read_text()
    for length in range(1, text.index("];", text.index("mpc.branch")), 37):
        (tmp_path / "cut.m").write_text(text[:length])
        with pytest.raises(InputError, match="truncated"):
            load_matpower(tmp_path / "cut.m")


@pytest.mark.parametrize(
    "labels",
    [
        "mpc.gen_name = {'north';'b';'c';'d';'e';'f'};"
        "mpc.genfuel = {'coal';'wind';'solar';'ng';'ess';'hydro'};",
        "mpc.gen_name = {'north' 'ST' 'coal'; 'b' 'WIND' 'x'; 'c' 'PV' 'Solar'; 'd' 'CT' 'NG';"
        "'e' 'STORAGE' 'Storage'; 'f' 'HYDRO' 'Hydro'};",
    ],
)
def test_names_fuels_and_areas_are_kept(changed, labels):
    network = load_matpower(changed(labels))
    units, supplement = network.get_generators(), read_supplement(network)
    assert (units.at["GEN-1", "name"], supplement.fuels["GEN-1"]) == ("north", "coal")
    in_file_order = units.sort_values("name").index[[-1, 0, 1, 2, 3, 4]]
    sources = ["THERMAL", "WIND", "SOLAR", "THERMAL", "OTHER", "HYDRO"]
    assert units["energy_source"][in_file_order].tolist() == sources
    assert (supplement.areas["BUS-1"], supplement.areas["BUS-10"]) == ("1", "3")


@pytest.mark.parametrize("branches", [0, 40, 150, 400])
def test_islands_are_scipys(branches):
    ends = np.random.default_rng(branches).integers(200, size=(branches, 2))
    expected = connected_components(coo_matrix((np.ones(branches), ends.T), (200, 200)), directed=False)[1]
    assert np.unique(_islands(ends, 200), return_inverse=True)[1].tolist() == expected.tolist()
