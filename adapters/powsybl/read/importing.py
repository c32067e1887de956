"""A pypowsybl network as the core's `Grid`, checked against OpenLoadFlow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm import study_limits
from powsybl_facts.adapters.iidm.configuration import configuration_warnings
from powsybl_facts.adapters.iidm.copying import copy_network
from powsybl_facts.adapters.iidm.energised import SVCS, Energised
from powsybl_facts.adapters.iidm.load_flow import Outcome, Solution, SolutionReader
from powsybl_facts.adapters.iidm.low_impedance import RAISED_REACTANCE, raise_reactances
from powsybl_facts.adapters.iidm.original_snapshot import restore_original_snapshot, restore_transformers
from powsybl_facts.adapters.iidm.selectors import select
from powsybl_facts.adapters.iidm.snapshot_flow import solve_snapshot
from powsybl_facts.adapters.iidm.supplement import network_property
from powsybl_facts.adapters.iidm.tables import read_table
from powsybl_facts.adapters.iidm.topology import Topology
from powsybl_facts.adapters.iidm.units import BOUNDARIES, GENERATORS, Units
from powsybl_facts.adapters.iidm.unlisted import load_model_warnings
from powsybl_facts.adapters.iidm.violations import LimitChecker
from powsybl_facts.adapters.phrases import about
from powsybl_facts.adapters.powsybl.read.agreement import Agreement, bus_demand, compare
from powsybl_facts.adapters.powsybl.read.branch_model import BranchModel, build_branches, build_flow_limits
from powsybl_facts.adapters.powsybl.read.bus_model import build_buses, build_fixtures
from powsybl_facts.adapters.powsybl.read.controls import prepare_controls, with_controls
from powsybl_facts.adapters.powsybl.read.costs import build_costs
from powsybl_facts.adapters.powsybl.read.criteria import read_criteria
from powsybl_facts.adapters.powsybl.read.inventory import (
    count_equipment,
    fixed_control_notes,
    paired_injection_warnings,
)
from powsybl_facts.adapters.powsybl.read.limits import resolve_limits
from powsybl_facts.adapters.powsybl.read.regulators import droop_links, remote_regulators
from powsybl_facts.adapters.records.plan import Violation
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.core.grid.capability import Curve
from powsybl_facts.core.grid.elements import (
    BASE_MVA,
    Bools,
    Buses,
    CapabilityCuts,
    Floats,
    Generators,
    Grid,
    Ints,
    Loads,
)
from powsybl_facts.core.grid.levers import Controls
from powsybl_facts.core.tolerances import MODEL_TOLERANCE
from powsybl_facts.errors import InputError, SolveError

SNAPSHOT = "snapshot"


@dataclass(frozen=True)
class ImportedGrid:
    """A grid, and what was found and assumed while reading it.

    Attributes:
        notes: Every default and repair, and the controls that stay fixed, one sentence each.
        counts: The energised equipment, by kind.
        agreement: None if OpenLoadFlow cannot solve the snapshot.
        load_flow_status: "CONVERGED", or why not.
        snapshot_violations: In OpenLoadFlow's solution of the snapshot.
        warnings: What was read in a way that bears on the result.
    """

    grid: Grid
    notes: list[str]
    counts: dict[str, int]
    agreement: Agreement | None
    load_flow_status: str
    snapshot_violations: list[Violation]
    warnings: list[str]
    topology: Topology


def import_grid(network: Network, study: Study, original_snapshot: bool) -> ImportedGrid:
    """Read a network, which is not changed, under the study's limits, costs and choice of movable units.

    Args:
        original_snapshot: In a reinforced network, go back to the loads and schedule that it was planned on.

    Raises:
        InputError: With every fault in the study's references to the network.
    """
    notes = ["The limits that an earlier plan's study wrote into the network were put back."] * bool(
        network_property(network, study_limits.PROPERTY)
    )
    network = study_limits.with_own_limits(copy_network(network))
    restore_transformers(network)
    notes += restore_original_snapshot(network) if original_snapshot else []
    notes += prepare_controls(network, study)
    raised = [name for _, values in raise_reactances(network) for name in values.index]
    equipment = Energised(network)
    tables, topology, units = equipment.tables, equipment.topology, equipment.units
    faults: list[str] = []
    try:
        limits = resolve_limits(tables, topology, study)
    except InputError as error:
        faults += error.faults
    try:
        is_movable = _movable(equipment, study)
        costs = build_costs(tables, units.frame.index, is_movable, study.generators)
    except InputError as error:
        faults += error.faults
    if faults:
        raise InputError(*faults)

    model = build_branches(tables, topology, limits)
    outcome, flow_notes = solve_snapshot(equipment)
    solution = SolutionReader(equipment).read(network) if outcome.converged else None
    buses = build_buses(equipment, model, limits, solution)
    loads = _loads(equipment)
    unit_bus = _unit_buses(equipment, model)
    p, q = _unit_outputs(equipment, outcome, solution, unit_bus, bus_demand(model, buses))
    agreement, violations = None, []
    if solution is not None:
        injections = _injections(equipment, buses, loads, unit_bus, p + 1j * q)
        idle = unit_bus[units.frame["regulates"].to_numpy(bool) & (q == 0)]
        agreement = compare(model, buses, injections, solution, idle)
        checker = LimitChecker(equipment, limits)
        violations = checker.network_violations(SNAPSHOT, solution, after_outage=False)
        violations += checker.unit_violations(SNAPSHOT, p, q)

    p_min, p_max, q_min, q_max = (units.frame[key].to_numpy() for key in ("min_p", "max_p", "min_q", "max_q"))
    is_boundary = (units.frame["table"] == BOUNDARIES).to_numpy()
    q_min, q_max = np.where(is_boundary, q, q_min), np.where(is_boundary, q, q_max)
    generators = Generators(
        id=np.array(units.frame.index, dtype=object),
        bus=unit_bus,
        p=np.clip(p, p_min, p_max) / BASE_MVA,
        q=np.clip(q, q_min, q_max) / BASE_MVA,
        p_min=p_min / BASE_MVA,
        p_max=p_max / BASE_MVA,
        q_min=q_min / BASE_MVA,
        q_max=q_max / BASE_MVA,
        is_movable=is_movable,
        is_renewable=tables[GENERATORS]["energy_source"]
        .reindex(units.frame.index)
        .isin(["WIND", "SOLAR"])
        .to_numpy(),
        regulates=np.array(units.frame["regulates"], dtype=bool),
        cost=costs.polynomials,
        up_price=costs.up_price,
        down_price=costs.down_price,
        reactive_cost=costs.reactive_polynomials,
        participation=units.frame["participation"].to_numpy(float),
        co2_rate=costs.co2_rate,
    )
    cuts, curves = _capability(units)
    points = topology.points[topology.points["bus"] >= 0]
    grid = Grid(
        buses=buses,
        branches=model.branches,
        flow_limits=build_flow_limits(model, topology, limits),
        generators=generators,
        cost_kinks=costs.kinks,
        capability_cuts=cuts,
        loads=loads,
        controls=Controls(),
        fixtures=build_fixtures(equipment),
        slack_generator=_slack_generators(units, generators, buses),
        connection_points=dict(zip(points.index.tolist(), points["bus"].tolist(), strict=True)),
        has_costs=costs.has_costs,
        margin=study.limits.margin,
        criteria=read_criteria(equipment, limits, study.generators, len(buses.id)),
        upratings=tables.built.upratings,
        curves=curves,
        remote_regulators=remote_regulators(equipment, notes),
        droop_links=droop_links(equipment),
        hvdc_links={
            link.Index: (link.converter_station1_id, link.converter_station2_id)
            for link in tables["hvdc_lines"].itertuples()
        },
    )
    notes += [*tables.supplement.notes, *topology.notes, *model.notes]
    notes += about(raised, "branch", f"next to no reactance, so given {RAISED_REACTANCE:g} pu")
    notes += [
        *limits.notes,
        *units.notes,
        *costs.notes,
        *flow_notes,
        *fixed_control_notes(equipment),
    ]
    warnings = (
        load_model_warnings(tables, topology) + paired_injection_warnings(tables) + configuration_warnings()
    )
    notes += warnings
    grid = with_controls(grid, equipment, study, notes, warnings)
    return ImportedGrid(
        grid,
        notes,
        count_equipment(equipment),
        agreement,
        outcome.status,
        violations,
        [*tables.supplement.warnings, *topology.warnings, *limits.warnings, *warnings],
        topology,
    )


def require_agreement(imported: ImportedGrid) -> None:
    """Refuse a model that differs from OpenLoadFlow's.

    Raises:
        SolveError: Naming the element with the largest mismatch.
    """
    agreement = imported.agreement
    if agreement is None:
        return
    for mismatch, what in (
        (agreement.flow_mismatch, f"the flow in branch '{agreement.branch}'"),
        (agreement.balance_mismatch, f"the power balance of bus '{agreement.bus}'"),
    ):
        if mismatch > MODEL_TOLERANCE:
            raise SolveError(
                f"the model disagrees with OpenLoadFlow: {what} differs by {mismatch * BASE_MVA:.3g} MVA "
                f"(the tolerance is {MODEL_TOLERANCE * BASE_MVA:g} MVA), so no plan on it could be trusted"
            )


def _movable(equipment: Energised, study: Study) -> Bools:
    generators, units = equipment.tables[GENERATORS], equipment.units.frame
    levels = equipment.topology.levels.loc[generators["voltage_level_id"]]
    chosen = select(
        study.generators.movable,
        generators.index,
        levels["nominal_kv"],
        levels["region"],
        "generators.movable",
    )
    chosen &= ~generators.index.isin(equipment.tables.supplement.held)
    has_room = (units["max_p"] > units["min_p"]) & ~units["is_stopped"]
    return units.index.isin(generators.index[chosen]) & has_room.to_numpy()


def _loads(equipment: Energised) -> Loads:
    loads = equipment.loads
    p, q = (loads[key].to_numpy(float) / BASE_MVA for key in ("p0", "q0"))
    return Loads(id=np.array(loads.index, dtype=object), bus=np.array(loads["bus"], dtype=np.intp), p=p, q=q)


def _unit_buses(equipment: Energised, model: BranchModel) -> Ints:
    """As in `Units`, but a boundary injection is at the far end of its line."""
    units, first = equipment.units.frame, len(equipment.topology.buses)
    boundary = {line: first + row for row, line in enumerate(model.extra_buses["boundary_line"])}
    return np.array([boundary.get(name, bus) for name, bus in units["bus"].items()], dtype=np.intp)


def _unit_outputs(
    equipment: Energised, outcome: Outcome, solution: Solution | None, unit_bus: Ints, demand: np.ndarray
) -> tuple[Floats, Floats]:
    """MW and Mvar: OpenLoadFlow's where it sets them; ours where they are data, to be checked."""
    units = equipment.units.frame
    p, q = units["target_p"].to_numpy(copy=True), np.nan_to_num(units["target_q"].to_numpy())
    if solution is None:
        return p, q
    p = np.where(units["table"] == GENERATORS, solution.unit_p, p)
    q = np.where(units["regulates"], solution.unit_q, q)
    q = np.where(units["table"] == BOUNDARIES, demand.imag[unit_bus] * BASE_MVA, q)
    # What could not be shared out stays on the slack bus, in no generator's result.
    for row in units.index.get_indexer(equipment.units.slack):
        p[row] += outcome.slack_mw.get(equipment.topology.buses.index[unit_bus[row]], 0.0)
    return p, q


def _injections(
    equipment: Energised, buses: Buses, loads: Loads, unit_bus: Ints, output_mva: np.ndarray
) -> np.ndarray:
    injection = np.zeros(len(buses.id), dtype=complex)
    np.add.at(injection, unit_bus, output_mva / BASE_MVA)
    np.add.at(injection, loads.bus, -(loads.p + 1j * loads.q))
    svc_q = read_table(equipment.network, SVCS, ["q"])["q"][equipment.svcs.index].fillna(0.0)
    np.add.at(injection, equipment.svcs["bus"].to_numpy(), -1j * svc_q.to_numpy() / BASE_MVA)
    return injection


def _slack_generators(units: Units, generators: Generators, buses: Buses) -> Ints:
    """The units' own choice, unless the study holds that one and lets another regulating unit move."""
    slack = units.frame.index.get_indexer(units.slack)
    island = buses.island[generators.bus]
    for number, chosen in enumerate(slack):
        able = np.flatnonzero(generators.is_movable & generators.regulates & (island == number))
        if len(able) and chosen not in able:
            slack[number] = able[np.argmax((generators.p_max - generators.p_min)[able])]
    return slack.astype(np.intp)


def _capability(units: Units) -> tuple[CapabilityCuts, dict[int, Curve]]:
    """The convex curves as cuts, and the others as they are."""
    rows, curves = [], {}
    for name, curve in units.curves.items():
        cuts, is_exact = curve.cuts(*units.frame.loc[name, ["min_p", "max_p", "target_p"]])
        if is_exact:
            rows += [(units.frame.index.get_loc(name), *cut) for cut in cuts]
        else:
            curves[units.frame.index.get_loc(name)] = curve.per_unit(BASE_MVA)
    unit, p_factor, q_factor, bound = np.array(rows).reshape(-1, 4).T.copy()
    return CapabilityCuts(unit.astype(np.intp), p_factor, q_factor, bound / BASE_MVA), curves
