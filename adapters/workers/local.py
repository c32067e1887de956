"""Worker processes on this machine.

They come from loky, which starts each as a new interpreter. A fork would hang once pypowsybl is loaded, and
the standard library's spawn would run the caller's script again.
"""

from __future__ import annotations

import gc
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from importlib import import_module
from typing import Any

import cloudpickle
import loky

from powsybl_facts.adapters.workers.batches import map_in_batches, run_batch
from powsybl_facts.core.runner import Job, Result
from powsybl_facts.errors import SolveError

# Workers take about half a second to start, so by default they wait for this much work.
_WORTH_STARTING_S = 1.0
_MOST_BY_DEFAULT = 16
# A quarter of a verification is Python, so more threads would only wait for one another.
_MOST_THREADS = 4
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _prepare_worker(parent: int) -> None:
    gc.set_threshold(100_000)  # The optimiser makes many objects and few cycles.
    # Ctrl-C reaches the whole process group, but what happens then is for the parent to decide.
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.3)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=follow_parent, daemon=True).start()


def _load(module: str) -> None:
    import_module(module)


_unpacked = lru_cache(maxsize=1)(cloudpickle.loads)


def _apply(packed: bytes, job: Any) -> Any:
    return _unpacked(packed)(job)


class LocalWorkers:
    """A pool of `jobs` processes; with None, of all cores, started only once there is enough to do."""

    def __init__(self, jobs: int | None) -> None:
        self.count = jobs or min(loky.cpu_count(), _MOST_BY_DEFAULT)
        self._worked_s = 0.0 if jobs is None else float("inf")
        self._pool: Any = None

    def start(self) -> None:
        """Have the processes load the optimiser now, for work that is sure to come."""
        for _ in range(self.count if self.count > 1 else 0):
            self._submit(_load, ["powsybl_facts.core.siting.planner"])
        self._worked_s = float("inf")

    def map(self, function: Callable[[Job], Result], jobs: Iterable[Job], count: int) -> Iterator[Result]:
        """See `Workers`."""
        remaining, pace = iter(jobs), 0.0
        while self.count == 1 or count <= 1 or self._worked_s + pace * count < _WORTH_STARTING_S:
            began = time.perf_counter()
            try:
                job = next(remaining)
            except StopIteration:
                return
            yield function(job)
            pace, count = time.perf_counter() - began, count - 1
            self._worked_s += pace
        self._worked_s = float("inf")
        # A function holds the whole problem, which takes as long to pack as a tenth of a job does.
        packed = partial(_apply, cloudpickle.dumps(function))
        try:
            yield from map_in_batches(
                lambda batch: self._submit(packed, batch),
                lambda future: future.result(),
                remaining,
                count,
                self.count,
            )
        except loky.BrokenProcessPool:
            raise SolveError("a worker process died, perhaps for lack of memory; try fewer --jobs") from None

    def _submit(self, function: Callable[[Job], Result], batch: list[Job]) -> Any:
        if self._pool is not None:
            return self._pool.submit(run_batch, function, batch)
        # Loky replaces a worker that has grown by 300 MB, as one does on a national grid. No job is lost.
        warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while", module="loky")
        self._pool = loky.ProcessPoolExecutor(
            self.count, initializer=_prepare_worker, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        if threading.current_thread() is not threading.main_thread():
            return self._submit(function, batch)
        # The first job starts the processes. They inherit this, so Ctrl-C cannot hit one while it starts.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            return self._submit(function, batch)
        finally:
            signal.signal(signal.SIGINT, handler)

    def close(self) -> None:
        """End the processes, whatever they are doing."""
        if self._pool is not None:
            self._pool.shutdown(wait=True, kill_workers=True)
            self._pool = None


class Threads:
    """For work inside pypowsybl, which releases the interpreter. A process would have to load it again."""

    def __init__(self, count: int) -> None:
        self._count = min(count, _MOST_THREADS)

    def map(self, function: Callable[[Job], Result], jobs: Iterable[Job], count: int) -> Iterator[Result]:
        """See `Workers`."""
        pool = ThreadPoolExecutor(self._count)
        try:
            yield from pool.map(function, jobs)
        finally:
            pool.shutdown(cancel_futures=True)
