"""Newton steps for the load flows after outages: many from one factorisation, or one from its own."""

from __future__ import annotations

import numpy as np

from powsybl_facts.core.grid.arrays import Bools, Floats, Ints
from powsybl_facts.core.security.outages import Loss
from powsybl_facts.core.security.setup import Setup


class TargetResponses:
    """How the intact network answers a change in each voltage target. Built once for all outages."""

    def __init__(self, setup: Setup) -> None:
        count, held = len(setup.shunt), setup.held
        rows = count + held
        free = setup.jacobian(setup.gradient, setup.point.vm, setup.shunt, np.zeros(2 * count, bool))
        self.reactive = free.tocsr()[rows]
        right = np.zeros((len(held), 2 * count))
        right[np.arange(len(held)), rows] = 1.0
        # One row per target: the change of state, and that of each held bus's reactive output.
        self.states = setup.drooping_factors.solve(right.T).T
        # Single precision does for a step, whose error the next one takes up.
        self.rough_states = np.ascontiguousarray(self.states, np.float32)
        self.outputs = (self.reactive @ self.states.T).T.copy()


class SharedSteps:
    """Chord steps on the intact Jacobian, for plain outages side by side.

    The lost branch changes one 4 x 4 block of it, and a unit at its reactive limit frees one voltage target.
    Both are put right by small dense systems (Woodbury's identity).
    """

    def __init__(self, setup: Setup, responses: TargetResponses, losses: list[Loss]) -> None:
        self._setup, self._responses = setup, responses
        count, columns = len(setup.shunt), np.arange(len(losses))[:, None]
        # What is cut off stays attached in the Jacobian, where with no mismatch it draws nothing.
        branch = np.array(
            [loss.branches[0] if len(loss.branches) and not len(loss.buses) else -1 for loss in losses]
        )
        self._touched = touched = np.vstack([setup.ends[:, branch], setup.ends[:, branch] + count]).T
        local = (setup.gradient[:, [0, 0, 1, 2]][..., branch] * np.array([1, -1, 1, 1])[:, None]).transpose(
            2, 0, 1
        )
        block = np.concatenate([local.real, local.imag], axis=1) * (branch >= 0)[:, None, None]
        block *= ~np.isin(touched, setup.slack)[:, None]
        place = np.append(np.full(count, -1), setup.place)[touched]
        rows, inverse = np.unique(touched, return_inverse=True)
        right = np.zeros((len(rows), 2 * count))
        right[np.arange(len(rows)), rows] = np.append(np.ones(count), setup.place < 0)[rows]
        solved = setup.drooping_factors.solve(right.T)
        inverse = inverse.reshape(touched.shape)
        self._states = solved.T[inverse]
        self._outputs = (responses.reactive @ solved).T[inverse]
        column, entry = np.nonzero(place >= 0)
        self._outputs[column, entry, place[column, entry]] -= 1
        at_ends = self._states[columns, :, touched]
        self._compensation = np.linalg.solve(np.eye(4) - block @ at_ends + 1e-14, block)
        self._by_target = self._compensation @ responses.states[:, touched].transpose(1, 2, 0)

    def step(self, columns: Ints, residual: Floats, is_free: Bools) -> Floats:
        """The change of state, for some of the outages. `is_free` marks held buses at a reactive limit."""
        setup, responses = self._setup, self._responses
        targets, each = len(setup.shunt) + setup.held, np.arange(len(columns))[:, None]
        right = -residual
        missing = right[:, targets] * is_free
        right[:, targets] *= ~is_free
        change = setup.drooping_factors.solve(right.T).T
        power = (self._compensation[columns] @ change[each, self._touched[columns], None])[..., 0]
        if most := is_free.sum(axis=1).max():
            outputs, by_target = self._outputs[columns], self._by_target[columns]
            missing -= (responses.reactive @ change.T).T + (power[:, None] @ outputs)[:, 0]
            free = np.argsort(~is_free, axis=1, kind="stable")[:, :most]
            counts = is_free[each, free]
            matrix = responses.outputs[free[:, None], free[:, :, None]]
            matrix += outputs[each, :, free] @ by_target[each, :, free].transpose(0, 2, 1)
            matrix *= counts[:, :, None] & counts[:, None]
            matrix[:, np.arange(most), np.arange(most)] += ~counts + 1e-12
            moves = np.zeros(is_free.shape)
            moves[each, free] = np.linalg.solve(matrix, (missing[each, free] * counts)[..., None])[..., 0]
            power += (by_target @ moves[..., None])[..., 0]
            used = is_free.any(axis=0)
            change += moves[:, used].astype(np.float32) @ responses.rough_states[used]
        return change + (power[:, None] @ self._states[columns])[:, 0]
