"""The load flows after some outages, side by side, as a security analysis solves them.

Units hold their voltage up to their reactive limits, and share lost power by their weights. Less than
`SLACK_TOLERANCE` is left on the slack bus.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU

from powsybl_facts.core.grid.arrays import Bools, Complexes, Floats, Ints, sum_at
from powsybl_facts.core.grid.branch_flows import BranchState
from powsybl_facts.core.security.outages import Loss
from powsybl_facts.core.security.setup import Setup, factorise, reactive_ranges
from powsybl_facts.core.security.steps import SharedSteps, TargetResponses

SLACK_TOLERANCE = 0.01
# OpenLoadFlow lets a reactive limit move this far, in per unit, before it solves again.
REACTIVE_TOLERANCE = 1e-4
_MOST_VAIN_STEPS = 12

Step = Callable[[Ints, Floats, Bools], Floats]


class _Method(NamedTuple):
    """In per unit, the mismatch when `solved`, and when the slack power is `settled` well enough."""

    most_steps: int
    solved: float = 5e-7
    settled: float = 1e-4
    is_exact: bool = False


# Each sharing of the slack power, and each unit that reaches a limit, starts Newton's method anew.
_NEWTON = _Method(60, is_exact=True)
_CHORD = _Method(40)


def _stacked(parts: list[Ints]) -> tuple[Ints, Ints]:
    """Each entry's part, and the entries."""
    return np.repeat(np.arange(len(parts)), [len(part) for part in parts]), np.concatenate(parts)


def _by_place(place: Ints, values: Floats, size: int) -> Floats:
    """Rows of values, each summed into places."""
    keys = (np.arange(len(values))[:, None] * size + place).ravel()
    return sum_at(keys, values.ravel(), len(values) * size).reshape(len(values), size)


class Flows:
    """One row per outage.

    Args:
        is_first_pass: As a load flow begins: the slack bus takes the imbalance, and no reactive limit counts.

    Attributes:
        vm, va, p: The state, and the units' outputs.
        limit: By held bus: 1 or -1 at its upper or lower reactive limit, else 0.
        is_solved, is_short: It converged; the slack bus had to give what the units lack the room for.
        is_together, has_action: They were solved by chord steps; it was solved after its action.
        is_shared: By synchronous area, whether the units rather than the slack bus took the imbalance.
        left, missing: Likewise, what is left on the slack bus, and what the units had no room for.
    """

    def __init__(self, setup: Setup, losses: list[Loss], is_first_pass: bool = False) -> None:
        self.setup, self.losses, self.is_together, self.is_first_pass = setup, losses, False, is_first_pass
        grid, point, rows, self.has_action = setup.grid, setup.point, len(losses), False
        self.vm, self.va = np.tile(point.vm, (rows, 1)), np.tile(point.va, (rows, 1))
        self.on, self.is_dead = np.tile(setup.on, (rows, 1)), np.zeros(self.vm.shape, bool)
        self.on[_stacked([loss.generators for loss in losses])] = False
        self.is_dead[_stacked([loss.buses for loss in losses])] = True
        self.out = _stacked([loss.branches for loss in losses])
        self._links_on = np.array(
            [[k.id not in loss.lost for k in setup.droop.links] for loss in losses], bool
        )
        self._demand = np.tile(setup.demand, (rows, 1))
        row, load = _stacked([loss.loads for loss in losses])
        np.subtract.at(self._demand, (row, grid.loads.bus[load]), setup.load[load])
        self._demand[self.is_dead] = 0.0
        self._island = grid.buses.island[grid.generators.bus]
        self.p, self._scheduled = point.p * self.on, point.p * self.on
        self.limit = np.zeros((rows, len(setup.held)), int)
        self.output = np.zeros(self.limit.shape)
        self.is_solved, self.is_short = np.zeros(rows, bool), np.zeros(rows, bool)
        self.is_shared = np.zeros((rows, len(setup.slack)), bool)
        self.left, self.missing = np.zeros(self.is_shared.shape), np.zeros(self.is_shared.shape)
        self._drawn = np.zeros(self.vm.shape, complex)
        self._q_low, self._q_high = np.zeros(self.limit.shape), np.zeros(self.limit.shape)
        self._set_units(np.arange(rows))
        # Power that is plainly lost is shared out before the first step.
        gone = _by_place(self._island, point.p - self.p, len(setup.slack))
        gone -= _by_place(grid.buses.island, (setup.demand - self._demand).real, len(setup.slack))
        gone[np.abs(gone) < 1e-9] = 0.0
        self._share(np.flatnonzero(gone.any(axis=1)), gone[gone.any(axis=1)])
        self.missing[:] = 0.0

    def _set_units(self, rows: Ints) -> None:
        """What each bus draws, and each held bus's reactive range, at the units' present outputs."""
        setup, bus, p, on = self.setup, self.setup.grid.generators.bus, self.p[rows], self.on[rows]
        count, fixed_q = self.vm.shape[1], setup.point.q * ~setup.holds * on
        self._drawn[rows] = (
            self._demand[rows] - _by_place(bus, p, count) - 1j * _by_place(bus, fixed_q, count)
        )
        low, high = reactive_ranges(setup.grid, setup.scenario, p, setup.point.controls)
        wider = 0.0 if setup.problem.guard is None or setup.problem.guard.has_reactive_limits else 1e3
        for total, bound in ((self._q_low, low - wider), (self._q_high, high + wider)):
            total[rows] = _by_place(
                setup.place[bus[setup.holds]], np.where(on, bound, 0.0)[:, setup.holds], len(setup.held)
            )

    def _room(self, rows: Ints) -> tuple[Floats, Floats]:
        """How far down and up each unit's share may take it. It does not turn from generating to pumping."""
        units, scheduled = self.setup.grid.generators, self._scheduled[rows]
        low = np.where(scheduled < 0, units.p_min, np.maximum(units.p_min, 0))
        high = np.where(scheduled < 0, np.minimum(units.p_max, 0), units.p_max)
        return np.minimum(low, scheduled), np.maximum(high, scheduled)

    def _share(self, rows: Ints, more: Floats) -> None:
        """Give the units this much more to share in each area, by weight and within their ranges."""
        if not len(rows):
            return
        areas, island, (low, high) = more.shape[1], self._island, self._room(rows)
        self.is_shared[rows] |= more != 0
        p = self._scheduled[rows].copy()
        totals = _by_place(island, self.p[rows], areas) + more
        while (np.abs(missing := totals - _by_place(island, p, areas)) > 1e-10).any():
            weights = self.setup.weights * self.on[rows] * np.where(missing[:, island] > 0, p < high, p > low)
            weights *= np.abs(missing[:, island]) > 1e-10
            if self.is_first_pass or not weights.any():
                break
            shares = weights / np.maximum(_by_place(island, weights, areas), 1e-30)[:, island]
            p = np.where(weights > 0, np.clip(p + shares * missing[:, island], low, high), p)
        self.p[rows], self.missing[rows] = p, missing
        self._set_units(rows)

    def shares(self, row: int) -> Floats:
        """Each unit's part of a further imbalance; 0 throughout an area whose slack bus would take it."""
        p, (low, high) = self.p[row], self._room(np.array([row]))
        is_moving = np.where(p - self._scheduled[row] < 0, p > low[0], p < high[0]) & (
            p != self._scheduled[row]
        )
        weights = self.setup.weights * self.on[row] * is_moving * self.is_shared[row, self._island]
        return weights / np.maximum(np.bincount(self._island, weights), 1e-30)[self._island]

    def _imbalance_and_room(self) -> tuple[Floats, Floats]:
        areas, (low, high) = len(self.setup.slack), self._room(np.arange(len(self.p)))
        imbalance = _by_place(self._island, self.p - self._scheduled, areas) + self.left
        room = np.where(imbalance[:, self._island] > 0, high - self._scheduled, self._scheduled - low)
        room = _by_place(self._island, np.minimum(room, 1e6) * ((self.setup.weights > 0) & self.on), areas)
        return imbalance, room

    def beyond_reserve(self) -> tuple[Floats, Floats]:
        """By outage and area: how far the imbalance exceeds the units' room for it, and its sign."""
        imbalance, room = self._imbalance_and_room()
        return np.abs(imbalance) - room - SLACK_TOLERANCE / 2, np.sign(imbalance)

    def lacking(self) -> Floats:
        """Likewise for more power alone, where a load flow must share out all of it or fail."""
        imbalance, room = self._imbalance_and_room()
        return imbalance - np.maximum(room, SLACK_TOLERANCE)

    def add_load(self, rise: Floats) -> None:
        """Before solving: raise each load that stays by a share, and share that out among the units."""
        setup, count = self.setup, self.vm.shape[1]
        added = np.tile(setup.load * rise, (len(self.losses), 1))
        added[_stacked([loss.loads for loss in self.losses])] = 0.0
        bus = setup.grid.loads.bus
        self._demand += _by_place(bus, added.real, count) + 1j * _by_place(bus, added.imag, count)
        more = _by_place(setup.grid.buses.island[bus], added.real, len(setup.slack))
        self._share(np.arange(len(added)), more)
        self.missing[:] = 0.0

    def scales(self) -> tuple[Floats | float, float]:
        """The factors on the scenario's loads, and on its units' outputs."""
        return 1.0, 1.0

    def follow_on(self, earlier: Flows, row: int, moves: Floats) -> None:
        """Before solving one outage: start from its solution with no action, and move the units."""
        for name in ("vm", "va"):
            getattr(self, name)[0] = getattr(earlier, name)[row]
        self._scheduled[0] = self.p[0] = earlier.p[row] + moves
        self.is_shared[0], self.has_action = False, True
        self._set_units(np.zeros(1, int))

    def voltage(self, rows: Ints | slice) -> Complexes:
        """As phasors."""
        va = self.va[rows]
        phasors = np.empty(va.shape, complex)
        phasors.real, phasors.imag = self.vm[rows] * np.cos(va), self.vm[rows] * np.sin(va)
        return phasors

    def _mismatch(self, rows: Ints) -> Complexes:
        """The power that each bus lacks, before what holds its voltage."""
        setup, voltage = self.setup, self.voltage(rows)
        power = (setup.bus_admittances @ voltage.T).T.conj()
        power *= voltage
        power += self._drawn[rows]
        if setup.droop.links:
            power -= setup.droop.injections(self.va[rows], self._links_on[rows])
        place = np.full(len(self.losses), -1)
        place[rows] = np.arange(len(rows))
        row, branch = place[self.out[0]], self.out[1]
        row, branch = row[row >= 0], branch[row >= 0]
        for end in (0, 1):
            lost = setup.end_power(voltage, row, branch, end)
            np.subtract.at(power, (row, setup.ends[end, branch]), lost)
        power[self.is_dead[rows]] = 0.0
        return power

    def reactive_range(self, rows: Ints) -> tuple[Floats, Floats]:
        """Of each held bus, at its present voltage. One whose regulated bus is lost gives nothing."""
        setup = self.setup
        squared = self.vm[rows[:, None], setup.held] ** 2 * ~self.is_dead[rows[:, None], setup.held]
        low, high = self._q_low[rows] + setup.b_low * squared, self._q_high[rows] + setup.b_high * squared
        if self.is_first_pass:
            low, high = low - 1e3 * (low < high), high + 1e3 * (low < high)
        is_idle = self.is_dead[rows[:, None], setup.control.regulated]
        return np.where(is_idle, 0.0, low), np.where(is_idle, 0.0, high)

    def _residual(self, rows: Ints, may_switch: Bools) -> Floats:
        """Also moves units to and from their reactive limits."""
        held, power = self.setup.held, self._mismatch(rows)
        self.output[rows] = output = power.imag[:, held]
        control, limit, (low, high) = self.setup.control, self.limit[rows], self.reactive_range(rows)
        away = control.errors(self.vm[rows], output, limit == 0)
        reached = np.where(output > high + _CHORD.solved, 1, np.where(output < low - _CHORD.solved, -1, 0))
        switched = np.where(limit == 0, reached, limit * (limit * away < 1e-8))
        self.limit[rows] = limit = np.where(low == high, 1, np.where(may_switch[:, None], switched, limit))
        away = away if control.is_local else control.errors(self.vm[rows], output, limit == 0)
        residual = np.hstack([power.real, power.imag])
        residual[:, power.shape[1] + held] = np.where(
            limit == 0, away, output - np.where(limit > 0, high, low)
        )
        return residual

    def _iterate(self, step: Step, method: _Method) -> None:
        """First the slack power is shared out, then the reactive limits count too."""
        setup, count, rows = self.setup, self.vm.shape[1], np.arange(len(self.losses))
        most, solved, settled, is_exact = method
        is_second, errors = np.zeros(len(self.losses), bool), np.full(len(self.losses), np.inf)
        slack, vain = np.full(self.is_shared.shape, np.inf), 0
        for _ in range(most):
            # An exact step is dear, so limits change only between nearly solved states.
            may_switch = is_second[rows] & (errors[rows] < 1e-2 if is_exact else True)
            residual = self._residual(rows, may_switch)
            left, residual[:, setup.slack] = residual[:, setup.slack], 0.0
            self.left[rows] = left
            errors[rows] = error = np.abs(residual).max(axis=1)
            margin = np.abs(np.abs(left) - SLACK_TOLERANCE).min(axis=1)
            is_settled = error < np.clip(margin / 10, solved, settled)
            self.is_short[rows] = (np.abs(left) > SLACK_TOLERANCE).any(axis=1)
            is_off = (np.abs(left) > SLACK_TOLERANCE) & ~(left * self.missing[rows] > 1e-10)
            shares = is_settled & is_off.any(axis=1)
            is_done = is_settled & ~shares & (error < solved) & may_switch
            is_small = (np.abs(slack[rows]) < SLACK_TOLERANCE / 2).all(axis=1) & (error < 0.1)
            is_second[rows] |= ~shares & (is_settled | is_small)
            self.is_solved[rows] = is_done
            if shares.any():
                self._share(rows[shares], (left * is_off)[shares])
            goes_on = ~is_done & (error < 1e3) & (self.vm[rows].min(axis=1) > 0.2)
            residual[:, setup.slack] = left
            if shares.any():
                residual[shares] = self._residual(rows[shares], np.zeros(shares.sum(), bool))
            rows, residual = rows[goes_on], residual[goes_on]
            vain = 0 if not is_exact or error.min() < settled else vain + 1
            if not len(rows) or vain > _MOST_VAIN_STEPS:
                return
            change = step(rows, residual, self.limit[rows] != 0)
            slack[rows], change[:, setup.slack] = change[:, setup.slack], 0.0
            self.va[rows] += change[:, :count]
            self.vm[rows] += change[:, count:]

    def solve_together(self, responses: TargetResponses) -> None:
        """From the intact network's factorisation. The outages must be plain."""
        self.is_together = True
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            step = SharedSteps(self.setup, responses, self.losses).step
            self._iterate(step, _CHORD)

    def solve_alone(self) -> None:
        """By Newton's method. There must be one outage."""

        def step(rows: Ints, residual: Floats, is_free: Bools) -> Floats:
            return self.linearised(0, False)[0].solve(-residual[0])[None]

        with np.errstate(all="ignore"):
            try:
                self._iterate(step, _NEWTON)
            except RuntimeError:
                return
        # The other solution, beyond the nose of the curve, is no state that a network stays in.
        self.is_solved &= self.vm[0, ~self.is_dead[0]].min() > 0.5

    def droop_slopes(self, row: int) -> sp.csr_matrix | None:
        """See `Droop.slopes`."""
        return self.setup.droop.slopes(self.va[row], self._links_on[row])

    def linearised(
        self, row: int, is_shared: bool, freed: Ints | None = None
    ) -> tuple[SuperLU, Complexes, Bools]:
        """One outage's factorised Jacobian, its branches' gradient, and the rows that only fix a variable.

        Args:
            is_shared: The slack power goes where it went in the solution.
            freed: Held buses to treat as giving a fixed reactive power.
        """
        setup, limit, vm = self.setup, self.limit[row], self.vm[row]
        gradient = BranchState(setup.grid.branches, vm, self.va[row]).gradient()
        gradient[..., self.losses[row].branches] = 0.0
        shunt, is_held = setup.shunt.copy(), np.zeros(len(vm), bool)
        shunt[setup.held] += 1j * np.where(limit > 0, setup.b_high, np.where(limit < 0, setup.b_low, 0.0))
        is_held[setup.held] = limit == 0
        is_held[[] if freed is None else freed] = False
        is_given = np.append(self.is_dead[row], self.is_dead[row] | is_held)
        shares = self.shares(row) if is_shared else None
        matrix = setup.jacobian(gradient, vm, shunt, is_given, shares, self.droop_slopes(row))
        return factorise(matrix), gradient, is_given
