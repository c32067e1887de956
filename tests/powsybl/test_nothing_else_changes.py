"""The written network beside the one that was given: only what the plan says may differ."""

from xml.etree import ElementTree

import pypowsybl as pp
import pytest

import powsybl_facts as facts
from powsybl_facts.adapters.case.opening import open_case
from powsybl_facts.adapters.equipment.yard import Order
from powsybl_facts.adapters.iidm.copying import copy_network
from powsybl_facts.adapters.powsybl.write.devices import with_devices_built
from powsybl_facts.adapters.powsybl.write.exporting import save_network
from powsybl_facts.adapters.records.plan import Device
from tests.equipment.corridor import corridor
from tests.operator_view import flags
from tests.powsybl.tiny import add_limit
from tests.studies import NO_CANDIDATES, plan


def facts_of(network):
    """Every attribute of the XML, by the path of tags and ids that leads to it."""

    def walk(element, path):
        path = (*path, element.tag.rpartition("}")[2], element.get("id"), element.get("side"))
        yield from ((*path, *pair) for pair in element.items())
        for child in element:
            yield from walk(child, path)

    return {fact for child in ElementTree.fromstring(network.save_to_string()) for fact in walk(child, ())}


def pointed_at():
    """Four substations, in which much refers to side 1 of LINE_S3S4, and something to side 2."""
    network, line = pp.network.create_four_substations_node_breaker_network_with_extensions(), "LINE_S3S4"
    network.create_areas(id="AREA", area_type="ControlArea")
    network.create_areas_boundaries(id="AREA", boundary_type="TERMINAL", element=line, side="ONE", ac=True)
    network.create_voltage_angle_limits(
        id="ANGLE", from_element_id=line, from_side="ONE", to_element_id=line, to_side="TWO", high_limit=30.0
    )
    network.create_extensions("branchObservability", id=line, observable=True)
    network.add_aliases(id=line, alias="the old name")
    network.add_elements_properties(id=line, owner="someone")
    add_limit(network, line, [900.0, 1000.0], duration=[-1, 600])
    add_limit(network, line, 700.0, group="SUMMER")
    text = network.save_to_string()
    # pypowsybl itself cannot point a regulator at a branch.
    head, tail = text.split('<iidm:generator id="GTH2"')
    reference = f'id="{line}" side="ONE"/>'
    if "<iidm:voltageRegulation" in tail:
        start = tail.index("<iidm:voltageRegulation")
        end = tail.index("/>", start)
        remote = f' targetValue="400"><iidm:terminalRef {reference}</iidm:voltageRegulation>'
        tail = tail[:end] + remote + tail[end + 2 :]
    else:
        tail = tail.replace(">", f"><iidm:regulatingTerminal {reference}", 1)
    return pp.network.load_from_string("given.xiidm", f'{head}<iidm:generator id="GTH2"{tail}')


def order(kind, location):
    money = dict.fromkeys(("unit_price", "site_cost", "investment"), 0.0)
    device = Device(
        id="NEW", kind=kind, location=location, capacity=2, unit="", nominal_kv=400, step=1, **money
    )
    return Order(device, [], True, None)


@pytest.mark.parametrize("kind", ["phase_shifter", "series", "svc"])
def test_building_a_device_loses_nothing(kind):
    given, is_on_line = pointed_at(), kind in ("phase_shifter", "series")
    orders = [order(kind, "LINE_S3S4" if is_on_line else "S3VL1_BBS")]
    built = with_devices_built(copy_network(given), orders, series_as_element=True).network

    # What side 1 had, the new element has, wherever in the file that is.
    def moved(fact):
        return tuple("NEW" if part == "LINE_S3S4" else part for part in fact)

    after = facts_of(built)
    of_element = {fact[fact.index("NEW") + 1 :] for fact in after if "NEW" in fact[:5]}
    lost = {f for f in facts_of(given) - after if moved(f) not in after}
    lost = {f for f in lost if not (f[1] == "LINE_S3S4" and f[2:] in of_element)}
    assert {fact[-2] for fact in lost} <= ({"x", "b1", "g1"} if is_on_line else {"nodes"})
    assert "NEW" in built.get_extensions("position").index

    for network in (given, built):
        assert pp.loadflow.run_ac(network)[0]
    assert built.get_areas()["interchange"].item() == pytest.approx(
        given.get_areas()["interchange"].item(), abs=0.01
    )
    assert built.get_generators()["q"].tolist() == pytest.approx(
        given.get_generators()["q"].tolist(), abs=0.05
    )


def test_a_phase_shifter_is_built_where_there_is_no_substation():
    text = (
        corridor().save_to_string().replace('<iidm:substation id="S">', "").replace("</iidm:substation>", "")
    )
    given = pp.network.load_from_string("bare.xiidm", text)
    built = with_devices_built(given, [order("phase_shifter", "AB")], False).network
    assert pp.loadflow.run_ac(built)[0]
    assert built.get_lines().at["AB", "p2"] == pytest.approx(-450, abs=0.01)


def test_the_studys_limits_are_written_and_do_not_compound():
    network = corridor()
    add_limit(network, "AB", [400.0, 440.0], "APPARENT_POWER", duration=[-1, 600])
    limits = {"flow": [{"scale": 1.25}], "voltage": [{"where": ["B"], "min_pu": 0.97}]}
    assert flags(network)
    written, result = network, plan(network, limits=limits, **NO_CANDIDATES)
    for _ in range(2):
        written = facts.apply(result, written)
        assert written.get_loading_limits()["value"].tolist() == [500, 550]
        assert written.get_voltage_levels().at["VL-B", "low_voltage_limit"] == pytest.approx(388)
    assert not flags(written)
    assert facts.check(written).violations["limit"].tolist() == [400]


def test_an_extension_that_pypowsybl_drops_is_named(tmp_path):
    extension = '<iidm:extension id="G"><x:insurance xmlns:x="urn:x"/></iidm:extension></iidm:network>'
    (tmp_path / "grid.xiidm").write_text(corridor().save_to_string().replace("</iidm:network>", extension))
    assert "insurance" in " ".join(facts.check(tmp_path / "grid.xiidm").warnings)


def test_an_extension_that_an_export_drops_is_named(tmp_path):
    network = corridor()
    network.create_extensions("branchObservability", id="AB", observable=True)
    assert "branchObservability" in " ".join(save_network(network, tmp_path / "grid.zip"))


def test_a_device_goes_on_the_busbar_that_no_outage_loses():
    network = pp.network.create_four_substations_node_breaker_network()

    def sites(*lost):
        case = open_case(network, facts.Study(security={"contingencies": lost}), "piqp", [])
        return {name for name in case.problem.sites.location if name.startswith("S1VL2")}

    assert sites("S1VL2_BBS1") == {"S1VL2_BBS2"}
    assert sites("S1VL2_BBS1", "S1VL2_BBS2") == {"S1VL2_BBS1", "S1VL2_BBS2"}
