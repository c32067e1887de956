"""What moving a lever does to a function, given its slope by the power at each bus and branch end."""

from __future__ import annotations

import numpy as np

from powsybl_facts.core.grid.arrays import Complexes, Floats, sum_at
from powsybl_facts.core.grid.levers import Effects, Parameter

# Which of a branch's four arguments (d, vm_fr, vm_to, u) each `Parameter` moves. Its rating comes fifth.
ARGUMENT = np.array([-1, -1, 3, 1, 0, 4])


def branch_slopes(end_prices: Complexes, gradient: Complexes, vm_fr: Floats) -> Floats:
    """By argument and branch. The second is per share of the ratio, rather than per unit of voltage.

    No flow depends on the rating, so the caller fills that in.
    """
    slopes = (end_prices[0].conj() * gradient[0]).real + (end_prices[1].conj() * gradient[1]).real
    slopes[1] *= vm_fr
    return np.vstack([slopes, np.zeros(len(vm_fr))])


def lever_slopes(
    effects: Effects, count: int, bus_prices: Complexes, vm: Floats, by_branch: Floats
) -> Floats:
    """By lever, from the prices of power drawn at each bus and from `branch_slopes`."""
    lever, parameter, place, amount = effects
    at_bus, slopes = parameter <= Parameter.ADMITTANCE, np.zeros(len(lever))
    bus, factor = place[at_bus], amount[at_bus]
    drawn = np.where(parameter[at_bus] == Parameter.INJECTION, -factor, factor.conj() * vm[bus] ** 2)
    slopes[at_bus] = (bus_prices[bus].conj() * drawn).real
    slopes[~at_bus] = by_branch[ARGUMENT[parameter[~at_bus]], place[~at_bus]] * amount[~at_bus].real
    return sum_at(lever, slopes, count)
