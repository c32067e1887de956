"""Run a command, and measure its wall time and the peak memory of all its processes."""

from __future__ import annotations

import compileall
import json
import subprocess
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import psutil

import powsybl_facts.adapters

_SAMPLE_S = 0.1


@dataclass(frozen=True)
class Measured:
    """`peak_gb` is the largest sum of resident memory, which counts shared pages once per process."""

    seconds: float
    peak_gb: float
    exit_code: int
    output: str


def measure(*arguments: str | Path) -> Measured:
    """Run `python -m` with these arguments."""
    return measure_command([sys.executable, "-m", *arguments])


def measure_command(command: Sequence[str | Path]) -> Measured:
    """Run a program with its arguments."""
    with TemporaryFile("w+") as output, ThreadPoolExecutor(1) as beside:
        began, peak = time.perf_counter(), 0
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=subprocess.STDOUT)
        # A thread sees the end at once, where sampling would add up to an interval.
        end = beside.submit(lambda: (process.wait(), time.perf_counter()))
        while not wait([end], _SAMPLE_S).done:
            with suppress(psutil.Error):
                parent = psutil.Process(process.pid)
                peak = max(peak, sum(p.memory_info().rss for p in [parent, *parent.children(recursive=True)]))
        exit_code, ended = end.result()
        output.seek(0)
        return Measured(ended - began, peak / 1e9, exit_code, output.read())


def measure_plan(
    network: Path, study: Path, out: Path, program: str | None = None
) -> tuple[Measured, dict[str, Any]]:
    """The whole `plan` command, and its plan file. `program` is another installation's `powsybl-facts`."""
    # As `pip install` does. A clone under PYTHONDONTWRITEBYTECODE would be compiled in every run.
    for module in (powsybl_facts, powsybl_facts.adapters):
        compileall.compile_dir(Path(module.__file__).parent, quiet=1)
    command = [program] if program else [sys.executable, "-m", "powsybl_facts"]
    measured = measure_command([*command, "plan", network, "--study", study, "--out", out])
    if not (out / "plan.json").exists():
        sys.exit(measured.output)
    return measured, json.loads((out / "plan.json").read_text())


def print_row(cells: Sequence[object], is_header: bool = False) -> None:
    """One row of a Markdown table."""
    print(
        "| " + " | ".join(map(str, cells)) + " |" + ("\n" + "|---" * len(cells) + "|") * is_header, flush=True
    )
