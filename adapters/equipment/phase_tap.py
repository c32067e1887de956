"""The phase shifters that a network has."""

from __future__ import annotations

import numpy as np

from powsybl_facts.adapters.equipment.tap_changer import TapChanger, solved_at_terminal
from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.tables import (
    PHASE_TAPS,
    Updates,
    read_table,
)
from powsybl_facts.core.grid.levers import Parameter

# A current limiter is set this far above the planned current, so that rounding does not trip it.
_LIMITER_ROOM = 1.001


class _Kind(TapChanger):
    key, name = "phase_shifters", "Phase shifter"
    position_column = PHASE_TAPS, "tap"
    table, steps_table, parameter = PHASE_TAPS, "phase_tap_changer_steps", Parameter.SHIFT
    action = "PHASE_TAP_CHANGER_TAP_POSITION"

    def regulation(self, energised: Energised) -> Updates:
        changers = read_table(energised.network, PHASE_TAPS)
        changers = changers[changers["regulation_value"].notna()]
        if changers.empty:
            return []
        mw, ampere = (solved_at_terminal(energised.network, changers, quantity) for quantity in "pi")
        is_limiter = changers["regulation_mode"] == "CURRENT_LIMITER"
        value = mw.mask(is_limiter, np.maximum(changers["regulation_value"], _LIMITER_ROOM * ampere))
        # pypowsybl does not say which other branch a phase shifter watches, so such a one is held.
        is_held = value.isna() & changers["regulating"]
        return [
            (PHASE_TAPS, value.dropna().to_frame("regulation_value")),
            (PHASE_TAPS, changers.loc[is_held, []].assign(regulating=False)),
        ]


KIND = _Kind()
