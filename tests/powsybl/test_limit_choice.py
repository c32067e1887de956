"""Which limits count. Import and verification read them apart, and pypowsybl's own analysis is the judge."""

import numpy as np
import pypowsybl.network as pn
import pytest

import powsybl_facts as facts
from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.powsybl.read.limits import resolve_limits
from powsybl_facts.adapters.powsybl.verify.limits import limits_to_meet
from powsybl_facts.adapters.powsybl.write.write_back import reinforce
from powsybl_facts.errors import InputError
from tests.powsybl.judge import flagged
from tests.powsybl.plans import make_plan
from tests.powsybl.tiny import add_bus, add_limit, add_line, add_load, imported, ring

NOTHING_TO_BUILD = {"max_devices": 0}


def spur(selected=None):
    """The ring, and 30.6 MVA on a spur whose ratings are 25 (SUMMER), 35 (WINTER) and 100 MVA (EMERGENCY)."""
    network = ring()
    add_bus(network, "D")
    add_line(network, "C", "D")
    add_load(network, "D", 30.0)
    for group, mva in (("SUMMER", 25.0), ("WINTER", 35.0), ("EMERGENCY", 100.0)):
        add_limit(network, "CD", mva, "APPARENT_POWER", group=group)
    if selected is None:
        return network
    text = network.save_to_string().replace(
        'id="CD"', f'id="CD" selectedOperationalLimitsGroupIds1="{selected}"'
    )
    return pn.load_from_string("spur.xiidm", text)


def both_readings(network, **study):
    equipment = Energised(network)
    first, second = (
        read(equipment.tables, equipment.topology, facts.Study(**study))
        for read in (resolve_limits, limits_to_meet)
    )
    for field in ("low_kv", "high_kv", "permanent", "after_outage"):
        assert getattr(first, field) == pytest.approx(getattr(second, field)), field
    return first


@pytest.mark.parametrize(
    ("selected", "groups", "mva"),
    [
        (None, [], 25),
        ("WINTER", [], 35),
        ("SUMMER,EMERGENCY", [], 25),
        ("SUMMER", ["WINTER"], 35),
        (None, ["EMERGENCY", "WINTER"], 35),
    ],
)
def test_the_groups_that_count(selected, groups, mva):
    limits = both_readings(spur(selected), limits={"groups": groups})
    assert limits.permanent.min() == mva
    assert any("tightest" in warning for warning in limits.warnings) == (selected is None and not groups)


@pytest.mark.parametrize("selected", [None, "SUMMER,EMERGENCY"])
def test_an_overload_of_any_group_that_counts_is_exit_3(selected):
    plan = facts.plan(spur(selected), facts.Study(**NOTHING_TO_BUILD), jobs=1)
    assert (plan.exit_code, plan.violations["limit"].tolist()) == (3, [25])
    assert not facts.verify(plan, spur(selected)).passed


def test_the_written_network_selects_the_group_that_was_planned_on():
    network = spur("SUMMER")
    plan = facts.plan(network, facts.Study(limits={"groups": ["WINTER"]}, **NOTHING_TO_BUILD), jobs=1)
    reinforced = facts.apply(plan, network)
    assert (plan.exit_code, flagged(reinforced)) == (0, [])
    assert facts.verify(plan, reinforced).passed
    assert imported(reinforced).grid.flow_limits.permanent.tolist() == [0.25]


def test_a_series_element_keeps_every_selected_limit():
    network = spur("SUMMER,EMERGENCY")
    plan = make_plan(network, study={"output": {"series_as_element": True}}, series_on="CD")
    assert flagged(reinforce(network, plan))
    assert both_readings(reinforce(network, plan)).permanent.min() == 25


def test_an_unknown_group_is_refused():
    with pytest.raises(InputError, match=r"no group of limits 'WINTR'.*did you mean 'WINTER'"):
        imported(spur(), limits={"groups": ["WINTR"]})


@pytest.mark.parametrize(("choice", "mva"), [("enforce", 30), ("ignore", 100)])
def test_a_temporary_limit_below_the_permanent_one(choice, mva):
    network = ring()
    add_limit(network, "AB", [100.0, 30.0], "APPARENT_POWER", duration=[-1, 600])
    assert flagged(network)
    limits = both_readings(network, limits={"low_temporary": choice})
    assert limits.permanent.min() == limits.after_outage.min() == mva
    assert "(AB): a temporary limit is below the permanent one (down to 30 %" in limits.warnings[0]


def test_a_list_of_one_kind_leaves_the_limits_of_the_other_in_force():
    network = spur("WINTER")
    branches, buses = (both_readings(network, limits={"monitored": [name]}) for name in ("AB", "B"))
    assert (branches.high_kv == pytest.approx(110), branches.permanent.min()) == (True, np.inf)
    assert (sorted(buses.high_kv), buses.permanent.min()) == (pytest.approx([110, 120, 120, 120]), 35)


@pytest.mark.parametrize(("wide", "lowest"), [(1, 0.5), (20, 0.8)])
def test_wide_voltage_limits_stand_where_they_are_exceptions(wide, lowest):
    network = pn.create_ieee300()
    levels = network.get_voltage_levels().join(
        network.get_buses().groupby("voltage_level_id").size().rename("n")
    )
    chosen = levels[levels["n"] == 1][:wide]
    network.update_voltage_levels(
        id=chosen.index.tolist(), low_voltage_limit=0.5 * chosen["nominal_v"].to_numpy()
    )
    equipment = Energised(network)
    tables, topology = equipment.tables, equipment.topology
    for limits in (
        resolve_limits(tables, topology, facts.Study()),
        limits_to_meet(tables, topology, facts.Study()),
    ):
        assert (limits.low_kv / topology.buses["nominal_kv"]).min() == pytest.approx(lowest)


@pytest.mark.parametrize(("monitored", "highest"), [(["LINE-6-8"], 1.1), ([], 1.2)])
def test_no_voltage_leaves_the_plausible_band(monitored, highest):
    case = facts.example_path("case30.m")
    plan = facts.plan(
        case, facts.Study(limits={"monitored": monitored}, scenario=[{"load_scale": 1.08}]), jobs=1
    )
    assert plan.exit_code == 0
    assert plan.record.scenarios[0].after.max_voltage_pu <= highest + 1e-6
    reinforced = facts.apply(plan, case)
    planned = reinforced.get_buses()["v_mag"]
    assert all(ratio < np.inf for *_, ratio in flagged(reinforced, solve=True))
    assert reinforced.get_buses()["v_mag"].to_numpy() == pytest.approx(planned.to_numpy(), rel=1e-3)


@pytest.mark.parametrize(
    "create", [pn.create_micro_grid_be_network, pn.create_eurostag_tutorial_example1_with_tie_lines_and_areas]
)
def test_both_readings_agree_on_overrides(create):
    limits = {
        "monitored": {"min_kv": 100},
        "voltage": [{"where": {"min_kv": 300}, "max_pu": 1.25}],
        "flow": [{"where": {"max_kv": 150}, "mva": 90}, {"scale": 0.9}],
    }
    assert np.isfinite(
        both_readings(create(), limits=limits, security={"min_kv": 0, "temporary_limit_s": 15}).permanent
    ).any()


def test_load_with_no_supply_is_a_warning_with_its_size():
    network = spur("WINTER")
    network.update_lines(id="CD", connected1=False, connected2=False)
    plan = facts.plan(network, facts.Study(**NOTHING_TO_BUILD), jobs=1)
    assert any("(LD): 30 MW with no supply" in warning for warning in plan.warnings)
