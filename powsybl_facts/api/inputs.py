"""The forms in which the verbs accept a plan and its network."""

from __future__ import annotations

import os
from pathlib import Path

from pypowsybl.network import Network

from powsybl_facts.adapters.case.inputs import NetworkSource
from powsybl_facts.adapters.formats.loading import load_network
from powsybl_facts.adapters.output.files import read_plan_file
from powsybl_facts.adapters.output.portable import located
from powsybl_facts.adapters.records.plan import PlanFile
from powsybl_facts.adapters.study.network import NetworkOptions
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.api.results import Plan
from powsybl_facts.errors import InputError, SolveError

PlanSource = Plan | str | os.PathLike[str]


def as_plan_file(source: PlanSource, network: NetworkSource | None = None) -> PlanFile:
    """The record of a plan, or of the one in a file or folder. Inputs are also looked for by the network."""
    if not isinstance(source, Plan | str | os.PathLike):
        raise InputError(f"plan: expected a Plan or the path of a plan file, not {type(source).__name__}")
    record = source.record if isinstance(source, Plan) else read_plan_file(source)
    return located(record, Path(network).parent) if isinstance(network, str | os.PathLike) else record


def as_buildable(source: PlanSource, network: NetworkSource | None = None) -> PlanFile:
    """The same, unless it is the record of a failed run."""
    record = as_plan_file(source, network)
    if record.status == "not_converged":
        raise SolveError(f"this is the record of a failed run, with nothing to build. {record.message}")
    return record


def planned_network(source: NetworkSource, record: PlanFile) -> Network:
    """A network, read as the plan's study says. A boundary set that is no longer there may not be needed."""
    options = Study(network=record.study.get("network", {})).network
    if options.boundary is not None and not options.boundary.exists():
        options = NetworkOptions(parameters=options.parameters)
    return load_network(source, options)
