"""The study's tables on what the network goes through: units, scenarios and time series."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, Field, Strict, field_serializer, model_validator

from powsybl_facts.adapters.records.section import Count, NonNegative, Number, Positive, Section, Selector

MAX_SCENARIOS = 100_000
TableKey = Literal["load_p", "load_q", "generator_p", "generator_available"]
TABLE_KEYS: tuple[str, ...] = get_args(TableKey)


class CostRows(tuple[dict[str, Any], ...]):
    """A table of costs that is written in the study itself. Faults name it by its key."""

    def __str__(self) -> str:
        return "generators.costs"


class Generators(Section):
    """Which units run, which may move, and at what price per MWh. `reserve` is a share of the load."""

    movable: Selector = Selector()
    costs: Path | Annotated[tuple[dict[str, Any], ...], AfterValidator(CostRows)] | None = None
    up_price: NonNegative = 100
    down_price: NonNegative = 1
    commitment: Literal["snapshot", "schedule", "merit_order"] = "snapshot"
    reserve: Annotated[Number, Field(ge=0, le=1)] = 0.1
    must_run: Selector = Selector(ids=())
    reactive_reserve: Annotated[Number, Field(ge=0, lt=0.5)] = 0.0
    voltage_move: Annotated[Number, Field(ge=0, le=1)] | None = None

    @field_serializer("costs", when_used="json-unless-none")
    def _written(self, costs: Path | CostRows) -> str | list[dict[str, Any]]:
        # Left to itself, pydantic 2.7 writes the rows as if they were a path.
        return str(costs) if isinstance(costs, Path) else list(costs)


class Growth(Section):
    """A factor on some loads or generators, or so many MW more among them."""

    where: Selector = Selector()
    scale: NonNegative | None = None
    add_mw: Number | None = None

    @model_validator(mode="after")
    def _one_value(self) -> Self:
        if (self.scale is None) == (self.add_mw is None):
            raise ValueError("give exactly one of scale and add_mw")
        return self


class Scenario(Section):
    """The network's snapshot, or another one, with every load scaled, and then some regions changed."""

    name: Annotated[str, Field(min_length=1)] | None = None
    weight: NonNegative = 1.0
    load_scale: NonNegative = 1.0
    year: Count | None = None
    snapshot: Path | None = None
    variant: str | None = None
    limit_groups: tuple[str, ...] | None = None
    load: tuple[Growth, ...] = ()
    generation: tuple[Growth, ...] = ()


class Segment(Section):
    """One step of a load duration curve."""

    weight: NonNegative
    load_scale: Positive
    sigma: NonNegative = 0


# Frolov et al., Table V.
_PAPER_CURVE = tuple(
    Segment(weight=weight, load_scale=load_scale, sigma=sigma)
    for weight, load_scale, sigma in [
        (5.5, 0.94, 0.064),
        (19.5, 0.845, 0.041),
        (25.0, 0.775, 0.045),
        (25.0, 0.685, 0.080),
        (18.8, 0.59, 0.068),
        (6.2, 0.51, 0.078),
    ]
)


class Sampling(Section):
    """Scenarios drawn around a load duration curve."""

    years: Count | None = None
    growth: Annotated[Number, Field(gt=-1, le=1)] = 0.0
    samples_per_year: Count = 16
    seed: Annotated[int, Strict(), Field(ge=0)] = 0
    load_scale: Positive = 1.0
    merge_uncongested: bool = True
    segment: tuple[Segment, ...] = _PAPER_CURVE

    @model_validator(mode="after")
    def _can_be_drawn(self) -> Self:
        weighted = sum(segment.weight > 0 for segment in self.segment)
        if not weighted:
            raise ValueError("the weights of the segments are all zero")
        if self.samples_per_year < weighted:
            raise ValueError(f"samples_per_year must be at least the number of segments ({weighted})")
        if (self.years or 1) * self.samples_per_year > MAX_SCENARIOS:
            raise ValueError(f"years x samples_per_year is above the limit of {MAX_SCENARIOS:,} scenarios")
        return self


class TimeSeries(Section):
    """Load and generation over time, from tables (files, DataFrames, or lists of them) or chronics."""

    load_p: Any = None
    load_q: Any = None
    generator_p: Any = None
    generator_available: Any = None
    load_by: Literal["element", "area", "zone", "country", "total"] = "element"
    per_unit: tuple[TableKey, ...] = ()
    grid2op: Path | None = None
    episodes: tuple[str, ...] | None = None
    time_zone: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    gaps: Literal["refuse", "skip", "interpolate"] = "refuse"
    load_scale: Positive = 1.0
    growth: Annotated[Number, Field(gt=-1, le=1)] = 0.0
    years: Annotated[tuple[Count, ...], Field(min_length=1)] | None = None
    scenarios: Count = 12
    max_rounds: Count = 3

    def tables(self) -> list[tuple[str, Any]]:
        """Every table, with its key."""
        return [(key, table) for key in TABLE_KEYS for table in as_tables(getattr(self, key))]


def as_tables(value: object) -> list[Any]:
    """What one of the table keys holds, as a list."""
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]
