"""Local worker processes, and stopping early."""

import json
import signal
import subprocess
import sys
import time

import psutil
import pytest

import powsybl_facts as facts
from tests.cases import case_path
from tests.studies import CASE30, levels, peak_plan, sizes

# No guard around it, and the progress on standard output so that a test can act at a known moment.
SCRIPT = """
import signal, sys
import powsybl_facts as facts

signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job starts with it ignored.
study = facts.Study(max_devices=3, scenario=[{"load_scale": scale} for scale in (1.05, 0.9)])
show = lambda stage, *_: print(stage, flush=True)
plan = facts.plan(sys.argv[1], study, jobs=int(sys.argv[2]), progress=show)
plan.save(sys.argv[3])
"""


def start(tmp_path, jobs, out):
    (tmp_path / "script.py").write_text(SCRIPT)
    arguments = [sys.executable, tmp_path / "script.py", case_path("pglib_opf_case118_ieee"), str(jobs), out]
    return psutil.Popen(
        arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True
    )


def children_at(process, stage):
    assert any(line.startswith(stage) for line in process.stdout)
    children = process.children(recursive=True)
    assert len(children) >= 2
    return children


def assert_all_end(processes):
    def is_alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    for _ in range(200):
        if not any(map(is_alive, processes)):
            return
        time.sleep(0.1)
    pytest.fail("a process was left behind")


def test_the_plan_does_not_depend_on_the_workers(tmp_path):
    for jobs in (1, 3):
        process = start(tmp_path, jobs, tmp_path / str(jobs))
        assert (process.communicate()[1], process.returncode) == ("", 0)
    assert (tmp_path / "1/plan.json").read_text() == (tmp_path / "3/plan.json").read_text()


def test_ctrl_c_ends_with_the_best_plan_so_far(tmp_path):
    process = start(tmp_path, 2, tmp_path / "out")
    children = children_at(process, "Choosing device 2")
    for member in (process, *children):
        member.send_signal(signal.SIGINT)
    assert (process.communicate()[1], process.returncode) == ("", 0)
    plan = json.loads((tmp_path / "out/plan.json").read_text())
    assert (plan["status"], plan["verification"]["passed"]) == ("feasible", True)
    assert "Ctrl-C" in plan["message"]
    assert plan["saving"]["total"] > 0
    assert_all_end(children)


def test_a_killed_run_leaves_the_earlier_folder_and_no_process(tmp_path):
    peak_plan().save(tmp_path / "out")
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    process = start(tmp_path, 2, tmp_path / "out")
    children = children_at(process, "Choosing device")
    process.kill()
    process.communicate()
    assert_all_end(children)
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


@pytest.mark.parametrize(("scale", "status"), [(0.7, "feasible"), (1.05, "limits_violated")])
def test_a_time_limit_that_has_passed_still_gives_a_true_verdict(scale, status):
    result = facts.plan(CASE30, facts.Study(scenario=levels([scale])), time_limit_s=1e-9, jobs=1)
    assert (result.status, sizes(result), result.verification.reproduced) == (status, {}, True)
    assert "time limit" in result.message
