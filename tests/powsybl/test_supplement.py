"""What the supplement holds must not keep PowSyBl from loading the network."""

import pypowsybl as pp

from powsybl_facts.adapters.iidm.supplement import Supplement, read_supplement, write_supplement


def test_the_supplement_of_a_continental_grid_survives_xiidm():
    network = pp.network.create_ieee14()
    supplement = Supplement(areas={f"BUS-{n}": "1" for n in range(30_000)}, notes=["""l'unité "A" \\"""])
    write_supplement(network, supplement)
    reloaded = pp.network.load_from_string("grid.xiidm", network.save_to_string("XIIDM"))
    assert read_supplement(reloaded) == supplement
