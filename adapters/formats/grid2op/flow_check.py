"""Check a converted network against pandapower's circuits and against the flows stored in `grid.json`."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypowsybl as pp
from pypowsybl.network import Network

from powsybl_facts.adapters.formats.grid2op.conversion import bus_ids
from powsybl_facts.adapters.formats.grid2op.pandapower_branches import (
    line_values,
    tapped_windings,
    transformer_values,
)
from powsybl_facts.adapters.formats.grid2op.pandapower_tables import PandapowerGrid
from powsybl_facts.adapters.iidm.configuration import built_in_defaults
from powsybl_facts.adapters.phrases import first_faults, listing
from powsybl_facts.errors import InputError

TOLERANCE_MVA = 0.01


def check_conversion(grid: PandapowerGrid, network: Network, notes: list[str]) -> None:
    """Solve the network and compare its branch flows with pandapower's circuits at the same voltages.

    Those circuits are in turn compared with the stored results, at the stored voltages.

    Raises:
        InputError: Naming each branch whose flow differs by more than `TOLERANCE_MVA`.
    """
    ends = _ends(grid)
    voltage = _solve(grid, network)
    solved = network.get_branches(attributes=["p1", "q1", "p2", "q2"]).loc[ends.index]
    expected = _flows(grid, ends["bus1"].map(voltage), ends["bus2"].map(voltage))
    errors = {"OpenLoadFlow on the converted network": _difference(expected, solved)}
    stored = _stored(grid).reindex(ends.index).dropna()
    if len(stored):
        v1, v2 = (stored[f"vm{side}"] * np.exp(1j * np.radians(stored[f"va{side}"])) for side in "12")
        # Either version of pandapower may have written the results.
        new, old = (_difference(_flows(grid, v1, v2, signed), stored) for signed in (False, True))
        errors["the results stored in the file"] = old if old.max() < new.max() else new
    faults = [
        f"{grid.path}: branch '{branch}': its parameters and {witness} differ by {error:.3g} MVA"
        for witness, by_branch in errors.items()
        for branch, error in by_branch[by_branch > TOLERANCE_MVA].sort_values(ascending=False).items()
    ]
    if faults:
        raise InputError(*first_faults(faults, str, grid.path))
    if len(signed := grid.trafo.index[grid.trafo["i0_percent"] < 0]):
        notes.append(
            "A negative i0_percent is read as inductive, as Grid2Op does with pandapower 3; "
            f"pandapower 2 read it as capacitive: {listing(signed)}."
        )
    found = " and with ".join(f"{witness} within {error.max():.0e} MVA" for witness, error in errors.items())
    lacking = "" if len(stored) else "; the file stores no results to compare with"
    notes.append(
        f"{grid.path.name} was converted. The flows from its parameters agree with {found}{lacking}."
    )


def _ends(grid: PandapowerGrid) -> pd.DataFrame:
    """The buses of the branches in service."""
    parts = [
        table.loc[table["in_service"], columns].set_axis(["bus1", "bus2"], axis=1)
        for table, columns in ((grid.line, ["from_bus", "to_bus"]), (grid.trafo, ["hv_bus", "lv_bus"]))
    ]
    return pd.concat(parts)


@built_in_defaults()
def _solve(grid: PandapowerGrid, network: Network) -> pd.Series:
    """The complex per-unit voltage of each of pandapower's buses."""
    parameters = pp.loadflow.Parameters(
        voltage_init_mode=pp.loadflow.VoltageInitMode.DC_VALUES,
        distributed_slack=False,
        use_reactive_limits=False,
        twt_split_shunt_admittance=True,
        write_slack_bus=False,
        provider_parameters={"generatorsWithZeroMwTargetAreNotStarted": "false"},
    )
    results = pp.loadflow.run_ac(network, parameters, "OpenLoadFlow")
    if not results or results[0].status != pp.loadflow.ComponentStatus.CONVERGED:
        raise InputError(
            f"{grid.path}: its power flow does not converge, so the conversion cannot be checked"
        )
    buses = network.get_bus_breaker_view_buses().loc[bus_ids(grid.bus.index)].set_axis(grid.bus.index)
    return buses["v_mag"] / grid.bus["vn_kv"] * np.exp(1j * np.radians(buses["v_angle"]))


def _stored(grid: PandapowerGrid) -> pd.DataFrame:
    units = {"p": "mw", "q": "mvar", "vm": "pu", "va": "degree"}
    parts = []
    for results, ends in ((grid.res_line, ("from", "to")), (grid.res_trafo, ("hv", "lv"))):
        names = {
            f"{quantity}_{end}_{unit}": f"{quantity}{side}"
            for quantity, unit in units.items()
            for side, end in enumerate(ends, 1)
        }
        parts.append(results.reindex(columns=list(names)).rename(columns=names).astype(float))
    return pd.concat(parts)


def _flows(
    grid: PandapowerGrid, v1: pd.Series, v2: pd.Series, signed_i0: bool = False
) -> tuple[pd.Series, pd.Series]:
    """The MVA entering both ends at these per-unit voltages: lines as pi, transformers as T circuits.

    With `signed_i0`, a negative no-load current is capacitive, as it was in pandapower 2.
    """
    line, trafo = grid.line, grid.trafo
    z, y = line_values(grid)
    u1, u2 = (v.reindex(line.index) * grid.bus_kv(line["from_bus"]) for v in (v1, v2))
    lines = [near * np.conj((near - far) / z + near * y / 2) for near, far in ((u1, u2), (u2, u1))]

    high_kv, low_kv, shift = tapped_windings(trafo)
    z, y = transformer_values(trafo, low_kv)
    if signed_i0:
        y = y.where(trafo["i0_percent"] >= 0, np.conj(y))
    z1 = z.to_numpy().real * trafo["leakage_resistance_ratio_hv"]
    z1 = z1 + 1j * z.to_numpy().imag * trafo["leakage_reactance_ratio_hv"]
    z2 = z - z1
    ratio = low_kv / high_kv * np.exp(-1j * np.radians(shift))
    u1 = v1.reindex(trafo.index) * grid.bus_kv(trafo["hv_bus"]) * ratio
    u2 = v2.reindex(trafo.index) * grid.bus_kv(trafo["lv_bus"])
    star = (u1 / z1 + u2 / z2) / (1 / z1 + 1 / z2 + y)
    transformers = [u * np.conj((u - star) / leakage) for u, leakage in ((u1, z1), (u2, z2))]
    return pd.concat([lines[0], transformers[0]]), pd.concat([lines[1], transformers[1]])


def _difference(flows: tuple[pd.Series, pd.Series], other: pd.DataFrame) -> pd.Series:
    """By branch, the larger of the two ends' differences; dead branches are left out."""
    errors = [(flow - other[f"p{side}"] - 1j * other[f"q{side}"]).abs() for side, flow in enumerate(flows, 1)]
    return pd.concat(errors, axis=1).max(axis=1).dropna()
