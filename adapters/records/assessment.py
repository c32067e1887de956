"""`assessment.json`, in the units and with the parts of a plan file."""

from __future__ import annotations

from typing import Any, Literal

from powsybl_facts.adapters.records.benefits import Benefits
from powsybl_facts.adapters.records.plan import (
    FORMAT_VERSION,
    BranchProfile,
    BusProfile,
    Device,
    Extremes,
    InputFile,
    Record,
    Saving,
    Verification,
    Violation,
)
from powsybl_facts.adapters.records.transfers import TransferCapability


class StepOutcome(Record):
    """One assessed scenario, either without or with the plan.

    Attributes:
        solved: False if no operating point was found; the other fields then mean nothing.
        violations: How many limits of the intact network, and how many outages, do not hold.
        worst: The largest of them in per unit, the intact network's first.
    """

    solved: bool
    cost_per_hour: float
    violations: int
    worst: Violation | None
    extremes: Extremes


class AssessedStep(Record):
    """One scenario or time step of an assessment. `set_points` follows `AssessmentFile.devices`."""

    name: str
    weight: float
    year: int | None = None
    load_mw: float
    before: StepOutcome
    after: StepOutcome
    set_points: list[float]


class AssessedTotals(Record):
    """All steps, either without or with the plan. The cost is the mean over the steps solved both ways."""

    violated_steps: int
    violated_share: float
    violated_hours_per_year: float
    failed_steps: int
    operating_per_hour: float


class AssessmentFile(Record):
    """A plan's devices operated over other scenarios.

    Attributes:
        worst_steps: Names of the steps with the largest violations under the plan, else without it.
        verification: OpenLoadFlow on a sample of the steps, the worst among them.
    """

    format_version: int = FORMAT_VERSION
    status: Literal["limits_hold", "limits_violated", "incomplete"]
    message: str
    investment: float
    saving: Saving
    before: AssessedTotals
    after: AssessedTotals
    benefits: Benefits | None = None
    transfers: list[TransferCapability] = []
    devices: list[Device]
    worst_steps: list[str]
    verification: Verification
    warnings: list[str]
    assumptions: list[str]
    network_name: str
    version: str
    hours: float
    study: dict[str, Any]
    inputs: list[InputFile] = []
    branches: list[BranchProfile]
    buses: list[BusProfile]
    steps: list[AssessedStep]
