"""Try every outage on a design, with its devices and pre-outage dispatch as they are."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.security.outages import Contingency, after_outage

Islanding = None
from powsybl_facts.core.sqp.offer import Offer
from powsybl_facts.core.sqp.solver import Effort, Sqp
from powsybl_facts.core.sqp.subproblem import BALANCE_SEVERITY

Event = tuple[int, Contingency]  # A scenario's index, and what is lost in it.

_EFFORT = Effort(tolerance=1e-6, max_iterations=30, penalties=(1e2,), stall=1e-2, ends_when_feasible=True)


@dataclass(frozen=True)
class Screened:
    """The state after an outage, with the best that devices, voltages and the corrective range can do."""

    state: Scenario
    point: Point
    violation: float
    is_balanced: bool


def _screen(
    problem: Problem, sizes: Floats, corrective: float, job: tuple[Scenario, Point, Contingency]
) -> Screened | Islanding:
    scenario, before, contingency = job
    state = after_outage(problem.grids[scenario.grid], scenario, before.p, contingency, corrective)
    if isinstance(state, Islanding):
        return state
    # Nothing is priced after an outage, so the multipliers from before it would only mislead.
    start = replace(
        before, bus_prices=np.zeros_like(before.bus_prices), flow_prices=np.zeros_like(before.flow_prices)
    )
    sqp = Sqp(problem, [state], [0.0], [start], Offer.fixed(sizes))
    sqp.balance()
    sqp.run(_EFFORT)
    found = sqp.operations()[0]
    violation = found.violation + (0.0 if found.is_balanced else BALANCE_SEVERITY * found.mismatch)
    return Screened(state, found.points[0], violation, found.is_balanced)


def screen(
    problem: Problem, design: Design, events: Sequence[Event], corrective: float, runner: Runner
) -> dict[Event, Screened | Islanding]:
    """The result of every event."""
    bare = [replace(scenario, after_outages=()) for scenario in design.scenarios]
    jobs = [(bare[index], design.operations[index].points[0], contingency) for index, contingency in events]
    results = runner.run("Screening outages", partial(_screen, problem, design.sizes, corrective), jobs)
    return dict(zip(events, results, strict=True))
