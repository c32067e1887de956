"""A future by region and a change by year, against the network's own tables."""

import pytest

import powsybl_facts as facts
from powsybl_facts.adapters.formats.matpower.importer import load_matpower
from tests.studies import CASE30, plan

# The buses of area 3 in the case file.
AREA_3 = {10, 21, 22, 24, 25, 26, 27, 29, 30}
NEW_LINE = "LINE-2-4"


def in_area_3(elements):
    return elements["bus_breaker_bus_id"].map(lambda name: int(name.split("-")[1]) in AREA_3)


def test_the_written_network_is_the_future_and_the_audit_knows_it():
    network = load_matpower(CASE30)
    network.disconnect(NEW_LINE)
    future = {
        "load_scale": 0.7,
        "load": [{"where": {"areas": [3]}, "scale": 1.1}, {"where": ["BUS-7"], "add_mw": 5}],
        "generation": [
            {"where": {"areas": ["3"], "zones": [1]}, "scale": 0.5},
            {"where": ["GEN-2"], "add_mw": 10},
        ],
    }
    change = {"in_service": [NEW_LINE], "out_of_service": ["LOAD-19"]}
    security = {"contingencies": [NEW_LINE], "after_outage": "automatic"}
    result = plan(network, max_devices=0, scenario=[future], change=[change], security=security)
    assert (result.exit_code, result.outages["contingency"].tolist()) == (0, [NEW_LINE])

    loads, units = network.get_loads(all_attributes=True), network.get_generators(all_attributes=True)
    p, max_p = loads["p0"] * 0.7 * (1 + 0.1 * in_area_3(loads)), units["max_p"] * (1 - 0.5 * in_area_3(units))
    p["LOAD-7"] += 5
    max_p["GEN-2"] += 10
    written = facts.apply(result, network)
    assert written.get_generators()["max_p"].to_dict() == pytest.approx(max_p.to_dict())
    served = written.get_loads().query("connected")["p0"]
    assert served.to_dict() == pytest.approx(p.drop("LOAD-19").to_dict())
    assert [own.get_lines().at[NEW_LINE, "connected1"] for own in (network, written)] == [False, True]

    study = result.record.study
    study["change"][0]["out_of_service"].append("LOAD-20")
    for table in ("load", "generation"):
        study["scenario"][0][table][1]["add_mw"] += 1
    faults = " ".join(facts.verify(result, written, jobs=1).faults)
    assert all(element in faults for element in ("LOAD-7", "GEN-2", "LOAD-20"))
