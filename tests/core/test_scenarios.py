"""Sampling, discounting, reduction and schedules."""

import numpy as np
import pytest

from powsybl_facts.core.scenarios.horizon import annuity, discounted_weights
from powsybl_facts.core.scenarios.reduction import choose_representatives, stressed_steps
from tests.studies import CASE30, core_problem, levels


def test_annuity_is_the_sum_of_discounted_years():
    assert annuity(10, 0.05) == pytest.approx(sum(1.05**-year for year in range(1, 11)))
    assert annuity(10, 0) == 10


def test_a_listed_year_stands_for_those_up_to_the_next():
    weights = discounted_weights(np.array([3.0, 1.0, 7.0]), [1, 1, 4], 5, 0.1)
    early, late = sum(1.1**-year for year in (1, 2, 3)), sum(1.1**-year for year in (4, 5))
    assert weights == pytest.approx(np.array([0.75 * early, 0.25 * early, late]) / (early + late))


def test_samples_have_the_mean_and_spread_of_their_segment():
    segment = {"weight": 1, "load_scale": 0.8, "sigma": 0.05}
    sampling = {"years": 2, "growth": 0.1, "samples_per_year": 200, "merge_uncongested": False}
    problem, scenarios = core_problem(CASE30, horizon_years=2, sampling=sampling | {"segment": [segment]})
    loads = problem.grids[0].loads
    for year, scale in ((1, 0.8), (2, 0.88)):
        p = np.array([s.load_p / loads.p for s in scenarios if s.year == year]).ravel()
        q = np.array([s.load_q / loads.q for s in scenarios if s.year == year]).ravel()
        assert (p.mean(), p.std()) == pytest.approx((scale, 0.05 * scale), abs=3e-3)
        assert abs(np.corrcoef(p, q)[0, 1]) < 0.05


def test_uncongested_segments_get_one_plain_scenario_and_the_seed_decides_the_rest():
    first, again, other = (core_problem(CASE30, sampling={"years": 1, "seed": s})[1] for s in (1, 1, 2))
    lowest = [scenario for scenario in first if "-s6-" in scenario.name]
    assert len(first) == 16
    assert [scenario.weight for scenario in lowest] == pytest.approx([0.062])
    assert lowest[0].load_p.sum() == pytest.approx(0.51 * 1.892)
    assert np.array_equal(first[0].load_p, again[0].load_p)
    assert not np.allclose(first[0].load_p, other[0].load_p)


def test_minimum_outputs_are_lowered_only_below_the_must_run_output():
    _, (usual, low) = core_problem("pglib_opf_case24_ieee_rts", scenario=levels([1.0, 0.3]))
    assert usual.minimum_output_factor == 1
    assert low.p_min == pytest.approx(usual.p_min * low.minimum_output_factor)
    assert low.p_min.sum() == pytest.approx(0.95 * low.load_p.sum())


@pytest.mark.parametrize("seed", range(3))
def test_reduction_finds_the_clusters_and_keeps_the_peak(seed):
    random = np.random.default_rng(seed)
    group = random.integers(3, size=300)
    loads = random.uniform(1, 9, (3, 20))[group] + random.normal(0, 0.05, (300, 20))
    peak = stressed_steps(loads, np.zeros((300, 0)), 1)
    chosen, stand_in = choose_representatives(loads, np.ones(300), 4, peak)
    assert peak == [loads.sum(axis=1).argmax()]
    assert len(chosen) == 4
    assert np.array_equal(group[stand_in], group)
    assert np.flatnonzero(stand_in == peak[0]).tolist() == peak
