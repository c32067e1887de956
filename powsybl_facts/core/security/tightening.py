"""Optimise, screen, renew the cuts, and repeat until the outages hold as the cuts say that they do."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from powsybl_facts.core.grid.arrays import Floats
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.operation.operating import with_scenarios
from powsybl_facts.core.operation.stepping import design_on_steps, has_steps
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.cuts import Cuts, Key
from powsybl_facts.core.scenarios.scenario import Scenario
from powsybl_facts.core.security.linearising import AIM
from powsybl_facts.core.security.reviewing import Review, Reviewer
from powsybl_facts.core.security.watching import Guard

# Solves a design again, given the scenarios whose cuts have changed.
Solve = Callable[[Design, Collection[int]], Design]

# Up to this many buses in all its outages, a scenario is screened in full in every round.
_ALWAYS_IN_FULL = 200_000
# From this round on, moves are damped and no cut is dropped, which ends any swinging to and fro.
_DAMPED_FROM, _FIRST_PULL = 5, 1e-4
# A limit left this far beyond, as a share of its size, counts twice towards giving it up.
_HOPELESS = 0.1


@dataclass(frozen=True)
class Patience:
    """How long to go on.

    Attributes:
        tolerance: The excess that is accepted, as a share of a limit.
        strikes: An outage is given up once the optimiser has known it and left it failing this often.
        is_in_full: All outages are screened, not only those that have cuts.
    """

    rounds: int = 24
    tolerance: float = 0.0
    strikes: int = 3
    is_in_full: bool = True


def with_cuts(scenario: Scenario, cuts: Cuts) -> Scenario:
    """The scenario with other cuts, on which nothing is relieved."""
    relief = scenario.relief
    if relief is not None:
        relief = np.append(relief[: len(relief) - len(scenario.cuts)], np.zeros(len(cuts)))
    return replace(scenario, cuts=cuts, relief=relief if relief is not None and relief.any() else None)


def without(cuts: Cuts, names: Collection[str]) -> Cuts:
    """With these contingencies given up."""
    kept = tuple(cut for cut in cuts.each if cut.key.contingency not in names)
    return replace(cuts, each=kept, waived=cuts.waived.union(names))


def operating(problem: Problem, runner: Runner) -> Solve:
    """Solving again with the devices as they are."""
    return lambda design, changed: with_scenarios(
        problem, design, {i: design.scenarios[i] for i in changed}, runner
    )


def tighten(
    problem: Problem, guard: Guard, design: Design, solve: Solve, runner: Runner, patience: Patience
) -> Design:
    """The design with cuts for what binds. Each operation gets the findings of its last screening."""
    solved = [index for index, operation in enumerate(design.operations) if operation.is_balanced]
    strikes = {index: Counter[str]() for index in solved}
    suspects = {index: {cut.key.contingency for cut in design.scenarios[index].cuts.each} for index in solved}
    is_small = {
        i: len(guard.losses[s.grid]) * len(problem.grids[s.grid].buses.id) <= _ALWAYS_IN_FULL
        for i, s in enumerate(design.scenarios)
    }
    reviews: dict[int, Review] = {}
    swings = 0
    for number in range(patience.rounds + 1):
        is_last = number == patience.rounds or runner.must_stop
        reviewer, stale = Reviewer(problem, guard, design, runner), dict[int, list[Key]]()
        pending = [index for index in solved if index not in reviews and design.operations[index].is_balanced]
        # First the outages that gave trouble before; all of them only once those hold.
        for is_full in (False, True):
            chosen = [
                i
                for i in pending
                if is_full == (is_small[i] or not suspects[i] or is_last) or (is_full and not stale)
            ]
            chosen = [i for i in chosen if not (is_full and i in stale)]
            names = {i: None if is_full and patience.is_in_full else suspects[i] for i in chosen}
            for index, review in reviewer.screen(names).items():
                reviews[index] = review
                suspects[index] |= {key.contingency for key in review.shares} - design.scenarios[
                    index
                ].cuts.waived
                keys = (
                    []
                    if is_last
                    else reviewer.stale(
                        index, review, 1 + number // 2, patience.tolerance, swings < _DAMPED_FROM + 2
                    )
                )
                stale |= {index: keys} if keys else {}
                if not is_full and not keys:
                    del reviews[index]
        if not stale:
            break
        scenarios, has_given_up = list(design.scenarios), False
        pull = _FIRST_PULL * 4.0 ** min(swings - _DAMPED_FROM, 6) * (swings >= _DAMPED_FROM)
        for index, cuts in reviewer.renewed(stale, reviews, keeps_all=swings >= _DAMPED_FROM + 2).items():
            review, before = reviews[index], design.scenarios[index].cuts
            left = (
                _given_up(before, reviewer.predicted(index), review, strikes[index], patience.strikes)
                if number
                else set()
            )
            # Nor can anything be done for a limit that has no cut.
            uncut = set(stale[index]) - {cut.key for cut in cuts.each}
            left |= {key.contingency for key in uncut if review.shares[key] > 0}
            suspects[index] -= left
            has_given_up |= bool(left)
            scenarios[index] = with_cuts(scenarios[index], replace(without(cuts, left), pull=pull))
        swings = min(swings, _DAMPED_FROM - 2) if has_given_up else swings + 1
        last, design = design, solve(replace(design, scenarios=tuple(scenarios)), list(stale))
        is_same = np.array_equal(last.sizes, design.sizes) and np.array_equal(
            reviewer.ranges, Reviewer(problem, guard, design, runner).ranges
        )
        reviews = {i: r for i, r in reviews.items() if is_same and design.operations[i] is last.operations[i]}
    findings = {index: tuple(review.findings.values()) for index, review in reviews.items()}
    return replace(
        design,
        scenarios=tuple(
            replace(s, cuts=replace(s.cuts, pull=0.0)) if s.cuts.pull else s for s in design.scenarios
        ),
        operations=tuple(replace(o, outages=findings.get(i, ())) for i, o in enumerate(design.operations)),
    )


def _given_up(cuts: Cuts, predicted: Floats, review: Review, strikes: Counter[str], most: int) -> set[str]:
    """The outages that the optimiser knew of and still left failing, by far or time after time."""
    left: dict[str, float] = {}
    for cut, share in zip(cuts.each, predicted.tolist(), strict=True):
        if share > -AIM / 2 and (true := review.shares.get(cut.key, 0.0)) > 0:
            left[cut.key.contingency] = max(left.get(cut.key.contingency, 0.0), min(share + AIM, true))
    strikes.update({name: 1 + (share > _HOPELESS) for name, share in left.items()})
    hopeless = {name: share for name, share in left.items() if strikes[name] >= most}
    # The worst go first: the others may fail only for their sake.
    worst = max(hopeless.values(), default=0.0)
    return {name for name, share in hopeless.items() if share >= 0.05 * worst}


def operate_securely(
    problem: Problem, guard: Guard, design: Design, runner: Runner, patience: Patience
) -> Design:
    """The cheapest operation of a design's devices that withstands the outages, on whole steps."""
    solve = operating(problem, runner)
    if has_steps(problem, design.sizes):
        rough = replace(patience, tolerance=max(patience.tolerance, 1e-3), rounds=min(patience.rounds, 10))
        design = design_on_steps(problem, tighten(problem, guard, design, solve, runner, rough), runner)
    return tighten(problem, guard, design, solve, runner, patience)
