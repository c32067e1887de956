"""The study: everything a planner decides, in physical units. docs/study.md describes every key."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, Strict, ValidationError, model_validator

from powsybl_facts.adapters.study.faults import cross_key_faults, describe_faults
from powsybl_facts.errors import InputError

MAX_SCENARIOS = 100_000

# Strict, so that `true` or "1,5" is never taken for a number.
Number = Annotated[float, Strict()]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, Strict(), Field(ge=1)]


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

    @model_validator(mode="before")
    @classmethod
    def _list_means_ids(cls, value: Any) -> Any:
        return {"ids": value} if isinstance(value, list | tuple) else value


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


class Generators(Section):
    """Which units may move, and at what price per MWh."""

    movable: Selector = Selector()
    costs: Path | None = None
    up_price: NonNegative = 100
    down_price: NonNegative = 1


class VoltageOverride(Section):
    """A voltage band, in per unit of nominal voltage, for buses or voltage levels."""

    where: Selector = Selector()
    min_pu: NonNegative | None = None
    max_pu: Positive | None = None

    @model_validator(mode="after")
    def _band_exists(self) -> Self:
        if self.min_pu is None and self.max_pu is None:
            raise ValueError("give min_pu, max_pu or both")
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
    voltage: tuple[VoltageOverride, ...] = ()
    flow: tuple[FlowOverride, ...] = ()

    @model_validator(mode="after")
    def _band_exists(self) -> Self:
        if self.default_min_pu >= self.default_max_pu:
            raise ValueError("default_min_pu must be below default_max_pu")
        return self


class NetworkOptions(Section):
    """How the network file is read."""

    boundary: Path | None = None
    parameters: dict[str, str] = {}


class Output(Section):
    """How the reinforced network is written. XIIDM always is."""

    series_as_element: bool = False
    formats: tuple[Literal["jiidm", "biidm", "cgmes"], ...] = ()


class Scenario(Section):
    """The network's snapshot, or another one, with every load scaled."""

    name: Annotated[str, Field(min_length=1)] | None = None
    weight: NonNegative = 1.0
    load_scale: NonNegative = 1.0
    year: Count | None = None
    snapshot: Path | None = None
    variant: str | None = None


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
    """Load and generation over time, from tables (files or DataFrames) or from Grid2Op chronics."""

    load_p: Any = None
    load_q: Any = None
    generator_p: Any = None
    generator_available: Any = None
    grid2op: Path | None = None
    episodes: tuple[str, ...] | None = None
    time_zone: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    gaps: Literal["refuse", "skip", "interpolate"] = "refuse"
    load_scale: Positive = 1.0
    scenarios: Count = 12
    max_rounds: Count = 3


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
