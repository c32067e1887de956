"""What a device costs over the horizon, for each unit of money invested in it."""

from __future__ import annotations

import math
from dataclasses import dataclass

from powsybl_facts.core.scenarios.horizon import annuity


@dataclass(frozen=True)
class LifeCycle:
    """A device is bought again whenever its life ends before the horizon, and loses value in a straight line.

    Attributes:
        lifetime: In years; None if it lasts just until the horizon.
        upkeep: Paid at the end of each year, as a share of the investment.
        start: When it is built, in years from the start of the horizon.
    """

    lifetime: float | None
    upkeep: float
    horizon: float
    rate: float
    start: float = 0.0

    @property
    def purchases(self) -> list[float]:
        """When it is bought, in years from the start."""
        if not self.lifetime or not self.horizon:
            return [self.start]
        count = math.ceil((self.horizon - self.start) / self.lifetime - 1e-9)
        return [self.start + number * self.lifetime for number in range(count)]

    @property
    def residual(self) -> float:
        """The share of its life that is left at the horizon. With no horizon, only the investment counts."""
        if not self.lifetime or not self.horizon:
            return 0.0
        return max(len(self.purchases) - (self.horizon - self.start) / self.lifetime, 0.0)

    @property
    def present_values(self) -> tuple[float, float, float]:
        """Of the replacements, the upkeep and the residual value."""
        return (
            sum((1 + self.rate) ** -year for year in self.purchases[1:]),
            self.upkeep * max(annuity(self.horizon, self.rate) - annuity(self.start, self.rate), 0.0),
            self.residual * (1 + self.rate) ** -self.horizon,
        )

    @property
    def discount(self) -> float:
        """The present value of the investment itself."""
        return (1 + self.rate) ** -self.start

    @property
    def factor(self) -> float:
        """The present value of everything, the investment included. It is positive."""
        replacements, upkeep, residual = self.present_values
        return self.discount + replacements + upkeep - residual
