"""What adding one device would gain, from the first and second derivatives of each scenario's cost."""

from __future__ import annotations

from functools import partial

import numpy as np

from powsybl_facts.core.grid.arrays import Floats, Ints
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.sqp.offer import Offer
from powsybl_facts.core.sqp.solver import Sqp

# In per unit: the largest size considered, and the steps up to it.
_LARGEST, _STEPS = 20.0, np.geomspace(1e-3, 1.0, 60)


def can_estimate(problem: Problem) -> bool:
    """The derivatives must be those of a cost, and the points hold no prices of outages."""
    return problem.guard is None and problem.hours > 0


def _curvatures(problem: Problem, offer: Offer, sites: Ints, job: tuple[Scenario, Point]) -> Floats:
    scenario, point = job
    with np.errstate(all="ignore"):
        found = Sqp(problem, [scenario], [1.0], [point], offer).curvatures(sites)
    return scenario.weight * problem.hours * np.nan_to_num(found, posinf=0.0, neginf=0.0)


def estimate_gains(problem: Problem, design: Design, chosen: Ints, runner: Runner, stage: str) -> Floats:
    """For each of these empty sites, net of its capacity's price. It takes one factorisation per scenario."""
    sites, offered = problem.sites, design.sizes.copy()
    largest = np.minimum(sites.max_size[chosen], _LARGEST)
    offered[chosen] = largest
    offered = sites.kept(offered)
    empty, jobs = (
        np.flatnonzero(offered > design.sizes),
        list(zip(design.scenarios, design.points, strict=True)),
    )
    curvatures = np.zeros((len(jobs), len(sites)))
    curvatures[:, empty] = runner.run(stage, partial(_curvatures, problem, Offer.fixed(offered), empty), jobs)
    values = np.array([operation.site_values for operation in design.operations])
    values, curvatures, price = (sites.onward(own)[..., chosen] for own in (values, curvatures, sites.price))
    sizes = np.maximum(_STEPS[:, None] * largest, sites.min_size[chosen])
    # By size, scenario and site. A scenario uses no more of a device than pays there.
    used = np.minimum(sizes[:, None], values / np.maximum(curvatures, 1e-9))
    gains = (used * (values - curvatures * used / 2)).sum(axis=1) - price * sizes
    return np.asarray(gains.max(axis=0), float)
