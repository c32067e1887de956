"""HVDC links, against costs worked out by hand and against plain pypowsybl."""

import pypowsybl as pp
import pytest

import powsybl_facts as facts
from tests.equipment.corridor import add_level, add_link, corridor
from tests.operator_view import worst_flag
from tests.powsybl.tiny import add_line
from tests.studies import NO_CANDIDATES, plan

FREED = {"max_devices": 0, "controls": {"hvdc": {}}} | NO_CANDIDATES


def two_markets(tmp_path, prices, low, high, loss0, loss1):
    """200 MW of load and a unit at each of two buses, which only the DC line joins."""
    buses = ";".join(f"{n} 3 200 0 0 0 1 1 0 220 1 1.1 0.9" for n in (1, 2))
    units = ";".join(f"{n} 200 0 99 -99 1 100 1 500 0" for n in (1, 2))
    (tmp_path / "two.m").write_text(
        f"function mpc = two\nmpc.version = '2';\nmpc.baseMVA = 100;\nmpc.bus = [{buses}];\n"
        f"mpc.gen = [{units}];\nmpc.branch = [1 2 0 0.1 0 0 0 0 0 0 0 -360 360];\n"
        f"mpc.gencost = [2 0 0 2 {prices[0]} 0; 2 0 0 2 {prices[1]} 0];\n"
        f"mpc.dcline = [1 2 1 20 0 0 0 1 1 {low} {high} -9 9 -9 9 {loss0} {loss1}];\n"
    )
    return tmp_path / "two.m"


@pytest.mark.parametrize(
    ("prices", "terms", "sent", "received"),
    [
        ((10, 40), (-90, 60.5, 3, 0.02), 60.5, 60.5 - 3 - 1.21),
        ((40, 10), (-70, 150, 1, 0.05), -70, -70 - 1 - 3.5),
    ],
)
def test_a_matpower_line_keeps_its_range_and_its_losses(tmp_path, prices, terms, sent, received):
    case = two_markets(tmp_path, prices, *terms)
    result = plan(case, **FREED)
    assert result.exit_code == 0, result.message
    cost = prices[0] * (200 + sent) + prices[1] * (200 - received)
    assert result.cost.operating_per_hour == pytest.approx(cost, abs=0.2)
    taken = facts.apply(result, case).get_vsc_converter_stations()["p"]
    assert taken.tolist() == pytest.approx([sent, -received], abs=1e-3)


def test_a_link_whose_station_is_cut_off_stops():
    network = corridor(mw=300.0)
    add_level(network, "C", 400.0)
    add_line(network, "B", "C", b1=0.0, b2=0.0)
    add_link(network, "A", "C", 120.0)
    result = plan(network, security={"contingencies": ["C"]}, **NO_CANDIDATES)
    assert result.exit_code == 0, result.message
    after = facts.apply(result, network, "snapshot / C")
    assert pp.loadflow.run_ac(after)[0]
    assert -after.get_lines().at["AB", "p2"] == pytest.approx(300.0, abs=0.01)
    assert worst_flag(after) < 1e-3
