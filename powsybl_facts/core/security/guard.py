"""The outages that a plan must withstand, and what may be done after them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace

from powsybl_facts.core.grid.arrays import Bools, Floats
from powsybl_facts.core.grid.levers import Parameter
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.security.outages import Contingency, Loss, losses_in

# Above this many buses in all of a scenario's outages, screening them all takes seconds. The loop then
# screens the worst in each round and all only at its end, and a reoptimised outage that holds unaided keeps
# no point.
MANY_OUTAGES = 200_000


@dataclass(frozen=True)
class Guard:
    """What a plan must withstand.

    Attributes:
        losses: For each of the problem's grids, one per contingency.
        corrective: How far each movable unit may be redispatched after an outage, in per unit.
        loses_devices: The loss of each new device is a contingency too.
        holds_voltage: New SVCs hold their voltage after an outage, rather than their output.
        is_automatic: Otherwise voltages and devices are reoptimised after each outage.
        is_lean: An outage that holds with no action is not reoptimised, and keeps no operating point.
        has_reactive_limits: Units have theirs after an outage. They lack them only on the way to a start.
        svc_ranges: As for `Setup`: what other scenarios add to the new SVCs' ranges, if that is known.
        load_margin: The share by which the loads must be able to rise, intact and after every outage.
        rising: For each grid, the loads that do; empty for all.
        acting, held, sheds: What else may be done after an automatic outage: the levers with steps on these
            parameters may move, but for these controls (kind and id), and load may be shed.
        probability: The share of the hours in which an outage stands, unless `probabilities` names it.
    """

    losses: tuple[list[Loss], ...]
    corrective: float = 0.0
    loses_devices: bool = False
    holds_voltage: bool = True
    is_automatic: bool = True
    is_lean: bool = True
    has_reactive_limits: bool = True
    svc_ranges: Floats | None = None
    load_margin: float = 0.0
    rising: tuple[Bools, ...] = ()
    acting: frozenset[Parameter] = frozenset()
    held: frozenset[tuple[str, str]] = frozenset()
    sheds: bool = False
    probability: float = 0.0
    probabilities: dict[str, float] = field(default_factory=dict)

    @property
    def awaits_action(self) -> bool:
        """Whether temporary limits hold until an action, and permanent ones after it."""
        return bool(self.corrective or self.acting or self.sheds)

    def probability_of(self, contingency: str) -> float:
        """What its action's hourly cost counts for."""
        return self.probabilities.get(contingency, self.probability)

    def is_large(self, problem: Problem) -> bool:
        """See `MANY_OUTAGES`."""
        return len(self.losses[0]) * len(problem.grids[0].buses.id) > MANY_OUTAGES

    def only(self, names: Collection[str]) -> Guard:
        """With these contingencies of the study alone."""
        losses = tuple([loss for loss in own if loss.contingency.name in names] for own in self.losses)
        return replace(self, losses=losses, loses_devices=False)

    def for_design(self, problem: Problem, grid: int, sizes: Floats) -> list[Loss]:
        """The losses in one grid, with those of these devices."""
        built = (
            problem.sites.label[(sizes > 0) & ~problem.sites.is_wire & (problem.sites.index[grid] >= 0)]
            if self.loses_devices
            else ()
        )
        if not len(built):
            return self.losses[grid]
        return self.losses[grid] + losses_in(
            problem.grids[grid], [Contingency(name, (name,)) for name in built]
        )
