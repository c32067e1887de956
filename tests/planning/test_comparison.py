"""Plans side by side, against the totals of plans made for each study."""

import json

import pandas as pd
import pytest
from typer.testing import CliRunner

import powsybl_facts as facts
from powsybl_facts.cli.commands import app
from tests.studies import CASE30, peak_plan, plan


def test_regrets_follow_from_the_totals_and_a_broken_limit_has_none(tmp_path):
    svc, idle = peak_plan(), plan(CASE30, horizon_years=1, max_devices=0, scenario=[{"load_scale": 0.9}])
    for name, own in (("svc", svc), ("=idle", idle)):
        (tmp_path / name).mkdir()
        (tmp_path / name / "plan.json").write_text(own.record.model_dump_json())
    (tmp_path / "low.toml").write_text("horizon_years = 1\n[[scenario]]\nload_scale = 0.9\n")
    options = [
        "--plan",
        tmp_path / "=idle",
        "--plan",
        tmp_path / "svc",
        "--jobs",
        1,
        "--out",
        tmp_path / "out",
    ]
    options += ["--study", tmp_path / "low.toml", "--study", facts.example_path("peak.toml")]
    done = CliRunner().invoke(app, ["compare", *map(str, [CASE30, *options])], catch_exceptions=False)

    record = json.loads((tmp_path / "out" / "comparison.json").read_text())
    assert (done.exit_code, record["least_regret"], record["shared_devices"]) == (0, "svc", [])
    cases = pd.read_csv(tmp_path / "out" / "comparison.csv", index_col=["plan", "study"])
    assert cases.loc[("svc", "peak"), "total"] == pytest.approx(svc.cost.total, rel=1e-5)
    assert cases.loc[("'=idle", "low"), "total"] == pytest.approx(idle.cost.total, rel=1e-5)
    # At low load the SVC only saves a little in losses.
    assert 0.9 * svc.cost.investment < record["worst_regrets"]["svc"] < svc.cost.investment
    assert record["worst_regrets"]["=idle"] is None
    assert cases.loc[("'=idle", "peak"), "worst_element"] == svc.record.baseline.violations[0].element
    assert "LINE-6-8" in (tmp_path / "out" / "report.html").read_text()


def test_a_plan_for_another_network_is_refused_by_name():
    record = peak_plan().record.model_copy(deep=True)
    record.network_name, record.inputs = "elsewhere.m", []
    record.snapshots[0].buses.pop()
    with pytest.raises(facts.InputError, match=r"'theirs'.*elsewhere\.m"):
        facts.compare(CASE30, {"ours": peak_plan(), "theirs": facts.Plan(record)}, [{}], jobs=1)
