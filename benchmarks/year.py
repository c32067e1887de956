"""A year of hours on a 118-bus network: reduce, plan and assess every hour.

    python -m benchmarks.year [PROGRAM]

PROGRAM is the `powsybl-facts` command of another installation, to compare the time with.

The loads are synthetic: seasonal, weekly and daily cycles, a slow random swing per region, and hourly noise.
"""

from __future__ import annotations

import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.measure import Measured, measure_plan
from powsybl_facts.adapters.formats.matpower.importer import load_matpower
from tests.cases import case_path

CASE = "pglib_opf_case118_ieee"
_REGIONS = 4


def hourly_loads(snapshot_mw: pd.Series, seed: int = 0) -> pd.DataFrame:
    """8,760 hours in MW, whose total peaks about 15 % above the snapshot."""
    random = np.random.default_rng(seed)
    times = pd.date_range("2027-01-01", periods=8760, freq="h", name="time")
    hour = np.arange(len(times))
    shape = 0.84 + 0.11 * np.cos(2 * np.pi * hour / 8760) - 0.12 * np.cos(2 * np.pi * (hour - 4) / 24)
    shape -= 0.06 * (times.day_of_week >= 5)
    swings = lfilter([0.012], [1, -0.97], random.standard_normal((len(times), _REGIONS)), axis=0)
    region = np.arange(len(snapshot_mw)) * _REGIONS // len(snapshot_mw)
    noise = 0.02 * random.standard_normal((len(times), len(snapshot_mw)))
    factors = shape[:, None] * (1 + swings[:, region] + noise)
    return pd.DataFrame(factors * snapshot_mw.to_numpy(), times, snapshot_mw.index)


def measure_year(program: str | None = None) -> tuple[Measured, dict[str, Any]]:
    """The whole `plan` command, and its plan file."""
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        hourly_loads(load_matpower(case_path(CASE)).get_loads()["p0"]).to_csv(folder / "load.csv")
        (folder / "study.toml").write_text('[time_series]\nload_p = "load.csv"\n')
        return measure_plan(case_path(CASE), folder / "study.toml", folder / "out", program)


def print_run(run: Measured, plan: dict[str, Any]) -> None:
    """The time, the memory, and how far the reduced set's saving is from the year's."""
    series = plan["series_check"]
    estimated, actual = series["estimated_saving_per_hour"], series["saving_per_hour"]
    print(run.output)
    print(f"Exit {run.exit_code}; {run.seconds:.0f} s; {run.peak_gb:.2f} GB; rounds: {series['rounds']}")
    print(
        f"Saving per hour: {actual:.2f} over all {series['steps']} hours; {estimated:.2f} from "
        f"{len(plan['scenarios'])} of them ({estimated / actual - 1:+.1%})",
        flush=True,
    )


if __name__ == "__main__":
    own, plan = measure_year()
    print_run(own, plan)
    for program in sys.argv[1:]:
        other = measure_year(program)[0]
        print(f"{program} takes {other.seconds:.0f} s; ours is {own.seconds / other.seconds:.2f} of that.")
