"""What is kept of each scenario that is operated with fixed devices, and of many."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from powsybl_facts.core.grid.arrays import sum_at
from powsybl_facts.core.grid.elements import Bools, Floats
from powsybl_facts.core.loading import Envelope, Finding, Stress, measure
from powsybl_facts.core.operation.energy import Energy, add_rents, energy_of, overload_cost
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.sqp.operation import Operation

_SITE_GROUPS = 64
# A typical device has this share of its site's largest size, or of one per unit if that is less.
_TYPICAL_SHARE = 0.3


@dataclass(frozen=True)
class Summary:
    """One scenario, operated.

    Attributes:
        stress: Keeps only the largest breach; None if nothing was solved.
        energy: None likewise.
        is_running, minimum_output_factor: The scenario's, as settled.
        congestion: What a typical device more would save, to first order, if the step lasted the whole
            horizon; summed over arbitrary groups of sites. Steps alike in it gain alike.
        failure: The worst outage that does not hold. Each such counts as one breach.
    """

    name: str
    weight: float
    grid: int
    load: float
    cost: float
    breach_count: int
    stress: Stress | None
    settings: Floats
    energy: Energy | None
    is_running: Bools | None
    minimum_output_factor: float
    congestion: Floats
    failure: Finding | None = None
    year: int | None = None

    @property
    def holds(self) -> bool:
        """Whether it was solved within every limit."""
        return self.stress is not None and not self.breach_count


@dataclass
class Survey:
    """Many scenarios, operated with one set of sizes.

    Attributes:
        site_values: What one more unit of capacity at each site is worth to those that meet their limits.
        envelopes: By grid.
        rents: By branch id, the weighted sum of its congestion rents per hour.
        starts: If kept, each one's optimum with no outage and no site, to start from with other sizes.
    """

    site_values: Floats
    summaries: list[Summary] = field(default_factory=list)
    envelopes: dict[int, Envelope] = field(default_factory=dict)
    rents: dict[str, float] = field(default_factory=dict)
    starts: list[Point | None] = field(default_factory=list)

    def widen(self, grid: int, envelope: Envelope) -> None:
        """Take in the envelope of more points."""
        self.envelopes[grid] = envelope.widened(self.envelopes.get(grid))

    def extend(self, later: Survey) -> None:
        """Take in a survey of more scenarios."""
        self.summaries += later.summaries
        self.starts += later.starts
        self.site_values = self.site_values + later.site_values
        for grid, envelope in later.envelopes.items():
            self.widen(grid, envelope)
        for name, rent in later.rents.items():
            self.rents[name] = self.rents.get(name, 0.0) + rent

    def add(
        self, problem: Problem, scenario: Scenario, operation: Operation | None, built: list[int]
    ) -> None:
        """Take in one more scenario; the operation is None if nothing was solved."""
        settings, cost, count, stress, failure = np.zeros(len(built)), 0.0, 0, None, None
        sites, values = problem.sites, np.zeros(len(problem.sites))
        if operation is not None:
            stress, envelope = measure(problem, scenario, operation.points[0])
            self.widen(scenario.grid, envelope)
            settings, count = (
                sites.by_device(operation.points[0].settings, np.add)[built],
                len(stress.breaches),
            )
            cost = operation.cost + overload_cost(problem, scenario, operation)
            stress = replace(stress, breaches=stress.breaches[:1])
            failing = [replace(f, point=None) for f in operation.outages or () if not f.holds]
            count, failure = (
                count + len(failing),
                max(failing, key=lambda f: f.excess, default=None),
            )
            values = operation.site_values * operation.is_feasible
            self.site_values = self.site_values + values
            add_rents(self.rents, problem, scenario, operation)
        typical = values / (scenario.weight or 1.0) * _TYPICAL_SHARE * np.minimum(sites.max_size, 1.0)
        self.summaries.append(
            Summary(
                name=scenario.name,
                weight=scenario.weight,
                grid=scenario.grid,
                load=float(scenario.load_p.sum()),
                cost=cost,
                breach_count=count,
                stress=stress,
                settings=settings,
                energy=None if operation is None else energy_of(problem, scenario, operation.points[0]),
                is_running=scenario.is_running,
                minimum_output_factor=scenario.minimum_output_factor,
                congestion=sum_at(np.arange(len(sites)) % _SITE_GROUPS, typical, _SITE_GROUPS),
                failure=failure,
                year=scenario.year,
            )
        )


def worst_first(survey: Survey) -> list[int]:
    """The steps that violate a limit, by their largest breach."""
    excess = {
        i: max(worst.excess for worst in (*s.stress.breaches, s.failure) if worst)
        for i, s in enumerate(survey.summaries)
        if s.stress and s.breach_count
    }
    return sorted(excess, key=lambda step: -excess[step])


def savings(before: Survey, after: Survey) -> tuple[Floats, Floats]:
    """Each step's share of the time that is solved both ways, and its saving per hour."""
    pairs = list(zip(before.summaries, after.summaries, strict=True))
    is_solved = np.array([bool(was.stress and now.stress) for was, now in pairs])
    weights = is_solved * np.array([was.weight for was, _ in pairs])
    return weights / (weights.sum() or 1.0), is_solved * np.array([was.cost - now.cost for was, now in pairs])
