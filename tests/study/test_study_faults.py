import math

import pytest

from powsybl_facts.adapters.study.scenarios import MAX_SCENARIOS, Scenario
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.errors import InputError


def faults_of(**keys):
    with pytest.raises(InputError) as caught:
        Study(**keys)
    return caught.value.faults


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"horizon_year": 5}, "horizon_year: unknown key; did you mean 'horizon_years'?"),
        ({"svc": {"Cost_Per_MVAr": 1}}, "svc.Cost_Per_MVAr: unknown key; did you mean 'cost_per_mvar'?"),
        ({"cost_per_mvar": 1}, "cost_per_mvar: unknown key here; it belongs in svc"),
        ({"svc": {"max_devices": 1}}, "it belongs at the top of the study"),
        ({"output": {"discountrate": 1}}, "did you mean 'discount_rate'?"),
        ({"svc": {"max_device": 1}}, "did you mean 'max_devices'?"),
        ({"svc": {"min_kv": 1}}, "it belongs in svc.candidates"),
        ({"output": {"zzz": 1}}, "the keys here are iidm_version, series_as_element, formats"),
        ({"self": 1}, "self: unknown key"),
        ({"max_devices": "unlimted"}, "or 'unlimited', not 'unlimted'; did you mean 'unlimited'?"),
        ({"max_devices": -1}, "max_devices: must be at least 0 or 'unlimited', not -1"),
        ({"dispatch": "economical"}, "did you mean 'economic'?"),
        ({"svc": {"cost_per_mvar": -5}}, "svc.cost_per_mvar: must be at least 0, not -5"),
        ({"budget": math.nan}, "budget: must be a finite number, not nan"),
        ({"budget": True}, "must be a number, not true"),
        ({"budget": "1,5"}, "write it without quotes, with a point for decimals"),
        ({"svc": {"candidates": "BUS-8"}}, "must be a list of ids or a table"),
        ({"svc": {"min_mvar": 700}}, "svc: min_mvar (700) is above max_mvar (600)"),
        ({"network": {"parameters": {"a": True}}}, "network.parameters.a: must be text in quotes"),
        ({"scenario": {"name": "peak"}}, "start each with [[scenario]]"),
        ({"scenario": [{}, {"weight": "x"}]}, "scenario[2].weight: must be a number"),
        ({"sampling": {"segment": [{"weight": 1}]}}, "sampling.segment[1].load_scale: this key is required"),
        ({"scenario": [{"weight": 0}, Scenario(weight=0)]}, "the weights are all zero"),
        ({"scenario": [{"name": "scenario-2"}, {}]}, "'scenario-2' is used 2 times"),
        ({"scenario": [{"name": "a / b"}]}, "' / ' is reserved"),
        ({"scenario": [{"snapshot": "a", "variant": "b"}]}, "snapshot or variant, not both"),
        ({"scenario": [{}], "sampling": {}}, "scenario and sampling: give only one"),
        ({"scenario": [{"year": 11}]}, "year 11 is beyond horizon_years (10)"),
        ({"sampling": {"years": 3}, "horizon_years": 2}, "sampling.years: year 3 is beyond"),
        ({"scenario": [{"year": 1}, {}]}, "missing in scenario[2]"),
        ({"time_series": {"load_p": 3}}, "time_series.load_p: must be the path of a table or a DataFrame"),
        ({"time_series": {"load_p": "a", "grid2op": "b"}}, "not both"),
        ({"time_series": {"time_zone": "UTC"}}, "time_zone needs a table"),
        ({"scenario": [{}] * (MAX_SCENARIOS + 1)}, "above the limit of 100,000"),
    ],
)
def test_one_fault_gives_one_sentence(keys, expected):
    (fault,) = faults_of(**keys)
    assert expected in fault


def test_faults_of_keys_and_between_keys_come_together():
    assert len(faults_of(budget=-1, svc={"cost": 1}, scenario=[{"weight": 0}], sampling={})) == 4


def test_any_year_is_allowed_when_only_investment_is_priced():
    assert Study(horizon_years=0, scenario=[{"year": 30}]).scenario[0].year == 30


def test_a_time_series_may_leave_its_source_to_the_network():
    assert Study(time_series={"load_scale": 1.2}).time_series.grid2op is None
