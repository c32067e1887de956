"""MATPOWER's limits that tie a unit's Q to its P, as reactive capability curves."""

from __future__ import annotations

import numpy as np
import pandas as pd

from powsybl_facts.adapters.formats.matpower.case import MatpowerCase
from powsybl_facts.adapters.formats.matpower.columns import Gen
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.core.grid.elements import Floats


def capability_curves(
    case: MatpowerCase, ids: list[str], faults: list[str], notes: list[str]
) -> pd.DataFrame:
    """Points (`p`, `min_q`, `max_q` by generator id) for PQ capability columns and dispatchable loads."""
    gen = case.gen
    can_move = (gen[:, Gen.GEN_STATUS] > 0) & (gen[:, Gen.PMIN] < gen[:, Gen.PMAX])
    # MATPOWER takes the power factor of a dispatchable load from its one non-zero reactive limit.
    has_one_q_limit = (gen[:, Gen.QMIN] == 0) != (gen[:, Gen.QMAX] == 0)
    is_load = can_move & (gen[:, Gen.PMAX] == 0) & has_one_q_limit
    is_sloped = (gen[:, Gen.GEN_STATUS] > 0) & gen[:, [Gen.PC1, Gen.PC2]].any(axis=1)
    points = []
    for row in np.flatnonzero(is_load | is_sloped).tolist():
        try:
            if not np.isfinite(gen[row, [Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX]]).all():
                raise ValueError("a capability curve or a dispatchable load needs finite P and Q limits")
            curve = _constant_power_factor(gen[row]) if is_load[row] else _trapezoid(gen[row])
        except ValueError as error:
            faults.append(f"{case.place('gen', row)} ({ids[row]}): {error}")
            continue
        points += [(ids[row], *point) for point in curve]
    if is_load.any():
        loads = listing(np.array(ids)[is_load])
        notes.append(f"Dispatchable loads keep their power factor, through a capability curve: {loads}.")
    return pd.DataFrame(points, columns=["id", "p", "min_q", "max_q"]).set_index("id")


def _constant_power_factor(unit: Floats) -> list[tuple[float, float, float]]:
    q = unit[Gen.QMIN] + unit[Gen.QMAX]
    return [(unit[Gen.PMIN], q, q), (0.0, 0.0, 0.0)]


def _trapezoid(unit: Floats) -> list[tuple[float, float, float]]:
    """The box of limits, cut by the two lines through the points at PC1 and PC2."""
    p_min, p_max, first, second = unit[[Gen.PMIN, Gen.PMAX, Gen.PC1, Gen.PC2]]
    if first >= second:
        raise ValueError("PC1 must be below PC2")
    low_slope = (unit[Gen.QC2MIN] - unit[Gen.QC1MIN]) / (second - first)
    high_slope = (unit[Gen.QC2MAX] - unit[Gen.QC1MAX]) / (second - first)
    corners = {p_min, p_max}
    for slope, start, box in ((low_slope, Gen.QC1MIN, Gen.QMIN), (high_slope, Gen.QC1MAX, Gen.QMAX)):
        if slope and p_min < (crossing := first + (unit[box] - unit[start]) / slope) < p_max:
            corners.add(crossing)
    p = np.array(sorted(corners))
    low = np.maximum(unit[Gen.QMIN], unit[Gen.QC1MIN] + low_slope * (p - first))
    high = np.minimum(unit[Gen.QMAX], unit[Gen.QC1MAX] + high_slope * (p - first))
    if (low > high).any():
        raise ValueError(f"the capability curve leaves no reactive range at {p[low > high][0]:g} MW")
    if p_min == p_max:  # IIDM needs two points
        return [(p_min, low[0], high[0]), (p_min + 1, low[0], high[0])]
    return list(zip(p, low, high, strict=True))
