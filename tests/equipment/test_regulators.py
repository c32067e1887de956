"""Regulators and capability curves are planned as they are. The judge is plain pypowsybl."""

import pandas as pd
import pypowsybl as pp
import pytest

import powsybl_facts as facts
from tests.equipment.corridor import add_level, add_link, add_svc, add_transformer, corridor
from tests.operator_view import worst_flag
from tests.powsybl.tiny import add_generator, add_limit, add_line
from tests.studies import NO_CANDIDATES, plan


def double_corridor(mw=450.0, mvar=150.0):
    network = corridor(mw, mvar, x=50.0)
    add_line(network, "A", "B", id="AB2", r=1.5, x=50.0, b1=0.0, b2=0.0)
    return network


def add_plant(network, name, mvar):
    """A unit behind its transformer, which holds the voltage of B."""
    add_level(network, name, 20.0)
    add_transformer(network, f"T{name}", "B", name, (400.0, 20.0), x=0.15)
    add_generator(network, f"G{name}", name, target_p=20.0, target_v=20.0)
    network.create_minmax_reactive_limits(id=f"G{name}", min_q=-mvar, max_q=mvar)
    network.update_generators(id=f"G{name}", regulated_element_id="L")
    network.update_generators(id=f"G{name}", target_v=400.0)


def holds_as_it_is(network, outages, **keys):
    """The written network, and by outage its branches' flows. The planner must have foreseen those."""
    security = {"contingencies": outages, "after_outage": "automatic"}
    result = plan(network, security=security, **NO_CANDIDATES | keys)
    assert result.exit_code == 0, result.message
    assert not [c for c in result.record.verification.regulator_changes if c.attribute != "participate"]
    written = facts.apply(result, network)
    assert worst_flag(written, outages) < 1e-4
    analysis = pp.security.create_analysis()
    analysis.add_single_element_contingencies(outages)
    analysis.add_monitored_elements(branch_ids=list(written.get_branches().index))
    return result, written, analysis.run_ac(written).branch_results.droplevel("operator_strategy_id")


def mva(flows, outage, branch):
    return abs(complex(*flows.loc[(outage, branch), ["p1", "q1"]]))


def test_units_share_a_remote_bus_as_openloadflow_does():
    """By their stated shares, which take the smaller to its limit."""
    network = double_corridor(mvar=215.0)
    add_plant(network, "P", 90.0)
    add_plant(network, "Q", 200.0)
    network.create_minmax_reactive_limits(id="G", min_q=-100.0, max_q=100.0)
    network.create_extensions("coordinatedReactiveControl", generator_id=["GP", "GQ"], q_percent=[70, 30])
    add_limit(network, "TQ", 400.0, "APPARENT_POWER")
    network.update_voltage_levels(id=["VL-P", "VL-Q"], high_voltage_limit=[21.5, 21.5])
    result, written, flows = holds_as_it_is(network, ["AB", "TP"])
    assert set(written.get_generators(all_attributes=True).loc[["GP", "GQ"], "regulated_element_id"]) == {"L"}
    foreseen = {outage.contingency: outage.max_loading_percent for outage in result.record.outages}
    assert foreseen == pytest.approx({name: mva(flows, name, "TQ") / 4 for name in foreseen}, abs=0.05)


def test_an_svc_goes_on_holding_a_remote_bus():
    network = double_corridor()
    add_level(network, "C", 400.0, band=0.06)
    add_line(network, "B", "C", x=40.0, b1=0.0, b2=0.0)
    add_svc(network, "C", 300.0, 400.0)
    network.update_static_var_compensators(id="SVC", regulated_element_id="L")
    network.update_static_var_compensators(id="SVC", target_v=400.0)
    add_limit(network, "BC", 400.0, "APPARENT_POWER")
    result, _, flows = holds_as_it_is(network, ["AB"])
    assert result.record.outages[0].max_loading_percent == pytest.approx(mva(flows, "AB", "BC") / 4, abs=0.05)


def test_a_link_follows_its_droop_after_an_outage():
    network = double_corridor(mw=600.0)
    add_link(network, "A", "B", 200.0)
    assert pp.loadflow.run_ac(network)[0]
    network.create_extensions("hvdcAngleDroopActivePowerControl", id="DC", droop=60.0, p0=0.0, enabled=True)
    add_limit(network, "AB2", 395.0, "APPARENT_POWER")
    security = {"contingencies": ["AB"], "after_outage": "automatic"}
    result = plan(network, security=security, **NO_CANDIDATES)
    assert result.exit_code == 0, result.message
    written = facts.apply(result, network)
    written.update_lines(id="AB", connected1=False, connected2=False)
    assert pp.loadflow.run_ac(written)[0]
    flow = abs(complex(*written.get_lines().loc["AB2", ["p1", "q1"]]))
    assert result.record.outages[0].max_loading_percent == pytest.approx(flow / 3.95, abs=0.3)
    applied = facts.apply(result, network, "snapshot / AB").get_lines().at["AB2", "p1"]
    assert applied == pytest.approx(written.get_lines().at["AB2", "p1"], abs=1.0)


@pytest.mark.parametrize("after_outage", ["automatic", "reoptimised"])
def test_an_area_that_only_feeds_a_lost_link_is_cut_off(after_outage):
    network = corridor()
    add_level(network, "X", 400.0)
    add_generator(network, "WIND", "X", min_p=30.0, target_p=150.0, target_v=400.0)
    add_link(network, "X", "B", 150.0)
    result = plan(network, security={"contingencies": ["DC"], "after_outage": after_outage}, **NO_CANDIDATES)
    assert result.exit_code == 0, result.message
    (outage,) = result.record.outages
    assert (outage.outcome, outage.cut_generation_mw) == ("islanding", pytest.approx(150, abs=0.01))


def test_a_freed_link_has_the_reactive_range_of_its_transfer():
    """It would have 20 Mvar at its rating, and the load needs most of its 250."""
    network = corridor(mw=400.0, mvar=260.0, mva=330.0, x=150.0)
    add_link(network, "A", "B", 20.0, 500.0)
    curve = {"p": [-500.0, -250.0, 250.0, 500.0], "max_q": [20.0, 250.0, 250.0, 20.0]}
    network.create_curve_reactive_limits(id=["DC-B"] * 4, min_q=[-q for q in curve["max_q"]], **curve)
    result = plan(network, controls={"hvdc": {}}, **NO_CANDIDATES)
    assert result.exit_code == 0, result.message
    written = facts.apply(result, network)
    assert worst_flag(written) < 1e-3
    assert -written.get_vsc_converter_stations().at["DC-B", "q"] > 150


@pytest.mark.parametrize(
    ("scheduled", "price", "mw", "mvar"), [(4.0, 10.0, 200.0, 60.0), (150.0, 90.0, 0.0, 0.0)]
)
def test_a_curve_that_is_not_convex_holds_at_the_output_in_force(scheduled, price, mw, mvar):
    network = corridor(mw=300.0, mvar=mvar, r=0.0, x=1.0)
    network.create_minmax_reactive_limits(id="G", min_q=-5.0, max_q=5.0)
    add_generator(network, "BENT", "B", max_p=200.0, target_p=scheduled, target_v=400.0)
    network.update_generators(id="G", target_p=300 - scheduled)
    most = [0.0, 0.0, 70.0, 70.0]
    curve = {"p": [0.0, 30.0, 50.0, 200.0], "min_q": [-q for q in most], "max_q": most}
    network.create_curve_reactive_limits(id=["BENT"] * 4, **curve)
    costs = pd.DataFrame({"id": ["G", "BENT"], "linear": [50.0, price]})
    result = plan(network, generators={"costs": costs}, **NO_CANDIDATES)
    assert result.exit_code == 0, result.message
    assert result.cost.operating_per_hour == pytest.approx(price * mw + 50 * (300 - mw), abs=0.5)
