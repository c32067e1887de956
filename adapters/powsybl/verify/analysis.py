"""PowSyBl's own security analysis of a scenario as it is written, with the files that go with it."""

from __future__ import annotations

import json
import math
import time
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pypowsybl.loadflow as lf
import pypowsybl.security as sa
from pypowsybl import PyPowsyblError
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.configuration import built_in_defaults
from powsybl_facts.adapters.iidm.copying import from_bytes
from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.java_errors import cause_of
from powsybl_facts.adapters.iidm.load_flow import DC_FIRST, PROVIDER
from powsybl_facts.adapters.iidm.original_snapshot import OriginalSnapshot
from powsybl_facts.adapters.iidm.topology import Topology
from powsybl_facts.adapters.iidm.tripping import Tripping
from powsybl_facts.adapters.iidm.violations import NetworkLimits, worst_first
from powsybl_facts.adapters.powsybl.verify.default_flow import DefaultFlow
from powsybl_facts.adapters.powsybl.verify.flags import Flags
from powsybl_facts.adapters.powsybl.verify.limits import limits_to_meet
from powsybl_facts.adapters.powsybl.verify.margin import StressedFlow
from powsybl_facts.adapters.powsybl.verify.state_check import Findings
from powsybl_facts.adapters.powsybl.write.analysis_files import (
    ACTIONS,
    CONTINGENCIES,
    STRATEGIES,
    write_analysis_files,
)
from powsybl_facts.adapters.powsybl.write.regulators import regulator_changes
from powsybl_facts.adapters.powsybl.write.set_points import SetPoints, write
from powsybl_facts.adapters.powsybl.write.states import State
from powsybl_facts.adapters.powsybl.write.write_back import operate
from powsybl_facts.adapters.records.plan import OutageResult, ScenarioCheck, Snapshot, Violation
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.core.grid.elements import Bools
from powsybl_facts.errors import InputError

_MOST_VIOLATIONS = 10
_SOLVED = ("CONVERGED", "NO_IMPACT")

Result = dict[str, Any]  # Part of PowSyBl's JSON result.


@dataclass(frozen=True)
class Analysis:
    """One scenario and some of its outages, for any process to run.

    Attributes:
        network: As in `Job`.
        bypasses: By outage, the state to solve where a device is bypassed; no contingency can say that.
        until: On `time.time`. It is not begun later.
    """

    network: bytes
    snapshot: Snapshot
    study: Study
    state: State
    outages: list[OutageResult]
    bypasses: dict[str, State]
    topology: Topology
    until: float = math.inf


def run_analysis(job: Analysis) -> Findings:
    """A check of the intact network, then one per outage; none if it is too late."""
    try:
        return _analyse(job) if time.time() < job.until else Findings()
    except (InputError, PyPowsyblError) as error:
        return Findings([f"the security analysis of '{job.state.name}' fails: {cause_of(error)}"])


@built_in_defaults()
def _analyse(job: Analysis) -> Findings:
    equipment, state = Energised(from_bytes(job.network), job.topology), job.state
    limits = limits_to_meet(equipment.tables, equipment.topology, job.study)
    written = OriginalSnapshot(scenario="", fingerprint="", devices=[])
    operate(equipment, job.snapshot, state, written)
    before_kv = SetPoints(equipment, job.snapshot).bus_values(state.point.bus_v_kv)
    flow, units = DefaultFlow(equipment, limits, before_kv), equipment.units.frame
    found = {state.name: flow.intact(state.name)}
    if job.outages:
        found |= _outages(job, equipment, limits, flow, all(v.unit for v in found[state.name]))
    checks = [
        ScenarioCheck(
            scenario=name, reproduced=True, faults=[], violations=worst_first(own)[:_MOST_VIOLATIONS]
        )
        for name, own in found.items()
    ]
    changes = [*regulator_changes(written, {*state.stopped, *units.index[units["is_stopped"]]})]
    return Findings(
        [], checks, changes, _short_margins(job, equipment) if job.study.stability.load_margin else []
    )


def _short_margins(job: Analysis, equipment: Energised) -> list[Violation]:
    """Of the intact network and of each outage, with no action taken."""
    flow, tripping = (
        StressedFlow(equipment, job.study.stability),
        Tripping(equipment.tables, equipment.topology),
    )
    if job.bypasses:
        _set_line_devices(job, equipment, job.state)
    found = flow.violations(job.state.name, job.state.name, (), True)
    for outage in sorted(job.outages, key=lambda outage: outage.name in job.bypasses):
        if state := job.bypasses.get(outage.name):
            _set_line_devices(job, equipment, state)
        elements = [name for name in (state or outage).elements if name in tripping.kinds]
        tripped = tripping.trip(elements, not job.study.security or job.study.security.propagate)
        remains = tripping.remains(tripped, equipment.slack_buses)[0]
        found += flow.violations(outage.name, outage.contingency, sorted(tripped.lost), remains)
    return found


def _set_line_devices(job: Analysis, equipment: Energised, state: State) -> None:
    set_points = SetPoints(equipment, job.snapshot)
    targets = set_points.targets(state.point, set_points.regulating(state.slack, state.stopped))
    write(equipment.network, [update for update in targets if update[0] in ("lines", "phase_taps")])


def _outages(
    job: Analysis, equipment: Energised, limits: NetworkLimits, flow: DefaultFlow, is_intact_solved: bool
) -> dict[str, list[Violation]]:
    """The analysis solves each area alone, gives one status for all, and skips what it cannot solve.

    So an outage that reaches several areas, or that it has no result for, gets a load flow of its own.
    """
    security, tripping = job.study.security, Tripping(equipment.tables, equipment.topology)
    lasting = limits.after_action(bool(security.actions)) if security and security.awaits_action else None
    propagates, is_whole = not security or security.propagate, len(equipment.units.slack) == 1

    def trip(outage: OutageResult) -> tuple[list[str], Bools, bool]:
        """What it takes out, the buses that remain, and whether it reaches several areas."""
        elements = job.bypasses[outage.name].elements if outage.name in job.bypasses else outage.elements
        tripped = tripping.trip([name for name in elements if name in tripping.kinds], propagates)
        remains, links = tripping.remains(tripped, equipment.slack_buses)
        links = [*links, *outage.action_positions.get("hvdc", ())]
        return sorted(tripped.lost), remains, len(tripping.islands([*tripped.lost, *links])) > 1

    flags = Flags(equipment, [limits, *filter(None, [lasting])], flow.before_kv)
    listed = [o for o in job.outages if o.name not in job.bypasses and (is_whole or not trip(o)[2])]
    result = (
        _run(equipment.network, listed, _parameters(is_whole, propagates))
        if listed and is_intact_solved
        else {}
    )
    after = {own["contingency"]["id"]: own for own in result.get("postContingencyResults", ())}
    corrected = {
        own["operatorStrategy"]["id"]: own["conditionalActionsResults"][-1]
        for own in result.get("operatorStrategyResults", ())
    }
    found = {}
    # An impedance belongs to no variant, so the bypasses come last, and each sets all devices.
    for outage in sorted(job.outages, key=lambda outage: outage.name in job.bypasses):
        if state := job.bypasses.get(outage.name):
            _set_line_devices(job, equipment, state)
        first: Result | None = after.get(outage.contingency)
        last = corrected.get(outage.contingency) if outage.has_action else first
        if first is None or last is None:
            found[outage.name] = flow.after(outage, *trip(outage)[:2], lasting)
        else:
            stages = [(first, limits), *([(last, lasting)] if lasting else [])]
            found[outage.name] = _flagged(outage, stages, flags)
    return found


def _flagged(
    outage: OutageResult, stages: list[tuple[Result, NetworkLimits]], flags: Flags
) -> list[Violation]:
    """From the results before and after a corrective action, each with the limits that apply to it."""
    lost = {*outage.elements, *stages[0][0].get("connectivityResult", {}).get("disconnectedElements", ())}
    found: list[Violation] = []
    for own, limits in stages:
        if own["status"] not in _SOLVED:
            return [Violation.unsolved(outage.name, outage.contingency, f"OpenLoadFlow: {own['status']}")]
        flagged = flags.violations(outage.name, own["limitViolationsResult"]["limitViolations"], limits)
        # An angle limit is the branch's own, but PowSyBl goes on watching it between the buses.
        found += [v for v in flagged if v not in found and (v.kind != "angle" or v.element not in lost)]
    return found


def _parameters(is_whole: bool, propagates: bool) -> list[sa.Parameters]:
    """To be tried in turn: the defaults, but for the start, and for flagging every rise of a violation."""
    components = lf.ComponentMode.MAIN_CONNECTED if is_whole else lf.ComponentMode.ALL_CONNECTED
    return [
        sa.Parameters(
            lf.Parameters(getattr(lf.VoltageInitMode, start), component_mode=components),
            sa.IncreasedViolationsParameters(0, 0, 0, 0, 0),
            provider_parameters={"contingencyPropagation": str(propagates).lower()},
        )
        for start in DC_FIRST[:2]
    ]


def _run(network: Network, outages: list[OutageResult], attempts: list[sa.Parameters]) -> Result:
    for parameters in attempts:
        if (result := _run_with(network, outages, parameters))["preContingencyResult"]["status"] in _SOLVED:
            break
    return result


def _run_with(network: Network, outages: list[OutageResult], parameters: sa.Parameters) -> Result:
    analysis = sa.create_analysis()
    readers = {
        CONTINGENCIES: analysis.add_contingencies_from_json_file,
        ACTIONS: analysis.add_actions_from_json_file,
        STRATEGIES: analysis.add_operator_strategies_from_json_file,
    }
    with TemporaryDirectory() as name:
        folder = Path(name)
        for file in write_analysis_files(network, outages, folder):
            readers[file](str(folder / file))
        analysis.run_ac(network, parameters, PROVIDER).export_to_json(str(folder / "result.json"))
        return json.loads((folder / "result.json").read_text(encoding="utf-8"))
