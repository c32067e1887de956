"""Lifetimes and upkeep, against sums written out year by year."""

import pandas as pd
import pytest

import powsybl_facts as facts
from tests.studies import plan, source

CASE = "pglib_opf_case5_pjm"
KEYS = {
    "discount_rate": 0.05,
    "max_devices": "unlimited",
    "svc": {"candidates": []},
    "scenario": [{"year": 1, "load_scale": 0.9}, {"year": 4}],
}
SERIES = {"candidates": ["LINE-4-5"], "cost_per_ohm": 1e6}
# Bought in years 0, 4 and 8; half of the last one is left after 10.
FACTOR = 1 + 1.05**-4 + 1.05**-8 + sum(0.02 * 1.05**-year for year in range(1, 11)) - 0.5 * 1.05**-10


def test_a_life_cycle_weighs_as_a_price_and_a_budget_is_of_the_investment(tmp_path):
    life = SERIES | {"lifetime_years": 4, "upkeep": 0.02}
    result = plan(CASE, **KEYS, series=life, budget=1e6)
    dearer = plan(CASE, **KEYS, series=SERIES | {"cost_per_ohm": 1e6 * FACTOR}, budget=1e6 * FACTOR)
    (device,) = result.record.devices
    assert result.exit_code == 0
    assert result.cost.investment == pytest.approx(1e6, rel=1e-5)
    assert result.saving.total == pytest.approx(dearer.saving.total, rel=1e-5)
    assert result.saving.benefit_cost_ratio == pytest.approx(1 + result.saving.total / (1e6 * FACTOR), 1e-5)
    assert device.justification.benefit_cost_ratio == pytest.approx(result.saving.benefit_cost_ratio)
    assessed = facts.assess(result, source(CASE), KEYS, jobs=1)
    assert assessed.saving.total == pytest.approx(result.saving.total, rel=1e-4)

    result.save(tmp_path)
    flow = pd.read_csv(tmp_path / "cash_flow.csv", index_col="year")
    assert flow.index[flow["investment"] < 0].tolist() == [0, 4, 8]
    assert flow.at[3, "operating_saving"] != flow.at[4, "operating_saving"] == flow.at[10, "operating_saving"]
    amounts = flow[["investment", "upkeep", "operating_saving", "residual_value"]].sum(axis=1)
    assert (amounts / 1.05**flow.index).sum() == pytest.approx(result.saving.total, abs=0.01)

    result.record.study["series"]["upkeep"] = 0.03
    faults = " ".join(facts.verify(result, source(CASE), jobs=1).faults)
    assert all(word in faults for word in ("saving.total", "cash_flow", device.id))
