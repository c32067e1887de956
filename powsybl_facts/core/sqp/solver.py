"""The loop of Frolov et al.: linearise, solve a QP, return to the AC equations, repeat."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from powsybl_facts.core.grid.arrays import Complexes, Floats, Ints
from powsybl_facts.core.grid.elements import Bools
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.sqp.convexity import convexify, stiffness
from powsybl_facts.core.sqp.lockstep import Lockstep
from powsybl_facts.core.sqp.model import Model, Values
from powsybl_facts.core.sqp.offer import Offer
from powsybl_facts.core.sqp.operation import FEASIBILITY, Operation, read_operations
from powsybl_facts.core.sqp.power_flow import BALANCE_TOLERANCE, Holding, project
from powsybl_facts.core.sqp.sparse import with_data
from powsybl_facts.core.sqp.state import Rates
from powsybl_facts.core.sqp.statement import state_problem
from powsybl_facts.core.sqp.subproblem import BALANCE_SEVERITY, Step, Subproblem, beyond_rounding, row_prices
from powsybl_facts.core.tolerances import LIMIT_TOLERANCE

# A little curvature in every direction picks the nearest of equally good steps.
_PROXIMITY = 1e-5
# The level of `Effort.penalties` that is `Problem.hard_price`.
FULL_PENALTY = 3e3
# Where the last of a violation is worth more than that, as it is at the edge of what can be done, one more
# try pays this many times as much for an excess below so much, in per unit. It stands only if it removes it.
_LAST_TRY, _NEARLY_MET = 100, 1e-2
_SMALLEST_RADIUS = 1e-8
_BACKTRACKING = (1.0, 0.4, 0.1)
_LEAST_LEFT = 0.05
# Of a step's gain, what its return to the AC equations may take without looking for a better way.
_CORRECTION_SHARE = 0.1


@dataclass(frozen=True)
class Effort:
    """When a solve ends.

    Attributes:
        tolerance: On the gain that a step promises, relative to the value of the energy produced.
        negligible: A gain in money that is too small to go on for, whatever the tolerance.
        penalties: Levels of the price of a hard limit, tried in turn while a violation remains. The lower,
            the longer the steps.
        stall: A step that promises to remove less than this share of a violation is not worth going on for.
        ends_when_feasible: Any point that meets the limits will do.
        foreseen: A step is the last if the QP foresaw its cost to within this share of its stake.
        rounds: How often the outages may be screened. With 0 they are what the start's cuts say.
        to_beat: The rounds end once this objective is out of their reach.
        screens_all: Where screening is slow, it ends with all outages, and not only those that were the
            worst.
        goes_on: The rounds go on from a neighbour's: at its damping, and with no last long step.
    """

    tolerance: float = 1e-8
    negligible: float = 0.0
    max_iterations: int = 150
    penalties: tuple[float, ...] = (1e2, FULL_PENALTY)
    stall: float = 1e-4
    ends_when_feasible: bool = False
    foreseen: float = 0.0
    rounds: int = 60
    screens_all: bool = True
    to_beat: float = np.inf
    goes_on: bool = False


# An approach that ends this far from the equations has failed, and one this far over a limit did not see it.
_APPROACH, _NEARLY_BALANCED, _NEARLY_WITHIN = Effort(tolerance=1e-5), 1e-5, 0.1


class Sqp:
    """Optimises some scenarios together, with the capacity of an offer shared between them.

    Args:
        hours: What one unit of hourly cost is worth in each scenario.
        starts: As for `state_problem`.
        hard_hours: Likewise, what an hourly price of a hard limit is worth; by default as much, or an hour.
    """

    def __init__(
        self,
        problem: Problem,
        scenarios: Sequence[Scenario],
        hours: Sequence[float],
        starts: Sequence[Point],
        offer: Offer,
        hard_hours: Sequence[float] = (),
    ) -> None:
        self._problem, self._offer = problem, offer
        energy = np.array(hours) * problem.energy_price
        device = problem.device_price * bool(offer.extra.any())
        # The objective is counted in this much money, which brings each scenario's prices to order one.
        hard_hours = hard_hours or [own or 1.0 for own in hours]
        unit = max(hard_hours) * problem.hard_price / FULL_PENALTY
        self.money = money = max(energy.mean(), 1e-2 * device) if energy.any() else max(device, unit)
        self._penalty_unit, rates = unit / money, []
        for scenario, own, hard in zip(scenarios, hours, hard_hours, strict=True):
            price = own * problem.overload_price_in(scenario)
            overload, severity = price or hard * problem.hard_price, 0.0 if price else hard / max(hard_hours)
            rates.append(
                Rates(own * problem.energy_price / money, (own or hard) / money, overload / money, severity)
            )
        self.statement = state_problem(problem, scenarios, rates, starts, offer, money)
        self._level = max(start.penalty for start in starts)
        self.model = model = Model(self.statement.program)
        self._subproblem = Subproblem(model, problem.solver, moved=int(np.count_nonzero(offer.curvature)))
        self._energy = sum(b.weight * np.abs(model.start[b.p]).sum() for b in self.statement.states)
        # A state with no cost has no prices of its own, yet needs the proximity term most.
        self._lowest_level = 1e-4 if all(state.weight > 0 for state in self.statement.states) else 1e-2
        self.values, self.prices = model.evaluate(model.start), model.start_prices
        self.iterations = 0
        self._converged = False

    @cached_property
    def _metric(self) -> sp.csc_matrix:
        model, diagonal = self.model, np.ones(len(self.model.start))
        diagonal[model.va] = diagonal[model.vm] = 1e-2
        return model.assemble(stiffness(model.branches), diagonal, model.start)

    def balance(self, frozen: Bools | None = None) -> None:
        """Only solve the power flow, with the least change and with some variables held."""
        model = self.model
        held = np.zeros(len(model.start), bool) if frozen is None else frozen.copy()
        for state in self.statement.states:
            held[state.shed] = held[state.shortfall] = held[state.controls[state.grid.controls.step > 0]] = (
                True
            )
        free = model.free
        holding = Holding(model.low[free], model.high[free], held[free], np.zeros(len(free)))
        self.values = project(model, self.values.x, self._metric, holding)

    def run(self, effort: Effort, goes_on: Callable[[Sqp], bool] = lambda _: True) -> None:
        """Iterate until converged, out of iterations, or told to stop."""
        # A start that a level left violated would only be undone by a lower one.
        for level in [own for own in effort.penalties if own >= self._level] or effort.penalties[-1:]:
            self._converged, self._level = self._descend(level * self._penalty_unit, effort, goes_on), level
            if self.violation <= FEASIBILITY or self.iterations >= effort.max_iterations:
                return
        if (
            level == FULL_PENALTY
            and len(effort.penalties) > 1
            and self.violation < _NEARLY_MET
            and not self._is_slack_used()
        ):
            found = self.values, self.prices
            self._descend(_LAST_TRY * level * self._penalty_unit, effort, goes_on)
            if self.violation > FEASIBILITY:
                self.values, self.prices = found

    def _hard_slack_cost(self) -> float:
        slacks = self.model.slacks
        is_hard = np.array([state.rates.severity > 0 for state in self.statement.states])[slacks.owner]
        used = self.values.x[slacks.variable]
        return float(slacks.price @ np.where(is_hard & (used > FEASIBILITY), used, 0.0))

    def _is_slack_used(self) -> bool:
        return self._hard_slack_cost() > 0

    def run_in_lockstep(self, effort: Effort, is_doubtful: bool) -> Bools:
        """Solve scenarios of one grid and one state each, with nothing to buy, at the first penalty.

        Returns which of them converged. The others may be anywhere.
        """
        count = len(self.statement.states)
        lockstep = Lockstep(self.model, count, effort.penalties[0] * self._penalty_unit, is_doubtful)
        is_done = lockstep.solve(self._precision(effort, count), effort.stall / 10)
        self.values, self.prices, self._converged = lockstep.values, lockstep.prices, True
        return is_done

    def approach(self) -> bool:
        """Bring one state near its optimum by the interior-point method, if that succeeds.

        From far away it needs half the factorisations of the QPs, and can take in every site at once.
        """
        for sees_all in (False, True):
            lockstep = Lockstep(self.model, 1, _APPROACH.penalties[0] * self._penalty_unit, False, sees_all)
            with np.errstate(all="ignore"):
                is_done = lockstep.solve(self._precision(_APPROACH), _APPROACH.stall, patience=20)
            if not np.abs(lockstep.values.mismatch).max() < _NEARLY_BALANCED:
                return False
            if is_done.all() or lockstep.values.excess.max(initial=0.0) < _NEARLY_WITHIN:
                break
        self.values, self.prices = lockstep.values, lockstep.prices
        return True

    def curvatures(self, sites: Ints) -> Floats:
        """At one state's optimum, the second derivative of its cost by the setting of each idle site."""
        variables = self.statement.states[0].settings[np.searchsorted(self._offer.sites, sites)]
        places, found = self.model.position[variables], np.zeros(len(sites))
        lockstep = Lockstep(self.model, 1, _APPROACH.penalties[0] * self._penalty_unit, is_doubtful=False)
        found[places >= 0] = lockstep.curvatures(places[places >= 0])
        return self.money * found

    @property
    def violation(self) -> float:
        """The largest excess or mismatch, in per unit."""
        excess = self.values.excess[self.model.severity > 0].max(initial=0.0)
        return float(max(excess, np.abs(self.values.mismatch).max()))

    def operations(self) -> list[Operation]:
        """The present state of each scenario."""
        level = self._level * (self.violation > LIMIT_TOLERANCE or self._is_slack_used())
        found = self.statement, self.model, self.values, self.prices
        return read_operations(self._problem, *found, self.money, self._converged, level)

    def _hessian(self, gradient: Complexes, boldness: float) -> sp.csc_matrix:
        """The convex Hessian at the present point, divided by `boldness`."""
        blocks, diagonal = self.model.curvature(self.values, gradient, self.prices)
        hessian = self.model.assemble(
            convexify(blocks, self.model.branches), np.maximum(diagonal, 0), self.values.x
        )
        hessian.data += _PROXIMITY * min(self._price_level(), 1.0) * self._metric.data
        hessian.data /= boldness
        return hessian

    def _price_level(self) -> float:
        return max(float(np.abs(self.prices.equations[: self.model.bus_count]).mean()), self._lowest_level)

    def _penalties(self, values: Values, penalty: float) -> tuple[float, float]:
        """What the rows and the mismatch add to the merit function; rounding errors add nothing."""
        excess, mismatch = beyond_rounding(values.excess), beyond_rounding(np.abs(values.mismatch))
        return float(row_prices(self.model, penalty) @ excess), BALANCE_SEVERITY * penalty * mismatch.sum()

    def _merit(self, values: Values, penalty: float) -> float:
        return values.cost + sum(self._penalties(values, penalty))

    def _precision(self, effort: Effort, parts: int = 1) -> float:
        """The error allowed in the objective, or in each of so many like parts of it."""
        return effort.tolerance * (self._energy / parts * min(self._price_level(), 1.0) + 1e-3)

    def _tolerance(self, penalty: float, effort: Effort) -> float:
        values = self.values
        stuck = self.model.severity @ np.maximum(values.excess - FEASIBILITY, 0)
        stuck += BALANCE_SEVERITY * np.maximum(np.abs(values.mismatch) - FEASIBILITY, 0).sum()
        precision = self._precision(effort)
        # Violations that are already too small to matter are not worth another step.
        noise = self.model.severity @ np.clip(values.excess - BALANCE_TOLERANCE, 0, FEASIBILITY)
        stalled = effort.stall * (penalty * stuck + self._hard_slack_cost())
        return max(precision, effort.negligible / self.money) + stalled + penalty * noise

    def _descend(self, penalty: float, effort: Effort, goes_on: Callable[[Sqp], bool]) -> bool:
        """Minimise the merit function at one penalty; return whether that converged."""
        radius = boldness = 1.0
        while self.iterations < effort.max_iterations and radius > _SMALLEST_RADIUS and goes_on(self):
            if effort.ends_when_feasible and self.violation <= FEASIBILITY:
                return True
            self.iterations += 1
            tolerance = self._tolerance(penalty, effort)
            gradient = self.values.branch_state.gradient()
            hessian = self._hessian(gradient, boldness)
            gap = 0.1 * min(tolerance, max(1e-3, effort.tolerance * self._energy))
            step = self._subproblem.solve(self.values, self.prices, gradient, hessian, penalty, radius, gap)
            if step is None:
                radius /= 10
                continue
            # A step that promises little only because the trust region is tiny proves nothing.
            is_last = step.gain < tolerance * (1.0 if step.length < 0.9 * radius else min(1.0, radius * 1e3))
            merit, was_feasible = self._merit(self.values, penalty), self.violation <= FEASIBILITY
            for share in _BACKTRACKING:
                trial = self._follow(step, share, hessian)
                gain = merit - self._merit(trial, penalty)
                is_surprised = self._subproblem.watch(trial) > 0
                if gain > 0 or is_last or is_surprised:
                    break
            if gain > 0:
                self.values = trial
            if gain > 0 or not is_surprised:
                self.prices = step.prices
            if is_surprised:  # The QP lacked a limit; with it, the same trust region may do.
                continue
            if is_last:
                return True
            ratio = gain / step.gain if 0 < step.gain < np.inf else 1.0
            if share == 1 and step.length < 0.9 * radius and gain > 0 and self.violation <= FEASIBILITY:
                # What a step leaves is in proportion to how far it was from its promise.
                left = step.gain * max(abs(1 - ratio), _LEAST_LEFT) if was_feasible else np.inf
                if step.stake < self._tolerance(penalty, effort) or left < effort.negligible / self.money:
                    return True
                if abs(self.values.cost - step.cost) < effort.foreseen * step.stake < np.inf:
                    return True
            radius, boldness = _adapted(radius, boldness, step.length, share, ratio, gain > 0)
        return False

    def _follow(self, step: Step, share: float, hessian: sp.csc_matrix) -> Values:
        """The balanced point at a share of the step."""
        x = self.values.x.copy()
        x[self.model.free] += share * step.change
        before = self.values.excess[step.rows]
        level = max(self._price_level(), 1.0)
        holding = Holding(
            low=step.low,
            high=step.high,
            frozen=step.at_bound & ((share == 1) | (np.abs(step.change) < 1e-6)),
            pull=step.pull / level,
            rows=step.rows,
            excess=before + share * (step.excess - before),
            prices=step.prices.rows[step.rows] / level,
            affordable=_CORRECTION_SHARE * min(step.gain, step.stake) / level,
        )
        return project(
            self.model, x, with_data(hessian, 0.1 * self._metric.data + hessian.data / level), holding
        )


def _adapted(
    radius: float, boldness: float, length: float, share: float, ratio: float, is_taken: bool
) -> tuple[float, float]:
    """The trust radius and the boldness after a share of a step, which gained `ratio` of its promise."""
    if share < 1 or ratio < 0.1:
        return min(radius, length) * (share if is_taken and share < 1 else share / 2), max(1.0, boldness / 2)
    if ratio <= 0.5:
        return radius, boldness
    # Clipping overstates curvature. Steps that gain more than promised show by how much.
    bolder = boldness / min(max(2.2 - ratio, 0.4), 1.5)
    return min(1.0, max(radius, 2.5 * length)), min(max(bolder, 1.0), 50.0)
