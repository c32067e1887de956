"""Futures by region, against case files and networks that were changed by other means."""

import pytest

import powsybl_facts as facts
from powsybl_facts.adapters.formats.matpower.importer import load_matpower
from tests.cases import case_path
from tests.studies import CASE30, plan

# The buses of area 3 in the case file.
AREA_3 = {10, 21, 22, 24, 25, 26, 27, 29, 30}


def in_area_3(bus_ids):
    return bus_ids.map(lambda name: int(name.split("-")[1]) in AREA_3)


def test_a_future_by_region_costs_what_the_edited_network_does():
    future = {
        "load_scale": 0.9,
        "load": [{"where": {"areas": [3]}, "scale": 1.1}, {"where": ["BUS-7"], "add_mw": 5}],
        "generation": [{"where": {"areas": [3]}, "scale": 0.5}, {"where": ["GEN-2"], "add_mw": 10}],
    }
    result = plan(CASE30, max_devices=0, scenario=[future])

    network = load_matpower(CASE30)
    loads, units = network.get_loads(all_attributes=True), network.get_generators(all_attributes=True)
    wanted = loads[["p0", "q0"]].mul(0.9 * (1 + 0.1 * in_area_3(loads["bus_breaker_bus_id"])), axis=0)
    wanted.loc["LOAD-7"] *= 1 + 5 / wanted.at["LOAD-7", "p0"]
    network.update_loads(wanted)
    sizes = units[["max_p", "target_p"]].mul(1 - 0.5 * in_area_3(units["bus_breaker_bus_id"]), axis=0)
    sizes.loc["GEN-2"] += 10
    network.update_generators(sizes)
    assert result.exit_code == 0
    assert result.cost.total == pytest.approx(plan(network, max_devices=0).cost.total, rel=1e-6)
    written = facts.apply(result, CASE30)
    assert written.get_generators()["max_p"].to_dict() == pytest.approx(sizes["max_p"].to_dict())
    assert written.get_loads()["p0"].to_dict() == pytest.approx(wanted["p0"].to_dict())

    for table in ("load", "generation"):
        result.record.study["scenario"][0][table][1]["add_mw"] += 1
    faults = " ".join(facts.verify(result, written, jobs=1).faults)
    assert "LOAD-7" in faults and "GEN-2" in faults


def test_candidates_by_area():
    counts = facts.check(CASE30, {"svc": {"candidates": {"areas": ["3"], "zones": [1]}}}).counts
    assert [number for name, number in counts.items() if "svc" in name.lower() and "cand" in name] == [
        len(AREA_3)
    ]


def test_faults_of_a_future_name_their_place():
    load = [{"where": {"areas": [9]}, "scale": 2}], [{"where": ["BUS-7"], "add_mw": -99}]
    scenarios = [*({"load": own} for own in load), {"generation": [{"where": {"min_kv": 900}, "scale": 2}]}]
    with pytest.raises(facts.InputError) as raised:
        facts.check(CASE30, {"scenario": scenarios})
    for place in ("scenario[1].load[1].where", "scenario[2].load[1].add_mw", "generation[1].where"):
        assert place in str(raised.value)


def test_a_change_costs_what_a_variant_does_and_its_new_line_can_be_lost():
    network = load_matpower(case_path("case9"))
    network.disconnect("LINE-5-6")
    keys = {"max_devices": 0, "security": {"contingencies": ["LINE-5-6"], "after_outage": "automatic"}}
    years = [{"name": "now", "year": 1, "load_scale": 0.7}, {"name": "then", "year": 5, "load_scale": 0.7}]
    change = {"year": 5, "in_service": ["LINE-5-6"], "out_of_service": ["LOAD-7"]}
    result = plan(network, **keys, scenario=years, change=[change])
    assert result.exit_code == 0
    assert "then / LINE-5-6" in result.outages.index

    by_hand = load_matpower(case_path("case9"))
    by_hand.disconnect("LOAD-7")
    cost = plan(by_hand, **keys, scenario=years[1:]).cost.operating_per_hour
    assert result.scenarios.at["then", "cost_per_hour"] == pytest.approx(cost, rel=1e-5)
    assert result.scenarios["load_mw"].tolist() == pytest.approx([0.7 * 315, 0.7 * 215])
    assert facts.apply(result, network, "then").get_lines().at["LINE-5-6", "connected1"]
    assert not network.get_lines().at["LINE-5-6", "connected1"]

    result.record.study["change"][0]["out_of_service"].append("LOAD-9")
    assert any("LOAD-9" in fault for fault in facts.verify(result, network, jobs=1).faults)


def test_samples_follow_the_changes():
    sampling = {"years": 2, "samples_per_year": 1, "segment": [{"weight": 1, "load_scale": 1}]}
    result = plan(
        "case9", max_devices=0, sampling=sampling, change=[{"year": 2, "out_of_service": ["LOAD-7"]}]
    )
    assert result.exit_code == 0
    assert result.scenarios["load_mw"].tolist() == pytest.approx([315, 215])
