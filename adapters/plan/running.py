"""The workers, clock and Ctrl-C handling of one call."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

from pypowsybl.network import Network

from powsybl_facts.adapters.powsybl.verify.verification import verify_plan
from powsybl_facts.adapters.records.plan import PlanFile, Verification
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.adapters.workers.batches import one_blas_thread
from powsybl_facts.adapters.workers.cluster import ClusterWorkers
from powsybl_facts.adapters.workers.local import LocalWorkers, Threads
from powsybl_facts.core.runner import Progress, Runner
from powsybl_facts.errors import InputError

# Buses x states from which verification is shared out locally. Each share loads its own network.
_SHARED_VERIFICATION = 30_000
# For the analyses that are under way at the time limit, and for writing.
_LAST_S = 12.0
_MANY_SCENARIOS = 8
_VERIFYING = "Verifying with OpenLoadFlow"


@contextmanager
def running(
    jobs: int | None, scheduler: Any, progress: Progress | None, time_limit_s: float | None = None
) -> Iterator[Runner]:
    """A `Runner` whose workers end with the block. The first Ctrl-C asks it to stop; the second raises."""
    if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
        raise InputError(f"jobs: must be a whole number of 1 or more, not {jobs!r}")
    if jobs is not None and scheduler is not None:
        raise InputError("give either jobs or a scheduler: a cluster has its own workers")
    if time_limit_s is not None and not time_limit_s > 0:
        raise InputError(f"time limit: must be above 0 seconds, not {time_limit_s!r}")
    deadline = time.monotonic() + (time_limit_s or float("inf"))
    workers = LocalWorkers(jobs) if scheduler is None else ClusterWorkers(scheduler)
    runner = Runner(workers, deadline=deadline)
    if progress is not None:
        runner.progress = progress
    with closing(workers), one_blas_thread(), _stopping_on_interrupt(runner):
        yield runner


@contextmanager
def _stopping_on_interrupt(runner: Runner) -> Iterator[None]:
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return

    def stop(number: int, frame: Any) -> None:
        runner.stop_reason = "Ctrl-C"
        signal.signal(signal.SIGINT, previous)

    signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def expect_work(runner: Runner, study: Study) -> None:
    """With many scenarios, local workers start while the network is being read."""
    if isinstance(runner.workers, LocalWorkers) and (
        len(study.scenario) >= _MANY_SCENARIOS or study.sampling
    ):
        runner.workers.start()


def verify_with(
    runner: Runner,
    network: Network,
    record: PlanFile,
    rewrites: bool = False,
    **options: Any,
) -> Verification:
    """Run OpenLoadFlow on every scenario, on the workers where that pays. See `verify_plan`."""
    states = len(record.scenarios) + len(record.outages)
    size = states * max((len(snapshot.buses) for snapshot in record.snapshots), default=0)

    workers = runner.workers
    if isinstance(workers, LocalWorkers):
        workers.close()  # Their memory makes room for the copies of the network.
        workers = Threads(workers.count)
    runner.progress(_VERIFYING, 0, 0)
    is_shared = not isinstance(workers, Threads) or size >= _SHARED_VERIFICATION
    map_chunks = partial(Runner(workers, runner.progress).run, _VERIFYING) if is_shared else None
    # With violations the verdict is settled. Without, only the whole analysis can confirm the plan.
    until = runner.wall_deadline + max(runner.kept_s - _LAST_S, 0) if record.violations else math.inf
    return verify_plan(network, record, map_chunks, rewrites, until=until, **options)
