"""Costs from tables and networks, and what else a network says that pypowsybl's tables do not show."""

import numpy as np
import pypowsybl.loadflow as lf
import pypowsybl.network as pn
import pytest

import powsybl_facts as facts
from powsybl_facts.adapters.files.cost_table import read_cost_table
from powsybl_facts.adapters.formats.loading import load_network
from powsybl_facts.adapters.iidm.supplement import amend_supplement
from powsybl_facts.adapters.study.network import NetworkOptions
from powsybl_facts.errors import InputError
from tests.cases import case_path
from tests.powsybl.tiny import add_generator, imported, noted, ring, row


@pytest.fixture
def table(tmp_path):
    def write(text):
        (tmp_path / "costs.csv").write_text(text, encoding="utf-8")
        return tmp_path / "costs.csv"

    return write


def edited(network, old, new):
    text = network.save_to_string()
    assert old in text
    return pn.load_from_string("edited.xiidm", text.replace(old, new))


@pytest.mark.parametrize(
    "text",
    [
        "id,Marginal cost (EUR/MWh)\nG,42\nTotal,\n",
        "id;Price [ct/kWh]\nG;4,2\nSum;4,2\n",
        "id,cost in €/kWh\nG,0.042\n",
        "id,cost k$/GWh\nG,42\n",
        "id,linear,constant\n,EUR/kWh,EUR/h\nG,0.042,5\n",
        "id,linear,unit\nG,0.042,USD/kWh\n",
        "Prices in EUR/kWh\nid,linear\nG,0.042\n",
        "id,Cost (per MWh)\nG,42\n",
    ],
)
def test_a_unit_is_honoured_wherever_it_stands(text, table):
    assert [(row.id, row.linear) for row in read_cost_table(table(text))] == [("G", pytest.approx(42))]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,cost (EUR/MMBtu)\nG,4\n", "'EUR/MMBtu' is not a unit for linear"),
        ("id,cost (EUR/h)\nG,4\n", "not a unit for linear"),
        ("id,cost (EUR/MWh),up (USD/MWh)\nG,4,5\n", "EUR and USD"),
        ("id,up,down\nG,4,-5\n", "add up to less than 0"),
    ],
)
def test_what_cannot_be_priced_is_refused(text, cause, table):
    with pytest.raises(InputError, match=cause):
        imported(ring(), generators={"costs": table(text)})


def test_names_fuels_emissions_and_the_readers_notes(table):
    network = ring()
    add_generator(network, "H", "B")
    network.update_generators(id="H", name="Harbour")
    amend_supplement(network, fuels={"G": "Coal"})
    costs = table("id;fuel;cost;CO2 (kg/MWh)\nHarbour;;1.250;\n;coal;30,5;900\nTotal;;;\n")
    result = imported(network, generators={"costs": costs})
    units = result.grid.generators
    order = [row(units, name) for name in "GH"]
    assert units.cost[order, 1].tolist() == [3050, 125_000]
    assert units.co2_rate[order] == pytest.approx([0.9, np.nan], nan_ok=True)
    assert noted(result, "'1.250' was read as 1250")
    assert noted(result, "line 4", "totals")


@pytest.mark.parametrize(
    ("text", "hourly"),
    [("id,linear\nG,30\nH,-20\n", 30 * 40 - 20 * 40), ("id,up,down\nG,50,-30\nH,10,0\n", -20 * 30)],
)
def test_negative_prices_are_planned_on(text, hourly, table):
    network = ring()
    network.update_lines(id=["AB", "BC", "AC"], r=[0.0] * 3)
    network.update_generators(id="G", target_p=70.0)
    add_generator(network, "H", "B", max_p=40.0)
    plan = facts.plan(network, facts.Study(generators={"costs": table(text)}), jobs=1)
    assert (plan.exit_code, plan.cost.operating_per_hour) == (0, pytest.approx(hourly, abs=0.01))


@pytest.mark.parametrize(("name", "optimum"), [("case9Q", 5301.1053), ("case30Q", 623.0062)])
def test_reactive_costs_give_pypowers_optimum(name, optimum):
    plan = facts.plan(case_path(name), facts.Study(max_devices=0), jobs=1)
    assert (plan.exit_code, plan.cost.operating_per_hour) == (0, pytest.approx(optimum, rel=1e-5))


def test_the_marginal_cost_of_generator_startup():
    namespace = 'xmlns:gs="http://www.powsybl.org/schema/iidm/ext/generator_startup/1_1"'
    extension = '<iidm:extension id="G"><gs:startup marginalCost="31.5"/></iidm:extension></iidm:network>'
    text = ring().save_to_string().replace('id="ring"', f'{namespace} id="ring"')
    grid = imported(pn.load_from_string("ring.xiidm", text.replace("</iidm:network>", extension))).grid
    assert (grid.has_costs, grid.generators.cost[0].tolist()) == (True, [0, 3150])


@pytest.mark.parametrize(
    "model", ['zipModel c0p="0" c1p="0" c2p="1" c0q="0" c1q="1" c2q="0"', 'exponentialModel np="2" nq="1"']
)
def test_a_voltage_dependent_load_is_named_with_its_error(model):
    network = edited(ring(), 'connectableBus="B"/>', f'connectableBus="B"><iidm:{model}/></iidm:load>')
    result = imported(network)
    assert "(LB): voltage-dependent" in result.warnings[0]
    assert noted(result, "10.5 MW and 1 Mvar")


def test_participation_is_how_openloadflow_shares():
    network = ring()
    for name, max_p in (
        ("stiff", 200.0),
        ("plain", 9000.0),
        ("out", 99.0),
        ("no droop", 99.0),
        ("huge", 10_001.0),
    ):
        add_generator(network, name, "B", max_p=max_p)
    network.create_extensions(
        "activePowerControl",
        id=["stiff", "out", "no droop"],
        participate=[True, False, True],
        droop=[1.0, 4.0, 0.0],
    )
    network.update_loads(id="LC", p0=150.0)
    units = imported(network).grid.generators
    lf.run_ac(network)
    solved = network.get_generators().loc[units.id]
    moved = (-solved["p"] - solved["target_p"]).to_numpy()
    assert units.participation / units.participation.sum() == pytest.approx(moved / moved.sum(), abs=1e-6)


def test_active_power_control_narrows_the_range():
    network = ring()
    network.create_extensions(
        "activePowerControl", id="G", participate=True, droop=4.0, min_target_p=20.0, max_target_p=90.0
    )
    units = imported(network).grid.generators
    assert (units.p_min[0], units.p_max[0]) == (0.2, 0.9)


def test_a_converter_takes_reactive_power_whatever_the_sign_of_its_power_factor():
    network = pn.create_four_substations_node_breaker_network()
    before = imported(network).grid.buses.fixed_q
    network.update_lcc_converter_stations(id="LCC1", power_factor=-0.6)
    assert imported(network).grid.buses.fixed_q == pytest.approx(before)


def test_the_injection_of_a_paired_x_node_is_named_with_its_size(tmp_path):
    nodes = [
        "##ZNL",
        "NWEST111              0 3  410.0     0.0     0.0  -250.0     0.0     0.0  -900.0   300.0  -300.0",
        "##ZDE\nDEAST111              0 0          250.0    40.0     0.0     0.0",
        "##ZXX\nXND_NE11              0 0           70.0    10.0     0.0     0.0",
    ]
    lines = [f"{node} XND_NE11 1 0  0.500  9.000   30.000   2000" for node in ("NWEST111", "DEAST111")]
    (tmp_path / "grid.uct").write_text("\n".join(["##C 2007.05.01", "##N", *nodes, "##L", *lines, ""]))
    result = imported(load_network(tmp_path / "grid.uct", NetworkOptions()))
    assert "(XND_NE11): 70 MW and 10 Mvar" in result.warnings[0]
    assert noted(result, "XND_NE11", "left out")
