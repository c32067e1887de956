"""A lever: a setting that the optimiser may move, and the parameters of the network that move with it.

A candidate is a lever whose range is bought. A control is one whose range the operator owns already.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from powsybl_facts.core.grid.arrays import Bools, Complexes, Floats, Ints, Names


class Parameter(IntEnum):
    """What a lever changes. Those after RATING only follow a tap changer from step to step."""

    INJECTION = 0  # complex power into a bus
    ADMITTANCE = 1  # g + jb from a bus to earth; b > 0 is capacitive
    REACTANCE = 2  # of a branch, as a share of it
    RATIO = 3  # likewise
    SHIFT = 4  # of a branch, in radians
    RATING = 5  # every flow limit of a branch, as a share of it. A lever on this stands at its size
    RESISTANCE = 6  # of a branch, as a share of it
    CONDUCTANCE = 7  # likewise, to earth
    CHARGING = 8  # likewise


# By `Parameter`: the longest move in one SQP step, a size that is only rounding, and a small but real size.
LONGEST_MOVE = np.array([20.0, 20.0, 0.5, 0.2, 0.5, 10.0])
NEGLIGIBLE_SIZE = np.array([1e-5, 1e-5, 1e-4, 1e-5, 1e-5, 1e-6])
MODEST_SIZE = np.array([0.1, 0.1, 0.5, 0.05, 0.05, 0.5])


class AfterOutage(IntEnum):
    """What a lever does once an element is lost."""

    STAYS = 0
    CAN_BE_RESET = 1  # where the study lets operators act; otherwise it stays
    HOLDS_VOLTAGE = 2  # by itself, within its range


class Effects(NamedTuple):
    """Rows of: this lever adds `amount` to a parameter of bus or branch `place`."""

    lever: Ints
    parameter: Ints
    place: Ints
    amount: Complexes

    @classmethod
    def of(cls, rows: Sequence[tuple[int, int, int, complex]]) -> Effects:
        """From one tuple per row."""
        table = np.array(rows, complex).reshape(-1, 4).T
        return cls(table[0].real.astype(int), table[1].real.astype(int), table[2].real.astype(int), table[3])

    def where(self, kept: Bools) -> Effects:
        """Some of the rows."""
        return Effects(self.lever[kept], self.parameter[kept], self.place[kept], self.amount[kept])

    def times(self, settings: Floats) -> Effects:
        """The effects at these settings, given those of one unit of each."""
        return self._replace(amount=self.amount * settings[self.lever])


@dataclass(frozen=True)
class Levers:
    """Some levers as arrays. `effects` are those of one unit of setting, and `main` each one's first."""

    low: Floats
    high: Floats
    after_outage: Ints
    main: Ints
    effects: Effects


@dataclass(frozen=True)
class Steps:
    """The settings that a control can really have.

    Attributes:
        setting: At each step; 0 at the snapshot's.
        position: What the network calls each step, for each of the control's elements.
        changes: By (parameter, bus or branch), the exact change from the snapshot at each step.
        own: The snapshot's step.
        outputs: The active power of the units that stand for its converter stations.
    """

    setting: Floats
    position: dict[str, Floats]
    changes: dict[tuple[Parameter, int], Complexes]
    own: int
    outputs: dict[str, Floats] = field(default_factory=dict)

    def nearest(self, setting: float) -> int:
        """The step next to a setting; of equal ones, that next to the snapshot's position."""
        away = np.abs(np.arange(len(self.setting)) - self.own)
        return int(np.argmin(np.abs(self.setting - setting) + 1e-12 * away))


@dataclass(frozen=True)
class Control:
    """One lever that the operator owns.

    Attributes:
        kind: The type of equipment, which only the adapters read.
        id: Its element; the first of several that move in step.
        effects: (parameter, bus or branch, amount) for one unit of setting.
        investment: What an earlier plan paid for it; NaN if no plan built it.
    """

    kind: str
    id: str
    low: float
    high: float
    effects: Sequence[tuple[Parameter, int, complex]]
    after_outage: AfterOutage = AfterOutage.STAYS
    steps: Steps | None = None
    investment: float = np.nan

    @classmethod
    def stepped(cls, kind: str, steps: Steps, investment: float = np.nan) -> Control:
        """Between steps, each parameter follows the straight line that fits its table best."""
        setting = steps.setting
        effects = [
            (parameter, index, complex(change @ setting / (setting @ setting)))
            for (parameter, index), change in steps.changes.items()
            if parameter <= Parameter.SHIFT and np.any(change)
        ]
        name, low, high = next(iter(steps.position)), setting.min(), setting.max()
        return cls(kind, name, low, high, effects, steps=steps, investment=investment)


@dataclass(frozen=True)
class Controls:
    """A grid's controls, and the same as arrays."""

    each: tuple[Control, ...] = ()

    def __len__(self) -> int:
        return len(self.each)

    @cached_property
    def id(self) -> Names:
        """See `Control`."""
        return np.array([control.id for control in self.each], object)

    @cached_property
    def investment(self) -> Floats:
        """See `Control`."""
        return np.array([control.investment for control in self.each], float)

    @cached_property
    def step(self) -> Floats:
        """The mean distance between steps; 0 where any setting will do."""
        return np.array(
            [np.ptp(c.steps.setting) / (len(c.steps.setting) - 1) if c.steps else 0.0 for c in self.each]
        )

    @cached_property
    def reach(self) -> Floats:
        """The highest and the lowest step, which an action may take even where the control is held."""
        ends = [(c.steps.setting.max(), c.steps.setting.min()) if c.steps else (0, 0) for c in self.each]
        return np.array(ends, float).reshape(-1, 2).T

    @cached_property
    def levers(self) -> Levers:
        """All of them."""
        return Levers(
            low=np.array([control.low for control in self.each], float),
            high=np.array([control.high for control in self.each], float),
            after_outage=np.array([control.after_outage for control in self.each], int),
            main=np.array([control.effects[0][0] for control in self.each], int),
            effects=Effects.of([(n, *effect) for n, c in enumerate(self.each) for effect in c.effects]),
        )

    @cached_property
    def is_linear(self) -> bool:
        """Whether every table of steps is a straight line, so that it matters not where it is read."""
        return all(
            np.allclose(change, c.steps.setting * {e[:2]: e[2] for e in c.effects}.get(target, 0), atol=1e-6)
            for c in self.each
            if c.steps
            for target, change in c.steps.changes.items()
        )

    def driving(self, unit: str) -> tuple[int, Floats, Floats] | None:
        """The control that sets a converter station's output, with its settings and the outputs at those."""
        return self._driving.get(unit)

    @cached_property
    def _driving(self) -> dict[str, tuple[int, Floats, Floats]]:
        stepped = [(number, c.steps) for number, c in enumerate(self.each) if c.steps]
        return {unit: (n, steps.setting, p) for n, steps in stepped for unit, p in steps.outputs.items()}

    def at_steps(self, settings: Floats) -> Effects:
        """The exact effects of the controls, each on the step next to its setting."""
        rows = []
        for number in np.flatnonzero(settings).tolist():
            if steps := self.each[number].steps:
                step = steps.nearest(settings[number])
                rows += [(number, *target, change[step]) for target, change in steps.changes.items()]
        return Effects.of(rows)
