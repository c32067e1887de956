"""The modes in which a network answers an outage by itself, as the plan expects it to."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.energised import STANDBY, SVCS, Energised
from powsybl_facts.adapters.iidm.tables import Updates
from powsybl_facts.adapters.iidm.units import BATTERIES, DEFAULT_DROOP, GENERATORS
from powsybl_facts.adapters.powsybl.write.set_points import SetPoints
from powsybl_facts.adapters.records.plan import OperatingPoint, Response
from powsybl_facts.core.grid.elements import Bools

SHARING = "activePowerControl"
_ROUNDING_MW = 1e-3
_VOLTAGE_MODES = ("VOLTAGE", "VOLTAGE_PER_REACTIVE_POWER")
# OpenLoadFlow lets nothing with a reactive range under 1 Mvar hold a voltage.
_LEAST_RANGE_MVAR = 2.0


def allow_unsharing(network: Network, generators: Collection[str]) -> None:
    """Give these and all batteries the extension that can bar a share, at values that change nothing."""
    units = network.get_generators(attributes=[]).index
    units = units[units.isin(generators)].append(network.get_batteries(attributes=[]).index)
    if len(ids := units.difference(network.get_extensions(SHARING).index).rename("id")):
        network.create_extensions(SHARING, pd.DataFrame({"participate": True, "droop": DEFAULT_DROOP}, ids))


def holding_svcs(equipment: Energised, response: Response | None, remote: Bools) -> pd.Index:
    """The SVCs to write in voltage mode: those that outages rely on, or else those that are in it already.

    Args:
        remote: The units that hold another bus, whose two buses no SVC can hold as well.
    """
    svcs, units = equipment.svcs, equipment.units.frame[remote]
    if response is not None or svcs.empty:
        return svcs.index[svcs.index.isin(response.voltage_svcs if response else ())]
    mvar = (svcs["b_max"] - svcs["b_min"]) * equipment.topology.buses["nominal_kv"].to_numpy()[
        svcs["bus"]
    ] ** 2
    is_free = ~svcs["bus"].isin([*units["bus"], *units["regulated_bus"]]) & (mvar >= _LEAST_RANGE_MVAR)
    return svcs.index[svcs["regulating"] & svcs["regulation_mode"].isin(_VOLTAGE_MODES) & is_free]


def svc_values(equipment: Energised, point: OperatingPoint, holding: pd.Index) -> Updates:
    """What makes these SVCs hold their own bus at its planned voltage. A slope stays as it is."""
    if holding.empty:
        return []
    svcs = equipment.svcs.loc[holding]
    remote = holding[svcs["regulated_bus_id"] != svcs["bus_id"]]
    kv = pd.Series(point.svc_v_kv, dtype=float).reindex(holding)
    waiting = equipment.tables[STANDBY].query("standby").index.intersection(holding)
    updates = [
        (SVCS, pd.DataFrame({"regulated_element_id": remote}, remote)),
        (SVCS, kv[kv > 0].to_frame("target_v")),
        (
            SVCS,
            svcs.loc[~svcs["regulation_mode"].isin(_VOLTAGE_MODES), []].assign(regulation_mode="VOLTAGE"),
        ),
        (SVCS, svcs.loc[~svcs["regulating"], []].assign(regulating=True)),
        (STANDBY, pd.DataFrame({"standby": False}, waiting)),
    ]
    return [(table, values) for table, values in updates if len(values)]


def response_values(
    equipment: Energised, set_points: SetPoints, point: OperatingPoint, response: Response
) -> Updates:
    """What follows the point's other values."""
    units = equipment.units.frame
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
    ]
    return [(table, values) for table, values in updates if len(values)]
