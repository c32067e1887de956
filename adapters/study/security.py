"""The study's tables on outages, voltage stability and transfers."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from powsybl_facts.adapters.records.section import Count, NonNegative, Number, Section, Selector

_TIME_TO_ACT_S = 600


class Security(Section):
    """The outages that the plan must withstand."""

    contingencies: tuple[str, ...] = ()
    contingency_file: Path | None = None
    min_kv: NonNegative | None = None
    corrective_mw: NonNegative = 0
    temporary_limit_s: Count | None = None
    after_outage: Literal["reoptimised", "automatic"] = "reoptimised"
    min_unit_mw: NonNegative | None = None
    new_devices: bool = False
    propagate: bool = True

    @property
    def lasting_s(self) -> int | None:
        """How long the flows just after an outage must be bearable; None for ever."""
        awaits_action = self.after_outage == "automatic" and self.corrective_mw > 0
        return _TIME_TO_ACT_S if self.temporary_limit_s is None and awaits_action else self.temporary_limit_s

    @model_validator(mode="after")
    def _names_outages(self) -> Self:
        is_listed = self.contingencies or self.contingency_file or self.new_devices
        if not is_listed and self.min_kv is None and self.min_unit_mw is None:
            raise ValueError("give contingencies, contingency_file or min_kv; or min_unit_mw or new_devices")
        return self


class Stability(Section):
    """The share by which `loads` must be able to rise before a load flow has no solution."""

    load_margin: Annotated[Number, Field(ge=0, le=1)] | None = None
    loads: Selector = Selector()


class TransferZone(Section):
    """Buses whose import and export capability is found: in `scenarios`, or in the one with most load."""

    name: Annotated[str, Field(min_length=1)]
    zone: Selector
    min_import_mw: Number | None = None
    min_export_mw: Number | None = None
    scenarios: tuple[str, ...] = ()

    @field_validator("name")
    @classmethod
    def _is_no_outage(cls, name: str) -> str:
        if " / " in f" {name} ":
            raise ValueError("' / ' is reserved for naming outages")
        return name

    @field_validator("scenarios")
    @classmethod
    def _once_each(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(names))

    def required_mw(self, direction: str) -> float | None:
        """For "import" or "export"."""
        return self.min_import_mw if direction == "import" else self.min_export_mw
