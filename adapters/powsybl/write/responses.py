"""The modes in which a network answers an outage by itself, as the plan expects it to."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.energised import SVCS, Energised
from powsybl_facts.adapters.iidm.tables import Updates
from powsybl_facts.adapters.iidm.units import BATTERIES, DEFAULT_DROOP, GENERATORS
from powsybl_facts.adapters.powsybl.write.set_points import SetPoints
from powsybl_facts.adapters.records.plan import OperatingPoint, Response

SHARING = "activePowerControl"
_ROUNDING_MW = 1e-3


def allow_unsharing(network: Network, generators: Collection[str]) -> None:
    """Give these and all batteries the extension that can bar a share, at values that change nothing."""
    units = network.get_generators(attributes=[]).index
    units = units[units.isin(generators)].append(network.get_batteries(attributes=[]).index)
    if len(ids := units.difference(network.get_extensions(SHARING).index).rename("id")):
        network.create_extensions(SHARING, pd.DataFrame({"participate": True, "droop": DEFAULT_DROOP}, ids))


def response_values(
    equipment: Energised, set_points: SetPoints, point: OperatingPoint, response: Response
) -> Updates:
    """What follows the point's other values."""
    units, svcs = (
        equipment.units.frame,
        equipment.svcs.index[equipment.svcs.index.isin(response.voltage_svcs)],
    )
    # A unit a hair outside its range would take no share.
    planned = set_points.unit_values(point.generator_p_mw)
    within = np.clip(planned, units["min_p"].to_numpy(), units["max_p"].to_numpy())
    is_rounded = (
        (units["table"] == GENERATORS) & (within != planned) & (np.abs(within - planned) < _ROUNDING_MW)
    )
    is_unshared = units.index.isin(response.unshared_generators) & (units["table"] == GENERATORS)
    # A battery's energy is not planned, so it is not counted on.
    unshared = units.index[is_unshared].append(equipment.tables[BATTERIES].index)
    updates = [
        (GENERATORS, pd.DataFrame({"target_p": within}, units.index)[is_rounded]),
        (SHARING, pd.DataFrame({"participate": False}, unshared)),
        (SVCS, pd.DataFrame({"regulated_element_id": svcs}, svcs)),
        (SVCS, pd.DataFrame({"target_v": [point.svc_v_kv.get(name, np.nan) for name in svcs]}, svcs)),
        (SVCS, pd.DataFrame({"regulation_mode": "VOLTAGE"}, svcs)),
    ]
    return [(table, values) for table, values in updates if len(values)]
