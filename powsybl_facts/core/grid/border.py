"""Where power leaves a zone, and a scenario's exchange across that."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from powsybl_facts.core.grid.arrays import Bools, Floats, Ints, sum_at
from powsybl_facts.core.grid.levers import Controls, Effects


@dataclass(frozen=True)
class Border:
    """A zone exports the active power that enters these branch ends and links.

    Attributes:
        is_inside: By bus.
        links, link_export: The HVDC links that cross it, and what they take from the zone in the snapshot.
    """

    is_inside: Bools
    branch: Ints
    end: Ints
    links: tuple[str, ...] = ()
    link_export: float = 0.0

    def by_links(self, controls: Controls, anchors: Floats) -> tuple[float, Floats]:
        """The links' export with the controls on their anchors, and its slope by each control."""
        crosses = np.array([name in self.links for name in controls.id], bool)

        def drawn(effects: Effects) -> Floats:
            lever, _, bus, amount = effects.where(crosses[effects.lever])
            return -sum_at(lever, amount.real * self.is_inside[bus], len(controls))

        moved = drawn(controls.at_steps(anchors * crosses)).sum()
        return self.link_export + float(moved), drawn(controls.levers.effects)


@dataclass(frozen=True)
class Transfer:
    """What a scenario is for that has no costs and sheds no load. With a weight, it maximises the transfer.

    Attributes:
        sign: 1 for the zone's export, -1 for its import.
        least: A limit like any other.
    """

    border: Border
    sign: float
    least: float = -np.inf
