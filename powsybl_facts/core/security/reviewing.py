"""Review a design: screen its outages on the workers, and bring its cuts up to date."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress

import numpy as np

from powsybl_facts.core.grid.arrays import Floats
from powsybl_facts.core.limits import Quantity, limit_excess
from powsybl_facts.core.loading import Finding
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.cuts import Cut, Cuts, Key
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.security.correcting import correct
from powsybl_facts.core.security.flows import Flows
from powsybl_facts.core.security.linearising import AIM, BAND_SIZE, Lineariser
from powsybl_facts.core.security.outages import Loss
from powsybl_facts.core.security.reserve import reserve_cuts
from powsybl_facts.core.security.setup import svc_ranges
from powsybl_facts.core.security.watching import Guard, Watch

# Outages per job, as buses. Jobs are the same whatever the workers, so the result is.
_BUSES_PER_JOB = 1_200_000
# An excess below this, in per unit, is rounding.
_NOISE = 2e-6
_NEW_PER_OUTAGE, _NEW_PER_ROUND, _CUTS_PER_LIMIT = 3, 120, 4
# A cut this far from its bound, as a share of its size, is not handed on; one this far is dropped.
_FAR, _USELESS = 0.02, 0.1
# The shares of a branch that are taken out in turn, until a load flow has a solution.
_MILDER = (0.99, 0.96, 0.9, 0.8, 0.6, 0.3)
# The rows of keys that stand for an outage with no solution, and for one that the units lack the room for.
UNSOLVED, SHORT = -1, -2


@dataclass
class Review:
    """One scenario's outages.

    Attributes:
        shares: The excess of each limit that has a cut or is exceeded, as a share of its size.
        collapsing: Voltage limits of outages that had no solution before.
    """

    findings: dict[str, Finding] = field(default_factory=dict)
    shares: dict[Key, float] = field(default_factory=dict)
    collapsing: list[Key] = field(default_factory=list)

    def excess(self, keys: Sequence[Key]) -> float:
        """The sum of these limits' shares, each counted up to 1."""
        return sum(min(max(self.shares.get(key, 0.0), 0.0), 1.0) for key in keys)


@dataclass(frozen=True)
class _Job:
    scenario: Scenario
    point: Point
    losses: Sequence[Loss]
    keys: Sequence[Key]


@dataclass(frozen=True)
class _Terms:
    """What all the jobs of one design share."""

    problem: Problem
    sizes: Floats
    ranges: Floats
    corrective: float
    holds_voltage: bool
    is_hasty: bool


def _by_contingency(keys: Sequence[Key]) -> dict[tuple[str, bool], list[int]]:
    rows: dict[tuple[str, bool], list[int]] = {}
    for key in keys:
        rows.setdefault(key[:2], []).append(key.row)
    return rows


def _screen(terms: _Terms, job: _Job) -> Review:
    watch, review = Watch(terms.problem, job.scenario, job.point, terms.ranges), Review()
    wanted, lineariser = _by_contingency(job.keys), None
    # A limit that is waived with every element in service is not held after an outage either.
    relief, count = job.scenario.relief, len(watch.table(False).bound)
    counts = np.ones(count, bool) if relief is None else relief[:count] == 0

    # One cut does for both ends of a branch, and for all the buses that an outage pushes the same way.
    table = watch.table(False)
    subject = -2 * table.quantity - (table.sign > 0)
    subject[: len(watch.setup.grid.flow_limits.branch)] = watch.setup.grid.flow_limits.branch

    def note(name: str, values: Floats, is_corrected: bool) -> None:
        table, rows = watch.table(is_corrected), wanted.get((name, is_corrected), [])
        excess = np.nan_to_num(table.sign * (values - table.bound), nan=-np.inf, neginf=-np.inf)
        excess[~counts] = -np.inf
        size = np.where(table.quantity == Quantity.FLOW, np.minimum(table.bound, 1e9), BAND_SIZE)
        shares = np.maximum(np.where(excess > _NOISE, excess, np.minimum(excess, 0)) / size, -1.0)
        over = np.flatnonzero(shares > 0)
        over = over[np.argsort(-shares[over], kind="stable")]
        chosen = over[np.sort(np.unique(subject[over], return_index=True)[1])][: 3 * _NEW_PER_OUTAGE].tolist()
        if UNSOLVED in rows:
            # It has a solution again. Its lowest voltages get cuts, or it would be let collapse anew.
            lowest = np.where((table.quantity == Quantity.VOLTAGE) & (table.sign < 0), shares, -2.0)
            review.collapsing += [Key(name, False, row) for row in np.argsort(-lowest)[:2].tolist()]
            chosen += [key.row for key in review.collapsing[-2:]]
        for row in {*chosen, *rows}:
            review.shares[Key(name, is_corrected, row)] = float(shares[row]) if row >= 0 else -1.0

    for flows, rows in watch.solve(job.losses, terms.is_hasty):
        values = watch.values(flows)
        limits = (watch.table(False), watch.table(True))
        is_over = [
            ((t.sign * (values - t.bound) > _NOISE) & counts).any(axis=1)
            for t in limits[: 1 + bool(terms.corrective)]
        ]
        for row, finding in zip(rows.tolist(), watch.findings(flows, rows, values), strict=True):
            name = finding.contingency
            if finding.is_short:
                review.shares[Key(name, False, SHORT)] = float(np.abs(flows.missing[row]).max())
            elif not finding.is_solved:
                review.shares[Key(name, False, UNSOLVED)] = 1.0
            elif not terms.is_hasty and (is_over[0][row] or (name, False) in wanted):
                note(name, values[row], False)
            if finding.is_solved and terms.corrective and is_over[1][row]:
                lineariser = lineariser or Lineariser(watch, terms.sizes, terms.holds_voltage)
                after, moves = correct(watch, lineariser, flows.losses[row], terms.corrective)
                later_values = watch.values(after)
                (later,) = watch.findings(after, np.zeros(1, int), later_values, True)
                lasting = tuple(b for b in later.breaches if b not in finding.breaches)
                finding = replace(
                    finding, is_solved=later.is_solved, lasting=lasting, moves=moves if moves.any() else None
                )
                if later.is_solved:
                    note(name, later_values[0], True)
            review.findings[name] = finding
    return review


def _cuts(terms: _Terms, is_stuck: bool, job: _Job) -> list[Cut]:
    watch = Watch(terms.problem, job.scenario, job.point, terms.ranges)
    try:
        lineariser = Lineariser(watch, terms.sizes, terms.holds_voltage)
    except RuntimeError:
        return []
    wanted, made = _by_contingency(job.keys), list[Cut]()

    def add(flows: Flows, row: int, is_corrected: bool) -> None:
        name = flows.losses[row].contingency.name
        limits = [limit for limit in wanted.get((name, is_corrected), ()) if limit >= 0]
        for is_saturating in (False, True) if limits and flows.is_solved[row] else ():
            if at := lineariser.at(flows, row, is_saturating):
                for limit in limits:
                    key, bound = Key(name, is_corrected, limit), watch.table(is_corrected).bound[limit]
                    made.append(
                        lineariser.cut(key, flows, row, at, *lineariser.limited(flows, row, limit, bound))
                    )
                    # Each tangent promises that more Mvar would do, even where the MW alone are too many.
                    if is_stuck and not is_saturating:
                        function, excess, size = lineariser.limited(flows, row, limit, bound, True)
                        if len(function.branch) and excess > -AIM * size:
                            made.append(lineariser.cut(key, flows, row, at, function, excess, size))

    for flows, rows in watch.solve(job.losses):
        for row in rows.tolist():
            loss = flows.losses[row]
            try:
                add(flows, row, False)
                if (loss.contingency.name, True) in wanted:
                    add(correct(watch, lineariser, loss, terms.corrective)[0], 0, True)
                if flows.is_short[row]:
                    made += reserve_cuts(Key(loss.contingency.name, False, SHORT), flows, row)
                elif not flows.is_solved[row]:
                    made += _towards_a_solution(watch, lineariser, loss)
            except RuntimeError:  # A singular Jacobian gives no cut.
                continue
    return made


def _towards_a_solution(watch: Watch, lineariser: Lineariser, loss: Loss) -> Iterator[Cut]:
    """For an outage with no solution: cuts on what a milder one breaks, or else on the reactive limits."""
    key, table = Key(loss.contingency.name, False, UNSOLVED), watch.table(False)
    size = np.where(table.quantity == Quantity.FLOW, np.minimum(table.bound, 1e9), BAND_SIZE)

    def broken(flows: Flows) -> list[Cut]:
        shares, at = (
            np.nan_to_num(table.sign * (watch.values(flows)[0] - table.bound) / size, nan=-1.0),
            lineariser.at(flows, 0),
        )
        assert at is not None
        # Near a collapse the voltage answers a cure less and less, so the cut asks for more.
        parts = [
            lineariser.limited(flows, 0, row, table.bound[row])
            for row in np.argsort(-shares)[:2]
            if shares[row] > 0
        ]
        return [
            lineariser.cut(key, flows, 0, at, function, 1.5 * excess, own) for function, excess, own in parts
        ]

    if len(loss.branches):
        yield lineariser.unloading(key, loss.branches)
    for severity in _MILDER if len(loss.branches) and not len(loss.buses) else ():
        if (flows := watch.alone(loss, severity=severity)).is_solved[0]:
            if cuts := broken(flows):
                yield from cuts
                return
            break
    if not (flows := watch.alone(loss, has_limits=False)).is_solved[0]:
        return
    yield from broken(flows)
    at = lineariser.at(flows, 0)
    assert at is not None
    low, high = (bound[0] for bound in flows.reactive_range(np.zeros(1, int)))
    beyond = np.maximum(flows.output[0] - high, low - flows.output[0])
    for place in np.argsort(-beyond, kind="stable")[:2].tolist():
        if beyond[place] > 0:
            bus = flows.setup.held[place]
            function = lineariser.reactive_output(bus, np.sign(flows.output[0, place] - high[place]))
            yield lineariser.cut(key, flows, 0, at, function, 0.6 * beyond[place], 1.0, bus)


class Reviewer:
    """Reviews the scenarios of one design."""

    def __init__(self, problem: Problem, guard: Guard, design: Design, runner: Runner) -> None:
        self._problem, self._guard, self._design, self._runner = problem, guard, design, runner
        self._states = [(s, o.points[0]) for s, o in zip(design.scenarios, design.operations, strict=True)]
        self.ranges = svc_ranges(problem, design.sizes * guard.holds_voltage, self._states)
        self._terms = _Terms(
            problem, design.sizes, self.ranges, guard.corrective, guard.holds_voltage, guard.is_hasty
        )

    def _jobs(self, index: int, keys: Sequence[Key], names: set[str] | None, share: int = 1) -> list[_Job]:
        scenario, point = self._states[index]
        losses = self._guard.for_design(self._problem, scenario.grid, self._design.sizes)
        losses = losses if names is None else [loss for loss in losses if loss.contingency.name in names]
        light = replace(scenario, cuts=Cuts())
        parts = -(-len(losses) * len(point.vm) * share // _BUSES_PER_JOB)
        # Neighbours in the list tend to be alike in difficulty, so each job takes every so many.
        return [_Job(light, point, losses[part::parts], keys) for part in range(min(parts, len(losses)))]

    def screen(self, names: dict[int, set[str] | None]) -> dict[int, Review]:
        """By scenario: these contingencies, or all."""
        keys = {index: list({cut.key: None for cut in self._states[index][0].cuts.each}) for index in names}
        jobs = [
            (index, job) for index, chosen in names.items() for job in self._jobs(index, keys[index], chosen)
        ]
        reviews = {index: Review() for index in names}
        parts = self._runner.run("Screening outages", partial(_screen, self._terms), [job for _, job in jobs])
        for (index, _), part in zip(jobs, parts, strict=True):
            reviews[index].findings |= part.findings
            reviews[index].shares |= part.shares
            reviews[index].collapsing += part.collapsing
        for index, review in reviews.items():
            # The newest cut on a limit comes first.
            for key, doubt in {cut.key: cut.doubt for cut in self._states[index][0].cuts.each[::-1]}.items():
                if key in review.shares and key.row >= 0:
                    review.shares[key] += doubt
        return reviews

    def predicted(self, index: int) -> Floats:
        """Each cut's excess as a share of its size, with the aim inside the limit taken out."""
        scenario, point = self._states[index]
        point = replace(point, reserve=self._design.sizes)
        excess = (
            limit_excess(self._problem, scenario, point)[-len(scenario.cuts) :]
            if len(scenario.cuts)
            else np.zeros(0)
        )
        return excess / scenario.cuts.column("size") - AIM

    def stale(self, index: int, review: Review, per_limit: int, tolerance: float, loosens: bool) -> list[Key]:
        """The limits that need a cut: those exceeded, and those whose cut binds although they do not."""
        cuts, binding = self._states[index][0].cuts, dict[Key, float]()
        for cut, share in zip(cuts.each, self.predicted(index).tolist(), strict=True):
            binding[cut.key] = max(binding.get(cut.key, -np.inf), share)
        taken, outages, keys = Counter[tuple[bool, int]](), Counter[str](), []
        for key, share in sorted(review.shares.items(), key=lambda item: (-item[1], item[0])):
            if key.contingency in cuts.waived:
                # What one outage could not be cured of, others are unlikely to be: they are tried sooner.
                taken[key[1:]] -= share > tolerance
                continue
            if key in binding:
                # A cut that cannot be met although its limit is would drag the point away for good.
                is_loose = binding[key] > 0 >= share or (
                    loosens and binding[key] > -2 * AIM and share < binding[key] - max(tolerance, 2 * AIM)
                )
                # An action or a reserve that is enough says nothing of how much more it could do.
                is_loose &= not key.is_corrected and key.row != SHORT
                # What ended a collapse stays until the outage's own limits have cuts that hold it.
                is_loose &= key.row != UNSOLVED or review.findings[key.contingency].holds
                keys += [key] * (share > tolerance or is_loose)
                taken[key[1:]] += share > tolerance
                continue
            has_room = key.row == UNSOLVED or taken[key[1:]] < per_limit
            has_room &= outages[key.contingency] < _NEW_PER_OUTAGE and outages.total() < _NEW_PER_ROUND
            if share > tolerance and has_room:
                keys.append(key)
                taken[key[1:]] += 1
                outages[key.contingency] += 1
        eased = {key.contingency for key in keys if key.row < 0}
        return keys + [key for key in review.collapsing if key.contingency in eased and key not in keys]

    def binding(self, index: int, within: float = _FAR) -> Cuts:
        """A scenario's cuts without those that are far from their bound."""
        cuts = self._states[index][0].cuts
        return replace(cuts, each=tuple(compress(cuts.each, self.predicted(index) > -within)))

    def renewed(
        self, stale: dict[int, list[Key]], reviews: dict[int, Review], keeps_all: bool
    ) -> dict[int, Cuts]:
        """By scenario, its cuts with new ones for these limits. An old one stays if it is not too strict."""
        jobs = [
            (index, job)
            for index, keys in stale.items()
            for job in self._jobs(index, keys, {key.contingency for key in keys}, share=8)
        ]
        parts = self._runner.run(
            "Linearising outages", partial(_cuts, self._terms, keeps_all), [job for _, job in jobs]
        )
        renewed = {}
        for index, keys in stale.items():
            scenario, point = self._states[index]
            kept = [
                cut for (owner, _), part in zip(jobs, parts, strict=True) if owner == index for cut in part
            ]
            counts, shares, again = Counter(cut.key for cut in kept), reviews[index].shares, set(keys)
            # Cuts that cannot be met drag the point far from where the others will bind again.
            is_settled = not keeps_all and self._design.operations[index].is_feasible
            for cut, predicted in zip(scenario.cuts.each, self.predicted(index).tolist(), strict=True):
                is_too_strict = predicted > shares.get(cut.key, np.inf) + AIM / 2
                if predicted < -_USELESS and is_settled and cut.key.row >= 0:
                    continue
                if cut.key not in again or (
                    counts[cut.key] < _CUTS_PER_LIMIT
                    and (
                        (keeps_all and not predicted > 0 >= shares.get(cut.key, np.inf)) or not is_too_strict
                    )
                ):
                    kept.append(cut)
                    counts[cut.key] += 1
            renewed[index] = replace(scenario.cuts, each=tuple(kept), centre=point.vector())
        return renewed
