"""Screen outages after which voltages and devices are set anew, each by a small optimal power flow."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from powsybl_facts.core.grid.arrays import Floats
from powsybl_facts.core.limits import SHORTFALL_SEVERITY, limit_excess, limit_table
from powsybl_facts.core.loading import Finding, measure
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.cuts import Cuts, Limit
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.security.outages import Loss, after_outage
from powsybl_facts.core.security.watching import MOST_BREACHES
from powsybl_facts.core.sqp.offer import Offer
from powsybl_facts.core.sqp.solver import Effort, Sqp
from powsybl_facts.core.tolerances import LIMIT_TOLERANCE

_EFFORT = Effort(tolerance=1e-6, max_iterations=30, penalties=(1e2,), stall=1e-2, ends_when_feasible=True)
# The units' shares of an imbalance are worked out anew once that would move one by this much (0.1 MW).
_SHARING_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Reoptimised:
    """One outage, with its excesses by limit in per unit of overload: as planned for, and as the user states
    them.
    """

    finding: Finding
    excess: dict[Limit, float]
    overloads: dict[Limit, float]


def _by_limit(problem: Problem, point: Point, with_margin: bool) -> dict[Limit, float]:
    assert point.state is not None and point.state.outage is not None
    table = limit_table(problem.grids[point.state.grid], point.state)
    worst = table.worst(limit_excess(problem, point.state, point, with_margin))
    found: dict[Limit, float] = {row: float(worst[row]) for row in np.flatnonzero(worst).tolist()}
    if (shortfall := _shortfall(point)) > 0:
        found[point.state.outage.contingency] = SHORTFALL_SEVERITY * shortfall
    return found


def _shortfall(point: Point) -> float:
    shortfall = point.shortfall * float(np.abs(point.state.load_p).sum()) if point.state else 0.0
    return shortfall if shortfall > LIMIT_TOLERANCE / 100 else 0.0


def allowance(problem: Problem, scenario: Scenario, points: tuple[Point, ...]) -> Floats:
    """By row of the limit table, the excess that some of these outages have already.

    Others may have it too.
    """
    table = limit_table(problem.grids[scenario.grid], scenario)
    worst = np.zeros(len(table.limit))
    for point in points:
        assert point.state is not None
        worst = np.maximum(worst, table.worst(limit_excess(problem, point.state, point)))
    return worst[table.limit] / table.severity


def reoptimise(
    problem: Problem, sizes: Floats, job: tuple[Scenario, Point, Loss, Point | None, Floats]
) -> Reoptimised:
    """The least excess after one outage, from its last solution if there is one."""
    scenario, before, loss, last, allowed = job
    assert problem.guard is not None
    grid, name = problem.grids[scenario.grid], loss.contingency.name
    cut_off, load = loss.cut_off(grid, scenario.load_p, before.p), float(np.abs(scenario.load_p).sum())
    whole = dict[Limit, float]({name: SHORTFALL_SEVERITY * load})
    if (state := after_outage(grid, scenario, before.p, loss, problem.guard.corrective)) is None:
        return Reoptimised(
            Finding(name, False, None, (), *cut_off, is_short=True, shortfall=load), whole, whole
        )
    state, start = replace(state, vm_before=before.vm), before
    if last is not None and last.state is not None:
        assert state.shares is not None and last.state.shares is not None
        moved = np.abs((last.p - before.p)[state.units_on()].sum() * (state.shares - last.state.shares)).max()
        state = replace(state, shares=last.state.shares) if moved < _SHARING_TOLERANCE else state
        start = _with_levers_of(problem, scenario, last, before)
    # Nothing is priced after an outage, so the multipliers from before it would only mislead.
    prices = {name: np.zeros_like(getattr(before, name)) for name in ("bus_prices", "flow_prices")}
    start = replace(start, **prices, state=None, cuts=Cuts(), actions={}, penalty=0.0)
    sqp = Sqp(problem.intact, [replace(state, allowance=allowed)], [0.0], [start], Offer.fixed(sizes))
    sqp.balance()
    sqp.run(_EFFORT)
    found = sqp.operations()[0]
    if not found.is_balanced:
        return Reoptimised(Finding(name, False, None, (), *cut_off, shortfall=load), whole, whole)
    point, stress = replace(found.points[0], state=state), measure(problem, state, found.points[0])[0]
    if last is not None:
        point = replace(point, bus_prices=last.bus_prices, flow_prices=last.flow_prices)
    shortfall, breaches = _shortfall(point), tuple(stress.breaches[:MOST_BREACHES])
    finding = Finding(
        name, not shortfall, stress.max_loading, breaches, *cut_off, shortfall=shortfall, point=point
    )
    return Reoptimised(finding, _by_limit(problem, point, True), _by_limit(problem, point, False))


def _with_levers_of(problem: Problem, scenario: Scenario, last: Point, before: Point) -> Point:
    """An earlier solution, with the levers that stay through an outage where they now are."""
    settings = np.where(problem.sites.after_outage > 0, last.settings, before.settings)
    controls = np.where(
        problem.grids[scenario.grid].controls.levers.after_outage > 0, last.controls, before.controls
    )
    voltages = {name: getattr(last, name) for name in ("vm", "va", "p", "q", "shortfall")}
    return replace(before, settings=settings, controls=controls, **voltages)
