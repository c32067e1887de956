"""Why a violation remains, and the words for it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum

from powsybl_facts.adapters.phrases import count

_INCURABLE = "no candidate device can cure it"


class Cause(Enum):
    """Each with its wording."""

    INCURABLE = _INCURABLE
    TOO_SMALL = f"{_INCURABLE} at the sizes that the study allows; a larger one would"
    ELSEWHERE = f"{_INCURABLE}, but a device elsewhere would: the study's candidates are too few"
    RULES = "no cure was found within {detail}; {devices} for about {price:,.0f} would do"
    PRICED = "at limits.overload_price, no cure was found that costs less than it does"
    STOPPED = "the run was stopped by {detail} first"
    NOT_FOUND = "no set of candidate devices was found that cures it along with the others"
    NO_SOLUTION = "no solution of the AC equations was found"
    NO_RESERVE = "the remaining units cannot make up for the power lost"

    @property
    def is_incurable(self) -> bool:
        """Whether it remains with every candidate of the study."""
        return self.value.startswith(_INCURABLE)


@dataclass(frozen=True)
class Causes:
    """Those of one plan.

    Attributes:
        found: By scenario and contingency (None for the intact network), where it has one of its own.
        detail: What stopped the run, or the rules that bar a cure.
        cure: The number and the price of the devices that would cure all.
    """

    otherwise: Cause
    found: Mapping[tuple[int, str | None], Cause] = field(default_factory=dict)
    detail: str = ""
    cure: tuple[int, float] = (0, 0.0)

    def of(self, scenario: int, contingency: str | None) -> Cause:
        """The cause of one state's violations."""
        return self.found.get((scenario, contingency), self.otherwise)

    def words(self, cause: Cause) -> str:
        """A cause as a clause."""
        detail = self.detail or "the cap, the budget and the catalogue"
        return cause.value.format(detail=detail, devices=count(self.cure[0], "device"), price=self.cure[1])
