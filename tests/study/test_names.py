"""Names in a study, and beside ids in what is shown."""

import pandas as pd
import pytest

import powsybl_facts as facts
from powsybl_facts.errors import InputError
from tests.equipment.corridor import add_shunt, corridor
from tests.powsybl.tiny import add_limit, add_line
from tests.studies import plan


def named():
    """A line, a unit and a voltage level are all called North."""
    network = corridor()
    add_line(network, "A", "B", id="AB2", name="South")
    add_limit(network, "AB", 900.0, group="WINTER")
    add_shunt(network, "SH", "B", 20.0, 3)
    network.update_lines(id="AB", name="North")
    network.update_generators(id="G", name="North")
    network.update_voltage_levels(id="VL-B", name="North")
    network.update_shunt_compensators(id="SH", name="The bank")
    return network


def test_a_name_stands_for_the_element_that_its_key_can_mean(tmp_path):
    result = plan(
        named(),
        svc={"candidates": ["North"]},
        series={"candidates": {"exclude": ["North"]}},
        generators={"movable": ["North"]},
        limits={"flow": [{"where": ["South"], "mva": 800}]},
        security={"contingencies": ["South"]},
    )
    assert result.exit_code == 0, result.message
    study = result.record.study
    assert (study["svc"]["candidates"]["ids"], study["series"]["candidates"]["exclude"]) == (["B"], ["AB"])
    assert (study["generators"]["movable"]["ids"], study["security"]["contingencies"]) == (["G"], ["AB2"])
    assert "North (AB)" in " ".join(result.warnings)
    result.save(tmp_path)
    assert pd.read_csv(tmp_path / "set_points.csv", index_col="id").at["SH", "name"] == "The bank"


def test_a_name_that_several_share_is_refused_with_their_ids():
    with pytest.raises(InputError, match=r"North.*AB, G"):
        facts.check(named(), facts.Study(security={"contingencies": ["North"]}))
