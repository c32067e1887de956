"""Limits after outages, as rows in the state before them.

With no action taken, the state after an outage is a function of the state before it. A cut is one limit of
that function, linearised: a few of the intact network's flows, and a few of its variables, add up to at most
a bound.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from powsybl_facts.core.grid.arrays import Complexes, Floats, Ints, sum_at


class Key(NamedTuple):
    """A limit (a row of the limit table) after a contingency, before or after its corrective action."""

    contingency: str
    is_corrected: bool
    row: int


@dataclass(frozen=True)
class Cut:
    """`sum(Re(conj(weight) S[end, branch])) + sum(factor * point.vector[column]) <= bound`.

    Attributes:
        size: A typical size of the limited quantity, in per unit.
        severity: The penalty on exceeding it, relative to a flow limit's.
        limited_branch: The branch whose flow it limits, or -1.
        doubt: The share of its size that it keeps clear, for what a load flow may leave unsettled.
    """

    key: Key
    branch: Ints
    end: Ints
    weight: Complexes
    column: Ints
    factor: Floats
    bound: float
    size: float
    severity: float
    limited_branch: int
    doubt: float = 0.0


@dataclass(frozen=True)
class Cuts:
    """A scenario's cuts.

    Attributes:
        waived: The contingencies that were given up, and have no cut.
        watched: Those that were ever among the worst, and so are screened in every round.
        centre, pull: The point at which they were made, as a vector, and the hourly price of a typical
            move away from it, squared, in per unit of energy. It damps the steps between linearisations.
    """

    each: tuple[Cut, ...] = ()
    waived: frozenset[str] = frozenset()
    watched: frozenset[str] = frozenset()
    centre: Floats | None = None
    pull: float = 0.0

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

    def values(self, power: Complexes, vector: Floats) -> Floats:
        """The left-hand sides, given the power that enters each branch end."""
        (flow_row, branch, end, weight), (row, column, factor) = self.flows, self.entries
        flows = sum_at(flow_row, (weight.conj() * power[end, branch]).real, len(self))
        return flows + sum_at(row, factor * vector[column], len(self))
