"""Make the Lagrangian's Hessian convex, branch by branch."""

from __future__ import annotations

import numpy as np

from powsybl_facts.core.grid.elements import Branches, Floats

# Typical steps of a branch's mean voltage and of its compensation.
_VOLTAGE_STEP = 0.05
_COMPENSATION_STEP = 0.3


def convexify(blocks: Floats, branches: Branches) -> Floats:
    """Clip each block's negative eigenvalues.

    What clipping adds depends on the coordinates. Here they are the angle and voltage drops of one per
    unit of flow, the mean voltage and the compensation, each in units of a typical step. That adds the
    least where steps are long, which keeps the iterations few.
    """
    drop, ratio = np.clip(np.hypot(branches.r, branches.x), 1e-3, 0.1), branches.ratio
    basis, inverse = np.zeros_like(blocks), np.zeros_like(blocks)
    basis[:, 0, 0], inverse[:, 0, 0] = drop, 1 / drop
    basis[:, 1, 1], basis[:, 2, 1] = drop / 2 / ratio, -drop / 2
    inverse[:, 1, 1], inverse[:, 1, 2] = ratio / drop, -1 / drop
    basis[:, 1, 2], basis[:, 2, 2] = _VOLTAGE_STEP / ratio, _VOLTAGE_STEP
    inverse[:, 2, 1], inverse[:, 2, 2] = ratio / 2 / _VOLTAGE_STEP, 1 / 2 / _VOLTAGE_STEP
    basis[:, 3, 3], inverse[:, 3, 3] = _COMPENSATION_STEP, 1 / _COMPENSATION_STEP
    values, vectors = np.linalg.eigh(basis.transpose(0, 2, 1) @ blocks @ basis)
    root = (vectors.transpose(0, 2, 1) @ inverse) * np.sqrt(np.maximum(values, 0))[:, :, None]
    return root.transpose(0, 2, 1) @ root


def stiffness(branches: Branches) -> Floats:
    """Blocks that charge a step for the flows it moves, as losses would."""
    admittance = 1 / np.hypot(branches.r, branches.x)
    blocks = np.zeros((len(admittance), 4, 4))
    blocks[:, 0, 0] = blocks[:, 2, 2] = admittance
    blocks[:, 1, 1] = admittance * branches.ratio**2
    blocks[:, 1, 2] = blocks[:, 2, 1] = -admittance * branches.ratio
    return blocks
