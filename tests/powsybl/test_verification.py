import json
import pickle

import pypowsybl.network as pn
import pytest

from powsybl_facts.adapters.iidm.copying import copy_network
from powsybl_facts.adapters.powsybl.read.contingencies import list_contingencies
from powsybl_facts.adapters.powsybl.write.write_back import reinforce
from powsybl_facts.adapters.study.security import Security
from powsybl_facts.errors import InputError
from tests.powsybl.plans import NO_LIMITS, SERIES, SVC, make_plan, verify_flows
from tests.powsybl.tiny import add_bus, add_generator, add_limit, add_line, add_load, ring


@pytest.fixture(scope="module")
def planned():
    network = ring()
    add_generator(network, "GB", "B")
    plan = make_plan(network, scales=(0.8, 1.2), svc_at="C", series_on="AC", outages=[("AB",)])
    return network, plan, reinforce(network, plan)


def all_faults(verification):
    return " ".join(
        [*verification.faults, *(fault for check in verification.scenarios for fault in check.faults)]
    )


def test_an_honest_plan_passes_on_either_network(planned):
    network, plan, reinforced = planned
    for verification in (verify_flows(network, plan), verify_flows(reinforced, plan)):
        assert verification.passed
        assert [check.scenario for check in verification.scenarios] == ["x0.8", "x1.2", "x1.2 / AB"]
    assert verification.tool.startswith("OpenLoadFlow ")


def reprice(plan):
    for device in plan.devices:
        device.investment = device.unit_price * device.capacity + device.site_cost
    plan.cost.investment = sum(device.investment for device in plan.devices)


def remove_device(plan, index):
    del plan.devices[index]
    reprice(plan)


def remove_device_and_set_points(plan):
    remove_device(plan, 0)
    for case in [*plan.scenarios, *plan.outages]:
        del case.point.set_points[SVC]


def resize(plan, index, factor):
    plan.devices[index].capacity *= factor
    reprice(plan)


def shift(values, key, amount):
    values[key] += amount


PLAN_TAMPERING = {
    "SVC removed": (lambda plan: remove_device(plan, 0), SVC),
    "series removed": (lambda plan: remove_device(plan, 1), SERIES),
    "removed without trace": (remove_device_and_set_points, "differs from the plan's"),
    "SVC shrunk": (lambda plan: resize(plan, 0, 0.99), "outside its range"),
    "series shrunk": (lambda plan: resize(plan, 1, 0.99), SERIES),
    "series too large": (lambda plan: resize(plan, 1, 4), "max_compensation"),
    "price": (lambda plan: setattr(plan.cost, "investment", 1.0), "investment is 1.00"),
    "SVC set point": (
        lambda plan: shift(plan.scenarios[0].point.set_points, SVC, -0.1),
        "voltage of bus 'C'",
    ),
    "series set point": (lambda plan: shift(plan.scenarios[0].point.set_points, SERIES, 0.1), "angle of bus"),
    "dispatch": (lambda plan: shift(plan.scenarios[0].point.generator_p_mw, 0, 0.01), "does not balance"),
    "reactive output": (
        lambda plan: shift(plan.scenarios[0].point.generator_q_mvar, 0, 0.01),
        "reactive output",
    ),
    "outage set point": (lambda plan: shift(plan.outages[0].point.set_points, SVC, -0.1), "reactive output"),
    "load": (lambda plan: shift(plan.scenarios[0].point.load_p_mw, 0, 5000), "does not converge"),
    "list cut": (lambda plan: plan.scenarios[0].point.bus_v_kv.pop(), "bus_v_kv has 2 values"),
}


@pytest.mark.parametrize("name", PLAN_TAMPERING)
def test_a_tampered_plan_fails(planned, name):
    network, plan, reinforced = planned
    tamper, cause = PLAN_TAMPERING[name]
    plan = plan.model_copy(deep=True)
    tamper(plan)
    verification = verify_flows(network, plan)
    assert not verification.passed
    assert cause in all_faults(verification)
    if "removed" in name or "shrunk" in name:
        assert not verify_flows(reinforced, plan).passed


NETWORK_TAMPERING = {
    "SVC removed": (lambda network: network.remove_elements(SVC), f"'{SVC}' is missing"),
    "SVC shrunk": (
        lambda network: network.update_static_var_compensators(id=SVC, b_max=3e-4),
        "has the range",
    ),
    "SVC set point": (
        lambda network: network.update_static_var_compensators(id=SVC, target_q=0.0),
        "target_q",
    ),
    "SVC off": (
        lambda network: network.update_static_var_compensators(id=SVC, regulating=False),
        "regulating",
    ),
    "reactance": (lambda network: network.update_lines(id="AC", x=10.0), "x of AC"),
    "series shrunk": (
        lambda network: network.add_elements_properties(id="AC", **{"powsybl_facts.capacity_ohm": "1"}),
        "has 1 ohm",
    ),
    "voltage target": (lambda network: network.update_generators(id="GB", target_v=101.0), "target_v of GB"),
    "other line": (lambda network: network.update_lines(id="BC", x=11.0), "differs from the plan's"),
}


@pytest.mark.parametrize("name", NETWORK_TAMPERING)
def test_a_tampered_reinforced_network_fails(planned, name):
    _, plan, reinforced = planned
    tamper, cause = NETWORK_TAMPERING[name]
    reinforced = copy_network(reinforced)
    tamper(reinforced)
    verification = verify_flows(reinforced, plan)
    assert not verification.passed
    assert cause in all_faults(verification)


@pytest.mark.parametrize("svc_at", [None, "C"])
def test_another_network_fails(svc_at):
    verification = verify_flows(pn.create_ieee9(), make_plan(ring(), svc_at=svc_at))
    assert not verification.reproduced
    assert "ieee9cdf" in verification.faults[0]


def test_limits_come_from_the_network_and_the_study():
    network = ring()
    add_limit(network, "AB", [300.0, 600.0], duration=[-1, 600])
    plan = make_plan(network, study={}, outages=[("AC",)])
    verification = verify_flows(network, plan)
    assert (verification.reproduced, verification.passed) == (True, False)
    assert [[(v.element, v.kind) for v in check.violations] for check in verification.scenarios] == [
        [],
        [("AB", "current")],
    ]
    plan.outages[0].outcome = "incurable"
    assert not verify_flows(network, plan).passed
    plan.outages[0].outcome = "secure"
    plan.study["security"] = {"contingency_file": "absent.json", "temporary_limit_s": 600}
    assert verify_flows(network, plan).passed


def test_generator_limits_honour_curves_and_the_minimum_output_factor():
    network = ring()
    plan = make_plan(network, scales=(0.5,))
    network.update_generators(id="G", min_p=60.0)
    network.create_curve_reactive_limits(id=["G", "G"], p=[0.0, 80.0], min_q=[-9.0, -9.0], max_q=[-8.0, 9.0])
    assert [v.kind for v in verify_flows(network, plan).scenarios[0].violations] == [
        "generator_p",
        "generator_q",
    ]
    plan.scenarios[0].minimum_output_factor = 0.6
    assert [v.kind for v in verify_flows(network, plan).scenarios[0].violations] == ["generator_q"]


def assert_outages_are_reproduced(network, *elements, **keys):
    verification = verify_flows(network, make_plan(network, outages=[(name,) for name in elements], **keys))
    assert verification.reproduced, all_faults(verification)
    assert len(verification.scenarios) == 1 + len(elements)


def test_outages_of_a_generator_a_load_and_a_line_with_a_series_element():
    network = ring()
    add_generator(network, "GB", "B")
    study = NO_LIMITS | {"output": {"series_as_element": True}}
    assert_outages_are_reproduced(network, "G", "LB", "AB", study=study, series_on="AB")


def test_outages_of_transformers_and_tie_lines():
    network = pn.create_micro_grid_be_network()
    assert_outages_are_reproduced(network, network.get_2_windings_transformers().index[0])
    network = pn.create_eurostag_tutorial_example1_with_tie_lines_and_areas()
    network.update_loads(id="LOAD", p0=200.0, q0=50.0)
    assert_outages_are_reproduced(network, network.get_tie_lines().index[0])


def test_outages_in_node_breaker_topology_with_and_without_a_breaker():
    network = pn.create_four_substations_node_breaker_network()
    breaker = network.get_switches(all_attributes=True).loc["S1VL2_LD2_BREAKER"]
    network.remove_elements(breaker.name)
    network.create_internal_connections(
        voltage_level_id="S1VL2", node1=breaker["node1"], node2=breaker["node2"]
    )
    assert_outages_are_reproduced(network, "LD2", "LD3")


def test_an_outage_that_cuts_off_load_must_say_so():
    network = ring()
    add_bus(network, "D")
    add_line(network, "C", "D")
    add_load(network, "D", 5.0)
    plan = make_plan(network, outages=[("CD",)])
    assert "cuts off the loads LD" in all_faults(verify_flows(network, plan))
    plan.outages[0].outcome = "islanding"
    assert verify_flows(network, plan).passed


def test_jobs_pickle_and_carry_only_their_own_scenarios(planned):
    network, plan, _ = planned
    plan = plan.model_copy(deep=True)
    plan.scenarios += [plan.scenarios[0].model_copy(update={"name": f"copy {n}"}) for n in range(9)]
    sizes = []

    def elsewhere(function, jobs):
        sizes.extend(len(job.states) for job in jobs if hasattr(job, "states"))
        return [pickle.loads(pickle.dumps(function))(pickle.loads(pickle.dumps(job))) for job in jobs]

    verification = verify_flows(network, plan, elsewhere)
    assert verification.passed
    assert sizes == [8, 4]
    assert [check.scenario for check in verification.scenarios] == [
        c.name for c in plan.scenarios + plan.outages
    ]
    assert "no result came back" in verify_flows(network, plan, lambda function, jobs: []).faults[0]


def write_list(path, **contingencies):
    entries = [
        {"id": name, "elements": [{"id": e, "type": "BRANCH"} for e in ids]}
        for name, ids in contingencies.items()
    ]
    path.write_text(
        json.dumps({"type": "default", "version": "1.0", "name": "list", "contingencies": entries})
    )
    return path


def test_contingencies_from_ids_a_file_and_a_voltage(tmp_path):
    network = ring()
    network.update_lines(id="BC", connected1=False, connected2=False)
    file = write_list(tmp_path / "list.json", double=["AB", "AC"], idle=["BC"], single=["AC"])
    contingencies, notes = list_contingencies(
        network, Security(contingencies=["LB"], contingency_file=file, min_kv=100)
    )
    assert {c.name: c.elements for c in contingencies} == {
        "LB": ("LB",),
        "double": ("AB", "AC"),
        "single": ("AC",),
        "AB": ("AB",),
    }
    assert "(idle)" in notes[0]


def test_contingency_faults_come_together(tmp_path):
    file = write_list(tmp_path / "list.json", typo=["ABB"], empty=[])
    with pytest.raises(InputError) as raised:
        list_contingencies(ring(), Security(contingencies=["VL-A"], contingency_file=file, min_kv=400))
    for words in (
        "'VL-A' is a voltage level",
        "did you mean 'AB'",
        "contingency 2 needs",
        "at or above 400 kV",
    ):
        assert words in str(raised.value)
