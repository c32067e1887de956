"""Plans from time series and from several snapshots, and assessments."""

import numpy as np
import pandas as pd
import pytest

import powsybl_facts as facts
from powsybl_facts.adapters.formats.matpower.importer import load_matpower
from powsybl_facts.adapters.plan import year
from tests.studies import CASE30, levels, peak_plan, plan, sizes


def table(values, columns):
    return pd.DataFrame(values, pd.date_range("2027-01-01", periods=len(values), freq="h"), columns)


def load_table(scales):
    loads = load_matpower(CASE30).get_loads()["p0"]
    return table(np.outer(scales, loads), loads.index)


def test_a_short_series_is_the_same_as_listed_scenarios():
    from_table = plan(CASE30, time_series={"load_p": load_table([1.05, 0.8])})
    assert from_table.cost.total == pytest.approx(
        plan(CASE30, scenario=levels([1.05, 0.8])).cost.total, rel=1e-7
    )


def test_a_violated_hour_that_the_reduction_missed_is_added(tmp_path):
    loads = load_table(np.linspace(0.6, 0.95, 48))
    loads.loc[loads.index[20], "LOAD-8"] = 36
    result = plan(CASE30, horizon_years=1, time_series={"load_p": loads, "scenarios": 3})
    check = result.record.series_check
    assert (check.steps, check.rounds, check.violated_before, check.violated_after) == (48, 2, 1, 0)
    assert result.exit_code == 0
    assert result.scenarios["weight"].sum() == pytest.approx(1)
    result.save(tmp_path)
    assert pd.read_csv(tmp_path / "steps.csv")["baseline_violations"].to_numpy().nonzero()[0].tolist() == [20]

    once = plan(CASE30, horizon_years=1, time_series={"load_p": loads, "scenarios": 3, "max_rounds": 1})
    assert (once.status, once.exit_code) == ("limits_violated", 3)


def test_a_step_that_needed_a_device_stays_when_the_steps_are_chosen_anew(monkeypatch):
    monkeypatch.setattr(year._Year, "_is_misled", lambda *_: True)
    loads = load_table(np.linspace(0.6, 0.95, 48))
    loads.loc[loads.index[10:14], "LOAD-8"], loads.loc[loads.index[30], "LOAD-30"] = 36, 24
    series = {"load_p": loads, "scenarios": 6}
    once, twice = (plan(CASE30, horizon_years=1, time_series=series | {"max_rounds": n}) for n in (1, 2))
    needy = {violation.scenario for violation in once.record.baseline.violations}
    assert needy and twice.record.series_check.rounds == 2
    assert needy <= {scenario.name for scenario in twice.record.scenarios}
    assert twice.exit_code == 0


def test_wind_is_used_up_to_what_is_available_even_below_its_minimum():
    network = load_matpower(CASE30)
    network.update_generators(id="GEN-2", min_p=10)
    available = table([[20.0], [0.0], [500.0]], ["GEN-2"])
    result = plan(network, time_series={"load_p": load_table([0.8] * 3), "generator_available": available})
    output = result.generation.loc["GEN-2"].tolist()
    assert result.exit_code == 0, result.message
    assert output[:2] == pytest.approx([20, 0], abs=1e-4)
    assert 20 < output[2] < 80

    result.record.scenarios[0].generator_range_mw["GEN-2"] = (0, 15)
    assert "GEN-2" in facts.verify(result, network).violations.index


@pytest.mark.parametrize("kind", ["snapshot", "variant"])
def test_devices_serve_snapshots_of_different_topology(kind, tmp_path):
    network = load_matpower(CASE30)
    network.clone_variant("InitialState", "works")
    with network.working_variant("works"):
        network.update_lines(id="LINE-8-28", connected1=False, connected2=False)
        network.save(tmp_path / "works.xiidm")
    other = {"snapshot": tmp_path / "works.xiidm"} if kind == "snapshot" else {"variant": "works"}
    result = plan(
        network, scenario=[{"name": "whole", "load_scale": 0.9}, {"name": "works", "load_scale": 0.9} | other]
    )
    result.save(tmp_path / "out")
    (tmp_path / "works.xiidm").unlink()
    assert result.exit_code == 0
    assert set(result.baseline_violations["scenario"]) == {"works"}
    assert "BUS-8" in sizes(result)
    assert facts.verify(tmp_path / "out", CASE30).passed
    assert not facts.apply(result, CASE30, "works").get_lines().loc["LINE-8-28", "connected1"]


@pytest.mark.parametrize("is_reinforced", [False, True])
def test_assessing_a_plan_on_its_own_study_gives_its_own_figures(is_reinforced):
    own = peak_plan()
    network = facts.apply(own, CASE30) if is_reinforced else CASE30
    result = facts.assess(own, network, facts.example_path("peak.toml"), jobs=1)
    assert (result.before.violated_hours_per_year, result.after.violated_steps, result.exit_code) == (
        8760,
        0,
        0,
    )
    assert result.after.operating_per_hour == pytest.approx(own.cost.operating_per_hour, rel=1e-5)
    assert result.steps["SVC-BUS-8"].item() == pytest.approx(2.436, abs=0.005)


def test_a_failed_step_is_reported_and_the_others_are_assessed(tmp_path):
    result = facts.assess(peak_plan(), CASE30, facts.Study(scenario=levels([0.8, 30, 1.05, 1.2])), jobs=1)
    result.save(tmp_path)
    assert result.steps["solved"].tolist() == [True, False, True, True]
    assert (result.before.violated_steps, result.after.violated_steps, result.after.failed_steps) == (2, 1, 1)
    assert result.worst_steps.index.tolist() == ["scenario-4", "scenario-3"]
    assert result.exit_code == 3
    assert sorted(path.name for path in tmp_path.iterdir()) == ["assessment.json", "report.html", "steps.csv"]


@pytest.mark.parametrize("is_long", [False, True])
def test_a_stopped_run_gives_the_steps_that_it_reached(is_long, monkeypatch, tmp_path):
    def stopping(problem, designs, make, steps, profile, runner, *more):
        surveys = survey(problem, designs, make, steps[:8], profile, runner, *more)
        runner.stop_reason = "the time limit"
        return surveys

    survey = year.survey_scenarios
    monkeypatch.setattr(year, "survey_scenarios", stopping)
    monkeypatch.setattr(year, "SHORTEST_SERIES", 10 if is_long else 100)
    loads = load_table([*np.linspace(0.6, 0.9, 15), 1.05])
    loads.loc[loads.index[4], "LOAD-30"] = 30
    svc = {"candidates": ["BUS-8"]}
    result = plan(CASE30, svc=svc, series={"candidates": []}, time_series={"load_p": loads, "scenarios": 1})
    result.save(tmp_path)
    assert result.steps["baseline_violations"].to_numpy().nonzero()[0].tolist() == [4]
    assert len(pd.read_csv(tmp_path / "steps.csv")) == 8 and result.status != "locally_optimal"
    assert is_long or result.exit_code == 3
    assert facts.verify(tmp_path, CASE30, jobs=1).reproduced
