import numpy as np
import pytest

from powsybl_facts.adapters.iidm.selectors import select
from powsybl_facts.adapters.iidm.supplement import GeneratorCost, Supplement, write_supplement
from powsybl_facts.adapters.records.section import Selector
from powsybl_facts.core.grid.elements import FlowKind
from powsybl_facts.errors import InputError
from tests.powsybl.tiny import add_generator, add_limit, imported, noted, ring, row

AMPERES_PER_UNIT = 1000 / np.sqrt(3)


def limits_of(grid, column="permanent"):
    limits = grid.flow_limits
    keys = zip(grid.branches.id[limits.branch], limits.side, limits.kind, strict=True)
    return dict(zip(keys, getattr(limits, column), strict=True))


@pytest.mark.parametrize(
    ("selector", "chosen"),
    [
        ({}, [1, 1, 1]),
        ({"ids": []}, [0, 0, 0]),
        ({"ids": ["north", "south"], "exclude": ["south"]}, [1, 0, 0]),
        ({"min_kv": 225, "countries": ["fr"]}, [1, 0, 0]),
        ({"max_kv": 225}, [0, 1, 1]),
    ],
)
def test_selectors(selector, chosen):
    elements = (
        ["north", "south", "east"],
        [400, 225, 63],
        [frozenset({("countries", c)}) for c in ("FR", "BE", "FR")],
    )
    assert list(select(Selector(**selector), *elements, "svc.candidates")) == chosen


def test_a_selector_reports_all_its_faults():
    with pytest.raises(InputError) as raised:
        select(
            Selector(ids=["nort"], exclude=["x"], countries=["DE"]),
            ["north"],
            [400],
            [frozenset({("countries", "FR")})],
            "svc.candidates",
        )
    assert len(raised.value.faults) == 3
    assert raised.value.faults[0].startswith("svc.candidates: 'nort'")
    assert "did you mean 'north'" in raised.value.faults[0]


def test_flow_limits_by_side_kind_and_selected_group():
    network = ring()
    add_limit(network, "AB", 200.0)
    add_limit(network, "AB", 90.0, "ACTIVE_POWER", side="TWO")
    add_limit(network, "AB", 1.0, group="winter")
    add_limit(network, "BC", 1.797e308)
    result = imported(network)
    assert limits_of(result.grid) == pytest.approx(
        {("AB", 1, FlowKind.CURRENT): 200 / AMPERES_PER_UNIT, ("AB", 2, FlowKind.ACTIVE_POWER): 0.9}
    )
    (violation,) = result.snapshot_violations
    assert (violation.element, violation.side, violation.unit, violation.limit) == ("AB", 1, "A", 200)
    assert noted(result, "BC", "no flow limit")


@pytest.mark.parametrize(("seconds", "mva"), [(None, 100), (1201, 100), (1200, 120), (300, 120), (10, 150)])
def test_the_limit_after_an_outage_lasts_long_enough(seconds, mva):
    network = ring()
    add_limit(network, "AB", [100.0, 120.0, 150.0, 1.797e308], "APPARENT_POWER", duration=[-1, 1200, 60, 20])
    grid = imported(network, security={"min_kv": 0, "temporary_limit_s": seconds}).grid
    assert list(grid.flow_limits.after_outage) == [mva / 100]


def test_overrides_and_monitoring():
    network = ring()
    network.update_voltage_levels(id="VL-A", low_voltage_limit=95.0, high_voltage_limit=105.0)
    for line in ("AB", "BC", "AC"):
        add_limit(network, line, 500.0)
    limits = {
        "monitored": {"exclude": ["AC", "C"]},
        "voltage": [{"where": ["VL-B"], "max_pu": 1.2}, {"where": ["B"], "max_pu": 1.06}],
        "flow": [{"where": ["AB"], "mva": 70}, {"where": {"countries": ["BE"]}, "scale": 2}],
    }
    result = imported(network, limits=limits)
    buses = result.grid.buses
    bands = {name: (buses.vm_min[row(buses, name)], buses.vm_max[row(buses, name)]) for name in "ABC"}
    assert bands == {"A": (0.95, 1.05), "B": (0.9, 1.06), "C": (0.8, 1.2)}
    assert noted(result, "1 bus (B)", "default")
    apparent = {("AB", side, FlowKind.APPARENT_POWER): 0.7 for side in (1, 2)}
    assert limits_of(result.grid) == pytest.approx(
        apparent | {("BC", 1, FlowKind.CURRENT): 1000 / AMPERES_PER_UNIT}
    )


def test_faults_in_limits_and_generators_come_together():
    limits = {"monitored": ["nowhere"], "flow": [{"where": ["A"], "mw": 1}]}
    with pytest.raises(InputError) as raised:
        imported(ring(), limits=limits, generators={"movable": ["GG"]})
    keys = [fault.split(":")[0] for fault in raised.value.faults]
    assert keys == ["limits.monitored", "limits.flow[1].where", "generators.movable"]


def test_an_empty_voltage_band_is_refused():
    with pytest.raises(InputError, match=r"\(B\): the lower voltage limit is above"):
        imported(ring(), limits={"voltage": [{"where": ["B"], "min_pu": 1.15}]})


def test_the_supplement_gives_bands_angles_and_costs():
    network = ring()
    cost = GeneratorCost(points=[(10, 100), (50, 500), (100, 1500)])
    write_supplement(
        network,
        Supplement(
            costs={"G": cost}, angle_limits_deg={"AB": (None, 1)}, voltage_limits_pu={"B": (0.8, 1.15)}
        ),
    )
    result = imported(network)
    grid = result.grid
    assert grid.has_costs
    assert [*grid.generators.cost[0], *grid.cost_kinks.p, *grid.cost_kinks.slope] == [0, 1000, 0.5, 1000]
    assert grid.buses.vm_max[row(grid.buses, "B")] == 1.15
    assert grid.branches.angle_max[row(grid.branches, "AB")] == pytest.approx(np.pi / 180)
    assert [(violation.element, violation.kind) for violation in result.snapshot_violations] == [
        ("AB", "angle")
    ]


@pytest.fixture
def two_units():
    network = ring()
    add_generator(network, "W", "B", energy_source="WIND")
    return network


def test_a_cost_table_by_id_beats_one_by_source(two_units, tmp_path):
    table = tmp_path / "costs.csv"
    table.write_text("id,energy_source,linear,quadratic,up_price\nG,,30,0.01,\n,OTHER,99,,7\n,wind,2,,\n")
    grid = imported(two_units, generators={"costs": table}).grid
    units, order = grid.generators, [row(grid.generators, name) for name in "GW"]
    assert grid.has_costs
    assert units.cost[order].tolist() == [[0, 3000, 100], [0, 200, 0]]
    assert units.up_price[order].tolist() == [700, 10_000]


def test_a_cost_table_must_price_every_movable_unit_and_no_unknown_one(two_units, tmp_path):
    table = tmp_path / "costs.csv"
    table.write_text("id,linear\nW,30\n")
    with pytest.raises(InputError, match=r"no production cost .*\(G\)"):
        imported(two_units, generators={"costs": table})
    grid = imported(two_units, generators={"costs": table, "movable": ["W"]}).grid
    assert grid.has_costs
    assert list(grid.generators.id[grid.slack_generator]) == ["W"]
    table.write_text("id,linear\nW1,30\n")
    with pytest.raises(InputError, match="line 2: the network has no generator 'W1'; did you mean 'W'"):
        imported(two_units, generators={"costs": table})
