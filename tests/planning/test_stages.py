"""When to build: against IPOPT, against sums written out, and against the written networks."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import powsybl_facts as facts
from tests.operator_view import worst_flag
from tests.studies import YEARS, plan, source, staged

CASE, SCALES, BUDGETS = "pglib_opf_case30_ieee", (0.7, 0.85, 1), (1e5, 3e5, 1e6)
PJM = "pglib_opf_case5_pjm"
# From `python -m benchmarks.stages`.
NOTHING_BUILT, AT_ONCE, STAGED, WITHIN_BUDGETS = 410_903_695, 344_335_366, 344_202_705, 359_834_345


@cache
def growing():
    """An SVC that is enlarged twice."""
    return plan("case30", **staged((1, 1.05, 1.1), [None] * 3), series={"candidates": []})


def spent(result):
    return result.devices.groupby("year")["investment"].sum().reindex(YEARS, fill_value=0).to_numpy()


def test_waiting_gains_what_it_does_for_ipopt():
    assert AT_ONCE - plan(CASE, **staged(SCALES, [None] * 3)).cost.total >= 0.99 * (AT_ONCE - STAGED)
    assert growing().cost.total == pytest.approx(41_702_541, abs=100)
    assert growing().devices["capacity"].tolist() == pytest.approx([3.088, 2.871, 0.885], abs=0.005)


@pytest.mark.parametrize("is_split", [False, True])
def test_budgets_cost_what_they_do_for_ipopt(is_split, monkeypatch):
    if is_split:
        monkeypatch.setattr("powsybl_facts.core.sizing.method._JOINT_BUSES", 1)
        monkeypatch.setattr("powsybl_facts.core.sizing.method._JOINT_BUSES_WITH_FEW_SITES", 1)
        monkeypatch.setattr("powsybl_facts.core.sizing.split._SEED_BUSES", 1)
    result = plan(CASE, **staged(SCALES, BUDGETS))
    assert result.exit_code == 0
    assert (spent(result) <= BUDGETS).all()
    assert result.saving.total == pytest.approx(NOTHING_BUILT - WITHIN_BUDGETS, rel=1e-3)


def test_steps_are_bought_ahead_of_need_when_later_budgets_are_empty():
    svc = {"candidates": ["BUS-8"], "step_mvar": 2, "site_cost": 5e4}
    result = plan("case30", **staged((0.8, 0.8, 1.1), (1.5e5, 2e5, 0)), svc=svc, series={"candidates": []})
    assert result.exit_code == 0
    assert spent(result) == pytest.approx([1.5e5, 2e5, 0])


def test_the_network_of_a_year_has_what_stands_by_then():
    ranges = [
        facts.apply(growing(), source("case30"), year=year).get_static_var_compensators()["b_max"].item()
        for year in (3, 4, 10)
    ]
    kv = growing().devices["nominal_kv"].iloc[0]
    assert np.array(ranges) * kv**2 == pytest.approx(growing().devices["capacity"].cumsum(), rel=0.1)
    with pytest.raises(facts.InputError, match="year: 11"):
        facts.apply(growing(), source("case30"), year=11)


def test_verify_finds_a_purchase_that_comes_too_late_and_a_budget_that_is_exceeded():
    record = growing().record.model_copy(deep=True)
    record.devices[1].year, record.study["stage"][0]["budget"] = 7, 1e5
    found = facts.verify(facts.Plan(record), source("case30"), jobs=1)
    assert found.scenarios["reproduced"].tolist() == [True, False, True]
    assert all(word in " ".join(found.faults) for word in ("year 1 invests", "cost.total", "cash_flow"))


def test_a_later_proposal_is_in_its_years_outages_money_and_assessment():
    keys = {
        "discount_rate": 0.05,
        "max_devices": 0,
        "value_of_lost_load": 1e4,
        "svc": {"lifetime_years": 4, "upkeep": 0.02},
        "scenario": [{"name": "peak", "load_scale": 0.8}],
        "security": {"contingencies": ["LINE-1-4"], "new_devices": True, "after_outage": "automatic"},
    }
    build = [{"kind": "svc", "location": "BUS-2", "capacity": 20, "year": 5}]
    result = plan(PJM, **keys, build=build, series={"candidates": []}, budget=1e6)
    assert result.exit_code == 0
    assert result.outages.groupby("scenario").size().to_dict() == {"peak": 1, "peak in year 5": 2}
    # Bought after 4 and 8 years; half of the second is left after 10.
    factor = 1.05**-4 + 1.05**-8 + sum(0.02 * 1.05**-year for year in range(5, 11)) - 0.5 * 1.05**-10
    assert result.devices["life_cycle_cost"].item() == pytest.approx(1e6 * factor)
    assert result.cash_flow["present_value"].sum() == pytest.approx(result.saving.total, abs=0.01)
    for year, count in ((4, 0), (5, 1)):
        network = facts.apply(result, source(PJM), year=year)
        assert len(network.get_static_var_compensators()) == count
        assert worst_flag(network, ["LINE-1-4"]) < 1e-3
    assert facts.verify(result, network, jobs=1).passed
    assessed = facts.assess(result, source(PJM), keys, jobs=1).record
    assert assessed.saving.total == pytest.approx(result.saving.total, rel=0.01)


def test_a_series_grows_and_changes_as_the_same_hours_listed_do(tmp_path):
    scales, time = np.array([0.7, 0.8, 0.9]), pd.date_range("2030-01-01", periods=3, freq="h")
    pd.DataFrame({"time": time, "total": 1000 * scales}).to_csv(tmp_path / "load.csv", index=False)
    keys = {
        "discount_rate": 0.05,
        "svc": {"candidates": []},
        "series": {"candidates": ["LINE-4-5"]},
        "stage": [{"year": 1, "budget": 5e4}, {"year": 4}],
        "change": [{"year": 4, "out_of_service": ["LINE-2-3"]}],
        "value_of_lost_load": 1e4,
    }
    series = {"load_p": tmp_path / "load.csv", "load_by": "total", "growth": 0.02, "scenarios": 2}
    result = plan(PJM, **keys, time_series=series)
    hours = [{"year": year, "load_scale": own * 1.02 ** (year - 1)} for year in (1, 4) for own in scales]
    listed = facts.assess(result, source(PJM), keys | {"scenario": hours}, jobs=1).record
    assert (result.exit_code, result.record.series_check.steps) == (0, 6)
    assert result.devices["year"].tolist() == [1, 4]
    assert result.cost.operating_per_hour == pytest.approx(listed.after.operating_per_hour, rel=1e-5)
    assert result.saving.total == pytest.approx(listed.saving.total, rel=1e-4)
    assert result.cash_flow["present_value"].sum() == pytest.approx(result.saving.total, abs=0.01)
    network = facts.apply(result, source(PJM), time[1], year=6)
    assert network.get_loads()["p0"].sum() == pytest.approx(800 * 1.02**3)


def test_faults_name_their_place():
    with pytest.raises(facts.InputError) as raised:
        facts.Study(stage=[{"year": 4}, {"year": 4, "budget": -1}, {"year": 11}, {}])
    keys = "stage[2].year", "stage[2].budget", "stage[3].year", "stage[4].year"
    assert [key for key in keys if key not in str(raised.value)] == []
