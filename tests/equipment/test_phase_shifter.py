"""A new phase shifter, written as a transformer."""

import pypowsybl as pp
import pytest

import powsybl_facts as facts
from tests.cases import case_path
from tests.equipment.corridor import corridor
from tests.operator_view import worst_flag
from tests.powsybl.tiny import add_limit, add_line
from tests.studies import NO_CANDIDATES, levels, plan

PRICES = {"cost_per_degree": 400_000, "site_cost": 5_000_000}


def unequal_pair():
    network = corridor(mva=270.0, b1=2e-4, b2=2e-4)
    add_line(network, "A", "B", id="LONG", r=3.0, x=60.0)
    add_limit(network, "LONG", 400.0, "APPARENT_POWER")
    return network


def test_it_shares_the_flow_and_is_owned_from_then_on():
    network, keys = unequal_pair(), {"scenario": levels([1.0, 0.5]), "dispatch": "fixed", **NO_CANDIDATES}
    result = plan(network, phase_shifter=PRICES, **keys)
    (device,) = result.record.devices
    assert (result.exit_code, device.kind, device.unit) == (0, "phase_shifter", "deg")
    assert device.investment == 5_000_000 + 400_000 * device.capacity
    assert abs(result.set_points.iloc[0]).tolist() == pytest.approx([device.capacity, 0])
    written = facts.apply(result, network)
    assert (
        abs(written.get_2_windings_transformers(all_attributes=True).at[device.id, "alpha"])
        == device.capacity
    )
    assert worst_flag(written) < 1e-3
    assert pp.loadflow.run_ac(facts.apply(result, network))[0].status.name == "CONVERGED"
    assert facts.verify(result, facts.apply(result, written), jobs=1).passed
    again = plan(facts.apply(result, network), phase_shifter=PRICES, **keys)
    assert (again.exit_code, len(again.devices)) == (0, 0)
    assert (
        facts.assess(result, facts.apply(result, network), facts.Study(**keys), jobs=1).before.violated_steps
        == 1
    )


def test_it_can_share_a_line_with_a_series_compensator():
    line = {"candidates": ["LINE-1-2"]}
    result = plan(
        "pglib_opf_case30_ieee",
        svc={"candidates": []},
        series=line | {"max_ohm": 1.0},
        phase_shifter=line | {"cost_per_degree": 400_000},
        output={"series_as_element": True},
    )
    assert (result.exit_code, set(result.devices["kind"])) == (0, {"series", "phase_shifter"})
    written = facts.apply(result, case_path("pglib_opf_case30_ieee"))
    assert facts.verify(result, written, jobs=1).passed
    assert worst_flag(written) < 1e-3
    assert pp.loadflow.run_ac(written)[0].status.name == "CONVERGED"


def test_a_series_compensator_can_be_priced_per_mvar_at_rated_current():
    result = plan(unequal_pair(), svc={"candidates": []}, series={"cost_per_mvar": 20_000})
    (device,) = result.record.devices
    rating = {"AB": 270.0, "LONG": 400.0}[device.location]
    assert result.exit_code == 0
    assert device.investment == pytest.approx(20_000 * device.capacity * (rating / 400) ** 2)
