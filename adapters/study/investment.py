"""The study's tables on when to build, and on what is already decided."""

from __future__ import annotations

from typing import Self

from pydantic import field_validator, model_validator

from powsybl_facts.adapters.equipment.kinds import DEVICE_KINDS
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.adapters.records.section import Count, NonNegative, Positive, Section


class Build(Section):
    """A device of the planner's own, with its capacity in the unit of its kind."""

    kind: str
    location: str
    capacity: Positive
    year: Count = 1

    @field_validator("kind")
    @classmethod
    def _is_known(cls, kind: str) -> str:
        if kind not in DEVICE_KINDS:
            raise ValueError(f"'{kind}' is not one of {', '.join(DEVICE_KINDS)}")
        return kind


class Stage(Section):
    """A year at whose start things can be built, for at most `budget` in that year's money."""

    year: Count
    budget: NonNegative | None = None


class Change(Section):
    """Elements that others commission or retire, at the start of a year."""

    year: Count = 1
    in_service: tuple[str, ...] = ()
    out_of_service: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _is_clear(self) -> Self:
        if not (self.in_service or self.out_of_service):
            raise ValueError("give in_service, out_of_service or both")
        if both := sorted({*self.in_service} & {*self.out_of_service}):
            raise ValueError(f"{listing(both)} cannot be both in_service and out_of_service")
        return self
