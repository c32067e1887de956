"""The shortcuts that large grids get, against the full solves that they stand for."""

from dataclasses import replace

import numpy as np
import pytest

from powsybl_facts.core import problem as problem_module
from powsybl_facts.core.operation.baseline import solve_baseline
from powsybl_facts.core.operation.design import Design, Terms
from powsybl_facts.core.operation.operating import OPERATING, cold_start, operate
from powsybl_facts.core.operation.reference import Baseline
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.siting import search
from powsybl_facts.core.siting.choice import Rules
from powsybl_facts.core.siting.estimates import estimate_gains
from powsybl_facts.core.siting.justification import absences
from powsybl_facts.core.siting.planner import plan_devices
from powsybl_facts.core.sizing import joint
from powsybl_facts.core.sqp import lockstep, power_flow
from powsybl_facts.core.sqp.offer import Offer
from powsybl_facts.core.sqp.solver import Effort, Sqp
from tests.cases import pglib_optima
from tests.studies import NO_CANDIDATES, core_problem, levels

CASE = "pglib_opf_case118_ieee"


def started(loads, case=CASE):
    problem, scenarios = core_problem(case, scenario=levels(loads))
    return problem, solve_baseline(problem, scenarios, "schedule", Runner())


def planned(problem, baseline, rules, runner):
    return plan_devices(problem, Baseline(baseline, baseline, None), rules, runner)


def saving(problem, baseline, design):
    return baseline.total_cost(problem) - design.total_cost(problem)


@pytest.fixture
def make_large(monkeypatch):
    def make():
        monkeypatch.setattr(problem_module, "_LARGE_GRID", 1)
        monkeypatch.setattr(joint, "_SITES_PER_ROUND", 100)

    return make


@pytest.fixture
def approaches(monkeypatch):
    """Whether each approach succeeded."""
    found, approach = [], Sqp.approach
    monkeypatch.setattr(Sqp, "approach", lambda sqp: found.append(approach(sqp)) or found[-1])
    return found


@pytest.mark.parametrize("iterations", [30, -18], ids=["succeeding", "failing"])
def test_an_approach_leads_to_the_sqps_own_optimum(iterations, make_large, approaches, monkeypatch):
    problem, baseline = started([1.05])
    terms = Terms.anywhere(problem.sites)
    exact = joint.size_jointly(problem, baseline, terms, Effort(), Runner())
    assert not approaches
    make_large()
    monkeypatch.setattr(lockstep, "_MOST_ITERATIONS", iterations)
    again = solve_baseline(problem, baseline.scenarios, "schedule", Runner())
    design = joint.size_jointly(problem, again, terms, Effort(), Runner())
    assert approaches == [iterations > 0] * 2
    assert again.operating_cost == pytest.approx(baseline.operating_cost, rel=1e-6)
    assert design.is_feasible and design.converged
    assert saving(problem, baseline, design) > 0.999 * saving(problem, baseline, exact) > 0


def test_an_approach_takes_in_the_limits_that_its_start_was_far_from():
    problem, (scenario,) = core_problem("pglib_opf_case500_goc__api", **NO_CANDIDATES)
    sqp = Sqp(problem, [scenario], [1.0], [cold_start(problem, scenario)], Offer.fixed(np.zeros(0)))
    assert sqp.approach() and sqp.violation < 1e-5
    assert sqp.operations()[0].cost == pytest.approx(
        pglib_optima()["pglib_opf_case500_goc__api"][1], rel=1e-4
    )


def test_a_run_stopped_during_the_approach_keeps_its_start(make_large, monkeypatch):
    (problem, baseline), runner, approach = started([1.05]), Runner(), Sqp.approach
    make_large()
    monkeypatch.setattr(
        Sqp, "approach", lambda sqp: setattr(runner, "stop_reason", "Ctrl-C") or approach(sqp)
    )
    design = joint.size_jointly(problem, baseline, Terms.anywhere(problem.sites), Effort(), runner)
    assert (design.operations, design.built, design.converged) == (baseline.operations, [], False)


def test_chained_baselines_cost_what_cold_ones_do(make_large, approaches):
    problem, cold = started(np.linspace(0.8, 1.05, 9).tolist())
    make_large()
    chained = solve_baseline(problem, cold.scenarios, "schedule", Runner())
    assert len(approaches) == 5
    assert [o.cost for o in chained.operations] == pytest.approx([o.cost for o in cold.operations], rel=1e-6)


def test_curvatures_are_the_second_differences_of_the_solved_cost(monkeypatch):
    monkeypatch.setattr(lockstep, "_SMOOTHING", 1e-10)
    problem, baseline = started([1.05])
    (scenario,), (bare,), step = baseline.scenarios, baseline.operations, 2e-3
    best = [np.flatnonzero(kind)[np.argsort(-bare.site_values[kind])[:3]] for kind in problem.sites.families]
    chosen, sizes = np.sort(np.concatenate(best)), np.zeros(len(problem.sites))
    sizes[chosen] = 0.1
    found = Sqp(problem, [scenario], [problem.hours], bare.points, Offer.fixed(sizes)).curvatures(chosen)

    def value(site, size):
        own = size * (np.arange(len(sizes)) == site)
        return operate(problem, scenario, own, bare.points, Effort(tolerance=1e-11)).site_values[site]

    differences = [(value(site, 0.0) - value(site, step)) / step for site in chosen]
    # One of them is zero, where no relative tolerance can hold.
    assert found == pytest.approx(differences, rel=0.05, abs=0.01 * np.median(differences))


def test_estimates_find_the_site_that_gains_most():
    problem, baseline = started([1.05, 0.95])
    chosen = np.sort(np.argsort(problem.sites.price - baseline.site_values)[:12])
    estimated = estimate_gains(problem, baseline, chosen, Runner(), "")
    terms = [Terms.at(problem.sites, [site], np.inf) for site in chosen]
    solved = np.array(
        [saving(problem, baseline, joint.solve_jointly(problem, baseline, t, Effort())) for t in terms]
    )
    assert solved.argmax() in np.argsort(-estimated)[:3]
    assert 0.6 < np.median(estimated / solved) < 1.6


def test_a_search_on_estimates_saves_nearly_what_one_on_trials_does(monkeypatch):
    problem, baseline = started([1.05, 0.95])
    tried = planned(problem, baseline, Rules(max_devices=6), Runner())
    monkeypatch.setattr(search, "_BUSES_PER_ROUND", 1)
    stages = set()
    found = planned(problem, baseline, Rules(max_devices=6), Runner(progress=lambda s, *_: stages.add(s)))
    assert "Estimating what sites would gain" in stages
    assert saving(problem, baseline, found.design) > 0.98 * saving(problem, baseline, tried.design)
    assert [point.devices for point in found.choice.curve] == list(range(7))


def test_a_search_recovers_from_estimates_that_are_far_too_high(monkeypatch):
    problem, baseline = started([1.05, 0.95])
    monkeypatch.setattr(search, "_BUSES_PER_ROUND", 1)
    asked, resize = [], search.resize

    def too_rough_to_move(problem, effort, job, runner):
        """As a solve may when its first step fails, and promised less than is thought negligible."""
        asked.append(effort.negligible > baseline.total_cost(problem))
        return job[0] if asked[-1] else resize(problem, effort, job, runner)

    sound = planned(problem, baseline, Rules(max_devices=3), Runner()).design
    monkeypatch.setattr(
        search, "estimate_gains", lambda *given, **named: 1e15 * estimate_gains(*given, **named)
    )
    monkeypatch.setattr(search, "resize", too_rough_to_move)
    misled = planned(problem, baseline, Rules(max_devices=3), Runner()).design
    assert any(asked) and len(misled.built) == 3
    assert saving(problem, baseline, misled) > 0.9 * saving(problem, baseline, sound)


def test_devices_are_justified_to_a_hundredth_of_their_worth(make_large):
    problem, baseline = started([1.05, 0.95])
    design = planned(problem, baseline, Rules(max_devices=4), Runner()).design
    make_large()
    for site, absence in absences(problem, design, baseline, Runner()).items():
        sizes = design.sizes * (np.arange(len(design.sizes)) != site)
        exact = [
            operate(problem, s, sizes, None, replace(OPERATING, tolerance=1e-9)) for s in design.scenarios
        ]
        extra = Design(design.scenarios, sizes, tuple(exact)).operating_cost - design.operating_cost
        assert absence.operating_cost - design.operating_cost == pytest.approx(extra, rel=0.01)


def test_a_power_flow_that_ends_further_off_gives_its_start_back(monkeypatch):
    problem, baseline = started([1.0])
    heavier = replace(baseline.scenarios[0], load_p=baseline.scenarios[0].load_p * 1.001)
    sqp = Sqp(problem, [heavier], [1.0], baseline.points, Offer.fixed(baseline.sizes))
    start = sqp.values

    def astray(model, system, values, step, residual_of):
        x = values.x.copy()
        x[model.va[::2]] += 0.1
        return model.evaluate(x), 10.0

    monkeypatch.setattr(power_flow, "_chord_steps", astray)
    sqp.balance()
    assert np.array_equal(sqp.values.x, start.x)
