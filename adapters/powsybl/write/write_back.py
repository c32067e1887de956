"""A plan's devices and one of its operating points, written into a network."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from pypowsybl import PyPowsyblError
from pypowsybl.network import Network

from powsybl_facts.adapters.equipment.kinds import CONTROL_KINDS
from powsybl_facts.adapters.iidm.copying import copy_network, unpack_network
from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.hvdc import DROOP, RECTIFIES_AT_1
from powsybl_facts.adapters.iidm.java_errors import cause_of
from powsybl_facts.adapters.iidm.limit_groups import selecting
from powsybl_facts.adapters.iidm.load_flow import (
    STORED_FIRST,
    Outcome,
    exact_parameters,
    solve,
    store_slack,
)
from powsybl_facts.adapters.iidm.low_impedance import raised_reactances
from powsybl_facts.adapters.iidm.original_snapshot import (
    OriginalSnapshot,
    read_original_snapshot,
    restore_original_snapshot,
    restore_transformers,
)
from powsybl_facts.adapters.iidm.service import put_in_service
from powsybl_facts.adapters.iidm.study_limits import with_own_limits
from powsybl_facts.adapters.iidm.supplement import amend_supplement
from powsybl_facts.adapters.iidm.tables import read_table
from powsybl_facts.adapters.iidm.topology import Topology
from powsybl_facts.adapters.powsybl.write.actions import prepare_for_actions
from powsybl_facts.adapters.powsybl.write.devices import orders_for, with_devices_built
from powsybl_facts.adapters.powsybl.write.limits import write_limits
from powsybl_facts.adapters.powsybl.write.outages import Outages
from powsybl_facts.adapters.powsybl.write.plan_study import has_scenarios, study_of, with_groups
from powsybl_facts.adapters.powsybl.write.responses import (
    allow_unsharing,
    holding_svcs,
    response_values,
    svc_values,
)
from powsybl_facts.adapters.powsybl.write.set_points import SetPoints, Updates, write
from powsybl_facts.adapters.powsybl.write.starting_voltages import properties_kept
from powsybl_facts.adapters.powsybl.write.states import State, after, fingerprint, list_states, shape_faults
from powsybl_facts.adapters.powsybl.write.transformer_charging import one_sided_transformers
from powsybl_facts.adapters.records.plan import PlanFile, Snapshot
from powsybl_facts.adapters.records.timeline import standing
from powsybl_facts.core.grid.elements import Bools
from powsybl_facts.errors import InputError, SolveError, nearest

# Gives a snapshot, by its number, with the devices built and idle.
Built = Callable[[int], Energised]


def reinforce(
    network: Network, plan: PlanFile, scenario: str | None = None, built: Built | None = None
) -> Network:
    """A new network with the plan's devices, solved at one of its operating points.

    Args:
        network: The planned network, or one that this plan already reinforces. It is not changed, and not
            used if the scenario has a snapshot embedded in the plan.
        scenario: A scenario's or an outage's name; by default the most stressed scenario.
        built: What `with_devices` has given already. The scenario's is changed, and returned.

    Raises:
        InputError: If the plan has no such scenario, or the network is not the plan's.
        SolveError: If OpenLoadFlow finds no solution although the plan claims to meet every limit.
    """
    if faults := shape_faults(plan):
        raise InputError(*faults)
    state = find_state(plan, scenario)
    try:
        equipment = built(state.snapshot) if built else with_devices(network, plan, state.snapshot, None)
        reinforced = equipment.network
        original = OriginalSnapshot(
            scenario=state.name,
            fingerprint=fingerprint(plan, state),
            devices=[device.id for device in standing(plan.devices, plan.snapshots[state.snapshot].year)],
            was_planned_on=_is_planned_on_original(network, plan),
        )
        status = operate(equipment, plan.snapshots[state.snapshot], state, original)
        original.write(reinforced)
        write_limits(equipment, with_groups(study_of(plan), state.limit_groups))
    except PyPowsyblError as error:
        raise InputError(
            f"the plan cannot be written into network '{network.id}': {cause_of(error)}"
        ) from None
    if status != "CONVERGED" and plan.status in ("locally_optimal", "feasible"):
        raise SolveError(f"OpenLoadFlow cannot solve network '{reinforced.id}' at '{state.name}' ({status})")
    return reinforced


def with_devices(
    network: Network, plan: PlanFile, snapshot: int, earlier: Topology | None, restores: bool = True
) -> Energised:
    """A copy of one of the plan's snapshots as it was planned, with the devices built and idle.

    Args:
        earlier: The network's topology, if it has been read.
        restores: Undo the operating point of an earlier plan.
    """
    embedded = plan.snapshots[snapshot].network
    copy = with_own_limits(copy_network(network) if embedded is None else unpack_network(embedded))
    if restores:
        restore_original_snapshot(copy)
    else:
        restore_transformers(copy)
    study, points = study_of(plan), [s.point for s in plan.scenarios if s.snapshot == snapshot]
    scenarios = {s.name for s in plan.scenarios if s.snapshot == snapshot}
    outages = [outage for outage in plan.outages if outage.scenario in scenarios]
    if study.output.iidm_version:
        amend_supplement(copy, iidm_version=study.output.iidm_version)
    put_in_service(copy, plan.snapshots[snapshot].started_generators)
    for key, kind in CONTROL_KINDS.items():
        used = [point.positions.get(key, {}) for point in points]
        kind.prepare(
            copy, study.acting_controls, used + [own.action_positions.get(key, {}) for own in outages]
        )
    prepare_for_actions(copy, outages)
    if responses := [s.response for s in plan.scenarios if s.response and s.snapshot == snapshot]:
        allow_unsharing(copy, {name for response in responses for name in response.unshared_generators})
    earlier = earlier if embedded is None else None
    return with_devices_built(copy, orders_for(plan, snapshot), study.output.series_as_element, earlier)


def planned_values(equipment: Energised, set_points: SetPoints, state: State) -> Updates:
    """Every value that a state sets, in a network at its original snapshot."""
    regulating = set_points.regulating(state.slack, state.stopped)
    units, names = equipment.units.frame, set_points.snapshot.remote_regulators
    if names is None:
        names = [] if state.response else units.index[_alone_remote(equipment, regulating)].tolist()
    # Without the voltages of all buses, a remote one has no target.
    names = [name for name in names if name not in state.stopped] if state.point.bus_v_kv else []
    remote = regulating & units.index.isin(names) & (units["regulated_bus"] >= 0).to_numpy()
    holding = holding_svcs(equipment, state.response, names)
    return [
        *set_points.loads(state.scenario),
        *set_points.targets(state.point, regulating, remote),
        *set_points.controls(regulating, remote, holding=holding),
        *svc_values(equipment, set_points, state.point, holding, names),
        *(response_values(equipment, set_points, state.point, state.response) if state.response else []),
        *_scaled_ranges(equipment, state),
        *selecting(equipment.network, state.limit_groups),
    ]


def _scaled_ranges(equipment: Energised, state: State) -> Updates:
    """A dispatchable load's size is its `min_p`."""
    sizes = equipment.tables["generators"]["min_p"] * pd.Series(state.scaled, dtype=float)
    return [("generators", sizes.dropna().to_frame("min_p"))] if state.scaled else []


def _is_planned_on_original(network: Network, plan: PlanFile) -> bool:
    earlier = read_original_snapshot(network)
    if earlier is None or has_scenarios(plan):
        return True
    return earlier.was_planned_on and any(
        fingerprint(plan, state) == earlier.fingerprint for state in list_states(plan)
    )


def find_state(plan: PlanFile, name: str | None) -> State:
    """A scenario or an outage by its name; by default the most stressed scenario."""
    name = plan.stressed_scenario if name is None else name
    states = {state.name: state for state in list_states(plan)}
    if name in states:
        return states[name]
    for outage in (outage for outage in plan.outages if outage.name == name):
        if states[outage.scenario].response is not None and outage.outcome not in ("violated", "incurable"):
            return after(plan, states[outage.scenario], outage)
        raise InputError(f"the plan has no operating point for outage '{name}'")
    raise InputError(f"the plan has no scenario '{name}'{nearest(name, states)}")


def _alone_remote(equipment: Energised, regulating: Bools) -> Bools:
    """For a plan that lists no remote regulators: the units whose bus alone holds another, and only that."""
    units, island = equipment.units.frame, equipment.topology.buses["island"].to_numpy()
    pairs = units.loc[regulating, ["bus", "regulated_bus"]].drop_duplicates()
    is_alone = ~pairs["bus"].duplicated(keep=False) & ~pairs["regulated_bus"].duplicated(keep=False)
    pairs = pairs[is_alone & (pairs["regulated_bus"] >= 0) & ~pairs["regulated_bus"].isin(pairs["bus"])]
    pairs = pairs[island[pairs["bus"]] == island[pairs["regulated_bus"]]]
    return regulating & np.isin(units["bus"], pairs["bus"])


def operate(equipment: Energised, snapshot: Snapshot, state: State, original: OriginalSnapshot) -> str:
    """Write the state and solve it in place, noting what it replaces; returns the power flow's status."""
    network, set_points = equipment.network, SetPoints(equipment, snapshot)

    def set_and_record(updates: Updates) -> None:
        original.record(network, updates)
        write(network, updates)

    set_and_record(planned_values(equipment, set_points, state))
    with properties_kept(network):
        set_points.start_from(state.scenario)
        responds = bool(state.response and state.outcome)
        # Under droop, a link answers an outage from the angles before it.
        set_and_record(_droop_offsets(equipment) if responds else [])
        if state.elements:
            Outages(equipment).take_out(state.elements)
        slack = [name for name in state.slack if name not in state.elements]
        outcome = _solve(equipment, slack, responds, _shares_remotely(equipment, snapshot))
    if outcome.converged:
        targets = [] if responds else _droop_offsets(equipment)
        targets += [update for kind in CONTROL_KINDS.values() for update in kind.regulation(equipment)]
        set_and_record(targets)
    if one_sided := one_sided_transformers(equipment.tables):
        set_and_record(one_sided)
        original.had_split_shunts = True
        amend_supplement(network, split_transformer_shunt=False)
    return outcome.status


def _shares_remotely(equipment: Energised, snapshot: Snapshot) -> bool:
    """Whether several buses hold one voltage, so that the planned sharing rests on their reactive limits."""
    pairs = equipment.units.frame.filter(snapshot.remote_regulators or [], axis=0)[["bus", "regulated_bus"]]
    return bool(pairs.drop_duplicates()["regulated_bus"].duplicated().any())


def _solve(equipment: Energised, slack: list[str], responds: bool, has_limits: bool) -> Outcome:
    """If it `responds`, units share the imbalance and stop at their reactive limits, and links droop."""
    network = equipment.network
    store_slack(network, slack)
    slack_buses = read_table(network, "generators", ["bus_id"])["bus_id"][slack]
    areas = read_table(network, "buses", ["synchronous_component"])["synchronous_component"]
    split = equipment.tables.supplement.split_transformer_shunt
    with raised_reactances(network):
        attempts = (
            exact_parameters(split, start, responds, responds or has_limits, droop=responds)
            for start in STORED_FIRST
        )
        return solve(
            network, attempts, {0} if responds else set(areas[areas.index.isin(slack_buses)].tolist())
        )


def _droop_offsets(equipment: Energised) -> Updates:
    """The offsets at which HVDC links under angle droop carry their set point at the stored angles."""
    droop = equipment.tables[DROOP]
    droop = droop[droop["enabled"].to_numpy(bool)]
    if droop.empty:
        return []
    links = read_table(equipment.network, "hvdc_lines").loc[droop.index]
    bus_of = read_table(equipment.network, "injections", ["bus_id"])["bus_id"]
    angle = read_table(equipment.network, "buses", ["v_angle"])["v_angle"]
    first, second = (angle.reindex(bus_of[links[f"converter_station{n}_id"]]).to_numpy() for n in (1, 2))
    from_1_to_2 = np.where(links["converters_mode"] == RECTIFIES_AT_1, 1, -1) * links["target_p"]
    offsets = from_1_to_2 - droop["droop"] * (first - second)
    # IIDM stores the offset in single precision.
    return [(DROOP, pd.DataFrame({"p0": offsets.astype(np.float32).astype(float)}).dropna())]
