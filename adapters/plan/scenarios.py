"""Plan on given scenarios, and make the record of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from powsybl_facts.adapters.case.opening import Case
from powsybl_facts.adapters.phrases import count
from powsybl_facts.adapters.plan.barriers import find_barriers
from powsybl_facts.adapters.records.plan import PlanFile
from powsybl_facts.adapters.results import verdict
from powsybl_facts.adapters.results.building import Findings, build_plan_file
from powsybl_facts.core.operation.baseline import solve_baseline
from powsybl_facts.core.operation.stepping import with_controls_held
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.scenario import Scenario
from powsybl_facts.core.security.securing import plan_securely, recheck, withstand
from powsybl_facts.core.security.watching import LARGE
from powsybl_facts.core.siting.choice import Hints, Rules
from powsybl_facts.core.siting.justification import Absence, justify, without_device, worst_loser
from powsybl_facts.core.siting.planner import plan_devices
from powsybl_facts.core.siting.settling import settle

# After an earlier plan, more devices must save this share of its investment: less is the optimiser's slack.
_LEAST_FURTHER_SAVING = 0.01


def rules_of(case: Case) -> Rules:
    """The cap and the budget cover the devices of earlier plans too, so that planning again adds nothing."""
    study, paid = case.study, case.problem.grids[0].controls.investment
    earlier, spent = int(np.isfinite(paid).sum()), float(np.nansum(paid))
    if earlier:
        case.notes.append(
            f"Earlier plans built {count(earlier, 'device')} for {spent:,.0f}, which max_devices and the "
            "budget include. More are built only to cure a violation, or to save over "
            f"{_LEAST_FURTHER_SAVING:.0%} of that sum."
        )
    return Rules(
        max_devices=None if study.max_devices == "unlimited" else max(study.max_devices - earlier, 0),
        budget=np.inf if study.budget is None else max(study.budget - spent, 0.0),
        least_saving=_LEAST_FURTHER_SAVING * spent,
    )


def plan_for(
    case: Case, scenarios: Sequence[Scenario], rules: Rules, runner: Runner, first: Sequence[int] = ()
) -> Findings:
    """The baseline and the plan, with the study's outages. The search starts from the sites `first`."""

    # An order of our own makes the plan independent of the study's.
    def key(index: int) -> tuple[Any, ...]:
        scenario = scenarios[index]
        return scenario.grid, scenario.load_p.sum(), scenario.load_p.tobytes(), scenario.weight, scenario.name

    ranking = sorted(range(len(scenarios)), key=key)
    problem, secure = case.problem, None
    baseline = solve_baseline(
        problem, [scenarios[index] for index in ranking], case.study.initial_profile, runner
    )
    today = with_controls_held(problem, baseline, runner)
    if case.guard is None:
        outcome = plan_devices(problem, baseline, rules, runner, Hints(tuple(first)))
        outcome = settle(problem, outcome, rules, runner, today)
    else:
        outcome, secure = plan_securely(problem, baseline, case.guard, rules, runner)
    runner.log.append(("Plan", outcome.design.total_cost(problem), outcome.design.violation))
    cause = verdict.remaining_cause(case, outcome, rules, runner.stop_reason)
    barriers = find_barriers(case, outcome, secure, runner)
    order = np.argsort(ranking).tolist()
    return Findings(outcome, order, cause, secure, log=list(runner.log), today=today, barriers=barriers)


def absences_of(case: Case, findings: Findings, runner: Runner) -> dict[int, Absence]:
    """The plan without each of its devices."""
    guard, outcome = findings.secure and findings.secure.guard, findings.outcome
    check = partial(recheck, case.problem, guard) if guard and guard.is_automatic else None
    return findings.absences or justify(case.problem, outcome.design, outcome.baseline, runner, check)


def without_losers(case: Case, findings: Findings, runner: Runner) -> Findings:
    """Whole steps and renewed cuts can leave a device with nothing to do. It goes, if no limit then fails."""
    problem, guard = case.problem, findings.secure and findings.secure.guard
    while True:
        findings = replace(findings, absences=absences_of(case, findings, runner))
        outcome, design = findings.outcome, findings.outcome.design
        site = worst_loser(problem, design, findings.absences)
        # With many outages, each try would take as long as the plan's last sizing did.
        if site is None or runner.must_stop or (guard and guard.size(problem, design) > LARGE):
            return findings
        fewer = without_device(problem, design, outcome.baseline, site, runner)
        fewer = withstand(problem, guard, fewer, runner) if guard and fewer.built else fewer
        if runner.must_stop or fewer.rank(problem) >= design.rank(problem):
            return findings
        outcome = outcome.with_design(replace(fewer, converged=design.converged))
        findings = replace(findings, outcome=outcome, absences={})


def record_of(case: Case, findings: Findings, runner: Runner) -> PlanFile:
    """The plan file, but for its verification and its verdict."""
    absences = absences_of(case, findings, runner)
    record = build_plan_file(case, replace(findings, absences=absences))
    record.saving.placeholders = verdict.placeholder_prices(case, record)
    record.assumptions += verdict.data_notes(case, record)
    record.warnings = verdict.caveats(case, record)
    return record
