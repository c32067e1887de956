"""With no candidates, the planner is an AC optimal power flow: compare it with PGLib's published optima.

python -m benchmarks.pglib_sweep
"""

from __future__ import annotations

import sys
import time

import powsybl_facts as facts
from benchmarks.measure import print_row
from tests.cases import case_path, pglib_optima

TOLERANCE = 1e-4
LARGE_CASES = ("case1354_pegase", "case2736sp_k")


def main() -> None:
    """Every typical, api and sad case up to 600 buses, and two large ones. Exits 1 if any is off."""
    study = facts.Study(svc={"candidates": []}, series={"candidates": []})
    errors, failed = [], []
    print_row(["Case", "Published", "Ours", "Difference", "Status", "Time (s)"], is_header=True)
    for name, (buses, published) in pglib_optima().items():
        if buses > 600 and not any(large in name for large in LARGE_CASES):
            continue
        began = time.perf_counter()
        plan = facts.plan(case_path(name), study, jobs=1)
        cost = plan.cost.operating_per_hour
        errors.append(abs(cost / published - 1))
        if errors[-1] > TOLERANCE or plan.exit_code or plan.status != "locally_optimal":
            failed.append(name)
        seconds = time.perf_counter() - began
        print_row(
            [name, f"{published:.5g}", f"{cost:.7g}", f"{errors[-1]:.1e}", plan.status, f"{seconds:.1f}"]
        )
    print(f"\n{len(errors) - len(failed)} of {len(errors)} are verified and within {TOLERANCE:g}.")
    print(f"The largest difference is {max(errors):.1e}.")
    sys.exit(f"Off: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
