"""The study: everything a planner decides, in physical units. docs/study.md describes every key."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, Strict, ValidationError

from powsybl_facts.adapters.equipment.kinds import CONTROL_KINDS, DEVICE_KINDS
from powsybl_facts.adapters.records.section import NonNegative, Number, Positive, Selector
from powsybl_facts.adapters.study.equipment import Controls, DeviceTables
from powsybl_facts.adapters.study.faults import cross_key_faults, describe_faults
from powsybl_facts.adapters.study.investment import Build, Change, Stage
from powsybl_facts.adapters.study.network import Limits, NetworkOptions, Output
from powsybl_facts.adapters.study.scenarios import (
    MAX_SCENARIOS,
    Generators,
    Sampling,
    Scenario,
    TimeSeries,
)
from powsybl_facts.adapters.study.security import Security, Stability, TransferZone
from powsybl_facts.adapters.study.values import mark_defaults, merged, plain
from powsybl_facts.errors import InputError


class Study(DeviceTables):
    """A planning study. Takes the keys of the study file; nested tables may be dictionaries.

    Each type of device adds its table, such as `svc` and `series`. NumPy's and pandas' types may stand for
    numbers and lists, and a DataFrame for a list of tables.

    Raises:
        InputError: With every fault found.
    """

    horizon_years: Annotated[Number, Field(ge=0, le=200)] = 10
    discount_rate: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    max_devices: Annotated[int, Strict(), Field(ge=0)] | Literal["unlimited"] = 10
    budget: NonNegative | None = None
    value_of_lost_load: Positive | None = None
    currency: Annotated[str, Field(min_length=1, max_length=12)] | None = None
    dispatch: Literal["economic", "redispatch", "fixed"] | None = None
    initial_profile: Literal["schedule", "opf", "proportional"] = "schedule"
    time_limit_s: Positive | None = None
    controls: Controls = Controls()
    generators: Generators = Generators()
    limits: Limits = Limits()
    network: NetworkOptions = NetworkOptions()
    output: Output = Output()
    scenario: Annotated[tuple[Scenario, ...], Field(max_length=MAX_SCENARIOS)] = ()
    stage: tuple[Stage, ...] = ()
    build: tuple[Build, ...] = ()
    change: tuple[Change, ...] = ()
    sampling: Sampling | None = None
    time_series: TimeSeries | None = None
    security: Security | None = None
    stability: Stability = Stability()
    transfer: tuple[TransferZone, ...] = ()

    def __init__(self, /, **keys: Any) -> None:
        if (base := keys.pop("extends", None)) is not None:
            from powsybl_facts.adapters.study.reading import as_study  # which imports this module

            keys = merged(plain(as_study(base, [])), plain(keys))
        keys = plain(keys)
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

    @property
    def has_life_cycles(self) -> bool:
        """Whether a device may cost anything but its investment: by a lifetime, an upkeep or its year."""
        tables = (getattr(self, key) for key in DEVICE_KINDS)
        is_dated = any(own.year > 1 for own in self.stage) or any(own.year > 1 for own in self.build)
        return is_dated or any(table.lifetime_years or table.upkeep for table in tables if table)

    @property
    def acting_controls(self) -> Controls:
        """Those that may move at all: a kind that is switched off still acts after an outage, if listed."""
        listed = (key for key in (self.security.actions if self.security else ()) if key in CONTROL_KINDS)
        freed = {str(key): Selector() for key in listed if getattr(self.controls, key).ids == ()}
        return self.controls.model_copy(update=freed)

    def replace(self, /, **changes: Any) -> Self:
        """A validated copy with these changes. A dictionary merges into its table; a list replaces.

        A price that neither gives still counts as a placeholder.

        Raises:
            InputError: With every fault found.
        """
        return type(self)(**merged(plain(self), changes))

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """With changes, the same as `replace`: pydantic would not validate them."""
        return self.replace(**update) if update else super().model_copy(deep=deep)

    def model_dump(self, **options: Any) -> dict[str, Any]:
        """Every key. A study made of them still knows which prices are placeholders."""
        dumped = super().model_dump(**options)
        if options.get("mode", "python") == "python":
            mark_defaults(self, dumped)
        return dumped
