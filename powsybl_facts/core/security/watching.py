"""Solve many outages with no action taken, and keep of each only what it does to the limits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from powsybl_facts.core.actions import after_action, by_block
from powsybl_facts.core.grid.arrays import Floats, Ints
from powsybl_facts.core.limits import LimitTable, Quantity, flow_values, limit_table, limit_values
from powsybl_facts.core.loading import Breach, Finding
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.security.flows import Flows
from powsybl_facts.core.security.outages import Loss
from powsybl_facts.core.security.setup import Setup
from powsybl_facts.core.security.steps import TargetResponses
from powsybl_facts.core.tolerances import LIMIT_TOLERANCE

# Outages are solved side by side in batches of about this many buses, which fit the processor's cache.
_BUSES_PER_BATCH = 50_000
MOST_BREACHES = 10


class Watch:
    """The outages of one operating point. `ranges` are as for `Setup`."""

    def __init__(self, problem: Problem, scenario: Scenario, point: Point, ranges: Floats) -> None:
        self.setup = Setup(problem, scenario, point, ranges)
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
            criteria, guard = grid.criteria, self.setup.problem.guard
            if is_corrected and criteria.step is not None:
                criteria = replace(criteria, step=criteria.step + np.inf)
            if is_corrected and guard and (guard.acting or guard.sheds):
                criteria = replace(criteria, band_after=None)
            grid = replace(grid, flow_limits=flows, criteria=criteria)
            table = limit_table(grid, self.setup.scenario, with_margin, True)
            kept = table.quantity <= Quantity.STEP
            self._tables[is_corrected, with_margin] = LimitTable(
                *(column[kept] for column in vars(table).values())
            )
        return self._tables[is_corrected, with_margin]

    @cached_property
    def intact_values(self) -> Floats:
        """What each row of the limit table bounds before any outage."""
        setup = self.setup
        return limit_values(setup.problem, setup.scenario, setup.point)[: len(self.table(False).bound)]

    def setup_for(self, loss: Loss) -> Setup:
        """Without the levers and the slack bus that an outage takes."""
        setup = self.setup
        if loss.is_plain and not np.isin(setup.slack, loss.buses).any():
            return setup
        return Setup(setup.problem, setup.scenario, setup.point, setup.ranges, loss)

    def alone(self, loss: Loss, rise: Floats | None = None, is_first_pass: bool = False) -> Flows:
        """One outage by Newton's method."""
        flows = Flows(self.setup_for(loss), [loss], is_first_pass)
        if rise is not None:
            flows.add_load(rise)
        flows.solve_alone()
        return flows

    def corrected(self, earlier: Flows, row: int) -> Flows:
        """A solved outage after the point's action for it."""
        setup, loss, point = earlier.setup, earlier.losses[row], self.setup.point
        moves = point.actions[loss.contingency.name]
        if moves.column.max() >= len(point.p):
            moved = after_action(point, moves)
            setup = Setup(
                setup.problem, setup.scenario, moved, setup.ranges, None if setup is self.setup else loss
            )
        flows = Flows(setup, [loss])
        flows.follow_on(earlier, row, by_block(point, moves)["p"])
        flows.solve_alone()
        return flows

    def solve(
        self, losses: Sequence[Loss], rise: Floats | None = None, is_first_pass: bool = False
    ) -> Iterator[tuple[Flows, Ints]]:
        """Batches of load flows, each with those of its rows that are final.

        One with no solution is alone. `rise` is the share by which each load is above the scenario's.
        """
        slack = set(self.setup.slack.tolist())
        is_plain = [loss.is_plain and slack.isdisjoint(loss.buses.tolist()) for loss in losses]
        plain = [loss for loss, is_so in zip(losses, is_plain, strict=True) if is_so]
        others = [loss for loss, is_so in zip(losses, is_plain, strict=True) if not is_so]
        size = max(8, _BUSES_PER_BATCH // len(self.setup.shunt))
        for first in range(0, len(plain), size):
            flows = Flows(self.setup, plain[first : first + size], is_first_pass)
            if rise is not None:
                flows.add_load(rise)
            try:
                flows.solve_together(self.responses)
            except RuntimeError:  # The intact Jacobian is singular: no unit holds a voltage.
                flows.is_solved[:] = False
            others += [flows.losses[row] for row in np.flatnonzero(~flows.is_solved)]
            yield flows, np.flatnonzero(flows.is_solved)
        for loss in others:
            yield self.alone(loss, rise, is_first_pass), np.zeros(1, int)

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
        steps = [] if setup.grid.criteria.step is None else [vm - setup.point.vm] * 2
        return np.hstack([flow, vm, vm, angle, angle, *steps])

    def findings(self, flows: Flows, rows: Ints, values: Floats, is_corrected: bool = False) -> list[Finding]:
        """Some outages against the limits as the user states them."""
        setup, table = self.setup, self.table(is_corrected, with_margin=False)
        excess, count = table.sign * (values[rows] - table.bound), len(setup.grid.flow_limits.branch)
        loading = np.fmax.reduce(values[rows, :count] / table.bound[:count], axis=1, initial=0.0).tolist()
        is_broken, found = np.asarray((excess > LIMIT_TOLERANCE).any(axis=1)), []
        for place, row in enumerate(rows.tolist()):
            loss = flows.losses[row]
            cut_off: tuple[float, float] = (
                loss.cut_off(setup.problem.grids[setup.scenario.grid], setup.load.real, setup.point.p)
                if len(loss.buses) or loss.contingency.parts
                else (0.0, 0.0)
            )
            if not flows.is_solved[row] or flows.is_short[row]:
                is_short, missing = bool(flows.is_solved[row]), float(np.abs(flows.left[row]).max())
                unsolved = Finding(loss.contingency.name, False, None, (), *cut_off, is_short)
                found.append(replace(unsolved, shortfall=missing) if is_short else unsolved)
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
