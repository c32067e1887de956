"""Buses in per unit, with the shunts and the consumption that no scenario changes."""

from __future__ import annotations

import numpy as np
import pandas as pd

from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.hvdc import lcc_consumption
from powsybl_facts.adapters.iidm.load_flow import Solution
from powsybl_facts.adapters.iidm.units import BATTERIES, BOUNDARIES
from powsybl_facts.adapters.iidm.violations import NetworkLimits
from powsybl_facts.adapters.powsybl.read.agreement import with_extra_buses
from powsybl_facts.adapters.powsybl.read.branch_model import BranchModel
from powsybl_facts.core.grid.elements import BASE_MVA, Buses

_CREDIBLE_STORED_PU = (0.5, 1.5)


def build_buses(
    equipment: Energised, model: BranchModel, limits: NetworkLimits, solution: Solution | None
) -> Buses:
    """The real buses, then the branch model's extra ones, at the solution's voltages or the stored ones."""
    real, extra = equipment.topology.buses, model.extra_buses
    nominal_kv = real["nominal_kv"].to_numpy()
    beside = np.concatenate([np.arange(len(real)), extra["beside"].to_numpy()])
    unlimited = np.full(len(extra), np.inf)

    vm, va = _voltages(equipment, solution)
    extra_voltage = with_extra_buses(model, vm * np.exp(1j * va), solution)[len(real) :]
    # Measured from a neighbour, as angles are not wrapped.
    nearby = va[extra["beside"]]
    extra_va = nearby + np.angle(extra_voltage * np.exp(-1j * nearby))

    shunts = equipment.topology.energised(equipment.tables["shunt_compensators"])
    shunt = np.zeros(len(beside), dtype=complex)
    np.add.at(shunt, shunts["bus"].to_numpy(), _complex(shunts, "g", "b") * nominal_kv[shunts["bus"]] ** 2)
    fixed = np.concatenate([_fixed_consumption(equipment), _boundary_consumption(equipment, extra)])
    return Buses(
        id=np.array([*real["name"], *extra["name"]], dtype=object),
        nominal_kv=np.concatenate([nominal_kv, extra["nominal_kv"]]),
        country=real["country"].to_numpy(object)[beside],
        is_real=np.arange(len(beside)) < len(real),
        vm_min=np.concatenate([limits.low_kv / nominal_kv, -unlimited]),
        vm_max=np.concatenate([limits.high_kv / nominal_kv, unlimited]),
        shunt_g=shunt.real / BASE_MVA,
        shunt_b=shunt.imag / BASE_MVA,
        fixed_p=fixed.real / BASE_MVA,
        fixed_q=fixed.imag / BASE_MVA,
        island=real["island"].to_numpy(np.intp)[beside],
        vm=np.concatenate([vm, np.abs(extra_voltage)]),
        va=np.concatenate([va, extra_va]),
    )


def _complex(frame: pd.DataFrame, real: str, imaginary: str) -> np.ndarray:
    return np.nan_to_num(frame[real].to_numpy(float)) + 1j * np.nan_to_num(frame[imaginary].to_numpy(float))


def _voltages(equipment: Energised, solution: Solution | None) -> tuple[np.ndarray, np.ndarray]:
    buses = equipment.topology.buses
    nominal_kv, island = buses["nominal_kv"].to_numpy(), buses["island"].to_numpy()
    if solution is not None:
        vm, va = solution.v_kv / nominal_kv, np.radians(solution.angle_deg)
    else:
        stored = equipment.tables["buses"].loc[buses.index]
        vm, va = stored["v_mag"].to_numpy() / nominal_kv, np.radians(stored["v_angle"].to_numpy())
        is_credible = (vm > _CREDIBLE_STORED_PU[0]) & (vm < _CREDIBLE_STORED_PU[1]) & np.isfinite(va)
        # Stored voltages beside flat ones would be a worse start than flat ones throughout.
        is_flat = np.isin(island, island[~is_credible])
        vm, va = np.where(is_flat, 1.0, vm), np.where(is_flat, 0.0, va)
    reference = equipment.units.frame["bus"][equipment.units.slack].to_numpy()
    return vm, va - va[reference][island]


def _fixed_consumption(equipment: Energised) -> np.ndarray:
    tables, topology = equipment.tables, equipment.topology
    fixed = _complex(tables["buses"].loc[topology.buses.index], "fictitious_p0", "fictitious_q0")
    stations = topology.energised(lcc_consumption(tables))
    np.add.at(fixed, stations["bus"].to_numpy(), _complex(stations, "p", "q"))
    batteries = topology.energised(tables[BATTERIES].drop(equipment.units.frame.index, errors="ignore"))
    np.add.at(fixed, batteries["bus"].to_numpy(), -_complex(batteries, "target_p", "target_q"))
    return fixed


def _boundary_consumption(equipment: Energised, extra: pd.DataFrame) -> np.ndarray:
    lines = equipment.tables["boundary_lines"].reindex(extra["boundary_line"])
    generation = equipment.tables[BOUNDARIES].drop(equipment.units.frame.index, errors="ignore")
    return _complex(lines, "p0", "q0") - _complex(generation.reindex(lines.index), "target_p", "target_q")
