"""The independent check of a plan: OpenLoadFlow on the written network, at every operating point."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

from pypowsybl import PyPowsyblError
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.copying import copy_network, to_bytes
from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.java_errors import cause_of
from powsybl_facts.adapters.iidm.load_flow import tool_name
from powsybl_facts.adapters.iidm.original_snapshot import OriginalSnapshot, read_original_snapshot
from powsybl_facts.adapters.iidm.study_limits import with_own_limits
from powsybl_facts.adapters.iidm.tables import ids_in
from powsybl_facts.adapters.iidm.topology import Topology
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.adapters.powsybl.verify.analysis import Analysis, run_analysis
from powsybl_facts.adapters.powsybl.verify.audit.checks import audit
from powsybl_facts.adapters.powsybl.verify.audit.evidence import Evidence
from powsybl_facts.adapters.powsybl.verify.audit.scenarios import snapshot_keys
from powsybl_facts.adapters.powsybl.verify.ratings import device_list_faults
from powsybl_facts.adapters.powsybl.verify.state_check import Findings, Job, run_job
from powsybl_facts.adapters.powsybl.write.devices import orders_for, written_device_faults
from powsybl_facts.adapters.powsybl.write.plan_study import (
    has_scenarios,
    study_of,
    whole_study_of,
    with_groups,
)
from powsybl_facts.adapters.powsybl.write.set_points import SetPoints
from powsybl_facts.adapters.powsybl.write.states import (
    State,
    after,
    bypassed,
    fingerprint,
    list_states,
    shape_faults,
)
from powsybl_facts.adapters.powsybl.write.write_back import Built, planned_values, with_devices
from powsybl_facts.adapters.records.plan import (
    NO_TIME,
    OutageResult,
    PlanFile,
    ScenarioCheck,
    Unaided,
    Verification,
)
from powsybl_facts.adapters.records.timeline import standing
from powsybl_facts.errors import InputError

MapChunks = Callable[[Callable[[Job | Analysis], Findings], list[Job | Analysis]], Iterable[Findings]]

# Loading the network costs a job about as much as a few states, and a lost job should be cheap to repeat.
_STATES_PER_JOB = (8, 200)
_JOBS_WANTED = 8
_BUSES_PER_ANALYSIS = 1_200_000
# Against a time limit the analyses are shorter, and those of so many buses in all are run however late it is.
_BUSES_PER_TIMED_ANALYSIS, _BUSES_ALWAYS_ANALYSED = 250_000, 500_000


def verify_plan(
    network: Network,
    plan: PlanFile,
    map_chunks: MapChunks | None = None,
    rewrites: bool = False,
    audits: bool = True,
    until: float = math.inf,
    earlier: Topology | None = None,
    then: Callable[[Built], object] | None = None,
) -> Verification:
    """Check a plan. A wrong plan or network gives a verification with faults, not an exception.

    Args:
        network: The planned network, or the one that this plan reinforces, which is checked as written.
            It is not changed.
        map_chunks: Applies a picklable function to each of a list of jobs, for instance in other processes.
        rewrites: Write the plan into the network even if that holds its devices, at other operating points.
            Such a record is a sample and not a study's plan, so it is not audited.
        audits: Also check the record against the network and its study, not only its power flows.
        until: On `time.time`. The least critical outages of a long list may then be left `unchecked`.
        earlier: The network's topology, if it has been read.
        then: May use up the networks that were built for the check, while its power flows run.
    """
    faults: list[str] = []
    unchecked: list[str] = []
    states: list[State] = []
    jobs: list[Job | Analysis] = []
    results: list[Findings] = []
    try:
        faults += shape_faults(plan)
        if states := [] if faults else list_states(plan):
            faults += device_list_faults(plan, study_of(plan).series.max_compensation)
            as_written = {} if rewrites else _as_written(network, plan, states, faults)
            audits &= not rewrites
            if audits and not as_written:
                plan = on_the_given_network(plan)
            if not as_written and all(snapshot.network is not None for snapshot in plan.snapshots):
                faults += _stranger_faults(network, plan)
            built = cache(
                lambda number: as_written.get(number) or with_devices(network, plan, number, earlier)
            )
            jobs = _make_jobs(built, plan, states, map_chunks is not None, until)
            # The jobs have copies of their own, and are mostly Java's work; the audit is mostly Python's.
            with ThreadPoolExecutor(1) as beside:
                auditing = beside.submit(_audit, network, plan, built, bool(as_written)) if audits else None
                using = beside.submit(then, built) if then and not as_written else None
                results = list(map_chunks(_run, jobs) if map_chunks and jobs else map(_run, jobs))
                wrong, unchecked = auditing.result() if auditing else ([], [])
                if using:
                    using.result()
            faults += wrong
    except InputError as error:
        faults += error.faults
    except PyPowsyblError as error:
        faults.append(f"the plan cannot be written into network '{network.id}': {cause_of(error)}")

    found, unaided, skipped = dict[str, ScenarioCheck](), dict[str, ScenarioCheck](), set[str]()
    for job, result in zip(jobs, results, strict=False):
        faults += result.faults
        (found if isinstance(job, Job) else unaided).update({c.scenario: c for c in result.checks})
        if isinstance(job, Analysis) and not result.faults and not result.checks:
            skipped |= {outage.name for outage in job.outages}
    for scenario in plan.scenarios:
        if (default := unaided.pop(scenario.name, None)) and (exact := found.get(scenario.name)):
            exact.violations = exact.violations or default.violations
    new = {device.id for device in plan.devices}
    changes = {(c.element, c.change): c for r in results for c in r.regulator_changes if c.element not in new}
    if skipped:
        unchecked.append(
            f"{NO_TIME} for OpenLoadFlow's security analysis of {len(skipped):,} of the "
            f"{len(plan.outages):,} outages; `verify` runs it on all."
        )
    # An outage with no operating point stands or falls by the security analysis, if the plan relies on that.
    responding = {state.name for state in states if state.response}
    analysed = [o.name for o in plan.outages if o.point is None and o.scenario in responding]
    analysed = [name for name in analysed if name not in skipped]
    names = [*(state.name for state in states), *analysed]
    found |= {name: unaided[name] for name in analysed if name in unaided}
    if not faults and len(found) < len(names):
        faults.append(f"no result came back for {listing(name for name in names if name not in found)}")
    for short in (violation for result in results for violation in result.short_margins):
        if (check := found.get(short.scenario)) and short not in check.violations:
            check.violations.append(short)
    checks = [found[name] for name in names if name in found]
    reproduced = not faults and all(check.reproduced for check in checks)
    is_unsolved = any(o.outcome in ("violated", "incurable") and o.name not in found for o in plan.outages)
    is_reoptimised = bool(unaided) and (plan.study.get("security") or {}).get("after_outage") != "automatic"
    return Verification(
        passed=reproduced and not (is_unsolved or skipped) and not any(check.violations for check in checks),
        reproduced=reproduced,
        tool=tool_name(),
        faults=list(dict.fromkeys(faults)),
        unchecked=unchecked,
        without_action=_without_action(list(unaided.values())) if is_reoptimised else None,
        regulator_changes=[changes[key] for key in sorted(changes)],
        scenarios=checks,
    )


def _run(job: Job | Analysis) -> Findings:
    return run_job(job) if isinstance(job, Job) else run_analysis(job)


def _without_action(checks: list[ScenarioCheck]) -> Unaided:
    worst = [check.violations[0] for check in checks if check.violations]
    solved = [violation for violation in worst if violation.kind != "no_solution"]
    return Unaided(
        outages=len(checks),
        failing=len(worst),
        unsolved=len(worst) - len(solved),
        worst=max(solved, key=lambda v: (abs(v.value / (v.limit or 1.0) - 1), v.scenario), default=None),
    )


def on_the_given_network(plan: PlanFile) -> PlanFile:
    """The plan without its own copies of the network that it is checked against."""
    keys = snapshot_keys(whole_study_of(plan))
    snapshots = [
        snapshot.model_copy(update={"network": None}) if key.is_given_network else snapshot
        for snapshot, key in zip(plan.snapshots, keys, strict=False)
    ]
    return plan.model_copy(update={"snapshots": snapshots + plan.snapshots[len(keys) :]})


def _audit(
    network: Network, plan: PlanFile, built: Built, is_as_written: bool
) -> tuple[list[str], list[str]]:
    """The faults of the record, and what could not be checked."""
    study, original = whole_study_of(plan), read_original_snapshot(network)
    if original is not None and not is_as_written and not has_scenarios(plan):
        # With no scenarios, a reinforced network is planned at the operating point that it holds.
        built = cache(lambda number: with_devices(network, plan, number, None, restores=False))
    has_planned_values = not (original and is_as_written and not original.was_planned_on)
    faults, unchecked = audit(Evidence(plan, study, built, has_planned_values))
    keys = zip(plan.snapshots, snapshot_keys(study), strict=False)
    if embedded := [snapshot.name for snapshot, key in keys if not key.is_given_network]:
        unchecked.append(f"That the plan's own copies of {listing(embedded)} are those snapshots.")
    return faults, unchecked


def _make_jobs(
    built: Built, plan: PlanFile, states: list[State], is_split: bool, until: float
) -> list[Job | Analysis]:
    """Share out the states of each snapshot, which `built` gives with the devices."""
    study = study_of(plan)
    size, on_lines, outages = len(states), bypassed(plan), dict[str, list[OutageResult]]()
    for outage in plan.outages:
        outages.setdefault(outage.scenario, []).append(outage.model_copy(update={"point": None}))
    if is_split:
        size = min(max(math.ceil(size / _JOBS_WANTED), _STATES_PER_JOB[0]), _STATES_PER_JOB[1])
    jobs, analyses = list[Job | Analysis](), list[tuple[int, Analysis]]()
    for number in sorted({state.snapshot for state in states}):
        packed, topology = to_bytes(built(number).network), built(number).topology
        snapshot = plan.snapshots[number].model_copy(update={"network": None})
        devices = {device.id: device for device in standing(plan.devices, snapshot.year)}
        # A job reads the limits once, so its states have those in common.
        alike: dict[tuple[str, ...], list[State]] = {}
        for state in (state for state in states if state.snapshot == number):
            alike.setdefault(state.limit_groups, []).append(state)
        for groups, own in alike.items():
            chosen = with_groups(study, groups)
            jobs += [
                Job(packed, snapshot, chosen, devices, own[at : at + size], topology)
                for at in range(0, len(own), size)
            ]
            wanted = (
                [s.name for s in plan.scenarios] if study.stability.load_margin else [plan.stressed_scenario]
            )
            analysed = {*outages, *wanted}
            for state in (state for state in own if state.name in analysed):
                parts = _parts(outages.get(state.name, []), len(snapshot.buses), until)
                for rank, part in enumerate(parts or [[]]):
                    bypasses = {
                        o.name: after(plan, state, o) for o in part if on_lines.intersection(o.elements)
                    }
                    analyses.append(
                        (rank, Analysis(packed, snapshot, chosen, state, part, bypasses, topology))
                    )
    buses = 0
    for _, analysis in sorted(analyses, key=lambda pair: pair[0]):
        buses += len(analysis.outages) * len(analysis.snapshot.buses)
        jobs.append(analysis if buses <= _BUSES_ALWAYS_ANALYSED else replace(analysis, until=until))
    return jobs


def _parts(outages: list[OutageResult], buses: int, until: float) -> list[list[OutageResult]]:
    """Parts that take about as long each; or, if some may not be reached, the most critical first."""
    if until == math.inf:
        count = math.ceil(len(outages) * buses / _BUSES_PER_ANALYSIS)
        return [outages[at::count] for at in range(min(count, len(outages)))]
    ranked = sorted(
        outages, key=lambda o: (o.outcome in ("secure", "islanding"), -(o.max_loading_percent or 0))
    )
    size = max(_BUSES_PER_TIMED_ANALYSIS // buses, 1)
    return [ranked[at : at + size] for at in range(0, len(ranked), size)]


def _stranger_faults(network: Network, plan: PlanFile) -> list[str]:
    """Where the plan embeds all its snapshots, the network given must at least be the same grid."""
    ids = ids_in(network)
    missing = min((set(snapshot.generators + snapshot.loads) - ids for snapshot in plan.snapshots), key=len)
    return (
        [f"network '{network.id}' is not the plan's: it lacks {listing(sorted(missing))}"] if missing else []
    )


def _as_written(
    network: Network, plan: PlanFile, states: list[State], faults: list[str]
) -> dict[int, Energised]:
    """If this plan was written into the network: the snapshot that it holds, with its devices as found."""
    original = read_original_snapshot(network)
    devices = {device.id for device in plan.devices}
    state = next((state for state in states if original and state.name == original.scenario), None)
    if original is None:
        if built := sorted(devices & ids_in(network)):
            raise InputError(
                f"network '{network.id}' has the devices {listing(built)} but has lost the properties that "
                "describe them, as CGMES does; verify the XIIDM file or the planned network"
            )
        return {}
    if devices.isdisjoint(original.devices) and not (
        state and fingerprint(plan, state) == original.fingerprint
    ):
        return {}
    if state is None or state.outcome:
        raise InputError(
            f"network '{network.id}' holds '{original.scenario}', which is not a scenario of the plan with "
            "every element in service; verify the planned network instead"
        )
    due = {device.id for device in standing(plan.devices, plan.snapshots[state.snapshot].year)}
    if unplanned := sorted(set(original.devices) - due):
        faults.append(
            f"the network was reinforced with the devices {listing(unplanned)}, which the plan lacks"
            + f" in '{state.name}'" * devices.issuperset(unplanned)
        )

    copy = with_own_limits(copy_network(network))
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
    return {state.snapshot: equipment}
