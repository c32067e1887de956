"""Short pieces of Grid2Op's bundled environments."""

import numpy as np

from powsybl_facts.adapters.formats.grid2op.chronics import episode_names, read_chronics
from powsybl_facts.adapters.formats.grid2op.environment import load_environment_network
from powsybl_facts.adapters.grid2op.export import write_environment


def first_steps(folder, steps):
    """An environment's network, and some steps of its first episode."""
    network = load_environment_network(folder)
    ids = (list(table.index) for table in (network.get_loads(), network.get_generators()))
    return network, read_chronics(folder, episode_names(folder)[:1], *ids, []).take(steps)


def write_short_sandbox(bundled, folder):
    """Every twelfth step of the first episode of `l2rpn_case14_sandbox`."""
    write_environment(*first_steps(bundled / "l2rpn_case14_sandbox", np.arange(0, 576, 12)), folder, [])
