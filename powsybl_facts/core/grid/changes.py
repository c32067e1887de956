"""The grid with its levers moved."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from powsybl_facts.core.grid.arrays import complex_sum_at, sum_at
from powsybl_facts.core.grid.elements import Grid
from powsybl_facts.core.grid.levers import Effects, Parameter

_SCALED = {
    Parameter.REACTANCE: ("x",),
    Parameter.RATIO: ("ratio",),
    Parameter.RESISTANCE: ("r",),
    Parameter.CONDUCTANCE: ("g_fr", "g_to"),
    Parameter.CHARGING: ("b_fr", "b_to"),
}


def changed(grid: Grid, effects: Effects, compounds: bool = False) -> Grid:
    """The grid after some effects. Shares of one parameter add up, or multiply as two tap changers' do."""
    buses, branches, limits = grid.buses, grid.branches, grid.flow_limits
    for parameter in np.unique(effects.parameter[effects.amount != 0]).tolist():
        _, _, index, amount = effects.where(effects.parameter == parameter)
        if parameter == Parameter.INJECTION:
            power = complex_sum_at(index, amount, len(buses.id))
            buses = replace(buses, fixed_p=buses.fixed_p - power.real, fixed_q=buses.fixed_q - power.imag)
        elif parameter == Parameter.ADMITTANCE:
            added = complex_sum_at(index, amount, len(buses.id))
            buses = replace(buses, shunt_g=buses.shunt_g + added.real, shunt_b=buses.shunt_b + added.imag)
        elif parameter == Parameter.SHIFT:
            branches = replace(branches, shift=branches.shift + sum_at(index, amount.real, len(branches.id)))
        elif parameter == Parameter.RATING:
            factor = 1 + sum_at(index, amount.real, len(branches.id))[limits.branch]
            limits = replace(
                limits, permanent=factor * limits.permanent, after_outage=factor * limits.after_outage
            )
        else:
            factor = np.ones(len(branches.id))
            (np.multiply if compounds else np.add).at(factor, index, amount.real + compounds)
            branches = replace(branches, **{n: getattr(branches, n) * factor for n in _SCALED[parameter]})
    return replace(grid, buses=buses, branches=branches, flow_limits=limits)
