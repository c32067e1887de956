"""What an interior-point method keeps for the ends of its unknowns' ranges."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from powsybl_facts.core.grid.arrays import Floats, Ints, sum_at
from powsybl_facts.core.sqp.newton import NewtonSystem


class Direction(NamedTuple):
    """The changes of the unknowns, of the rooms and of the forces."""

    move: Floats
    widening: Floats
    pressing: Floats


class Barrier:
    """Every finite end of an unknown's range has some `room` and some `force`, both positive.

    An unknown's `pull` is its force as `Conditions` defines it, which the ends' forces must come to match.

    Attributes:
        index, inward, end: For each end its unknown, the sign that points into the range, and its value.
    """

    def __init__(self, low: Floats, high: Floats, group: Ints | None = None) -> None:
        """With a `group` for each unknown, the ends are sorted by it."""
        lower, upper = np.flatnonzero(np.isfinite(low)), np.flatnonzero(np.isfinite(high))
        index, self._count = np.concatenate([lower, upper]), len(low)
        order = slice(None) if group is None else np.argsort(group[index], kind="stable")
        self.index, self.end = index[order], np.concatenate([low[lower], high[upper]])[order]
        self.inward = np.repeat([1.0, -1.0], [len(lower), len(upper)])[order]
        self.room = self.force = np.zeros(len(index))

    def centre(self, unknowns: Floats, pull: Floats, products: Floats | float) -> None:
        """Start near a point, with room times force as given: the larger, the less of the point is kept."""
        lead = np.maximum(self._distance(unknowns), 0) - np.maximum(self.inward * pull[self.index], 0)
        larger = (np.sqrt(lead**2 + 4 * products) + np.abs(lead)) / 2
        self.room = np.where(lead > 0, larger, products / larger)
        self.force = products / self.room

    def _distance(self, unknowns: Floats) -> Floats:
        return self.inward * (unknowns[self.index] - self.end)

    def _summed(self, values: Floats) -> Floats:
        return sum_at(self.index, values, self._count)

    def drift(self, unknowns: Floats) -> Floats:
        """How much further from each end its unknown is than the room says."""
        return self._distance(unknowns) - self.room

    def unmatched(self, pull: Floats) -> Floats:
        """The part of each unknown's pull that no end takes up."""
        return pull - self._summed(self.inward * self.force)

    def stiffness(self) -> Floats:
        """What the ends add to the damping of the system that `towards` solves."""
        return self._summed(self.force / self.room)

    def towards(
        self, system: NewtonSystem, pull: Floats, drift: Floats, products: Floats | float
    ) -> Direction:
        """Newton's step to the point where room times force is as given."""
        room, force = self.room, self.force
        wanted = self._summed(self.inward * (products - force * drift) / room)
        move = system.solve(system.sign * (wanted - pull))
        widening = self.inward * move[self.index] + drift
        return Direction(move, widening, (products - force * widening) / room - force)

    def after(self, step: Direction, widen: Floats | float, press: Floats | float) -> tuple[Floats, Floats]:
        """The rooms and the forces after these shares of a step."""
        return self.room + widen * step.widening, self.force + press * step.pressing
