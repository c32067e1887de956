"""The figures of a time-series plan are those of every step."""

import itertools
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import powsybl_facts as facts
from powsybl_facts.adapters.plan import year
from powsybl_facts.core import runner
from powsybl_facts.core.scenarios.reduction import matching_weights
from powsybl_facts.core.year import pilot, survey
from powsybl_facts.core.year.worth import Valuation
from tests.powsybl import tiny

HOURS = 8760


@pytest.fixture(scope="module")
def network():
    """Cheap power at A reaches B only up to the 60 MVA of line AB; reactance in AB diverts it through C."""
    network = tiny.ring()
    tiny.add_generator(network, "DEAR", "B")
    tiny.add_limit(network, "AB", 60.0, "APPARENT_POWER")
    return network


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    costs = tmp_path_factory.mktemp("costs") / "costs.csv"
    costs.write_text("id,linear\nG,10\nDEAR,60\n")

    def study(loads, price=50_000, **series):
        table = pd.DataFrame({"LB": loads}, pd.date_range("2031-01-01", periods=len(loads), freq="h"))
        return facts.Study(
            horizon_years=1,
            generators={"costs": costs},
            svc={"candidates": []},
            series={"candidates": ["AB"], "cost_per_ohm": price},
            time_series={"load_p": table, **series},
        )

    return study


def test_the_headline_is_that_of_all_steps_and_the_steps_are_refined(network, study):
    given = study(30 + 75 * np.linspace(0, 1, 60) ** 2, scenarios=4)
    result = facts.plan(network, given, jobs=1)
    whole, check = facts.assess(result, network, given, jobs=1), result.record.series_check
    assert result.exit_code == 0, result.message
    assert result.saving.total == pytest.approx(whole.saving.total, rel=1e-3)
    assert result.cost.operating_per_hour == pytest.approx(whole.after.operating_per_hour, rel=1e-5)
    assert result.record.baseline.total == pytest.approx(HOURS * whole.before.operating_per_hour, rel=1e-5)
    assert result.devices["saving_lost"].item() == pytest.approx(whole.saving.total, rel=1e-3)
    served = HOURS * (given.time_series.load_p["LB"].mean() + 30)
    assert [result.record.benefits.plan.load_mwh, whole.record.benefits.plan.load_mwh] == pytest.approx(
        [served] * 2
    )
    assert check.rounds > 1
    assert check.estimated_saving_per_hour == pytest.approx(check.saving_per_hour, rel=0.02)
    assert facts.verify(result, network, jobs=1).passed


def test_a_long_series_is_refined_on_samples_yet_its_figures_are_those_of_all_steps(
    network, study, monkeypatch
):
    given, stages = study(30 + 75 * np.linspace(0, 1, 240) ** 2, scenarios=4), []
    exact = facts.plan(network, given, jobs=1)
    monkeypatch.setattr(year, "SHORTEST_SERIES", 200)
    monkeypatch.setattr(pilot, "_SAMPLE", 30)
    result = facts.plan(network, given, jobs=1, progress=lambda stage, done, _: done or stages.append(stage))
    assert stages.count("Trying a sample of the steps") > 1
    assert result.saving.total == pytest.approx(facts.assess(result, network, given).saving.total, rel=1e-4)
    assert result.saving.total == pytest.approx(exact.saving.total, rel=0.01)


def test_a_few_matched_rows_have_the_mean_of_all_where_as_many_at_random_do_not():
    random = np.random.default_rng(0)
    features = random.exponential(size=(2000, 8)) * (random.random((2000, 8)) < 0.2)
    weights = np.full(2000, 1 / 2000)
    few = matching_weights(features, weights, 12, [5], np.arange(0, 2000, 4))
    chosen = np.flatnonzero(few)
    assert len(chosen) <= 12
    assert {*chosen} <= {5, *range(0, 2000, 4)}
    assert (few.sum(), few[5]) == pytest.approx((1, weights[5]))
    assert few @ features == pytest.approx(weights @ features, rel=1e-3)
    assert features[:12].mean(axis=0) != pytest.approx(weights @ features, rel=0.3)


@pytest.mark.parametrize("seed", range(20))
def test_a_matched_row_weighs_at_least_what_it_did(seed):
    random = np.random.default_rng(seed)
    weights = random.dirichlet(np.ones(24))
    few = matching_weights(random.exponential(size=(24, 30)) ** 3, weights, 20, [0], np.arange(24))
    assert few.sum() == pytest.approx(1)
    assert (few >= weights)[few > 0].all()


def test_no_device_stays_that_loses_money_over_the_series(network, study):
    # The step nearest the mean gains as much as any, yet nearly half of the steps gain nothing.
    loads = np.array([20.0] * 9 + [105.0] * 2 + [150.0] * 9)
    alone = facts.plan(network, study([105.0], price=900_000), jobs=1)
    given = study(loads, price=900_000, scenarios=2, max_rounds=1)
    assert facts.assess(alone, network, given, jobs=1).saving.total < 0 < alone.saving.total
    result = facts.plan(network, given, jobs=1)
    assert (result.exit_code, len(result.devices), result.saving.total) == (0, 0, 0)
    assert any("not paying over the whole series" in note for note in result.assumptions)


def test_devices_are_valued_on_a_fraction_of_a_long_series():
    random, count, solved = np.random.default_rng(1), 5000, []
    congestion = random.exponential(size=count) * (random.random(count) < 0.2)
    gains = congestion * random.uniform(0.5, 1.5, (4, count)) * [[50], [20], [5], [5]]
    # The second loses money by a fifth, the last two by far; but one step needs the last.
    prices = HOURS * gains.mean(axis=1) * [0.5, 1.25, 4, 4]
    problem = SimpleNamespace(hours=HOURS, sites=SimpleNamespace(price=prices, site_cost=np.zeros(4)))

    def operate(sizes, steps):
        solved.extend(steps)
        costs, stress = (
            1000 - gains[list(sizes)].sum(axis=0),
            SimpleNamespace(breaches=[SimpleNamespace(excess=1)]),
        )
        broken = {step: step == 77 and 3 not in sizes for step in steps}
        return [
            SimpleNamespace(
                weight=1 / count,
                cost=costs[step],
                stress=stress,
                breach_count=bad,
                holds=not bad,
                failure=None,
            )
            for step, bad in broken.items()
        ]

    sizes = dict.fromkeys(range(4), 1.0)
    before, after = (SimpleNamespace(summaries=operate(own, range(count))) for own in ({}, sizes))
    solved.clear()
    worths = Valuation(problem, sizes, before, after, operate).paying(sizes, [])
    assert {site: worth.is_needed for site, worth in worths.items()} == {0: False, 3: True}
    assert worths[0].per_hour == pytest.approx(gains[0].mean(), rel=0.05)
    assert len(solved) < count / 4


def test_a_saving_that_rests_on_few_hours_is_found_and_named(network, study):
    loads = np.full(80, 40.0) + np.linspace(0, 5, 80)
    loads[[17, 18, 51]] = 100, 104, 102
    result = facts.plan(network, study(loads, price=30_000, scenarios=2), jobs=1)
    assert len(result.devices) == 1 and result.saving.total > 0
    assert any(text.startswith("A few hours carry most of the saving") for text in result.warnings)


def test_an_assessment_stops_within_a_step_of_its_time_limit(network, study, monkeypatch):
    built, seconds = facts.plan(network, study([100.0]), jobs=1), itertools.count(step=10)
    clock = SimpleNamespace(monotonic=time.monotonic, time=lambda: next(seconds))
    monkeypatch.setattr(survey, "time", clock)
    monkeypatch.setattr(runner, "time", clock)
    result = facts.assess(built, network, study(np.linspace(40, 100, 30)), jobs=1, time_limit_s=100)
    assert (result.status, len(result.steps)) == ("incomplete", 8)
    assert result.steps["baseline_solved"].all()
