"""lightsim2grid's contingency analysis, with OpenLoadFlow's outer loops, as a peer for the screening."""

from __future__ import annotations

import time
from collections.abc import Collection

import numpy as np
from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
from lightsim2grid.network import init_from_pypowsybl
from lightsim2grid.network.from_pypowsybl import set_olf_algo_config, set_olf_outer_loops
from pypowsybl.network import Network

_MOST_ITERATIONS, _TOLERANCE = 30, 1e-6


def analyse(network: Network, lost: Collection[str]) -> tuple[float, int]:
    """The seconds that the loss of each of these branches takes with its flows, and how many were solved."""
    grid = init_from_pypowsybl(network, olf_rules=True)
    # Its outer loops do not converge from a flat start on the Polish grid, so plain Newton goes first.
    intact = grid.ac_pf(np.ones(grid.total_bus(), complex), _MOST_ITERATIONS, _TOLERANCE)
    grid.change_algorithm("NROuter_KLU")
    set_olf_outer_loops(grid)
    set_olf_algo_config(grid)
    intact = grid.ac_pf(intact, _MOST_ITERATIONS, _TOLERANCE)
    analysis = ContingencyAnalysisCPP(grid)
    analysis.change_algorithm("NROuter_KLU")
    for number, branch in enumerate([*grid.get_lines(), *grid.get_trafos()]):
        if branch.name in lost:
            analysis.add_n1(number)
    began = time.perf_counter()
    analysis.compute(intact, _MOST_ITERATIONS, _TOLERANCE)
    analysis.compute_flows()
    return time.perf_counter() - began, int(np.abs(analysis.get_voltages()).any(axis=1).sum())
