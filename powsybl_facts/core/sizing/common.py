"""The sizes that all scenarios share, given what each wishes for: the other half of a split sizing."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from powsybl_facts.core.grid.arrays import Floats
from powsybl_facts.core.operation.design import Terms
from powsybl_facts.core.sites import Sites
from powsybl_facts.core.sqp.qp import PiqpSolver, QuadraticProgram


def common_sizes(
    wishes: Floats, stiffness: Floats, price: Floats, terms: Terms, life_cycle: Floats | float = 1.0
) -> tuple[Floats, float]:
    """Per site, the size c at which `sum(stiffness * max(0, wish - c))` over the scenarios is the price.

    If that costs more than the budget, all outlays weigh more by one factor, which is returned too.
    """
    order = np.argsort(-wishes, axis=0, kind="stable")
    wishes, stiffness = np.take_along_axis(wishes, order, 0), np.take_along_axis(stiffness, order, 0)
    pull, resistance = np.cumsum(stiffness * wishes, axis=0), np.cumsum(stiffness, axis=0)

    outlay, budget = price / life_cycle, np.min(terms.budget)

    def at(factor: float) -> Floats:
        return np.clip(
            ((pull - price - (factor - 1) * outlay) / resistance).max(axis=0), terms.low, terms.high
        )

    low, high = 1.0, 1e12
    if outlay @ at(low) <= budget:
        return at(low), low
    for _ in range(60):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if outlay @ at(middle) > budget else (low, middle)
    return at(high), high


def staged_sizes(sites: Sites, wishes: Floats, stiffness: Floats, terms: Terms) -> tuple[Floats, Floats]:
    """`common_sizes` where stages tie sites together, which takes a small QP. The factor is by site."""
    chosen = np.flatnonzero(sites.by_device((wishes > 0).any(axis=0) | (terms.low > 0)) & (terms.high > 0))
    sizes, factor, price = terms.low.copy(), np.ones(len(sites)), np.maximum(sites.onward(sites.price), 1e-6)
    if not len(chosen):
        return sizes, factor
    # The variables are the sizes, and then by how much each falls short of each wish.
    (scenario, place), money = np.nonzero(wishes[:, chosen] > 0), max(price[chosen].max(), 1.0)
    unit, wished = sp.identity(len(chosen) + len(place), format="csr"), (scenario, chosen[place])
    (earlier, later), budget = sites.links_among(chosen), np.broadcast_to(terms.budget, len(sites.outlays))
    is_limited, nothing = np.isfinite(budget), np.zeros(len(place))
    outlays = sp.csr_matrix(sites.outlays[is_limited][:, chosen] / money) @ unit[: len(chosen)]
    program = QuadraticProgram(
        hessian=sp.diags(np.append(np.zeros(len(chosen)), stiffness[wished] / money), format="csc"),
        gradient=np.append(sites.price[chosen] / money, nothing),
        equations=unit[:0].tocsc(),
        targets=np.zeros(0),
        rows=sp.vstack([outlays, unit[earlier] - unit[later], -unit[place] - unit[len(chosen) :]], "csc"),
        bounds=np.concatenate(
            [np.maximum(budget[is_limited] / money - 1e-7, 0), np.zeros(len(later)), -wishes[wished]]
        ),
        low=np.append(terms.low[chosen], nothing),
        high=np.append(terms.high[chosen], nothing + np.inf),
    )
    if found := PiqpSolver().solve(program, 1e-10):
        sizes[chosen] = found.x[: len(chosen)]
        factor += found.row_prices[: is_limited.sum()] @ sites.is_paid_from[is_limited] * sites.outlay / price
    return np.clip(sites.without_dust(sizes), terms.low, terms.high), factor
