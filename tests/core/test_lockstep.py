"""Scenarios that are solved in lockstep, against the SQP on each alone."""

from dataclasses import replace

import numpy as np
import pytest

from powsybl_facts.core.limits import limit_excess
from powsybl_facts.core.operation import together
from powsybl_facts.core.operation.operating import operate
from powsybl_facts.core.sqp import lockstep
from powsybl_facts.core.sqp.lockstep import Lockstep
from powsybl_facts.core.sqp.solver import Effort
from tests.studies import core_problem, levels

EFFORT = Effort(tolerance=1e-6, penalties=(1e2, 3e3))


@pytest.fixture
def solved_alone(monkeypatch):
    names = []
    monkeypatch.setattr(together, "operate", lambda *given: names.append(given[1].name) or operate(*given))
    return names


def noisy(case, low, high, **keys):
    problem, scenarios = core_problem(case, scenario=levels(np.linspace(low, high, 12).tolist()), **keys)
    random = np.random.default_rng(0)
    return problem, [
        replace(own, load_p=own.load_p * random.uniform(0.97, 1.03, len(own.load_p))) for own in scenarios
    ]


@pytest.mark.parametrize(
    ("case", "keys"),
    [
        ("pglib_opf_case118_ieee", {}),
        ("pglib_opf_case57_ieee", {"controls": {"tap_range": 0.1}}),
        ("case30pwl", {"value_of_lost_load": 5000}),
    ],
)
@pytest.mark.parametrize("devices", [0, 3])
def test_costs_and_site_values_are_the_sqps(case, keys, devices, solved_alone):
    problem, scenarios = noisy(case, 0.8, 1.0, **keys)
    peak, sizes = operate(problem, scenarios[-1], np.zeros(len(problem.sites))), np.zeros(len(problem.sites))
    best = np.argsort(-peak.site_values / problem.sites.price)[:devices]
    sizes[best] = 0.1
    found = together.operate_together(problem, scenarios, sizes, [None] * 12, EFFORT, peak.points)
    assert len(solved_alone) <= 2
    for scenario, own in zip(scenarios, found, strict=True):
        alone = operate(problem, scenario, sizes, effort=Effort(tolerance=1e-9))
        assert own.is_feasible and limit_excess(problem, scenario, own.points[0]).max() < 1e-6
        assert own.cost == pytest.approx(alone.cost, rel=2e-6)
        assert own.site_values.max() == pytest.approx(alone.site_values.max(), rel=0.02, abs=100)


def test_scenarios_in_which_power_is_free_take_few_iterations(solved_alone, monkeypatch):
    problem, scenarios = noisy("pglib_opf_case118_ieee", 0.2, 0.8)
    (grid,), sizes = problem.grids, np.zeros(len(problem.sites))
    is_dear, sizes[-10:] = np.arange(len(grid.generators.id)) % 2 == 0, 0.3
    units = replace(grid.generators, cost=grid.generators.cost * is_dear[:, None])
    problem, steps, take = replace(problem, grids=(replace(grid, generators=units),)), [], Lockstep._take
    monkeypatch.setattr(Lockstep, "_take", lambda *given: steps.append(take(*given)))
    peak = operate(problem, scenarios[-1], sizes)
    found = together.operate_together(problem, scenarios, sizes, [None] * 12, EFFORT, peak.points)
    assert all(own.is_feasible for own in found) and not solved_alone
    assert (found[0].cost, found[-1].cost) == pytest.approx((0, peak.cost), abs=0.1)
    assert len(steps) < 20


@pytest.mark.parametrize("penalties", [(1e2,), (1e2, 3e3)])
def test_scenarios_that_cannot_meet_their_limits_leave_the_others_alone(penalties):
    problem, scenarios = noisy("case30", 0.8, 1.3)
    effort, nothing = replace(EFFORT, penalties=penalties), np.zeros(len(problem.sites))
    found = together.operate_together(problem, scenarios, nothing, [None] * 12, effort)
    alone = [operate(problem, scenario, nothing, effort=effort) for scenario in scenarios]
    assert 3 < sum(own.is_feasible for own in alone) < 9
    assert [own.violation for own in found] == pytest.approx([own.violation for own in alone], rel=0.01)
    assert [own.cost for own in found[:4]] == pytest.approx([own.cost for own in alone[:4]], rel=2e-6)


def test_what_does_not_converge_is_left_to_the_sqp(monkeypatch, solved_alone):
    monkeypatch.setattr(lockstep, "_MOST_ITERATIONS", 3)
    problem, scenarios = noisy("case30", 0.8, 0.95)
    found = together.operate_together(problem, scenarios, np.zeros(len(problem.sites)), [None] * 12, EFFORT)
    assert len(solved_alone) == 12 and all(own.is_feasible for own in found)
