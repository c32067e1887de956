"""Against Grid2Op itself and its bundled environments."""

import numpy as np
import pandas as pd
import pytest

import powsybl_facts
from powsybl_facts.adapters.grid2op.export import write_environment
from powsybl_facts.errors import InputError
from tests.environments import first_steps, write_short_sandbox

pytestmark = pytest.mark.filterwarnings("ignore:::(grid2op|pandapower)")


@pytest.mark.parametrize("name", ["l2rpn_case14_sandbox", "l2rpn_neurips_2020_track1", "l2rpn_idf_2023"])
def test_flows_and_loadings_are_those_of_grid2ops_own_backend(grid2op, bundled, tmp_path, name):
    write_environment(*first_steps(bundled / name, np.arange(6)), tmp_path / f"ours_{name}", [])
    peaceful = grid2op.Opponent.get_kwargs_no_opponent()
    with (
        grid2op.make(str(tmp_path / f"ours_{name}")) as ours,
        grid2op.make(str(bundled / name), **peaceful) as theirs,
    ):
        order = pd.Index(ours.name_line).get_indexer(theirs.name_line)
        assert sorted(order) == list(range(ours.n_line))
        a, b = (environment.reset(options={"time serie id": 0}) for environment in (ours, theirs))
        for _ in range(4):
            assert a.get_time_stamp() == b.get_time_stamp()
            for quantity, tolerance in (("p_or", 0.01), ("q_or", 0.01), ("p_ex", 0.01), ("rho", 1e-4)):
                np.testing.assert_allclose(getattr(a, quantity)[order], getattr(b, quantity), atol=tolerance)
            a, b = (environment.step(environment.action_space())[0] for environment in (ours, theirs))


@pytest.fixture(scope="module")
def overloaded(bundled, tmp_path_factory):
    """A short episode, and a plan for it at 115 % of the load."""
    folder = tmp_path_factory.mktemp("source") / "thinned"
    write_short_sandbox(bundled, folder)
    study = powsybl_facts.Study(max_devices="unlimited", time_series={"load_scale": 1.15, "scenarios": 6})
    return folder, powsybl_facts.plan(folder, study, jobs=1)


def test_the_plan_leaves_fewer_overloaded_steps(overloaded):
    folder, plan = overloaded
    result = powsybl_facts.replay(plan, folder)
    assert plan.verification.passed
    assert result.length == result.before.solved_steps == result.after.solved_steps == 48
    assert result.after.overloaded_steps < result.before.overloaded_steps
    assert result.after.peak_loading_percent < result.before.peak_loading_percent
    assert result.after.steps_survived >= result.before.steps_survived
    assert (result.set_points.abs().max() <= plan.devices["capacity"] + 1e-6).all()


def test_protections_end_an_episode_that_is_far_overloaded(overloaded):
    folder, plan = overloaded
    limits = {"flow": [{"scale": 0.6}]}
    run = powsybl_facts.replay(plan, folder, powsybl_facts.Study(limits=limits)).before
    assert run.steps_survived < run.solved_steps == 48
    assert run.peak_loading_percent > 150


def test_the_exported_plan_runs_with_its_devices(grid2op, overloaded, tmp_path):
    folder, plan = overloaded
    powsybl_facts.export_grid2op(plan, folder, tmp_path / "reinforced")
    set_points = plan.set_points[plan.record.stressed_scenario]
    with grid2op.make(str(tmp_path / "reinforced")) as environment:
        assert not environment.step(environment.action_space())[2]
        network = environment.backend.network
        assert {device.kind for device in plan.record.devices} == {"svc", "series"}
        for device in plan.record.devices:
            if device.kind == "svc":
                value = -network.get_static_var_compensators().at[device.id, "q"]
            else:
                value = network.get_lines().at[device.location, "x"] - device.line_reactance_ohm
            assert value == pytest.approx(set_points[device.id], abs=1e-4)


def test_wrong_requests_are_refused(overloaded):
    folder, plan = overloaded
    with pytest.raises(InputError, match="its own input"):
        powsybl_facts.export_grid2op(plan, folder, folder)
    with pytest.raises(InputError, match="no episode '0001'"):
        powsybl_facts.replay(plan, folder, episode="0001")
