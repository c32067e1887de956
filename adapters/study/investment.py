"""The study's tables on what is already decided."""

from __future__ import annotations

from typing import Self

from pydantic import model_validator

from powsybl_facts.adapters.phrases import listing
from powsybl_facts.adapters.records.section import Count, Section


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
