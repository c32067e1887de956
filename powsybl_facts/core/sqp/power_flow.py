"""The AC power flow that brings a step back onto the physical equations.

It is Newton's method with the least change: instead of one slack bus and fixed PV buses, every variable
that is not at a bound takes part, and the limits that bind stay where the QP put them. A unit that
reaches a limit is held there, as in PV-PQ switching.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from powsybl_facts.core.grid.elements import Bools, Floats, Ints
from powsybl_facts.core.sqp.model import Model, Values
from powsybl_facts.core.sqp.newton import NewtonSystem
from powsybl_facts.core.sqp.sparse import half_square

BALANCE_TOLERANCE = 1e-9
_MAX_FACTORISATIONS = 8
_MAX_STEPS = 8
# More than the equations get: where not everything can hold, a limit gives way before the physics.
_ROW_SLACK = 1e-7
_TRIFLING_PRICE = 1e-2
_FAR_OFF = 1e-3


@dataclass(frozen=True)
class Holding:
    """The limits of a power flow, as a QP left them. Prices are in the metric's units.

    Attributes:
        low, high: The bounds of the free variables.
        frozen: Those that stay where they are.
        pull: Their prices, positive at an upper bound and negative at a lower; 0 if they must stay.
        rows: The rows to watch.
        excess: Their predicted excess. Those at zero are held; those below are kept below.
        prices: Their multipliers.
        affordable: A change that measures less than this is not worth making cheaper.
    """

    low: Floats
    high: Floats
    frozen: Bools
    pull: Floats
    rows: Ints = field(default_factory=lambda: np.zeros(0, int))
    excess: Floats = field(default_factory=lambda: np.zeros(0))
    prices: Floats = field(default_factory=lambda: np.zeros(0))
    affordable: float = 0.0


def project(model: Model, x: Floats, metric: sp.csc_matrix, holding: Holding) -> Values:
    """The nearest balanced point, or the best attempt at one.

    Args:
        metric: Upper triangle of the matrix that measures a change.
    """
    values, free, rows = model.evaluate(x), model.free, holding.rows
    given, size, is_inside = values, len(free), holding.excess < 0
    is_on = np.concatenate(
        [~holding.frozen, np.ones(model.equation_count, bool), np.abs(holding.excess) < 1e-7]
    )
    moving, held = is_on[:size], is_on[size + model.equation_count :]

    def residual_of(values: Values) -> Floats:
        return np.concatenate([np.zeros(size), values.mismatch, np.where(held, values.excess[rows], 0.0)])

    for attempt in range(_MAX_FACTORISATIONS):
        held |= is_inside & (values.excess[rows] > BALANCE_TOLERANCE)
        error = np.abs(residual_of(values)).max()
        if error < BALANCE_TOLERANCE:
            break
        gradient = values.branch_state.gradient()
        system = NewtonSystem(
            metric, model.jacobian(values, gradient), model.row_jacobian(values, gradient, rows)
        )
        damping = system.damping(0.0, _ROW_SLACK)
        if not system.factorise(damping, is_on):
            break
        step = system.solve(-residual_of(values))
        if attempt == 0 and held.any() and half_square(metric, step[:size]) > holding.affordable:
            freed, dropped = _better_left(system, step, holding)
            if freed.any() or dropped.any():
                moving |= freed
                held[dropped], is_inside[dropped] = False, True
                if not system.factorise(damping, is_on):
                    break
                step = system.solve(-residual_of(values))
        values, new_error = _chord_steps(model, system, values, step, residual_of)
        inside = np.clip(values.x[free], holding.low, holding.high)
        crossed = inside != values.x[free]
        if crossed.any():
            x = values.x.copy()
            x[free], moving[crossed] = inside, False
            values = model.evaluate(x)
        elif new_error > 0.5 * error:
            if not held.any():
                break
            held[:] = is_inside[:] = False  # They contradict the equations.
    # Holding too many bounds can end further off than it began, where the next QP would be a hard one.
    is_worse = np.abs(values.mismatch).sum() > max(np.abs(given.mismatch).sum(), _FAR_OFF)
    return given if is_worse else values


def _better_left(system: NewtonSystem, step: Floats, holding: Holding) -> tuple[Bools, Bools]:
    """The frozen variables and the held rows that a step pushes inwards harder than the QP pressed them out.

    Where two limits nearly coincide, as a unit's output and its line's rating may, keeping both exactly
    would undo the whole step.
    """
    push = (system.matrix @ step)[system.variables] * np.sign(holding.pull)
    freed = holding.frozen & (push > np.abs(holding.pull) + _TRIFLING_PRICE)
    return freed, step[len(step) - len(holding.rows) :] < -holding.prices - _TRIFLING_PRICE


def _chord_steps(
    model: Model, system: NewtonSystem, values: Values, step: Floats, residual_of: Callable[[Values], Floats]
) -> tuple[Values, float]:
    """Newton steps on one factorisation, for as long as they converge fast; returns the error left."""
    size = len(model.free)
    error = np.abs(residual_of(values)).max()
    for _ in range(_MAX_STEPS):
        x = values.x.copy()
        x[model.free] += step[:size]
        if not np.isfinite(x).all():
            break
        x[model.vm] = np.clip(x[model.vm], model.low[model.vm], model.high[model.vm])
        compensations = model.branch_terms.compensations
        x[compensations] = np.maximum(x[compensations], -0.999)
        trial = model.evaluate(x)
        residual = residual_of(trial)
        previous, trial_error = error, np.abs(residual).max()
        if not trial_error < previous:
            break
        values, error = trial, trial_error
        if error < BALANCE_TOLERANCE or error > 0.2 * previous:
            break
        step = system.solve(-residual)
    return values, float(error)
