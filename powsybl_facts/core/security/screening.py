"""What the outages truly do to some operating points, and what the optimiser is to know of that."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import filterfalse

import numpy as np

from powsybl_facts.core.actions import action_cost
from powsybl_facts.core.grid.arrays import Floats
from powsybl_facts.core.limits import cut_excess
from powsybl_facts.core.loading import Finding
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.cuts import Cuts, Limit
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.security.automatic import FAR, Job, Screened, screen_automatically, worst_readings
from powsybl_facts.core.security.outages import Loss
from powsybl_facts.core.security.reoptimised import Reoptimised, allowance, reoptimise
from powsybl_facts.core.security.setup import svc_ranges
from powsybl_facts.core.security.stressing import is_stressed, renewed
from powsybl_facts.core.sqp.operation import Operation
from powsybl_facts.core.tolerances import AIM, LIMIT_TOLERANCE

# Outages per job, as buses. Jobs are the same whatever the workers, so the result is.
_BUSES_PER_JOB = 1_200_000
# Earlier tangents stay beside the newest, since a reactive limit puts a kink into an outage's limits.
_CUTS_PER_KEY = 6
# So many reoptimised outages join a scenario in a round, while its states have up to so many buses.
_NEW_STATES, _MOST_STATE_BUSES = 6, 30_000


@dataclass(frozen=True)
class Request:
    """One scenario to screen.

    Attributes:
        known: Points whose cuts and reoptimised outages to go on from.
        is_whole: All outages, and not only those that `known` watches.
    """

    scenario: Scenario
    operation: Operation
    known: tuple[Point, ...]
    is_whole: bool = True

    def unstressed(self) -> Request:
        """Without the states of a load margin."""
        points, known = (tuple(filterfalse(is_stressed, own)) for own in (self.operation.points, self.known))
        return replace(self, operation=replace(self.operation, points=points), known=known)

    def losses(self, problem: Problem, sizes: Floats) -> list[Loss]:
        """Those to screen; a new device's own always is."""
        assert problem.guard is not None
        losses, listed = (
            problem.guard.for_design(problem, self.scenario.grid, sizes),
            len(problem.guard.losses[0]),
        )
        watched = self.known[0].cuts.watched
        return [
            own
            for n, own in enumerate(losses)
            if self.is_whole or n >= listed or own.contingency.name in watched
        ]


def screen(
    problem: Problem, sizes: Floats, requests: Sequence[Request], runner: Runner
) -> list[tuple[Operation, float]]:
    """Each operation with its true excess and new cuts or states, and the hourly price of its old cuts'
    errors.
    """
    guard = problem.guard
    assert guard is not None
    given, requests = requests, [request.unstressed() for request in requests]
    losses = [request.losses(problem, sizes) for request in requests]
    unaided = (
        _unaided(problem, sizes, requests, losses, runner) if guard.is_lean else [Screened()] * len(losses)
    )
    if guard.is_automatic:
        cut = [_with_cuts(problem, *pair) for pair in zip(requests, unaided, strict=True)]
        return [
            (_with_margins(own, found, request), error)
            for (own, error), found, request in zip(cut, unaided, given, strict=True)
        ]
    jobs, findings = [], []
    for index, (request, own, found) in enumerate(zip(requests, losses, unaided, strict=True)):
        last = {
            point.state.outage.contingency: point
            for point in request.known
            if point.state and point.state.outage
        }
        findings.append({f.contingency: f for f in found.findings if f.holds and f.contingency not in last})
        before = request.operation.points[0]
        allowed = allowance(problem, request.scenario, request.operation.points[1:])
        jobs += [
            (index, (request.scenario, before, loss, last.get(loss.contingency.name), allowed))
            for loss in own
            if loss.contingency.name not in findings[-1]
        ]
    done = runner.run(
        "Reoptimising outages", partial(reoptimise, _light(problem), sizes), [job for _, job in jobs]
    )
    results = [
        [found for (own, _), found in zip(jobs, done, strict=True) if own == i] for i in range(len(requests))
    ]
    screened: list[tuple[Operation, float]] = []
    for request, solved, held, found in zip(requests, results, findings, unaided, strict=True):
        operation, error = _with_states(request, solved), 0.0
        operation = replace(operation, outages=(*(operation.outages or ()), *held.values()))
        if guard.load_margin:
            operation, error = _with_margin_cuts(problem, request, operation, found)
        screened.append((_with_margins(operation, found, given[len(screened)]), error))
    return screened


def _with_margins(operation: Operation, found: Screened, request: Request) -> Operation:
    """Each load margin that falls short joins the finding of its outage, and the operation's states."""
    earlier = filter(is_stressed, (*request.operation.points, *request.known))
    kept = [point for point in earlier if point.state and point.state.name == request.scenario.name]
    operation = replace(operation, points=(*operation.points, *renewed(kept, found.stressed)))
    if not found.margins:
        return operation
    intact = [Finding("", True, None, (), 0.0, 0.0)] * ("" in found.margins)
    findings = (*intact, *(operation.outages or ()))
    return replace(
        operation, outages=tuple(replace(own, margin=found.margins.get(own.contingency)) for own in findings)
    )


def _with_margin_cuts(
    problem: Problem, request: Request, operation: Operation, found: Screened
) -> tuple[Operation, float]:
    """The load margin counts on no action, so its cuts stand beside the reoptimised states."""
    overloads = {limit: own for limit, own in found.overloads.items() if isinstance(limit, str) or limit < 0}
    cut, error = _with_cuts(problem, request, replace(found, overloads=overloads))
    (point, *states), new = operation.points, cut.points[0].cuts
    cuts = replace(new, floors=new.floors | point.cuts.floors, watched=new.watched | point.cuts.watched)
    return replace(
        operation,
        points=(replace(point, cuts=cuts), *states),
        outage_excess=operation.outage_excess + cut.outage_excess,
        outage_overload=operation.outage_overload + cut.outage_overload,
    ), error


def _light(problem: Problem) -> Problem:
    """For a job that brings its own outages."""
    return replace(problem, guard=problem.guard and replace(problem.guard, losses=()))


def ranges_of(problem: Problem, sizes: Floats, states: list[tuple[Scenario, Point]]) -> Floats:
    """The ranges within which the new SVCs hold their voltage; see `Setup`."""
    assert problem.guard is not None
    own, others = svc_ranges(problem, sizes * problem.guard.holds_voltage, states), problem.guard.svc_ranges
    if others is None:
        return own
    return np.array([np.minimum(own[0], others[0]), np.maximum(own[1], others[1])]) * (own[1] > 0)


def _unaided(
    problem: Problem, sizes: Floats, requests: Sequence[Request], losses: list[list[Loss]], runner: Runner
) -> list[Screened]:
    ranges, jobs = ranges_of(problem, sizes, [(r.scenario, r.operation.points[0]) for r in requests]), []
    for index, (request, own) in enumerate(zip(requests, losses, strict=True)):
        point = replace(request.operation.points[0], cuts=Cuts())
        keys = list(dict.fromkeys(cut.key for cut in request.known[0].cuts.each))
        # A cut takes as long as a few outages. Neighbours tend to be alike, so each job takes every so many.
        parts = min(-(-(len(own) + 8 * len(keys)) * len(point.vm) // _BUSES_PER_JOB), len(own))
        parts = max(parts, bool(problem.guard and problem.guard.load_margin))
        jobs += [(index, Job(request.scenario, point, own[n::parts], keys, n == 0)) for n in range(parts)]
    light = _light(problem)
    if problem.guard and not problem.guard.is_automatic:
        light = replace(light, guard=replace(problem.guard, losses=(), corrective=0.0))
    parts_done = runner.run(
        "Screening outages", partial(screen_automatically, light, sizes, ranges), [j for _, j in jobs]
    )
    wholes = [Screened() for _ in requests]
    for (index, _), part in zip(jobs, parts_done, strict=True):
        whole = wholes[index]
        whole.findings += part.findings
        whole.readings += part.readings
        whole.stressed |= part.stressed
        whole.margins |= part.margins
        whole.needless += part.needless
        whole.overloads = _worst([*whole.overloads.items(), *part.overloads.items()])
    return wholes


def _worst(excesses: Iterable[tuple[Limit, float]]) -> dict[Limit, float]:
    worst: dict[Limit, float] = {}
    for limit, excess in excesses:
        worst[limit] = max(worst.get(limit, 0.0), excess)
    return worst


def _with_cuts(problem: Problem, request: Request, found: Screened) -> tuple[Operation, float]:
    was, old = request.operation.points[0], request.known[0].cuts
    point = replace(
        was, actions={name: own for name, own in was.actions.items() if name not in found.needless}
    )
    saved = action_cost(problem, request.scenario, was) - action_cost(problem, request.scenario, point)
    kept = worst_readings(found.readings, [cut.key for cut in old.each], point.actions)
    cuts = [cut for reading in kept for cut in reading.cuts]
    counts, readings, error = Counter(cut.key for cut in cuts), {own.key: own for own in found.readings}, 0.0
    prices = dict.fromkeys(counts, 0.0)
    predictions = cut_excess(problem, request.scenario, point, old)
    for number in np.argsort(-old.prices, kind="stable").tolist():
        cut, price = old.each[number], old.prices[number]
        if (reading := readings.get(cut.key)) is None:
            continue
        gap = reading.excess - predictions[number]
        error += price * abs(gap)
        prices[cut.key] = prices.get(cut.key, 0.0) + price
        # An old tangent stays while its limit binds. One above the truth goes as far below it (Kiwiel's
        # rule).
        is_useful = prices[cut.key] > 1e-6 * problem.energy_price and abs(gap) < FAR * cut.size
        if not reading.has_tangent and not counts[cut.key]:  # The next step may go back to where it held.
            cuts.append(cut)
            counts[cut.key] += 1
        elif is_useful and 0 < counts[cut.key] < _CUTS_PER_KEY:
            cuts.append(replace(cut, bound=cut.bound - 2 * min(gap, 0.0)))
            counts[cut.key] += 1
    # An excess counts from where its cut aims, so that the cuts and the truth agree on it.
    over = [own for own in found.readings if own.excess > LIMIT_TOLERANCE / 5]
    weighted = {own.key: own.severity * (own.excess + AIM * own.size) for own in over}
    floors = _worst((own.limit, weighted[own.key]) for own in kept if own.key in weighted and not own.cuts)
    known = Cuts(
        tuple(cuts),
        floors,
        frozenset(own.key.contingency for own in kept) | point.actions.keys(),
        np.array([prices.pop(cut.key, 0.0) for cut in cuts]),
    )
    return replace(
        request.operation,
        points=(replace(point, cuts=known),),
        cost=request.operation.cost - saved,
        outage_excess=sum(_worst((own.limit, weighted[own.key]) for own in over).values()),
        outage_overload=sum(found.overloads.values()),
        outages=tuple(found.findings),
    ), error


def _with_states(request: Request, results: list[Reoptimised]) -> Operation:
    """The worst of the outages that add to the excess join those that are optimised with the scenario."""
    point, names = (
        request.operation.points[0],
        {p.state.outage.contingency for p in request.known if p.state and p.state.outage},
    )
    taken = [own for own in results if own.finding.point and own.finding.contingency in names]
    known = _worst(pair for own in taken for pair in own.excess.items())

    def added(own: Reoptimised) -> float:
        return sum(
            max(excess - known.get(limit, 0.0) - LIMIT_TOLERANCE, 0.0) for limit, excess in own.excess.items()
        )

    others = sorted(
        (own for own in results if added(own) > 0), key=lambda own: (-added(own), own.finding.contingency)
    )
    able, room = (
        [own for own in others if own.finding.point],
        max(_MOST_STATE_BUSES // len(point.vm) - len(taken), 0),
    )
    taken += able[: min(room, _NEW_STATES)]
    given = [own for own in others if not own.finding.point] + able[room:]
    watched = frozenset(own.finding.contingency for own in taken + others)
    cuts = Cuts(floors=_worst(pair for own in given for pair in own.excess.items()), watched=watched)
    return replace(
        request.operation,
        points=(replace(point, cuts=cuts), *(own.finding.point for own in taken if own.finding.point)),
        outage_excess=sum(_worst(pair for own in results for pair in own.excess.items()).values()),
        outage_overload=sum(_worst(pair for own in results for pair in own.overloads.items()).values()),
        outages=tuple(own.finding for own in results),
    )
