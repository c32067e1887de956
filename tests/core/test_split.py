"""The split method against the joint one, and both against IPOPT."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from powsybl_facts.core.operation.baseline import solve_baseline
from powsybl_facts.core.operation.design import Terms
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.sizing.common import common_sizes
from powsybl_facts.core.sizing.joint import size_jointly
from powsybl_facts.core.sizing.split import _Coordinator, size_by_scenario
from powsybl_facts.core.sqp.solver import Effort
from tests.studies import CASE30, core_problem, levels, plan


def started(network, count, scale, sigma):
    segments = [{"weight": 1, "load_scale": level, "sigma": sigma} for level in (scale, 0.8 * scale)]
    sampling = {"years": 1, "samples_per_year": count, "merge_uncongested": False, "segment": segments}
    problem, scenarios = core_problem(network, sampling=sampling)
    return problem, solve_baseline(problem, scenarios, "schedule", Runner())


def saving(problem, baseline, design):
    return baseline.total_cost(problem) - design.total_cost(problem)


def test_common_sizes_minimise_price_plus_penalty():
    random = np.random.default_rng(0)
    wishes, stiffness, price = (
        random.uniform(0, 2, (6, 9)),
        random.uniform(1, 3, (6, 9)),
        np.arange(9.0) * 2 + 1,
    )
    sizes, _ = common_sizes(wishes, stiffness, price, Terms(np.zeros(9), np.full(9, 5.0)))

    def cost(size, site):
        return price[site] * size + stiffness[:, site] @ np.maximum(wishes[:, site] - size, 0) ** 2 / 2

    expected = [minimize_scalar(cost, bounds=(0, 5), args=(site,), method="bounded").x for site in range(9)]
    assert sizes == pytest.approx(expected, abs=1e-4)
    capped, factor = common_sizes(wishes, stiffness, price, Terms(np.zeros(9), np.full(9, 5.0), 2.0))
    assert (price @ capped, factor > 1) == (pytest.approx(2), True)


@pytest.mark.parametrize("budget", [np.inf, 1e6])
def test_split_reaches_the_joint_saving(budget, monkeypatch):
    monkeypatch.setattr("powsybl_facts.core.sizing.split._SEED_BUSES", 1)
    problem, baseline = started("pglib_opf_case118_ieee", 8, 1.05, 0.04)
    terms = Terms.anywhere(problem.sites, budget)
    joint = size_jointly(problem, baseline, terms, Effort(), Runner())
    split = size_by_scenario(problem, baseline, terms, Runner())
    assert split.is_feasible
    assert problem.sites.investment(split.sizes) <= budget * (1 + 1e-9)
    assert saving(problem, baseline, split) >= 0.998 * saving(problem, baseline, joint) > 0


def test_sweeps_on_a_few_scenarios_first_lead_to_the_joint_saving(monkeypatch):
    monkeypatch.setattr("powsybl_facts.core.sizing.split._SEED_BUSES", 1)
    (problem, baseline), stages = started("pglib_opf_case57_ieee__api", 12, 0.95, 0.03), {}
    terms, runner = Terms.anywhere(problem.sites), Runner(progress=lambda s, _, n: stages.update({s: n}))
    split = size_by_scenario(problem, baseline, terms, runner)
    joint = size_jointly(problem, baseline, terms, Effort(), Runner())
    assert (stages["First sizes, sweep 5"], stages["Sizing, sweep 1"]) == (3, 12)
    assert split.is_feasible
    assert saving(problem, baseline, split) >= 0.998 * saving(problem, baseline, joint) > 0


def test_split_cures_what_only_a_few_scenarios_violate(monkeypatch):
    monkeypatch.setattr("powsybl_facts.core.sizing.split._SEED_BUSES", 1)
    problem, baseline = started(CASE30, 16, 1.03, 0.04)
    terms = Terms.anywhere(problem.sites)
    joint = size_jointly(problem, baseline, terms, Effort(), Runner())
    split = size_by_scenario(problem, baseline, terms, Runner())
    assert split.is_feasible
    assert not baseline.is_feasible
    assert saving(problem, baseline, split) >= 0.998 * saving(problem, baseline, joint) > 0


def test_sweeps_go_on_while_the_scenarios_borrow_capacity(monkeypatch):
    monkeypatch.setattr("powsybl_facts.core.sizing.split._SEED_BUSES", 1)
    problem, baseline = started("pglib_opf_case57_ieee__api", 4, 0.95, 0.03)
    terms = Terms.anywhere(problem.sites)
    settled = size_by_scenario(problem, baseline, terms, Runner())
    update, borrowed = _Coordinator.update, 0.01 * saving(problem, baseline, settled)
    monkeypatch.setattr(_Coordinator, "update", lambda *given: (borrowed, update(*given)[1]))
    monkeypatch.setattr("powsybl_facts.core.sizing.split._MAX_SWEEPS", 8)
    assert settled.converged
    assert not size_by_scenario(problem, baseline, terms, Runner()).converged


def test_the_verdict_says_what_splitting_may_leave(monkeypatch):
    keys = {"scenario": levels([1.0, 0.9]), "max_devices": "unlimited"}
    joint = plan("pglib_opf_case30_ieee", **keys)
    for name in ("_JOINT_BUSES", "_JOINT_BUSES_WITH_FEW_SITES"):
        monkeypatch.setattr(f"powsybl_facts.core.sizing.method.{name}", 1)
    split = plan("pglib_opf_case30_ieee", **keys)
    assert "may leave about 0.1 % of the saving" in split.message
    assert "may leave" not in joint.message
    assert split.saving.total == pytest.approx(joint.saving.total, rel=1e-3)


def test_the_joint_optimum_is_as_good_as_ipopts_under_noise():
    peer = pytest.importorskip("benchmarks.ipopt_peer", reason="needs CasADi, from the dev extra")
    problem, baseline = started("pglib_opf_case57_ieee__api", 4, 0.95, 0.03)
    ours = size_jointly(problem, baseline, Terms.anywhere(problem.sites), Effort(), Runner())
    theirs = peer.solve_with_ipopt(problem, baseline.scenarios)
    assert theirs.solved
    assert ours.built
    assert theirs.total * (1 - 1e-4) < ours.total_cost(problem) < theirs.total * (1 + 1e-7)
