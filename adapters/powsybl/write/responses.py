"""The modes in which a network answers an outage by itself, as the plan expects it to."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.energised import STANDBY, SVCS, VOLTAGE_MODES, Energised
from powsybl_facts.adapters.iidm.tables import Updates
from powsybl_facts.adapters.iidm.units import BATTERIES, DEFAULT_DROOP, GENERATORS
from powsybl_facts.adapters.powsybl.write.set_points import SetPoints
from powsybl_facts.adapters.records.plan import OperatingPoint, Response

SHARING = "activePowerControl"
_ROUNDING_MW = 1e-3
# OpenLoadFlow lets nothing with a reactive range under 1 Mvar hold a voltage.
_LEAST_RANGE_MVAR = 2.0


def allow_unsharing(network: Network, generators: Collection[str]) -> None:
    """Give these and all batteries the extension that can bar a share, at values that change nothing."""
    units = network.get_generators(attributes=[]).index
    units = units[units.isin(generators)].append(network.get_batteries(attributes=[]).index)
    if len(ids := units.difference(network.get_extensions(SHARING).index).rename("id")):
        network.create_extensions(SHARING, pd.DataFrame({"participate": True, "droop": DEFAULT_DROOP}, ids))


def holding_svcs(equipment: Energised, response: Response | None, remote: Collection[str]) -> pd.Index:
    """The SVCs to write in voltage mode: those that outages rely on, or else those that are in it already.

    Args:
        remote: The units and SVCs that hold another bus. No other SVC can hold that, nor theirs.
    """
    svcs = equipment.svcs
    if response is not None or svcs.empty:
        return svcs.index[svcs.index.isin(response.voltage_svcs if response else ())]
    svcs = svcs.assign(regulated_bus=equipment.topology.rows(svcs["regulated_bus_id"]))
    taken = [own.filter(remote, axis=0)[["bus", "regulated_bus"]] for own in (equipment.units.frame, svcs)]
    is_free = svcs.index.isin(remote) | ~svcs["bus"].isin(np.concatenate(taken).ravel())
    mvar = (svcs["b_max"] - svcs["b_min"]) * equipment.topology.buses["nominal_kv"].to_numpy()[
        svcs["bus"]
    ] ** 2
    is_regulating = svcs["regulating"] & svcs["regulation_mode"].isin(VOLTAGE_MODES)
    return svcs.index[is_regulating & is_free & (mvar >= _LEAST_RANGE_MVAR)]


def svc_values(
    equipment: Energised,
    set_points: SetPoints,
    point: OperatingPoint,
    holding: pd.Index,
    remote: Collection[str],
) -> Updates:
    """What makes these SVCs hold the planned voltage: at their own bus, unless `remote`. A slope stays."""
    if holding.empty:
        return []
    svcs, is_remote = equipment.svcs.loc[holding], holding.isin(remote)
    goes_local = holding[(svcs["regulated_bus_id"] != svcs["bus_id"]) & ~is_remote]
    kv = pd.Series(point.svc_v_kv, dtype=float).reindex(holding)
    if is_remote.any():
        regulated = equipment.topology.rows(svcs["regulated_bus_id"][is_remote])
        kv[is_remote] = set_points.bus_values(point.bus_v_kv)[regulated]
    waiting = equipment.tables[STANDBY].query("standby").index.intersection(holding)
    updates = [
        (SVCS, pd.DataFrame({"regulated_element_id": goes_local}, goes_local)),
        (SVCS, kv[kv > 0].to_frame("target_v")),
        (SVCS, svcs.loc[~svcs["regulation_mode"].isin(VOLTAGE_MODES), []].assign(regulation_mode="VOLTAGE")),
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
