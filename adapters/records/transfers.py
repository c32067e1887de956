"""What a plan says of the power that a zone can import and export."""

from __future__ import annotations

from typing import Literal

from powsybl_facts.adapters.records.benefits import Record

Direction = Literal["import", "export"]
DIRECTIONS: tuple[Direction, ...] = ("import", "export")


class TransferState(Record):
    """A zone's transfer in one direction, with the loads and running units of a scenario."""

    name: str
    direction: Direction
    scenario: str

    @property
    def label(self) -> str:
        """The name of its own scenario."""
        return f"{self.scenario} ({self.name} {self.direction})"


class TransferCapability(TransferState):
    """With the plan, and without it (`baseline_`).

    Attributes:
        capability_mw: None if no operating point was found. Negative where the power must flow the other way.
        ended_by: The `kind` of a limit, as for a violation; `collapse`; `generation`, where the units on
            one side have no more room; or `links`, where only HVDC links and boundaries leave the zone.
        element, outage: That limit's element, and the contingency after which it binds; None for none.
        meets_limits: False if some limit holds at no exchange. The figure is then that of least excess.
    """

    required_mw: float | None = None
    capability_mw: float | None = None
    ended_by: str | None = None
    element: str | None = None
    outage: str | None = None
    meets_limits: bool = False
    baseline_capability_mw: float | None = None
    baseline_ended_by: str | None = None
    baseline_element: str | None = None
    baseline_outage: str | None = None
    baseline_meets_limits: bool = False
