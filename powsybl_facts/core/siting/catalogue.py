"""Round sizes to the catalogue's steps."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from powsybl_facts.core.operation.design import Design, Terms
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.sites import Budget
from powsybl_facts.core.sizing.method import resize
from powsybl_facts.core.sqp.solver import Effort

# The dearest devices are tried both ways; any others go straight to a step.
_TRIED_BOTH_WAYS = 12
_EFFORT = Effort(tolerance=1e-7, max_iterations=40, rounds=20, screens_all=False)


def round_to_steps(problem: Problem, design: Design, budget: Budget, runner: Runner) -> tuple[Design, Terms]:
    """Fix one size after another, the earliest first, at the better of its two steps, resizing the rest.

    Returns:
        The design, and terms that hold the rounded sizes and leave the others free.
    """
    sites = problem.sites
    terms = Terms.at(sites, design.built, budget)
    if sites.links or not terms.is_affordable(sites):  # Upratings were sized with no least size.
        terms = replace(terms, low=np.where(sites.is_wire & (sites.step > 0), sites.given, terms.low))
    stepped = [site for site in design.built if sites.step[site] > 0]
    stepped.sort(key=lambda site: (sites.year[site], -sites.price[site] * design.sizes[site]))

    def neighbours(site: int) -> list[Terms]:
        """The affordable terms with the site at the step above, then at the step below."""
        steps = design.sizes[site] / sites.step[site]
        options = []
        for count in dict.fromkeys((np.ceil(steps - 1e-9), np.floor(steps + 1e-9))):
            low, high = terms.low.copy(), terms.high.copy()
            low[site] = high[site] = np.clip(count * sites.step[site], terms.low[site], terms.high[site])
            options.append(Terms.between(sites, sites.kept(low), high, budget))
        # Where the step above is too dear, the one below may be too; the smallest size always fits.
        smallest = terms.high.copy()
        smallest[site] = terms.low[site]
        return [option for option in options if option.is_affordable(sites)] or [
            Terms.between(sites, terms.low, smallest, budget)
        ]

    solve = partial(resize, problem, _EFFORT)
    for place, site in enumerate(stepped):
        options = neighbours(site)
        terms = options[0]
        dearer = np.count_nonzero(sites.year[stepped[:place]] == sites.year[site])
        is_settled = sites.links and len(options) == 1 and terms.admits(sites, design.sizes)
        if dearer < _TRIED_BOTH_WAYS and not is_settled and not runner.must_stop:
            results = runner.share(
                "Rounding sizes", solve, [(design, option) for option in options], is_due=True
            )
            design, terms = min(zip(results, options, strict=True), key=lambda pair: pair[0].merit(problem))
    if not np.array_equal(np.clip(design.sizes, terms.low, terms.high), design.sizes):
        design = solve((design, terms), runner)
    return design, terms
