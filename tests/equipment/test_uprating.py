"""A thicker wire as the devices' rival, against IPOPT's optima and plain pypowsybl."""

import pypowsybl as pp
import pytest

import powsybl_facts as facts
from tests.cases import case_path
from tests.operator_view import worst_flag
from tests.screening import REFERENCES
from tests.studies import CASE30, levels, plan, sizes


def test_wires_alone_and_with_devices_cost_what_ipopt_finds():
    reference = REFERENCES["30-wires"]
    result = plan(reference.case, **reference.keys())
    wires = result.record.wires_only
    assert result.exit_code == 0 and wires.meets_limits
    assert wires.total == pytest.approx(reference.wires, rel=1e-5)
    assert wires.total - result.cost.total == pytest.approx(reference.wires - reference.plan, rel=0.01)


@pytest.mark.parametrize("mode", ["automatic", "reoptimised"])
def test_wires_hold_the_outages_at_ipopts_cost(mode):
    reference = REFERENCES["3-wires"]
    keys = reference.keys()
    keys["security"]["after_outage"] = mode
    result = plan(reference.case, **keys)
    assert result.exit_code == 0, result.message
    assert "uprating" in set(result.devices["kind"])
    assert result.cost.total < 1.002 * reference.plan
    if mode == "automatic":
        lost = keys["security"]["contingencies"]
        assert worst_flag(facts.apply(result, case_path(reference.case)), lost) < 1e-3


def test_an_uprating_is_written_in_whole_steps_and_known_again(tmp_path):
    keys = {"scenario": levels([1.05]), "max_devices": 0, "uprating": {"step_mva": 2, "site_cost": 1e4}}
    result = plan(CASE30, **keys)
    assert (sizes(result), result.exit_code) == ({"LINE-6-8": pytest.approx(2)}, 0)
    result.save(tmp_path)
    written = tmp_path / "reinforced.xiidm"
    limits = pp.network.load(str(written)).get_loading_limits()
    assert limits.loc["LINE-6-8", "value"].min() == pytest.approx(32 + 2)
    assert facts.verify(result, written).passed
    assert sizes(plan(written, **keys)) == {}
    assessed = facts.assess(result, written, facts.Study(**keys), jobs=1).record
    assert (assessed.before.violated_steps, assessed.after.violated_steps) == (1, 0)

    record = result.record.model_copy(deep=True)
    record.devices[0].rating_mva /= 2  # It would then add twice what it pays for.
    assert not facts.verify(facts.Plan(record), CASE30).passed


@pytest.mark.parametrize("weaker", [0, 1])
def test_a_transformer_is_uprated_from_its_weaker_side(weaker):
    network = pp.network.create_eurostag_tutorial_example1_network()
    for end, (side, kv) in enumerate((("ONE", 380), ("TWO", 150))):
        network.create_loading_limits(
            element_id="NHV2_NLOAD",
            side=side,
            name="permanent_limit",
            type="CURRENT",
            value=1000 * (500 if end == weaker else 560) / (3**0.5 * kv),
            acceptable_duration=-1,
        )
    flow = [{"where": {"ids": ["NHV1_NHV2_1", "NHV1_NHV2_2"]}, "scale": 10}]
    keys = {"max_devices": 0, "uprating": {"candidates": ["NHV2_NLOAD"]}, "limits": {"flow": flow}}
    result = facts.plan(network, keys, jobs=1)
    assert result.exit_code == 0, result.message
    assert [device.rating_mva for device in result.record.devices] == [pytest.approx(500)]
