"""PSS/E records that pypowsybl alone loses. The truth is PYPOWER's flow in the circuit that they describe."""

import gzip

import numpy as np
import pypowsybl.loadflow as lf
import pytest

import powsybl_facts as facts
from powsybl_facts.adapters.formats.loading import load_network
from powsybl_facts.adapters.iidm.supplement import read_supplement
from powsybl_facts.adapters.powsybl.read.importing import import_grid
from powsybl_facts.adapters.study.network import NetworkOptions
from powsybl_facts.errors import InputError
from tests.cases import shared_network
from tests.powsybl.judge import flagged

SECTIONS = "bus load shunt generator branch switch transformer area dc vsc table mtdc msl zone transfer owner"
SECTIONS += " facts switched gne machine"
TRANSFORMER = "2,3,0,'T',1,1,1,0,0,2,'T',1\n0,0.2,100\n{},0,0,90,0,0,{},3,1.1,0.9,1.05,0.95,5,{}\n1,0"
TABLE = "1, 0.9,1.0, 1.1,3.0"


def raw(revision=33, header="0,0", band="1.1,0.9", **added):
    """Three 220 kV buses in a row: a unit at 1, and 50 MW and 15 Mvar at 3."""
    is_35 = revision == 35
    rates = "'',150" + ",0" * 11 if is_35 else "150,0,0"
    records = {
        "bus": [f"{n},'BUS {n}',220,{3 if n == 1 else 1},1,1,1,0.98,0,{band}" for n in (1, 2, 3)],
        "load": ["3,'1',1,1,1,50,15"],
        "generator": [f"1,'1',50,0,200,-200,1.03,0,{'0,' * is_35}300,0,0.2,0,0,1,1,100,300,0"],
        "branch": [f"{n},{n + 1},'1',0.02,0.15,0.01,{rates},0,0,0,0,1" for n in (1, 2)],
    }
    lines = [f"0,100,{revision},{header},50 / a remark", "title", "", *["0"] * is_35]
    for section in SECTIONS.split():
        if section != "switch" or is_35:
            lines += [*records.get(section, []), *([added[section]] if section in added else []), "0 / END"]
    return "\n".join([*lines, "Q", ""])


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "grid.raw").write_text(text)
        return load_network(tmp_path / "grid.raw", NetworkOptions())

    return load


def voltages(network):
    assert lf.run_ac(network, lf.Parameters(provider_parameters={"newtonRaphsonConvEpsPerEq": "1e-9"}))[0]
    return network.get_bus_breaker_view_buses()["v_mag"].sort_index().to_numpy() / 220


def reference(load=0j, shunt=0j, branch=None):
    """With more load or a shunt at bus 3, or another branch (from, to, r, x, ratio)."""
    api = pytest.importorskip("pypower.api")
    bus = np.array([[n, 3 if n == 1 else 1, 0, 0, 0, 0, 1, 1, 0, 220, 1, 2, 0] for n in (1, 2, 3)], float)
    bus[2, 2:6] = 50 + load.real, 15 + load.imag, shunt.real, shunt.imag
    rows = [[n, n + 1, 0.02, 0.15, 0.01, 0, 0, 0, 0, 0, 1, -360, 360] for n in (1, 2)]
    rows += [[*branch[:4], 0, 0, 0, 0, branch[4], 0, 1, -360, 360]] if branch else []
    gen = np.array([[1, 0, 0, 999, -999, 1.03, 100, 1, 999, 0, *[0] * 11]], float)
    case = {"version": "2", "baseMVA": 100.0, "bus": bus, "gen": gen, "branch": np.array(rows, float)}
    return api.runpf(case, api.ppoption(VERBOSE=0, OUT_ALL=0))[0]["bus"][:, 7]


MODELLED = {
    "admittance load": (raw(load="3,'2',1,1,1,0,0,0,0,20,-8"), {"shunt": 20 - 8j}),
    "current load": (raw(load="3,'2',1,1,1,0,0,20,8"), {"load": 0.98 * (20 + 8j)}),
    "load out of service": (raw(load="3,'2',0,1,1,5,5,5,5,5,5"), {}),
    "distributed generation": (raw(35, load="3,'2',1,1,1,9,0,0,0,0,0,1,1,0,30,4,1"), {"load": -21 - 4j}),
    "the same, off": (raw(35, load="3,'2',1,1,1,9,0,0,0,0,0,1,1,0,30,4,0"), {"load": 9 + 0j}),
    "conductance": (raw(shunt="3,'1',1,7,0"), {"shunt": 7 + 0j}),
    "locked shunt": (raw(switched="3,0,0,1,1.05,0.95,0,100,' ',11,1,25"), {"shunt": 11j}),
    "shunt with no blocks": (raw(switched="3,1,0,1,1.05,0.95,0,100,' ',11"), {"shunt": 11j}),
    "shunt between steps": (raw(switched="3,2,0,1,1.05,0.95,0,100,' ',11,2,25"), {"shunt": 11j}),
    "reactors and capacitors": (
        raw(35, switched="3,'1',1,0,1,1.05,0.95,0,0,100,' ',20,1,2,-15,1,2,10"),
        {"shunt": 20j},
    ),
    "series device": (
        raw(facts="'S',1,3,3,0,0,1,0,9999,0.9,1.1,1,0,0.05,100,1,0.01,0.2"),
        {"branch": (1, 3, 0.01, 0.2, 0)},
    ),
    "switching device": (raw(35, switch="1,3,'@1',0.001"), {"branch": (1, 3, 0, 0.001, 0)}),
    "correction": (
        raw(transformer=TRANSFORMER.format(1.05, 0, 1), table=TABLE),
        {"branch": (2, 3, 0, 0.5, 1.05)},
    ),
    "isolated bus": (raw(bus="4,'X',220,4", branch="3,4,'1',0,0.1,0.5", load="4,'1',1,1,1,30,9"), {}),
    "double quotes": (raw().replace("'BUS 2'", '"ST. JOHN\'S, A/B"'), {}),
    "spaces for commas": (raw().replace(",", "  "), {}),
    "metered end": (raw().replace("2,3,'1'", "2,-3,'1'"), {}),
    "repeated circuit": (raw(branch="2,3,'1',0,0.3,0,80"), {"branch": (2, 3, 0, 0.3, 0)}),
}


@pytest.mark.parametrize("name", MODELLED)
def test_records_are_modelled(name, load):
    text, circuit = MODELLED[name]
    assert voltages(load(text))[:3] == pytest.approx(reference(**circuit), abs=1e-7)


def test_the_correction_follows_the_tap(load):
    network = load(raw(transformer=TRANSFORMER.format(1.05, 1, 1), table=TABLE))
    network.update_ratio_tap_changers(id="T-2-3-T", tap=1)
    assert voltages(network) == pytest.approx(reference(branch=(2, 3, 0, 0.3, 0.95)), abs=1e-7)


def test_a_third_winding_is_corrected_and_rated(load):
    windings = "\n".join(f"1,0,0,{mva},0,0,0,0,1.1,0.9,1.1,0.9,33,{int(mva == 30)}" for mva in (90, 60, 30))
    text = raw(
        transformer=f"1,2,3,'W',1,1,1,0,0,2,'W',1\n0,0.2,100,0,0.2,100,0,0.2,100\n{windings}", table=TABLE
    )
    network = load(text)
    legs = network.get_3_windings_transformers().iloc[0]
    assert legs["x3"] == pytest.approx(2 * legs["x1"])
    assert network.get_loading_limits().loc["T-1-2-3-W", "value"].tolist() == [90, 60, 30]


REFUSED = {
    "missing bus": (raw(load="33,'1',1,1,1,60,20"), r"line 9: this load is connected to bus 33"),
    "missing end": (raw(branch="3,7,'1',0,0.1"), r"line 15: this branch is connected to bus 7"),
    "flow control": (raw(facts="'U',1,3,1,20"), r"line \d+: the series FACTS device 'U' \(MODE 1\)"),
    "machine": (raw(machine="3,'1',1"), r"line \d+: induction machines are not supported"),
    "zero ratio": (raw(transformer=TRANSFORMER.format(0, 0, 0)), r"transformer 2-3 has the ratio WINDV1 = 0"),
    "missing table": (raw(transformer=TRANSFORMER.format(1, 0, 4)), r"correction table 4"),
    "revision": (raw(34), r"revision 34 is not supported; revisions 32, 33 and 35 are read"),
    "not a number": (raw(load="3,'2',1,1,1,6O"), r"line 9: PL is 6O"),
    "truncated": (raw()[: raw().index("2,3,'1'")], r"truncated"),
    "the importer's reason": (raw().replace("0,100,33", "0,-5,33"), r"PowSyBl: .*[Ss]base"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_records_are_refused_by_line(name, load):
    with pytest.raises(InputError, match=REFUSED[name][1]):
        load(REFUSED[name][0])


def test_approximated_loads_are_warnings_with_their_size(load):
    (warning,) = read_supplement(load(MODELLED["current load"][0])).warnings
    assert "('2' at bus 3): 19.6 MW and 7.84 Mvar" in warning


@pytest.mark.parametrize(("header", "kind"), [("0,0", "APPARENT_POWER"), ("0,1", "CURRENT")])
def test_ratings_are_what_the_header_says(header, kind, load):
    limits = load(raw(header=header)).get_loading_limits().reset_index()
    assert set(limits["type"]) == {kind}
    assert limits["value"].tolist() == pytest.approx([150 if kind != "CURRENT" else 150e3 / 220 / 3**0.5] * 4)


def test_the_buses_voltage_limits_apply(load):
    network = load(raw(band="1.03,0.98"))
    assert flagged(network)
    plan = facts.plan(network, jobs=1)
    assert (plan.exit_code, len(plan.devices) > 0) == (0, True)
    assert all(excess < 1e-3 for *_, excess in flagged(facts.apply(plan, network)))


def test_a_packed_file_is_read_alike(tmp_path):
    (tmp_path / "grid.raw.gz").write_bytes(gzip.compress(MODELLED["locked shunt"][0].encode()))
    network = load_network(tmp_path / "grid.raw.gz", NetworkOptions())
    assert (network.id, voltages(network)) == ("grid", pytest.approx(reference(shunt=11j)))


def test_rawx_gives_its_voltage_limits_and_is_refused_where_it_would_lose(tmp_path):
    text = """{"network": {"caseid": {"fields": ["ic", "sbase", "rev"], "data": [0, 100, 35]},
    "bus": {"fields": ["ibus", "name", "baskv", "ide", "nvhi", "nvlo"],
    "data": [[1, "A", 100, 3, 1.04, 0.97]]},
    "load": {"fields": ["ibus", "loadid", "pl", "yp"], "data": [[1, "1", 5, YP]]}}}"""
    (tmp_path / "a.rawx").write_text(text.replace("YP", "0"))
    levels = load_network(tmp_path / "a.rawx", NetworkOptions()).get_voltage_levels()
    assert levels["high_voltage_limit"].tolist() == [104]
    (tmp_path / "a.rawx").write_text(text.replace("YP", "3"))
    with pytest.raises(InputError, match="table 'load'"):
        load_network(tmp_path / "a.rawx", NetworkOptions())


@pytest.mark.parametrize("name", ["Illinois200.RAW", "Texas2000_June2016.RAW"])
def test_a_solved_case_keeps_its_solution(name):
    network = load_network(shared_network(name), NetworkOptions())
    stored = network.get_buses()["v_mag"]
    lf.run_ac(network, lf.Parameters(voltage_init_mode=lf.VoltageInitMode.DC_VALUES, distributed_slack=False))
    assert (network.get_buses()["v_mag"] / stored - 1).abs().max() < 1e-4


def winding(ratio=1, degrees=0, code=1, table=0):
    return TRANSFORMER.replace("{},0,0,", "{},0,{},").format(ratio, degrees, code, table)


def operated(network):
    grid = import_grid(network, facts.Study(), original_snapshot=False).grid
    return {control.id: len(control.steps.setting) for control in grid.controls.each}


def test_a_negative_control_code_locks_the_tap(load):
    assert operated(load(raw(transformer=winding(code=-1)))) == {}


def test_a_ratio_tap_with_a_fixed_angle_moves_and_keeps_the_angle(load):
    network, fixed = (load(raw(transformer=winding(1.05, 4, code))) for code in (1, 0))
    assert operated(network) == {"T-2-3-T": 5}
    assert voltages(network) == pytest.approx(voltages(fixed), abs=1e-9)
    flows = (own.get_2_windings_transformers()["p1"].item() for own in (network, fixed))
    assert next(flows) == pytest.approx(next(flows), abs=1e-6)


def test_a_table_of_angles_is_read_by_angle_on_a_fixed_shifter(load):
    network = load(raw(transformer=winding(1, 10, 0, 1), table="1, -20,2.0, 0,1.0, 20,2.0"))
    assert network.get_2_windings_transformers()["x"].item() == pytest.approx(1.5 * 0.2 * 220**2 / 100)


def test_a_freed_dc_line_has_the_files_own_rating_or_a_stated_one(load):
    vsc = "'V',1,0.5\n1,1,1,300,1,0,0,0,90,0,1,50,-50\n3,2,1,-20,1,0,0,0,60,0,1,50,-50"
    ends = "\n".join(f"{bus},2,20,5,0,10,220,0.5,1,1.5,0.5,0.00625,0,0,0,'1',0" for bus in (1, 2))
    network = load(raw(vsc=vsc, dc=f"'D',1,1.0,30,300,0,0,0,'I',0,20,1\n{ends}"))
    imported = import_grid(network, facts.Study(controls={"hvdc": {}}), original_snapshot=False)
    steps = [control.steps for control in imported.grid.controls.each]
    found = sorted((mw[0], mw[own.own], mw[-1]) for own in steps for mw in own.position.values())
    assert found == [(-60, -20, 60), (0, 30, 30)]
    assert any("no rating" in note for note in imported.notes)
