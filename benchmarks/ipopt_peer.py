"""The same planning problem as one nonlinear program, solved by IPOPT through CasADi.

It takes the planner's data but none of its equations. It covers what MATPOWER cases hold: polynomial
costs, apparent-power, voltage and angle limits, and ratio taps, which it moves without steps.
"""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp

from powsybl_facts import Study, read_study
from powsybl_facts.adapters.case.opening import open_case
from powsybl_facts.adapters.case.scenarios import snapshot_scenarios
from powsybl_facts.adapters.study.investment import Stage
from powsybl_facts.core.grid.elements import Floats, Grid, Ints
from powsybl_facts.core.grid.levers import Parameter
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.scenario import Scenario


@dataclass(frozen=True)
class PeerResult:
    """IPOPT's answer; `sizes` has one entry per site, for the first stage."""

    solved: bool
    total: float
    sizes: Floats
    iterations: int
    build_s: float
    solve_s: float


class _Program:
    def __init__(self) -> None:
        self.variables: list[tuple[Any, ...]] = []
        self.constraints: list[tuple[Any, ...]] = []

    def variable(self, count: int, low: Any, high: Any, start: Any) -> Any:
        symbol = ca.SX.sym("x", count)
        low, high, start = (np.broadcast_to(value, count) for value in (low, high, start))
        self.variables.append((symbol, low, high, np.clip(start, low, high)))
        return symbol

    def require(self, expression: Any, low: Any, high: Any) -> None:
        count = expression.numel()
        if count:
            self.constraints.append((expression, np.broadcast_to(low, count), np.broadcast_to(high, count)))


def _gather(rows: Ints, count: int, values: Any) -> Any:
    """Sum values into the rows that they belong to."""
    if not len(rows):
        return ca.SX.zeros(count)
    matrix = sp.csc_matrix((np.ones(len(rows)), (rows, np.arange(len(rows)))), (count, len(rows)))
    return ca.mtimes(ca.DM(matrix), values)


def _pick(vector: Any, rows: Ints) -> Any:
    return vector[rows.tolist(), 0]


def _flows(grid: Grid, vm: Any, angle: Any, x: Any, ratio: Any) -> tuple[Any, Any, Any, Any]:
    branches = grid.branches
    g, b = branches.r / (branches.r**2 + x**2), -x / (branches.r**2 + x**2)
    v, w = ratio * _pick(vm, branches.fr), _pick(vm, branches.to)
    cos, sin = v * w * ca.cos(angle + branches.shift), v * w * ca.sin(angle + branches.shift)
    return (
        (g + branches.g_fr) * v**2 - g * cos - b * sin,
        -(b + branches.b_fr) * v**2 - g * sin + b * cos,
        (g + branches.g_to) * w**2 - g * cos + b * sin,
        -(b + branches.b_to) * w**2 + g * sin + b * cos,
    )


def _ratios(program: _Program, grid: Grid) -> Any:
    """Each branch's ratio, with a variable for every tap changer."""
    taps = grid.controls.levers
    if not len(grid.controls):
        return grid.branches.ratio
    if (taps.effects.parameter != Parameter.RATIO).any():
        raise NotImplementedError("the peer moves no control but ratio taps")
    moves = _pick(program.variable(len(taps.low), taps.low, taps.high, 0.0), taps.effects.lever)
    boosts = _gather(taps.effects.place, len(grid.branches.id), taps.effects.amount.real * moves)
    return grid.branches.ratio * (1 + boosts)


def _add_scenario(program: _Program, problem: Problem, scenario: Scenario, sizes: Any, is_flat: bool) -> Any:
    """Add one operating point and return its hourly cost."""
    grid, sites = problem.grids[scenario.grid], problem.sites
    buses, branches, units, limits = grid.buses, grid.branches, grid.generators, grid.flow_limits
    count, index = len(buses.id), sites.index[scenario.grid]
    turn = np.full(count, np.inf)
    turn[units.bus[grid.slack_generator]] = 0
    va = program.variable(count, -turn, turn, 0.0 if is_flat else buses.va - buses.va[turn == 0][0])
    vm = program.variable(count, buses.vm_min, buses.vm_max, 1.0 if is_flat else buses.vm)
    p = program.variable(len(units.id), scenario.p_min, scenario.p_max, scenario.schedule)
    q = program.variable(len(units.id), units.q_min, units.q_max, 0.0 if is_flat else units.q)
    settings = program.variable(len(sites), -np.inf, np.inf, 0.0)
    program.require(sizes - settings, 0, np.inf)
    program.require(sizes + settings, 0, np.inf)

    series, shunt = np.flatnonzero(sites.kind == "series"), np.flatnonzero(sites.kind == "svc")
    x = branches.x * (1 + _gather(index[series], len(branches.id), _pick(settings, series)))
    angle = _pick(va, branches.fr) - _pick(va, branches.to)
    p_fr, q_fr, p_to, q_to = _flows(grid, vm, angle, x, _ratios(program, grid))
    load_p = buses.fixed_p + np.bincount(grid.loads.bus, scenario.load_p, count)
    load_q = buses.fixed_q + np.bincount(grid.loads.bus, scenario.load_q, count)
    sent_p = _gather(branches.fr, count, p_fr) + _gather(branches.to, count, p_to) + buses.shunt_g * vm**2
    sent_q = _gather(branches.fr, count, q_fr) + _gather(branches.to, count, q_to) - buses.shunt_b * vm**2
    made_q = _gather(units.bus, count, q) + _gather(index[shunt], count, _pick(settings, shunt))
    program.require(_gather(units.bus, count, p) - sent_p, load_p, load_p)
    program.require(made_q - sent_q, load_q, load_q)

    squares = ca.vertcat(p_fr**2 + q_fr**2, p_to**2 + q_to**2)
    program.require(
        _pick(squares, limits.branch + limits.end * len(branches.id)), -np.inf, limits.permanent**2
    )
    limited = np.flatnonzero(np.isfinite(branches.angle_min) | np.isfinite(branches.angle_max))
    program.require(_pick(angle, limited), branches.angle_min[limited], branches.angle_max[limited])
    return sum(ca.sum1(units.cost[:, power] * p**power) for power in range(units.cost.shape[1]))


def solve_with_ipopt(
    problem: Problem,
    scenarios: Sequence[Scenario],
    marginal: float = 100,
    is_flat: bool = True,
    stages: Sequence[Stage] = (),
    rate: float = 0.0,
) -> PeerResult:
    """Exact derivatives, MUMPS, tolerance 1e-8, marginal costs scaled as given; flat or stored start.

    The problem has no stages of its own. Each of `stages` buys more, at prices discounted at `rate`.
    """
    began = time.perf_counter()
    program, sites = _Program(), problem.sites
    added, total = {}, 0
    for stage in stages or [Stage(year=1)]:
        added[stage.year] = program.variable(len(sites), 0.0, sites.max_size, 0.0)
        paid = ca.dot(ca.DM(sites.price), added[stage.year]) if len(sites) else 0
        total += paid / (1 + rate) ** (stage.year - 1)
        if stage.budget:
            program.require(paid / stage.budget, -np.inf, 1.0)
    if len(added) > 1:
        program.require(sum(added.values()), -np.inf, sites.max_size)
    for scenario in scenarios:
        sizes = sum(own for year, own in added.items() if year <= (scenario.year or 1))
        total += problem.hours * scenario.weight * _add_scenario(program, problem, scenario, sizes, is_flat)
    scale = (problem.hours * problem.energy_price / len(scenarios) or problem.device_price) / marginal
    symbols, low, high, start = zip(*program.variables, strict=True)
    expressions, at_least, at_most = zip(*program.constraints, strict=True)
    solver = ca.nlpsol(
        "peer",
        "ipopt",
        {"x": ca.vertcat(*symbols), "f": total / scale, "g": ca.vertcat(*expressions)},
        {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-8, "max_iter": 1000}},
    )
    built = time.perf_counter()
    answer = solver(
        x0=np.concatenate(start),
        lbx=np.concatenate(low),
        ubx=np.concatenate(high),
        lbg=np.concatenate(at_least),
        ubg=np.concatenate(at_most),
    )
    stats = solver.stats()
    return PeerResult(
        solved=stats["success"],
        total=float(answer["f"]) * scale,
        sizes=np.array(answer["x"]).ravel()[: len(sites)],
        iterations=stats["iter_count"],
        build_s=built - began,
        solve_s=time.perf_counter() - built,
    )


def solve_study(network: str | Path, study: Study, marginal: float = 100, is_flat: bool = True) -> PeerResult:
    """The l1 problem of a study, on the very scenarios that the planner would use."""
    case = open_case(network, study.replace(stage=[]), "piqp", [])
    scenarios = snapshot_scenarios(case, Runner()).all()
    return solve_with_ipopt(case.problem, scenarios, marginal, is_flat, study.stage, study.discount_rate)


def main() -> None:
    """Solve NETWORK STUDY MARGINAL [stored], and print the figures as JSON."""
    result = solve_study(sys.argv[1], read_study(sys.argv[2]), float(sys.argv[3]), sys.argv[4:] != ["stored"])
    if not result.solved:
        sys.exit(f"IPOPT did not converge in {result.iterations} iterations")
    print(json.dumps({key: getattr(result, key) for key in ("total", "iterations", "build_s", "solve_s")}))


if __name__ == "__main__":
    main()
