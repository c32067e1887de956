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
from powsybl_facts.adapters.powsybl.verify.flags import Flags
from powsybl_facts.adapters.powsybl.verify.limits import limits_to_meet
from powsybl_facts.adapters.powsybl.write.analysis_files import (
    ACTIONS,
    CONTINGENCIES,
    STRATEGIES,
    write_analysis_files,
)
from powsybl_facts.adapters.powsybl.write.set_points import SetPoints, write
from powsybl_facts.adapters.powsybl.write.states import State
from powsybl_facts.adapters.powsybl.write.write_back import operate
from powsybl_facts.adapters.records.plan import OutageResult, ScenarioCheck, Snapshot, Violation
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.errors import InputError

_MOST_VIOLATIONS = 10
_SOLVED = ("CONVERGED", "NO_IMPACT")

Result = dict[str, Any]  # Part of PowSyBl's JSON result.


@dataclass(frozen=True)
class Analysis:
    """Some outages of one scenario, for any process to run.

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
    until: float = math.inf


def run_analysis(job: Analysis) -> tuple[list[str], list[ScenarioCheck]]:
    """The faults that keep it from running, or else one check per outage; neither if it is too late."""
    try:
        return [], _checks(job) if time.time() < job.until else []
    except (InputError, PyPowsyblError) as error:
        return [f"the security analysis of '{job.state.name}' fails: {cause_of(error)}"], []


@built_in_defaults()
def _checks(job: Analysis) -> list[ScenarioCheck]:
    equipment, security = Energised(from_bytes(job.network)), job.study.security
    network, limits = equipment.network, limits_to_meet(equipment.tables, equipment.topology, job.study)
    operate(equipment, job.snapshot, job.state, OriginalSnapshot(scenario="", fingerprint="", devices=[]))
    is_corrective = bool(security and security.corrective_mw and security.after_outage == "automatic")
    flags = Flags(equipment, limits, limits.permanent if is_corrective else limits.after_outage)
    attempts = _parameters(equipment.topology.buses["island"].max() == 0, not security or security.propagate)

    listed = [outage for outage in job.outages if outage.name not in job.bypasses]
    result = _run(network, listed, attempts) if listed else {}
    after = {own["contingency"]["id"]: own for own in result.get("postContingencyResults", ())}
    corrected = {
        own["operatorStrategy"]["id"]: own["conditionalActionsResults"][-1]
        for own in result.get("operatorStrategyResults", ())
    }
    checks = []
    for outage in job.outages:
        # OpenLoadFlow gives no result for a contingency that changes nothing.
        first: Result = after.get(outage.contingency) or result.get("preContingencyResult") or {}
        last: Result = corrected.get(outage.contingency, first)
        if state := job.bypasses.get(outage.name):
            first, last = _bypassed(equipment, job.snapshot, state, outage, attempts)
        found, lost = (
            [],
            {*outage.elements, *first.get("connectivityResult", {}).get("disconnectedElements", ())},
        )
        for own, flows in [(first, limits.after_outage), *[(last, limits.permanent)] * is_corrective]:
            if own["status"] not in _SOLVED:
                found = [
                    Violation.unsolved(outage.name, outage.contingency, f"OpenLoadFlow: {own['status']}")
                ]
                break
            flagged = flags.violations(outage.name, own["limitViolationsResult"]["limitViolations"], flows)
            # An angle limit is the branch's own, but PowSyBl goes on watching it between the buses.
            flagged = [v for v in flagged if v.kind != "angle" or v.element not in lost]
            found += [violation for violation in flagged[:_MOST_VIOLATIONS] if violation not in found]
        checks.append(ScenarioCheck(scenario=outage.name, reproduced=True, faults=[], violations=found))
    return checks


def _bypassed(
    equipment: Energised,
    snapshot: Snapshot,
    state: State,
    outage: OutageResult,
    attempts: list[sa.Parameters],
) -> tuple[Result, Result]:
    """Before and after the corrective action."""
    network, set_points = equipment.network, SetPoints(equipment, snapshot)
    network.clone_variant(network.get_working_variant_id(), outage.name)
    # An impedance belongs to no variant, so every bypass sets all devices.
    with network.working_variant(outage.name):
        targets = set_points.targets(state.point, set_points.regulating(state.slack, state.stopped))
        write(network, [update for update in targets if update[0] in ("lines", "phase_taps")])
        first = _run(network, [], attempts)["preContingencyResult"]
        if not outage.action_mw or first["status"] not in _SOLVED:
            return first, first
        target = network.get_generators(attributes=["target_p"]).loc[list(outage.action_mw)]
        network.update_generators(target.add(list(outage.action_mw.values()), axis=0))
        return first, _run(network, [], attempts)["preContingencyResult"]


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
        for file in write_analysis_files(network, outages, folder) if outages else ():
            readers[file](str(folder / file))
        analysis.run_ac(network, parameters, PROVIDER).export_to_json(str(folder / "result.json"))
        return json.loads((folder / "result.json").read_text(encoding="utf-8"))
