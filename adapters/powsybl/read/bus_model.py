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
from powsybl_facts.core.grid.arrays import complex_sum_at
from powsybl_facts.core.grid.elements import BASE_MVA, Buses, Fixtures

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

    fixtures, stored = build_fixtures(equipment), equipment.tables["buses"].loc[real.index]
    shunt = complex_sum_at(fixtures.bus, fixtures.admittance, len(beside))
    fixed = np.concatenate(
        [_complex(stored, "fictitious_p0", "fictitious_q0"), _boundary_consumption(equipment, extra)]
    )
    fixed = fixed / BASE_MVA + complex_sum_at(fixtures.bus, fixtures.power, len(beside))
    return Buses(
        id=np.array([*real["name"], *extra["name"]], dtype=object),
        nominal_kv=np.concatenate([nominal_kv, extra["nominal_kv"]]),
        region=real["region"].to_numpy(object)[beside],
        is_real=np.arange(len(beside)) < len(real),
        vm_min=np.concatenate([limits.low_kv / nominal_kv, -unlimited]),
        vm_max=np.concatenate([limits.high_kv / nominal_kv, unlimited]),
        shunt_g=shunt.real,
        shunt_b=shunt.imag,
        fixed_p=fixed.real,
        fixed_q=fixed.imag,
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
    return vm, va - va[equipment.slack_buses][island]


def build_fixtures(equipment: Energised) -> Fixtures:
    """The shunts, the LCC stations and the batteries that hold no voltage."""
    tables, topology = equipment.tables, equipment.topology
    shunts, stations = (
        topology.energised(table) for table in (tables["shunt_compensators"], lcc_consumption(tables))
    )
    batteries = topology.energised(tables[BATTERIES].drop(equipment.units.frame.index, errors="ignore"))
    admittance = _complex(shunts, "g", "b") * topology.buses["nominal_kv"].to_numpy()[shunts["bus"]] ** 2
    power = np.concatenate([_complex(stations, "p", "q"), -_complex(batteries, "target_p", "target_q")])
    return Fixtures(
        id=np.array([*shunts.index, *stations.index, *batteries.index], object),
        bus=np.array([*shunts["bus"], *stations["bus"], *batteries["bus"]], np.intp),
        power=np.concatenate([0 * admittance, power]) / BASE_MVA,
        admittance=np.concatenate([admittance, 0 * power]) / BASE_MVA,
    )


def _boundary_consumption(equipment: Energised, extra: pd.DataFrame) -> np.ndarray:
    lines = equipment.tables["boundary_lines"].reindex(extra["boundary_line"])
    generation = equipment.tables[BOUNDARIES].drop(equipment.units.frame.index, errors="ignore")
    return _complex(lines, "p0", "q0") - _complex(generation.reindex(lines.index), "target_p", "target_q")
