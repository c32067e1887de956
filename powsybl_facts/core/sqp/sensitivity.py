"""How fast the value of a device falls as it grows, without solving for it."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from powsybl_facts.core.grid import Floats, Ints
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.scenario import Scenario
from powsybl_facts.core.sqp.newton import NewtonSystem
from powsybl_facts.core.sqp.offer import Offer
from powsybl_facts.core.sqp.operation import Operation
from powsybl_facts.core.sqp.solver import Sqp

_ACTIVE = 1e-5


def site_curvatures(
    problem: Problem, scenario: Scenario, operation: Operation, sizes: Floats, candidates: Ints
) -> Floats:
    """The second derivative of the scenario's cost, in money, in each candidate's setting.

    Everything else is re-optimised, with the limits that bind now still binding. Of a scenario's states, the
    one with the highest prices counts, since it would use the device most.
    """
    allowed = sizes.copy()
    allowed[candidates] = problem.sites.max_size[candidates]
    offer = Offer.fixed(allowed)
    sqp = Sqp(problem, [scenario], [scenario.weight * problem.hours], operation.points, offer)
    model, values = sqp.model, sqp.values
    probes = np.array(
        [model.position[b.settings[np.searchsorted(offer.sites, candidates)]] for b in sqp.layout.blocks]
    )
    x = values.x[model.free]
    moving = np.minimum(x - model.low[model.free], model.high[model.free] - x) > _ACTIVE
    rows = np.flatnonzero(np.abs(values.excess) < _ACTIVE)
    held = np.ones(len(rows), bool)
    system, hessian = NewtonSystem(model), sqp.hessian(values.branch_state.gradient())
    moving[probes[probes >= 0]] = True
    upper = system.matrix(values, hessian, rows, held, moving)
    whole = sp.csc_matrix(upper + sp.triu(upper, 1).T)
    moving[probes[probes >= 0]] = False
    curvatures = np.zeros(len(candidates))
    if not system.factorise(system.matrix(values, hessian, rows, held, moving)):
        return curvatures
    is_coupled = np.concatenate([moving, np.ones(whole.shape[0] - len(moving), bool)])
    diagonal = whole.diagonal()
    state = np.argmax([np.abs(point.bus_prices).mean() for point in operation.points])
    for place, probe in enumerate(probes[state]):
        if probe >= 0:
            column, entries = np.zeros(len(diagonal)), slice(*whole.indptr[probe : probe + 2])
            column[whole.indices[entries]] = whole.data[entries]
            column *= is_coupled
            curvatures[place] = diagonal[probe] - column @ system.solve(column)
    return np.maximum(curvatures, 0) * sqp.money
