"""The voltage, flow and angle limits that count, in physical units. Verification reads them again."""

from __future__ import annotations

import numpy as np
import pandas as pd

from powsybl_facts.adapters.iidm.selectors import is_among, matches, selector_faults
from powsybl_facts.adapters.iidm.tables import UNLIMITED, Tables
from powsybl_facts.adapters.iidm.topology import Topology
from powsybl_facts.adapters.iidm.violations import NetworkLimits
from powsybl_facts.adapters.phrases import about
from powsybl_facts.adapters.powsybl.read.ratings import read_ratings
from powsybl_facts.adapters.records.section import Selector
from powsybl_facts.adapters.study.network import EXCEPTIONS_SHARE, SCALED_LIMIT_S, Limits
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.core.grid.elements import Bools, Floats, FlowKind
from powsybl_facts.errors import InputError

_OVERRIDE_KINDS = {"mva": FlowKind.APPARENT_POWER, "ampere": FlowKind.CURRENT, "mw": FlowKind.ACTIVE_POWER}


def resolve_limits(tables: Tables, topology: Topology, study: Study) -> NetworkLimits:
    """Combine the network's limits with the study's defaults, overrides and choice of what to monitor.

    Raises:
        InputError: With every unknown id or region, and every voltage band that is empty.
    """
    limits = study.limits
    _require_known_names(topology, limits)
    notes: list[str] = []
    low, high = _voltage_band(tables, topology, limits, notes)
    warnings: list[str] = []
    permanent, after_outage, has_temporary = read_ratings(tables, topology, study, notes, warnings)
    for override in limits.flow:
        chosen = _select_ends(topology, override.where)
        for values in (permanent, after_outage):
            if override.scale is not None:
                values[chosen] *= override.scale
                continue
            values[chosen], has_temporary[chosen] = np.inf, False
            for key, kind in _OVERRIDE_KINDS.items():
                values[chosen, kind] = getattr(override, key) or np.inf

    ends = topology.ends
    if scale := limits.temporary_scale:
        lasting_s = study.security.lasting_s if study.security else None
        statement = f"given a temporary limit of {scale:g} times the permanent one, for 20 minutes"
        notes += about(ends["id"][(np.isfinite(permanent) & ~has_temporary).any(axis=1)], "branch", statement)
        if lasting_s and lasting_s <= SCALED_LIMIT_S:
            after_outage[~has_temporary] = scale * permanent[~has_temporary]
        else:
            notes.append(
                "The plan does not count on limits.temporary_scale: that takes an action after outages, or "
                f"a security.temporary_limit_s of {SCALED_LIMIT_S} at most."
            )
    shares = ends["id"].map({name: share for name, (_, share) in tables.built.upratings.items()})
    for values in (permanent, after_outage):
        values *= 1 + np.nan_to_num(shares.to_numpy(float))[:, None]
    monitored = _select_ends(topology, _monitoring(limits, topology, ends["id"])) & (
        ends["bus"].to_numpy() >= 0
    )
    permanent[~monitored] = after_outage[~monitored] = np.inf
    limited = ends["id"][np.isfinite(permanent).any(axis=1)]
    unlimited = ends["id"][monitored & ~is_among(ends["id"], limited)]
    notes += about(unlimited, "branch", "no flow limit is given, so none applies")
    angles = pd.DataFrame.from_dict(
        tables.supplement.angle_limits_deg, orient="index", columns=["low", "high"], dtype=float
    ).fillna({"low": -np.inf, "high": np.inf})
    closed = is_among(angles.index, ends["id"][monitored]) & ~is_among(
        angles.index, ends["id"][ends["bus"] < 0]
    )
    warnings += about(tables["voltage_angle_limits"].index, "IIDM voltage angle limit", "not enforced")
    if limits.margin:
        notes.append(f"The plan keeps {100 * limits.margin:g} % inside every flow limit and voltage band.")
    after, step = _voltages_after_outage(topology, limits, np.array([low, high]))
    return NetworkLimits(low, high, permanent, after_outage, angles[closed], notes, warnings, after, step)


def _voltages_after_outage(
    topology: Topology, limits: Limits, before: Floats
) -> tuple[Floats, Floats | None]:
    """The band and the largest step, in kV."""
    kv, band = topology.buses["nominal_kv"].to_numpy(), before.copy()
    monitored = select_buses(topology, _monitoring(limits, topology, topology.points.index))
    for override in limits.voltage:
        for end, pu in zip(band, (override.min_pu_after_outage, override.max_pu_after_outage), strict=True):
            if pu is not None:
                chosen = monitored & select_buses(topology, override.where)
                end[chosen] = pu * kv[chosen]
    cause = "min_pu_after_outage is above max_pu_after_outage; set both in limits.voltage"
    if faults := about(topology.buses["name"][band[0] > band[1]], "bus", cause):
        raise InputError(*faults)
    step = limits.max_voltage_step
    return band, None if step is None else np.where(monitored, step * kv, np.inf)


def _monitoring(limits: Limits, topology: Topology, ids: pd.Index | pd.Series) -> Selector:
    """`limits.monitored` for buses, or for branches. A list of the other kind alone does not narrow it."""
    listed = limits.monitored.ids
    if listed and not is_among([*ids, *topology.levels.index], listed).any():
        return limits.monitored.model_copy(update={"ids": None})
    return limits.monitored


def _require_known_names(topology: Topology, limits: Limits) -> None:
    levels, regions = topology.levels.index.tolist(), topology.levels["region"].tolist()
    buses, branches = [*topology.points.index.tolist(), *levels], [*topology.ends["id"].tolist(), *levels]
    faults = selector_faults(limits.monitored, buses + branches, regions, "limits.monitored")
    for number, band in enumerate(limits.voltage, start=1):
        faults += selector_faults(band.where, buses, regions, f"limits.voltage[{number}].where")
    for number, flow in enumerate(limits.flow, start=1):
        faults += selector_faults(flow.where, branches, regions, f"limits.flow[{number}].where")
    if faults:
        raise InputError(*faults)


def select_buses(topology: Topology, selector: Selector) -> Bools:
    """A bus is named by any of its connection points, or by its voltage level."""
    buses, points = topology.buses, topology.points

    def named(names: tuple[str, ...]) -> Bools:
        at_point = np.isin(np.arange(len(buses)), points["bus"][is_among(points.index, names)])
        return at_point | is_among(buses["level"], names)

    chosen = matches(selector, buses["nominal_kv"], buses["region"]) & ~named(selector.exclude)
    return chosen if selector.ids is None else chosen & named(selector.ids)


def _select_ends(topology: Topology, selector: Selector) -> Bools:
    """A branch is named by its id or a voltage level that it touches, and matches if one side does."""
    ends = topology.ends
    levels = topology.levels.loc[ends["level"]]

    def whole(chosen_ends: Bools) -> Bools:
        return is_among(ends["id"], ends["id"][chosen_ends])

    def named(names: tuple[str, ...]) -> Bools:
        return whole(is_among(ends["id"], names) | is_among(ends["level"], names))

    chosen = whole(matches(selector, levels["nominal_kv"], levels["region"])) & ~named(selector.exclude)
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

    monitored = select_buses(topology, _monitoring(limits, topology, topology.points.index))
    floor, ceiling = limits.plausible_min_pu, limits.plausible_max_pu
    plausible = f"the plausible band ({floor:g} to {ceiling:g} pu)"
    # A band that lies wholly outside belongs to a wrong nominal voltage, and stands.
    is_cut = ((low < floor) | (high > ceiling)) & ~(low >= ceiling) & ~(high <= floor)
    # So do a few such limits among many others: they are meant, and not placeholders.
    is_cut &= is_cut.mean() > EXCEPTIONS_SHARE
    low[is_cut], high[is_cut] = np.maximum(low[is_cut], floor), np.minimum(high[is_cut], ceiling)
    notes += about(
        names[is_cut & monitored], "bus", f"the network's voltage limits are narrowed to {plausible}"
    )
    notes += about(names[~monitored], "bus", f"not monitored, and held only within {plausible}")

    for override in limits.voltage:
        chosen = select_buses(topology, override.where)
        if override.min_pu is not None:
            low[chosen] = override.min_pu
        if override.max_pu is not None:
            high[chosen] = override.max_pu
    notes += about(
        names[monitored & (np.isnan(low) | np.isnan(high))],
        "bus",
        f"a voltage limit is missing, so the default applies ({limits.default_min_pu:g} to "
        f"{limits.default_max_pu:g} pu)",
    )
    low = np.where(monitored, np.where(np.isnan(low), limits.default_min_pu, low), floor)
    high = np.where(monitored, np.where(np.isnan(high), limits.default_max_pu, high), ceiling)
    faults = about(
        names[low > high], "bus", "the lower voltage limit is above the upper one; set both in limits.voltage"
    )
    if faults:
        raise InputError(*faults)
    return low * nominal_kv, high * nominal_kv
