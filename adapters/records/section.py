"""What every table of a study is made of."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, Strict, model_validator

# Strict, so that `true` or "1,5" is never taken for a number.
Number = Annotated[float, Strict()]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, Strict(), Field(ge=1)]
# MATPOWER and PSS/E number their areas and zones.
_Label = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]


class Section(BaseModel):
    """An immutable table of the study that refuses unknown keys and NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Selector(Section):
    """The elements that meet every condition given. A plain list stands for `ids`."""

    ids: tuple[str, ...] | None = None
    exclude: tuple[str, ...] = ()
    min_kv: NonNegative | None = None
    max_kv: NonNegative | None = None
    countries: tuple[str, ...] | None = None
    areas: tuple[_Label, ...] | None = None
    zones: tuple[_Label, ...] | None = None

    @model_validator(mode="before")
    @classmethod
    def _list_means_ids(cls, value: Any) -> Any:
        return {"ids": value} if isinstance(value, list | tuple) else value
