"""Solve many outages with no action taken, and keep of each only what it does to the limits."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from powsybl_facts.core.grid.arrays import Floats, Ints
from powsybl_facts.core.limits import LimitTable, Quantity, flow_values, limit_table
from powsybl_facts.core.loading import Breach, Finding
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.security.flows import Flows
from powsybl_facts.core.security.outages import Contingency, Loss, losses_in
from powsybl_facts.core.security.setup import Setup
from powsybl_facts.core.security.steps import TargetResponses
from powsybl_facts.core.tolerances import LIMIT_TOLERANCE

# Outages are solved side by side in batches of about this many buses, which fit the processor's cache.
_BUSES_PER_BATCH = 50_000
MOST_BREACHES = 10
# Beyond this many buses in all outages, few of them can keep an operating point or be solved often.
LARGE = 500_000


@dataclass(frozen=True)
class Guard:
    """What a plan must withstand.

    Attributes:
        losses: For each of the problem's grids, one per contingency.
        corrective: How far each movable unit may be redispatched after an outage, in per unit.
        loses_devices: The loss of each new device is a contingency too.
        holds_voltage: New SVCs hold their voltage after an outage, rather than their output.
        is_automatic: Otherwise voltages and devices are reoptimised after each outage.
        is_lean: An outage that holds with no action is not reoptimised, and keeps no operating point.
        is_hasty: A screening leaves out the outages that are slow to solve, and prepares no cuts.
    """

    losses: tuple[list[Loss], ...]
    corrective: float = 0.0
    loses_devices: bool = False
    holds_voltage: bool = True
    is_automatic: bool = True
    is_lean: bool = True
    is_hasty: bool = False

    def size(self, problem: Problem, design: Design) -> int:
        """The number of buses in all outages of all scenarios."""
        return sum(len(self.losses[s.grid]) * len(problem.grids[s.grid].buses.id) for s in design.scenarios)

    def only(self, names: Collection[str]) -> Guard:
        """With these contingencies of the study alone."""
        losses = tuple([loss for loss in own if loss.contingency.name in names] for own in self.losses)
        return replace(self, losses=losses, loses_devices=False)

    def for_design(self, problem: Problem, grid: int, sizes: Floats) -> list[Loss]:
        """The losses in one grid, with those of these devices."""
        built = (
            problem.sites.label[(sizes > 0) & (problem.sites.index[grid] >= 0)] if self.loses_devices else ()
        )
        if not len(built):
            return self.losses[grid]
        return self.losses[grid] + losses_in(
            problem.grids[grid], [Contingency(name, (name,)) for name in built]
        )


class Watch:
    """The outages of one operating point. `ranges` are as for `Setup`."""

    def __init__(self, problem: Problem, scenario: Scenario, point: Point, ranges: Floats) -> None:
        self.setup = Setup(problem, scenario, point, ranges)
        self._bare = replace(scenario, cuts=type(scenario.cuts)())
        self._tables: dict[tuple[bool, bool], LimitTable] = {}

    @cached_property
    def responses(self) -> TargetResponses:
        """Shared by all plain outages."""
        return TargetResponses(self.setup)

    def table(self, is_corrected: bool, with_margin: bool = True) -> LimitTable:
        """The network's limits just after an outage, or the permanent ones once it is corrected."""
        if (is_corrected, with_margin) not in self._tables:
            grid = self.setup.grid
            flows = (
                grid.flow_limits
                if is_corrected
                else replace(grid.flow_limits, permanent=grid.flow_limits.after_outage)
            )
            table = limit_table(replace(grid, flow_limits=flows), self._bare, with_margin)
            kept = table.quantity < Quantity.SLACK_P
            self._tables[is_corrected, with_margin] = LimitTable(
                *(column[kept] for column in vars(table).values())
            )
        return self._tables[is_corrected, with_margin]

    def alone(self, loss: Loss, has_limits: bool = True, severity: float = 1.0) -> Flows:
        """One outage by Newton's method."""
        setup = self.setup
        if not loss.is_plain or np.isin(setup.slack, loss.buses).any():
            setup = Setup(setup.problem, setup.scenario, setup.point, setup.ranges, loss)
        flows = Flows(setup, [loss], severity)
        flows.solve_alone(has_limits)
        return flows

    def solve(self, losses: Sequence[Loss], is_hasty: bool = False) -> Iterator[tuple[Flows, Ints]]:
        """Batches of load flows, each with those of its rows that are final.

        Every loss comes once; but in haste, none that a few chord steps do not settle.
        """
        slack = set(self.setup.slack.tolist())
        is_plain = [loss.is_plain and slack.isdisjoint(loss.buses.tolist()) for loss in losses]
        plain = [loss for loss, is_so in zip(losses, is_plain, strict=True) if is_so]
        others = [loss for loss, is_so in zip(losses, is_plain, strict=True) if not is_so]
        size = max(8, _BUSES_PER_BATCH // len(self.setup.shunt))
        for first in range(0, len(plain), size):
            flows = Flows(self.setup, plain[first : first + size])
            try:
                flows.solve_together(self.responses, is_hasty)
            except RuntimeError:  # The intact Jacobian is singular: no unit holds a voltage.
                flows.is_solved[:] = False
            is_final = flows.is_solved | flows.is_short
            others += [flows.losses[row] for row in np.flatnonzero(~is_final) if not is_hasty]
            yield flows, np.flatnonzero(is_final)
        for loss in others:
            yield self.alone(loss), np.zeros(1, int)

    def values(self, flows: Flows) -> Floats:
        """What each row of the limit table bounds, after each outage; NaN for what is out."""
        setup, limits = flows.setup, flows.setup.grid.flow_limits
        with np.errstate(all="ignore"):
            power = setup.end_power(flows.voltage(slice(None)), slice(None), limits.branch, limits.end)
            flow = flow_values(limits.kind, power, flows.vm[:, setup.ends[limits.end, limits.branch]])
        is_out = np.zeros((len(flow), setup.ends.shape[1]), bool)
        is_out[flows.out] = True
        flow[is_out[:, limits.branch]] = np.nan
        vm = np.where(flows.is_dead, np.nan, flows.vm)
        angle = np.where(is_out, np.nan, flows.va[:, setup.ends[0]] - flows.va[:, setup.ends[1]])
        return np.hstack([flow, vm, vm, angle, angle])

    def findings(self, flows: Flows, rows: Ints, values: Floats, is_corrected: bool = False) -> list[Finding]:
        """Some outages against the limits as the user states them."""
        setup, table = self.setup, self.table(is_corrected, with_margin=False)
        excess, count = table.sign * (values[rows] - table.bound), len(setup.grid.flow_limits.branch)
        loading = np.fmax.reduce(values[rows, :count] / table.bound[:count], axis=1, initial=0.0).tolist()
        is_broken, found = np.asarray((excess > LIMIT_TOLERANCE).any(axis=1)), []
        for place, row in enumerate(rows.tolist()):
            loss = flows.losses[row]
            cut_off: tuple[float, float] = (
                loss.cut_off(setup.grid, setup.load.real, setup.point.p)
                if len(loss.buses) or loss.contingency.parts
                else (0.0, 0.0)
            )
            if not flows.is_solved[row]:
                found.append(
                    Finding(loss.contingency.name, False, None, (), *cut_off, bool(flows.is_short[row]))
                )
                continue
            breaches = []
            if is_broken[place]:
                over = np.flatnonzero(excess[place] > LIMIT_TOLERANCE)
                shares = excess[place, over] / np.abs(table.bound[over])
                breaches = [
                    Breach(
                        limit,
                        Quantity(table.quantity[limit]),
                        int(table.element[limit]),
                        float(values[row, limit]),
                        float(table.bound[limit]),
                    )
                    for limit in over[np.argsort(-shares, kind="stable")[:MOST_BREACHES]].tolist()
                ]
            found.append(
                Finding(
                    loss.contingency.name, True, loading[place] if count else None, tuple(breaches), *cut_off
                )
            )
        return found
