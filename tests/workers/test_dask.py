"""A real Dask scheduler and worker processes on loopback."""

import json
import socket
import subprocess
import sys
import time

import pytest

import powsybl_facts as facts
from tests.studies import CASE30, levels, peak_plan

distributed = pytest.importorskip("distributed", reason="needs the dask extra")

STUDY = facts.Study(scenario=levels([0.7 + 0.02 * step for step in range(20)]), svc={"step_mvar": 1})


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, and its two workers."""
    processes, contact = [], tmp_path / "scheduler.json"

    def launch(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", contact]
        processes.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))

    try:
        launch("scheduler", "--port", "0")
        for _ in range(2):
            launch("worker", "--nthreads", "1", "--no-nanny")
        for _ in range(600):
            if contact.exists() and contact.read_text().endswith("}"):
                break
            time.sleep(0.1)
        address = json.loads(contact.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_same_plan(cluster):
    address, workers = cluster

    def kill_one(stage, done, count):
        if stage == "Baseline" and done == 5:
            workers[0].kill()

    remote = facts.plan(CASE30, STUDY, scheduler=address, progress=kill_one)
    assert workers[0].poll() is not None
    assert remote.exit_code == 0
    assert remote.record.devices == facts.plan(CASE30, STUDY, jobs=1).record.devices

    with distributed.Client(address, set_as_default=False) as client:
        assert client.run(lambda: "pypowsybl" in sys.modules).popitem()[1], "verification ran on the worker"
        assessed = facts.assess(peak_plan(), CASE30, STUDY, scheduler=client)
        assert client.status == "running"
    assert assessed.record.steps == facts.assess(peak_plan(), CASE30, STUDY, jobs=1).record.steps


def test_an_unreachable_scheduler_is_a_clear_error():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(facts.InputError, match=f"no Dask scheduler answers at {address}"):
            facts.plan(CASE30, scheduler=address)
