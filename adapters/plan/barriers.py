"""Whether it is the study's candidates or sizes that bar a cure, or nothing could be built that helps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from powsybl_facts.adapters.case.opening import Case
from powsybl_facts.adapters.case.sites import candidate_sites
from powsybl_facts.adapters.equipment.kinds import DEVICE_KINDS
from powsybl_facts.adapters.records.section import Selector
from powsybl_facts.adapters.results.violations import INCURABLE
from powsybl_facts.core.operation.baseline import solve_baseline
from powsybl_facts.core.problem import Sites
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.cuts import Cuts
from powsybl_facts.core.security.securing import Secured, incurable_outages
from powsybl_facts.core.siting.planner import Outcome
from powsybl_facts.core.siting.waivers import waive_incurable

_MOST_SCENARIOS = 4
_LARGER = f"{INCURABLE} at the sizes that the study allows; a larger one would"
_ELSEWHERE = f"{INCURABLE}, but a device elsewhere would: the study's candidates are too few"


def _widened(case: Case, everywhere: bool) -> Sites:
    """The study's sites, at no less than the default sizes."""
    tables = {}
    for key, kind in DEVICE_KINDS.items():
        if (table := getattr(case.study, key)) is not None:
            default = kind.table()
            caps = {name: (getattr(default, name), own) for name, own in table if name.startswith("max_")}
            larger = {name: None if None in pair else max(pair) for name, pair in caps.items()}
            tables[key] = table.model_copy(update=larger | ({"candidates": Selector()} if everywhere else {}))
    return candidate_sites(case.problem.grids, case.study.model_copy(update=tables))


def find_barriers(
    case: Case, outcome: Outcome, secured: Secured | None, runner: Runner
) -> dict[int, dict[str | None, str]]:
    """For the first scenarios in which the candidates cure too little; see `Causes.barriers`."""
    left: dict[int, set[str | None]] = {}
    for index, operation in enumerate(outcome.design.operations):
        names: set[str | None] = {*(operation.failing & secured.incurable[index] if secured else ())}
        names |= {None} if outcome.incurable[index].relief is not None else set()
        if names and operation.is_balanced and len(left) < _MOST_SCENARIOS:
            left[index] = names
    found: dict[int, dict[str | None, str]] = {index: {} for index in left}
    tried, aside = case.problem.sites, replace(runner, log=[])
    for cause in (_LARGER, _ELSEWHERE) if left else ():
        sites = _widened(case, cause is _ELSEWHERE)
        if aside.must_stop or not any(left.values()) or np.array_equal(sites.max_size, tried.max_size):
            continue
        problem, tried = replace(case.problem, sites=sites), sites
        bare = [replace(outcome.incurable[i], relief=None, cuts=Cuts(), after_outages=()) for i in left]
        intact = waive_incurable(problem, solve_baseline(problem, bare, "opf", aside), aside)[0]
        still: list[set[str | None]] = [set() if s.relief is None else {None} for s in intact.scenarios]
        if secured is not None and (outages := {name for own in left.values() for name in own if name}):
            incurable = incurable_outages(problem, intact, secured.guard.only(outages), aside)
            still = [own | more for own, more in zip(still, incurable, strict=True)]
        for index, own in zip(list(left), [] if aside.must_stop else still, strict=False):
            found[index] |= dict.fromkeys(left[index] - own, cause)
            left[index] &= own
    return found
