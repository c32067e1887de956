"""OpenLoadFlow on some of a plan's operating points. It uses none of the core's equations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pypowsybl import PyPowsyblError
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.copying import from_bytes
from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.hvdc import converter_consumption
from powsybl_facts.adapters.iidm.java_errors import cause_of
from powsybl_facts.adapters.iidm.load_flow import (
    STORED_FIRST,
    Outcome,
    Solution,
    SolutionReader,
    exact_parameters,
    live_areas,
    solve,
    store_slack,
)
from powsybl_facts.adapters.iidm.low_impedance import raise_reactances
from powsybl_facts.adapters.iidm.tables import Tables
from powsybl_facts.adapters.iidm.topology import Topology
from powsybl_facts.adapters.iidm.units import GENERATORS
from powsybl_facts.adapters.iidm.violations import LimitChecker
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.adapters.powsybl.verify.criteria import missed_transfer, unit_criteria
from powsybl_facts.adapters.powsybl.verify.limits import limits_to_meet
from powsybl_facts.adapters.powsybl.verify.ratings import set_point_faults
from powsybl_facts.adapters.powsybl.write.outages import Outages
from powsybl_facts.adapters.powsybl.write.set_points import SetPoints, write
from powsybl_facts.adapters.powsybl.write.states import State
from powsybl_facts.adapters.records.plan import (
    Device,
    OperatingPoint,
    RegulatorChange,
    ScenarioCheck,
    Snapshot,
    Violation,
)
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.core.grid.elements import BASE_MVA, Bools, Floats, Names
from powsybl_facts.core.tolerances import AGREEMENT_TOLERANCE
from powsybl_facts.errors import InputError

_POWER_TOLERANCE = AGREEMENT_TOLERANCE * BASE_MVA


@dataclass(frozen=True)
class Job:
    """A share of the verification that any process can run.

    Attributes:
        network: The exported snapshot at its original set points, with the devices built.
        devices: Those that the plan builds, by id.
    """

    network: bytes
    snapshot: Snapshot
    study: Study
    devices: dict[str, Device]
    states: list[State]
    topology: Topology


@dataclass(frozen=True)
class Findings:
    """The faults that keep a job from running at all; or its checks, and the regulators that it changed."""

    faults: Sequence[str] = ()
    checks: Sequence[ScenarioCheck] = ()
    regulator_changes: Sequence[RegulatorChange] = ()
    short_margins: Sequence[Violation] = ()


def run_job(job: Job) -> Findings:
    """One check per state."""
    try:
        checker = _Checker(job)
    except InputError as error:
        return Findings(error.faults)
    except PyPowsyblError as error:
        return Findings([f"the plan cannot be written into the network: {cause_of(error)}"])
    return Findings([], [checker.check(state) for state in job.states])


class _Checker:
    """One loaded network, set to each state in turn."""

    def __init__(self, job: Job) -> None:
        self._network = network = from_bytes(job.network)
        raise_reactances(network)
        self._equipment = equipment = Energised(network, job.topology)
        self._set_points = SetPoints(equipment, job.snapshot)
        self._limits = LimitChecker(
            equipment, limits_to_meet(equipment.tables, equipment.topology, job.study)
        )
        self._devices, self._rules, self._zones = job.devices, job.study.generators, job.study.transfer
        self._reader = SolutionReader(equipment)
        self._outages = Outages(equipment) if any(state.outcome for state in job.states) else None
        split = equipment.tables.supplement.split_transformer_shunt
        self._attempts = [exact_parameters(split, start) for start in STORED_FIRST]
        self._areas = live_areas(equipment)

        buses, units = equipment.topology.buses, equipment.units.frame
        self._bus_names, self._nominal_kv = buses["name"].to_numpy(object), buses["nominal_kv"].to_numpy()
        self._island = buses["island"].to_numpy()
        self._unit_ids, self._unit_bus = units.index.to_numpy(object), units["bus"].to_numpy()
        self._bus_of = units["bus"].to_dict()
        is_set = (units["table"] == GENERATORS) | units.index.isin(equipment.tables.supplement.started)
        self._held_p = np.where(is_set, np.nan, units["target_p"])
        self._regulating: Bools | None = None
        self._loaded: OperatingPoint | None = None
        store_slack(network, job.snapshot.slack_generators)

    def check(self, state: State) -> ScenarioCheck:
        """Set the state up, solve it, and compare the solution with the plan and the limits."""
        try:
            regulating = self._set_points.regulating(state.slack, state.stopped)
            self._write(state, regulating)
            if self._outages is None or not state.elements:
                outcome = solve(self._network, self._attempts, self._areas)
                solution, area = self._reader.read(self._network), self._island
            else:
                outcome, solution, area = self._solve_outage(self._outages, state, regulating)
        except (InputError, PyPowsyblError) as error:
            return _failed(state, f"it cannot be set up: {cause_of(error)}")
        if not outcome.converged:
            return _failed(state, f"OpenLoadFlow does not converge ({outcome.status})")
        return self._judge(state, outcome, solution, area, regulating)

    def _write(self, state: State, regulating: Bools) -> None:
        set_points = self._set_points
        updates = set_points.targets(state.point, regulating)
        if state.scenario is not self._loaded:
            self._loaded = None
            updates += set_points.loads(state.scenario)
        intact = set_points.regulating(() if state.outcome else state.slack, state.stopped)
        if self._regulating is None or (intact != self._regulating).any():
            updates += set_points.controls(intact, was=self._regulating)
        write(self._network, updates)
        set_points.start_from(state.scenario)
        self._loaded, self._regulating = state.scenario, intact

    def _solve_outage(
        self, outages: Outages, state: State, regulating: Bools
    ) -> tuple[Outcome, Solution, Floats]:
        """Also gives each bus's synchronous area: NaN outside those that the slack generators hold."""
        with outages.without(state.elements) as (network, bus_ids):
            if (regulating != self._regulating).any():
                write(network, self._set_points.controls(regulating, was=self._regulating))
            area = _areas(network, bus_ids)
            held = area[[self._bus_of[name] for name in state.slack]]
            area[~np.isin(area, held)] = np.nan
            outcome = solve(network, self._attempts, {int(number) for number in held[~np.isnan(held)]})
            solution = self._reader.read(network, bus_ids)
        # What is not solved keeps the values of an earlier run.
        ends = self._equipment.topology.ends
        is_dead = np.append(np.isnan(area), True)
        solution.v_kv[is_dead[:-1]] = np.nan
        solution.end_p[is_dead[ends["bus"].to_numpy()] | ends["id"].isin(state.elements).to_numpy()] = np.nan
        return outcome, solution, area

    def _judge(
        self, state: State, outcome: Outcome, solution: Solution, area: Floats, regulating: Bools
    ) -> ScenarioCheck:
        point, faults = state.point, []
        mismatch = max(outcome.slack_mw.values(), key=abs, default=0.0)
        if not abs(mismatch) <= _POWER_TOLERANCE:
            faults.append(f"the dispatch does not balance: the slack bus has to add {mismatch:.4g} MW")

        is_running = ~np.isnan(area[self._unit_bus])
        if state.elements and self._outages is not None:
            lost = self._outages.lost(state.elements)
            is_running &= np.array([name not in lost for name in self._unit_ids])
            faults += self._lost_load(state, area)
        p, q, kv = (
            np.where(is_running, self._set_points.unit_values(values), np.nan)
            for values in (point.generator_p_mw, point.generator_q_mvar, point.generator_v_kv)
        )
        held_p = self._held_p
        if "hvdc" in point.positions:
            stations = -converter_consumption(Tables(self._network)).reindex(self._unit_ids).to_numpy()
            held_p = np.where(np.isnan(stations), held_p, stations)
        _compare(p - held_p, _POWER_TOLERANCE, self._unit_ids, "the active power of", "MW", faults)
        q = self._reactive_outputs(q, solution, regulating & is_running, faults)

        if point.bus_v_kv:
            planned_kv = self._set_points.bus_values(point.bus_v_kv)
            errors = (solution.v_kv - planned_kv) / self._nominal_kv
            voltage_error = _compare(
                errors, AGREEMENT_TOLERANCE, self._bus_names, "the voltage of bus", "pu", faults
            )
            errors = self._angle_errors(state, solution, area)
            angle_error = _compare(
                errors, AGREEMENT_TOLERANCE, self._bus_names, "the angle of bus", "rad", faults
            )
        else:
            errors = (
                np.where(regulating, solution.v_kv[self._unit_bus] - kv, np.nan)
                / self._nominal_kv[self._unit_bus]
            )
            voltage_error = _compare(
                errors, AGREEMENT_TOLERANCE, self._unit_ids, "the voltage at", "pu", faults
            )
            angle_error = None
        faults += set_point_faults(self._equipment, self._devices, point, solution.v_kv)

        before_kv = self._set_points.bus_values(state.scenario.bus_v_kv) if state.outcome else None
        violations = self._limits.network_violations(state.name, solution, bool(state.outcome), before_kv)
        is_off = np.array([name in state.stopped for name in self._unit_ids])
        _compare(np.hypot(p, q) * is_off, _POWER_TOLERANCE, self._unit_ids, "the output of", "MVA", faults)
        # A unit that is off has no range to meet; a scaled one meets its range at the snapshot's size.
        size = np.where(is_off, np.nan, [state.scaled.get(name, 1.0) for name in self._unit_ids])
        size = np.maximum(size, 1e-3)
        violations += self._limits.unit_violations(
            state.name, p / size, q / size, state.minimum_output_factor, state.generator_range_mw
        )
        if not state.outcome:
            violations += unit_criteria(
                self._equipment, self._rules, state.name, p / size, q / size, solution.v_kv
            )
            if state.transfer:
                violations += missed_transfer(self._equipment, self._zones, state.transfer, solution.end_p)
        return ScenarioCheck(
            scenario=state.name,
            reproduced=not faults,
            slack_mismatch_mw=mismatch,
            voltage_error_pu=voltage_error,
            angle_error_rad=angle_error,
            faults=faults,
            violations=violations,
        )

    def _reactive_outputs(
        self, planned: Floats, solution: Solution, regulating: Bools, faults: list[str]
    ) -> Floats:
        """Each bus's solved output, shared among its units as planned: only the sum is physical."""
        buses, size = self._unit_bus[regulating], len(self._bus_names)
        excess = np.bincount(buses, (np.nan_to_num(solution.unit_q) - planned)[regulating], size).astype(
            float
        )
        _compare(excess, _POWER_TOLERANCE, self._bus_names, "the reactive output at bus", "Mvar", faults)
        outputs = planned.copy()
        outputs[regulating] += excess[buses] / np.bincount(buses, minlength=size)[buses]
        return outputs

    def _angle_errors(self, state: State, solution: Solution, area: Floats) -> Floats:
        errors = np.radians(solution.angle_deg - self._set_points.bus_values(state.point.bus_angle_deg))
        for bus in (self._bus_of[name] for name in state.slack):
            errors[area == area[bus]] -= errors[bus]
        return np.where(np.isnan(area), np.nan, (errors + np.pi) % (2 * np.pi) - np.pi)

    def _lost_load(self, state: State, area: Floats) -> list[str]:
        loads = self._equipment.loads
        mw = self._set_points.load_values(state.scenario.load_p_mw)
        is_lost = np.isnan(area[loads["bus"]]) & (mw != 0) & ~loads.index.isin(state.elements)
        if state.outcome == "islanding" or not is_lost.any() or state.cut_load_mw:
            return []
        return [f"the outage cuts off the loads {listing(loads.index[is_lost])}"]


def _areas(network: Network, bus_ids: Names) -> Floats:
    areas = network.get_buses(attributes=["synchronous_component"])["synchronous_component"].to_dict()
    return np.array([areas.get(bus, np.nan) for bus in bus_ids], dtype=float)


def _compare(
    errors: Floats, tolerance: float, names: Names, what: str, unit: str, faults: list[str]
) -> float:
    """The largest error, which is a fault beyond the tolerance. NaN stands for what is out of service."""
    sizes = np.abs(np.nan_to_num(errors))
    worst = int(sizes.argmax())
    if sizes[worst] > tolerance:
        faults.append(f"{what} '{names[worst]}' differs from the plan's by {sizes[worst]:.3g} {unit}")
    return float(sizes[worst])


def _failed(state: State, fault: str) -> ScenarioCheck:
    return ScenarioCheck(scenario=state.name, reproduced=False, faults=[fault], violations=[])
