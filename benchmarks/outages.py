"""A 118-bus plan made without outages against one made for every branch outage.

python -m benchmarks.outages
"""

from __future__ import annotations

import time

import powsybl_facts as facts
from benchmarks.measure import print_row
from tests.cases import case_path
from tests.outages import overloads_after

CASE = "pglib_opf_case118_ieee"
SECURITY = {"min_kv": 0, "corrective_mw": 50}


def main() -> None:
    """Print each plan, and how it fares in OpenLoadFlow after the outages that cut nothing off."""
    network, began = case_path(CASE), time.perf_counter()
    secure = facts.plan(network, facts.Study(security=SECURITY))
    seconds, plain = time.perf_counter() - began, facts.plan(network)
    covered = secure.outages.query("outcome not in ('islanding', 'incurable')")
    # The plain plan has no set points for an outage, so it keeps those of the intact network.
    failing = overloads_after(facts.apply(plain, network), covered["contingency"])
    checks = secure.verification.scenarios.loc[covered.index]
    failed = (~checks["reproduced"] | (checks["violations"] > 0)).sum()

    print_row(["Plan", "Exit", "Devices", "Investment", "Per hour", "Outages failed"], is_header=True)
    for label, plan, count in (("Without outages", plain, len(failing)), ("N-1", secure, failed)):
        costs = f"{plan.cost.investment:,.0f}", f"{plan.cost.operating_per_hour:,.0f}"
        print_row([label, plan.exit_code, len(plan.devices), *costs, f"{count} of {len(covered)}"])
    print(f"\nThe N-1 plan took {seconds:.0f} s: {secure.outages['outcome'].value_counts().to_dict()}")


if __name__ == "__main__":
    main()
