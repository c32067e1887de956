"""The analytic linearisation against finite differences."""

from dataclasses import replace

import numpy as np
import pypowsybl as pp
import pytest

from powsybl_facts.core.operation.operating import cold_start
from powsybl_facts.core.security.guard import Guard
from powsybl_facts.core.security.outages import Contingency, after_outage, losses_in
from powsybl_facts.core.sqp.convexity import convexify
from powsybl_facts.core.sqp.model import Prices
from powsybl_facts.core.sqp.offer import Offer
from powsybl_facts.core.sqp.solver import Sqp
from tests.studies import core_problem, levels

STEP = 1e-6


def with_shifter_and_every_kind_of_limit():
    problem, scenarios = core_problem("pglib_opf_case14_ieee", scenario=levels([1.0, 0.8]))
    grid = problem.grids[0]
    cubic = np.column_stack([grid.generators.cost, np.full(len(grid.generators.id), 30.0)])
    grid = replace(
        grid,
        branches=replace(grid.branches, shift=np.linspace(-0.1, 0.1, 20), g_fr=np.full(20, 0.01)),
        flow_limits=replace(grid.flow_limits, kind=np.arange(len(grid.flow_limits.kind)) % 3),
        generators=replace(grid.generators, cost=cubic),
    )
    (loss,) = losses_in(grid, [Contingency("c", ("LINE-2-3",))])
    return replace(
        problem, grids=(grid,), guard=Guard(([loss],), is_automatic=False), overload_price=1e4
    ), scenarios


def with_an_installed_svc():
    return core_problem(pp.network.create_four_substations_node_breaker_network())


def perturbed_model(make):
    problem, scenarios = make()
    offer = Offer.at_list_price(problem.sites, 0 * problem.sites.max_size, problem.sites.max_size, 1e7)
    starts = [cold_start(problem, scenario) for scenario in scenarios]
    for loss in problem.guard.losses[0] if problem.guard else ():
        state = after_outage(problem.grids[0], scenarios[0], scenarios[0].schedule, loss, 0.1)
        starts.insert(1, replace(starts[0], state=state))
    model = Sqp(problem, scenarios, [1000.0] * len(scenarios), starts, offer).model
    x = model.start.copy()
    x[model.free] += np.random.default_rng(0).uniform(-0.05, 0.05, len(model.free))
    return model, x


def differences(model, x, function):
    columns = []
    for variable in model.free:
        step = np.zeros(len(x))
        step[variable] = STEP
        columns.append((function(x + step) - function(x - step)) / (2 * STEP))
    return np.array(columns).T


def first_derivatives(model, x):
    values = model.evaluate(x)
    gradient, rows = values.branch_state.gradient(), np.flatnonzero(np.isfinite(values.excess))
    by_row = model.row_jacobian(values, gradient, rows).toarray()
    return model.cost_gradient(x), model.jacobian(values, gradient).toarray(), by_row, rows


@pytest.mark.parametrize("make", [with_shifter_and_every_kind_of_limit, with_an_installed_svc])
def test_first_derivatives(make):
    model, x = perturbed_model(make)
    cost, jacobian, by_row, rows = first_derivatives(model, x)
    close = {"rel": 1e-5, "abs": 1e-5}
    assert cost == pytest.approx(differences(model, x, lambda x: model.evaluate(x).cost), **close)
    assert jacobian == pytest.approx(differences(model, x, lambda x: model.evaluate(x).mismatch), **close)
    assert by_row == pytest.approx(differences(model, x, lambda x: model.evaluate(x).excess[rows]), **close)


def test_hessian_of_the_lagrangian():
    model, x = perturbed_model(with_shifter_and_every_kind_of_limit)
    values, random = model.evaluate(x), np.random.default_rng(1)
    row_prices = random.uniform(0, 1, len(values.excess)) * np.isfinite(values.excess)
    # The curvature of a flow far below its limit is capped on purpose, and such a limit has no price.
    row_prices[: model.flow_count] *= values.excess[: model.flow_count] > -0.8 * model.flow_bound
    assert row_prices[: model.flow_count].any()
    prices = Prices(random.normal(size=model.equation_count), row_prices)

    def lagrangian_gradient(x):
        cost, jacobian, by_row, rows = first_derivatives(model, x)
        return cost + prices.equations @ jacobian + prices.rows[rows] @ by_row

    upper = model.assemble(*model.curvature(values, values.branch_state.gradient(), prices), x).toarray()
    expected = differences(model, x, lagrangian_gradient)
    assert upper + np.triu(upper, 1).T == pytest.approx(expected, rel=1e-5, abs=1e-4)


def test_convexifying_only_adds_curvature_and_keeps_convex_blocks():
    branches = core_problem("pglib_opf_case14_ieee")[0].grids[0].branches
    roots = np.random.default_rng(2).normal(size=(20, 4, 4))
    indefinite, convex = roots + roots.transpose(0, 2, 1), roots @ roots.transpose(0, 2, 1)
    clipped = convexify(indefinite.T, branches).T
    assert np.linalg.eigvalsh(clipped).min() > -1e-8
    assert np.linalg.eigvalsh(clipped - indefinite).min() > -1e-8
    assert pytest.approx(convex, abs=1e-8) == convexify(convex.T, branches).T


def test_blocks_with_no_compensation_are_clipped_as_the_others_are():
    branches = core_problem("pglib_opf_case14_ieee")[0].grids[0].branches
    roots = np.random.default_rng(3).normal(size=(4, 4, 20))
    plain = roots + roots.transpose(1, 0, 2)
    plain[:, :, 0], plain[:, :, 1], plain[:, :, 2] = 0, np.eye(4), -np.eye(4)
    plain[3] = plain[:, 3] = 0
    compensated = plain.copy()
    compensated[3, 3] = -1.0
    assert convexify(plain, branches) == pytest.approx(convexify(compensated, branches), abs=1e-6)
