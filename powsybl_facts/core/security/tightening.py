"""Optimise, screen, renew the cuts, and repeat until the outages hold as the cuts say that they do."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from powsybl_facts.core.grid.arrays import Floats
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.operation.operating import with_scenarios
from powsybl_facts.core.operation.stepping import design_on_steps, has_steps
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.cuts import Cut, Cuts, Key
from powsybl_facts.core.scenarios.scenario import Scenario
from powsybl_facts.core.security.linearising import AIM
from powsybl_facts.core.security.reviewing import Review, Reviewer
from powsybl_facts.core.security.watching import LARGE, Guard
from powsybl_facts.core.sqp.solver import Effort

# Solves a design again, given the scenarios whose cuts have changed.
Solve = Callable[[Design, Collection[int]], Design]

# Up to this many buses in all its outages, a scenario is screened in full in every round.
_ALWAYS_IN_FULL = 200_000
# Otherwise a round screens those with cuts and so many more, until their excess has fallen to this share.
_SUSPECTS, _NEARLY = 200, 0.05
# Moves are damped, the more the less the rounds gain; from the third value on, no cut is dropped either.
# That ends any swinging to and fro.
_FIRST_PULL, _PULL_GROWTH, _FIRM_PULL, _STRONGEST_PULL = 2e-5, 3.0, 1e-3, 0.3
# Each round that an outage stays unsolved, its cuts ask for this share of their size more.
_URGING, _MOST_URGINGS = 0.05, 8
# Once moves are firmly damped, a cut aims as far inside its limit as that is exceeded, up to this share.
_MOST_OVERSHOOT = 3e-3
# A limit left this far beyond, as a share of its size, counts twice towards giving it up.
_HOPELESS = 0.1
# So many of the worst outages for each limit stay under watch.
_WATCHED_PER_LIMIT = 2
# An outage is given up if it goes on failing for this many rounds in which moves are damped the most.
_MOST_FUTILE = 3
# In the closing rounds moves stay damped; in the last ones, every outage that cannot be met is given up.
_CLOSING_ROUNDS, _LAST_ROUNDS = 6, 4
_FEW_WAIVED = 6
_OPERATING = Effort(tolerance=1e-7, max_iterations=40, penalties=(1e2, 3e3), stall=1e-2)


@dataclass(frozen=True)
class Patience:
    """How long to go on.

    Attributes:
        tolerance: The excess that is accepted, as a share of a limit.
        strikes: An outage is given up once the optimiser has known it and left it failing this often.
        in_full: How often all of a scenario's outages may be screened, and not only the suspects.
        pull: How much the first moves are damped; see `Cuts`.
    """

    rounds: int = 24
    tolerance: float = 0.0
    strikes: int = 3
    in_full: float = np.inf
    pull: float = _FIRST_PULL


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
        problem, design, {i: design.scenarios[i] for i in changed}, runner, _OPERATING
    )


class _Rounds:
    """What the rounds remember of each scenario's outages.

    Attributes:
        reviews: Of the scenarios that have not changed since.
        is_whole: By scenario, whether its review is of all outages.
    """

    def __init__(self, problem: Problem, guard: Guard, design: Design, patience: Patience) -> None:
        self._patience, self.pull, self._excess = patience, patience.pull, np.inf
        self.reviews: dict[int, Review] = {}
        self.is_whole = [False for _ in design.scenarios]
        self.watched = [set(scenario.cuts.watched) for scenario in design.scenarios]
        self._strikes = [Counter[str]() for _ in design.scenarios]
        self._unsolved = [Counter[str]() for _ in design.scenarios]
        self._futile = [Counter[str]() for _ in design.scenarios]
        self._worst = [set[str]() for _ in design.scenarios]
        self._in_full = [patience.in_full for _ in design.scenarios]
        self._nearly = [_NEARLY for _ in design.scenarios]
        self._is_small = [
            len(guard.losses[s.grid]) * len(problem.grids[s.grid].buses.id) <= _ALWAYS_IN_FULL
            for s in design.scenarios
        ]

    def screen(self, reviewer: Reviewer, design: Design, number: int, is_last: bool) -> dict[int, list[Key]]:
        """The limits that need a cut. First the worst outages; all of them once those nearly hold."""
        stale, patience = dict[int, list[Key]](), self._patience
        pending = [i for i, o in enumerate(design.operations) if i not in self.reviews and o.is_balanced]
        suspects = {}
        for index in pending:
            cuts = design.scenarios[index].cuts
            suspects[index] = self._worst[index] | {cut.key.contingency for cut in cuts.each}
            suspects[index] |= self.watched[index] - cuts.waived
        is_quick = {
            i: not self._in_full[i] or (bool(suspects[i]) and not (self._is_small[i] or is_last))
            for i in pending
        }
        for is_full in (False, True):
            names = {i: None if is_full else suspects[i] for i in pending if is_quick[i] != is_full}
            for index, review in reviewer.screen(names).items():
                loosens = self.pull < _FIRM_PULL
                keys = (
                    []
                    if is_last
                    else reviewer.stale(index, review, 1 + number // 2, patience.tolerance, loosens)
                )
                excess = review.excess(keys)
                is_near = excess <= self._nearly[index] and design.operations[index].is_feasible
                if is_full:
                    # The more often all were screened, the less another time is likely to find.
                    self._nearly[index] = _NEARLY * min(excess, 2 * self._nearly[index] if number else np.inf)
                    self._in_full[index] -= 1
                elif self._in_full[index] and (is_near or not keys):
                    is_quick[index] = False
                    continue
                self.reviews[index], self.is_whole[index] = review, is_full
                stale |= {index: keys} if keys else {}
                self._note_worst(index, review, design.scenarios[index].cuts.waived)
        return stale

    def _note_worst(self, index: int, review: Review, waived: frozenset[str]) -> None:
        over = [key for key, share in review.shares.items() if share > 0 and key.contingency not in waived]
        over.sort(key=lambda key: (-review.shares[key], key))
        self._worst[index] = {*list({key.contingency: None for key in over})[:_SUSPECTS]}
        taken = Counter[int]()
        for key in over:
            taken[key.row] += 1
            if key.row < 0 or taken[key.row] <= _WATCHED_PER_LIMIT:
                self.watched[index].add(key.contingency)

    def findings(self, design: Design) -> Design:
        """The design with what its reviews found, and its moves no longer damped."""
        found = {index: tuple(review.findings.values()) for index, review in self.reviews.items()}
        return replace(
            design,
            scenarios=tuple(
                replace(s, cuts=replace(s.cuts, pull=0.0, watched=frozenset(watched)))
                for s, watched in zip(design.scenarios, self.watched, strict=True)
            ),
            operations=tuple(replace(o, outages=found.get(i, ())) for i, o in enumerate(design.operations)),
        )

    def renew(self, reviewer: Reviewer, design: Design, stale: dict[int, list[Key]], number: int) -> Design:
        """The design with new cuts, and without those of the outages that are given up."""
        # An outage with no solution shows no progress until it has one, and needs long moves.
        excess = sum(self.reviews[i].excess([k for k in keys if k.row >= 0]) for i, keys in stale.items())
        if excess > 0.5 * self._excess:
            self.pull = min(self.pull * _PULL_GROWTH, _STRONGEST_PULL)
        self._excess, scenarios = excess, list(design.scenarios)
        for index, cuts in reviewer.renewed(stale, self.reviews, self.pull >= _FIRM_PULL).items():
            review, before, unsolved = (
                self.reviews[index],
                design.scenarios[index].cuts,
                self._unsolved[index],
            )
            unsolved.update(key.contingency for key in stale[index] if key.row < 0 < review.shares[key])
            left = {name for name, count in unsolved.items() if count > _MOST_URGINGS} - before.waived
            rule = self._rule(index, before, number)
            if number and not design.operations[index].is_feasible:
                left |= _given_up(before, reviewer.predicted(index), review, self._strikes[index], *rule)
            # Nor can anything be done for a limit that has no cut.
            uncut = set(stale[index]) - {cut.key for cut in cuts.each}
            left |= {key.contingency for key in uncut if review.shares[key] > 0}
            if self.pull >= _STRONGEST_PULL / _PULL_GROWTH**2:
                self._futile[index].update(
                    {
                        key.contingency
                        for key in stale[index]
                        if key.row >= 0 and review.shares[key] > _MOST_OVERSHOOT
                    }
                )
                if not left and (
                    futile := [k for k in stale[index] if self._futile[index][k.contingency] > _MOST_FUTILE]
                ):
                    left = {max(futile, key=review.shares.__getitem__).contingency}
            if left:
                # What was done for their sake may be undone, unless too few rounds are left for long moves.
                is_closing = number > self._patience.rounds - _CLOSING_ROUNDS
                self.pull = min(self.pull, _FIRM_PULL if is_closing else _FIRST_PULL * _PULL_GROWTH)
                self._excess = np.inf
            old = {id(cut) for cut in before.each}
            urged = [cut if id(cut) in old else self._urged(index, cut) for cut in cuts.each]
            cuts = without(replace(cuts, each=tuple(urged), pull=self.pull), left)
            scenarios[index] = with_cuts(scenarios[index], cuts)
        return replace(design, scenarios=tuple(scenarios))

    def _rule(self, index: int, cuts: Cuts, number: int) -> tuple[int, float]:
        """The strikes after which an outage may be given up, and the share of the worst's excess it needs."""
        if number >= self._patience.rounds - _LAST_ROUNDS > 0:
            return 1, 0.0
        # Where many outages cannot be cured, taking them one by one would use up the rounds.
        is_careful = self._is_small[index] and len(cuts.waived) < _FEW_WAIVED
        return (self._patience.strikes, 0.3) if is_careful else (2, 0.01)

    def _urged(self, index: int, cut: Cut) -> Cut:
        """A new cut that asks for more than it seems to need, where earlier ones fell short."""
        if cut.key.row < 0:
            more = _URGING * (self._unsolved[index][cut.key.contingency] - 1)
        else:
            more = np.clip(self.reviews[index].shares.get(cut.key, 0.0), 0, _MOST_OVERSHOOT) * (
                self.pull >= _FIRM_PULL
            )
        return replace(cut, bound=cut.bound - more * cut.size)


def tighten(
    problem: Problem, guard: Guard, design: Design, solve: Solve, runner: Runner, patience: Patience
) -> Design:
    """The design with cuts for what binds. Each operation gets the findings of its last screening."""
    design = _balanced(problem, design, runner)
    rounds, reviewer = _Rounds(problem, guard, design, patience), Reviewer(problem, guard, design, runner)
    best = None
    for number in range(patience.rounds + 1):
        if patience.tolerance and runner.must_stop:  # Nothing will follow that could use a rough result.
            return rounds.findings(design)
        stale = rounds.screen(reviewer, design, number, number == patience.rounds or runner.must_stop)
        if not stale:
            return _better(rounds.findings(design), best)
        # Rough rounds are for what they learn, of which the last knows most.
        if all(rounds.is_whole) and not patience.tolerance:
            best = _better(rounds.findings(design), best)
        last, ranges = design, reviewer.ranges
        design = _balanced(problem, solve(rounds.renew(reviewer, design, stale, number), list(stale)), runner)
        if _solved(design) < _solved(last):
            design, rounds.pull = last, max(rounds.pull * _PULL_GROWTH**2, _FIRM_PULL)
        reviewer = Reviewer(problem, guard, design, runner)
        is_same = np.array_equal(last.sizes, design.sizes) and np.array_equal(ranges, reviewer.ranges)
        rounds.reviews = {
            i: r
            for i, r in rounds.reviews.items()
            if is_same and i not in stale and design.operations[i] is last.operations[i]
        }
    raise AssertionError("The last round finds nothing stale.")


def _better(design: Design, other: Design | None) -> Design:
    """The later round's, unless more outages fail in it."""
    return min(design, other or design, key=lambda own: (not own.is_feasible, own.failures))


def _solved(design: Design) -> int:
    return sum(operation.is_balanced for operation in design.operations)


def _balanced(problem: Problem, design: Design, runner: Runner) -> Design:
    """A rough sizing may stop short of a load flow's solution, and only that can be screened."""
    pairs = enumerate(zip(design.scenarios, design.operations, strict=True))
    rough = {index: scenario for index, (scenario, operation) in pairs if not operation.is_balanced}
    return with_scenarios(problem, design, rough, runner.unstoppable()) if rough else design


def _given_up(
    cuts: Cuts, predicted: Floats, review: Review, strikes: Counter[str], most: int, gate: float
) -> set[str]:
    """The outages that the optimiser knew of and still left failing, by far or time after time."""
    left: dict[str, float] = {}
    for cut, share in zip(cuts.each, predicted.tolist(), strict=True):
        if share > -AIM / 2 and (true := review.shares.get(cut.key, 0.0)) > 0:
            left[cut.key.contingency] = max(left.get(cut.key.contingency, 0.0), min(share + AIM, true))
    strikes.update({name: 1 + (share > _HOPELESS) for name, share in left.items()})
    hopeless = {name: share for name, share in left.items() if strikes[name] >= most}
    # The worst go first: the others may fail only for their sake.
    worst = max(hopeless.values(), default=0.0)
    strikes.subtract(name for name in left if hopeless)
    return {name for name, share in hopeless.items() if share >= gate * worst}


def until_secure(
    problem: Problem,
    guard: Guard,
    design: Design,
    sizing: Callable[[Design], Solve],
    on_steps: Callable[[Design], Design],
    runner: Runner,
    stays_near: bool = False,
) -> Design:
    """Tighten, and again once levers with steps are on them. A large network has more to give up."""
    pull = _FIRM_PULL * _PULL_GROWTH**2 if stays_near else _FIRST_PULL
    rounds = 24 if guard.size(problem, design) <= LARGE * len(design.scenarios) else 36
    if has_steps(problem, design.sizes):
        design = on_steps(
            tighten(problem, guard, design, sizing(design), runner, Patience(rounds // 2, 1e-3, pull=pull))
        )
    return tighten(problem, guard, design, sizing(design), runner, Patience(rounds, pull=pull))


def operate_securely(problem: Problem, guard: Guard, design: Design, runner: Runner) -> Design:
    """The cheapest operation of a design's devices that withstands the outages, on whole steps."""
    solve = operating(problem, runner)
    return until_secure(
        problem, guard, design, lambda _: solve, partial(design_on_steps, problem, runner=runner), runner
    )
