"""The core stands alone, so that worker processes start fast and stay small."""

import subprocess
import sys

IMPORT_CORE = """
import pkgutil, sys
import powsybl_facts.core as core
for module in pkgutil.walk_packages(core.__path__, "powsybl_facts.core."):
    __import__(module.name)
print(*sys.modules)
"""


def modules_after(script):
    return subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()


def test_the_core_imports_no_adapter_and_no_heavy_library():
    modules = modules_after(IMPORT_CORE)
    forbidden = ("pypowsybl", "pandas", "cvxpy", "casadi", "powsybl_facts.adapters", "powsybl_facts.api")
    assert "powsybl_facts.core.planning.planner" in modules
    assert [name for name in modules if name.startswith(forbidden)] == []


def test_the_command_line_loads_nothing_heavy_before_a_command_runs():
    modules = modules_after("import sys, powsybl_facts.cli; print(*sys.modules)")
    assert {"numpy", "pandas", "pypowsybl", "pydantic"}.isdisjoint(modules)
