"""Workers of a Dask cluster.

Every task carries its own data and is a pure function, so the scheduler can repeat it when a worker dies.
"""

from __future__ import annotations

import logging
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import powsybl_facts
from powsybl_facts.adapters.workers.batches import map_in_batches, run_batch
from powsybl_facts.core.runner import Job, Result
from powsybl_facts.errors import InputError, SolveError

_CONNECT_TIMEOUT_S = 4
_NO_WORKER_TIMEOUT_S = 20


class ClusterWorkers:
    """Runs jobs through a `distributed.Client`: the caller's, or one made for a scheduler's address."""

    def __init__(self, scheduler: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("a scheduler needs Dask: install this package with its `dask` extra") from None
        self._is_own = isinstance(scheduler, str)
        if not self._is_own and not isinstance(scheduler, distributed.Client):
            raise InputError(f"scheduler: expected an address or a distributed.Client, not {scheduler!r}")
        self._client = _connect(scheduler) if self._is_own else scheduler
        try:
            self._check_workers()
        except BaseException:
            self.close()
            raise

    def _check_workers(self) -> None:
        address = self._client.scheduler.address
        try:
            self._client.wait_for_workers(1, timeout=_NO_WORKER_TIMEOUT_S)
        except TimeoutError:
            raise InputError(
                f"the Dask scheduler at {address} has no worker; run `dask worker {address}`"
            ) from None

        def installed_version() -> str:
            try:
                return __import__("powsybl_facts").__version__
            except ImportError:
                return "no version"

        versions = self._client.run(installed_version, on_error="ignore")
        wrong = {
            worker: version for worker, version in versions.items() if version != powsybl_facts.__version__
        }
        if wrong:
            needed = f"powsybl-facts {powsybl_facts.__version__}"
            raise InputError(
                *(f"the Dask worker {worker} needs {needed}, and has {has}" for worker, has in wrong.items())
            )

    def map(self, function: Callable[[Job], Result], jobs: Iterable[Job], count: int) -> Iterator[Result]:
        """See `Workers`."""

        def submit(batch: list[Job]) -> Any:
            with warnings.catch_warnings():
                # Scattering, which Dask advises for large arguments, would lose them with a worker.
                warnings.filterwarnings("ignore", "Sending large graph")
                return self._client.submit(_Task(function, batch), key=f"powsybl-facts-{uuid.uuid4().hex}")

        threads = max(sum(self._ask(self._client.nthreads).values()), 1)
        return map_in_batches(submit, self._collect, jobs, count, threads)

    def _collect(self, future: Any) -> Any:
        last_seen = time.monotonic()
        while True:
            try:
                return self._ask(lambda: future.result(timeout=2))
            except TimeoutError:
                if self._client.status == "running" and self._ask(self._client.nthreads):
                    last_seen = time.monotonic()
                elif time.monotonic() - last_seen > _NO_WORKER_TIMEOUT_S:
                    raise SolveError("the Dask cluster lost its scheduler or all its workers") from None

    def _ask(self, request: Callable[[], Any]) -> Any:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        try:
            return request()
        except TimeoutError:
            raise
        except (OSError, CancelledError, KilledWorker) as error:
            raise SolveError(f"the Dask cluster failed: {error}") from None

    def close(self) -> None:
        """Disconnect, unless the client is the caller's."""
        if self._is_own:
            self._client.close()


class _Task:
    """A batch as one opaque callable. Given as arguments, Dask would search its lists for keys."""

    def __init__(self, function: Callable[[Any], Any], batch: list[Any]) -> None:
        self._function, self._batch = function, batch

    def __call__(self) -> Any:
        return run_batch(self._function, self._batch)


def _connect(address: str) -> Any:
    import distributed

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {str(error).splitlines()[0]}") from None
