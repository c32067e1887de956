"""Units that a series puts in service, that are off, or that the merit order starts."""

import numpy as np
import pandas as pd
import pypowsybl as pp
import pytest

import powsybl_facts as facts
from benchmarks import rts_gmlc
from tests.cases import shared_network
from tests.equipment.corridor import corridor
from tests.powsybl import tiny
from tests.powsybl.tiny import add_generator
from tests.studies import NO_CANDIDATES, plan

# Lossless, so that each hour's cost can be worked out by hand. Bus 2 has the load, behind a line of 150 MVA.
CASE = """function mpc = grid
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 138 1 1.1 0.9;
2 2 100 0 0 0 1 1 0 138 1 1.1 0.9;
];
mpc.gen = [
1 50 0 90 -90 1 100 1 100 20;
1 50 0 90 -90 1 100 1 120 40;
2 10 0 30 -30 1 100 1 100 10;
1 0 0 10 -10 1 100 0 200 0;
2 0 0 40 -40 1 100 1 0 0;
];
mpc.branch = [
1 2 0 0.01 0 150 0 0 0 0 1 -360 360;
];
mpc.gencost = [
2 0 0 2 30 200;
2 0 0 2 10 100;
2 0 0 2 90 300;
2 0 0 2 0 0;
2 0 0 2 0 0;
];
mpc.gen_name = {'gas'; 'coal'; 'peaker'; 'wind'; 'condenser'};
"""
GAS, COAL, PEAKER, WIND, CONDENSER = "GEN-1", "GEN-1#0", "GEN-2", "GEN-1#1", "GEN-2#0"


@pytest.fixture
def case(tmp_path):
    (tmp_path / "grid.m").write_text(CASE)
    return tmp_path / "grid.m"


def hours(**columns):
    table = pd.DataFrame(columns, dtype=float).rename(columns={"load": "LOAD-2"})
    return table.set_axis(pd.date_range("2031-01-01", periods=len(table), freq="h"))


def planned(network, generators=None, **series):
    result = plan(network, **NO_CANDIDATES, generators=generators or {}, time_series=series)
    assert result.exit_code == 0, result.message
    return result


def stopped(result):
    return [set(scenario.stopped_generators) for scenario in result.record.scenarios]


def flags(network):
    """What pypowsybl's own security analysis finds, at its defaults, beyond 0.1 %."""
    state = pp.security.create_analysis().run_ac(network)
    assert state.pre_contingency_result.status.name == "CONVERGED"
    found = state.limit_violations
    return int((abs(found["value"] / found["limit"] - 1) > 1e-3).sum())


def test_a_series_puts_a_unit_in_service_and_no_availability_stops_it(case, tmp_path):
    available = hours(wind=[25, 0], gas=[100, 0], condenser=[0, 0])
    result = planned(case, load_p=hours(load=[100, 100]), generator_available=available)
    assert stopped(result) == [set(), {GAS, WIND}]
    assert result.scenarios["cost_per_hour"].tolist() == pytest.approx(
        [600 + 600 + 450 + 900, 400 + 900 + 900]
    )

    result.save(tmp_path / "out")
    for network in (case, tmp_path / "out" / "reinforced.xiidm"):
        assert facts.verify(tmp_path / "out", network, jobs=1).passed
    windy, calm = (facts.apply(result, case, name) for name in result.scenarios.index)
    assert flags(windy) == flags(calm) == 0
    assert windy.get_generators().loc[WIND, "p"] == pytest.approx(-25, abs=1e-3)
    off = calm.get_generators().loc[[GAS, WIND]]
    assert not off[["p", "q", "voltage_regulator_on"]].to_numpy(float).any()

    result.record.scenarios[0].stopped_generators.append(WIND)
    assert not facts.verify(result, case, jobs=1).passed


def test_commitment_from_the_schedule(case):
    schedule = hours(gas=[0, 40], coal=[100, 60], peaker=[0, 0])
    result = planned(case, {"commitment": "schedule"}, generator_p=schedule)
    assert stopped(result) == [{GAS, PEAKER}, {PEAKER}]
    assert result.scenarios["cost_per_hour"].tolist() == pytest.approx([1100, 300 + 600 + 800])


def test_the_merit_order_keeps_its_reserve_and_starts_what_the_network_needs(case):
    result = planned(case, {"commitment": "merit_order", "reserve": 0.1}, load_p=hours(load=[100, 115, 170]))
    assert stopped(result) == [{GAS, PEAKER}, {PEAKER}, set()]
    assert result.scenarios["cost_per_hour"].tolist() == pytest.approx([1100, 1850, 4500], rel=1e-4)
    assert any("Ramps, minimum up and down times" in note for note in result.assumptions)


def test_must_run_units_by_name(case):
    result = planned(case, {"commitment": "merit_order", "must_run": ["peaker"]}, load_p=hours(load=[100]))
    assert stopped(result) == [{GAS}]
    with pytest.raises(facts.InputError, match=r"generators\.must_run: 'peeker'"):
        planned(case, {"commitment": "merit_order", "must_run": ["peeker"]}, load_p=hours(load=[100]))


def test_the_whole_series_and_its_assessment_run_the_same_units(case):
    loads = np.linspace(50, 190, 15)
    series = {"load_p": hours(load=loads), "scenarios": 3}
    study = facts.Study(**NO_CANDIDATES, generators={"commitment": "merit_order"}, time_series=series)
    result = facts.plan(case, study, jobs=1)
    gas, peaker = loads > 120 / 1.1, np.where(loads >= 150, np.maximum(loads - 150, 10), 0)
    from_gas = gas * np.maximum(loads - peaker - 120, 20)
    costs = (
        100 + 10 * (loads - peaker - from_gas) + 200 * gas + 30 * from_gas + 300 * (peaker > 0) + 90 * peaker
    )
    assert result.exit_code == 0
    assert result.cost.operating_per_hour == pytest.approx(costs.mean(), rel=1e-4)
    assert facts.assess(result, case, study, jobs=1).steps["cost_per_hour"].tolist() == pytest.approx(
        costs, rel=1e-4
    )


def test_lowering_minimum_outputs_is_a_warning(case):
    assert any(
        "every minimum was lowered" in text for text in planned(case, load_p=hours(load=[50])).warnings
    )


def test_a_stopped_iidm_unit_runs_by_its_series_and_keeps_its_minimum():
    network = tiny.ring()
    tiny.add_generator(network, "U", "B", target_p=0.0, min_p=20.0, max_p=60.0)
    result = planned(network, generator_available=hours(U=[60, 0]))
    assert result.generation.loc["U"].tolist() == pytest.approx([20, 0], abs=1e-3)
    assert flags(facts.apply(result, network)) == 0


def test_load_scale_multiplies_dispatchable_loads(tmp_path):
    text = CASE.replace("2 0 0 40 -40 1 100 1 0 0", "2 -20 -5 0 -5 1 100 1 0 -20").replace(
        "2 2 100", "2 1 100"
    )
    (tmp_path / "grid.m").write_text(text.replace("2 0 0 2 0 0;\n]", "2 0 0 2 1000 0;\n]"))
    result = plan(tmp_path / "grid.m", **NO_CANDIDATES, scenario=[{"load_scale": 1.5}, {"load_scale": 0.8}])
    assert result.exit_code == 0, result.message
    outputs = [(s.point.generator_p_mw[-1], s.point.generator_q_mvar[-1]) for s in result.record.scenarios]
    assert np.ravel(outputs).tolist() == pytest.approx([-30, -7.5, -16, -4], abs=1e-3)
    assert flags(facts.apply(result, tmp_path / "grid.m")) == 0


def test_two_days_of_rts_gmlc_from_its_published_tables(tmp_path):
    folder = shared_network("rts-gmlc")
    for table in folder.glob("*.csv"):
        (tmp_path / table.name).write_text("\n".join(table.read_text().splitlines()[:49]))
    (tmp_path / "study.toml").write_text(f"max_devices = 0\n{rts_gmlc.STUDY}")
    result = facts.plan(folder / "RTS_GMLC.m", tmp_path / "study.toml", jobs=1)
    tables = {path.stem: pd.read_csv(path).iloc[:, 4:].sum(axis=1).mean() for path in tmp_path.glob("*.csv")}
    year = result.record.benefits.plan
    assert (result.exit_code, result.record.series_check.steps) == (0, 48)
    assert year.load_mwh == pytest.approx(8760 * tables.pop("DAY_AHEAD_regional_Load"))
    assert year.renewable_mwh == pytest.approx(8760 * sum(tables.values()), rel=1e-3)
    assert year.curtailed_mwh < 0.2 * year.renewable_mwh
    assert flags(facts.apply(result, folder / "RTS_GMLC.m")) == 0


def test_a_unit_with_less_available_than_its_minimum_is_off():
    network = corridor(mw=150.0, mvar=0.0, r=0.0)
    add_generator(network, "CHEAP", "B", min_p=70.0, target_p=70.0, target_v=400.0)
    hours = pd.date_range("2030-01-01", periods=2, freq="h")
    costs = pd.DataFrame({"id": ["G", "CHEAP"], "linear": [50.0, 10.0]})
    series = {"generator_available": pd.DataFrame({"CHEAP": [300.0, 40.0]}, hours)}
    result = plan(network, generators={"costs": costs}, time_series=series, max_devices=0)
    assert result.exit_code == 0, result.message
    assert result.cost.operating_per_hour == pytest.approx(150 * (10 + 50) / 2, rel=1e-4)
