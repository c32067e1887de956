"""Choose the steps to plan on by what devices do in them, once a series has been operated."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.scenarios.reduction import matching_weights
from powsybl_facts.core.year.summary import Survey, savings

# Slopes at no device overstate what a whole device gains, so they count less than those at a plan.
_BASELINE_EMPHASIS = 0.3
_SPREAD_EMPHASIS = 0.02


def matched_steps(
    before: Survey,
    afters: Sequence[Survey],
    hours: float,
    count: int,
    keep: Sequence[int],
    among: Sequence[int],
) -> Floats:
    """Weights for a few steps, on which each plan so far saves what it does over the whole series, and each
    further device would too. `count`, `keep` and `among` are as for `matching_weights`.
    """
    weights = np.array([summary.weight for summary in before.summaries])
    blocks = [_BASELINE_EMPHASIS * np.array([summary.congestion for summary in before.summaries])]
    for after in afters:
        blocks += [
            np.array([s.congestion for s in after.summaries]),
            hours * savings(before, after)[1][:, None],
        ]
    features = np.hstack(blocks)
    # Where a few steps match already, more are spread from the calmest to the most congested.
    size = np.linalg.norm(features, axis=1)
    classes = np.searchsorted(np.sort(size), size) * count // len(size)
    spread = _SPREAD_EMPHASIS * (weights @ size) * np.eye(count)[classes]
    return matching_weights(np.hstack([features, spread]), weights, count, keep, np.array(among))
