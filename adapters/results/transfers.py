"""Transfer capabilities for the record, and in words."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from powsybl_facts.adapters.records.transfers import TransferCapability
from powsybl_facts.adapters.results import quantities
from powsybl_facts.core.grid.elements import BASE_MVA, Grid
from powsybl_facts.core.limits import Quantity
from powsybl_facts.core.loading import Breach, measure
from powsybl_facts.core.operation.transferring import Capability
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.scenario import Scenario

_ENDS = {"collapse": "voltage collapse", "generation": "the units' range", "links": "the links' range"}


def _ended_by(grid: Grid, found: Capability) -> tuple[str, str | None, str | None]:
    if isinstance(found.limit, Breach):
        limit = quantities.violation(grid, "", found.limit)
        return limit.kind, limit.element, found.contingency or None
    return found.limit, None, found.contingency or None


def capability_fields(problem: Problem, scenario: Scenario, found: Capability, prefix: str) -> dict[str, Any]:
    """Those of a `TransferCapability` for one design."""
    if not found.operation.is_balanced:
        return {}
    kind, element, outage = _ended_by(problem.grids[scenario.grid], found)
    breaches = measure(problem, scenario, found.operation.points[0])[0].breaches
    holds = not found.operation.failing and all(own.quantity is Quantity.TRANSFER for own in breaches)
    fields: dict[str, Any] = {"capability_mw": round(found.amount * BASE_MVA, 3), "meets_limits": holds}
    fields |= {"ended_by": kind, "element": element, "outage": outage}
    return {prefix + key: value for key, value in fields.items()}


def ending(row: TransferCapability, name_of: Callable[[str], str] = str, is_baseline: bool = False) -> str:
    """What ends a transfer, as a noun."""
    kind, element, outage, holds = (
        getattr(row, "baseline_" * is_baseline + key)
        for key in ("ended_by", "element", "outage", "meets_limits")
    )
    if kind is None:
        return "no operating point"
    words = _ENDS.get(kind) or f"{kind.replace('_', ' ')} at {name_of(element)}"
    words += f" after losing {name_of(outage)}" if outage else ""
    return words + ", with limits violated at any exchange" * (not holds)


def transfer_sentence(row: TransferCapability, name_of: Callable[[str], str] = str) -> str:
    """One capability beside the baseline's."""
    now, was = (
        "nothing" if mw is None else f"{mw:z,.1f} MW"
        for mw in (row.capability_mw, row.baseline_capability_mw)
    )
    required = "" if row.required_mw is None else f"; {row.required_mw:,.1f} MW is required"
    return (
        f"'{row.name}' can {row.direction} {now} in '{row.scenario}' ({was} without the plan{required}), "
        f"ended by {ending(row, name_of)}."
    )
