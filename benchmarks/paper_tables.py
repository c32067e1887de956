"""Our figures for the tables of Frolov et al.

python -m benchmarks.paper_tables
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import powsybl_facts as facts
from benchmarks.measure import print_row
from tests.cases import case_path

_PEAK = {"max_devices": "unlimited", "scenario": [{"load_scale": 1.05}]}


def _show(label: str, plan: facts.Plan) -> facts.Plan:
    devices = [f"{d.capacity:.3f} {d.unit} at {d.location}" for d in plan.record.devices]
    built = "; ".join(devices) if len(devices) <= 3 else f"{len(devices)} devices"
    cost = plan.cost
    ten_years = cost.investment + 87_600 * cost.operating_per_hour
    figures = (
        f"{cost.investment:,.0f}",
        f"{cost.operating_per_hour:,.2f}",
        f"{cost.total:,.0f}",
        f"{ten_years / 1e6:,.3f}",
    )
    print_row([label, built or "none", *figures, f"{plan.saving.operating_per_hour:,.2f}", plan.exit_code])
    return plan


def _at_peak(label: str, network: Path, **keys: Any) -> facts.Plan:
    return _show(label, facts.plan(network, facts.Study(**_PEAK, **keys)))


def main() -> None:
    """Print one row per experiment, then the assessment on fresh samples."""
    small, polish = facts.example_path("case30.m"), case_path("case2736sp")
    columns = [
        "Experiment",
        "Devices",
        "Investment",
        "Per hour",
        "Total",
        "Ten years (M)",
        "Saving per hour",
        "Exit",
    ]
    print_row(columns, is_header=True)
    _at_peak("I, fixed", small, horizon_years=0, dispatch="fixed", initial_profile="opf")
    _at_peak("I, fixed at the case's schedule", small, horizon_years=0, dispatch="fixed")
    by_horizon = {years: _at_peak(f"II, {years} years", small, horizon_years=years) for years in (0, 1, 10)}
    _at_peak("IV, fixed", polish, horizon_years=0, dispatch="fixed", initial_profile="proportional")
    _at_peak("IV, free", polish, horizon_years=0)
    sampled = _show("V-A", facts.plan(small, facts.example_path("sampled.toml")))
    _show("V-B", facts.plan(polish, facts.Study(sampling={"years": 1}, max_devices=3)))

    print()
    print_row(["Plan", "Violated before", "Violated after", "Samples violated after"], is_header=True)
    plans = {"160 scenarios": sampled} | {
        f"peak alone, {years} years": plan for years, plan in by_horizon.items()
    }
    for label, plan in plans.items():
        result = facts.assess(plan, small, facts.example_path("fresh.toml"))
        shares = f"{result.before.violated_share:.2%}", f"{result.after.violated_share:.2%}"
        print_row([label, *shares, f"{result.after.violated_steps} of {len(result.steps)}"])


if __name__ == "__main__":
    main()
