"""How a run is spread over workers, followed and stopped."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol, TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")

_log = logging.getLogger(__name__)

Progress = Callable[[str, int, int], None]


class Workers(Protocol):
    """Somewhere to run pure functions."""

    def map(self, function: Callable[[Job], Result], jobs: Iterable[Job], count: int) -> Iterator[Result]:
        """The results in the jobs' order. Jobs are drawn only shortly before they run."""


class InProcess:
    """Runs every job in the caller's process."""

    def map(self, function: Callable[[Job], Result], jobs: Iterable[Job], count: int) -> Iterator[Result]:
        """See `Workers`."""
        return map(function, jobs)


@dataclass
class Runner:
    """One run's workers, clock and log.

    Attributes:
        progress: Called with a stage's name, its jobs done and their number (0 if unknown).
        deadline: On `time.monotonic`.
        stop_reason: Set, from a signal handler for instance, to end the run with the best plan so far.
        log: (stage, total cost, violation) after each step of the optimiser.
        kept_s: How long after the deadline the time limit is.
    """

    workers: Workers = field(default_factory=InProcess)
    progress: Progress = lambda stage, done, count: None
    deadline: float = float("inf")
    stop_reason: str | None = None
    log: list[tuple[str, float, float]] = field(default_factory=list)
    kept_s: float = 0.0

    @property
    def must_stop(self) -> bool:
        """Whether optimising should end now."""
        if self.stop_reason is None and time.monotonic() > self.deadline:
            self.stop_reason = "the time limit"
        return self.stop_reason is not None

    @property
    def wall_deadline(self) -> float:
        """The deadline on `time.time`, the clock that workers share."""
        return time.time() + self.deadline - time.monotonic()

    def note(self, stage: str, total_cost: float, excess: float) -> None:
        """Record a step of the optimiser."""
        self.log.append((stage, total_cost, excess))
        _log.info("%s: total cost %.9g, excess %.3g", stage, total_cost, excess)

    def keep_back(self, share: float, most_s: float = 240.0) -> None:
        """Stop optimising earlier, by a share of the time to the limit, for checking and reporting."""
        wanted = min(share * (self.deadline + self.kept_s - time.monotonic()), most_s)
        if wanted > self.kept_s:
            self.deadline, self.kept_s = self.deadline + self.kept_s - wanted, wanted

    def unstoppable(self) -> Runner:
        """The same workers, for the last steps that even a stopped run needs."""
        return Runner(self.workers, self.progress, log=self.log)

    def stream(
        self, stage: str, function: Callable[[Job], Result], jobs: Iterable[Job], count: int
    ) -> Iterator[Result]:
        """Run jobs on the workers, showing progress."""
        self.progress(stage, 0, count)
        for done, result in enumerate(self.workers.map(function, jobs, count), start=1):
            self.progress(stage, done, count)
            yield result

    def run(self, stage: str, function: Callable[[Job], Result], jobs: list[Job]) -> list[Result]:
        """Run all jobs, stop or not."""
        return list(self.stream(stage, function, jobs, len(jobs)))

    def run_until_stopped(
        self, stage: str, function: Callable[[Job], Result], jobs: list[Job]
    ) -> list[Result]:
        """The results of the first jobs; of all, unless the run must stop."""
        return list(self.stream(stage, function, (job for job in jobs if not self.must_stop), len(jobs)))

    def share(
        self, stage: str, function: Callable[[Job, Runner], Result], jobs: list[Job], is_due: bool = False
    ) -> list[Result]:
        """`run_until_stopped`, or `run` if the jobs are due, for a function that takes a runner.

        A single job gets the workers for itself. Each of several gets only the time limit.
        """
        if len(jobs) == 1 and (is_due or not self.must_stop):
            self.progress(stage, 0, 0)
            return [function(jobs[0], self)]
        until = 0.0 if self.stop_reason else self.wall_deadline
        return (self.run if is_due else self.run_until_stopped)(stage, partial(_until, function, until), jobs)


def _until(function: Callable[[Job, Runner], Result], wall_deadline: float, job: Job) -> Result:
    return function(job, Runner(deadline=time.monotonic() + wall_deadline - time.time()))
