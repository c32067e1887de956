"""Run a command, and measure its wall time and the peak memory of all its processes."""

from __future__ import annotations

import compileall
import json
import subprocess
import sys
import time
from collections.abc import Sequence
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
    with TemporaryFile("w+") as output:
        began, peak = time.perf_counter(), 0
        process = psutil.Popen(list(map(str, command)), stdout=output, stderr=subprocess.STDOUT)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(
                    peak, sum(p.memory_info().rss for p in [process, *process.children(recursive=True)])
                )
            time.sleep(_SAMPLE_S)
        seconds = time.perf_counter() - began
        output.seek(0)
        return Measured(seconds, peak / 1e9, process.returncode, output.read())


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
