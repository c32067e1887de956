"""What a plan says of its distance from voltage collapse. A margin is a share of the load: 0.05 is 5 %."""

from __future__ import annotations

from typing import Literal

from powsybl_facts.adapters.records.benefits import Record

End = Literal["collapse", "reactive_limit", "generation", "slack_bus", "none"]
UnitLimit = Literal["max_q", "min_q", "max_v", "min_v"]


class StateMargin(Record):
    """One scenario's load margin, intact or after its worst outage.

    Attributes:
        outage: The contingency; None for the intact network. The baseline's worst may be another.
        load_margin: Negative where the state has no solution as it is.
        ended_by: The nose of the curve; a unit that reaches its reactive limit, past which there is no
            solution; the units' room for more active power; the slack bus, on which a load flow first
            puts it all; or nothing, up to six times the load.
        weakest_buses: Those whose voltage falls fastest there.
        outages_tried: Those among which this is the worst.
    """

    scenario: str
    outage: str | None
    load_margin: float
    ended_by: End
    weakest_buses: list[str]
    baseline_load_margin: float | None
    baseline_outage: str | None
    outages_tried: list[str] = []


class PvCurve(Record):
    """One bus, as pairs of the loads' rise (a share) and its voltage (pu), without and with the plan."""

    bus: str
    before: list[tuple[float, float]]
    after: list[tuple[float, float]]


class UnitReserve(Record):
    """A running unit in the intact network.

    Attributes:
        q_mvar: Injected.
        reserve_up_mvar, reserve_down_mvar: To either end of its reactive range; None where there is no end.
        at_limit: Of its reactive range, and of its bus's voltage band.
    """

    id: str
    voltage_pu: float
    q_mvar: float
    reserve_up_mvar: float | None
    reserve_down_mvar: float | None
    at_limit: list[UnitLimit]


class Stability(Record):
    """The least load margin of the `states`, where it is, and the least of the baseline's.

    Attributes:
        required: The study's `stability.load_margin`.
        curves, units: Of the state, and of the scenario, with the least margin.
    """

    load_margin: float
    scenario: str
    outage: str | None
    ended_by: End
    weakest_buses: list[str]
    baseline_load_margin: float | None
    required: float | None = None
    states: list[StateMargin] = []
    curves: list[PvCurve] = []
    units: list[UnitReserve] = []
