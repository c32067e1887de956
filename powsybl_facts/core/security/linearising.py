"""A limit after an outage, as a cut in the state before it.

The cut's main part is a few intact flows: the limited one, and those that the outage spreads over the grid,
times their distribution factors. That stays nearly right over long moves. The small difference between its
gradient and the exact one, by each set point and lever, is added as linear terms.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import SuperLU

from powsybl_facts.core.actions import can_act
from powsybl_facts.core.grid.arrays import Bools, Complexes, Floats, Ints, sum_at
from powsybl_facts.core.grid.branch_flows import BranchState
from powsybl_facts.core.grid.elements import FlowKind
from powsybl_facts.core.grid.levers import AfterOutage, Effects
from powsybl_facts.core.grid.slopes import branch_slopes, lever_slopes
from powsybl_facts.core.limits import Quantity
from powsybl_facts.core.problem import shedding_levers, typical_moves
from powsybl_facts.core.scenarios.cuts import COLLAPSE, NO_MOVES, RESERVE, Cut, Key, Limit, Moves
from powsybl_facts.core.security.collapse import Continuation
from powsybl_facts.core.security.flows import REACTIVE_TOLERANCE, SLACK_TOLERANCE, Flows
from powsybl_facts.core.security.guard import Guard
from powsybl_facts.core.security.setup import Setup
from powsybl_facts.core.security.watching import Watch

# The size of a voltage or an angle, which `AIM` and other shares are of.
BAND_SIZE = 0.2
# A linear term is kept if a typical move gives this share of the limit's size. Of the variables that every QP
# has, only so many are kept, since each makes it denser.
_SMALLEST_TERM, _MOST_TERMS = 1e-4, 60
# Where an outage moves the voltage by more, an SVC not yet built is taken to answer with all that it has.
_STRONG_SWING = 0.02


@dataclass
class Reading:
    """One limit after one outage. The other attributes are as in `Cut`.

    Attributes:
        excess: In per unit; negative if it holds. With its cuts comes what a load flow may leave unsettled.
        has_tangent: Its state is a true solution.
        cuts: Its tangents here; none if it is taken as given.
    """

    key: Key
    limit: Limit
    excess: float
    size: float
    severity: float
    has_tangent: bool = True
    cuts: list[Cut] = field(default_factory=list)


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
    setup: Setup
    factors: SuperLU
    gradient: Complexes
    is_given: Bools


def _shared_price(flows: Flows, row: int, prices: Complexes) -> Floats:
    """By area, the mean slope by power drawn at the units that share an imbalance."""
    setup, bus = flows.setup, flows.setup.grid.generators.bus
    weights, island, areas = setup.weights * flows.on[row], setup.grid.buses.island[bus], len(setup.slack)
    total = np.maximum(sum_at(island, weights, areas), 1e-30)
    return sum_at(island, weights * prices.real[bus], areas) / total


def _doubt(flows: Flows, row: int, prices: Complexes) -> float:
    """How much a function could rise by what a load flow leaves unsettled.

    That is the last of the slack power, and the last of what a saturated SVC's limit moves with its voltage.
    Both turn on the order in which it meets the reactive limits, which is not ours to know.
    """
    setup, shared = flows.setup, _shared_price(flows, row, prices)
    # An imbalance well within the tolerance stays on the slack bus for certain.
    is_open = np.maximum(
        flows.is_shared[row], np.clip(3 * np.abs(flows.left[row]) / SLACK_TOLERANCE - 1.5, 0, 1)
    )
    # From what we have left on the slack bus to the worse end of its tolerance.
    slopes = (shared - prices.real[setup.slack]) * is_open
    by_slack = np.abs(slopes).sum() * SLACK_TOLERANCE - slopes @ flows.left[row].clip(
        -SLACK_TOLERANCE, SLACK_TOLERANCE
    )
    return float(by_slack + np.abs(prices.imag[setup.svc_buses]).sum() * REACTIVE_TOLERANCE)


class Lineariser:
    """Makes the cuts of one operating point. `sizes` are the devices that it has."""

    def __init__(self, watch: Watch, sizes: Floats, guard: Guard) -> None:
        self._watch, self._setup = watch, watch.setup
        setup, sites = watch.setup, watch.setup.problem.sites
        point, grid, every = setup.point, setup.grid, np.arange(len(sites))
        self._blocks, self._moves = point.blocks(), typical_moves(setup.problem, setup.scenario, point)
        self._vector = point.vector()
        self._vector[self._blocks["capacity"]] = sizes
        self._is_site = np.zeros(len(self._vector), bool)
        self._is_site[self._blocks["settings"]] = self._is_site[self._blocks["capacity"]] = True
        self._is_site &= self._vector == 0
        self._moves[self._blocks["vm"]][setup.control.regulated] = 0.05
        groups = {
            "settings": sites.levers(setup.scenario.grid, every, sizes).effects,
            "controls": grid.controls.levers.effects,
            "shed": shedding_levers(setup.problem, setup.scenario).effects,
        }
        shifted = [e._replace(lever=e.lever + self._blocks[name].start) for name, e in groups.items()]
        self._effects = Effects(*map(np.concatenate, zip(*shifted, strict=True)))
        self._bus = sites.index[setup.scenario.grid]
        is_svc = (sites.after_outage == AfterOutage.HOLDS_VOLTAGE) & (self._bus >= 0) & guard.holds_voltage
        self._unbuilt = np.flatnonzero(is_svc & (setup.place[self._bus * is_svc] < 0) & (sizes == 0))
        is_new = setup.svc_columns < self._blocks["settings"].stop
        self._holding = setup.svc_columns[is_new] - self._blocks["settings"].start
        is_held = np.append(np.zeros(len(point.vm), bool), setup.place >= 0)
        self._intact = _Point(point.vm, setup, setup.factors, setup.gradient, is_held)
        self._power = BranchState(grid.branches, point.vm, point.va).power

    def linearise(self, flows: Flows, row: int, readings: list[Reading]) -> None:
        """Give some readings of one outage their cuts.

        Where a new SVC has range left, a second cut says what the limit would do if that ran out.
        """
        setup, freed = flows.setup, self._bus[self._holding]
        has_range = (flows.limit[row, setup.place[freed[setup.site_on[self._holding]]]] == 0).any()
        at, *saturated = (
            _Point(flows.vm[row], setup, *flows.linearised(row, True, own))
            for own in (None, freed)[: 1 + has_range]
        )
        for reading in readings:
            if reading.key.row == RESERVE:
                reading.cuts = [self._reserve_cut(reading, flows, row)]
                continue
            function = self._function(flows, row, reading)
            others = saturated if reading.key.row >= 0 else []
            made = [self._cut(reading, flows, row, own, function) for own in (at, *others)]
            reading.cuts, reading.excess = [cut for cut, _ in made], reading.excess + made[0][1]

    def _function(self, flows: Flows, row: int, reading: Reading) -> Function:
        """What a reading's excess is, but for a constant."""
        setup, count, none = flows.setup, len(self._intact.vm), np.zeros(0, int)
        if reading.key.row == COLLAPSE:
            # At the nose the critical voltage stands still, so what would raise it raises the load instead.
            assert isinstance(flows, Continuation)
            place = np.array([count + flows.critical])
            return Function(none, none, none + 0j, place, reading.size / flows.tangent[place])
        table, limit = self._watch.table(reading.key.is_corrected), reading.key.row
        element = table.element[limit]
        if table.quantity[limit] != Quantity.FLOW:
            is_voltage = table.quantity[limit] != Quantity.ANGLE
            place = np.array([count + element]) if is_voltage else setup.ends[:, element]
            return Function(
                none, none, none + 0j, place, table.sign[limit] * np.array([1.0, -1.0])[: len(place)]
            )
        limits = setup.grid.flow_limits
        branch, end, kind = limits.branch[[element]], limits.end[[element]], limits.kind[element]
        power = setup.end_power(flows.voltage(slice(row, row + 1)), 0 * branch, branch, end)
        power = power.real.astype(complex) if kind == FlowKind.ACTIVE_POWER else power
        bus = setup.ends[end, branch] if kind == FlowKind.CURRENT else none
        direction = power / max(abs(power[0]), 1e-9)
        return Function(branch, end, direction, count + bus, np.full(len(bus), -table.bound[limit]))

    def _reserve_cut(self, reading: Reading, flows: Flows, row: int) -> Cut:
        """What the units that share must give falls with whatever else supplies the area that is left."""
        setup, (missing, sign), none = flows.setup, flows.beyond_reserve(), np.zeros(0, int)
        area, blocks = missing[row].argmax(), self._blocks
        prices = sign[row, area] * ((setup.grid.buses.island == area) & ~flows.is_dead[row]) + 0j
        by_branch = branch_slopes(0 * prices[setup.ends], self._intact.gradient, flows.vm[row, setup.ends[0]])
        slopes = lever_slopes(self._effects, len(self._vector), prices, flows.vm[row], by_branch)
        slopes[blocks["p"]] = -prices.real[setup.grid.generators.bus] * (flows.on[row] & (setup.weights == 0))
        slopes[blocks["controls"]] *= setup.control_on
        if len(setup.point.shed):
            slopes[blocks["shed"]][flows.losses[row].loads] = 0.0
        column = np.flatnonzero(slopes)
        terms = none, none, none + 0j, column, slopes[column], float(slopes @ self._vector - reading.excess)
        return Cut(reading.key, reading.limit, *terms, reading.size, reading.severity)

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
            right[at.setup.slack] = 0.0
        multipliers = at.factors.solve(-right, "T")
        physical = multipliers * ~at.is_given
        by_target = (multipliers * at.is_given)[count:] * (setup.place >= 0)
        if not at.setup.control.is_local:
            by_voltage, by_output = at.setup.control.slopes(at.setup.active(at.is_given))
            physical[count:] += by_output.T @ multipliers[count:]
            by_target = by_voltage.T @ multipliers[count:]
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
        slopes[blocks["vm"]] = -by_target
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

    def _cut(
        self, reading: Reading, flows: Flows, row: int, at: _Point, function: Function
    ) -> tuple[Cut, float]:
        """A tangent, and how much a load flow could add to the excess."""
        setup, blocks, loss, size = self._setup, self._blocks, flows.losses[row], reading.size
        (exact, prices), (of_loads, of_units) = self._slopes(at, function), flows.scales()
        exact[blocks["settings"]] *= flows.setup.site_on
        exact[blocks["controls"]] *= flows.setup.control_on
        exact[blocks["p"]] *= flows.on[row] * of_units
        exact[blocks["q"]] *= flows.on[row]
        if len(setup.point.shed):
            exact[blocks["shed"]] *= of_loads
            exact[blocks["shed"]][loss.loads] = 0.0
        if reading.key.row == COLLAPSE and isinstance(flows, Continuation) and flows.is_limit_induced:
            exact[blocks["vm"].start + flows.critical] -= function.factor[0]  # It is at its target, too.
        if len(
            function.branch
        ):  # A wire raises the bound, which is per unit of voltage if it is a current's.
            wires = np.flatnonzero(setup.problem.sites.is_wire & (self._bus == function.branch[0]))
            allowed = self._watch.table(reading.key.is_corrected).bound[reading.key.row]
            allowed *= at.vm[function.place - len(at.vm)].prod()
            exact[blocks["settings"].start + wires] = -allowed / (1 + setup.point.settings[wires])
        spare = self._add_capacities(exact, prices, flows, row, at, is_voltage=not len(function.branch))
        by_action = self._by_action(exact, prices, flows, row) if reading.key.is_corrected else NO_MOVES

        end, branch = np.repeat([0, 1], len(loss.branches)), np.tile(loss.branches, 2)
        spread = -prices[setup.ends[end, branch]]
        kept = spread != 0
        main = Function(
            np.append(function.branch, branch[kept]),
            np.append(function.end, end[kept]),
            np.append(function.weight, spread[kept]),
            function.place,
            function.factor,
        )
        rest = exact - self._slopes(self._intact, main)[0]
        if (droop := flows.droop_slopes(row)) is not None:
            # A link droops from the angles before the outage, so those count too.
            by_angle, none = droop.T @ prices.real, np.zeros(0, int)
            angles = Function(none, none, none + 0j, np.flatnonzero(by_angle), by_angle[by_angle != 0])
            rest += self._slopes(self._intact, angles)[0]
        for units, balance in self._balances:
            rest -= np.median(rest[blocks["p"]][units] / balance[blocks["p"]][units]) * balance
        effect = np.abs(rest) * self._moves / size
        column = np.flatnonzero((effect > _SMALLEST_TERM) & ~self._is_site)
        column = column[np.argsort(-effect[column], kind="stable")[:_MOST_TERMS]]
        column = np.append(column, np.flatnonzero((effect > _SMALLEST_TERM) & self._is_site))
        count = len(at.vm)
        state = np.where(
            main.place < count, blocks["va"].start + main.place, blocks["vm"].start + main.place - count
        )
        # A step is the voltage less the intact one, which cancels the main part's term.
        is_step = reading.key.row >= 0 and self._watch.table(False).quantity[reading.key.row] == Quantity.STEP
        column, factor = np.append(state, column), np.append(main.factor * (not is_step), rest[column])
        value = (main.weight.conj() @ self._power[main.end, main.branch]).real + factor @ self._vector[column]
        if flows.has_action:
            moves = setup.point.actions[reading.key.contingency]
            value += sum_at(*by_action, len(exact))[moves.column] @ moves.value
        doubt = _doubt(flows, row, prices) * (reading.key.row >= 0)
        terms = main.branch, main.end, main.weight, column, factor
        bound = float(value - reading.excess - spare - doubt)
        return Cut(reading.key, reading.limit, *terms, bound, size, reading.severity, by_action), doubt

    @cached_property
    def _can_act(self) -> Bools:
        return can_act(self._setup.problem, self._setup.scenario, self._setup.point)

    def _by_action(self, exact: Floats, prices: Complexes, flows: Flows, row: int) -> Moves:
        """The slopes by what may be moved after this outage."""
        setup, blocks, able, slopes = flows.setup, self._blocks, self._can_act.copy(), exact.copy()
        able[blocks["p"]] &= flows.on[row]
        able[blocks["settings"]] &= setup.site_on
        able[blocks["controls"]] &= setup.control_on
        if able[blocks["shed"]].any():
            able[blocks["shed"]][flows.losses[row].loads] = False
            # The units give up what is shed, even where the outage's own imbalance stayed on the slack bus.
            area = setup.grid.buses.island[setup.grid.loads.bus]
            slopes[blocks["shed"]] += _shared_price(flows, row, prices)[area] * ~flows.is_shared[row, area]
        return Moves(np.flatnonzero(able), slopes[able])

    def _add_capacities(
        self, slopes: Floats, prices: Complexes, flows: Flows, row: int, at: _Point, is_voltage: bool
    ) -> float:
        """Fill in the slopes by SVC capacity, and return what their unused capacity would still do."""
        setup, capacity, count = flows.setup, slopes[self._blocks["capacity"]], len(at.vm)
        spare = 0.0
        for site in self._holding[setup.site_on[self._holding]].tolist():
            bus = self._bus[site]
            if at.is_given[count + bus]:
                continue
            place, squared = setup.place[bus], at.vm[bus] ** 2
            side = flows.limit[row, place] or np.sign(prices[bus].imag)
            capacity[site] = -prices[bus].imag * side * squared
            if not flows.limit[row, place]:
                most = (setup.b_high if side > 0 else setup.b_low)[place] * squared
                spare -= prices[bus].imag * (most - flows.output[row, place])
        if is_voltage and len(sites := self._unbuilt):
            bus = self._bus[sites]
            swing = self._intact.vm[bus] - at.vm[bus]
            helps = (np.abs(swing) > _STRONG_SWING) & (swing * prices[bus].imag > 0) & setup.site_on[sites]
            capacity[sites[helps]] = -np.abs(prices[bus[helps]].imag) * at.vm[bus[helps]] ** 2
            slopes[self._blocks["settings"]][sites[helps]] = 0.0
        return spare
