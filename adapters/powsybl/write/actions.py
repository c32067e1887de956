"""An outage's curative action as PowSyBl's actions, and those carried out on a network."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.equipment.kinds import CONTROL_KINDS
from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.link_stand_ins import add_stand_ins
from powsybl_facts.adapters.iidm.tables import read_table, update_table
from powsybl_facts.adapters.records.plan import OutageResult

# By table and element, what is added to its columns.
_ADDED = {
    "GENERATOR": ("generators", "generatorId", {"target_p": "activePowerValue"}),
    "LOAD": ("loads", "loadId", {"p0": "activePowerValue", "q0": "reactivePowerValue"}),
}


def prepare_for_actions(network: Network, outages: Iterable[OutageResult]) -> None:
    """Add, in place, what a security analysis needs to replay these."""
    add_stand_ins(network, (link for outage in outages for link in outage.action_positions.get("hvdc", ())))


def actions_of(equipment: Energised, outage: OutageResult) -> Iterator[dict[str, Any]]:
    """As in PowSyBl's JSON, but for the ids. The network must hold the outage's scenario."""
    for unit, mw in outage.action_mw.items():
        yield {
            "type": "GENERATOR",
            "generatorId": unit,
            "activePowerRelativeValue": True,
            "activePowerValue": mw,
        }
    for key, positions in outage.action_positions.items():
        yield from CONTROL_KINDS[key].actions(equipment, positions)
    if outage.action_shed_mw:
        loads = read_table(equipment.network, "loads", ["p0", "q0"])
        for load, mw in outage.action_shed_mw.items():
            mvar = mw * loads.at[load, "q0"] / loads.at[load, "p0"]
            yield {
                "type": "LOAD",
                "loadId": load,
                "relativeValue": True,
                "activePowerValue": -mw,
                "reactivePowerValue": -mvar,
            }


def carry_out(equipment: Energised, network: Network, outage: OutageResult) -> None:
    """On a variant or a copy of the equipment's network that has lost the outage's elements."""
    for action in list(actions_of(equipment, outage)):
        if action["type"] in _ADDED:
            table, key, columns = _ADDED[action["type"]]
            values: pd.DataFrame = read_table(network, table, list(columns)).loc[[action[key]]]
            update_table(network, table, values + [action[name] for name in columns.values()])
    for key, positions in outage.action_positions.items():
        for table, values in CONTROL_KINDS[key].targets(equipment, positions) if key != "hvdc" else ():
            update_table(network, table, values)
