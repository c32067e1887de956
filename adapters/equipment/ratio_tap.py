"""On-load ratio tap changers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.equipment.control_kind import Positions
from powsybl_facts.adapters.equipment.tap_changer import TapChanger, solved_at_terminal
from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.releases import old_columns
from powsybl_facts.adapters.iidm.tables import (
    RATIO_TAPS,
    Updates,
    read_table,
)
from powsybl_facts.adapters.iidm.topology import TWO_WINDINGS
from powsybl_facts.adapters.phrases import about
from powsybl_facts.core.grid.levers import Parameter


def untapped(network: Network) -> pd.Index:
    """The two-winding transformers with no steps but a ratio of their own, as all of MATPOWER's have."""
    columns = ["rated_u1", "rated_u2", "voltage_level1_id", "voltage_level2_id"]
    two, kv = (
        read_table(network, TWO_WINDINGS, columns),
        read_table(network, "voltage_levels", ["nominal_v"])["nominal_v"],
    )
    first, second = (
        two[f"rated_u{n}"].to_numpy() / kv[two[f"voltage_level{n}_id"]].to_numpy() for n in (1, 2)
    )
    has_ratio = ~np.isclose(first, second, rtol=1e-9, atol=0) | (network.source_format == "MATPOWER")
    return two.index[has_ratio].difference(read_table(network, RATIO_TAPS).index)


class _Kind(TapChanger):
    key, name = "ratio_taps", "Ratio tap"
    table, steps_table, parameter = RATIO_TAPS, "ratio_tap_changer_steps", Parameter.RATIO
    action = "RATIO_TAP_CHANGER_TAP_POSITION"

    def prepare(self, network: Network, table: Any, used: Sequence[Positions]) -> list[str]:
        return self._add_steps(network, table) + super().prepare(network, table, used)

    def _add_steps(self, network: Network, table: Any) -> list[str]:
        if table.tap_range is None or not len(ids := untapped(network).rename("id")):
            return []
        count = int(table.tap_range / table.tap_step + 1e-9)
        rho = 1 + table.tap_step * np.arange(-count, count + 1)
        with old_columns():
            network.create_ratio_tap_changers(
                pd.DataFrame({"tap": 0, "low_tap": -count, "oltc": True, "regulating": False}, ids),
                pd.DataFrame(
                    {"rho": np.tile(rho, len(ids)), **dict.fromkeys("rxgb", 0.0)}, ids.repeat(len(rho))
                ),
            )
        steps = f"{count} steps of {100 * table.tap_step:g} % either way"
        return about(ids, "transformer", f"given a tap changer with {steps}, as controls.tap_range asks")

    def regulation(self, energised: Energised) -> Updates:
        network = energised.network
        changers = read_table(network, RATIO_TAPS)
        if changers.empty:
            return []
        kv = (
            read_table(network, "buses", ["v_mag"])["v_mag"].reindex(changers["regulating_bus_id"]).to_numpy()
        )
        holds_flow = changers["regulation_mode"] == "REACTIVE_POWER"
        holds_voltage = ~holds_flow & changers["target_v"].notna() & (kv > 0)
        mvar = solved_at_terminal(network, changers[holds_flow], "q")
        is_known = mvar.notna() & changers["target_q"][holds_flow].notna()
        return [
            (RATIO_TAPS, changers[[]].assign(target_v=kv)[holds_voltage]),
            (RATIO_TAPS, mvar[is_known].to_frame("target_q")),
            (RATIO_TAPS, mvar[~is_known].to_frame()[[]].assign(regulating=False)),
        ]


KIND = _Kind()
