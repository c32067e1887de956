"""With no candidates, the planner is an AC optimal power flow: compare it with PGLib's published optima.

    python -m benchmarks.pglib_sweep [--large] [CASE ...]

By default it runs every typical, api and sad case of up to 600 buses, and two larger networks.
"""

from __future__ import annotations

import argparse
import sys
import time

import powsybl_facts as facts
from benchmarks.measure import print_row
from tests.cases import case_path, pglib_optima

TOLERANCE = 1e-4
LARGE_CASES = ("case1354_pegase", "case2736sp_k")


def _chosen() -> dict[str, float]:
    """The published optimum of each case that the command line asks for, the smallest network first."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="CASE", help="such as pglib_opf_case793_goc")
    parser.add_argument("--large", action="store_true", help="the other typical cases, up to 10,000 buses")
    options, optima = parser.parse_args(), pglib_optima()
    if unknown := set(options.names) - set(optima):
        parser.error(f"no such case: {', '.join(unknown)}")
    usual = [
        n for n, (buses, _) in optima.items() if buses <= 600 or any(large in n for large in LARGE_CASES)
    ]
    large = [n for n, (buses, _) in optima.items() if buses <= 10_000 and "__" not in n and n not in usual]
    names = options.names or (large if options.large else usual)
    return {name: optima[name][1] for name in sorted(names, key=optima.__getitem__)}


def main() -> None:
    """Exits 1 if any case is off."""
    cases = _chosen()
    study = facts.Study(svc={"candidates": []}, series={"candidates": []})
    errors, failed = [], []
    print_row(["Case", "Published", "Ours", "Difference", "Status", "Time (s)"], is_header=True)
    for name, published in cases.items():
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
