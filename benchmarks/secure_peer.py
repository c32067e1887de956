"""The planning problem with automatic outages, each a state of its own, solved by IPOPT.

python -m benchmarks.secure_peer [NAME ...]

It prints the optima that `tests.screening.REFERENCES` cites. Like `ipopt_peer`, it shares no equation with
the planner.
"""

from __future__ import annotations

import sys
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.ipopt_peer import _flows, _gather, _pick, _Program
from benchmarks.measure import print_row
from powsybl_facts.core.grid.elements import BASE_MVA
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.scenario import Scenario
from tests.screening import REFERENCES
from tests.studies import core_problem

# The product of a unit's distances from its reactive limit and from its voltage target, tightened in turn.
_COMPLEMENTARITY = (1e-3, 1e-5, 1e-7)


class _Peer:
    """One scenario. New SVCs keep their output after an outage, and the units share by their maximum."""

    def __init__(
        self, problem: Problem, scenario: Scenario, may_build: np.ndarray, may_saturate: bool
    ) -> None:
        self.problem, self.scenario, self.program = problem, scenario, _Program()
        program, sites, grid = self.program, problem.sites, problem.grids[0]
        units, self.gap = grid.generators, ca.SX.sym("gap")
        sizes = program.variable(len(sites), 0.0, sites.max_size * may_build, 0.0)
        self.settings = program.variable(
            len(sites), -sites.max_size * may_build, sites.max_size * may_build, 0.0
        )
        both = ca.vertcat(
            *(_pick(sizes + sign * self.settings, np.flatnonzero(may_build)) for sign in (1, -1))
        )
        program.require(both, 0, np.inf)
        wires = np.flatnonzero(sites.kind == "uprating")
        self.upratings = _gather(sites.index[0, wires], len(grid.branches.id), _pick(sizes, wires))
        self.shed = program.variable(len(scenario.load_p), 0.0, float(bool(problem.lost_load_price)), 0.0)
        p = program.variable(len(units.id), scenario.p_min, scenario.p_max, scenario.schedule)
        most = np.inf if problem.overload_price else 0.0
        intact, worst = (program.variable(len(grid.branches.id), 0.0, most, 0.0) for _ in range(2))
        vm, _, self.entering = self._state(p, np.zeros(0, int), intact)
        targets = _pick(vm, units.bus)
        for loss in problem.guard.losses[0] if problem.guard else ():
            moved = p + program.variable(1, -np.inf, np.inf, 0.0) * units.p_max / units.p_max.sum()
            vm, q, _ = self._state(moved, loss.branches, worst)
            up, down = (
                program.variable(len(units.id), 0.0, np.inf if may_saturate else 0.0, 0.0) for _ in range(2)
            )
            program.require(_pick(vm, units.bus) - targets - up + down, 0, 0)
            if may_saturate:
                program.require(
                    ca.vertcat(down * (units.q_max - q), up * (q - units.q_min)) - self.gap, -np.inf, 0
                )
        hourly = sum(ca.sum1(units.cost[:, power] * p**power) for power in range(units.cost.shape[1]))
        hourly += (problem.lost_load_price or 0) * ca.dot(self.shed, scenario.load_p)
        hourly += (problem.overload_price or 0) * ca.sum1(intact + worst)
        self.total = ca.dot(ca.DM(sites.price), sizes) + problem.hours * hourly

    def _state(self, p: Any, lost: np.ndarray, excess: Any) -> tuple[Any, Any, Any]:
        program, scenario, sites, grid = (
            self.program,
            self.scenario,
            self.problem.sites,
            self.problem.grids[0],
        )
        buses, branches, units, limits = grid.buses, grid.branches, grid.generators, grid.flow_limits
        count, index, on = len(buses.id), sites.index[0], ~np.isin(np.arange(len(branches.id)), lost)
        turn = np.where(np.arange(count) == units.bus[grid.slack_generator[0]], 0, np.inf)
        va, vm = (
            program.variable(count, -turn, turn, 0.0),
            program.variable(count, buses.vm_min, buses.vm_max, 1.0),
        )
        q = program.variable(len(units.id), units.q_min, units.q_max, 0.0)
        series, shunt = np.flatnonzero(sites.kind == "series"), np.flatnonzero(sites.kind == "svc")
        x = branches.x * (1 + _gather(index[series], len(on), _pick(self.settings, series)))
        angle = _pick(va, branches.fr) - _pick(va, branches.to)
        p_fr, q_fr, p_to, q_to = (own * (1.0 * on) for own in _flows(grid, vm, angle, x, branches.ratio))
        ends, served = np.append(branches.fr, branches.to), 1 - self.shed
        sent_p = _gather(ends, count, ca.vertcat(p_fr, p_to)) + buses.shunt_g * vm**2
        sent_q = _gather(ends, count, ca.vertcat(q_fr, q_to)) - buses.shunt_b * vm**2
        made_q = _gather(units.bus, count, q) + _gather(index[shunt], count, _pick(self.settings, shunt))
        program.require(
            _gather(units.bus, count, p) - sent_p - _gather(grid.loads.bus, count, served * scenario.load_p),
            0,
            0,
        )
        program.require(made_q - sent_q - _gather(grid.loads.bus, count, served * scenario.load_q), 0, 0)
        squares = _pick(
            ca.vertcat(p_fr**2 + q_fr**2, p_to**2 + q_to**2), limits.branch + limits.end * len(on)
        )
        program.require(
            squares
            - (limits.permanent * (1 + _pick(self.upratings, limits.branch)) + _pick(excess, limits.branch))
            ** 2,
            -np.inf,
            0,
        )
        program.require(_pick(angle, np.flatnonzero(on)), branches.angle_min[on], branches.angle_max[on])
        return vm, q, ca.vertcat(p_fr, p_to)


def solve(problem: Problem, scenario: Scenario, may_build: np.ndarray, may_saturate: bool) -> float:
    """The total; NaN if IPOPT finds no point that meets the limits."""
    peer, scale = _Peer(problem, scenario, may_build, may_saturate), problem.hours * problem.energy_price
    return scale * _minimum(peer, peer.total / scale, may_saturate)


def most_transfer(
    problem: Problem, scenario: Scenario, zone: list[str], sign: int, may_saturate: bool
) -> float:
    """The MW that some buses can export (1) or import (-1), with every site at its largest."""
    peer, grid = _Peer(problem, scenario, np.ones(len(problem.sites), bool), may_saturate), problem.grids[0]
    fr, to = (np.isin(grid.buses.id[end], zone) for end in (grid.branches.fr, grid.branches.to))
    export = ca.sum1(_pick(peer.entering, np.flatnonzero(np.append(fr & ~to, to & ~fr))))
    return -_minimum(peer, -sign * BASE_MVA * export, may_saturate)


def _minimum(peer: _Peer, objective: Any, may_saturate: bool) -> float:
    symbols, low, high, start = zip(*peer.program.variables, strict=True)
    expressions, at_least, at_most = zip(*peer.program.constraints, strict=True)
    statement = {
        "x": ca.vertcat(*symbols),
        "p": peer.gap,
        "f": objective,
        "g": ca.vertcat(*expressions),
    }
    solver = ca.nlpsol(
        "peer",
        "ipopt",
        statement,
        {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 500}},
    )
    bounds = dict(
        zip(("lbx", "ubx", "lbg", "ubg"), map(np.concatenate, (low, high, at_least, at_most)), strict=True)
    )
    answer = {"x": np.concatenate(start)}
    for gap in _COMPLEMENTARITY if may_saturate else (0.0,):
        answer = solver(x0=answer["x"], p=gap, **bounds)
    return float(answer["f"]) if solver.stats()["success"] else np.nan


def main() -> None:
    """Each reference's total with no outage and no device; with the outages; with wires; and with all."""
    print_row(["Reference", "No outage", "Baseline", "Wires alone", "Plan"], True)
    for name in sys.argv[1:] or REFERENCES:
        reference = REFERENCES[name]
        problem, (scenario,) = core_problem(reference.case, **reference.keys())
        every = np.ones(len(problem.sites), bool)
        totals = [solve(own, scenario, ~every, reference.may_saturate) for own in (problem.intact, problem)]
        for is_asked, offered in ((reference.wires, problem.sites.is_wire), (reference.plan, every)):
            totals.append(solve(problem, scenario, offered, False) if is_asked else np.nan)
        print_row([name, *(f"{total:,.0f}" for total in totals)])


if __name__ == "__main__":
    main()
