"""Reading and writing environments, which needs no Grid2Op."""

import ast
import json

import numpy as np
import pandas as pd
import pypowsybl as pp
import pytest

from powsybl_facts.adapters.formats.grid2op.chronics import read_chronics
from powsybl_facts.adapters.formats.grid2op.config import config_value
from powsybl_facts.adapters.formats.grid2op.environment import load_environment_network
from powsybl_facts.adapters.formats.loading import is_grid2op_environment
from powsybl_facts.adapters.grid2op import replay
from powsybl_facts.adapters.grid2op.export import write_environment
from powsybl_facts.adapters.iidm.supplement import read_supplement
from powsybl_facts.adapters.records.profiles import Profiles
from powsybl_facts.errors import InputError

LOADS, UNITS = ["load_3_0", "load_2_1"], ["gen_4_0", "gen_0_1"]


def chronics(folder, notes=None, episodes=None):
    return read_chronics(folder, episodes, LOADS, UNITS, [] if notes is None else notes)


def edit_grid(folder, table, column, value):
    """Set a cell of the first row."""
    saved = json.loads((folder / "grid.json").read_text())
    entry = saved["_object"].setdefault(table, {"_object": '{"columns": [], "index": [0], "data": [[]]}'})
    frame = pd.DataFrame(**json.loads(entry["_object"]), dtype=object)
    frame[column] = [value, *frame.get(column, [None] * len(frame))[1:]]
    entry["_object"] = frame.to_json(orient="split", double_precision=15)
    (folder / "grid.json").write_text(json.dumps(saved))


def test_names_limits_ranges_and_costs(small):
    network = load_environment_network(small)
    supplement = read_supplement(network)
    assert is_grid2op_environment(small) and not is_grid2op_environment(small.parent)
    assert sorted(network.get_voltage_levels().index) == [f"sub_{bus}" for bus in range(5)]
    assert network.get_loading_limits()["value"].xs(("ONE", "CURRENT", -1), level=[1, 2, 3]).droplevel(
        1
    ).to_dict() == {
        "0_1_0": 500,
        "0_2_1": 400,
        "1_2_2": 300,
        "3_4_3": 200,
        "0_1_4": 500,
        "1_3_5": 350,
        "2_4_6": 700,
    }
    units = network.get_generators()[["energy_source", "min_p", "max_p", "target_p"]]
    assert units.T.to_dict("list") == {"gen_4_0": ["WIND", 0, 60, 20], "gen_0_1": ["THERMAL", 10, 400, 131]}
    assert supplement.costs["gen_0_1"].polynomial == [0, 45.5]


def test_the_power_flow_is_pandapowers(small):
    network = load_environment_network(small)
    options = {"distributed_slack": False, "twt_split_shunt_admittance": True}
    pp.loadflow.run_ac(
        network, pp.loadflow.Parameters(**options, provider_parameters={"newtonRaphsonConvEpsPerEq": "1e-9"})
    )
    saved = json.loads((small / "grid.json").read_text())["_object"]
    stored = np.vstack(
        [np.array(json.loads(saved[key]["_object"])["data"])[:, :2] for key in ("res_line", "res_trafo")]
    )
    flows = network.get_branches()[["p1", "q1"]].sort_index(key=lambda ids: ids.str[-1]).fillna(0)
    np.testing.assert_allclose(flows, stored.astype(float), atol=1e-5)


@pytest.mark.parametrize(
    ("table", "column", "value", "cause"),
    [
        ("line", "to_bus", 9, "line 0: to_bus must be the index of a bus"),
        ("bus", "vn_kv", "high", "bus 0: vn_kv must be a positive number"),
        ("gen", "slack", True, "one slack generator or external grid is needed, and there are 2"),
    ],
)
def test_a_faulty_grid_is_refused(small, table, column, value, cause):
    edit_grid(small, table, column, value)
    with pytest.raises(InputError, match=cause):
        load_environment_network(small)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("grid.json", '{"_object": {"bus"', "truncated"),
        (
            "grid.json",
            '{"_object": {"bus": {"_module": "no_such_module", "_object": "x"}}}',
            "'bus' is damaged",
        ),
        ("config.py", "config = {", "not valid Python"),
        ("config.py", "config = {'thermal_limits': [1, 2]}", "2 values for 7"),
        ("config.py", "config = {'thermal_limits': {'0_1_9': 5}}", "no branch '0_1_9'; did you mean"),
        ("config.py", "config = {'thermal_limits': {'0_1_0': -5}}", "not a positive number"),
        ("config.py", "config = {'thermal_limits': read()}", "line 1: 'thermal_limits' depends on code"),
        ("config.py", "a = [1]\na[0] = 2\nconfig = {'thermal_limits': a}", "line 2: .* depends on code"),
        ("config.py", "config = {}\nconfig['thermal_limits'] = [1]\nf()", "line 2: .* depends on code"),
        ("config.py", "config = {**other}", "depends on code"),
        ("prods_charac.csv", "name,type,Pmin,Pmax,marginal_cost\ngen_4_0,wind,9,1,0", "line 2: .*Pmin above"),
    ],
)
def test_faulty_files_are_named(small, name, text, cause):
    (small / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        load_environment_network(small)


def test_other_plain_forms_of_the_config(tmp_path):
    (tmp_path / "config.py").write_text("a = np.array([1, 2])\nconfig = dict(key=a)\nconfig['other'] = f()")
    assert config_value(tmp_path, "key") == [1, 2]


def test_chronics_are_matched_by_name(small):
    profiles = chronics(small)
    assert profiles.names == ["a/2025-02-01T00:00", "a/2025-02-01T00:30", "b/2019-01-01T00:05"]
    assert profiles.hours == pytest.approx([0.5, 0.5, 1 / 12])
    assert profiles.load_p["load_3_0"].tolist() == [90, 100.125, 80]
    assert profiles.generator_available.to_dict("list") == {"gen_4_0": [20, 30, 0]}
    assert profiles.generator_v_kv["gen_0_1"].tolist() == [224.4, 225, 220]
    assert chronics(small, episodes=["b"]).names == profiles.names[2:]


def test_renamed_and_unmatched_columns(small):
    (small / "config.py").write_text("config = {'names_chronics_to_grid': {'loads': {'town': 'load_3_0'}}}")
    (small / "chronics/a/load_p.csv").write_text("town;village\n1;2\n3;4\n")
    notes = []
    assert chronics(small, notes, episodes=["a"]).load_p.to_dict("list") == {"load_3_0": [1, 3]}
    assert "match nothing were left out: village" in notes[0]


def test_faulty_chronics(small):
    with pytest.raises(InputError, match="no episode 'c'; it has a, b"):
        chronics(small, episodes=["c"])
    (small / "chronics/a/load_p.csv").write_text("load_2_1;load_3_0\n60")
    (small / "chronics/b/time_interval.info").write_text("soon")
    with pytest.raises(InputError) as caught:
        chronics(small)
    causes = ["line 2: 'load_3_0' lacks a value", "differ in their number of rows", "not written like 00:05"]
    assert all(cause in fault for cause, fault in zip(causes, caught.value.faults, strict=True))


def test_an_export_reads_back_the_same(small, tmp_path):
    network, profiles = load_environment_network(small), chronics(small)
    before = network.save_to_string()
    write_environment(network, profiles, tmp_path / "out", [])
    again, read_back = load_environment_network(tmp_path / "out"), chronics(tmp_path / "out")
    assert network.save_to_string() == before
    assert read_back.names == profiles.names
    for key in ("load_p", "load_q", "generator_p", "generator_available", "generator_v_kv"):
        pd.testing.assert_frame_equal(getattr(read_back, key), getattr(profiles, key), check_like=True)
    pd.testing.assert_frame_equal(
        again.get_loading_limits().sort_index(), network.get_loading_limits().sort_index()
    )
    assert read_supplement(again).costs == read_supplement(network).costs
    assert pd.read_csv(tmp_path / "out/prods_charac.csv", index_col=0).at["gen_0_1", "max_ramp_up"] == 7

    write_environment(network, chronics(small, episodes=["b"]), tmp_path / "out", [])
    assert [path.name for path in (tmp_path / "out/chronics").iterdir()] == ["b"]
    with pytest.raises(InputError, match="not from an export"):
        write_environment(network, profiles, small, [])


def test_ids_are_data_and_power_limits_become_currents(tmp_path):
    odd = "x': f(), \"é\\"
    network = pp.network.load_from_string(
        "a.xiidm", pp.network.create_ieee14().save_to_string().replace("L1-2-1", odd.replace('"', "&quot;"))
    )
    network.create_loading_limits(
        element_id=odd,
        side="TWO",
        name="permanent",
        type="APPARENT_POWER",
        value=100.0,
        acceptable_duration=-1,
    )
    empty, notes = pd.DataFrame(), []
    write_environment(network, Profiles(["hour 0"], np.ones(1), empty, empty, empty, empty), tmp_path, notes)
    assert config_value(tmp_path, "thermal_limits")[odd] == pytest.approx(100e3 / (3**0.5 * 135))
    assert "f" not in {
        getattr(node, "id", "") for node in ast.walk(ast.parse((tmp_path / "config.py").read_text()))
    }
    assert any("converted to it at nominal voltage" in note for note in notes)


def test_a_replay_says_which_extra_it_needs(monkeypatch):
    monkeypatch.setattr(replay, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"\[grid2op\]"):
        replay.require_grid2op()
