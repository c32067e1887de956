"""A zone's import and export capability, against IPOPT and plain pypowsybl."""

import pandas as pd
import pypowsybl as pp
import pytest

import powsybl_facts as facts
from benchmarks.secure_peer import most_transfer
from powsybl_facts.adapters.case.opening import open_case
from powsybl_facts.adapters.case.scenarios import snapshot_scenarios
from powsybl_facts.adapters.formats.matpower.importer import load_matpower
from powsybl_facts.core.runner import Runner
from tests.cases import case_path
from tests.equipment.test_hvdc import FREED, two_markets
from tests.operator_view import worst_flag
from tests.studies import NO_CANDIDATES, plan

CASE5, ZONE, LOST = case_path("pglib_opf_case5_pjm"), ["BUS-2", "BUS-3"], ["LINE-1-2", "LINE-1-4"]
# At this price no saving pays for a device.
KEYS = {
    "svc": {"candidates": []},
    "series": {"candidates": ["LINE-4-5"], "cost_per_ohm": 1e8},
    "horizon_years": 1,
    "scenario": [{"name": "low", "load_scale": 0.5}, {"name": "peak", "load_scale": 0.8}],
    "security": {"contingencies": LOST, "after_outage": "automatic"},
}


def east(**keys):
    return [{"name": "east", "zone": ZONE, **keys}]


def imported(network):
    """The MW that reach the zone, by plain pypowsybl."""
    assert pp.loadflow.run_ac(network)[0].status.name == "CONVERGED"
    lines = network.get_lines()
    return -lines.at["LINE-1-2", "p2"] - lines.at["LINE-3-4", "p1"]


@pytest.fixture(scope="module")
def required():
    return plan(CASE5, **KEYS, transfer=east(min_import_mw=380))


def test_capabilities_are_those_of_ipopt(required):
    table = required.transfers.set_index("direction")
    for devices, column in (([], "baseline_capability_mw"), (required.record.devices, "capability_mw")):
        case = open_case(CASE5, facts.Study(**KEYS), "piqp", [], devices)
        peak = snapshot_scenarios(case, Runner()).all()[1]
        for direction, sign in (("import", -1), ("export", 1)):
            most = most_transfer(case.problem, peak, ZONE, sign, may_saturate=False)
            assert table.at[direction, column] == pytest.approx(most, rel=0.005)
    assert set(table["scenario"]) == {"peak"} and table.at["export", "ended_by"] == "generation"
    assert table.loc["import", ["baseline_element", "baseline_outage"]].tolist() == ["LINE-4-5", "LINE-1-2"]


def test_a_required_import_alone_buys_a_device(required):
    assert required.exit_code == 0 and len(required.devices) == 1 and required.saving.total < 0
    (short,) = required.record.baseline.violations
    assert (short.element, short.kind, short.limit) == ("east", "transfer", 380)
    assert short.value == pytest.approx(required.transfers["baseline_capability_mw"].iloc[0], abs=0.01)
    written = facts.apply(required, CASE5, "peak (east import)")
    assert 379.9 < imported(written) < 382 and worst_flag(written, LOST) < 1e-3
    assert required.record.stressed_scenario == "peak"


def test_verification_measures_the_transfer_and_misses_its_scenario(required):
    record = required.record.model_copy(deep=True)
    record.study["transfer"][0]["min_import_mw"] = 390
    found = facts.verify(facts.Plan(record), CASE5).violations
    assert list(found["kind"]) == ["transfer"] and list(found["value"]) == pytest.approx([380], abs=2)
    record.study["transfer"][0]["min_export_mw"] = 10
    assert any("peak (east export)" in fault for fault in facts.verify(facts.Plan(record), CASE5).faults)


def test_assess_holds_a_plan_to_a_transfer(required):
    study = facts.Study(**KEYS | {"scenario": KEYS["scenario"][1:]}, transfer=east(min_import_mw=400))
    found = facts.assess(required, CASE5, study, jobs=1)
    assert found.exit_code == 3 and not found.after.violated_steps
    assert found.transfers["capability_mw"].iloc[0] == pytest.approx(380, abs=2)


def test_a_missed_transfer_is_one_violation_that_names_its_limit():
    keys = KEYS | NO_CANDIDATES | {"security": {"contingencies": LOST}, "value_of_lost_load": 1e4}
    result = plan(CASE5, **keys, transfer=east(min_import_mw=400, scenarios=["peak"]))
    (violation,) = result.record.violations
    assert result.exit_code == 3 and "LINE-4-5" in violation.cause and "LINE-1-2" in violation.cause
    assert violation.value == pytest.approx(imported(facts.apply(result, CASE5, violation.scenario)), abs=0.1)


def test_nothing_is_bought_for_more_than_the_zone_consumes():
    result = plan(CASE5, horizon_years=0, transfer=east(min_import_mw=900))
    assert result.exit_code == 3 and result.devices.empty


def test_a_series_is_held_to_it_at_its_peak():
    loads = load_matpower(CASE5).get_loads()["p0"]
    hours = pd.date_range("2030-01-01", periods=4, freq="h")
    table = pd.DataFrame([loads * scale for scale in (0.5, 0.8, 0.6, 0.55)], hours)
    series = {"load_p": table, "scenarios": 2, "max_rounds": 1}
    result = plan(CASE5, time_series=series, transfer=east(min_import_mw=300), **NO_CANDIDATES)
    (own,) = (scenario for scenario in result.record.scenarios if scenario.transfer)
    assert result.exit_code == 0 and own.load_mw == pytest.approx(800) and len(result.steps) == 4
    assert imported(facts.apply(result, CASE5, own.name)) > 299.9


def test_a_link_that_may_move_carries_its_range_less_its_losses(tmp_path):
    network, transfer = (
        two_markets(tmp_path, (30, 30), -40, 100, 1, 0.02),
        east(zone=["BUS-2"], min_import_mw=90),
    )
    result = plan(network, transfer=transfer, **FREED)
    assert result.exit_code == 0 and set(result.transfers["ended_by"]) == {"links"}
    assert result.transfers["capability_mw"].iloc[0] == pytest.approx(100 - 1 - 2, abs=0.01)


@pytest.mark.parametrize(
    ("entry", "fault"),
    [
        ({"zone": ["BUS-99"]}, r"transfer\[1\]\.zone.*BUS-99"),
        ({"zone": {"min_kv": 1}}, "no branch or link leaves it"),
        ({"scenarios": ["winter"]}, r"transfer\[1\]\.scenarios.*winter"),
    ],
)
def test_a_faulty_zone_is_named(entry, fault):
    with pytest.raises(facts.InputError, match=fault):
        plan(CASE5, transfer=east(**entry))
