"""`--help` answers at once."""

import subprocess
import sys


def modules_after(script):
    return subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()


def test_the_command_line_loads_nothing_heavy_before_a_command_runs():
    modules = modules_after("import sys, powsybl_facts.cli; print(*sys.modules)")
    assert {"numpy", "pandas", "pypowsybl", "pydantic"}.isdisjoint(modules)


def test_what_the_commands_put_off_is_not_loaded_and_still_works():
    script = """
import sys
from powsybl_facts.cli.startup import load_libraries
load_libraries()
print({"networkx", "numpy.f2py", "numpy.testing"}.isdisjoint(sys.modules))
import pypowsybl.network as pn
graph = pn.create_four_substations_node_breaker_network().get_node_breaker_topology("S1VL1").create_graph()
import networkx, numpy
print(type(graph) is networkx.Graph, networkx.is_connected(graph), hasattr(numpy.testing, "__file__"))
"""
    assert modules_after(script) == ["True"] * 4
