"""Runs the audit."""

from __future__ import annotations

from collections.abc import Callable

from powsybl_facts.adapters.phrases import first_faults
from powsybl_facts.adapters.powsybl.verify.audit import (
    actions,
    devices,
    life_cycle,
    money,
    outages,
    scenarios,
    transfers,
    units,
)
from powsybl_facts.adapters.powsybl.verify.audit.evidence import Evidence, Findings, Unchecked

# Each yields a sentence for every fault. One that lacks its evidence yields or raises `Unchecked`.
_CHECKS: tuple[Callable[[Evidence], Findings], ...] = (
    scenarios.check_list,
    scenarios.check_loads,
    scenarios.check_snapshots,
    transfers.check_transfers,
    outages.check_list,
    outages.check_redispatch,
    actions.check_actions,
    units.check_ranges,
    units.check_schedules,
    devices.check_caps,
    devices.check_stages,
    devices.check_proposal,
    devices.check_catalogue,
    devices.check_positions,
    money.check_hourly_costs,
    money.check_totals,
    life_cycle.check_devices,
    life_cycle.check_cash_flow,
)


def audit(evidence: Evidence) -> tuple[list[str], list[str]]:
    """The faults, and what could not be checked."""
    faults: list[str] = []
    unchecked: list[str] = []
    for check in _CHECKS:
        found: list[str] = []
        try:
            for finding in check(evidence):
                (unchecked if isinstance(finding, Unchecked) else found).append(str(finding))
        except Unchecked as gap:
            unchecked.append(str(gap))
        faults += first_faults(found, str, "the plan")
    return faults, list(dict.fromkeys(unchecked))
