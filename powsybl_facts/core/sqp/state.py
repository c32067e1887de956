"""One state of the network in a program: its voltages, branches and limits."""

from __future__ import annotations

import numpy as np

from powsybl_facts.core.grid.arrays import Ints, complex_sum_at
from powsybl_facts.core.limits import Quantity, limit_table, slack_generators
from powsybl_facts.core.problem import Problem, stepped_grid
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.sqp.program import Program

# OpenLoadFlow holds no voltage target outside this; the voltage bands lie inside.
VOLTAGE_RANGE = (0.51, 1.99)
# Penalties relative to a flow limit's, by `Quantity`. A voltage or an angle moves far less per unit of power
# than a flow; the slack unit's limits and the rules of the model give way last.
SEVERITY = np.array([1.0, 10.0, 10.0, 5.0, 5.0])
RULE_SEVERITY = 20.0
# An angle enters the QP within this many radians of its limit.
_NEAR_ANGLE = 0.05


def price_scale(weight: float) -> float:
    """What a state's multipliers are divided by, so that they suit a solve with other weights."""
    return weight if weight > 1e-3 else 1.0


class State:
    """Where one scenario, or one of its outages, lies in the program.

    Attributes:
        weight: The factor on its operating cost, in units of the typical energy price.
        intact: The state before the outage, if that is in the program too.
        va, vm, p, q, settings, controls, shed: Its variables; `settings` follows `Offer.sites`.
        reserve: Some sites, and the variables of their reserves.
        buses, flows, cuts: Its rows.
        branch_row: The program's row for each of the grid's branches; -1 if it is out.
    """

    p: Ints
    q: Ints
    settings: Ints
    controls: Ints
    shed: Ints

    def __init__(
        self,
        program: Program,
        problem: Problem,
        scenario: Scenario,
        start: Point,
        weight: float,
        intact: State | None,
    ) -> None:
        self.program, self.problem, self.scenario, self.start = program, problem, scenario, start
        self.weight, self.intact = weight, intact
        # Tap changers stay through an outage on the steps that they had before it.
        self.stepping: Point = intact.start if intact else start
        self.grid = stepped_grid(problem, scenario, self.stepping)
        self.slack = slack_generators(self.grid, scenario)
        self.cuts = np.zeros(0, int)
        self.reserve = self.cuts, self.cuts

    def add_network(self) -> None:
        """Each bus's voltage and balance, and the branches in service."""
        program, grid, scenario, start = self.program, self.grid, self.scenario, self.start
        buses, outage, count = grid.buses, scenario.outage, len(grid.buses.id)
        self.bus_on = bus_on = np.ones(count, bool) if outage is None else outage.bus_on
        turns = bus_on.copy()
        turns[grid.generators.bus[self.slack]] = False
        self.va = program.new(start.va, np.where(turns, -np.inf, start.va), np.where(turns, np.inf, start.va))
        held = np.where(bus_on, np.nan if scenario.held_vm is None else scenario.held_vm, 1.0)
        low, high = (np.where(np.isnan(held), bound, held) for bound in VOLTAGE_RANGE)
        self.vm = program.new(start.vm, low, high, reach=0.2)
        load = complex_sum_at(grid.loads.bus, np.asarray(scenario.load_p + 1j * scenario.load_q), count)
        self.buses = slice(program.buses.count, program.buses.count + count)
        program.buses.add(
            va=self.va,
            vm=self.vm,
            on=bus_on,
            admittance=buses.shunt_g + 1j * buses.shunt_b,
            demand=buses.fixed_p + 1j * buses.fixed_q + load,
            price=start.bus_prices * price_scale(self.weight),
        )
        live = slice(None) if outage is None else outage.branch_on
        columns = {name: column[live] for name, column in vars(grid.branches).items()}
        columns["fr"], columns["to"] = columns["fr"] + self.buses.start, columns["to"] + self.buses.start
        self.branch_row = np.full(len(grid.branches.id), -1)
        self.branch_row[live] = program.branches.add(**columns)

    def add_limits(self) -> None:
        """Flows, voltages, angles and the slack unit's range, with any relief."""
        program, grid, scenario = self.program, self.grid, self.scenario
        table, flows = limit_table(grid, scenario), grid.flow_limits
        bound = table.sign * table.bound + (0.0 if scenario.relief is None else scenario.relief)
        self.flows = slice(program.flows.count, program.flows.count + len(flows.branch))
        program.flows.add(
            branch=np.maximum(self.branch_row[flows.branch], 0),
            end=flows.end,
            kind=flows.kind,
            bound=bound[: len(flows.branch)],
            price=self.start.flow_prices * price_scale(self.weight),
            owner=program.owner,
        )
        exists = np.isfinite(bound)
        variables = {Quantity.VOLTAGE: self.vm, Quantity.SLACK_P: self.p, Quantity.SLACK_Q: self.q}
        for quantity, variable in variables.items():
            rows = np.flatnonzero(exists & (table.quantity == quantity))
            program.bounds.add(
                variable=variable[table.element[rows]],
                sign=table.sign[rows],
                bound=bound[rows],
                severity=SEVERITY[quantity],
                owner=program.owner,
            )
        rows = np.flatnonzero(exists & (table.quantity == Quantity.ANGLE))
        branch, sign = table.element[rows], table.sign[rows]
        terms = (self.va[grid.branches.fr[branch]], sign), (self.va[grid.branches.to[branch]], -sign)
        program.at_most(*terms, bound=bound[rows], near=_NEAR_ANGLE, severity=SEVERITY[Quantity.ANGLE])
