"""What a device costs over the horizon, for each unit of money invested in it."""

from __future__ import annotations

import math
from dataclasses import dataclass

from powsybl_facts.core.scenarios.horizon import annuity


@dataclass(frozen=True)
class LifeCycle:
    """A device is bought again whenever its life ends before the horizon, and loses value in a straight line.

    Attributes:
        lifetime: In years; None for the horizon.
        upkeep: Paid at the end of each year, as a share of the investment.
    """

    lifetime: float | None
    upkeep: float
    horizon: float
    rate: float

    @property
    def purchases(self) -> list[float]:
        """When it is bought, in years from the start."""
        if not self.lifetime or not self.horizon:
            return [0.0]
        return [number * self.lifetime for number in range(math.ceil(self.horizon / self.lifetime - 1e-9))]

    @property
    def residual(self) -> float:
        """The share of its life that is left at the horizon. With no horizon, only the investment counts."""
        if not self.lifetime or not self.horizon:
            return 0.0
        return max(len(self.purchases) - self.horizon / self.lifetime, 0.0)

    @property
    def present_values(self) -> tuple[float, float, float]:
        """Of the replacements, the upkeep and the residual value."""
        return (
            sum((1 + self.rate) ** -year for year in self.purchases[1:]),
            self.upkeep * annuity(self.horizon, self.rate),
            self.residual * (1 + self.rate) ** -self.horizon,
        )

    @property
    def factor(self) -> float:
        """The present value of everything, the investment included. It is positive."""
        replacements, upkeep, residual = self.present_values
        return 1 + replacements + upkeep - residual
