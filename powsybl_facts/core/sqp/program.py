"""A nonlinear program on a network, as tables that `statement` fills and `model` evaluates.

The states' grids stand side by side as one large grid, so that everything is evaluated at once.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cache, cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from powsybl_facts.core.grid.arrays import Bools, Complexes, Floats, Ints
from powsybl_facts.core.grid.elements import Branches

Columns = TypeVar("Columns")
_TYPES = {"Ints": np.intp, "Floats": float, "Complexes": complex, "Bools": bool, "Names": object}


@cache
def _column_types(kind: Any) -> dict[str, Any]:
    return {column.name: _TYPES[str(column.type)] for column in fields(kind)}


class Table(Generic[Columns]):
    """Collects rows, many at a time."""

    def __init__(self, kind: type[Columns]) -> None:
        self._kind: Any = kind
        self._parts: list[tuple[int, dict[str, Any]]] = []
        self.count = 0

    def add(self, **columns: Any) -> Ints:
        """Append rows and return their numbers. The first column gives the length; absent ones are 0."""
        count = len(next(iter(columns.values())))
        if count:
            self._parts.append((count, columns))
        self.count += count
        return np.arange(self.count - count, self.count)

    @cached_property
    def all(self) -> Columns:
        """Every row, once the table is complete."""
        joined = {name: np.zeros(self.count, dtype) for name, dtype in _column_types(self._kind).items()}
        first = 0
        for count, columns in self._parts:
            for name, values in columns.items():
                joined[name][first : first + count] = values
            first += count
        return self._kind(**joined)


class Role(IntEnum):
    """What a row's excess counts as."""

    RULE = 0  # of the model, or a unit's range: never priced in money
    INTACT = 1  # a limit of the intact network
    OUTAGE = 2  # a limit after an outage


@dataclass
class Priced:
    """What exceeding a row's bound costs.

    Attributes:
        severity, price: So many times the penalty, plus this price: a kink of a cost, or a priced overload.
        weight: What one per unit of it counts for, in per unit of overload; for a rule, its severity does.
        clearance: How far inside its limit the bound is, so that a smaller excess is none.
        start_price: The multiplier to start from.
        owner: The state that it belongs to.
    """

    severity: Floats
    price: Floats
    weight: Floats
    clearance: Floats
    start_price: Floats
    role: Ints
    owner: Ints


@dataclass
class Variables:
    """`reach` is the longest step at a trust radius of one."""

    start: Floats
    low: Floats
    high: Floats
    reach: Floats
    owner: Ints


@dataclass
class Balances:
    """One per bus: its voltage variables, what it draws, and the multiplier to start from."""

    va: Ints
    vm: Ints
    on: Bools
    admittance: Complexes
    demand: Complexes
    price: Complexes


@dataclass
class Terms:
    """`factor` times a variable is added to a `Parameter` of bus or branch `index`."""

    variable: Ints
    parameter: Ints
    index: Ints
    factor: Complexes


@dataclass
class FlowRows(Priced):
    """Limits on the flow at a branch's end.

    Attributes:
        uprating: The variable of the share by which the bound is raised; -1 if there is none.
    """

    branch: Ints
    uprating: Ints
    end: Ints
    kind: Ints
    bound: Floats


@dataclass
class SoftBounds(Priced):
    """`sign * variable <= bound`."""

    variable: Ints
    sign: Floats
    bound: Floats


@dataclass
class Rows(Priced):
    """A sum of entries and its bound. The QP sees it from `near` below that."""

    bound: Floats
    near: Floats


@dataclass
class Slack:
    """A variable that holds an excess, in per unit of overload."""

    variable: Ints
    price: Floats
    clearance: Floats
    role: Ints
    owner: Ints


@dataclass
class Entries:
    """`factor` times a variable, in a row."""

    variable: Ints
    row: Ints
    factor: Floats


@dataclass
class FlowEntries:
    """`Re(conj(factor) S)` of the power S that enters a branch at one end, in a row."""

    branch: Ints
    end: Ints
    row: Ints
    factor: Complexes


@dataclass
class Costs:
    """`factor * variable ** power`."""

    variable: Ints
    power: Ints
    factor: Floats


class Program:
    """Minimise `costs` subject to the buses' balances, `equations`, and the soft limits."""

    def __init__(self) -> None:
        self.variables, self.costs = Table(Variables), Table(Costs)
        self.buses, self.branches, self.terms = Table(Balances), Table(Branches), Table(Terms)
        self.equations, self.equation_entries = Table(Rows), Table(Entries)
        self.flows, self.bounds = Table(FlowRows), Table(SoftBounds)
        self.rows, self.row_entries, self.row_flows = Table(Rows), Table(Entries), Table(FlowEntries)
        self.flow_entries, self.slacks = Table(Entries), Table(Slack)
        self.owner = 0

    def new(self, start: Floats, low: Any, high: Any, reach: Any = np.inf) -> Ints:
        """Add variables."""
        start = np.minimum(np.maximum(start, low), high)
        return self.variables.add(start=start, low=low, high=high, reach=reach, owner=self.owner)

    def at_most(self, *terms: tuple[Ints, Any], bound: Floats, near: Any = np.inf, **costs: Any) -> Ints:
        """Add rows, each the sum of one (variable, factor) from every term."""
        rows = self.rows.add(bound=bound, near=near, owner=self.owner, **costs)
        for variable, factor in terms:
            self.row_entries.add(variable=variable, row=rows, factor=factor)
        return rows

    def equal(self, *terms: tuple[Ints, Any], bound: Floats) -> Ints:
        """Add equations, likewise."""
        rows = self.equations.add(bound=bound, owner=self.owner)
        for variable, factor in terms:
            self.equation_entries.add(variable=variable, row=rows, factor=factor)
        return rows
