"""Compares the core's equations with OpenLoadFlow's, at OpenLoadFlow's solution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import spsolve

from powsybl_facts.adapters.iidm.load_flow import Solution
from powsybl_facts.adapters.powsybl.read.branch_model import BranchModel
from powsybl_facts.core.grid.arrays import Ints
from powsybl_facts.core.grid.branch_flows import branch_flows
from powsybl_facts.core.grid.elements import BASE_MVA, Buses, Floats

# OpenLoadFlow reports 0 for a bus's units whose reactive output is below this, in per unit.
_UNREPORTED_Q = 1e-5


@dataclass(frozen=True)
class Agreement:
    """The largest differences from OpenLoadFlow, as complex power in per unit, and where they are."""

    flow_mismatch: float
    branch: str
    balance_mismatch: float
    bus: str


def with_extra_buses(model: BranchModel, voltage: np.ndarray, solution: Solution | None) -> np.ndarray:
    """Extend the real buses' complex voltages to star points, open ends and boundaries.

    No current is injected at those buses, except at a boundary, whose voltage follows from the flow that
    the solution has at the other end.
    """
    branches, real = model.branches, len(voltage)
    size = real + len(model.extra_buses)
    if size == real:
        return voltage
    series = 1 / (branches.r + 1j * branches.x)
    tap = branches.ratio * np.exp(1j * branches.shift)
    own_fr = branches.ratio**2 * (series + branches.g_fr + 1j * branches.b_fr)
    entries = [own_fr, -tap.conj() * series, -tap * series, series + branches.g_to + 1j * branches.b_to]
    fr, to = branches.fr, branches.to
    positions = np.concatenate([fr, fr, to, to]), np.concatenate([fr, to, fr, to])
    admittance = sparse.csr_matrix((np.concatenate(entries), positions), shape=(size, size))[real:]
    extra = spsolve(admittance[:, real:].tocsc(), -(admittance[:, :real] @ voltage))
    voltage = np.concatenate([voltage, np.atleast_1d(extra)])
    if solution is not None:
        boundaries = real + np.flatnonzero(model.extra_buses["boundary_line"] != "")
        rows = np.flatnonzero(np.isin(to, boundaries))
        power = (solution.end_p + 1j * solution.end_q)[model.ends[0, rows]] / BASE_MVA
        near = voltage[fr[rows]]
        voltage[to[rows]] = (own_fr[rows] * near - (power / near).conj()) / series[rows]
    return voltage


def bus_demand(model: BranchModel, buses: Buses) -> np.ndarray:
    """The complex power that the branches, shunts and fixed consumption take from each bus."""
    p_fr, q_fr, p_to, q_to = branch_flows(model.branches, buses.vm, buses.va)
    demand = buses.fixed_p + 1j * buses.fixed_q + (buses.shunt_g - 1j * buses.shunt_b) * buses.vm**2
    np.add.at(demand, model.branches.fr, p_fr + 1j * q_fr)
    np.add.at(demand, model.branches.to, p_to + 1j * q_to)
    return demand


def compare(
    model: BranchModel, buses: Buses, injection: np.ndarray, solution: Solution, idle: Ints
) -> Agreement:
    """The mismatches, given the complex power that units, SVCs and loads together inject at each bus.

    Args:
        idle: The buses of the regulating units for which the solution has no reactive output.
    """
    branches = model.branches
    p_fr, q_fr, p_to, q_to = branch_flows(branches, buses.vm, buses.va)
    ours = np.array([p_fr + 1j * q_fr, p_to + 1j * q_to])
    theirs = (solution.end_p + 1j * solution.end_q)[model.ends] / BASE_MVA
    is_reported = buses.is_real[np.array([branches.fr, branches.to])]
    flow, branch = _largest(np.where(is_reported, np.abs(ours - theirs), 0.0).max(axis=0), branches.id)
    mismatch = bus_demand(model, buses) - injection
    mismatch.imag[idle] *= np.abs(mismatch.imag[idle]) > _UNREPORTED_Q
    balance, bus = _largest(np.abs(mismatch), buses.id)
    return Agreement(flow, branch, balance, bus)


def _largest(mismatch: Floats, ids: np.ndarray) -> tuple[float, str]:
    """A NaN, where OpenLoadFlow has no value for something that we model, counts as infinite."""
    if not len(mismatch):
        return 0.0, ""
    mismatch = np.where(np.isnan(mismatch), np.inf, mismatch)
    return float(mismatch.max()), str(ids[mismatch.argmax()])
