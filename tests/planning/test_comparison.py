"""Plans side by side, against their own totals."""

import json

import pandas as pd
import pytest

import powsybl_facts as facts
from tests.studies import CASE30, peak_plan


def test_totals_are_those_of_the_plans_and_a_broken_limit_has_no_regret(tmp_path):
    svc = peak_plan()
    idle = facts.Plan(svc.record.model_copy(update={"devices": []}))
    study = facts.read_study(facts.example_path("peak.toml")).replace(svc={"upkeep": 0.1})
    facts.compare(CASE30, {"=idle": idle, "svc": svc}, {"peak": study}, jobs=1).save(tmp_path)

    record = json.loads((tmp_path / "comparison.json").read_text())
    assert (record["status"], record["least_regret"], record["shared_devices"]) == ("limits_hold", "svc", [])
    assert (record["worst_regrets"]["svc"], record["worst_regrets"]["=idle"]) == (0, None)
    cases = pd.read_csv(tmp_path / "comparison.csv", index_col="plan")
    assert cases.at["svc", "total"] == pytest.approx(svc.cost.total + 0.1 * svc.cost.investment, rel=1e-5)
    assert cases.at["'=idle", "worst_element"] == "LINE-6-8"
    assert "LINE-6-8" in (tmp_path / "report.html").read_text()


def test_a_plan_for_another_network_is_refused_by_name():
    record = peak_plan().record.model_copy(deep=True)
    record.network_name, record.inputs = "elsewhere.m", []
    record.snapshots[0].buses.pop()
    with pytest.raises(facts.InputError, match=r"'theirs'.*elsewhere\.m"):
        facts.compare(CASE30, {"ours": peak_plan(), "theirs": facts.Plan(record)}, [{}], jobs=1)
