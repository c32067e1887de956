"""The study's table on outages."""

from __future__ import annotations

from pathlib import Path
from typing import Self

from pydantic import model_validator

from powsybl_facts.adapters.records.section import Count, NonNegative, Section


class Security(Section):
    """The outages that the plan must withstand."""

    contingencies: tuple[str, ...] = ()
    contingency_file: Path | None = None
    min_kv: NonNegative | None = None
    corrective_mw: NonNegative = 0
    temporary_limit_s: Count | None = None

    @model_validator(mode="after")
    def _names_outages(self) -> Self:
        if not self.contingencies and self.contingency_file is None and self.min_kv is None:
            raise ValueError("give contingencies, contingency_file or min_kv")
        return self
