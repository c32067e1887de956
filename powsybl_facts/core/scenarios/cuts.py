"""Limits after outages, as rows in the state before them.

The state after an outage is a function of the state before it, and of the action that follows. A cut is one
limit of that function, linearised: a few of the intact network's flows and variables, and the moves of the
action, add up to at most a bound.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from powsybl_facts.core.grid.arrays import Complexes, Floats, Ints, sum_at

# The rows of keys that stand for no row of the limit table: the load flow has no solution, or the units have
# no room for the power that is lost.
COLLAPSE, RESERVE = -1, -2

# What an excess is counted for, once and at its worst outage: the row of `LimitTable.limit`, or `RESERVE`.
# An outage with no solution counts on its own, by its name.
Limit = int | str


class Key(NamedTuple):
    """A row of the limit table after a contingency, before or after its corrective action."""

    contingency: str
    is_corrected: bool
    row: int


class Moves(NamedTuple):
    """A value for some of the columns of `Point.vector`."""

    column: Ints
    value: Floats


NO_MOVES = Moves(np.zeros(0, int), np.zeros(0))


@dataclass(frozen=True)
class Cut:
    """`sum(Re(conj(weight) S[end, branch])) + factor @ point.vector()[column] + by_action @ moves <= bound`.

    Attributes:
        size: A typical size of the limited quantity, in per unit.
        severity: What one per unit of its excess counts for, in per unit of overload.
    """

    key: Key
    limit: Limit
    branch: Ints
    end: Ints
    weight: Complexes
    column: Ints
    factor: Floats
    bound: float
    size: float
    severity: float
    by_action: Moves = NO_MOVES


@dataclass(frozen=True)
class Cuts:
    """What the optimiser knows of a scenario's outages.

    Attributes:
        floors: By limit, an excess that has no cut and is taken as given, times its severity.
        watched: The contingencies that set a floor or have a cut.
        prices: The cuts' multipliers, in money per hour and per unit.
        centre, damping: A point as a vector, and the hourly price of a typical move away from it, squared.
        centre_actions: That point's.
    """

    each: tuple[Cut, ...] = ()
    floors: dict[Limit, float] = field(default_factory=dict)
    watched: frozenset[str] = frozenset()
    prices: Floats = field(default_factory=lambda: np.zeros(0))
    centre: Floats | None = None
    damping: float = 0.0
    centre_actions: dict[str, Moves] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.each)

    def _joined(self, *names: str) -> tuple[np.ndarray, ...]:
        """The row of each entry, then the entries' columns."""
        parts = [[getattr(cut, name) for cut in self.each] or [np.zeros(0, int)] for name in names]
        return np.repeat(np.arange(len(parts[0])), [len(p) for p in parts[0]]), *map(np.concatenate, parts)

    @cached_property
    def flows(self) -> tuple[np.ndarray, ...]:
        """Row, branch, end and weight."""
        return self._joined("branch", "end", "weight")

    @cached_property
    def entries(self) -> tuple[np.ndarray, ...]:
        """Row, column and factor."""
        return self._joined("column", "factor")

    def column(self, name: str) -> Floats:
        """One figure of every cut."""
        return np.array([getattr(cut, name) for cut in self.each], float)

    def excess(self, power: Complexes, vector: Floats, actions: dict[str, Moves]) -> Floats:
        """How far each is exceeded, given the power that enters each branch end."""
        (flow_row, branch, end, weight), (row, column, factor) = self.flows, self.entries
        excess = sum_at(flow_row, (weight.conj() * power[end, branch]).real, len(self))
        excess += sum_at(row, factor * vector[column], len(self)) - self.column("bound")
        for number, cut in enumerate(self.each):
            if cut.key.is_corrected and (moves := actions.get(cut.key.contingency)):
                excess[number] += sum_at(*moves, len(vector))[cut.by_action.column] @ cut.by_action.value
        return excess
