"""Why a plan leaves violations: what could be cured, and what in the study bars it."""

from __future__ import annotations

from dataclasses import replace
from itertools import compress

import numpy as np

from powsybl_facts.adapters.case.opening import Case
from powsybl_facts.adapters.case.sites import candidate_sites
from powsybl_facts.adapters.equipment.kinds import DEVICE_KINDS
from powsybl_facts.adapters.records.section import Selector
from powsybl_facts.adapters.results.causes import Cause, Causes
from powsybl_facts.core.loading import measure
from powsybl_facts.core.operation.reference import Baseline
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.sites import Sites
from powsybl_facts.core.siting.choice import Rules, representative_cure
from powsybl_facts.core.siting.diagnosis import is_curable
from powsybl_facts.core.siting.planner import Outcome

# Each question is a small plan of its own, so they are asked only of so many buses in all.
_MOST_BUSES = 3_000


def _widened(case: Case, everywhere: bool) -> Sites:
    """The study's sites, at no less than the default sizes."""
    tables = {}
    for key, kind in DEVICE_KINDS.items():
        if (table := getattr(case.study, key)) is not None:
            fields = kind.table.model_fields
            caps = {name: (fields[name].default, own) for name, own in table if name.startswith("max_")}
            larger = {name: None if None in pair else max(pair) for name, pair in caps.items()}
            tables[key] = table.model_copy(update=larger | ({"candidates": Selector()} if everywhere else {}))
    return candidate_sites(
        case.problem.grids, case.years, case.study.model_copy(update=tables), case.contingencies
    )


def find_causes(case: Case, baseline: Baseline, outcome: Outcome, rules: Rules, runner: Runner) -> Causes:
    """An outage is called incurable only if it fails alone, with every candidate."""
    problem, design = case.problem, outcome.design
    if runner.must_stop:
        return Causes(Cause.STOPPED, detail=runner.stop_reason or "")
    if design.is_feasible:
        return Causes(Cause.PRICED if problem.overload_price else Cause.NOT_FOUND)
    failing: list[tuple[int, str | None]] = []
    for index, (scenario, operation) in enumerate(zip(design.scenarios, design.operations, strict=True)):
        if operation.is_balanced and not operation.is_feasible:
            failing += [(index, None)] * bool(measure(problem, scenario, operation.points[0])[0].breaches)
            failing += [
                (index, name)
                for name in sorted(operation.failing & {"", *(c.name for c in case.contingencies)})
            ]
    left = failing[: max(_MOST_BUSES // len(problem.grids[0].buses.id), 1)]
    found: dict[tuple[int, str | None], Cause] = {}
    tried = None
    for cause in (Cause.INCURABLE, Cause.TOO_SMALL, Cause.ELSEWHERE):
        sites = problem.sites if tried is None else _widened(case, cause is Cause.ELSEWHERE)
        if left and (tried is None or not np.array_equal(sites.max_size, tried.max_size)):
            jobs = [(replace(problem, sites=sites), design.scenarios[index], name) for index, name in left]
            answers = runner.share("Finding what devices can cure", is_curable, jobs)
            if runner.must_stop:
                break
            pairs = list(zip(left, answers, strict=True))
            found |= {event: cause for event, is_cured in pairs if is_cured != (tried is None)}
            left, tried = [event for event, is_cured in pairs if not is_cured], sites
    causes = Causes(Cause.NOT_FOUND, found)
    if len(found) == len(failing) or runner.must_stop or (problem.guard and problem.guard.is_large(problem)):
        return causes
    cure = outcome.choice.cure or representative_cure(problem, baseline.relaxed, rules, runner)[1]
    if not cure.built or not cure.is_feasible:
        return causes
    price, study = problem.sites.spent(cure.sizes), case.study
    barriers = [f"max_devices = {study.max_devices}"] * (
        len(cure.devices(problem.sites)) > (np.inf if rules.max_devices is None else rules.max_devices)
    )
    budgets = [f"the budget of {study.budget or 0:,.0f}"]
    budgets += [
        f"the budget of {s.budget or 0:,.0f} in year {s.year}"
        for s in sorted(study.stage, key=lambda s: s.year)
    ]
    barriers += compress(budgets, problem.sites.spending(cure.sizes) > rules.budget)
    return replace(
        causes,
        otherwise=Cause.RULES,
        detail=" and ".join(barriers),
        cure=(int(np.count_nonzero(cure.sizes[problem.sites.is_last])), price),
    )
