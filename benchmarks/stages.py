"""Staged plans against IPOPT's, and what stages add to the time of a national grid.

python -m benchmarks.stages             the totals that tests/planning/test_stages.py holds
python -m benchmarks.stages --national
"""

from __future__ import annotations

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import powsybl_facts as facts
from benchmarks.measure import measure_plan, print_row
from tests.cases import case_path
from tests.studies import YEARS, staged

REFERENCES = (
    ("pglib_opf_case30_ieee", (0.7, 0.85, 1), ()),
    ("pglib_opf_case30_ieee", (0.7, 0.85, 1), (None, None, None)),
    ("pglib_opf_case30_ieee", (0.7, 0.85, 1), (1e5, 3e5, 1e6)),
    ("case30", (1, 1.05, 1.1), ()),
    ("case30", (1, 1.05, 1.1), (None, None, None)),
)


def references() -> None:
    """Print a row for each."""
    from benchmarks.ipopt_peer import solve_study

    print_row(["Case", "Budgets", "Exit", "Nothing built", "Total", "IPOPT's total"], is_header=True)
    for case, scales, budgets in REFERENCES:
        study = facts.Study(**staged(scales, budgets))
        plan, peer = facts.plan(case_path(case), study), solve_study(case_path(case), study)
        totals = plan.record.baseline.total, plan.cost.total, peer.total if peer.solved else float("nan")
        print_row([case, budgets or "one stage", plan.exit_code, *(f"{total:,.0f}" for total in totals)])


def national() -> None:
    """The whole command on the Polish grid, with the same three scenarios in one stage and in three."""
    scenarios = "".join(
        f"[[scenario]]\nyear = {year}\nload_scale = {scale}\n"
        for year, scale in zip(YEARS, (0.95, 1.0, 1.05), strict=True)
    )
    print_row(["max_devices", "Stages", "Exit", "Purchases", "Saving", "Time (s)", "Ratio"], is_header=True)
    for cap in ("10", '"unlimited"'):
        times = []
        for years in (YEARS[:1], YEARS):
            with TemporaryDirectory() as folder:
                study, stages = Path(folder, "study.toml"), "".join(f"[[stage]]\nyear = {y}\n" for y in years)
                study.write_text(f"discount_rate = 0.05\nmax_devices = {cap}\n{scenarios}{stages}")
                run, plan = measure_plan(case_path("case2736sp"), study, Path(folder, "out"))
            times.append(run.seconds)
            figures = f"{plan['saving']['total']:,.0f}", f"{run.seconds:.1f}", f"{times[-1] / times[0]:.2f}"
            print_row([cap, len(years), run.exit_code, len(plan["devices"]), *figures])


if __name__ == "__main__":
    national() if "--national" in sys.argv else references()
