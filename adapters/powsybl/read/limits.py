"""The voltage, flow and angle limits that count, in physical units, for import and verification alike."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from powsybl_facts.adapters.iidm.selectors import is_among, matches, selector_faults
from powsybl_facts.adapters.iidm.tables import UNLIMITED, Tables
from powsybl_facts.adapters.iidm.topology import Topology
from powsybl_facts.adapters.phrases import about
from powsybl_facts.adapters.records.section import Selector
from powsybl_facts.adapters.study.network import Limits
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.core.grid.elements import Bools, Floats, FlowKind
from powsybl_facts.errors import InputError

_SIDES = {"NONE": 1, "ONE": 1, "TWO": 2, "THREE": 3}
_PERMANENT = -1
_OVERRIDE_KINDS = {"mva": FlowKind.APPARENT_POWER, "ampere": FlowKind.CURRENT, "mw": FlowKind.ACTIVE_POWER}


@dataclass(frozen=True)
class NetworkLimits:
    """Limits by row of `Topology.buses` and `Topology.ends`; infinite where there is none.

    Attributes:
        permanent, after_outage: In MVA, A and MW: one row per end, one column per `FlowKind`.
        angles_deg: By branch id, `low` and `high` for the angle of side 1 less that of side 2.
    """

    low_kv: Floats
    high_kv: Floats
    permanent: Floats
    after_outage: Floats
    angles_deg: pd.DataFrame
    notes: list[str]


def resolve_limits(tables: Tables, topology: Topology, study: Study) -> NetworkLimits:
    """Combine the network's limits with the study's defaults, overrides and choice of what to monitor.

    Raises:
        InputError: With every unknown id or country, and every voltage band that is empty.
    """
    limits = study.limits
    _require_known_names(topology, limits)
    notes: list[str] = []
    low, high = _voltage_band(tables, topology, limits, notes)
    duration = study.security.temporary_limit_s if study.security else None
    permanent, after_outage = _flow_limits(tables, topology, duration, notes)
    for override in limits.flow:
        chosen = _select_ends(topology, override.where)
        for values in (permanent, after_outage):
            if override.scale is not None:
                values[chosen] *= override.scale
                continue
            values[chosen] = np.inf
            for key, kind in _OVERRIDE_KINDS.items():
                values[chosen, kind] = getattr(override, key) or np.inf

    ends = topology.ends
    monitored = _select_ends(topology, limits.monitored) & (ends["bus"].to_numpy() >= 0)
    permanent[~monitored] = after_outage[~monitored] = np.inf
    limited = ends["id"][np.isfinite(permanent).any(axis=1)]
    notes += _unlimited_notes(tables, ends["id"][monitored & ~is_among(ends["id"], limited)].tolist())
    angles = pd.DataFrame.from_dict(
        tables.supplement.angle_limits_deg, orient="index", columns=["low", "high"], dtype=float
    ).fillna({"low": -np.inf, "high": np.inf})
    closed = is_among(angles.index, ends["id"][monitored]) & ~is_among(
        angles.index, ends["id"][ends["bus"] < 0]
    )
    notes += about(tables["voltage_angle_limits"].index, "IIDM voltage angle limit", "not enforced")
    return NetworkLimits(low, high, permanent, after_outage, angles[closed], notes)


def _unlimited_notes(tables: Tables, unlimited: list[str]) -> list[str]:
    if not unlimited:
        return []
    unselected = set(
        tables.network.get_loading_limits(show_inactive_sets=True).index.get_level_values(0).tolist()
    )
    unselected -= set(tables["loading_limits"].index.get_level_values(0).tolist())
    return [
        *about(
            (name for name in unlimited if name not in unselected),
            "branch",
            "no flow limit is given, so none applies",
        ),
        *about(
            (name for name in unlimited if name in unselected),
            "branch",
            "no group of limits is selected, so none applies",
        ),
    ]


def _require_known_names(topology: Topology, limits: Limits) -> None:
    levels, countries = topology.levels.index.tolist(), topology.levels["country"].tolist()
    buses, branches = [*topology.points.index.tolist(), *levels], [*topology.ends["id"].tolist(), *levels]
    faults = selector_faults(limits.monitored, buses + branches, countries, "limits.monitored")
    for number, band in enumerate(limits.voltage, start=1):
        faults += selector_faults(band.where, buses, countries, f"limits.voltage[{number}].where")
    for number, flow in enumerate(limits.flow, start=1):
        faults += selector_faults(flow.where, branches, countries, f"limits.flow[{number}].where")
    if faults:
        raise InputError(*faults)


def _select_buses(topology: Topology, selector: Selector) -> Bools:
    """A bus is named by any of its connection points, or by its voltage level."""
    buses, points = topology.buses, topology.points

    def named(names: tuple[str, ...]) -> Bools:
        at_point = np.isin(np.arange(len(buses)), points["bus"][is_among(points.index, names)])
        return at_point | is_among(buses["level"], names)

    chosen = matches(selector, buses["nominal_kv"], buses["country"]) & ~named(selector.exclude)
    return chosen if selector.ids is None else chosen & named(selector.ids)


def _select_ends(topology: Topology, selector: Selector) -> Bools:
    """A branch is named by its id or a voltage level that it touches, and matches if one side does."""
    ends = topology.ends
    levels = topology.levels.loc[ends["level"]]

    def whole(chosen_ends: Bools) -> Bools:
        return is_among(ends["id"], ends["id"][chosen_ends])

    def named(names: tuple[str, ...]) -> Bools:
        return whole(is_among(ends["id"], names) | is_among(ends["level"], names))

    chosen = whole(matches(selector, levels["nominal_kv"], levels["country"])) & ~named(selector.exclude)
    return chosen if selector.ids is None else chosen & named(selector.ids)


def _voltage_band(
    tables: Tables, topology: Topology, limits: Limits, notes: list[str]
) -> tuple[Floats, Floats]:
    buses = topology.buses
    nominal_kv, names = buses["nominal_kv"].to_numpy(), buses["name"]
    levels = tables["voltage_levels"].loc[buses["level"]]
    low, high = (levels[f"{end}_voltage_limit"].to_numpy(float) / nominal_kv for end in ("low", "high"))
    low[low <= 0] = np.nan
    high[(high <= 0) | (high > UNLIMITED)] = np.nan

    own = pd.DataFrame.from_dict(tables.supplement.voltage_limits_pu, orient="index", columns=["low", "high"])
    own["bus"] = topology.points["bus"].reindex(own.index, fill_value=-1)
    tightest = own[own["bus"] >= 0].groupby("bus").agg({"low": "max", "high": "min"})
    rows = tightest.index.to_numpy(int)
    low[rows], high[rows] = tightest["low"], tightest["high"]

    for override in limits.voltage:
        chosen = _select_buses(topology, override.where)
        if override.min_pu is not None:
            low[chosen] = override.min_pu
        if override.max_pu is not None:
            high[chosen] = override.max_pu
    monitored = _select_buses(topology, limits.monitored)
    notes += about(
        names[monitored & (np.isnan(low) | np.isnan(high))],
        "bus",
        f"a voltage limit is missing, so the default applies ({limits.default_min_pu:g} to "
        f"{limits.default_max_pu:g} pu)",
    )
    low = np.where(monitored, np.where(np.isnan(low), limits.default_min_pu, low), -np.inf)
    high = np.where(monitored, np.where(np.isnan(high), limits.default_max_pu, high), np.inf)
    faults = about(
        names[low > high], "bus", "the lower voltage limit is above the upper one; set both in limits.voltage"
    )
    if faults:
        raise InputError(*faults)
    return low * nominal_kv, high * nominal_kv


def _flow_limits(
    tables: Tables, topology: Topology, duration_s: int | None, notes: list[str]
) -> tuple[Floats, Floats]:
    ends = topology.ends
    row_of = {key: row for row, key in enumerate(zip(ends["id"], ends["side"], strict=True))}
    for line, element in tables.series_elements.items():
        row_of[element, 1] = row_of[line, 1]
    limits = tables["loading_limits"].reset_index()
    sides = [_SIDES[side] for side in limits["side"].tolist()]
    keys = zip(limits["element_id"].tolist(), sides, strict=True)
    limits["end"] = np.array([row_of.get(key, -1) for key in keys], dtype=int)
    limits["kind"] = np.array([FlowKind[kind] for kind in limits["type"].tolist()], dtype=int)
    is_permanent = limits["acceptable_duration"] == _PERMANENT
    notes += about(
        limits["element_id"][is_permanent & (limits["value"] <= 0)],
        "branch",
        "a limit of 0 is taken for none",
    )
    # A last temporary limit is often unlimited. It says when protection trips, not what the branch can carry.
    usable = (limits["end"] >= 0) & (limits["value"] > 0) & (limits["value"] < UNLIMITED)
    # A temporary limit is the flow that must not be exceeded during its acceptable duration.
    lasts = limits["acceptable_duration"] >= (np.inf if duration_s is None else duration_s)

    def tightest_group(rows: pd.DataFrame) -> Floats:
        values = np.full((len(ends), len(FlowKind)), np.inf)
        highest = rows.groupby(["end", "kind", "group_name"], as_index=False)["value"].max()
        np.minimum.at(
            values, (highest["end"].to_numpy(), highest["kind"].to_numpy()), highest["value"].to_numpy()
        )
        return values

    permanent = tightest_group(limits[usable & is_permanent])
    return permanent, np.maximum(permanent, tightest_group(limits[usable & (is_permanent | lasts)]))
