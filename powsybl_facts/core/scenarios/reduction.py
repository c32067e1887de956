"""Stand a few weighted scenarios in for many."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np

from powsybl_facts.core.grid.elements import Floats, Ints

_COMPONENTS = 12


def choose_representatives(
    features: Floats, weights: Floats, count: int, keep: Sequence[int]
) -> tuple[Ints, Ints]:
    """Cluster rows by k-means and pick the row nearest to each cluster's weighted mean.

    Args:
        count: How many to return at most, `keep` included unless that leaves no room for a cluster.
        keep: Extreme rows, which stand for themselves only.

    Returns:
        The chosen rows in ascending order, and for every row the one that stands for it.
    """
    stand_in = np.arange(len(features))
    others = np.setdiff1d(stand_in, keep)
    clusters = max(count - len(set(keep)), 1)
    if len(others) > clusters:
        from scipy.cluster.vq import kmeans2, vq  # A quarter of a second, in every worker too.

        points = _principal_components(features[others])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # An empty cluster only means fewer representatives.
            centres, _ = kmeans2(points, _spread_out(points, clusters), iter=30, minit="matrix")
        labels, _ = vq(points, centres)
        for label in np.unique(labels):
            members = np.flatnonzero(labels == label)
            mean = np.average(points[members], axis=0, weights=weights[others[members]] + 1e-12)
            stand_in[others[members]] = others[members[((points[members] - mean) ** 2).sum(axis=1).argmin()]]
    return np.unique(stand_in), stand_in


def _principal_components(features: Floats) -> Floats:
    centred = features - features.mean(axis=0)
    if min(centred.shape) <= _COMPONENTS:
        return centred
    if centred.shape[0] < centred.shape[1]:
        values, vectors = np.linalg.eigh(centred @ centred.T)
        return vectors[:, -_COMPONENTS:] * np.sqrt(np.maximum(values[-_COMPONENTS:], 0))
    return centred @ np.linalg.eigh(centred.T @ centred)[1][:, -_COMPONENTS:]


def _spread_out(points: Floats, count: int) -> Floats:
    """Starting centres with no randomness: halve the widest group along its widest axis, again and again."""
    groups = [points]
    while len(groups) < count:
        spreads = [group.var(axis=0) * len(group) for group in groups]
        widest = int(np.argmax([spread.sum() for spread in spreads]))
        if spreads[widest].sum() < 1e-18:
            break
        group = groups.pop(widest)
        along = group[:, spreads[widest].argmax()]
        groups += [group[along <= along.mean()], group[along > along.mean()]]
    return np.array([group.mean(axis=0) for group in groups])


def stressed_steps(load_p: Floats, available: Floats, count: int) -> list[int]:
    """The extreme steps of a series, most telling first.

    They are those of the highest load, the highest and lowest load net of what limited units can give, and
    both ends of the pattern that varies most apart from the total.
    """
    total = load_p.sum(axis=1)
    net = total - available.sum(axis=1)
    picks = [total.argmax(), net.argmax(), net.argmin()]
    both = np.hstack([load_p, available])
    trend = np.column_stack([np.ones(len(total)), total])
    pattern = _principal_components(both - trend @ np.linalg.lstsq(trend, both, rcond=None)[0])
    pattern = pattern[:, pattern.var(axis=0).argmax()]
    picks += [pattern.argmax(), pattern.argmin()]
    return list(dict.fromkeys(int(step) for step in picks))[:count]


def matching_weights(
    features: Floats, weights: Floats, count: int, keep: Sequence[int], among: Ints
) -> Floats:
    """Weights for a few rows, whose weighted sum is nearest that of all (orthogonal matching pursuit).

    Each of them stands at least for itself.

    Args:
        count, keep: As for `choose_representatives`.
        among: The rows that may be chosen.
    """
    from scipy.optimize import nnls

    among = np.setdiff1d(among, keep)
    if len(weights) <= count or not len(among):
        return weights
    own = weights * np.isin(np.arange(len(weights)), keep)
    target = (weights - own) @ features
    # A constant column makes the weights add up.
    size = np.linalg.norm(target) or 1.0
    rows = np.column_stack([features[among], np.full(len(among), size)])
    left = target = np.append(target, size * (weights - own).sum())
    chosen, shares, norms = np.zeros(0, int), np.zeros(0), np.linalg.norm(rows, axis=1)
    for _ in range(3 * count):
        chosen = np.union1d(chosen, (rows @ left / norms).argmax())
        shares = nnls(rows[chosen].T, target, maxiter=100 * count)[0]
        chosen, shares = chosen[shares > 0], shares[shares > 0]
        left = target - shares @ rows[chosen]
        if len(chosen) + len(set(keep)) >= count or np.linalg.norm(left) < 1e-6 * size:
            break
    chosen = among[chosen]
    own[chosen], more = weights[chosen], np.maximum(shares - weights[chosen], 1e-12)
    own[chosen] += more * (weights - own).sum() / more.sum()
    return own
