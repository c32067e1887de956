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
