"""The independent check of a plan: OpenLoadFlow on the written network, at every operating point."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

from pypowsybl import PyPowsyblError
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.copying import copy_network, pack_network
from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.java_errors import cause_of
from powsybl_facts.adapters.iidm.load_flow import tool_name
from powsybl_facts.adapters.iidm.original_snapshot import OriginalSnapshot, read_original_snapshot
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.adapters.powsybl.verify.ratings import device_list_faults
from powsybl_facts.adapters.powsybl.verify.state_check import Job, run_job
from powsybl_facts.adapters.powsybl.write.devices import orders_for, written_device_faults
from powsybl_facts.adapters.powsybl.write.plan_study import study_of
from powsybl_facts.adapters.powsybl.write.set_points import SetPoints
from powsybl_facts.adapters.powsybl.write.states import State, fingerprint, list_states, shape_faults
from powsybl_facts.adapters.powsybl.write.write_back import planned_values, with_devices
from powsybl_facts.adapters.records.plan import PlanFile, ScenarioCheck, Verification
from powsybl_facts.errors import InputError

JobResult = tuple[list[str], list[ScenarioCheck]]
MapChunks = Callable[[Callable[[Job], JobResult], list[Job]], Iterable[JobResult]]

# Loading the network costs a job about as much as a few states, and a lost job should be cheap to repeat.
_STATES_PER_JOB = (8, 200)
_JOBS_WANTED = 8


def verify_plan(
    network: Network, plan: PlanFile, map_chunks: MapChunks | None = None, rewrites: bool = False
) -> Verification:
    """Check a plan. A wrong plan or network gives a verification with faults, not an exception.

    Args:
        network: The planned network, or the one that this plan reinforces, which is checked as written.
            It is not changed.
        map_chunks: Applies a picklable function to each of a list of jobs, for instance in other processes.
        rewrites: Write the plan into the network even if that holds its devices, at other operating points.
    """
    faults: list[str] = []
    states: list[State] = []
    jobs: list[Job] = []
    try:
        faults += shape_faults(plan)
        if states := [] if faults else list_states(plan):
            jobs = _make_jobs(network, plan, states, faults, map_chunks is not None, rewrites)
    except InputError as error:
        faults += error.faults
    except PyPowsyblError as error:
        faults.append(f"the plan cannot be written into network '{network.id}': {cause_of(error)}")

    found: dict[str, ScenarioCheck] = {}
    for job_faults, job_checks in map_chunks(run_job, jobs) if map_chunks and jobs else map(run_job, jobs):
        faults += job_faults
        found |= {check.scenario: check for check in job_checks}
    if not faults and len(found) < len(states):
        faults.append(
            f"no result came back for {listing(state.name for state in states if state.name not in found)}"
        )
    checks = [found[state.name] for state in states if state.name in found]
    reproduced = not faults and all(check.reproduced for check in checks)
    excused = {state.name for state in states if state.outcome == "incurable"}
    return Verification(
        passed=reproduced and not any(check.violations for check in checks if check.scenario not in excused),
        reproduced=reproduced,
        tool=tool_name(),
        faults=list(dict.fromkeys(faults)),
        scenarios=checks,
    )


def _make_jobs(
    network: Network, plan: PlanFile, states: list[State], faults: list[str], is_split: bool, rewrites: bool
) -> list[Job]:
    """Write each snapshot and share its states out; adds to `faults` those that do not stop the check."""
    study = study_of(plan)
    faults += device_list_faults(plan, study.series.max_compensation)
    as_written = {} if rewrites else _as_written(network, plan, states, faults)
    if not as_written and all(snapshot.network is not None for snapshot in plan.snapshots):
        faults += _stranger_faults(network, plan)
    devices = {device.id: device for device in plan.devices}
    size = len(states)
    if is_split:
        size = min(max(math.ceil(size / _JOBS_WANTED), _STATES_PER_JOB[0]), _STATES_PER_JOB[1])
    jobs = []
    for number in sorted({state.snapshot for state in states}):
        packed = pack_network(
            as_written[number] if number in as_written else with_devices(network, plan, number)
        )
        snapshot = plan.snapshots[number].model_copy(update={"network": None})
        # A job sets the voltage controls and reads the limits once, so its states have those in common.
        alike: dict[tuple[tuple[str, ...], ...], list[State]] = {}
        for state in (state for state in states if state.snapshot == number):
            alike.setdefault((state.stopped, state.limit_groups), []).append(state)
        for (_, groups), own in alike.items():
            chosen = study.model_copy(update={"limits": study.limits.model_copy(update={"groups": groups})})
            jobs += [
                Job(packed, snapshot, chosen, devices, own[at : at + size]) for at in range(0, len(own), size)
            ]
    return jobs


def _stranger_faults(network: Network, plan: PlanFile) -> list[str]:
    """Where the plan embeds all its snapshots, the network given must at least be the same grid."""
    ids = set(network.get_identifiables(attributes=[]).index.tolist())
    missing = min((set(snapshot.generators + snapshot.loads) - ids for snapshot in plan.snapshots), key=len)
    return (
        [f"network '{network.id}' is not the plan's: it lacks {listing(sorted(missing))}"] if missing else []
    )


def _as_written(
    network: Network, plan: PlanFile, states: list[State], faults: list[str]
) -> dict[int, Network]:
    """If this plan was written into the network: the snapshot that it holds, with its devices as found."""
    original = read_original_snapshot(network)
    devices = {device.id for device in plan.devices}
    state = next((state for state in states if original and state.name == original.scenario), None)
    if original is None:
        if built := sorted(devices.intersection(network.get_identifiables(attributes=[]).index.tolist())):
            raise InputError(
                f"network '{network.id}' has the devices {listing(built)} but has lost the properties that "
                "describe them, as CGMES does; verify the XIIDM file or the planned network"
            )
        return {}
    if devices.isdisjoint(original.devices) and not (
        state and fingerprint(plan, state) == original.fingerprint
    ):
        return {}
    if state is None or state.elements:
        raise InputError(
            f"network '{network.id}' holds '{original.scenario}', which is not a scenario of the plan with "
            "every element in service; verify the planned network instead"
        )
    if unplanned := sorted(set(original.devices) - devices):
        faults.append(
            f"the network was reinforced with the devices {listing(unplanned)}, which the plan lacks"
        )

    copy = copy_network(network)
    altered = original.changes_since(copy)
    written = copy_network(copy) if fingerprint(plan, state) != original.fingerprint else None
    original.restore(copy)
    equipment = Energised(copy)
    faults += written_device_faults(equipment.tables, orders_for(plan, state.snapshot))
    if written is not None:
        wanted = OriginalSnapshot(scenario=state.name, fingerprint="", devices=[])
        wanted.record(
            copy, planned_values(equipment, SetPoints(equipment, plan.snapshots[state.snapshot]), state)
        )
        altered += wanted.changes_since(written)
    for column in sorted({column for _, column, _ in altered}):
        elements = listing(name for _, attribute, name in altered if attribute == column)
        faults.append(
            f"{column} of {elements} in the network is not that of the plan's scenario '{state.name}'"
        )
    return {state.snapshot: copy}
