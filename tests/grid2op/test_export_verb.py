import pandas as pd
import pypowsybl as pp
import pytest

import powsybl_facts
from powsybl_facts.errors import InputError
from tests.cases import ROOT

CASE30 = ROOT / "networks" / "case30.m"


@pytest.fixture(scope="module")
def plan():
    study = powsybl_facts.Study(series={"candidates": []}, scenario=[{"name": "peak", "load_scale": 1.05}])
    return powsybl_facts.plan(CASE30, study, jobs=1)


def test_tables_become_complete_balanced_chronics(plan, tmp_path):
    loads = pd.DataFrame({"LOAD-8": [30, 15]}, index=pd.date_range("2025-01-01", periods=2, freq="h"))
    study = powsybl_facts.Study(time_series={"load_p": loads, "load_scale": 1.1})
    notes = powsybl_facts.export_grid2op(plan, CASE30, tmp_path, study)
    load_p, load_q, prod_p = (
        pd.read_csv(tmp_path / "chronics" / "series" / f"{name}.csv", sep=";")
        for name in ("load_p", "load_q", "prod_p")
    )
    assert load_p["LOAD-8"].tolist() == load_q["LOAD-8"].tolist() == [33, 16.5]
    assert load_p["LOAD-2"].tolist() == pytest.approx([1.1 * 21.7] * 2)
    assert (prod_p.sum(axis=1) / load_p.sum(axis=1)).between(1, 1.03).all()
    svcs = pp.network.load(tmp_path / "grid.xiidm").get_static_var_compensators()
    assert (-svcs["target_q"]).to_dict() == pytest.approx(plan.set_points["peak"].to_dict())
    assert len(svcs) == 1
    assert any("held at their set points of 'peak'" in note for note in notes)


def test_an_export_needs_a_time_series(plan, tmp_path):
    with pytest.raises(InputError, match="needs a time series"):
        powsybl_facts.export_grid2op(plan, CASE30, tmp_path / "out")
    assert not (tmp_path / "out").exists()
