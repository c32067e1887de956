"""`mpc.gencost` as generator costs."""

from __future__ import annotations

import numpy as np

from powsybl_facts.adapters.formats.matpower.case import MatpowerCase
from powsybl_facts.adapters.formats.matpower.columns import POLYNOMIAL, PW_LINEAR, Cost, Gen
from powsybl_facts.adapters.iidm.supplement import GeneratorCost
from powsybl_facts.adapters.phrases import first_faults, listing
from powsybl_facts.core.grid.elements import Floats

# A corner this far above the chord of its neighbours, relative to the cost, is a rounded straight line.
_ROUNDING = 1e-6


def read_costs(
    case: MatpowerCase, ids: list[str], faults: list[str], notes: list[str]
) -> dict[str, GeneratorCost]:
    """The cost of each generator, by id. A faulty cost of a unit out of service is left out."""
    count = len(case.gen)
    if not len(case.gencost):
        notes.append(f"{case.path.name} has no mpc.gencost, so its generators have no costs.")
        return {}
    if len(case.gencost) not in (count, 2 * count):
        faults.append(
            f"{case.place('gencost', 0)}: there are {len(case.gencost)} rows for {count} generators"
        )
        return {}
    costs, causes, straightened = {}, [], []
    for row, generator in enumerate(ids):
        try:
            costs[generator] = cost = _cost(case.gencost[row])
            if len(case.gencost) > count:
                cost.reactive_polynomial = _reactive_cost(case.gencost[count + row])
        except ValueError as error:
            if case.gen[row, Gen.GEN_STATUS] > 0:
                faulty = row + count * (generator in costs)
                causes.append(f"{case.place('gencost', faulty)} ({generator}): {error}")
            continue
        if 0 < len(cost.points) < case.gencost[row, Cost.NCOST]:
            straightened.append(generator)
    faults += first_faults(causes, str, case.path)
    if straightened:
        notes.append(
            f"Cost points on a straight line, to within rounding, were dropped: {listing(straightened)}."
        )
    return costs


def _reactive_cost(row: Floats) -> list[float]:
    parameters = row[Cost.COST :]
    if not (parameters[1::2] if row[Cost.MODEL] == PW_LINEAR else parameters).any():
        return []
    cost = _cost(row)
    if len(cost.points) > 2:
        raise ValueError("a reactive-power cost with a kink is not supported; give it as a polynomial")
    if not cost.points:
        return cost.polynomial
    (q_first, first), (q_last, last) = cost.points
    slope = (last - first) / (q_last - q_first)
    return [first - slope * q_first, slope]


def _cost(row: Floats) -> GeneratorCost:
    model, count = row[Cost.MODEL], int(row[Cost.NCOST])
    if model not in (PW_LINEAR, POLYNOMIAL):
        raise ValueError(f"the cost model is {model:g}, not 1 (piecewise linear) or 2 (polynomial)")
    needed = count if model == POLYNOMIAL else 2 * count
    parameters = row[Cost.COST : Cost.COST + needed]
    if count != row[Cost.NCOST] or len(parameters) != needed:
        raise ValueError(f"NCOST is {row[Cost.NCOST]:g}, but the row has {len(row) - Cost.COST} parameters")
    if not np.isfinite(parameters).all():
        raise ValueError("a cost parameter is not a finite number")
    if model == POLYNOMIAL:
        return GeneratorCost(polynomial=parameters[::-1].tolist() or [0.0])
    points = parameters.reshape(count, 2)
    if count < 2 or (np.diff(points[:, 0]) <= 0).any():
        raise ValueError("a piecewise-linear cost needs two or more points of increasing output")
    return GeneratorCost(points=_convex_corners(points))


def _convex_corners(points: Floats) -> list[tuple[float, float]]:
    corners: list[tuple[float, float]] = []
    for p, cost in points.tolist():
        while len(corners) > 1:
            (p_left, cost_left), (p_middle, cost_middle) = corners[-2:]
            excess = cost_middle - cost_left - (cost - cost_left) * (p_middle - p_left) / (p - p_left)
            if excess <= 0:
                break
            if excess > _ROUNDING * np.abs(points[:, 1]).max():
                raise ValueError(
                    f"the piecewise-linear cost is not convex: its slope falls at {p_middle:g} MW"
                )
            corners.pop()
        corners.append((p, cost))
    return corners
