"""Put the taps and sections of each curative action on whole steps, and use few of them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from powsybl_facts.core.grid.arrays import Floats, sum_at
from powsybl_facts.core.limits import cut_excess
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.cuts import NO_MOVES, Moves
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.tolerances import LIMIT_TOLERANCE


def with_whole_actions(problem: Problem, scenario: Scenario, point: Point, steps: dict[int, Floats]) -> Point:
    """Each outage's action by its own cuts. The point's levers must be on steps; it is returned if it stands.

    Args:
        steps: By lever, sites first and then controls, the settings that it can have.
    """
    first, vector, cuts = point.blocks()["settings"].start, point.vector(), point.cuts
    excess, severity, actions = cut_excess(problem, scenario, point), cuts.column("severity"), {}
    by_outage: dict[str, list[int]] = {}
    for number, cut in enumerate(cuts.each):
        if cut.key.is_corrected:
            by_outage.setdefault(cut.key.contingency, []).append(number)
    is_settled = point.pinned_actions
    for name, numbers in by_outage.items():
        slopes = np.array([sum_at(*cuts.each[n].by_action, len(vector)) * severity[n] for n in numbers])
        move = sum_at(*point.actions.get(name, NO_MOVES), len(vector))
        columns = [first + lever for lever in steps if slopes[:, first + lever].any()]
        options = [steps[column - first] - vector[column] for column in columns]
        options = [own[np.argsort(np.abs(own), kind="stable")] for own in options]
        idle = (severity * excess)[numbers] - slopes[:, columns] @ move[columns]
        nearest = [own[np.abs(own - move[c]).argmin()] for c, own in zip(columns, options, strict=True)]
        found = [_descent(idle, slopes[:, columns], options, np.array(nearest) * share) for share in (0, 1)]
        was = move.copy()
        move[first : point.blocks()["controls"].stop] = 0.0
        move[columns] = min(found, key=lambda own: (own[0] // LIMIT_TOLERANCE, np.count_nonzero(own[1])))[1]
        is_settled &= np.allclose(move, was, atol=1e-9)
        if len(used := np.flatnonzero(np.abs(move) > 1e-12)):
            actions[name] = Moves(used, move[used])
    return point if is_settled else replace(point, actions=actions, pinned_actions=True)


def _descent(idle: Floats, slopes: Floats, options: list[Floats], moves: Floats) -> tuple[float, Floats]:
    """Set the one lever anew that lowers the excess most, until none does; then take back what is idle.

    Args:
        idle: The cuts' excess with no lever moved.
        options: Each lever's moves, the shortest first.

    Returns:
        The excess that is left, and the moves.
    """

    def excesses(lever: int) -> Floats:
        others = idle + slopes @ moves - slopes[:, lever] * moves[lever]
        return np.maximum(others + options[lever][:, None] * slopes[:, lever], 0.0).sum(axis=1)

    def left() -> float:
        return float(np.maximum(idle + slopes @ moves, 0.0).sum())

    for _ in range(4 * len(options)):
        tried = [excesses(lever) for lever in range(len(options))]
        lever = min(range(len(tried)), key=lambda own: (tried[own].min(), tried[own].argmin()))
        if tried[lever].min() > left() - LIMIT_TOLERANCE:
            break
        moves[lever] = options[lever][tried[lever].argmin()]
    allowed = left() + LIMIT_TOLERANCE / 10
    for lever in np.argsort(np.abs(slopes * moves).max(axis=0), kind="stable").tolist():
        moves[lever] = options[lever][(excesses(lever) <= allowed).argmax()]
    return left(), moves
