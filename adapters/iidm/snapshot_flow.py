"""OpenLoadFlow's solution of the snapshot as it was delivered."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
import pypowsybl.loadflow as lf

from powsybl_facts.adapters.iidm.energised import STANDBY, Energised
from powsybl_facts.adapters.iidm.load_flow import (
    DC_FIRST,
    PLAUSIBLE_TARGET_PU,
    Outcome,
    exact_parameters,
    live_areas,
    solve,
    store_slack,
)
from powsybl_facts.adapters.iidm.tables import update_table
from powsybl_facts.adapters.iidm.units import BATTERIES, GENERATORS
from powsybl_facts.adapters.phrases import about


def solve_snapshot(equipment: Energised) -> tuple[Outcome, list[str]]:
    """Solve the network in place, sharing the imbalance among the generators; also return notes."""
    notes = _align_regulation(equipment)
    _hold_batteries(equipment)
    store_slack(equipment.network, equipment.units.slack)
    outcome = solve(equipment.network, _attempts(equipment), live_areas(equipment))
    if not outcome.converged:
        notes.append(
            f"OpenLoadFlow cannot solve the snapshot ({outcome.status}), so the schedule is not balanced "
            "and the model is compared with OpenLoadFlow only when a plan is verified."
        )
    return outcome, notes


def _attempts(equipment: Energised) -> Iterator[lf.Parameters]:
    split = equipment.tables.supplement.split_transformer_shunt
    # A MATPOWER power flow does not enforce reactive limits.
    limits = (False,) if equipment.tables.states_opf else (True, False)
    # A network that collapses while its SVCs stand by may still solve with them regulating.
    standby = (True, False) if equipment.tables[STANDBY]["standby"].any() else (False,)
    for reactive_limits, stands_by, start in product(limits, standby, DC_FIRST):
        yield exact_parameters(split, start, True, reactive_limits, stands_by)


def _hold_batteries(equipment: Energised) -> None:
    """OpenLoadFlow gives a battery with room a share of the imbalance, but a plan holds its active power."""
    batteries = equipment.tables[BATTERIES]
    target = batteries["target_p"][batteries["target_p"].between(batteries["min_p"], batteries["max_p"])]
    update_table(equipment.network, BATTERIES, pd.DataFrame({"min_p": target, "max_p": target}))


def _align_regulation(equipment: Energised) -> list[str]:
    """Make the generators regulate as `Units` says that they do, each at a plausible voltage."""
    units = equipment.units.frame
    generators = units[units["table"] == GENERATORS]
    was_regulating = equipment.tables[GENERATORS]["voltage_regulator_on"][generators.index]
    nominal_kv = equipment.topology.buses["nominal_kv"].to_numpy()
    regulated = np.where(generators["regulated_bus"] < 0, generators["bus"], generators["regulated_bus"])
    is_plausible = (generators["target_v"] / nominal_kv[regulated]).between(*PLAUSIBLE_TARGET_PU)
    reset = generators[generators["regulates"] & ~(was_regulating & is_plausible)]
    target_kv = np.where(is_plausible[reset.index], reset["target_v"], nominal_kv[reset["bus"]])
    values = {"regulated_element_id": reset.index, "target_v": target_kv, "voltage_regulator_on": True}
    update_table(equipment.network, GENERATORS, pd.DataFrame(values, index=reset.index))
    stopped = generators.loc[generators["is_stopped"], ["target_q"]].fillna(0.0)
    update_table(equipment.network, GENERATORS, stopped.assign(voltage_regulator_on=False))
    return about(
        reset.index[~is_plausible[reset.index].to_numpy(bool)],
        "generator",
        "no plausible voltage target, so the snapshot is solved at nominal voltage there",
    )
