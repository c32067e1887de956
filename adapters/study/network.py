"""The study's tables on the network: its limits, and how it is read and written."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from powsybl_facts.adapters.records.section import NonNegative, Number, Positive, Section, Selector

# Up to this share of the buses may have limits of their own beyond the plausible band.
EXCEPTIONS_SHARE = 0.01
# How long a limit of `temporary_scale` lasts.
SCALED_LIMIT_S = 1200


class VoltageOverride(Section):
    """A voltage band, in per unit of nominal voltage, for buses or voltage levels."""

    where: Selector = Selector()
    min_pu: NonNegative | None = None
    max_pu: Positive | None = None
    min_pu_after_outage: NonNegative | None = None
    max_pu_after_outage: Positive | None = None

    @model_validator(mode="after")
    def _band_exists(self) -> Self:
        if {self.min_pu, self.max_pu, self.min_pu_after_outage, self.max_pu_after_outage} == {None}:
            raise ValueError("give min_pu, max_pu or both; or min_pu_after_outage or max_pu_after_outage")
        if self.min_pu is not None and self.max_pu is not None and self.min_pu > self.max_pu:
            raise ValueError("min_pu is above max_pu")
        return self


class FlowOverride(Section):
    """A new limit for branches, on every side, or a factor on the limits they have."""

    where: Selector = Selector()
    mva: Positive | None = None
    ampere: Positive | None = None
    mw: Positive | None = None
    scale: Positive | None = None

    @model_validator(mode="after")
    def _one_value(self) -> Self:
        if sum(value is not None for value in (self.mva, self.ampere, self.mw, self.scale)) != 1:
            raise ValueError("give exactly one of mva, ampere, mw and scale")
        return self


class Limits(Section):
    """Which limits count. Later overrides win."""

    monitored: Selector = Selector()
    default_min_pu: Positive = 0.9
    default_max_pu: Positive = 1.1
    # OpenLoadFlow by default drops the voltage control of a unit whose target is outside these.
    plausible_min_pu: NonNegative = 0.8
    plausible_max_pu: Positive = 1.2
    groups: tuple[str, ...] = ()
    low_temporary: Literal["enforce", "ignore"] = "enforce"
    margin: Annotated[Number, Field(ge=0, le=0.2)] = 0.0
    overload_price: Positive | None = None
    temporary_scale: Annotated[Number, Field(ge=1, le=10)] | None = None
    max_voltage_step: Annotated[Number, Field(gt=0, le=1)] | None = None
    voltage: tuple[VoltageOverride, ...] = ()
    flow: tuple[FlowOverride, ...] = ()

    @model_validator(mode="after")
    def _band_exists(self) -> Self:
        if self.default_min_pu >= self.default_max_pu:
            raise ValueError("default_min_pu must be below default_max_pu")
        if self.plausible_min_pu >= self.plausible_max_pu:
            raise ValueError("plausible_min_pu must be below plausible_max_pu")
        return self


class NetworkOptions(Section):
    """How the network file is read."""

    boundary: Path | None = None
    parameters: dict[str, str] = Field(default_factory=dict)


class Output(Section):
    """How the reinforced network is written. XIIDM always is."""

    iidm_version: Annotated[str, Field(pattern=r"^1\.\d{1,2}$")] | None = None
    series_as_element: bool = False
    formats: tuple[Literal["jiidm", "biidm", "cgmes"], ...] = ()
