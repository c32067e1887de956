"""An export in place of its source, the devices under an agent's hand, and replays with the user's agent."""

import shutil

import numpy as np
import pandas as pd
import pytest

import powsybl_facts as facts

pytestmark = pytest.mark.filterwarnings("ignore:::(grid2op|pandapower)")
STEPS = 5


def shortened(source, folder):
    """The first steps of the first episode."""
    episode = min((source / "chronics").iterdir())
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns("chronics", "__pycache__"))
    shutil.copytree(episode, folder / "chronics" / episode.name)
    for path in (folder / "chronics" / episode.name).glob("*.csv.bz2"):
        pd.read_csv(path, sep=";", nrows=STEPS).to_csv(path, sep=";", index=False)
    return folder


@pytest.fixture(scope="module")
def planned(grid2op, bundled, tmp_path_factory):
    """An environment with storage and forecasts, open, and a plan with devices for it."""
    folder = shortened(bundled / "educ_case14_storage", tmp_path_factory.mktemp("source") / "storage")
    limits = {
        "voltage": [{"where": ["bus_13"], "min_pu": 1.095}],
        "flow": [{"where": ["1_4_4"], "scale": 0.6}],
    }
    study = {"limits": limits, "svc": {"candidates": ["bus_13"]}, "series": {"candidates": ["1_4_4"]}}
    with grid2op.make(str(folder)) as source:
        source.set_thermal_limit(1.25 * source.get_thermal_limit())
        plan = facts.plan(source, study | {"dispatch": "fixed", "scenario": [{}]}, jobs=1)
        assert set(plan.devices["kind"]) == {"svc", "series"}
        yield folder, plan, source


def played(environment, observation, agent):
    """All that an agent sees, from opening a line and charging a storage unit on."""
    action, seen = environment.action_space({"set_line_status": [(6, -1)], "set_storage": [(0, 1.0)]}), []
    for _ in range(3):
        seen.append(observation.simulate(action)[0].to_vect())
        observation, reward, is_done, _ = environment.step(action)
        seen += [observation.to_vect(), [reward]]
        assert not is_done
        action = agent.act(observation, reward)
    return np.concatenate(seen)


def test_an_export_replaces_its_source_and_its_devices_can_be_set(grid2op, planned, tmp_path):
    folder, plan, source = planned
    facts.export_grid2op(plan, source, tmp_path / "export", {"limits": {}})
    assert (tmp_path / "export/config.py").read_text().startswith((folder / "config.py").read_text())
    agent = grid2op.Agent.RecoPowerlineAgent(source.action_space)
    with grid2op.make(str(tmp_path / "export")) as inner:
        environment, nothing = facts.WithDevices(inner), inner.action_space()
        assert environment.set_points.to_dict() == pytest.approx(plan.set_points.iloc[:, 0].to_dict())
        runs = []
        for each in (source, environment):
            observation = each.reset(seed=3)
            environment.set_devices([0, 0])
            runs.append(played(each, observation, agent))
        np.testing.assert_allclose(*runs, rtol=1e-6, atol=1e-5)

        before, line = inner.get_obs(), list(inner.name_line).index("1_4_4")
        ohm = environment.devices.at["SC-1_4_4", "high"]
        environment.set_devices({"SVC-bus_13": -1.0, "SC-1_4_4": ohm})
        for seen in (before.simulate(nothing)[0], environment.step(nothing)[0]):
            # What the SVC takes is all that is missing from Grid2Op's balance of its bus.
            assert seen.check_kirchhoff()[1][13] == pytest.approx(-1, abs=1e-3)
            assert reactance(seen, line) - reactance(before, line) == pytest.approx(ohm, rel=0.05)
        with pytest.raises(facts.InputError, match="SVC-bus_13"):
            environment.set_devices({"SVC-bus_13": 1e4})


def reactance(observation, line):
    """In ohm, from the voltages at its ends and its current; the charging is small."""
    ends = [(observation.v_or, observation.theta_or), (observation.v_ex, observation.theta_ex)]
    start, end = (kv[line] * np.exp(1j * np.radians(angle[line])) for kv, angle in ends)
    return ((start - end) / np.conj((observation.p_or[line] + 1j * observation.q_or[line]) / start)).imag


def test_a_replay_plays_the_users_agent_and_runs_no_file(grid2op, planned, tmp_path):
    folder = shutil.copytree(planned[0], tmp_path / "guarded")
    (folder / "config.py").write_text("raise SystemExit('run')\n" + (folder / "config.py").read_text())
    charges = []

    class Charging(grid2op.Agent.BaseAgent):
        def act(self, observation, reward, done=False):
            charges.append(observation.storage_charge[0])
            return self.action_space({"set_storage": [(0, 2.0)]})

        def set_points(self, observation):
            return {"SVC-bus_13": 1.0}

    result = facts.replay(planned[1], folder, {"limits": {}}, agent=Charging)
    assert result.before.steps_survived == result.after.steps_survived == STEPS
    assert charges[: STEPS - 1] == charges[STEPS - 1 :] and (np.diff(charges[: STEPS - 1]) > 0).all()
    assert (result.set_points["SVC-bus_13"][1:] == 1).all() and result.before.reward != result.after.reward


def test_an_installed_environment_is_found_by_name(grid2op, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert facts.check("rte_case5_example", {"scenario": [{}]}).counts["buses"] == 5
