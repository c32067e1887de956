"""One state of the network in a program: its voltages, branches and limits."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from powsybl_facts.core.grid.arrays import Bools, Floats, Ints, complex_sum_at
from powsybl_facts.core.grid.levers import Parameter
from powsybl_facts.core.limits import (
    SHORTFALL_SEVERITY,
    Quantity,
    limit_table,
    reactive_edges,
    slack_generators,
)
from powsybl_facts.core.problem import Problem, stepped_grid
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.sqp.program import Program, Role
from powsybl_facts.core.sqp.slacks import Slacks

# OpenLoadFlow holds no voltage target outside this; the voltage bands lie inside.
VOLTAGE_RANGE = (0.51, 1.99)
# The rules of the model give way after every limit; see `limits.SEVERITY`.
RULE_SEVERITY = 20.0
# A row costs so much more than its slack variable, which is therefore used first.
_DEARER_THAN_SLACK = 1.5
# An angle, or a voltage that is no bound, enters the QP within this much of its limit, in radians or per
# unit.
_NEAR = 0.05


class Rates(NamedTuple):
    """What a scenario's costs count for in a program, in that program's money.

    Attributes:
        weight: The factor on its operating cost, in units of the typical energy price.
        hour: The factor on an hourly price: its hours, or those of its hard limits if it has none.
        overload: The price of one per unit of overload.
        severity: That as a multiple of the full penalty, if limits are hard; else 0.
    """

    weight: float
    hour: float
    overload: float
    severity: float


def price_scale(weight: float) -> float:
    """What a state's multipliers are divided by, so that they suit a solve with other weights."""
    return weight if weight > 1e-3 else 1.0


class State:
    """Where one scenario, or one of its outages, lies in the program.

    Attributes:
        weight: As in `Rates`; 0 after an outage.
        intact: The state before the outage, if that is in the program too.
        va, vm, p, q, settings, controls, shed: Its variables; `settings` follows `Offer.sites`.
        upratings: By branch, the variable of its uprating; -1 if it has none.
        slacks: Those of the scenario's limits after outages.
        counts_on: The offered sites on whose capacity its cuts count.
        actions: By contingency, the columns of `Point.vector` that may move, and the variables up and down.
        shortfall: After an outage, the variable of `Point.shortfall`.
        buses, flows, cuts: Its rows.
        branch_row: The program's row for each of the grid's branches; -1 if it is out.
    """

    p: Ints
    q: Ints
    settings: Ints
    controls: Ints
    shed: Ints
    slacks: Slacks
    upratings: Ints

    def __init__(
        self,
        program: Program,
        problem: Problem,
        scenario: Scenario,
        start: Point,
        rates: Rates,
        intact: State | None,
    ) -> None:
        self.program, self.problem, self.scenario, self.start = program, problem, scenario, start
        self.rates, self.weight, self.intact = rates, 0.0 if intact else rates.weight, intact
        # Tap changers stay through an outage on the steps that they had before it.
        self.stepping: Point = intact.start if intact else start
        self.grid = stepped_grid(problem, scenario, self.stepping)
        self.slack = slack_generators(self.grid, scenario)
        self.cuts = self.shortfall = np.zeros(0, int)
        self.upratings = intact.upratings if intact else np.full(len(self.grid.branches.id), -1)
        self.counts_on: Bools | bool = False
        self.actions: dict[str, tuple[Ints, Ints, Ints]] = {}

    def pricing(self, severity: Floats, role: Role, has_slack: Bools | bool = False) -> dict[str, Any]:
        """The `Priced` columns of some limits' rows."""
        weight = severity * np.where(has_slack, _DEARER_THAN_SLACK, 1.0)
        price = 0.0 if self.rates.severity else self.rates.overload
        return {
            "severity": weight * self.rates.severity,
            "price": weight * price,
            "weight": weight,
            "role": role,
        }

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

    def add_limits(self, slacks: Slacks | None) -> None:
        """Flows, voltages, angles and the slack unit's range, each less its slack variable if it has one."""
        program, grid, scenario = self.program, self.grid, self.scenario
        table, flows, role = limit_table(grid, scenario), grid.flow_limits, Role(1 + bool(self.intact))
        bound = table.sign * table.bound + (0.0 if scenario.allowance is None else scenario.allowance)
        slack = slacks.of(table.limit.tolist()) if slacks else np.full(len(bound), -1)
        severity, has_slack, count = table.severity, slack >= 0, len(flows.branch)
        self.flows = slice(program.flows.count, program.flows.count + count)
        rows = program.flows.add(
            branch=np.maximum(self.branch_row[flows.branch], 0),
            uprating=self.upratings[flows.branch],
            end=flows.end,
            kind=flows.kind,
            bound=bound[:count],
            start_price=self.start.flow_prices * price_scale(self.weight),
            owner=program.owner,
            **self.pricing(severity[:count], role, has_slack[:count]),
        )
        program.flow_entries.add(
            variable=slack[:count][has_slack[:count]], row=rows[has_slack[:count]], factor=-1
        )

        def add_rows(own: Ints, *terms: tuple[Ints, Any]) -> None:
            pricing, shared = self.pricing(severity[own], role, has_slack[own]), has_slack[own]
            rows = program.at_most(*terms, bound=bound[own], near=_NEAR, **pricing)
            factor = -1 / severity[own[shared]]
            program.row_entries.add(variable=slack[own[shared]], row=rows[shared], factor=factor)

        exists = np.isfinite(bound)
        variables = {Quantity.VOLTAGE: self.vm, Quantity.SLACK_P: self.p, Quantity.SLACK_Q: self.q}
        for quantity, variable in variables.items():
            rows = np.flatnonzero(exists & (table.quantity == quantity))
            if has_slack[rows].any():
                shared, rows = rows[has_slack[rows]], rows[~has_slack[rows]]
                add_rows(shared, (variable[table.element[shared]], table.sign[shared]))
            # No price buys power that a unit of the intact network does not have.
            is_rule = quantity != Quantity.VOLTAGE and scenario.outage is None
            program.bounds.add(
                variable=variable[table.element[rows]],
                sign=table.sign[rows],
                bound=bound[rows],
                owner=program.owner,
                **({"severity": severity[rows]} if is_rule else self.pricing(severity[rows], role)),
            )
        rows = np.flatnonzero(exists & (table.quantity == Quantity.ANGLE))
        branch, sign = table.element[rows], table.sign[rows]
        add_rows(rows, (self.va[grid.branches.fr[branch]], sign), (self.va[grid.branches.to[branch]], -sign))
        if len(rows := np.flatnonzero(exists & (table.quantity == Quantity.STEP))):
            bus, sign = table.element[rows], table.sign[rows]
            if not self.intact and scenario.vm_before is not None:
                bound[rows] += sign * scenario.vm_before[bus]
            add_rows(rows, (self.vm[bus], sign), *([(self.intact.vm[bus], -sign)] if self.intact else []))
        if len(rows := np.flatnonzero(table.quantity == Quantity.RESERVE)):
            columns = vars(reactive_edges(grid, scenario)).values()
            unit, p_factor, q_factor, edge = (column[exists[rows]] for column in columns)
            rows = rows[exists[rows]]
            bound[rows] += edge
            add_rows(rows, (self.p[unit], p_factor), (self.q[unit], q_factor))
        if len(rows := np.flatnonzero(exists & (table.quantity == Quantity.TARGET))):
            add_rows(rows, (self.vm[table.element[rows]], table.sign[rows]))

    def add_shortfall(self) -> None:
        """After an outage, a share of the load and of the units' output may go, so that it has a solution."""
        program, grid, scenario = self.program, self.grid, self.scenario
        self.shortfall = program.new(np.array([self.start.shortfall]), 0.0, 1.0, reach=0.5)
        power = np.append(scenario.load_p + 1j * scenario.load_q, -scenario.schedule * scenario.units_on())
        bus = np.append(grid.loads.bus, grid.generators.bus) + self.buses.start
        variable = np.repeat(self.shortfall, len(bus))
        program.terms.add(variable=variable, parameter=Parameter.INJECTION, index=bus, factor=power)
        severity = SHORTFALL_SEVERITY * np.abs(scenario.load_p).sum()
        # In units of overload, so that the row's severity is no rule's.
        pricing = self.pricing(np.ones(1), Role(1 + bool(self.intact)))
        program.at_most((self.shortfall, severity), bound=np.zeros(1), **pricing)
