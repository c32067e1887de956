"""What can be done with a finished plan: read it, write it into a network, have it checked."""

from __future__ import annotations

import os
import warnings
from datetime import datetime
from pathlib import Path
from typing import Any

from pypowsybl.network import Network

from powsybl_facts.adapters.case.opening import NetworkSource
from powsybl_facts.adapters.formats.grid2op.installed import with_environment_found
from powsybl_facts.adapters.formats.pandapower.documents import is_pandapower_file, is_pandapower_net
from powsybl_facts.adapters.formats.pandapower.export import Reinforced
from powsybl_facts.adapters.iidm.original_snapshot import read_original_snapshot
from powsybl_facts.adapters.output.files import read_plan_file
from powsybl_facts.adapters.output.folder import write_actions
from powsybl_facts.adapters.output.portable import changed_inputs
from powsybl_facts.adapters.plan.running import running
from powsybl_facts.adapters.plan.verifying import verify_with
from powsybl_facts.adapters.powsybl.verify.verification import on_the_given_network
from powsybl_facts.adapters.powsybl.write.write_back import find_state, reinforce
from powsybl_facts.adapters.records.plan import PlanFile
from powsybl_facts.adapters.records.timeline import standing
from powsybl_facts.adapters.study.reading import StudySource
from powsybl_facts.api.inputs import PlanSource, as_buildable, as_plan_file, planned_network
from powsybl_facts.api.results import Plan, Verification
from powsybl_facts.api.steps import with_step
from powsybl_facts.core.runner import Progress
from powsybl_facts.errors import InputError


def read_plan(path: str | os.PathLike[str]) -> Plan:
    """The plan in a `plan.json`, or in the folder that holds one.

    Raises:
        InputError: If the file is not a plan.
    """
    return Plan(read_plan_file(path))


def apply(
    plan: PlanSource,
    network: NetworkSource,
    scenario: str | datetime | int | None = None,
    *,
    year: int | None = None,
    study: StudySource = None,
    as_pandapower: bool | None = None,
    actions_to: str | os.PathLike[str] | None = None,
) -> Any:
    """A new, solved network with the plan's devices. Applying a plan twice does not compensate twice.

    Args:
        scenario: The scenario or outage whose loads and set points it gets; by default the most stressed.
            Any step of the time series will do, by its name or its time; one that breaks a limit warns.
        year: The network of that year of the horizon, with only what is built by then. By default it has
            what stands in the scenario's year, and with no scenario all of the plan.
        study: Gives the time series, if the plan was read from a file and its tables were DataFrames.
        as_pandapower: Give a `pandapowerNet` and not a pypowsybl `Network`; by default, if `network` is one.
        actions_to: Given "out/peak", the scenario's outages and actions are written for a security analysis
            as "out/peak.contingencies.json", ".actions.json" and ".operator_strategies.json".

    Raises:
        InputError: If the network is not the plan's, or the plan has no such scenario.
        SolveError: If the plan is the record of a failed run, or the step has no operating point.
    """
    network = with_environment_found(network)
    if study is None and isinstance(plan, Plan) and plan._case is not None:
        study = plan._case.study
    record, name, cautions = with_step(as_buildable(plan, network), network, scenario, study, year)
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)
    if is_pandapower_net(network) if as_pandapower is None else as_pandapower:
        return in_pandapower(record, network, name).net()
    reinforced = _reinforced(planned_network(network, record), record, name)
    if actions_to is not None:
        write_actions(reinforced, record, name, Path(actions_to))
    return reinforced


def _reinforced(planned: Network, record: PlanFile, scenario: str | None) -> Network:
    """Stages are written into the network given, unless that may hold the devices of a later one."""
    if any(snapshot.year > 1 for snapshot in record.snapshots) and read_original_snapshot(planned) is None:
        record = on_the_given_network(record)
    return reinforce(planned, record, scenario)


def in_pandapower(record: PlanFile, network: NetworkSource, scenario: str | None) -> Reinforced:
    """What `apply` changes in the tables of a pandapower network."""
    source: Any = Path(network) if isinstance(network, str | os.PathLike) else network
    if not (is_pandapower_file(source) if isinstance(source, Path) else is_pandapower_net(source)):
        raise InputError("only a plan for a pandapower network can be written as one")
    planned = planned_network(network, record)
    reinforced = _reinforced(planned, record, scenario)
    year = record.snapshots[find_state(record, scenario).snapshot].year
    return Reinforced(source, planned, reinforced, standing(record.devices, year))


def verify(
    plan: PlanSource,
    network: NetworkSource,
    *,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> Verification:
    """Check every scenario and outage of a plan with OpenLoadFlow, and its figures against its study.

    Args:
        network: The one that was planned, or the reinforced one, whose devices are then checked as written.
        jobs, scheduler, progress: As for `plan`.
    """
    network = with_environment_found(network)
    record = as_plan_file(plan, network)
    loaded = planned_network(network, record)
    with running(jobs, scheduler, progress) as runner:
        found = verify_with(runner, loaded, record)
    found.unchecked += changed_inputs(record, network)
    if record.status == "not_converged":
        found.faults.insert(0, f"this is the record of a failed run. {record.message}")
        found.reproduced = False
    # Some violations, such as an outage with no solution, leave no operating point to find them in.
    found.passed &= found.reproduced and record.status != "limits_violated" and not record.violations
    return Verification(found)
