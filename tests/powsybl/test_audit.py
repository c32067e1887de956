"""`verify` takes nothing on trust: an honest plan passes, and one changed figure makes it fail."""

import json
import random
from functools import cache, reduce
from operator import getitem

import pandas as pd
import pytest

import powsybl_facts as facts
from powsybl_facts.adapters.iidm.supplement import GeneratorCost, amend_supplement
from powsybl_facts.adapters.records.plan import PlanFile
from tests.powsybl.tiny import add_generator, add_limit, add_line, ring

TWO_YEARS = [{"name": "peak", "load_scale": 1.3, "year": 1}, {"load_scale": 0.9, "weight": 3, "year": 1}]
TWO_YEARS += [{"name": "later", "load_scale": 1.4, "year": 6}]
STUDIES = {
    "economic": {
        "scenario": TWO_YEARS,
        "discount_rate": 0.05,
        "generators": {"movable": ["G", "H"]},
        "series": {"step_ohm": 0.5, "site_cost": 100},
        "security": {"contingencies": ["BC2"]},
    },
    "redispatch": {"scenario": TWO_YEARS[:2], "dispatch": "redispatch"},
    "shedding": {
        "scenario": [{"load_scale": 9}],
        "value_of_lost_load": 500,
        "generators": {"movable": ["G"]},
        "capacitor": {"cost_per_mvar": 900},
    },
    "sampled": {
        "sampling": {"years": 1, "samples_per_year": 7, "load_scale": 1.3, "seed": 4},
        "horizon_years": 1,
    },
}


def congested():
    """The cheap unit at A is held back by line AB, and a series device pays."""
    network = ring()
    add_line(network, "B", "C", id="BC2", x=40.0)
    add_generator(network, "H", "B", target_p=20.0)
    add_generator(network, "W", "C", target_p=5.0, energy_source="WIND")
    network.update_generators(id="G", target_p=56.0)
    add_limit(network, "AB", 33.0, "APPARENT_POWER")
    costs = {
        "G": GeneratorCost(points=[(0, 0), (50, 500), (300, 5500)]),
        "H": GeneratorCost(polynomial=[100, 80, 0.1], reactive_polynomial=[0, 0, 0.01]),
        "W": GeneratorCost(polynomial=[0, 1]),
    }
    amend_supplement(network, costs=costs)
    return network


@cache
def planned(name):
    plan = facts.plan(congested(), facts.Study(**STUDIES[name]), jobs=1)
    assert (plan.exit_code, len(plan.devices) > 0) == (0, True), plan.message
    return plan.record.model_dump_json()


def verified(data, network=None):
    return facts.verify(facts.Plan(PlanFile.model_validate(data)), network or congested(), jobs=1)


@pytest.mark.parametrize("name", STUDIES)
def test_an_honest_plan_passes_whole_on_either_network(name):
    data = json.loads(planned(name))
    reinforced = facts.apply(facts.Plan(PlanFile.model_validate(data)), congested())
    for verification in (verified(data), verified(data, reinforced)):
        assert (verification.passed, verification.faults, verification.unchecked) == (True, [], [])


def claimed_figures(data):
    """The path of every number that docs/verification.md says is checked."""
    point = ["generator_p_mw", "generator_q_mvar", "generator_v_kv", "set_points", "bus_v_kv"]
    scenario = ["weight", "load_mw", "cost_per_hour", "baseline_cost_per_hour", "minimum_output_factor"]
    device = ["capacity", "unit_price", "site_cost", "investment", "nominal_kv", "line_reactance_ohm"]
    roots = [("hours",), ("cost",), ("baseline", "total"), ("baseline", "operating_per_hour")]
    roots += [("saving", key) for key in ("operating_per_hour", "total", "payback_years")]
    roots += [("devices", n, key) for n in range(len(data["devices"])) for key in device]
    roots += [("outages", n, "point", key) for n in range(len(data["outages"])) for key in point]
    for n in range(len(data["scenarios"])):
        roots += [("scenarios", n, key) for key in [*scenario, "baseline_generator_p_mw", "baseline_shed_mw"]]
        roots += [("scenarios", n, "point", key) for key in [*point, "load_p_mw", "load_q_mvar", "shed_mw"]]

    def numbers(path):
        value = reduce(getitem, path, data)
        if isinstance(value, dict | list):
            for key in value if isinstance(value, dict) else range(len(value)):
                yield from numbers((*path, key))
        elif value is not None and abs(value) > 0.1:
            yield path

    return [path for root in roots for path in numbers(root)]


@pytest.mark.parametrize("name", ["economic", "shedding"])
def test_changing_any_one_figure_fails(name):
    """Every kind of figure, at a random place and by a random amount."""
    draw, kinds = random.Random(name), {}
    for path in claimed_figures(json.loads(planned(name))):
        kinds.setdefault(tuple(key for key in path if not isinstance(key, int)), []).append(path)
    chosen = list(kinds) if name == "economic" else [kind for kind in kinds if "shed" in str(kind)]
    assert len(chosen) >= 2
    for *parents, last in (draw.choice(kinds[kind]) for kind in chosen):
        data = json.loads(planned(name))
        reduce(getitem, parents, data)[last] *= 1 + draw.choice([-1, 1]) * draw.uniform(0.02, 0.2)
        assert not verified(data).passed, (parents, last)


def invent_saving(data):
    """Consistently, in every figure that follows from the baseline's hourly costs."""
    for scenario in data["scenarios"]:
        scenario["baseline_cost_per_hour"] += 10
    for part in (data["baseline"], data["saving"]):
        part["operating_per_hour"] += 10
        part["total"] += 10 * data["hours"]
    data["saving"]["payback_years"] = data["cost"]["investment"] / data["saving"]["operating_per_hour"] / 8760


def study(**keys):
    def change(data):
        for key, value in keys.items():
            data["study"][key] = data["study"][key] | value if isinstance(value, dict) else value

    return change


FORGERIES = {
    "outages removed": ("economic", lambda data: data["outages"].pop(), "lacks the outage of BC2"),
    "another outage": ("economic", study(security={"min_kv": 100}), "lacks the outage of AB"),
    "unsolved outage": ("economic", lambda data: data["outages"][0].update(point=None), "no operating point"),
    "false island": (
        "economic",
        lambda data: data["outages"][0].update(point=None, outcome="islanding"),
        "said to be islanding",
    ),
    "scenario removed": ("redispatch", lambda data: data["scenarios"].pop(), "lacks the study's scenarios"),
    "sample removed": ("sampled", lambda data: data["scenarios"].pop(0), "y1-s"),
    "another seed": ("sampled", study(sampling={"seed": 5}), "the network and the study give"),
    "load scale": (
        "redispatch",
        lambda data: data["study"]["scenario"][0].update(load_scale=1.5),
        "the network and the study give",
    ),
    "invented saving": ("economic", invent_saving, "per hour without the plan"),
    "failed run": ("economic", lambda data: data.update(status="not_converged"), "failed run"),
    "fixed unit": ("economic", study(generators={"movable": ["G"]}), "H may not move"),
    "fixed dispatch": (
        "economic",
        lambda data: (study(dispatch="fixed")(data), data.update(dispatch="fixed")),
        "though the dispatch is fixed",
    ),
    "schedule": (
        "redispatch",
        lambda data: data["scenarios"][0].update(schedule_mw=[50, 50, 5]),
        "schedule is not the network's",
    ),
    "more wind": (
        "redispatch",
        lambda data: data["scenarios"][0].update(generator_range_mw={}),
        "range of W",
    ),
    "unit stopped": (
        "economic",
        lambda data: data["scenarios"][0].update(stopped_generators=["H"]),
        "nothing in the study stops H",
    ),
    "cap": ("economic", study(max_devices=0), "above max_devices"),
    "budget": ("economic", study(budget=10), "above the budget"),
    "size": ("economic", study(series={"max_ohm": 0.5}), "outside the study's"),
    "step": ("economic", study(series={"step_ohm": 0.47}), "no multiple"),
    "price": ("economic", study(series={"cost_per_ohm": 1e6}), "not priced as in the study"),
    "site": ("economic", study(series={"candidates": []}), "not among series.candidates"),
    "horizon": ("economic", study(horizon_years=30), "hours is"),
    "control": (
        "economic",
        lambda data: data["scenarios"][0]["point"].update(positions={"hvdc": {"X": 1}}),
        "controls.hvdc does not operate",
    ),
}


@pytest.mark.parametrize("name", FORGERIES)
def test_a_record_that_is_not_the_studys_fails(name, monkeypatch):
    data = json.loads(planned(FORGERIES[name][0]))
    # No power flow is needed to find these.
    monkeypatch.setattr("powsybl_facts.adapters.powsybl.verify.verification._make_jobs", lambda *_, **__: [])
    _, forge, cause = FORGERIES[name]
    forge(data)
    assert cause in " ".join(verified(data).faults)


@pytest.mark.parametrize(("status", "exit_code"), [("limits_violated", 3), ("not_converged", 4)])
def test_a_plan_that_itself_failed_does_not_pass(status, exit_code):
    assert verified(json.loads(planned("redispatch")) | {"status": status}).exit_code == exit_code


def test_the_given_network_counts_and_not_the_plans_copy():
    network = congested()
    add_limit(network, "AC", 500.0, "APPARENT_POWER", group="SUMMER")
    plan = facts.plan(network, facts.Study(scenario=[{"limit_groups": ["SUMMER"]}]), jobs=1)
    assert facts.verify(plan, network).passed
    add_limit(network, "AC", 5.0, "APPARENT_POWER", group="SUMMER")
    assert facts.verify(plan, network).exit_code == 3


def test_a_table_that_has_moved_is_named_and_is_no_failure(tmp_path):
    steps = pd.date_range("2030-01-01", periods=3, freq="h", name="time")
    pd.DataFrame({"LB": [40.0, 60.0, 50.0]}, steps).to_csv(tmp_path / "load.csv")
    (tmp_path / "costs.csv").write_text("id,linear\nH,70\n")
    keys = {"time_series": {"load_p": tmp_path / "load.csv"}, "generators": {"costs": tmp_path / "costs.csv"}}
    data = facts.plan(congested(), facts.Study(**keys), jobs=1).record.model_dump(mode="json")
    assert (verified(data).passed, verified(data).unchecked) == (True, [])
    scaled = json.loads(json.dumps(data))
    study(time_series={"load_scale": 1.1})(scaled)
    assert "the network and the study give" in verified(scaled).faults[0]

    (tmp_path / "load.csv").unlink()
    (tmp_path / "costs.csv").write_text("id,linear\nH,75\n")
    verification = verified(data)
    assert verification.passed
    assert "load.csv is no longer at" in verification.unchecked[0]
    assert "The hourly costs: costs.csv has changed" in verification.unchecked[1]


def test_a_plan_made_on_an_earlier_plans_operating_point():
    first = facts.Plan(PlanFile.model_validate_json(planned("redispatch")))
    reinforced = facts.apply(first, congested(), "peak")
    again = facts.plan(reinforced, jobs=1)
    assert (again.exit_code, again.verification.unchecked) == (0, [])
    verification = facts.verify(again, facts.apply(again, reinforced))
    assert verification.passed
    assert "earlier plan's operating point" in verification.unchecked[0]
