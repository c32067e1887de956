"""RTS-GMLC's year from its published files, beside the synthetic year of `benchmarks.year`.

    python -m benchmarks.rts_gmlc FOLDER [--assess] [--outages] [--days N]

FOLDER holds RTS_GMLC.m and the five DAY_AHEAD tables of https://github.com/GridMod/RTS-GMLC.
"""

from __future__ import annotations

import argparse
import json
import os
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import year
from benchmarks.measure import measure, measure_plan

STUDY = """\
[generators]
commitment = "merit_order"
reserve = 0.1
must_run = ["121_NUCLEAR_1"]

[time_series]
load_p = "DAY_AHEAD_regional_Load.csv"
load_by = "area"
generator_available = [
    "DAY_AHEAD_wind.csv", "DAY_AHEAD_pv.csv", "DAY_AHEAD_rtpv.csv", "DAY_AHEAD_hydro.csv",
]
"""
OUTAGES = '[security]\nafter_outage = "automatic"\nmin_kv = 0\n[limits]\noverload_price = 1500\n'
_JULY = 24 * 182


def _cpu_seconds() -> float:
    """Of the commands that have ended. Other work on the machine disturbs it less than the wall time."""
    return os.times().children_user + os.times().children_system


def _compare_with_assess(network: Path, study: Path, plan: Path) -> None:
    out = plan.with_name(f"{plan.name}-assessed")
    measure("powsybl_facts", "assess", plan, network, "--study", study, "--out", out)
    headline, assessed = (
        json.loads(path.read_text())["saving"]["total"]
        for path in (plan / "plan.json", out / "assessment.json")
    )
    print(
        f"Saving: {headline:,.0f} planned, {assessed:,.0f} assessed ({headline / assessed - 1:+.3%})",
        flush=True,
    )


def _compare_with_synthetic(seconds: float, cpu: float) -> None:
    """Straight after, so that the machine is as busy for both."""
    reference, plan = year.measure_year()
    reference_cpu = _cpu_seconds() - cpu
    year.print_run(reference, plan)
    print(f"RTS-GMLC takes {seconds / reference.seconds:.2f} times as long as the synthetic year.")
    if reference_cpu:
        print(f"CPU time: {cpu:.0f} s against {reference_cpu:.0f} s, or {cpu / reference_cpu:.2f} times.")


def main() -> None:
    """Print the plan, its time and memory, and the ratio of its time to the synthetic year's."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--assess", action="store_true", help="compare the headline with `assess`")
    parser.add_argument("--outages", action="store_true", help="also plan for every branch outage")
    parser.add_argument("--days", type=int, help="only so many days, from the first of July")
    arguments = parser.parse_args()
    with TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(arguments.folder, Path(scratch, "rts"), copy_function=shutil.copyfile))
        folder.chmod(0o700)
        for table in folder.glob("DAY_AHEAD*.csv") if arguments.days else ():
            header, *hours = table.read_text().splitlines(keepends=True)
            table.write_text("".join([header, *hours[_JULY : _JULY + 24 * arguments.days]]))
        network, study, out = folder / "RTS_GMLC.m", folder / "study.toml", folder / "out"
        study.write_text(STUDY)
        run, plan = measure_plan(network, study, out)
        cpu = _cpu_seconds()
        year.print_run(run, plan)
        print(json.dumps(plan.get("benefits"), indent=2), flush=True)
        if not arguments.days:
            _compare_with_synthetic(run.seconds, cpu)
        if arguments.assess:
            _compare_with_assess(network, study, out)
        if arguments.outages:
            study.write_text(STUDY + OUTAGES)
            secure, plan = measure_plan(network, study, folder / "secure")
            year.print_run(secure, plan)
            print(f"With outages it takes {secure.seconds / run.seconds:.2f} times as long.", flush=True)
            if arguments.assess:
                _compare_with_assess(network, study, folder / "secure")


if __name__ == "__main__":
    main()
