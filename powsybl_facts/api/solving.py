"""The steps of `plan` once its input has been read."""

from __future__ import annotations

from contextlib import suppress

from powsybl_facts.adapters.case.opening import Case
from powsybl_facts.adapters.case.scenarios import snapshot_scenarios
from powsybl_facts.adapters.iidm.copying import copy_ahead
from powsybl_facts.adapters.output.folder import Reinforced
from powsybl_facts.adapters.plan.scenarios import plan_for, record_of, rules_of
from powsybl_facts.adapters.plan.transfers import state_transfers
from powsybl_facts.adapters.plan.verifying import verify_with
from powsybl_facts.adapters.plan.year import plan_for_series
from powsybl_facts.adapters.powsybl.write.regulators import regulator_warnings
from powsybl_facts.adapters.powsybl.write.write_back import Built
from powsybl_facts.adapters.records.plan import PlanFile
from powsybl_facts.adapters.results import verdict
from powsybl_facts.adapters.results.benefits import energy_warnings
from powsybl_facts.api.results import Plan
from powsybl_facts.core.runner import Runner
from powsybl_facts.errors import FactsError


def plan_case(case: Case, runner: Runner, works_ahead: bool) -> Plan:
    """Plan, verify and judge. If it `works_ahead`, other threads prepare what saving will need."""
    case.require_agreement()
    if works_ahead:
        copy_ahead(case.main.network)  # For the verification.
    rules, series = rules_of(case), None
    if case.study.time_series is None:
        findings = plan_for(case, snapshot_scenarios(case, runner).all(), rules, runner)
        record = record_of(case, findings)
    else:
        findings, record, series = plan_for_series(case, rules, runner)
    stop_reason, reinforced = runner.stop_reason, None
    state_transfers(case, record, findings.outcome, runner)
    if all(violation.kind != "balance" for violation in record.violations):
        reinforced = _verify(case, record, runner, works_ahead)
    verdict.name_elements(case, record)
    record.warnings += case.sentences(regulator_warnings(record.verification.regulator_changes))
    record.warnings += [text for text in energy_warnings(record.benefits) if text not in record.warnings]
    verdict.judge(record, findings.outcome.design.converged, stop_reason)
    return Plan(record, case, series, reinforced)


def _verify(case: Case, record: PlanFile, runner: Runner, works_ahead: bool) -> Reinforced | None:
    """Give the record its verification, and meanwhile make the network to write."""
    network, made = case.main.network, list[Reinforced]()

    def reinforce(built: Built) -> None:
        with suppress(FactsError):  # A failure is for `Plan.save`, which knows the status.
            made.append(Reinforced.of(network, record.model_copy(update={"status": "feasible"}), built))

    record.verification = verify_with(
        runner, network, record, earlier=case.main.imported.topology, then=reinforce if works_ahead else None
    )
    return made[0] if made else None
