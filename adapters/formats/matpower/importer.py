"""Load a MATPOWER case through pypowsybl's importer, and restore what that importer loses."""

from __future__ import annotations

import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pypowsybl as pp
from pypowsybl.network import Network
from scipy.io import savemat

from powsybl_facts.adapters.formats.matpower.capability import capability_curves
from powsybl_facts.adapters.formats.matpower.case import MatpowerCase, read_case
from powsybl_facts.adapters.formats.matpower.columns import NONE, PQ, Branch, Bus, Gen
from powsybl_facts.adapters.formats.matpower.conventions import made_explicit
from powsybl_facts.adapters.formats.matpower.costs import read_costs
from powsybl_facts.adapters.formats.matpower.dc_lines import add_dc_lines, dc_line_faults, dc_line_terms
from powsybl_facts.adapters.formats.matpower.ids import branch_ids, bus_ids, generator_ids
from powsybl_facts.adapters.formats.matpower.labels import areas, fuels, label_generators
from powsybl_facts.adapters.iidm.configuration import exchange_parameters
from powsybl_facts.adapters.iidm.supplement import Supplement, write_supplement
from powsybl_facts.core.grid.elements import Bools
from powsybl_facts.errors import InputError

_NO_ANGLE_LIMIT_DEG = 360


def load_matpower(path: str | os.PathLike[str]) -> Network:
    """Read a `.m` or `.mat` case, with pypowsybl's ids (`BUS-8`, `GEN-2`, `LINE-6-8`, `TWT-4-7`).

    Costs, angle limits, per-bus voltage limits and notes go into the network's `Supplement`.

    Raises:
        InputError: If the file is faulty or holds something that cannot be represented exactly.
    """
    notes: list[str] = []
    case = made_explicit(read_case(path, notes), notes)
    generators = generator_ids(case)
    regulates = case.bus[case.bus_rows(case.gen[:, Gen.GEN_BUS]), Bus.BUS_TYPE] != PQ
    has_target = case.gen[:, Gen.VG] > 0
    faults = case.faults(
        "gen", regulates & ~has_target & (case.gen[:, Gen.GEN_STATUS] > 0), "VG is not positive"
    )
    faults += dc_line_faults(case)
    costs = read_costs(case, generators, faults, notes)
    curves = capability_curves(case, generators, faults, notes)
    if faults:
        raise InputError(*faults)

    try:
        network = _import(case)
        network.update_generators(id=generators, voltage_regulator_on=regulates & has_target)
        _restore_equipment(network, case, curves, notes)
        label_generators(network, case)
    except pp.PyPowsyblError as error:
        raise InputError(f"{path}: PowSyBl refuses the case: {error}") from None
    bands = case.bus[:, [Bus.VMIN, Bus.VMAX]].tolist()
    supplement = Supplement(
        costs=costs,
        angle_limits_deg=_angle_limits(case),
        voltage_limits_pu=dict(zip(bus_ids(case), bands, strict=True)),
        dc_lines=dc_line_terms(case, notes) if len(case.dcline) else {},
        areas=areas(case),
        zones=areas(case, Bus.ZONE),
        rows={"bus": bus_ids(case), "gen": generators, "branch": branch_ids(case)},
        fuels=fuels(case),
        split_transformer_shunt=True,
        notes=notes,
    )
    write_supplement(network, supplement)
    return network


def _import(case: MatpowerCase) -> Network:
    fields = {
        "version": "2",
        "baseMVA": case.base_mva,
        "bus": case.bus,
        "gen": case.gen[:, : Gen.PC1],
        "branch": case.branch,
    }
    if case.bus_names:
        fields["bus_name"] = np.array(case.bus_names, dtype=object)[:, None]
    with tempfile.TemporaryDirectory() as folder:
        # The file's name becomes the network's id.
        file = Path(folder) / f"{case.path.stem}.mat"
        savemat(file, {"mpc": fields})
        return pp.network.load(file, exchange_parameters({"matpower.import.ignore-base-voltage": "false"}))


def _restore_equipment(network: Network, case: MatpowerCase, curves: pd.DataFrame, notes: list[str]) -> None:
    bus = case.bus
    is_conductance = (bus[:, Bus.GS] != 0) & (bus[:, Bus.BS] == 0)
    if is_conductance.any() or len(case.dcline):
        buses = network.get_bus_breaker_view_buses(attributes=["voltage_level_id"]).loc[bus_ids(case)]
        buses["nominal_v"] = bus[:, Bus.BASE_KV]
        if is_conductance.any():
            _add_conductances(network, case, buses, is_conductance)
        if len(case.dcline):
            add_dc_lines(network, case, buses)
            notes.append("DC lines stay at their PF unless freed, and their terminals regulate voltage.")
    if len(curves):
        network.create_curve_reactive_limits(curves)
    is_isolated = bus[:, Bus.BUS_TYPE] == NONE
    for prefix, columns, update in (
        ("LOAD", [Bus.PD, Bus.QD], network.update_loads),
        ("SHUNT", [Bus.GS, Bus.BS], network.update_shunt_compensators),
    ):
        dead = is_isolated & bus[:, columns].any(axis=1)
        if dead.any():
            update(id=np.array(bus_ids(case, prefix))[dead].tolist(), connected=[False] * dead.sum())


def _add_conductances(network: Network, case: MatpowerCase, buses: pd.DataFrame, rows: Bools) -> None:
    ids = pd.Index(bus_ids(case, "SHUNT"), name="id")[rows]
    shunts = {
        "voltage_level_id": buses["voltage_level_id"].to_numpy()[rows],
        "bus_id": buses.index[rows],
        "model_type": "LINEAR",
        "section_count": 1,
    }
    model = {
        "g_per_section": case.bus[rows, Bus.GS] / case.bus[rows, Bus.BASE_KV] ** 2,
        "b_per_section": 0.0,
        "max_section_count": 1,
    }
    network.create_shunt_compensators(pd.DataFrame(shunts, index=ids), pd.DataFrame(model, index=ids))


def _angle_limits(case: MatpowerCase) -> dict[str, tuple[float | None, float | None]]:
    """In MATPOWER a side at or beyond 360 degrees has no limit, and neither has a branch with two zeros."""
    limits = {}
    pairs = case.branch[:, [Branch.ANGMIN, Branch.ANGMAX]].tolist()
    for branch, (low, high) in zip(branch_ids(case), pairs, strict=True):
        pair = (low if low > -_NO_ANGLE_LIMIT_DEG else None, high if high < _NO_ANGLE_LIMIT_DEG else None)
        if pair not in ((None, None), (0, 0)):
            limits[branch] = pair
    return limits
