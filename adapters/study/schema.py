"""The study: everything a planner decides, in physical units. docs/study.md describes every key."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import Field, Strict, ValidationError, model_validator

from powsybl_facts.adapters.records.section import NonNegative, Number, Positive, Section, Selector
from powsybl_facts.adapters.study.faults import cross_key_faults, describe_faults
from powsybl_facts.adapters.study.network import Limits, NetworkOptions, Output
from powsybl_facts.adapters.study.scenarios import (
    MAX_SCENARIOS,
    Generators,
    Sampling,
    Scenario,
    TimeSeries,
)
from powsybl_facts.adapters.study.security import Security
from powsybl_facts.errors import InputError


def _check_sizes(smallest: float, largest: float | None, step: float | None, unit: str) -> None:
    if largest is None:
        return
    if smallest > largest:
        raise ValueError(f"min_{unit} ({smallest:g}) is above max_{unit} ({largest:g})")
    if step is not None and (largest / step + 1e-9) // 1 * step < max(smallest, step) * (1 - 1e-9):
        raise ValueError(f"no multiple of step_{unit} ({step:g}) lies between min_{unit} and max_{unit}")


class Svc(Section):
    """Static var compensators that may be built. A capacity of c Mvar gives the range -c to +c."""

    cost_per_mvar: NonNegative = 50_000
    site_cost: NonNegative = 0
    candidates: Selector = Selector()
    min_mvar: NonNegative = 0
    max_mvar: Positive = 600
    step_mvar: Positive | None = None

    @model_validator(mode="after")
    def _sizes_exist(self) -> Self:
        _check_sizes(self.min_mvar, self.max_mvar, self.step_mvar, "mvar")
        return self


class Series(Section):
    """Series compensators that may be built. A capacity of c ohm changes the reactance by -c to +c."""

    cost_per_ohm: NonNegative = 50_000
    site_cost: NonNegative = 0
    max_compensation: Annotated[Number, Field(ge=0, lt=1)] = 0.7
    candidates: Selector = Selector()
    min_ohm: NonNegative = 0
    max_ohm: Positive | None = None
    step_ohm: Positive | None = None

    @model_validator(mode="after")
    def _sizes_exist(self) -> Self:
        _check_sizes(self.min_ohm, self.max_ohm, self.step_ohm, "ohm")
        return self


class Study(Section):
    """A planning study. Takes the keys of the study file; nested tables may be dictionaries.

    Raises:
        InputError: With every fault found.
    """

    horizon_years: Annotated[Number, Field(ge=0, le=200)] = 10
    discount_rate: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    max_devices: Annotated[int, Strict(), Field(ge=0)] | Literal["unlimited"] = 10
    budget: NonNegative | None = None
    dispatch: Literal["economic", "redispatch", "fixed"] | None = None
    initial_profile: Literal["schedule", "opf", "proportional"] = "schedule"
    time_limit_s: Positive | None = None
    svc: Svc = Svc()
    series: Series = Series()
    generators: Generators = Generators()
    limits: Limits = Limits()
    network: NetworkOptions = NetworkOptions()
    output: Output = Output()
    scenario: Annotated[tuple[Scenario, ...], Field(max_length=MAX_SCENARIOS)] = ()
    sampling: Sampling | None = None
    time_series: TimeSeries | None = None
    security: Security | None = None

    def __init__(self, /, **keys: Any) -> None:
        scenarios = keys.get("scenario")
        if isinstance(scenarios, list | tuple) and len(scenarios) > MAX_SCENARIOS:
            raise InputError(f"scenario: {len(scenarios):,} are above the limit of {MAX_SCENARIOS:,}")
        faults = cross_key_faults({"horizon_years": Study.model_fields["horizon_years"].default, **keys})
        try:
            super().__init__(**keys)
        except ValidationError as error:
            faults = describe_faults(error, Study) + faults
        if faults:
            raise InputError(*faults)
