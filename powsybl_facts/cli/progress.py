"""Progress on a terminal or in a log."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from powsybl_facts.core import runner

_LOG_EVERY_S = 10.0


def _logging(console: Console) -> runner.Progress:
    start = last = time.monotonic()

    def log(stage: str, done: int, total: int) -> None:
        nonlocal last
        if (now := time.monotonic()) - last >= _LOG_EVERY_S:
            last = now
            console.out(f"[{now - start:.0f} s] {stage}" + f" {done}/{total}" * bool(total), highlight=False)

    return log


@contextmanager
def progress_display(is_verbose: bool = False) -> Iterator[runner.Progress]:
    """Progress on standard error: a line that changes in a terminal, and a few plain ones in a log."""
    console = Console(stderr=True)
    columns = (
        SpinnerColumn(),
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TimeElapsedColumn(),
    )
    if is_verbose:
        log = logging.getLogger("powsybl_facts")
        log.addHandler(logging.StreamHandler())
        log.setLevel(logging.INFO)
    if is_verbose or not console.is_terminal:
        yield _logging(console)
        return
    with Progress(*columns, console=console, transient=True, refresh_per_second=4) as display:
        task = display.add_task("Starting", total=None)

        def show(stage: str, done: int, total: int) -> None:
            # A bar that reaches its total would stop the clock.
            description = f"{stage} {done}/{total}" if total else stage
            display.update(
                task, description=description, completed=done * bool(total), total=total + 1e-3 or 1
            )

        yield show
