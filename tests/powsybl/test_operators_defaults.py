"""The verdict is that of PowSyBl at its defaults, in every area, whatever the user has set up."""

import json
import os
import subprocess
import sys

import pytest

import powsybl_facts as facts
from powsybl_facts.errors import InputError
from tests.equipment.corridor import add_level, add_link, add_svc, corridor
from tests.operator_view import worst_flag
from tests.powsybl.tiny import add_generator, add_limit, add_load
from tests.studies import NO_CANDIDATES, plan

CONFIGURATION = """
import-export-parameters-default-value:
  iidm.export.xml.only-selected-operational-limits-groups: true
  iidm.import.xml.included.extensions: [position]
load-flow-default-parameters:
  balanceType: PROPORTIONAL_TO_LOAD
open-loadflow-default-parameters:
  maxOuterLoopIterations: 1
  minRealisticVoltage: 1.5
"""
AS_A_LIBRARY = """
import pypowsybl as pp, powsybl_facts as facts, sys
result = facts.check(sys.argv[1])
print(result.load_flow_status, list(result.violations.index), *result.warnings)
assert pp.loadflow.Parameters().balance_type.name == "PROPORTIONAL_TO_LOAD"
"""


def with_memory_limit():
    import resource

    resource.setrlimit(resource.RLIMIT_DATA, (1_500 * 2**20,) * 2)


def python(*arguments, options=None, **keywords):
    own = {name: value for name, value in os.environ.items() if name != "GRAALVM_OPTIONS"}
    own |= {"GRAALVM_OPTIONS": options} if options else {}
    return subprocess.run([sys.executable, *arguments], env=own, capture_output=True, text=True, **keywords)


@pytest.mark.parametrize("way", [("-m", "powsybl_facts", "check"), ("-c", AS_A_LIBRARY)], ids=["cli", "api"])
def test_the_users_configuration_changes_nothing_and_is_named(tmp_path, way):
    network = corridor()
    add_limit(network, "AB", 300.0, "APPARENT_POWER", group="SUMMER")
    network.save(tmp_path / "grid.xiidm")
    (tmp_path / ".itools").mkdir()
    (tmp_path / ".itools" / "config.yml").write_text(CONFIGURATION)
    ended = python(*way, tmp_path / "grid.xiidm", options=f"-Duser.home={tmp_path}")
    assert ended.returncode == 0, ended.stderr
    assert "has 1 violation" in ended.stdout or "CONVERGED ['AB']" in ended.stdout
    assert "load-flow-default-parameters" in ended.stdout


@pytest.mark.skipif(sys.platform != "linux", reason="Java's heap is set on Linux only")
def test_java_starts_under_a_memory_limit():
    script = "import powsybl_facts.adapters, pypowsybl as pp; pp.network.create_ieee9()"
    assert python("-c", script, preexec_fn=with_memory_limit).returncode == 0


def test_a_contingencys_own_parameters_are_refused_by_name(tmp_path):
    own = {"contingency-load-flow-parameters": {"distributedSlack": False}}
    entry = {"id": "trip", "elements": [{"id": "AB", "type": "LINE"}], "extensions": own}
    (tmp_path / "list.json").write_text(json.dumps({"type": "default", "contingencies": [entry]}))
    with pytest.raises(InputError, match=r"trip.*contingency-load-flow-parameters"):
        facts.check(corridor(), facts.Study(security={"contingency_file": tmp_path / "list.json"}))


def two_areas():
    """The smaller area, X, has 100 MW of load and a unit of 150, and imports 80 MW."""
    network = corridor()
    add_level(network, "X", 400.0)
    add_generator(network, "GX", "X", max_p=150.0, target_p=22.0, target_v=400.0)
    add_load(network, "X", 100.0)
    add_link(network, "A", "X", 80.0)
    return network


def test_an_outage_that_fails_in_a_second_area_is_not_secure():
    network = two_areas()
    result = plan(network, security={"contingencies": ["DC"], "after_outage": "automatic"}, **NO_CANDIDATES)
    assert result.exit_code == 0, result.message
    network.create_extensions("activePowerControl", id="GX", participate=False, droop=4.0)
    assert facts.verify(result, network, jobs=1).violations["kind"].tolist() == ["no_solution"]


def test_what_only_the_default_load_flow_finds_in_the_intact_network_counts():
    """It lets no unit hold a voltage above 1.2 pu, and the planner's exact load flow does."""
    network = corridor(mvar=0.0, r=0.0)
    network.update_voltage_levels(id=["VL-A", "VL-B"], high_voltage_limit=[500.0, 500.0])
    network.update_voltage_levels(id=["VL-A", "VL-B"], low_voltage_limit=[490.0, 470.0])
    result = plan(network, limits={"plausible_max_pu": 1.3}, **NO_CANDIDATES)
    assert result.record.verification.reproduced
    assert worst_flag(facts.apply(result, network)) > 0.01
    assert result.exit_code == 3


def test_a_standby_automaton_that_the_plan_needs_awake_is_a_listed_change():
    network = corridor(mvar=300.0, x=60.0)
    add_svc(network, "B", 250.0, 400.0)
    automaton = {"low_voltage_threshold": 300.0, "low_voltage_setpoint": 350.0, "b0": 2e-4, "standby": True}
    network.create_extensions(
        "standbyAutomaton", id="SVC", high_voltage_threshold=440.0, high_voltage_setpoint=420.0, **automaton
    )
    assert worst_flag(network) > 0.01
    result = plan(network, **NO_CANDIDATES)
    assert result.exit_code == 0, result.message
    changes = result.record.verification.regulator_changes
    assert [(change.element, change.attribute) for change in changes] == [("SVC", "standby")]
    written = facts.apply(result, network)
    assert worst_flag(written) < 1e-3
    assert written.get_static_var_compensators().at["SVC", "regulation_mode"] == "VOLTAGE"
