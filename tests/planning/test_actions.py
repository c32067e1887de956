"""Curative actions, judged by plain pypowsybl replaying the files that are written."""

import numpy as np
import pypowsybl as pp
import pytest
from typer.testing import CliRunner

import powsybl_facts as facts
from powsybl_facts.cli.commands import app
from tests.equipment.corridor import add_level, add_link, add_shunt, add_taps, add_transformer, corridor
from tests.operator_view import replayed
from tests.powsybl.tiny import add_limit, at

NOTHING = {"ids": []}
LIMITS = {"temporary_scale": 1.5, "margin": 0.002}


def doubled(mva=None, **keys):
    """The corridor with a second line, "AB2", whose loss is the outage."""
    network = corridor(mva=mva, **keys)
    line = {"r": 1.5, "x": 25.0, "g1": 0.0, "g2": 0.0, "b1": 0.0, "b2": 0.0}
    network.create_lines(id="AB2", **at("A", 1), **at("B", 2), **line)
    return network


def with_shifter():
    network = doubled(270.0)
    add_transformer(network, "PST", "A", "B")
    add_taps(network, "PST", "phase", np.linspace(-5, 5, 21), regulation_mode="CURRENT_LIMITER")
    return network


def with_link():
    network = doubled(330.0)
    add_link(network, "A", "B", 20.0)
    return network


def with_bank():
    network = doubled(mvar=500.0)
    network.update_voltage_levels(id="VL-A", high_voltage_limit=402.0)
    add_shunt(network, "BANK", "B", 60.0, 8)
    return network


def with_tap():
    network = doubled(mvar=150.0)
    add_level(network, "C", 100.0, band=0.01)
    network.create_loads(id="LC", p0=100.0, q0=30.0, **at("C"))
    add_transformer(network, "T", "B", "C", (400.0, 100.0), x=2.0)
    add_taps(network, "T", "ratio", np.linspace(0.85, 1.15, 31))
    return network


def plan(network, actions, limits=LIMITS, **keys):
    security = {"contingencies": ["AB2"], "actions": actions} | keys.pop("security", {})
    return facts.plan(
        network, facts.Study(**{"max_devices": 0} | keys, limits=limits, security=security), jobs=1
    )


def assert_replays(result, network, tmp_path, scenario=None, most=1.5):
    """Temporary limits before the action, and none flagged after it."""
    before, after = replayed(
        facts.apply(result, network, scenario, actions_to=tmp_path / "s"), tmp_path / "s"
    )
    assert set(after) == {name for name, flags in before.items() if flags} != set()
    assert all(ratio <= most for flags in before.values() for ratio in flags)
    assert not any(after.values())


@pytest.mark.parametrize(
    ("build", "kind"),
    [(with_shifter, "phase_shifters"), (with_link, "hvdc"), (with_bank, "shunts"), (with_tap, "ratio_taps")],
)
def test_each_kind_of_control_cures_an_outage_that_fails_without_it(build, kind, tmp_path):
    network = build()
    limits = LIMITS | {"voltage": [{"min_pu_after_outage": 0.85}]}
    held = {"controls": {kind: NOTHING}} if kind != "ratio_taps" else {}
    others = [key for key in ("shunts", "ratio_taps") if key != kind]
    assert plan(network, others, limits, **held).exit_code == 3
    result = plan(network, [kind], limits, **held)
    assert result.exit_code == 0, result.message
    assert list(result.record.outages[0].action_positions) == [kind]
    assert_replays(result, network, tmp_path)


@pytest.fixture(scope="module")
def shedding():
    """After the outage one line of 400 MVA must carry a load of 450 MW, or of 225."""
    security = {"outage_probability": 0.01, "outage_probabilities": {"AB2": 0.002}}
    scenarios = [{"name": "peak"}, {"name": "night", "load_scale": 0.5}]
    network = doubled(400.0)
    return network, plan(network, ["shed"], security=security, value_of_lost_load=1e4, scenario=scenarios)


def test_load_is_shed_only_while_the_outage_stands_and_only_where_it_must_be(shedding, tmp_path):
    network, result = shedding
    peak, night = result.record.outages
    assert result.exit_code == 0
    assert not night.has_action
    assert 50 < (mw := peak.action_shed_mw["L"]) < 60
    year = result.record.benefits.plan
    assert (year.lost_load_mwh, year.shed_after_outage_mwh) == pytest.approx((0, 8760 / 2 * 0.002 * mw))
    assert result.record.scenarios[0].action_per_hour == pytest.approx(0.002 * 1e4 * mw)
    assert result.record.baseline.total == pytest.approx(result.cost.total)
    assert_replays(result, network, tmp_path, "peak")


@pytest.mark.parametrize("mw", [30.0, 80.0])
def test_verify_refuses_an_action_that_is_too_small_or_not_paid_for(shedding, mw):
    network, result = shedding
    record = result.record.model_copy(deep=True)
    record.outages[0].action_shed_mw["L"] = mw
    found = facts.verify(facts.Plan(record), network, jobs=1)
    assert found.faults
    assert found.violations.empty == (mw == 80.0)


def test_the_command_writes_any_scenarios_actions_and_the_report_lists_them(shedding, tmp_path):
    network, result = shedding
    network.save(tmp_path / "in.xiidm")
    result.save(tmp_path / "out")
    assert "Shed 5" in (tmp_path / "out" / "report.html").read_text()
    for name, count in (("peak", 1), ("night", 0)):
        words = [
            "apply",
            tmp_path / "out",
            tmp_path / "in.xiidm",
            "--scenario",
            name,
            "--out",
            tmp_path / "s.xiidm",
        ]
        assert CliRunner().invoke(app, list(map(str, words))).exit_code == 0
        written = pp.network.load(tmp_path / "s.xiidm")
        assert len(replayed(written, tmp_path / "s")[1]) == count
    assert written.get_loading_limits()["value"].xs(1200, level="acceptable_duration").tolist() == [600.0]


def test_a_new_bank_is_bought_for_an_action_alone(tmp_path):
    network = doubled(mvar=400.0)
    network.update_voltage_levels(id="VL-A", low_voltage_limit=399.0, high_voltage_limit=401.0)
    network.update_voltage_levels(id="VL-B", low_voltage_limit=384.0, high_voltage_limit=387.0)
    offers = {"svc": {"candidates": NOTHING}, "series": {"candidates": NOTHING}}
    offers["capacitor"] = {"cost_per_mvar": 1e4, "step_mvar": 20}
    limits = {"voltage": [{"min_pu_after_outage": 0.85}]}
    result = plan(network, ["shunts"], limits, max_devices=1, **offers)
    assert result.exit_code == 0, result.message
    (device,), (outage,) = result.record.devices, result.record.outages
    assert outage.action_positions["shunts"][device.id] == device.capacity / 20 > 5
    assert result.record.scenarios[0].point.positions["shunts"][device.id] < 3
    assert_replays(result, network, tmp_path)


def test_a_new_shifter_acts_where_no_one_tap_suits_both_states(tmp_path):
    network = doubled(200.0)
    line = {"r": 1.5, "x": 25.0, "g1": 0.0, "g2": 0.0, "b1": 0.0, "b2": 0.0}
    network.create_lines(id="AB3", **at("A", 1), **at("B", 2), **line)
    add_limit(network, "AB3", 280.0, "APPARENT_POWER")
    add_limit(network, "AB2", 153.0, "APPARENT_POWER")
    keys = {"max_devices": 1, "svc": {"candidates": NOTHING}, "series": {"candidates": NOTHING}}
    keys["phase_shifter"] = {"cost_per_degree": 1e5, "step_degree": 0.1, "candidates": ["AB"]}
    security = {"after_outage": "automatic"}
    held, acting = (plan(network, own, security=security, **keys) for own in ([], ["phase_shifters"]))
    assert (held.exit_code, acting.exit_code) == (3, 0)
    assert_replays(acting, network, tmp_path)


@pytest.mark.parametrize(
    ("security", "words"),
    [
        ({"actions": ["shed"]}, "outage_probability"),
        ({"actions": ["shed"], "outage_probability": 0.1}, "value_of_lost_load"),
        ({"actions": ["shunts"], "after_outage": "reoptimised"}, "automatic"),
        ({"outage_probabilities": {"AB3": 0.1}}, "AB3"),
    ],
)
def test_actions_that_cannot_be_priced_or_replayed_are_refused(security, words):
    with pytest.raises(facts.InputError, match=words):
        plan(doubled(), [], security=security)


def limit_twice(network, temporary):
    network.create_loading_limits(
        element_id=["AB"] * 2,
        side=["ONE"] * 2,
        name=["permanent", "short"],
        type=["APPARENT_POWER"] * 2,
        value=[400.0, temporary],
        acceptable_duration=[-1, 1200],
    )


def test_a_temporary_scale_counts_with_no_action_only_through_a_duration_and_spares_own_limits():
    network, security = doubled(), {"after_outage": "automatic"}
    limit_twice(network, 400.0)
    codes = [
        plan(network, [], security=security | {"temporary_limit_s": seconds}).exit_code
        for seconds in (None, 1200, 1201)
    ]
    assert codes == [3, 0, 3]
    limit_twice(network, 420.0)
    result = plan(network, [], security=security | {"temporary_limit_s": 1200})
    assert result.violations["limit"].tolist() == pytest.approx([420.0])
    assert result.verification.violations["limit"].tolist() == pytest.approx([420.0])
