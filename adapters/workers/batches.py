"""Send jobs to an executor in batches, a few at a time, and give the results back in order."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import islice
from typing import Any

from threadpoolctl import ThreadpoolController

from powsybl_facts.core.runner import Job, Result

# A batch should outlast its transfer, yet end soon after a stop is asked for.
_BATCH_SECONDS = 0.1


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> Any:
    """A context in which BLAS neither competes with other workers nor sums in an order of its own."""
    return _thread_pools().limit(limits=1, user_api="blas")


def run_batch(function: Callable[[Job], Result], jobs: list[Job]) -> tuple[list[Result], float]:
    """What a worker runs; returns the results and the seconds that they took."""
    began = time.perf_counter()
    with one_blas_thread():
        return [function(job) for job in jobs], time.perf_counter() - began


def map_in_batches(
    submit: Callable[[list[Job]], Any],
    collect: Callable[[Any], tuple[list[Result], float]],
    jobs: Iterable[Job],
    count: int,
    workers: int,
) -> Iterator[Result]:
    """Only a few batches exist at once, so memory does not grow with the number of jobs."""
    remaining, pending, size = iter(jobs), deque[Any](), 1
    while True:
        while len(pending) < 3 * workers and (batch := list(islice(remaining, size))):
            pending.append(submit(batch))
        if not pending:
            return
        results, seconds = collect(pending.popleft())
        size = max(1, min(int(_BATCH_SECONDS * len(results) / max(seconds, 1e-4)), count // (4 * workers)))
        yield from results
