"""The AC power flow that brings a step back onto the physical equations.

It is Newton's method with the least change: instead of one slack bus and fixed PV buses, every variable
that is not at a bound takes part, and the limits that bind stay where the QP put them. A unit that
reaches a limit is held there, as in PV-PQ switching.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from powsybl_facts.core.grid.elements import Bools, Floats, Ints
from powsybl_facts.core.sqp.model import Model, Values
from powsybl_facts.core.sqp.newton import NewtonSystem

BALANCE_TOLERANCE = 1e-9
_MAX_FACTORISATIONS = 8
_MAX_STEPS = 8
# More than the equations get: where not everything can hold, a limit gives way before the physics.
_ROW_SLACK = 1e-7


def project(
    model: Model,
    x: Floats,
    metric: sp.csc_matrix,
    bounds: tuple[Floats, Floats],
    frozen: Bools,
    rows: Ints,
    predicted: Floats,
) -> Values:
    """The nearest balanced point, or the best attempt at one.

    Args:
        metric: Upper triangle of the matrix that measures a change.
        bounds: Of the free variables, and `frozen` those that must not move.
        rows: The rows to watch.
        predicted: Their excess according to the QP. Those at zero are held; those below are kept below.
    """
    values, moving, free = model.evaluate(x), ~frozen, model.free
    held, is_inside = np.abs(predicted) < 1e-7, predicted < 0

    def residual_of(values: Values) -> Floats:
        return np.concatenate([values.mismatch, np.where(held, values.excess[rows], 0.0)])

    for _ in range(_MAX_FACTORISATIONS):
        held |= is_inside & (values.excess[rows] > BALANCE_TOLERANCE)
        error = np.abs(residual_of(values)).max()
        if error < BALANCE_TOLERANCE:
            break
        gradient = values.branch_state.gradient()
        system = NewtonSystem(
            metric, model.jacobian(values, gradient), model.row_jacobian(values, gradient, rows)
        )
        is_on = np.concatenate([moving, np.ones(model.equation_count, bool), held])
        if not system.factorise(system.damping(0.0, _ROW_SLACK), is_on):
            break
        values, new_error = _chord_steps(model, system, values, residual_of)
        inside = np.clip(values.x[free], *bounds)
        crossed = inside != values.x[free]
        if crossed.any():
            x = values.x.copy()
            x[free] = inside
            values, moving = model.evaluate(x), moving & ~crossed
        elif new_error > 0.5 * error:
            if not held.any():
                break
            held[:] = is_inside[:] = False  # They contradict the equations.
    return values


def _chord_steps(
    model: Model, system: NewtonSystem, values: Values, residual_of: Callable[[Values], Floats]
) -> tuple[Values, float]:
    """Newton steps on one factorisation, for as long as they converge fast; returns the error left."""
    size = len(model.free)
    residual = residual_of(values)
    error = np.abs(residual).max()
    for _ in range(_MAX_STEPS):
        x = values.x.copy()
        x[model.free] += system.solve(np.concatenate([np.zeros(size), -residual]))[:size]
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
    return values, float(error)
