"""What the study asks of voltages beyond their band, in per unit. Verification reads it again."""

from __future__ import annotations

import numpy as np

from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.units import BOUNDARIES
from powsybl_facts.adapters.iidm.violations import NetworkLimits
from powsybl_facts.adapters.study.scenarios import Generators
from powsybl_facts.core.grid.elements import Criteria, Floats


def read_criteria(equipment: Energised, limits: NetworkLimits, rules: Generators, buses: int) -> Criteria:
    """For a grid of so many buses, of which the real ones come first."""
    kv, units = equipment.topology.buses["nominal_kv"].to_numpy(), equipment.units.frame

    def by_bus(values: Floats, beyond: float) -> Floats:
        return np.append(values / kv, np.full(buses - len(kv), beyond))

    (low, high), bus, band = limits.band_after(), None, None
    if rules.voltage_move is not None:
        bus = units["regulated_bus"].to_numpy()
        target = units["target_v"].to_numpy() / kv[bus]
        has_target = (target > 0) & (units["table"] != BOUNDARIES).to_numpy()
        band = np.array(
            [np.where(has_target, target + sign * rules.voltage_move, sign * np.inf) for sign in (-1, 1)]
        )
    return Criteria(
        np.array([by_bus(low, -np.inf), by_bus(high, np.inf)]),
        None if limits.step_kv is None else by_bus(limits.step_kv, np.inf),
        rules.reactive_reserve,
        bus,
        band,
    )
