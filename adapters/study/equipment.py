"""The study's tables on what may be bought, and on what the operator owns."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, create_model, model_validator

from powsybl_facts.adapters.equipment.kinds import CONTROL_KINDS, DEVICE_KINDS
from powsybl_facts.adapters.records.section import Number, Section, Selector

if TYPE_CHECKING:

    class DeviceTables(Section):
        def __getattr__(self, key: str) -> Any: ...

    _Selectors = DeviceTables
else:
    _tables = {
        key: (kind.table, kind.table()) if kind.is_default else (kind.table | None, None)
        for key, kind in DEVICE_KINDS.items()
    }
    _selectors = {
        key: (Selector, Selector(ids=None if k.is_default else ())) for key, k in CONTROL_KINDS.items()
    }
    DeviceTables = create_model("DeviceTables", __base__=Section, **_tables)
    _Selectors = create_model("_Selectors", __base__=Section, **_selectors)


class Controls(_Selectors):
    """A selector for each kind of control, and the steps to give transformers that have none."""

    tap_range: Annotated[Number, Field(gt=0, le=0.5)] | None = None
    tap_step: Annotated[Number, Field(ge=0.0005, le=0.5)] = 0.00625

    @model_validator(mode="after")
    def _has_a_step(self) -> Self:
        if self.tap_range is not None and self.tap_step > self.tap_range:
            raise ValueError(f"tap_step ({self.tap_step:g}) is above tap_range ({self.tap_range:g})")
        return self
