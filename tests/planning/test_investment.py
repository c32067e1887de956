"""A proposal with a lifetime and an upkeep, against sums written out year by year."""

from functools import cache

import pytest

import powsybl_facts as facts
from tests.studies import plan, source

CASE = "pglib_opf_case5_pjm"
LIFE = {"lifetime_years": 4, "upkeep": 0.02}
# Bought in years 0, 4 and 8; half of the last one is left after 10.
FACTOR = 1 + 1.05**-4 + 1.05**-8 + sum(0.02 * 1.05**-year for year in range(1, 11)) - 0.5 * 1.05**-10
BUDGET = 1_300_000


@cache
def planned():
    return plan(
        CASE,
        discount_rate=0.05,
        max_devices=1,
        budget=BUDGET,
        scenario=[{"year": 1, "load_scale": 0.9}, {"year": 4}],
        svc={"candidates": []},
        series=LIFE | {"candidates": ["LINE-4-5"]},
        capacitor=LIFE | {"cost_per_mvar": 100_000, "candidates": []},
        build=[{"kind": "capacitor", "location": "BUS-2", "capacity": 12}],
    )


def test_a_proposal_is_built_at_a_loss_and_added_to_within_a_budget_of_the_investment():
    result = planned()
    bank, added = result.record.devices
    assert result.exit_code == 0
    assert (bank.is_proposed, bank.capacity, bank.step, added.is_proposed) == (True, 12, 4, False)
    assert bank.justification.saving_lost < 0 < bank.justification.benefit_cost_ratio < 1
    assert result.cost.investment == pytest.approx(BUDGET, rel=1e-5)
    assert result.record.own_choice.saving.total > result.saving.total


def test_the_cash_flow_sums_to_the_saving():
    saving, flow = planned().saving, planned().cash_flow
    assert saving.benefit_cost_ratio == pytest.approx(1 + saving.total / (BUDGET * FACTOR), rel=1e-5)
    assert flow.index[flow["investment"] < 0].tolist() == [0, 4, 8]
    assert flow.at[3, "operating_saving"] != flow.at[4, "operating_saving"] == flow.at[10, "operating_saving"]
    amounts = flow[["investment", "upkeep", "operating_saving", "residual_value"]].sum(axis=1)
    assert (amounts / 1.05**flow.index).sum() == pytest.approx(saving.total, abs=0.01)


def test_the_audit_finds_another_upkeep_and_another_proposal():
    record = planned().record.model_copy(deep=True)
    record.study["series"]["upkeep"], record.study["build"][0]["capacity"] = 0.03, 13
    faults = " ".join(facts.verify(facts.Plan(record), source(CASE), jobs=1).faults)
    assert all(word in faults for word in ("saving.total", "cash_flow", "SC-LINE-4-5", "build[1]"))


def test_faults_name_their_place():
    places = ("svc", "BUS-99", 1), ("reactor", "BUS-1", 1), ("series", "LINE-4-5", 999)
    build = [dict(zip(("kind", "location", "capacity"), own, strict=True)) for own in places]
    loads = {"where": {"areas": [9]}, "scale": 2}, {"where": ["BUS-2"], "add_mw": -999}
    with pytest.raises(facts.InputError) as raised:
        facts.check(source(CASE), {"build": build, "scenario": [{"load": [own]} for own in loads]})
    keys = "build[1].location", "build[2]", "build[3].capacity", "[1].load[1].where", "[2].load[1].add_mw"
    assert [key for key in keys if key not in str(raised.value)] == []
