"""Guess what devices would save at every step of a long series, from a few steps that are operated.

The guess only steers the choice of the steps to plan on. No figure of it is reported.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from powsybl_facts.core.year.summary import Survey, worst_first

SHORTEST_SERIES = 2_000
_SAMPLE, _VIOLATED = 600, 48


class Pilot:
    """A sample of the steps, drawn by their congestion with no device, and the one most like each step.

    Attributes:
        steps: The sample, in the order of time.
    """

    def __init__(self, before: Survey) -> None:
        from scipy.spatial import KDTree  # A tenth of a second, which short series never need.

        self._before = before
        features = np.sqrt([summary.congestion for summary in before.summaries])
        size = np.linalg.norm(features, axis=1)
        # Evenly through the steps by rising congestion, and more densely where that is high.
        order = np.argsort(size, kind="stable")
        attention = np.cumsum(size[order] + 0.2 * size.mean() + 1e-12)
        drawn = order[np.searchsorted(attention, (np.arange(_SAMPLE) + 0.5) / _SAMPLE * attention[-1])]
        self.steps = sorted({*drawn.tolist(), *worst_first(before)[:_VIOLATED]})
        self._most_like = KDTree(features[self.steps]).query(features)[1]
        self._most_like[self.steps] = np.arange(len(self.steps))

    def completed(self, sample: Survey) -> Survey:
        """Each step saves what the one most like it does. Only those operated are seen to violate a limit."""
        before, guessed = self._before.summaries, []
        for step, like in enumerate(self._most_like.tolist()):
            own, found, was = before[step], sample.summaries[like], before[self.steps[like]]
            if step != self.steps[like]:
                saved = (was.cost - found.cost) * bool(was.stress and found.stress)
                found = replace(own, cost=own.cost - saved, congestion=found.congestion, breach_count=0)
            guessed.append(found)
        return replace(sample, summaries=guessed)
