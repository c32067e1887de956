"""An export in place of its source, the devices under an agent's hand, and replays with the user's agent."""

import shutil

import numpy as np
import pandas as pd
import pytest

import powsybl_facts as facts

pytestmark = pytest.mark.filterwarnings("ignore:::(grid2op|pandapower)")
STEPS = 6


def shortened(source, folder):
    """The first steps of the first episode."""
    episode = min((source / "chronics").iterdir())
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns("chronics", "__pycache__"))
    shutil.copytree(episode, folder / "chronics" / episode.name)
    for path in (folder / "chronics" / episode.name).glob("*.csv.bz2"):
        pd.read_csv(path, sep=";", nrows=STEPS).to_csv(path, sep=";", index=False)
    return folder


@pytest.fixture(scope="module")
def planned(bundled, tmp_path_factory):
    """An environment with storage and forecasts, and a plan with devices for it."""
    folder = shortened(bundled / "educ_case14_storage", tmp_path_factory.mktemp("source") / "storage")
    limits = {
        "voltage": [{"where": ["bus_13"], "min_pu": 1.095}],
        "flow": [{"where": ["1_4_4"], "scale": 0.75}],
    }
    study = {"limits": limits, "svc": {"candidates": ["bus_13"]}, "series": {"candidates": ["1_4_4"]}}
    plan = facts.plan(folder, study | {"dispatch": "fixed", "scenario": [{}]}, jobs=1)
    assert set(plan.devices["kind"]) == {"svc", "series"}
    return folder, plan


def test_an_agent_sees_no_difference_with_nothing_built(grid2op, bundled, tmp_path):
    source = shortened(bundled / "l2rpn_neurips_2020_track1", tmp_path / "source")
    with grid2op.make(str(source)) as theirs:
        theirs.set_thermal_limit(1.5 * theirs.get_thermal_limit())
        plan = facts.plan(theirs, {"max_devices": 0, "scenario": [{}]}, jobs=1)
        facts.export_grid2op(plan, theirs, tmp_path / "export")
        with grid2op.make(str(tmp_path / "export")) as ours:
            played = []
            for environment in (theirs, ours):
                observation, agent = (
                    environment.reset(seed=3),
                    grid2op.Agent.RecoPowerlineAgent(environment.action_space),
                )
                action, seen = environment.action_space({"set_line_status": [(0, -1)]}), []
                for _ in range(4):
                    seen.append(observation.simulate(action)[0].to_vect())
                    observation, reward, *_ = environment.step(action)
                    seen += [observation.to_vect(), [reward]]
                    action = agent.act(observation, reward)
                played.append(np.concatenate(seen))
            np.testing.assert_array_equal(*played)
            assert type(ours._opponent) is type(theirs._opponent) is not grid2op.Opponent.BaseOpponent


def test_an_agent_can_observe_and_set_the_devices(grid2op, planned, tmp_path):
    folder, plan = planned
    facts.export_grid2op(plan, folder, tmp_path / "export")
    with grid2op.make(str(tmp_path / "export")) as inner:
        environment, nothing = facts.WithDevices(inner), inner.action_space()
        observation = environment.reset()
        assert inner.n_storage == 2 and inner.n_line == 20 and inner.n_gen == 6
        assert environment.set_points.to_dict() == pytest.approx(plan.set_points.iloc[:, 0].to_dict())
        mvar = environment.devices.at["SVC-bus_13", "high"] / 2
        environment.set_devices({"SVC-bus_13": -mvar, "SC-1_4_4": 0})
        forecast = observation.simulate(nothing)[0]
        for seen in (forecast, environment.step(nothing)[0]):
            # What the SVC takes is all that is missing from Grid2Op's balance of its bus.
            assert seen.check_kirchhoff()[1][13] == pytest.approx(-mvar, abs=1e-3)
            line = list(inner.name_line).index("1_4_4")
            ohm = 1e6 * (seen.q_or + seen.q_ex)[line] / (3 * seen.a_or[line] ** 2)
        idle = ohm
        seen = environment.step(nothing, {"SC-1_4_4": environment.devices.at["SC-1_4_4", "high"]})[0]
        assert 1e6 * (seen.q_or + seen.q_ex)[line] / (3 * seen.a_or[line] ** 2) != pytest.approx(
            idle, rel=0.02
        )
        with pytest.raises(facts.InputError, match="SVC-bus_13"):
            environment.set_devices({"SVC-bus_13": 3 * mvar})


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
