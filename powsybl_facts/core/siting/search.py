"""Choose few devices by what each truly adds: greedily, then by swaps, then in catalogue sizes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from powsybl_facts.core.grid.elements import Bools
from powsybl_facts.core.operation.design import Design, Terms, bus_total, stake
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.sites import Budget
from powsybl_facts.core.siting.estimates import can_estimate, estimate_gains
from powsybl_facts.core.siting.shortlist import Shortlist
from powsybl_facts.core.siting.timing import exchanges, shifts
from powsybl_facts.core.sizing.method import resize
from powsybl_facts.core.sqp.solver import FULL_PENALTY, Effort

# Trials per round are as many as make up this many buses, within bounds.
_BUSES_PER_ROUND = 6_000
_FEWEST_TRIALS, _MOST_TRIALS = 4, 16
# Beyond this many devices, a round adds several.
_ONE_BY_ONE = 15
# On a large grid it is enough to tell trials apart, to this share of a gain; the next round goes on sizing.
_ROUGH_SHARE = 0.2
# A site that gains this share of its estimate needs no rival.
_BORNE_OUT = 0.55
# Less than this share of a violation is within the error of a trial.
_LEAST_RELIEF = 1e-3
# With outages, trials are first sized on their start's cuts, in a few iterations. So many of the best are
# then screened, so often.
_ESTIMATE_ITERATIONS, _FINALISTS, _ROUNDS = 5, 2, 15
# A swap also tries so many neighbours of a device, in so many heats. With three devices on 57 buses, that
# lowers the total by a sixth.
_NEIGHBOURS, _SWAP_HEATS = 3, 3
# There a trial may leave this share of the total, or of the saving if that is less.
_ROUGH_WITH_OUTAGES = 2e-3

Trials = Sequence[tuple[Design, Sequence[int]]]


@dataclass(frozen=True)
class LeftOut:
    """A site that was tried, with the size it would have and the money it would gain."""

    site: int
    size: float
    gain: float


class Search:
    """A local search over sets of sites. Every trial sizes all the set's devices anew, and any upratings.

    Attributes:
        best_by_count: The best design seen with each number of devices.
    """

    def __init__(
        self,
        problem: Problem,
        empty: Design,
        unlimited: Design,
        allowed: Bools,
        budget: Budget,
        runner: Runner,
        is_rough: bool,
    ) -> None:
        self._problem, self._allowed, self._budget, self._runner = problem, allowed, budget, runner
        buses = bus_total(empty)
        self._trials = int(
            np.clip(0 if is_rough else _BUSES_PER_ROUND // buses, _FEWEST_TRIALS, _MOST_TRIALS)
        )
        self._stake = stake(problem, empty, unlimited)
        # Where the baseline sheds load, the saving may be thousands of times the plan's own total.
        least = min(self._stake, abs(unlimited.total_cost(problem)))
        self._resolution = 1e-5 * least + 1e-8 * abs(empty.total_cost(problem)) + 1e-3
        self.is_large = is_large = self._trials == _FEWEST_TRIALS
        estimate = partial(estimate_gains, problem, runner=runner, stage="Estimating what sites would gain")
        is_estimated = is_large and not is_rough and can_estimate(problem)
        self._shortlist = Shortlist(problem.sites, unlimited.sizes, estimate if is_estimated else None)
        self._is_sparing = is_estimated and buses > _BUSES_PER_ROUND
        negligible, iterations = (100 if is_large else 1) * self._resolution, 12 if is_large else 40
        self._effort = Effort(1e-7, negligible, iterations, stall=1e-2, rounds=_ROUNDS)
        self._finalists, self._heats = _FINALISTS, _SWAP_HEATS
        if problem.guard:
            self._trials = _MOST_TRIALS // 2
        if problem.guard and problem.guard.is_large(problem):
            self._effort = replace(self._effort, rounds=_ROUNDS // 5, screens_all=False)
            self._finalists = self._heats = 1
        self.best_by_count = {0: empty}

    def _devices(self, design: Design) -> list[int]:
        return design.devices(self._problem.sites)

    def _choosing(self, design: Design) -> str:
        return f"Choosing device {len(self._devices(design)) + 1}"

    def _merit(self, design: Design) -> float:
        return design.merit(self._problem)

    def _negligible(self, design: Design) -> float:
        """A gain on this design that is within the error of a trial."""
        total = design.total_cost(self._problem)
        rough = _ROUGH_WITH_OUTAGES * min(abs(total), self._stake) * bool(self._problem.guard)
        return rough + _LEAST_RELIEF * (self._merit(design) - total)

    def _improves(self, new: Design, old: Design) -> bool:
        return self._merit(new) < self._merit(old) - 10 * self._resolution - self._negligible(old)

    def _jobs(self, trials: Trials) -> dict[int, tuple[Design, Terms]]:
        sites = self._problem.sites
        jobs = enumerate(
            (start, Terms.at(sites, chosen, self._budget).with_wires(sites)) for start, chosen in trials
        )
        return {place: job for place, job in jobs if job[1].is_affordable(sites)}

    def _estimate(self, stage: str, trials: Trials, negligible: float = 0.0) -> list[Design | None]:
        """`_try` on each start's cuts, with no screening. With no outages that is the trial itself."""
        if self._problem.guard is None:
            return self._try(stage, trials, negligible)
        jobs, effort = (
            self._jobs(trials),
            replace(self._effort, rounds=0, max_iterations=_ESTIMATE_ITERATIONS, penalties=(FULL_PENALTY,)),
        )
        done = self._runner.share(stage, partial(resize, self._problem, effort), list(jobs.values()))
        return [*map(dict(zip(jobs, done, strict=False)).get, range(len(trials)))]

    def _race(
        self, stage: str, trials: Trials, rival: Design, count: int, negligible: float = 0.0, heats: int = 1
    ) -> list[Design | None]:
        """`_try`; with outages, only of the few trials whose estimates beat the rival by most.

        Estimates are hopeful, so each further heat takes the next that beat the best result so far.
        """
        results = self._estimate(stage, trials, negligible)
        if self._problem.guard is None:
            return results
        hopes, found = {place: own for place, own in enumerate(results) if own}, dict[int, Design | None]()
        for _ in range(heats):
            places = [place for place in hopes if place not in found and self._improves(hopes[place], rival)]
            places = sorted(places, key=lambda place: self._merit(hopes[place]))[
                : max(count, self._finalists)
            ]
            done = self._try(
                stage, [trials[own] for own in places], self._negligible(rival), self._merit(rival)
            )
            found |= zip(places, done, strict=True)
            rival = min([rival, *filter(None, done)], key=self._merit)
        return [*map(found.get, range(len(trials)))]

    def _try(
        self, stage: str, trials: Trials, negligible: float = 0.0, to_beat: float = np.inf
    ) -> list[Design | None]:
        """Size each set of sites from its start. None where the budget or the clock does not allow it."""
        jobs, results = self._jobs(trials), list[Design | None]([None] * len(trials))
        effort = replace(self._effort, negligible=max(self._effort.negligible, negligible), to_beat=to_beat)
        function, places = partial(resize, self._problem, effort), list(jobs)
        done = self._runner.share(stage, function, [jobs[place] for place in places])
        for place, design in zip(places, done, strict=False):
            results[place] = design
            known = self.best_by_count.get(len(self._devices(design)))
            if known is None or self._merit(design) < self._merit(known):
                self.best_by_count[len(self._devices(design))] = design
        return results

    def _candidates(self, design: Design, count: int, without: int | None = None) -> list[int]:
        sites = self._problem.sites
        available = self._allowed & (sites.by_device(design.sizes) == 0) & ~sites.is_wire
        left = np.broadcast_to(self._budget, len(sites.outlays))
        if sites.links:  # Else a device's best stage would hide one that can still pay for it.
            left = left - sites.spending(Terms.at(sites, self._devices(design), self._budget).low)
        least = (sites.site_cost + sites.price * sites.min_size) / sites.life_cycle
        available &= least <= np.where(sites.is_paid_from, left[:, None], np.inf).min(axis=0)
        if without is not None:
            available[without] = False
        return self._shortlist.best(design, available, count)

    def additions(self, design: Design, count: int, wanted: int) -> list[tuple[int, Design]]:
        """The design with each of the most promising sites added, the best first.

        On a large grid, only those are tried that could be among the `wanted` best.
        """
        candidates = self._candidates(design, count)
        if self.is_large and design.is_feasible:
            candidates = self._shortlist.contenders(design, candidates, wanted)
        best_guess = self._shortlist.guesses(design)[candidates].max(initial=0.0)
        negligible = _ROUGH_SHARE * best_guess if self.is_large and design.is_feasible else 0.0
        trials = [(design, [*self._devices(design), site]) for site in candidates]
        results = self._race(self._choosing(design), trials, design, wanted, negligible)
        best_gain = max((self._merit(design) - self._merit(r) for r in results if r), default=np.inf)
        if max(best_gain, self._effort.negligible) < negligible and not self._runner.must_stop:
            # The guess was far too high, so the trials were too rough to show what there is to gain.
            results = self._race(self._choosing(design), trials, design, wanted)
        tried = [
            (site, result) for site, result in zip(candidates, results, strict=True) if result is not None
        ]
        for site, result in tried:
            self._shortlist.learn(design, site, self._merit(design) - self._merit(result))
        return sorted(tried, key=lambda pair: self._merit(pair[1]))

    def _as_estimated(self, design: Design) -> Design | None:
        """The design with the two best sites, or the best, as far as trials bear their estimates out."""
        pair = self._candidates(design, 2) if design.is_feasible else []
        guesses = self._shortlist.guesses(design)[pair]
        if len(pair) < 2 or guesses.min() <= 0:
            return None
        trials = [(design, [*self._devices(design), *pair[:count]]) for count in (1, 2)]
        results, best = self._try(self._choosing(design), trials, _ROUGH_SHARE * guesses[1]), design
        for site, guess, result in zip(pair, guesses, results, strict=True):
            if result is None:
                break
            gain = self._merit(best) - self._merit(result)
            self._shortlist.learn(design, site, gain)
            if gain < _BORNE_OUT * guess or not self._improves(result, best):
                break
            best = result
        return None if best is design else best

    def sized(self, start: Design, chosen: Sequence[int]) -> Design:
        """A set of sites to search from; `start` if the budget does not allow it."""
        return (
            self._try("Sizing", [(start, chosen)], self._negligible(start) * bool(self._problem.guard))[0]
            or start
        )

    def fill_curve(self, design: Design) -> None:
        """Find a design for every smaller number of devices that has none, by dropping the weakest.

        With outages those are estimates, so this comes after `best_within`.
        """
        while 1 < (count := len(self._devices(design))) <= _ONE_BY_ONE and not self._runner.must_stop:
            if count - 1 not in self.best_by_count:
                for fewer in filter(
                    None, self._estimate("Sizing", [(design, self._weakest_first(design)[1:])])
                ):
                    self.best_by_count.setdefault(len(self._devices(fewer)), fewer)
            design = self.best_by_count[max(own for own in self.best_by_count if own < count)]

    def grow(self, design: Design, max_devices: int) -> Design:
        """Add the device that gains most, until the cap is reached or none gains."""
        failures = 0
        while len(self._devices(design)) < max_devices and failures < 2 and not self._runner.must_stop:
            batch = min(
                1 + len(self._devices(design)) // 4 * (len(self._devices(design)) >= _ONE_BY_ONE),
                max_devices - len(self._devices(design)),
            )
            # While there is room for the runners-up too, it matters little which comes first.
            has_room = batch == 1 and len(self._devices(design)) + 3 < max_devices
            if self._is_sparing and has_room and (more := self._as_estimated(design)):
                design, failures = more, 0
                self._runner.note("Choosing", design.total_cost(self._problem), design.excess)
                continue
            tried = self.additions(design, max(self._trials, batch + batch // 2), batch)
            gaining = [(site, result) for site, result in tried if self._improves(result, design)]
            if not gaining:
                failures += 1  # The guesses have been corrected, so the next shortlist differs.
                continue
            best, failures = gaining[0][1], 0
            if batch > 1 and len(gaining) > 1:
                together = self.sized(
                    design, [*self._devices(design), *(site for site, _ in gaining[:batch])]
                )
                best = together if self._improves(together, best) else best
            design = self._timed(best, gaining[0][0])
            self._runner.note("Choosing", design.total_cost(self._problem), design.excess)
        return design

    def swap(self, design: Design, max_devices: int) -> Design:
        """Drop or replace the devices that add least, for as long as that gains."""
        is_large = self.is_large
        for _ in range(1 if is_large else 4):
            built = self._weakest_first(design)[: 2 if self._is_sparing else 4 if is_large else _ONE_BY_ONE]
            removals = self._estimate(
                "Dropping devices",
                [(design, [s for s in self._devices(design) if s != site]) for site in built],
            )
            smaller = [(site, less) for site, less in zip(built, removals, strict=True) if less is not None]
            swaps = [
                (less, [*self._devices(less), other])
                for site, less in smaller
                for other in self._substitutes(design, less, site)
            ]
            options = [less for _, less in smaller]
            if self._problem.guard:  # Those were estimates.
                options, swaps = [], [*swaps, *((design, self._devices(less)) for less in options)]
            options += filter(None, self._race("Swapping devices", swaps, design, 1, heats=self._heats))
            best = min(options, key=self._merit, default=design)
            if not self._improves(best, design):
                break
            has_room = is_large or len(self._devices(best)) < len(self._devices(design))
            design = self.grow(best, max_devices) if has_room else best
            self._runner.note("Swapping", design.total_cost(self._problem), design.excess)
        return design

    def retime(self, design: Design, max_devices: int) -> Design:
        """Give each device its best first stage, and use the room that this makes in the budgets."""
        sites, timed = self._problem.sites, reduce(self._timed, self._devices(design), design)
        if np.isfinite(self._budget).any():
            timed = self._best_of(timed, exchanges(sites, self._weakest_first(timed)[::-1])[: self._trials])
        return design if timed is design else self.grow(timed, max_devices)

    def _timed(self, design: Design, site: int) -> Design:
        """Move one device's first stage for as long as that gains."""
        sites, tried = self._problem.sites, set[int]()
        while moves := [own for own in shifts(sites, self._devices(design), site) if not tried & {*own}]:
            tried |= {own for own in self._devices(design) if sites.device[own] == sites.device[site]}
            design, last = self._best_of(design, moves), design
            if design is last:
                break
        return design

    def _best_of(self, design: Design, sets: list[list[int]]) -> Design:
        results = self._race("Timing devices", [(design, own) for own in sets], design, 1) if sets else []
        best = min(filter(None, results), key=self._merit, default=design)
        return best if self._merit(best) < self._merit(design) - self._resolution else design

    def _substitutes(self, design: Design, less: Design, site: int) -> list[int]:
        """For a dropped device. With outages also its neighbours, which duals tell apart badly."""
        found = self._candidates(less, 1 if self.is_large else self._trials // 4, without=site)
        if self._problem.guard and not self._problem.guard.is_large(self._problem):
            near = self._problem.neighbours(site)
            found += [own for own in self._candidates(less, len(near), without=site) if near[own]][
                :_NEIGHBOURS
            ]
        return list(dict.fromkeys(found))

    def _weakest_first(self, design: Design) -> list[int]:
        """By what each gained when it was added, or else by what its duals make it worth."""
        sites, gains = self._problem.sites, self._shortlist.true_gains
        worth = sites.by_device(design.site_values * design.sizes, np.add)
        return sorted(self._devices(design), key=lambda site: gains.get(int(sites.device[site]), worth[site]))

    def left_out(self, design: Design) -> list[LeftOut]:
        """The best sites beyond the design, the budget apart."""
        budget, known, self._budget = self._budget, dict(self.best_by_count), np.inf
        if self._problem.guard:
            sites = self._candidates(design, min(self._trials, 6))
            results = self._estimate(
                self._choosing(design), [(design, [*self._devices(design), site]) for site in sites]
            )
            tried = [(site, own) for site, own in zip(sites, results, strict=True) if own]
            tried.sort(key=lambda pair: self._merit(pair[1]))
        else:
            tried = self.additions(design, min(self._trials, 6), 6)
        self._budget, self.best_by_count = budget, known
        before = design.total_cost(self._problem)
        return [
            LeftOut(site, float(size), before - result.total_cost(self._problem))
            for site, result in tried
            if (size := self._problem.sites.by_device(result.sizes)[site]) > 0
            and self._improves(result, design)
        ]

    def best_within(self, max_devices: int) -> Design:
        """The best design seen with at most so many devices."""
        designs = [design for count, design in sorted(self.best_by_count.items()) if count <= max_devices]
        return replace(min(designs, key=self._merit), converged=not self._runner.must_stop)
