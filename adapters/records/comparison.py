"""`comparison.json`: several plans, and building nothing, each operated in several studies."""

from __future__ import annotations

from typing import Literal

from powsybl_facts.adapters.records.benefits import Record
from powsybl_facts.adapters.records.plan import FORMAT_VERSION, Violation

NOTHING = "(nothing built)"


class ComparedCase(Record):
    """One plan in one study.

    Attributes:
        total: The present value of its devices and of operation, in the study's money.
        saving: The total with nothing built, less this one.
        regret: The total, less the study's least. None if it breaks a hard limit and another choice does not.
        violations: The worst of each of the worst steps.
    """

    plan: str
    study: str
    status: Literal["limits_hold", "limits_violated", "incomplete"]
    investment: float
    total: float
    saving: float
    regret: float | None = None
    violated_steps: int
    failed_steps: int
    violated_hours_per_year: float
    violations: list[Violation]


class SharedDevice(Record):
    """A kind of device that every plan has at one place. `capacities` are by plan, in `unit`."""

    kind: str
    location: str
    location_name: str | None
    unit: str
    capacities: dict[str, float]


class ComparisonFile(Record):
    """The totals, and what follows from them.

    Attributes:
        status: That of the plan of least regret over all studies; `incomplete` if any case is.
        least_regret: Of the plans, the one that lacks a regret least often, and then whose worst is least.
        is_nothing_better: By the same rule, building nothing beats it.
        worst_regrets: By plan, and for building nothing; None if a study gives it no regret.
    """

    format_version: int = FORMAT_VERSION
    status: Literal["limits_hold", "limits_violated", "incomplete"]
    message: str
    least_regret: str
    is_nothing_better: bool
    worst_regrets: dict[str, float | None]
    plans: list[str]
    studies: list[str]
    cases: list[ComparedCase]
    shared_devices: list[SharedDevice]
    warnings: list[str]
    assumptions: list[str]
    network_name: str
    currency: str | None
    version: str
