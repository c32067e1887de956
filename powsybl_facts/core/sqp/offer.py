"""What device capacity one solve may use, and at what price."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from powsybl_facts.core.grid.elements import Floats, Ints
from powsybl_facts.core.sites import Budget, Sites


@dataclass(frozen=True)
class Offer:
    """Capacity at some sites; the others have none.

    Each site has `free` capacity at no cost. An extra e, up to `extra` and shared by all the scenarios of
    the solve, costs `slope * e + curvature * e^2 / 2`. One form thus serves operation with given devices,
    joint sizing, and one scenario's part of a split sizing.

    Attributes:
        budget: Bound on the catalogue price of all extras.
        held: By site of the problem, sizes to start from even if they are not in use.
    """

    sites: Ints
    free: Floats
    extra: Floats
    slope: Floats
    curvature: Floats
    budget: Budget = np.inf
    held: Floats | float = 0.0

    @classmethod
    def fixed(cls, sizes: Floats) -> Offer:
        """Devices of given sizes, one size per site, and nothing to buy."""
        chosen = np.flatnonzero(sizes > 0)
        nothing = np.zeros(len(chosen))
        return cls(chosen, sizes[chosen], nothing, nothing, nothing)

    @classmethod
    def at_list_price(cls, sites: Sites, low: Floats, high: Floats, budget: Budget = np.inf) -> Offer:
        """Any size from `low` to `high` at each site, with the budget covering all of it."""
        chosen = np.flatnonzero(high > 0)
        left = np.maximum(budget - sites.outlays @ low, 0.0)
        return cls(
            chosen, low[chosen], (high - low)[chosen], sites.price[chosen], np.zeros(len(chosen)), left
        )
