"""A set of device sizes with its scenarios operated, and the terms on which it may be bought."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.grid.levers import NEGLIGIBLE_SIZE
from powsybl_facts.core.problem import Problem, Sites
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.sqp.operation import Operation
from powsybl_facts.core.sqp.subproblem import BALANCE_SEVERITY

# When designs are compared, a violation costs this multiple of the price of energy and of a device.
_COMPARISON_PENALTY = 1e4
# A cut slows a QP about as much as this many buses.
_BUSES_PER_CUT = 20


@dataclass(frozen=True)
class Terms:
    """The size that each site may have, and what all capacity may cost together."""

    low: Floats
    high: Floats
    budget: float = np.inf

    @classmethod
    def anywhere(cls, sites: Sites, budget: float = np.inf) -> Terms:
        """The paper's problem: any size at any site."""
        return cls(np.zeros(len(sites)), sites.max_size, budget)

    @classmethod
    def at(cls, sites: Sites, chosen: Sequence[int], budget: float) -> Terms:
        """Catalogue sizes at the chosen sites only, whose site costs come out of the budget."""
        is_chosen = np.zeros(len(sites), bool)
        is_chosen[list(chosen)] = True
        return cls(
            sites.min_size * is_chosen,
            sites.max_size * is_chosen,
            budget - float(sites.site_cost @ is_chosen),
        )

    def is_affordable(self, sites: Sites) -> bool:
        """Whether the smallest sizes fit the budget."""
        return bool(sites.price @ self.low <= self.budget + 1e-6)


@dataclass(frozen=True)
class Design:
    """One size per site, and one operation per scenario."""

    scenarios: tuple[Scenario, ...]
    sizes: Floats
    operations: tuple[Operation, ...]
    converged: bool = True

    @property
    def built(self) -> list[int]:
        """The sites that have a device."""
        return np.flatnonzero(self.sizes > 0).tolist()

    @property
    def points(self) -> list[Point]:
        """The point of every state."""
        return [point for operation in self.operations for point in operation.points]

    @property
    def operating_cost(self) -> float:
        """The weighted mean cost per hour."""
        return float(sum(s.weight * o.cost for s, o in zip(self.scenarios, self.operations, strict=True)))

    @property
    def violation(self) -> float:
        """The weighted sum of all excesses and mismatches."""
        return sum(o.violation + BALANCE_SEVERITY * o.mismatch * (not o.is_balanced) for o in self.operations)

    @property
    def is_feasible(self) -> bool:
        """Whether every limit that is not waived holds."""
        return self.violation == 0

    @property
    def failures(self) -> int:
        """The outages that do not hold, over all scenarios."""
        return sum(len(operation.failing) for operation in self.operations)

    @property
    def site_values(self) -> Floats:
        """What one more unit of capacity at each site is worth."""
        return sum((o.site_values for o in self.operations), np.zeros(len(self.sizes)))

    def only(self, index: int) -> Design:
        """One scenario, with the same sizes."""
        return Design((self.scenarios[index],), self.sizes, (self.operations[index],))

    def taking(self, other: Design, indices: Collection[int]) -> Design:
        """This design with some scenarios, and their operations, taken from another of the same sizes."""
        sources = [other if index in indices else self for index in range(len(self.scenarios))]
        return replace(
            self,
            scenarios=tuple(source.scenarios[index] for index, source in enumerate(sources)),
            operations=tuple(source.operations[index] for index, source in enumerate(sources)),
        )

    def sizes_by_site(self, problem: Problem) -> dict[int, float]:
        """The built sites' sizes, the dearest device first."""
        dearest_first = sorted(self.built, key=lambda site: -problem.sites.price[site] * self.sizes[site])
        return {site: float(self.sizes[site]) for site in dearest_first}

    def total_cost(self, problem: Problem) -> float:
        """The objective (1), with site costs."""
        return problem.sites.investment(self.sizes) + problem.hours * self.operating_cost

    def merit(self, problem: Problem) -> float:
        """The total cost with a penalty on violations, to rank designs by."""
        unit = problem.hours * problem.limit_price + problem.device_price + 1.0
        return self.total_cost(problem) + _COMPARISON_PENALTY * unit * self.violation

    def rank(self, problem: Problem) -> tuple[int, float]:
        """Lower is better: first by the outages that fail, then by merit."""
        return self.failures, self.merit(problem)


def stake(problem: Problem, baseline: Design, design: Design) -> float:
    """The money that a choice of devices decides on: its saving, or its investment if that is more."""
    saving = baseline.total_cost(problem) - design.total_cost(problem)
    return max(abs(saving), problem.sites.investment(design.sizes))


def without_dust(sites: Sites, sizes: Floats) -> Floats:
    """The sizes with those that are only rounding set to zero."""
    return np.where(sizes >= NEGLIGIBLE_SIZE[sites.parameter], sizes, 0.0)


def bus_total(problem: Problem, scenarios: Sequence[Scenario]) -> int:
    """The buses of all states: the measure of a joint QP's size."""
    return sum(
        len(problem.grids[s.grid].buses.id) * len(s.states) + _BUSES_PER_CUT * len(s.cuts) for s in scenarios
    )
