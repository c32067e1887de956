"""`plan`: from a network and a study to a verified plan."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from powsybl_facts.adapters.case.opening import Case, NetworkSource, open_case
from powsybl_facts.adapters.case.scenarios import snapshot_scenarios
from powsybl_facts.adapters.iidm.copying import copy_ahead
from powsybl_facts.adapters.output.folder import Reinforced
from powsybl_facts.adapters.plan.running import expect_work, running, verify_with
from powsybl_facts.adapters.plan.scenarios import plan_for, record_of, rules_of, without_losers
from powsybl_facts.adapters.plan.year import plan_for_series
from powsybl_facts.adapters.powsybl.write.write_back import Built
from powsybl_facts.adapters.records.plan import PlanFile
from powsybl_facts.adapters.report.page import draw_ahead, prepare_plan_report
from powsybl_facts.adapters.results import verdict
from powsybl_facts.adapters.results.benefits import energy_warnings
from powsybl_facts.api.inputs import StudySource, as_study
from powsybl_facts.api.results import Plan
from powsybl_facts.core.runner import Progress, Runner
from powsybl_facts.core.sqp.qp import DEFAULT_SOLVER, check_solver
from powsybl_facts.errors import FactsError


def plan(
    network: NetworkSource,
    study: StudySource = None,
    *,
    solver: str = DEFAULT_SOLVER,
    jobs: int | None = None,
    scheduler: Any = None,
    time_limit_s: float | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Find where to build SVCs and series compensators, and have OpenLoadFlow check the result.

    A run that fails or leaves violations returns too: look at `Plan.status`. The first Ctrl-C ends the run
    with the best plan so far.

    Args:
        network: A pypowsybl `Network`, which is not changed, or the path of one.
        study: A `Study` or the path of one. By default the snapshot is the only scenario.
        solver: "piqp", or a solver of CVXPY such as "ecos".
        jobs: Local worker processes. By default all cores, once that pays.
        scheduler: A Dask scheduler's address or a `distributed.Client`, to work on instead.
        time_limit_s: Replaces the study's. The last operating step and the verification come on top.
        progress: Called with a stage's name, its jobs done and their number (0 if unknown).

    Raises:
        InputError: With every fault in the input.
        SolveError: If our model of the network disagrees with OpenLoadFlow's.
    """
    notes: list[str] = []
    study_source = study
    study, solver = as_study(study, notes), check_solver(solver)
    with running(
        jobs, scheduler, progress, study.time_limit_s if time_limit_s is None else time_limit_s
    ) as runner:
        expect_work(runner, study)
        runner.progress("Reading the network", 0, 0)
        case = open_case(
            network, study, solver, notes, study_source=study_source, meanwhile=prepare_plan_report
        )
        case.require_agreement()
        if jobs != 1:
            copy_ahead(case.main.network)  # For the verification.
        rules, series = rules_of(case), None
        if case.study.time_series is None:
            findings = plan_for(case, snapshot_scenarios(case, runner).all(), rules, runner)
            findings = without_losers(case, findings, runner)
            record = record_of(case, findings, runner)
        else:
            findings, record, series = plan_for_series(case, rules, runner)
        stop_reason, reinforced = runner.stop_reason, None
        if all(violation.kind != "balance" for violation in record.violations):
            reinforced = _verify(case, record, runner, works_ahead=jobs != 1)
        verdict.name_elements(case, record)
        record.warnings += [text for text in energy_warnings(record.benefits) if text not in record.warnings]
        verdict.judge(record, findings.outcome.design.converged, stop_reason)
    return Plan(record, case, series, reinforced)


def _verify(case: Case, record: PlanFile, runner: Runner, works_ahead: bool) -> Reinforced | None:
    """Give the record its verification, and meanwhile make the network to write and the diagrams."""
    network, made = case.main.network, list[Reinforced]()

    def reinforce(built: Built) -> None:
        with suppress(FactsError):  # A failure is for `Plan.save`, which knows the status.
            made.append(Reinforced.of(network, record.model_copy(update={"status": "feasible"}), built))

    def draw() -> None:
        with suppress(Exception):  # A failure is for the report to mention.
            draw_ahead(record.devices, network)

    ahead: dict[str, Any] = {"meanwhile": draw, "then": reinforce} if works_ahead else {}
    record.verification = verify_with(runner, network, record, earlier=case.main.imported.topology, **ahead)
    return made[0] if made else None
