"""The units' reactive reserve and voltage targets, in OpenLoadFlow's solution of an intact network."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from powsybl_facts.adapters.iidm.borders import link_exports, tie_ends
from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.tables import Tables
from powsybl_facts.adapters.iidm.units import BOUNDARIES
from powsybl_facts.adapters.iidm.violations import outside
from powsybl_facts.adapters.powsybl.verify.limits import bus_identities, is_chosen
from powsybl_facts.adapters.records.plan import Violation
from powsybl_facts.adapters.records.transfers import TransferState
from powsybl_facts.adapters.study.scenarios import Generators
from powsybl_facts.adapters.study.security import TransferZone
from powsybl_facts.core.grid.elements import BASE_MVA, Floats
from powsybl_facts.core.tolerances import AGREEMENT_TOLERANCE, LIMIT_TOLERANCE

_LEAST_RANGE_MVAR = 1.0


def unit_criteria(
    equipment: Energised, rules: Generators, scenario: str, p: Floats, q: Floats, bus_kv: Floats
) -> list[Violation]:
    """At these outputs in MW and Mvar, which are NaN for a unit that is off."""
    units, buses, found = equipment.units.frame, equipment.topology.buses, list[Violation]()
    counts = (units["regulates"] & (units["table"] != BOUNDARIES)).to_numpy() & ~np.isnan(q)
    if rules.reactive_reserve:
        low, high = units[["min_q", "max_q"]].to_numpy(copy=True).T
        width = high - low
        for name, curve in equipment.units.curves.items():
            row = units.index.get_loc(name)
            low[row], high[row] = curve.at(p[row])
        has_range = counts & (width >= _LEAST_RANGE_MVAR) & np.isfinite(width)
        left, ids = np.where(has_range, np.minimum(high - q, q - low), np.nan), units.index.to_numpy(object)
        least, tolerance = rules.reactive_reserve * width, LIMIT_TOLERANCE * BASE_MVA
        found += outside(scenario, ids, "reactive_reserve", "Mvar", left, least, np.inf, tolerance)
    if rules.voltage_move is not None:
        bus, target = units["regulated_bus"].to_numpy(), units["target_v"].to_numpy()
        names, nominal = buses["name"].to_numpy(object)[bus], buses["nominal_kv"].to_numpy()[bus]
        kv, move = np.where(counts & (target > 0), bus_kv[bus], np.nan), rules.voltage_move * nominal
        tolerance_kv = LIMIT_TOLERANCE * nominal
        found += outside(
            scenario, names, "voltage_move", "kV", kv, target - move, target + move, tolerance_kv
        )
    return found


def missed_transfer(
    equipment: Energised, zones: Sequence[TransferZone], state: TransferState, end_mw: Floats
) -> list[Violation]:
    """One if less than is required crosses the border, given the MW that enter each branch end."""
    entry = next((zone for zone in zones if zone.name == state.name), None)
    if entry is None or (required := entry.required_mw(state.direction)) is None:
        return []
    topology = equipment.topology
    is_inside = np.array([is_chosen(entry.zone, bus) for bus in bus_identities(topology)])
    export = np.nansum(end_mw[tie_ends(topology, is_inside)])
    export += sum(link_exports(Tables(equipment.network), topology, is_inside).values())
    mw, names = np.array([export if state.direction == "export" else -export]), np.array([entry.name], object)
    tolerance = (LIMIT_TOLERANCE + AGREEMENT_TOLERANCE) * BASE_MVA
    return outside(state.label, names, "transfer", "MW", mw, np.array([required]), np.inf, tolerance)
