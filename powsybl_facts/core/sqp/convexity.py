"""Make the Lagrangian's Hessian convex, branch by branch."""

from __future__ import annotations

import numpy as np

from powsybl_facts.core.grid.elements import Branches, Floats

# Typical steps of a branch's mean voltage and of its compensation.
_VOLTAGE_STEP = 0.05
_COMPENSATION_STEP = 0.3

Pair = tuple[Floats | float, Floats | float]


def convexify(blocks: Floats, branches: Branches) -> Floats:
    """Clip each block's negative eigenvalues. Blocks have the shape (4, 4, branches).

    What clipping adds depends on the coordinates. Here they are the angle and voltage drops of one per
    unit of flow, the mean voltage and the compensation, each in units of a typical step. That adds the
    least where steps are long, which keeps the iterations few.
    """
    drop, ratio = np.clip(np.hypot(branches.r, branches.x), 1e-3, 0.1), branches.ratio
    scaled = _in_basis(
        blocks,
        drop,
        (drop / 2 / ratio, -drop / 2),
        (_VOLTAGE_STEP / ratio, _VOLTAGE_STEP),
        _COMPENSATION_STEP,
    )
    compensated = np.flatnonzero(blocks[3].any(axis=0))
    whole = scaled[:, :, compensated]
    scaled[:3, :3] = _positive_part(scaled[:3, :3])
    if len(compensated):
        values, vectors = np.linalg.eigh(whole.T)
        scaled[:, :, compensated] = (
            (vectors * np.maximum(values, 0)[:, None]) @ vectors.transpose(0, 2, 1)
        ).T
    mean = 1 / 2 / _VOLTAGE_STEP
    return _in_basis(
        scaled, 1 / drop, (ratio / drop, ratio * mean), (-1 / drop, mean), 1 / _COMPENSATION_STEP
    )


def _in_basis(blocks: Floats, first: Floats, second: Pair, third: Pair, fourth: float) -> Floats:
    """T' B T, for a T that scales the first and the fourth coordinate, and mixes the two between."""
    for _ in range(2):
        rows = [
            first * blocks[0],
            second[0] * blocks[1] + second[1] * blocks[2],
            third[0] * blocks[1] + third[1] * blocks[2],
            fourth * blocks[3],
        ]
        blocks = np.array(rows).transpose(1, 0, 2)
    return blocks


def _positive_part(blocks: Floats) -> Floats:
    """Symmetric 3 x 3 blocks less their negative eigenvalues, in closed form: LAPACK is far slower."""
    identity, mean = np.eye(3)[:, :, None], np.trace(blocks) / 3
    centred = blocks - mean * identity
    square = np.einsum("ijn,jkn->ikn", centred, centred)
    spread = np.sqrt(np.trace(square) / 6) + 1e-50
    angle = np.arccos(np.clip(np.einsum("ijn,ijn->n", square, centred) / (6 * spread**3), -1, 1)) / 3
    high, low = 2 * spread * np.cos(angle), 2 * spread * np.cos(angle + 2 * np.pi / 3)
    is_mostly_positive = mean - high - low > 0
    # The eigenvalue at the end that may differ in sign from the two others, and its part of the block.
    lone = np.where(is_mostly_positive, low, high)
    value = np.where(is_mostly_positive, np.minimum(mean + low, 0), np.maximum(mean + high, 0))
    weight = value / np.maximum(3 * (lone**2 - spread**2), 1e-12 * spread**2)
    part = weight * (square + lone * centred + (lone**2 - 3 * spread**2) * identity)
    return np.where(is_mostly_positive, blocks - part, part)


def stiffness(branches: Branches) -> Floats:
    """Blocks that charge a step for the flows it moves, as losses would."""
    admittance = 1 / np.hypot(branches.r, branches.x)
    blocks = np.zeros((4, 4, len(admittance)))
    blocks[0, 0] = blocks[2, 2] = admittance
    blocks[1, 1] = admittance * branches.ratio**2
    blocks[1, 2] = blocks[2, 1] = -admittance * branches.ratio
    return blocks
