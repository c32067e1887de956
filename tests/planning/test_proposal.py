"""Devices of the planner's own, against the paper's optimum and plans that have them as their only choice."""

import pytest

import powsybl_facts as facts
from tests.studies import CASE30, peak_plan, plan, source

PEAK = {"horizon_years": 1, "scenario": [{"name": "peak", "load_scale": 1.05}]}
CASE5 = "pglib_opf_case5_pjm"


def test_a_proposal_is_built_at_a_loss_and_the_better_choice_is_shown():
    svc = {"candidates": ["BUS-8"], "max_mvar": 10}
    build = [{"kind": "svc", "location": "BUS-8", "capacity": 150}]
    result = plan(CASE30, **PEAK, max_devices=0, svc=svc, series={"candidates": []}, build=build)
    assert result.exit_code == 0
    assert (result.devices["capacity"].tolist(), result.cost.investment) == ([150], 7_500_000)
    assert result.record.baseline.total == pytest.approx(peak_plan().record.baseline.total)
    assert [device.capacity for device in result.record.own_choice.devices] == pytest.approx(
        [2.436], abs=1e-3
    )

    result.record.study["build"][0]["capacity"] = 100
    assert any("build[1]" in fault for fault in facts.verify(result, CASE30, jobs=1).faults)


def test_the_optimiser_adds_to_a_proposal_within_what_is_left_of_the_budget():
    build = [
        {"kind": "series", "location": "LINE-4-5", "capacity": 1},
        {"kind": "capacitor", "location": "BUS-2", "capacity": 12},
    ]
    keys = {"svc": {"candidates": []}, "capacitor": {"cost_per_mvar": 1_000, "candidates": []}}
    result = plan(CASE5, **keys, max_devices=1, budget=100_000, build=build)
    devices = result.devices.set_index("location")
    assert result.exit_code == 0
    assert devices.loc[devices["is_proposed"], "capacity"].to_dict() == {"LINE-4-5": 1, "BUS-2": 12}
    assert len(devices) == 3
    assert result.cost.investment == pytest.approx(100_000, rel=1e-5)
    assert (
        facts.apply(result, source(CASE5)).get_shunt_compensators().at["CAP-BUS-2", "max_section_count"] == 3
    )


def test_faults_of_a_proposal_name_their_place():
    places = ("svc", "BUS-99", 1), ("reactor", "BUS-1", 1), ("series", "LINE-4-5", 999)
    build = [dict(zip(("kind", "location", "capacity"), own, strict=True)) for own in places]
    with pytest.raises(facts.InputError, match=r"(?s)build\[1\].location.*build\[2\].*build\[3\].capacity"):
        facts.check(source(CASE5), {"build": build})
