"""A set of device sizes with its scenarios operated, and the terms on which it may be bought."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.grid.levers import NEGLIGIBLE_SIZE
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.sites import Budget, Sites
from powsybl_facts.core.sqp.operation import Operation

# A cut slows a QP about as much as this many buses.
_BUSES_PER_CUT = 5


@dataclass(frozen=True)
class Terms:
    """The size that each site may have, and what all capacity may cost together."""

    low: Floats
    high: Floats
    budget: Budget = np.inf

    @classmethod
    def anywhere(cls, sites: Sites, budget: Budget = np.inf) -> Terms:
        """The paper's problem: any size at any site."""
        return cls(sites.given, sites.max_size, budget)

    @classmethod
    def at(cls, sites: Sites, chosen: Sequence[int], budget: Budget) -> Terms:
        """Catalogue sizes for the chosen sites' devices only, from those stages on.

        One that is divisible may be built in any stage.
        """
        is_chosen = np.zeros(len(sites), bool)
        is_chosen[list(chosen)] = True
        is_chosen = np.where(sites.is_divisible, sites.by_device(is_chosen), sites.kept(is_chosen))
        # A site that is charged to one stage's budget may not slip into the next one's.
        is_held = (sites.site_cost > 0) & ~sites.is_last & np.isfinite(budget).any()
        least = np.maximum(sites.min_size, 10 * NEGLIGIBLE_SIZE[sites.parameter] * is_held)
        low, high = (np.maximum(own * is_chosen, sites.given) for own in (least, sites.max_size))
        return cls.between(sites, sites.kept(low), high, budget)

    @classmethod
    def between(cls, sites: Sites, low: Floats, high: Floats, budget: Budget) -> Terms:
        """The site costs come out of the budget."""
        return cls(low, high, budget - sites.site_outlays @ (high > 0))

    def with_wires(self, sites: Sites) -> Terms:
        """The same, and any uprating besides."""
        return replace(self, high=np.where(sites.is_wire, sites.max_size, self.high))

    def admits(self, sites: Sites, sizes: Floats) -> bool:
        """Whether these sizes are within the terms."""
        return bool((self.low <= sizes).all() and (sizes <= self.high).all() and self.covers(sites, sizes))

    def covers(self, sites: Sites, sizes: Floats) -> bool:
        """Whether they fit every budget."""
        return bool((sites.outlays @ sizes <= self.budget + 1e-6).all())

    def is_affordable(self, sites: Sites) -> bool:
        """Whether the smallest sizes fit the budget."""
        return self.covers(sites, self.low)

    def least(self, sites: Sites, used: Floats, bought: Floats) -> Floats:
        """The sizes in use; or those bought, if some had to be bought early for the budgets' sake."""
        sizes = np.clip(sites.without_dust(used), self.low, self.high)
        if not sites.links or self.covers(sites, sizes):
            return sizes
        return np.clip(sites.without_dust(bought), self.low, self.high)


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

    def devices(self, sites: Sites) -> list[int]:
        """The first site of each device that counts in a cap."""
        return np.flatnonzero(
            (sites.added(np.sign(self.sizes)) > 0) & ~sites.is_wire & (sites.given == 0)
        ).tolist()

    @property
    def points(self) -> list[Point]:
        """The point of every state."""
        return [point for operation in self.operations for point in operation.points]

    @property
    def operating_cost(self) -> float:
        """The weighted mean cost per hour, with the excess that has a price."""
        return float(
            sum(s.weight * o.priced_cost for s, o in zip(self.scenarios, self.operations, strict=True))
        )

    @property
    def violation(self) -> float:
        """The sum of all excesses over what is hard, in per unit of overload."""
        return sum(operation.violation for operation in self.operations)

    @property
    def excess(self) -> float:
        """The same over all limits, priced or hard."""
        return sum(
            o.violation + (o.excess + o.outage_excess) * bool(o.overload_price) for o in self.operations
        )

    @property
    def is_balanced(self) -> bool:
        """Whether every scenario has a solution."""
        return all(operation.is_balanced for operation in self.operations)

    @property
    def is_feasible(self) -> bool:
        """Whether every hard limit holds."""
        return self.violation == 0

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
        """What is added at each site, the dearest device first, and each device's in the order of time."""
        sites = problem.sites
        cost, added = sites.by_device(sites.price * self.sizes, np.add), sites.added(self.sizes)
        ranked = sorted(sites.purchases(self.sizes), key=lambda s: (-cost[s], sites.device[s], sites.year[s]))
        return {site: float(added[site]) for site in ranked}

    def total_cost(self, problem: Problem) -> float:
        """The objective (1), with site costs."""
        return problem.sites.investment(self.sizes) + problem.hours * self.operating_cost

    def objective(self, problem: Problem, is_hourly: bool = False) -> float:
        """The function that everything minimises, but for the site costs, which no QP can weigh.

        Args:
            is_hourly: For given devices: one hour of each scenario, and no investment.
        """
        total = 0.0 if is_hourly else float(problem.sites.price @ self.sizes)
        for scenario, operation in zip(self.scenarios, self.operations, strict=True):
            hours, hard_hours = problem.hours_of(scenario, is_hourly)
            total += hours * operation.priced_cost + hard_hours * problem.hard_price * operation.violation
        return total

    def merit(self, problem: Problem) -> float:
        """The whole function: the one number by which designs are compared."""
        return self.objective(problem) + float(problem.sites.site_cost[self.sizes > 0].sum())

    def best_of(self, problem: Problem, other: Design) -> Design:
        """Each scenario operated as here, or as in another design that needs no more devices if that is
        better.
        """
        count = len(self.scenarios)
        hourly = [[own.only(i).objective(problem, True) for i in range(count)] for own in (self, other)]
        return self.taking(other, np.flatnonzero(np.less(hourly[1], hourly[0])).tolist())


def stake(problem: Problem, baseline: Design, design: Design) -> float:
    """The money that a choice of devices decides on: its saving, or its investment if that is more."""
    saving = baseline.total_cost(problem) - design.total_cost(problem)
    return max(abs(saving), problem.sites.investment(design.sizes))


def bus_total(design: Design) -> int:
    """The buses of all states: the measure of a joint QP's size."""
    return sum(len(point.vm) + _BUSES_PER_CUT * len(point.cuts) for point in design.points)
