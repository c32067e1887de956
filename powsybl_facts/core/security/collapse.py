"""How much load a state carries before it has no solution, by continuation to the nose of its PV curve.

Loads rise at their power factor, and the units share the extra power as they do after an outage. Where there
is no solution to begin with, loads and units are scaled down together until there is one.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from powsybl_facts.core.grid.arrays import Bools, Floats, complex_sum_at, sum_at
from powsybl_facts.core.loading import Margin
from powsybl_facts.core.security.flows import SLACK_TOLERANCE, Flows
from powsybl_facts.core.security.outages import Loss
from powsybl_facts.core.security.setup import Setup

_STARTS = (0.0, -0.03, -0.1, -0.2, -0.5, -0.8)
# A step moves no voltage further than this, in per unit, nor a branch's angle five times as far.
_LONGEST_STEP, _SHORTEST_STEP, _LARGEST_RISE = 0.04, 5e-4, 0.5
_MOST_STEPS, _MOST_ITERATIONS, _SOLVED = 80, 16, 1e-6
# OpenLoadFlow finds a saturated SVC's output by repeated substitution, which near the nose runs out of
# rounds. And from near the nose of its first pass, it diverges as it shares out the slack power.
_CLEARANCE, _WIDE_CLEARANCE = 0.002, 0.01
_WEAKEST, _PAST_LIMIT = 3, 1e-4
_ONLY = np.zeros(1, int)


class Continuation(Flows):
    """One outage, followed as the load rises.

    Args:
        rising: By load, whether it does.

    Attributes:
        rise: The share by which the loads are above the scenario's; -1 if no solution was found at all.
        is_nose: They can rise no further.
        tangent: The change of the angles, then of the voltages, per unit of rise.
        critical: The bus whose voltage that moves most, or the one whose unit ends the curve.
        is_limit_induced: The curve ends where a unit reaches its reactive limit.
        is_spent: The curve was ended where the units have no room for more.
        curve: The voltages by the rise, at each step.
    """

    def __init__(
        self, setup: Setup, loss: Loss, rising: Bools | bool = True, is_first_pass: bool = False
    ) -> None:
        super().__init__(setup, [loss], is_first_pass)
        self._stays = np.ones(len(setup.load), bool)
        self._stays[loss.loads] = False
        self.rising, self._base = self._stays & rising, (self._demand.copy(), self._scheduled.copy())
        self._extra = sum_at(self._island, (self.p - self._scheduled)[0], len(setup.slack))
        self.rise, self.is_nose, self.is_limit_induced, self.critical = 0.0, False, False, 0
        self.is_spent = False
        # Beside a series capacitor more reactive power lowers the voltage, so a regulator there would leave
        # its limit and return for ever. OpenLoadFlow leaves it at the limit.
        self.is_inverse = setup.bus_admittances.diagonal().imag > 0
        self.tangent = np.zeros(2 * len(setup.shunt))
        self.curve: dict[float, Floats] = {}

    def scales(self) -> tuple[Floats | float, float]:
        """See `Flows`."""
        return 1 + self.rise * self._moving(), 1 + min(self.rise, 0.0)

    def shares(self, row: int) -> Floats:
        """As in `Flows`, but where nothing has been shared yet, the first of a rise is shared too."""
        if self.is_first_pass:
            return super().shares(row)
        p, (low, high) = self.p[row], self._room(_ONLY)
        is_falling = self._extra[self._island] < -_SOLVED
        weights = self.setup.weights * self.on[row] * np.where(is_falling, p > low[0], p < high[0])
        return weights / np.maximum(np.bincount(self._island, weights), 1e-30)[self._island]

    def _moving(self) -> Bools:
        return self._stays if self.rise < 0 else self.rising

    def _mismatches(self, may_switch: bool) -> tuple[Floats, Floats]:
        """The residual at the present rise, and its derivative by that."""
        setup, count, (demand, schedule) = self.setup, self.vm.shape[1], self._base
        growth = complex_sum_at(setup.grid.loads.bus, setup.load * self._moving(), count)
        self._demand, self._scheduled = demand + self.rise * growth, schedule * self.scales()[1]
        self.p = self._scheduled.copy()
        self._share(_ONLY, self._extra[None])
        residual, self.left = self._residual(_ONLY, np.array([may_switch]))[0], self.missing
        residual[setup.slack] -= self.missing[0]
        growth -= sum_at(setup.grid.generators.bus, schedule[0], count) * (self.rise < 0)
        by_rise = np.append(growth.real, growth.imag)
        by_rise[count + setup.held[self.limit[0] == 0]] = 0.0
        return residual, by_rise

    def _move(self, change: Floats, rise: float) -> None:
        count, change = self.vm.shape[1], change.copy()
        self._extra, change[self.setup.slack] = self._extra + change[self.setup.slack], 0.0
        self.va, self.vm, self.rise = self.va + change[:count], self.vm + change[count:], self.rise + rise

    def _correct(self, bus: int | None = None, vm: float = 0.0) -> bool:
        """Newton's method at the present rise, or else with one bus's voltage given and the rise free."""
        error, place = np.inf, self.vm.shape[1] + (bus or 0)
        with suppress(RuntimeError):  # A singular Jacobian.
            for iteration in range(_MOST_ITERATIONS):
                may_switch, last = error < 1e-1, error
                limit = self.limit[0].copy()
                residual, by_rise = self._mismatches(may_switch)
                if (stays := self.is_inverse[self.setup.held] & (limit != 0) & (self.limit[0] == 0)).any():
                    self.limit[0, stays] = limit[stays]
                    residual, by_rise = self._mismatches(False)
                error = np.abs(residual).max()
                if not (error < 1e3 and self.vm.min() > 0.1) or (
                    iteration > 2 and not may_switch and error > last
                ):
                    break
                factors = self.linearised(0, True)[0]
                self.tangent = factors.solve(-by_rise)
                if error < _SOLVED and may_switch and iteration:
                    return True
                change = factors.solve(-residual)
                is_given = bus is None or self._is_held(bus)
                rise = 0.0 if is_given else (vm - self.vm[0, bus] - change[place]) / self.tangent[place]
                self._move(change + rise * self.tangent, rise)
        return False

    def _is_held(self, bus: int) -> bool:
        """A unit that comes off its limit takes its voltage out of the curve."""
        return bool(abs(self.tangent[self.vm.shape[1] + bus]) < 1e-12)

    def _state(self) -> tuple:
        return self.vm, self.va, self.limit.copy(), self._extra, self.rise, self.tangent

    def _restore(self, state: tuple) -> None:
        self.vm, self.va, limit, self._extra, self.rise, self.tangent = state
        self.limit = limit.copy()
        self._mismatches(False)

    def _next_limit(self) -> tuple[float, int, int]:
        """The rise to the next reactive limit, its place among the held buses, and its side."""
        state, output, small = self._state(), self.output[0].copy(), 1e-6 / np.abs(self.tangent).max()
        self._move(small * self.tangent, small)
        self._mismatches(False)
        rate = (self.output[0] - output) / small
        self._restore(state)
        low, high = (bound[0] for bound in self.reactive_range(_ONLY))
        rise = np.where(
            (self.limit[0] == 0) & (rate != 0), (np.where(rate > 0, high, low) - output) / rate, np.inf
        )
        place = int(rise.argmin())
        return max(float(rise[place]), 0.0), place, int(np.sign(rate[place]))

    def follow(self, goal: float, within_reserve: bool = False) -> None:
        """To the nose, or to this rise if that comes first.

        Args:
            within_reserve: Also stop where the units run out. Otherwise the slack bus gives the rest.
        """
        start = self._state()
        with np.errstate(all="ignore"):
            for rise in _STARTS:
                self._restore(
                    (start[0], start[1] * (1 + rise), start[2], start[3] * (1 + rise), rise, start[5])
                )
                if self._correct() and self.vm.min() > 0.5:
                    self.is_solved[0] = True
                    self._climb(goal, within_reserve)
                    if within_reserve and self.rise >= 0 and self.lacking().max() > 0:
                        self._back_to_reserve()
                    self.is_short[:] = (np.abs(self.missing) > SLACK_TOLERANCE).any(axis=1)
                    return
        self.rise, self.is_nose = -1.0, True

    def _back_to_reserve(self) -> None:
        """By Newton's method, which the losses' curvature keeps on this side of it."""
        for _ in range(_MOST_ITERATIONS):
            lacking, before = self.lacking()[0], self._state()
            step = -lacking.max() / abs(self.tangent[self.setup.slack[lacking.argmax()]])
            if lacking.max() < 1e-4 or self.rise == 0:
                break
            self._move(max(step, -self.rise) * self.tangent, max(step, -self.rise))
            if not self._correct():
                self._restore(before)
                break
        self.curve = {rise: vm for rise, vm in self.curve.items() if rise < self.rise} | {
            self.rise: self.vm[0]
        }
        # They may be short already with no more load.
        self.rise, self.is_spent, self.is_nose = max(self.rise + step, -1.0), True, False

    def margin(self) -> Margin:
        """What `follow` found."""
        falling = np.abs(self.tangent[self.vm.shape[1] :]) * self.setup.grid.buses.is_real * self.is_solved
        weakest = tuple(int(bus) for bus in np.argsort(-falling)[:_WEAKEST] if falling[bus] > 1e-9)
        found = Margin(self.losses[0].contingency.name, float(self.rise), "none", weakest, self.curve)
        if self.is_nose and self.is_first_pass:
            return replace(found, end="slack_bus")
        if self.is_nose:
            return replace(found, end="reactive_limit" if self.is_limit_induced else "collapse")
        return replace(found, end="generation") if self.is_spent else found

    def _climb(self, goal: float, within_reserve: bool) -> None:
        count, ends, length = self.vm.shape[1], self.setup.ends, _LONGEST_STEP
        for _ in range(_MOST_STEPS + len(self.setup.held)):
            self.curve[float(self.rise)] = self.vm[0]
            before, was, tangent = self._state(), self.rise, self.tangent
            self.critical = bus = int(np.abs(tangent[count:]).argmax())
            is_spent = within_reserve and was >= 0 and self.lacking().max() > 0
            if was >= goal or length < _SHORTEST_STEP or is_spent:
                break
            angles = np.where(np.isin(np.arange(count), self.setup.slack), 0.0, tangent[:count])
            turn = np.abs(angles[ends[0]] - angles[ends[1]]).max(initial=0.0)
            speed = max(abs(tangent[count + bus]), turn / 5, _LONGEST_STEP / _LARGEST_RISE)
            rise = min(length / speed, goal - was)
            # Where long steps have failed, the curve may turn at a unit's limit: go from one to the next.
            to_limit, place, side = self._next_limit() if length < _LONGEST_STEP / 3 else (np.inf, 0, 0)
            self._move(min(rise, to_limit) * tangent, min(rise, to_limit))
            if to_limit < rise:
                bus, self.limit[0, place] = self.setup.control.regulated[place], side
                is_solved = self._correct(bus, self.setup.point.vm[bus])
                is_solved &= self.rise > was - 1e-6
                if is_solved and self.tangent[count + bus] * side <= 0:
                    continue
                if is_solved and self.tangent[count:] @ tangent[count:] < 0:
                    self.critical, self.is_limit_induced = bus, True
                    break
                # The other voltages have not turned, so the unit may only touch its limit: step past.
                self._restore(before)
                self._move((to_limit + _PAST_LIMIT) * tangent, to_limit + _PAST_LIMIT)
                if self._correct() and self.tangent[count:] @ tangent[count:] > 0:
                    continue
                length = to_limit * speed / 2
                self._restore(before)
                continue
            is_given = rise == goal - was or abs(tangent[count + bus]) < speed / 10
            is_solved = self._correct() if is_given else self._correct(bus, self.vm[0, bus])
            # The slopes of the rise by the voltage, which is 0 at the nose; the secant says how far that is.
            length = rise * speed
            ratio = 1.0 if self._is_held(bus) else tangent[count + bus] / self.tangent[count + bus]
            if is_solved and self.rise > was and not ratio < 0:
                self.rise = goal if rise == goal - was else self.rise
                length = min(length * min(ratio / (1 - ratio) if ratio < 1 else np.inf, 2.0), _LONGEST_STEP)
                length = max(length, 2 * _SHORTEST_STEP * (self.limit != before[2]).any())
            else:
                is_smooth = is_solved and ratio < 0 and (self.limit == before[2]).all()
                length *= min(1 / (1 - ratio), 0.98) if is_smooth else 0.5
                self._restore(before)
        self.curve[float(self.rise)], self.is_nose = self.vm[0], bool(self.rise < goal)

    def clearance(self) -> float:
        """How far short of the nose a load flow may stop converging, as a share of the load."""
        is_saturated = ((self.limit[0] != 0) & (self.setup.b_high > self.setup.b_low)).any()
        is_shared_later = self.is_first_pass and np.count_nonzero(self.setup.weights) > len(self.setup.slack)
        return _WIDE_CLEARANCE if is_saturated or is_shared_later else _CLEARANCE
