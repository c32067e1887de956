"""Plan on given scenarios, and make the record of it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from powsybl_facts.adapters.case.opening import Case
from powsybl_facts.adapters.phrases import count
from powsybl_facts.adapters.plan.causes import find_causes
from powsybl_facts.adapters.plan.transfers import with_missed_transfers, with_required_transfers
from powsybl_facts.adapters.records.plan import PlanFile
from powsybl_facts.adapters.results import verdict
from powsybl_facts.adapters.results.building import Findings, build_plan_file
from powsybl_facts.adapters.results.money import cash_flow
from powsybl_facts.adapters.results.stability import describe_stability, stability_warnings
from powsybl_facts.core.operation.reference import Baseline, find_baseline
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.scenario import Scenario
from powsybl_facts.core.siting.choice import Rules
from powsybl_facts.core.siting.proposal import better_choice, plan_around_proposal

# With many outages, the last screening and the security analysis get this share of a time limit, or what they
# take on two cores per bus and outage if that is less.
_CLOSING_SHARE, _CLOSING_S_PER_BUS, _LEAST_CLOSING_S = 0.4, 2.5e-5, 60.0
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
    limits = [study.budget, *(stage.budget for stage in sorted(study.stage, key=lambda stage: stage.year))]
    budget, sites = np.array([np.inf if limit is None else limit for limit in limits]), case.problem.sites
    budget[0] = max(budget[0] - spent, 0.0)
    if (sites.spending(sites.given) > budget).any():
        case.warnings.append(
            "The devices of [[build]] exceed a budget. They are built, and nothing more is paid from it."
        )
    return Rules(
        max_devices=None if study.max_devices == "unlimited" else max(study.max_devices - earlier, 0),
        budget=budget,
        least_saving=_LEAST_FURTHER_SAVING * spent,
    )


def baseline_of(case: Case, scenarios: Sequence[Scenario], runner: Runner) -> tuple[Baseline, list[int]]:
    """The baseline, and where it has each scenario. Our own order makes it independent of the study's."""

    def key(index: int) -> tuple[Any, ...]:
        scenario = scenarios[index]
        return scenario.grid, scenario.load_p.sum(), scenario.load_p.tobytes(), scenario.weight, scenario.name

    ranking, problem = sorted(range(len(scenarios)), key=key), case.problem
    if problem.guard and problem.guard.is_large(problem):
        size = len(scenarios) * len(case.contingencies) * len(problem.grids[0].buses.id)
        runner.keep_back(_CLOSING_SHARE, max(_LEAST_CLOSING_S, _CLOSING_S_PER_BUS * size))
    baseline = find_baseline(
        problem, [scenarios[index] for index in ranking], case.study.initial_profile, runner
    )
    return baseline, np.argsort(ranking).tolist()


def plan_for(
    case: Case, scenarios: Sequence[Scenario], rules: Rules, runner: Runner, first: Sequence[int] = ()
) -> Findings:
    """The baseline and the plan, with the study's outages. The search starts from the sites `first`."""
    baseline, order = with_required_transfers(case, *baseline_of(case, scenarios, runner), runner)
    outcome = plan_around_proposal(case.problem, baseline, rules, runner, first)
    outcome = with_missed_transfers(case, outcome, runner)
    causes = find_causes(case, baseline, outcome, rules, runner)
    rival = better_choice(case.problem, baseline, outcome.design, rules, runner)
    return Findings(outcome, order, causes, list(runner.log), today=baseline.today, rival=rival)


def record_of(case: Case, findings: Findings) -> PlanFile:
    """The plan file, but for its verification and its verdict."""
    record = build_plan_file(case, findings)
    record.cash_flow = cash_flow(record)
    record.saving.placeholders = verdict.placeholder_prices(case, record)
    record.assumptions += verdict.data_notes(case, record)
    names = [scenario.name for scenario in record.scenarios]
    record.stability = describe_stability(case, findings.outcome, names, record.stressed_scenario)
    record.warnings = verdict.caveats(case, record) + case.sentences(stability_warnings(record.stability))
    return record
