"""What a plan invests and saves with the operator's controls held, and with them operated.

python -m benchmarks.controls
"""

from __future__ import annotations

import pypowsybl as pp

import powsybl_facts as facts
from benchmarks.measure import print_row
from tests.cases import ROOT, case_path
from tests.studies import levels

HELD = {"ratio_taps": [], "phase_shifters": [], "shunts": []}
SHARED = ROOT.parent / "shared" / "networks"
STRESSED = {"svedala": 1.15, "nordic32": 1.05}
TAPPED = ("pglib_opf_case118_ieee", "pglib_opf_case162_ieee_dtc")


def _owned(path):
    """Nordic32 declares no tap changer, and no shunt that may be switched, so the study names its shunts."""
    return (
        {"shunts": list(pp.network.load(path).get_shunt_compensators().index)}
        if "nordic" in path.name
        else {}
    )


def main() -> None:
    """Print two rows for each network that is there."""
    common = {"value_of_lost_load": 10_000, "limits": {"low_temporary": "ignore"}}
    runs = [
        (name, path, _owned(path), common | {"scenario": levels([scale, 1.0], [0.1, 0.9])})
        for name, scale in STRESSED.items()
        for path in sorted(SHARED.glob("*"))
        if name in path.name.lower()
    ]
    runs += [(n, case_path(n), {"tap_range": 0.1}, {"scenario": levels([1.0, 0.9])}) for n in TAPPED]
    print_row(
        ["Network", "Controls", "Exit", "Baseline", "Devices", "Investment", "Net saving"], is_header=True
    )
    for name, path, operated, keys in runs:
        for label, controls in (("held", HELD), ("operated", operated)):
            plan = facts.plan(path, facts.Study(controls=controls, **keys))
            baseline, *money = (
                f"{sum_:,.0f}"
                for sum_ in (plan.record.baseline.total, plan.cost.investment, plan.saving.total)
            )
            print_row([name, label, plan.exit_code, baseline, len(plan.devices), *money])


if __name__ == "__main__":
    main()
