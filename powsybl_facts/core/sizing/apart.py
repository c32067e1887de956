"""Let each scenario buy what it needs at list price, and build the most that any one takes."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from powsybl_facts.core.operation.design import Design, Terms, without_dust
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.sizing.joint import solve_jointly
from powsybl_facts.core.sqp.solver import Effort


def size_apart(
    problem: Problem, start: Design, terms: Terms, effort: Effort, changed: Collection[int], runner: Runner
) -> Design:
    """Solve some scenarios again, each alone. Nothing is shared, so the sizes may exceed a budget."""
    alone = [start.only(index) for index in changed]
    done = runner.run("Sizing", partial(solve_jointly, problem, terms=terms, effort=effort), alone)
    operations = list(start.operations)
    for index, design in zip(changed, done, strict=True):
        operations[index] = design.operations[0]
    used = without_dust(problem.sites, np.max([operation.usage for operation in operations], axis=0))
    return replace(start, sizes=np.maximum(used, terms.low), operations=tuple(operations))
