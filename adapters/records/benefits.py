"""What a plan changes apart from money, per year of 8,760 hours."""

from __future__ import annotations

from pydantic import BaseModel, ConfigDict


class Record(BaseModel):
    """A part of a result file."""

    model_config = ConfigDict(allow_inf_nan=False)


class YearOfEnergy(Record):
    """The scenarios' weighted mean, times 8,760 hours.

    Attributes:
        load_mwh: Served; the demand is this plus `lost_load_mwh`.
        losses_mwh: In branches and shunts.
        renewable_mwh, curtailed_mwh: What the weather offers, and what of it is not used.
        redispatched_mwh: Produced above the units' schedule.
        co2_t: Of the units that the cost table gives a rate for; None if it gives none.
        shed_after_outage_mwh: By curative actions, as expected. It is no part of the others.
    """

    load_mwh: float
    lost_load_mwh: float
    losses_mwh: float
    renewable_mwh: float
    curtailed_mwh: float
    redispatched_mwh: float
    co2_t: float | None
    shed_after_outage_mwh: float = 0.0


class Congestion(Record):
    """A branch's binding limits times their shadow prices, in money per year."""

    element: str
    baseline: float
    plan: float


class Benefits(Record):
    """Without and with the plan. `congestion` has the worst branches."""

    baseline: YearOfEnergy
    plan: YearOfEnergy
    congestion: list[Congestion] = []
