"""The workers, clock and Ctrl-C handling of one call."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from numbers import Integral
from typing import Any

from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.adapters.workers.batches import one_blas_thread
from powsybl_facts.adapters.workers.cluster import ClusterWorkers
from powsybl_facts.adapters.workers.local import LocalWorkers
from powsybl_facts.core.runner import Progress, Runner
from powsybl_facts.errors import InputError

_MANY_SCENARIOS = 8


@contextmanager
def running(
    jobs: int | None, scheduler: Any, progress: Progress | None, time_limit_s: float | None = None
) -> Iterator[Runner]:
    """A `Runner` whose workers end with the block. The first Ctrl-C asks it to stop; the second raises."""
    if jobs is not None and (not isinstance(jobs, Integral) or jobs < 1):
        raise InputError(f"jobs: must be a whole number of 1 or more, not {jobs!r}")
    if jobs is not None and scheduler is not None:
        raise InputError("give either jobs or a scheduler: a cluster has its own workers")
    if time_limit_s is not None and not time_limit_s > 0:
        raise InputError(f"time limit: must be above 0 seconds, not {time_limit_s!r}")
    deadline = time.monotonic() + (time_limit_s or float("inf"))
    workers = LocalWorkers(jobs and int(jobs)) if scheduler is None else ClusterWorkers(scheduler)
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
