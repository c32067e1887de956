"""The planning problem, equations (1) to (13), for a set of scenarios as flat arrays.

The scenarios' grids stand side by side as one large grid, so that everything is evaluated at once.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from powsybl_facts.core.grid.arrays import sum_at
from powsybl_facts.core.grid.elements import Branches, Floats, Grid, Ints
from powsybl_facts.core.limits import Quantity, limit_table, slack_generators
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.balancing import balancing_units, generator_islands, headroom_shares
from powsybl_facts.core.scenarios.scenario import Dispatch, Point, Scenario
from powsybl_facts.core.sqp.offer import Offer

# Variable 0 is fixed at zero and stands in wherever a term is absent.
ZERO = 0
# OpenLoadFlow holds no voltage target outside this; the voltage bands lie inside.
VOLTAGE_RANGE = (0.51, 1.99)
# Penalties relative to a flow limit's. A voltage or an angle moves far less per unit of power than a flow;
# the slack unit's limits and the rules of the model give way last.
_SEVERITY = np.array([1.0, 10.0, 10.0, 5.0, 5.0])
RULE_SEVERITY = 20.0


@dataclass(frozen=True)
class Block:
    """Where one state sits in the flat arrays.

    Attributes:
        va, vm, p, q, settings, installed: Its variables; `settings` follows `Offer.sites`.
        buses, branches, flows: Its rows. `live_branches` are the grid's branches that those stand for.
        weight: The factor on its operating cost, in units of the typical energy price.
    """

    scenario: Scenario
    va: Ints
    vm: Ints
    p: Ints
    q: Ints
    settings: Ints
    installed: Ints
    buses: slice
    branches: slice
    flows: slice
    live_branches: Ints
    weight: float


class Layout:
    """Collects variables, equations and limits, state by state; `table[name]` joins one column of them.

    Linear rows read `sum(factor * x) <= bound`. Breaking one costs `price`, if it is a kink of a cost, or
    `severity` times the penalty.
    """

    def __init__(
        self,
        problem: Problem,
        scenarios: Sequence[Scenario],
        weights: Floats,
        starts: Sequence[Point],
        offer: Offer,
        money: float,
    ) -> None:
        self._problem, self.offer = problem, offer
        self._columns: dict[str, list[Any]] = defaultdict(list)
        self._counts: dict[str, int] = defaultdict(int)
        self.blocks: list[Block] = []
        self._variables(np.zeros(1), 0.0, 0.0)
        wanted = np.max([np.abs(start.settings[offer.sites]) for start in starts], axis=0) - offer.free
        wanted = np.clip(wanted, 0, offer.extra)
        prices = problem.sites.price[offer.sites]
        if prices @ wanted > offer.budget:
            wanted *= offer.budget / (prices @ wanted)
        self.extra = self._variables(wanted, 0.0, offer.extra)
        self._reach = offer.free + wanted
        self._add("cost", variable=self.extra, linear=offer.slope / money, square=offer.curvature / money / 2)
        if np.isfinite(offer.budget) and prices.any():
            row = self._rows("linear", bound=np.array([offer.budget / prices.max()]), severity=RULE_SEVERITY)
            self._add("linear_entry", variable=self.extra, row=row[0], factor=prices / prices.max())
        remaining = iter(starts)
        for scenario, weight in zip(scenarios, weights, strict=True):
            parent = self._add_state(scenario, weight, next(remaining), None)
            for state in scenario.after_outages:
                self._add_state(state, 0.0, next(remaining), parent)

    def column(self, table: str, name: str, dtype: type = float) -> Any:
        """One column of a table, over all states."""
        parts = self._columns[f"{table}.{name}"]
        return np.concatenate(parts).astype(dtype, copy=False) if parts else np.zeros(0, dtype)

    def branches(self) -> Branches:
        """Every live branch, with `fr` and `to` counted over all states."""
        joined = {f.name: np.concatenate(self._columns[f"branch.{f.name}"]) for f in fields(Branches)}
        return Branches(**joined)

    def _add(self, table: str, **columns: Any) -> Ints:
        """Append rows and return their numbers. The first column gives the length; scalars are repeated."""
        count = len(next(iter(columns.values())))
        for name, values in columns.items():
            is_array = isinstance(values, np.ndarray)
            self._columns[f"{table}.{name}"].append(values if is_array else np.full(count, values))
        self._counts[table] += count
        return np.arange(self._counts[table] - count, self._counts[table])

    def _variables(
        self, start: Floats, low: Floats | float, high: Floats | float, reach: Any = np.inf
    ) -> Ints:
        """New variables; `reach` is their step limit at a trust radius of one."""
        return self._add(
            "variable", start=np.minimum(np.maximum(start, low), high), low=low, high=high, reach=reach
        )

    def _rows(
        self, table: str, *terms: tuple[Ints, Any], bound: Floats, severity: Any = 0.0, price: Any = 0.0
    ) -> Ints:
        """New linear rows, each the sum of one (variable, factor) from every term."""
        rows = self._add(table, bound=bound, severity=severity, price=price, owner=len(self.blocks))
        for variable, factor in terms:
            self._add(f"{table}_entry", variable=variable, row=rows, factor=factor)
        return rows

    def _add_state(self, scenario: Scenario, weight: float, start: Point, parent: Block | None) -> Block:
        grid = self._problem.grids[scenario.grid]
        buses, units, outage = grid.buses, grid.generators, scenario.outage
        count, first_bus = len(buses.id), self._counts["bus"]
        bus_on = np.ones(count, bool) if outage is None else outage.bus_on
        live = np.arange(len(grid.branches.id)) if outage is None else np.flatnonzero(outage.branch_on)

        turns = bus_on.copy()
        turns[units.bus[slack_generators(grid, scenario)]] = False
        va = self._variables(start.va, np.where(turns, -np.inf, start.va), np.where(turns, np.inf, start.va))
        held = np.where(bus_on, np.nan if scenario.held_vm is None else scenario.held_vm, 1.0)
        band = (np.where(np.isnan(held), bound, held) for bound in VOLTAGE_RANGE)
        vm = self._variables(start.vm, next(band), next(band), reach=0.2)
        p, q = self._add_generators(grid, scenario, start, parent)
        settings, installed, compensation = self._add_devices(grid, scenario, start, first_bus)
        self._add(
            "bus",
            va=va,
            vm=vm,
            on=bus_on,
            shunt=buses.shunt_g - 1j * buses.shunt_b,
            demand=buses.fixed_p
            + sum_at(grid.loads.bus, scenario.load_p, count)
            + 1j * (buses.fixed_q + sum_at(grid.loads.bus, scenario.load_q, count)),
            price=start.bus_prices * price_scale(weight),
        )
        self._add("active", variable=p, bus=units.bus + first_bus)
        self._add("reactive", variable=q, bus=units.bus + first_bus)
        columns = {f.name: getattr(grid.branches, f.name)[live] for f in fields(Branches)}
        columns["fr"], columns["to"] = columns["fr"] + first_bus, columns["to"] + first_bus
        first_branch, first_flow = self._counts["branch"], self._counts["flow"]
        position = np.zeros(len(grid.branches.id), int)
        position[live] = self._add("branch", **columns, compensation=compensation[live])
        self._add_limits(grid, scenario, position, start.flow_prices * price_scale(weight), (va, vm, p, q))
        if weight > 0:
            self._add_costs(grid, scenario, p, weight / self._problem.energy_price)
        block = Block(
            scenario,
            va,
            vm,
            p,
            q,
            settings,
            installed,
            slice(first_bus, self._counts["bus"]),
            slice(first_branch, self._counts["branch"]),
            slice(first_flow, self._counts["flow"]),
            live,
            weight,
        )
        self.blocks.append(block)
        return block

    def _add_generators(
        self, grid: Grid, scenario: Scenario, start: Point, parent: Block | None
    ) -> tuple[Ints, Ints]:
        """Equations (8) and (9), and the rule that holds a fixed dispatch."""
        units, outage, slack = grid.generators, scenario.outage, slack_generators(grid, scenario)
        on = np.ones(len(units.id), bool) if outage is None else outage.generator_on
        moves = balancing_units(grid, scenario.p_min, scenario.p_max, on, slack)
        is_fixed = scenario.dispatch is Dispatch.FIXED
        if is_fixed:
            shares = headroom_shares(grid, scenario, moves) if scenario.shares is None else scenario.shares
        soft = np.zeros(len(on))
        soft[slack] = np.inf
        held = scenario.schedule * on
        p = self._variables(
            start.p,
            np.where(moves, scenario.p_min - soft, held),
            np.where(moves, scenario.p_max + soft, held),
            reach=20.0,
        )
        # The step limit on Q is the paper's (18).
        q = self._variables(
            start.q, np.where(on, units.q_min - soft, 0.0), np.where(on, units.q_max + soft, 0.0), reach=20.0
        )
        cuts = grid.capability_cuts
        if len(cuts.bound):
            self._rows(
                "linear",
                (p[cuts.generator], cuts.p_factor),
                (q[cuts.generator], cuts.q_factor),
                bound=np.where(on[cuts.generator], cuts.bound, np.inf),
                severity=RULE_SEVERITY,
            )
        if is_fixed:
            linked, island = np.flatnonzero(moves), generator_islands(grid)
            before = scenario.schedule if parent is None else self._start_of(parent.p)
            moved = (self._start_of(p) - before)[linked]
            imbalance = self._variables(sum_at(island[linked], moved, len(slack)), -np.inf, np.inf)
            terms: list[tuple[Ints, Any]] = [(p[linked], 1.0), (imbalance[island[linked]], -shares[linked])]
            target = scenario.schedule[linked] if parent is None else np.zeros(len(linked))
            if parent is not None:
                terms.append((parent.p[linked], -1.0))
            if outage is None or outage.corrective == 0:
                self._rows("equation", *terms, bound=target)
            else:
                for sign in (1.0, -1.0):
                    signed = [(variable, sign * factor) for variable, factor in terms]
                    self._rows(
                        "linear", *signed, bound=sign * target + outage.corrective, severity=RULE_SEVERITY
                    )
                # The corrective moves sum to zero, or they would add to each unit's share of the imbalance.
                first = self._rows(
                    "equation", (imbalance, -1.0), bound=sum_at(island[linked], target, len(slack))
                )
                self._add("equation_entry", variable=p[linked], row=first[island[linked]], factor=1.0)
                if parent is not None:
                    self._add(
                        "equation_entry", variable=parent.p[linked], row=first[island[linked]], factor=-1.0
                    )
        return p, q

    def _start_of(self, variables: Ints) -> Floats:
        return np.concatenate(self._columns["variable.start"])[variables]

    def _add_devices(
        self, grid: Grid, scenario: Scenario, start: Point, first_bus: int
    ) -> tuple[Ints, Ints, Ints]:
        """Equations (3), (10) and (11). Returns the settings, the installed ones, and each branch's."""
        offer, sites, outage = self.offer, self._problem.sites, scenario.outage
        compensation = np.full(len(grid.branches.id), ZERO)

        def in_service(is_series: Any, index: Ints) -> Any:
            on = index >= 0
            if outage is not None:
                on[is_series] &= outage.branch_on[index[is_series]]
                on[~is_series] &= outage.bus_on[index[~is_series]]
            return on

        index, is_series = sites.index[scenario.grid, offer.sites], sites.is_series[offer.sites]
        on = in_service(is_series, index)
        largest = (offer.free + offer.extra) * on
        wanted = np.clip(start.settings[offer.sites], -self._reach, self._reach)
        settings = self._variables(wanted, -largest, largest, reach=np.where(is_series, 0.5, 20.0))
        compensation[index[on & is_series]] = settings[on & is_series]
        self._add("reactive", variable=settings[on & ~is_series], bus=index[on & ~is_series] + first_bus)
        sized = on & (offer.extra > 0)
        if sized.any():
            for sign in (1.0, -1.0):
                terms = (settings[sized], sign), (self.extra[sized], -1.0)
                self._rows("linear", *terms, bound=offer.free[sized], severity=RULE_SEVERITY)

        devices = grid.installed
        if not len(devices.id):
            return settings, np.zeros(0, int), compensation
        scale = in_service(devices.is_series, devices.index).astype(float)
        scale[devices.is_series] /= grid.branches.x[devices.index[devices.is_series]]
        reach = np.where(devices.is_series, 0.5, 20.0)
        installed = self._variables(start.installed, devices.low * scale, devices.high * scale, reach)
        compensation[devices.index[devices.is_series]] = installed[devices.is_series]
        is_shunt = ~devices.is_series
        self._add("susceptance", variable=installed[is_shunt], bus=devices.index[is_shunt] + first_bus)
        return settings, installed, compensation

    def _add_limits(
        self, grid: Grid, scenario: Scenario, position: Ints, prices: Floats, variables: tuple[Ints, ...]
    ) -> None:
        """Equations (12) and (13), angle limits and the slack unit's range."""
        va, vm, p, q = variables
        table, flows = limit_table(grid, scenario), grid.flow_limits
        bound = table.sign * table.bound + (0.0 if scenario.relief is None else scenario.relief)
        count = len(flows.branch)
        self._add(
            "flow",
            branch=position[flows.branch],
            end=flows.end,
            kind=flows.kind,
            bound=bound[:count],
            price=prices,
            owner=len(self.blocks),
        )
        exists = np.isfinite(bound)
        for quantity, variable in ((Quantity.VOLTAGE, vm), (Quantity.SLACK_P, p), (Quantity.SLACK_Q, q)):
            rows = np.flatnonzero(exists & (table.quantity == quantity))
            bounded = variable[table.element[rows]]
            self._add(
                "bound",
                variable=bounded,
                sign=table.sign[rows],
                bound=bound[rows],
                severity=_SEVERITY[quantity],
                owner=len(self.blocks),
            )
        rows = np.flatnonzero(exists & (table.quantity == Quantity.ANGLE))
        if len(rows):
            branch, sign = table.element[rows], table.sign[rows]
            terms = (va[grid.branches.fr[branch]], sign), (va[grid.branches.to[branch]], -sign)
            self._rows("linear", *terms, bound=bound[rows], severity=_SEVERITY[Quantity.ANGLE])

    def _add_costs(self, grid: Grid, scenario: Scenario, p: Ints, factor: float) -> None:
        """The last term of (1), less its constant."""
        units, kinks = grid.generators, grid.cost_kinks
        if scenario.dispatch is Dispatch.REDISPATCH:
            self._add("cost", variable=p, linear=-factor * units.down_price, square=0.0)
            slope = factor * (units.up_price + units.down_price)
            paid = balancing_units(grid, scenario.p_min, scenario.p_max) & (slope > 0)
            self._rows("linear", (p[paid], 1.0), bound=scenario.schedule[paid], price=slope[paid])
        elif grid.has_costs:
            cost = factor * units.cost
            self._add("cost", variable=p, linear=cost[:, 1], square=cost[:, 2] if cost.shape[1] > 2 else 0.0)
            for power in range(3, cost.shape[1]):
                self._add("high_cost", variable=p, power=power, factor=cost[:, power])
            if len(kinks.p):
                self._rows("linear", (p[kinks.generator], 1.0), bound=kinks.p, price=factor * kinks.slope)


def price_scale(weight: float) -> float:
    """What a state's multipliers are divided by, so that they suit a solve with other weights."""
    return weight if weight > 1e-3 else 1.0
