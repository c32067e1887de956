"""A limit after an outage, as a cut in the state before it.

The cut's main part is a few intact flows: the limited one, and those that the outage spreads over the grid,
times their distribution factors. That stays nearly right over long moves. The small difference between its
gradient and the exact one, by each set point and lever, is added as linear terms.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import SuperLU

from powsybl_facts.core.grid.arrays import Bools, Complexes, Floats, Ints, sum_at
from powsybl_facts.core.grid.branch_flows import BranchState
from powsybl_facts.core.grid.elements import FlowKind
from powsybl_facts.core.grid.levers import AfterOutage, Effects
from powsybl_facts.core.grid.slopes import branch_slopes, lever_slopes
from powsybl_facts.core.limits import Quantity
from powsybl_facts.core.problem import shedding_levers, typical_moves
from powsybl_facts.core.scenarios.cuts import Cut, Key
from powsybl_facts.core.security.flows import REACTIVE_TOLERANCE, SLACK_TOLERANCE, Flows
from powsybl_facts.core.security.watching import Watch
from powsybl_facts.core.sqp.state import SEVERITY

# Cuts aim this share of a limit's size inside it, so that their errors and a load flow's do not cross it.
AIM = 3e-4
# The size of a voltage or an angle, in this sense.
BAND_SIZE = 0.2
# A linear term is kept if a typical move gives this share of the limit's size, up to so many terms.
_SMALLEST_TERM, _MOST_TERMS = 3e-4, 25
# Where an outage moves the voltage by more, an SVC not yet built is taken to answer with all that it has.
_STRONG_SWING = 0.02
# Unloading a branch is the dearest way to avoid a collapse, so cheaper ones get some rounds first.
_UNLOADING_SLACK = 0.12


@dataclass(frozen=True)
class Function:
    """`sum(Re(conj(weight) S[end, branch])) + sum(factor * state[place])`; states are angles, voltages."""

    branch: Ints
    end: Ints
    weight: Complexes
    place: Ints
    factor: Floats


@dataclass(frozen=True)
class _Point:
    """A solved state with its Jacobian; see `Flows.linearised`."""

    vm: Floats
    slack: Ints
    factors: SuperLU
    gradient: Complexes
    is_given: Bools


def _doubt(flows: Flows, row: int, prices: Complexes) -> float:
    """How much a function could rise by what a load flow leaves unsettled.

    That is the last of the slack power, and the last of what a saturated SVC's limit moves with its voltage.
    Both turn on the order in which it meets the reactive limits, which is not ours to know.
    """
    setup, bus = flows.setup, flows.setup.grid.generators.bus
    weights, island, areas = setup.weights * flows.on[row], setup.grid.buses.island[bus], len(setup.slack)
    shared = sum_at(island, weights * prices.real[bus], areas) / np.maximum(
        sum_at(island, weights, areas), 1e-30
    )
    is_open = flows.is_shared[row] | (np.abs(flows.left[row]) > SLACK_TOLERANCE / 2)
    # From what we have left on the slack bus to the worse end of its tolerance.
    slopes = (shared - prices.real[setup.slack]) * is_open
    by_slack = np.abs(slopes).sum() * SLACK_TOLERANCE - slopes @ flows.left[row]
    return float(by_slack + np.abs(prices.imag[setup.svc_buses]).sum() * REACTIVE_TOLERANCE)


class Lineariser:
    """Makes the cuts of one operating point. `sizes` are the devices that it has."""

    def __init__(self, watch: Watch, sizes: Floats, holds_voltage: bool) -> None:
        self._watch, self._setup, self._sizes = watch, watch.setup, sizes
        setup, sites = watch.setup, watch.setup.problem.sites
        point, grid, every = setup.point, setup.grid, np.arange(len(sites))
        self._blocks, self._moves = point.blocks(), typical_moves(setup.problem, setup.scenario, point)
        self._vector = point.vector()
        self._vector[self._blocks["reserve"]] = sizes
        self._moves[self._blocks["reserve"]] = self._moves[self._blocks["settings"]]
        self._moves[self._blocks["vm"]][setup.held] = 0.05
        groups = {
            "settings": sites.levers(setup.scenario.grid, every, sizes).effects,
            "controls": grid.controls.levers.effects,
            "shed": shedding_levers(setup.problem, setup.scenario).effects,
        }
        shifted = [e._replace(lever=e.lever + self._blocks[name].start) for name, e in groups.items()]
        self._effects = Effects(*map(np.concatenate, zip(*shifted, strict=True)))
        self._bus = sites.index[setup.scenario.grid]
        is_svc = (sites.after_outage == AfterOutage.HOLDS_VOLTAGE) & (self._bus >= 0) & holds_voltage
        self._unbuilt = np.flatnonzero(is_svc & (setup.place[self._bus * is_svc] < 0) & (sizes == 0))
        is_new = setup.svc_columns < self._blocks["settings"].stop
        self._holding = setup.svc_columns[is_new] - self._blocks["settings"].start
        is_held = np.append(np.zeros(len(point.vm), bool), setup.place >= 0)
        self._intact = _Point(point.vm, setup.slack, setup.factors, setup.gradient, is_held)
        self._power = BranchState(grid.branches, point.vm, point.va).power

    def limited(
        self, flows: Flows, row: int, limit: int, bound: float, is_active: bool = False
    ) -> tuple[Function, float, float]:
        """A row of the limit table after an outage: its function, its excess and its size.

        Args:
            is_active: Of a flow, only the active part counts.
        """
        setup, table, count = flows.setup, self._watch.table(False), len(self._intact.vm)
        element, sign, none = table.element[limit], table.sign[limit], np.zeros(0, int)
        if table.quantity[limit] != Quantity.FLOW:
            is_voltage = table.quantity[limit] == Quantity.VOLTAGE
            place = np.array([count + element]) if is_voltage else setup.ends[:, element]
            factor = sign * np.array([1.0, -1.0])[: len(place)]
            value = factor @ np.append(flows.va[row], flows.vm[row])[place]
            return Function(none, none, none + 0j, place, factor), value - sign * bound, BAND_SIZE
        limits = setup.grid.flow_limits
        branch, end, kind = limits.branch[[element]], limits.end[[element]], limits.kind[element]
        power = setup.end_power(flows.voltage(slice(row, row + 1)), 0 * branch, branch, end)
        power = power.real.astype(complex) if is_active or kind == FlowKind.ACTIVE_POWER else power
        bus = setup.ends[end, branch] if kind == FlowKind.CURRENT else none
        function = Function(
            branch, end, power / max(abs(power[0]), 1e-9), count + bus, np.full(len(bus), -bound)
        )
        return function, abs(power[0]) - bound * flows.vm[row, bus].prod(), bound

    def reactive_output(self, bus: int, sign: float) -> Function:
        """What holds a bus's voltage gives, but for a constant."""
        end, branch = np.nonzero(self._setup.ends == bus)
        return Function(branch, end, np.full(len(end), 1j * sign), np.zeros(0, int), np.zeros(0))

    def _slopes(
        self, at: _Point, function: Function, right: Floats | None = None
    ) -> tuple[Floats, Complexes]:
        """By each set point and lever, and the slope by power drawn at each bus: one transposed solve."""
        setup, blocks, count = self._setup, self._blocks, len(at.vm)
        if right is None:
            local = (function.weight.conj()[:, None] * at.gradient[function.end, :, function.branch]).real
            ends = setup.ends[:, function.branch]
            places = np.concatenate([ends[0], ends[1], *(ends + count), function.place])
            right = sum_at(
                places,
                np.concatenate([local[:, 0], -local[:, 0], local[:, 1], local[:, 2], function.factor]),
                2 * count,
            )
            right[at.slack] = 0.0
        multipliers = at.factors.solve(-right, "T")
        physical = multipliers * ~at.is_given
        prices = np.asarray(physical[:count] + 1j * physical[count:], complex)
        at_ends = prices[setup.ends]
        np.add.at(at_ends, (function.end, function.branch), function.weight)
        by_branch = branch_slopes(at_ends, at.gradient, at.vm[setup.ends[0]])
        slopes = lever_slopes(self._effects, len(self._vector), prices, at.vm, by_branch)
        unit_bus = setup.grid.generators.bus
        slopes[blocks["p"]], slopes[blocks["q"]] = (
            -prices.real[unit_bus],
            -prices.imag[unit_bus] * ~setup.holds,
        )
        slopes[blocks["vm"]] = -(multipliers * at.is_given)[count:] * (setup.place >= 0)
        slopes[setup.svc_columns] = 0.0
        return slopes, prices

    @cached_property
    def _balances(self) -> list[tuple[Bools, Floats]]:
        """For each area, its units and the slopes of its slack power, which the optimiser keeps at zero."""
        setup, nothing = self._setup, np.zeros(0, int)
        island, found = setup.grid.buses.island[setup.grid.generators.bus], []
        for area, bus in enumerate(setup.slack):
            right = np.zeros(2 * len(setup.shunt))
            right[bus] = 1.0
            none = Function(nothing, nothing, nothing + 0j, nothing, np.zeros(0))
            found.append(((island == area) & setup.on, self._slopes(self._intact, none, right)[0]))
        return found

    def at(self, flows: Flows, row: int, is_saturating: bool = False) -> _Point | None:
        """An outage's Jacobian; if `is_saturating`, with new SVCs at a given output, or None if all are."""
        freed = self._bus[self._holding]
        if (
            is_saturating
            and (flows.limit[row, flows.setup.place[freed[flows.setup.site_on[self._holding]]]] != 0).all()
        ):
            return None
        return _Point(
            flows.vm[row], flows.setup.slack, *flows.linearised(row, True, freed if is_saturating else None)
        )

    def dispatch_slopes(self, at: _Point, function: Function) -> Floats:
        """By each unit's output after the outage."""
        return self._slopes(at, function)[0][self._blocks["p"]]

    def cut(
        self,
        key: Key,
        flows: Flows,
        row: int,
        at: _Point,
        function: Function,
        excess: float,
        size: float,
        output_at: int = -1,
    ) -> Cut:
        """The cut of a function that is `excess` beyond its limit after an outage.

        Args:
            output_at: The bus, if the function is the reactive output there.
        """
        setup, blocks, loss = self._setup, self._blocks, flows.losses[row]
        exact, prices = self._slopes(at, function)
        exact[blocks["settings"]] *= flows.setup.site_on
        exact[blocks["controls"]] *= flows.setup.control_on
        for name in ("p", "q"):
            exact[blocks[name]] *= flows.on[row]
        exact[blocks["shed"]][loss.loads[: len(loss.loads) * len(setup.point.shed)]] = 0.0
        spare = self._add_reserves(exact, prices, flows, row, at, is_voltage=not len(function.branch))
        exact[blocks["reserve"]][self._holding[self._bus[self._holding] == output_at]] = -1.0

        end, branch = np.repeat([0, 1], len(loss.branches)), np.tile(loss.branches, 2)
        spread = -flows.severity * prices[setup.ends[end, branch]]
        kept = spread != 0
        main = Function(
            np.append(function.branch, branch[kept]),
            np.append(function.end, end[kept]),
            np.append(function.weight, spread[kept]),
            function.place,
            function.factor,
        )
        rest = exact - self._slopes(self._intact, main)[0]
        for units, balance in self._balances:
            rest -= np.median(rest[blocks["p"]][units] / balance[blocks["p"]][units]) * balance
        effect = np.abs(rest) * self._moves / size
        column = np.flatnonzero(effect > _SMALLEST_TERM)
        column = column[np.argsort(-effect[column], kind="stable")[:_MOST_TERMS]]
        count = len(at.vm)
        state = np.where(
            main.place < count, blocks["va"].start + main.place, blocks["vm"].start + main.place - count
        )
        column, factor = np.append(state, column), np.append(main.factor, rest[column])
        value = (main.weight.conj() @ self._power[main.end, main.branch]).real + factor @ self._vector[column]
        severity = SEVERITY[Quantity.FLOW if len(function.branch) else Quantity.VOLTAGE]
        limited = int(function.branch[0]) if key.row >= 0 and len(function.branch) else -1
        doubt = _doubt(flows, row, prices) / float(size)
        bound = float(value - excess - spare - (AIM + doubt) * size)
        return Cut(
            key, main.branch, main.end, main.weight, column, factor, bound, size, severity, limited, doubt
        )

    def unloading(self, key: Key, branches: Ints) -> Cut:
        """On the intact MW of the most loaded of some branches. It binds only once it has been urged."""
        branch, none = branches[[np.abs(self._power[0, branches].real).argmax()]], np.zeros(0, int)
        power = self._power[0, branch].real
        size, weight = max(abs(float(power[0])), BAND_SIZE), np.sign(power) + 0j
        bound = abs(float(power[0])) + _UNLOADING_SLACK * size
        return Cut(
            key, branch, 0 * branch, weight, none, np.zeros(0), bound, size, SEVERITY[Quantity.FLOW], -1
        )

    def _add_reserves(
        self, slopes: Floats, prices: Complexes, flows: Flows, row: int, at: _Point, is_voltage: bool
    ) -> float:
        """Fill in the slopes by SVC capacity, and return what their unused capacity would still do."""
        setup, reserve, count = flows.setup, slopes[self._blocks["reserve"]], len(at.vm)
        spare = 0.0
        for site in self._holding[setup.site_on[self._holding]].tolist():
            bus = self._bus[site]
            if at.is_given[count + bus]:
                continue
            place, squared = setup.place[bus], at.vm[bus] ** 2
            side = flows.limit[row, place] or np.sign(prices[bus].imag)
            reserve[site] = -prices[bus].imag * side * squared
            if not flows.limit[row, place]:
                most = (setup.b_high if side > 0 else setup.b_low)[place] * squared
                spare -= prices[bus].imag * (most - flows.output[row, place])
        if is_voltage and len(sites := self._unbuilt):
            bus = self._bus[sites]
            swing = self._intact.vm[bus] - at.vm[bus]
            helps = (np.abs(swing) > _STRONG_SWING) & (swing * prices[bus].imag > 0) & setup.site_on[sites]
            reserve[sites[helps]] = -np.abs(prices[bus[helps]].imag) * at.vm[bus[helps]] ** 2
            slopes[self._blocks["settings"]][sites[helps]] = 0.0
        return spare
