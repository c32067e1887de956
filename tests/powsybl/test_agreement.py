"""Our branch equations against OpenLoadFlow's, on real models."""

from dataclasses import replace

import pypowsybl.network as pn
import pytest

from powsybl_facts.adapters.formats.loading import load_network
from powsybl_facts.adapters.powsybl.read import importing
from powsybl_facts.adapters.study.network import NetworkOptions
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.errors import SolveError
from tests.cases import case_path, shared_network
from tests.powsybl.tiny import add_generator, imported, noted, ring, row

PUBLIC = [
    "Illinois200.RAW",
    "Texas2000_June2016.RAW",
    "cgmes2_microgrid_assembled.zip",
    "cgmes2_microgrid_t2_hvdc.zip",
    "cgmes2_microgrid_t4_be.zip",
    "cgmes2_minigrid_nodebreaker.zip",
    "cgmes2_smallgrid_busbranch.zip",
    "cgmes3_microgrid.zip",
    "cgmes3_minigrid.zip",
    "cgmes3_relicap_svedala.zip",
    "nordic32.xiidm",
    "simple-eu.uct",
]
BUILT_IN = [
    name
    for name in dir(pn)
    if name.startswith(("create_eurostag", "create_four", "create_ieee", "create_metrix", "create_micro"))
]


@pytest.mark.parametrize("name", [*PUBLIC, *BUILT_IN, "case300"])
def test_flows_and_balances_agree(name):
    find = shared_network if name in PUBLIC else case_path
    network = load_network(getattr(pn, name)() if name in BUILT_IN else find(name), NetworkOptions())
    grid = imported(network).grid
    assert grid.generators.regulates[grid.slack_generator].all()
    islands = grid.buses.island[grid.generators.bus[grid.slack_generator]]
    assert list(islands) == sorted(set(grid.buses.island))


def test_a_wrong_model_is_refused_by_element(monkeypatch):
    build = importing.build_branches

    def with_one_wrong_reactance(*arguments):
        model = build(*arguments)
        x = model.branches.x * (1 + 0.001 * (model.branches.id == "BC"))
        return replace(model, branches=replace(model.branches, x=x))

    monkeypatch.setattr(importing, "build_branches", with_one_wrong_reactance)
    with pytest.raises(SolveError, match="branch 'BC'"):
        importing.require_agreement(importing.import_grid(ring(), Study(), original_snapshot=True))


def test_a_snapshot_with_no_solution_is_still_imported():
    network = ring()
    network.update_loads(id="LB", p0=5000.0)
    result = importing.import_grid(network, Study(), original_snapshot=True)
    assert result.agreement is None
    assert noted(result, "cannot solve", result.load_flow_status)
    assert list(result.grid.buses.vm) == [1, 1, 1]


def test_a_reactive_output_too_small_for_openloadflow_to_report_is_no_disagreement():
    network = ring()
    kv = 100 * imported(network).grid.buses.vm[row(imported(network).grid.buses, "C")]
    add_generator(network, "H", "C", target_p=0.0, max_p=0.0, target_v=kv + 3e-5)  # About 5e-4 Mvar.
    units = imported(network).grid.generators
    assert units.regulates[row(units, "H")] and units.q[row(units, "H")] == 0
