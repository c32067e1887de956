"""The network's own flow limits: which groups count, and what holds for how long."""

from __future__ import annotations

import numpy as np
import pandas as pd

from powsybl_facts.adapters.iidm.limit_groups import SIDES, read_loading_limits
from powsybl_facts.adapters.iidm.tables import UNLIMITED, Tables
from powsybl_facts.adapters.iidm.topology import Topology
from powsybl_facts.adapters.phrases import about, listing
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.core.grid.elements import Bools, Floats, FlowKind
from powsybl_facts.errors import InputError, nearest

_PERMANENT = -1
_GROUP = ["end", "kind", "group_name"]


def read_ratings(
    tables: Tables, topology: Topology, study: Study, notes: list[str], warnings: list[str]
) -> tuple[Floats, Floats, Bools]:
    """The permanent limits, those after an outage, and where there is a temporary one of any duration.

    Each has a row per branch end, and a column per `FlowKind`.
    """
    limits = _by_end(tables, topology)
    is_permanent = limits["acceptable_duration"] == _PERMANENT
    notes += about(
        limits["element_id"][is_permanent & (limits["value"] <= 0)],
        "branch",
        "a limit of 0 is taken for none",
    )
    _require_known_groups(study.limits.groups, limits["group_name"].unique().tolist())
    # A last temporary limit is often unlimited. It says when protection trips, not what the branch can carry.
    limits = limits[(limits["value"] > 0) & (limits["value"] < UNLIMITED)]
    limits = _counted(limits, study.limits.groups, notes, warnings)

    is_permanent = limits["acceptable_duration"] == _PERMANENT
    own_permanent = (
        limits["value"].where(is_permanent).groupby([limits[key] for key in _GROUP]).transform("min")
    )
    is_low = limits["value"] < own_permanent
    enforces = study.limits.low_temporary == "enforce"
    if is_low.any():
        share = 100 * (limits["value"] / own_permanent).min()
        fate = (
            "it applies at all times, as in a PowSyBl security analysis (see limits.low_temporary)"
            if enforces
            else "it is ignored, though a PowSyBl security analysis flags it"
        )
        statement = f"a temporary limit is below the permanent one (down to {share:.0f} % of it); {fate}"
        warnings += about(limits["element_id"][is_low], "branch", statement)

    def tightest_group(rows: pd.DataFrame, within_group: str) -> Floats:
        values = np.full((len(topology.ends), len(FlowKind)), np.inf)
        each = rows.groupby(_GROUP, as_index=False)["value"].agg(within_group)
        np.minimum.at(values, (each["end"].to_numpy(), each["kind"].to_numpy()), each["value"].to_numpy())
        return values

    # A temporary limit is the flow that must not be exceeded during its acceptable duration.
    duration_s = study.security.lasting_s if study.security else None
    lasts = limits["acceptable_duration"] >= (np.inf if duration_s is None else duration_s)
    ceiling = tightest_group(limits[is_low & enforces], "min")
    permanent = tightest_group(limits[is_permanent], "max")
    after_outage = np.maximum(permanent, tightest_group(limits[is_permanent | lasts], "max"))
    # One that only repeats the permanent limit, as MATPOWER's do, is none.
    is_temporary = (limits["value"] > own_permanent) | (is_low & enforces)
    has_temporary = np.isfinite(tightest_group(limits[is_temporary], "max"))
    return np.minimum(permanent, ceiling), np.minimum(after_outage, ceiling), has_temporary


def _by_end(tables: Tables, topology: Topology) -> pd.DataFrame:
    """The limits, each with its row in `Topology.ends` as `end` and its `FlowKind` as `kind`."""
    ends = topology.ends
    row_of = {
        key: row for row, key in enumerate(zip(ends["id"].tolist(), ends["side"].tolist(), strict=True))
    }
    for line, element in tables.series_elements.items():
        row_of[element, 1] = row_of[line, 1]
    for side in (1, 2):
        for tie, half in tables["tie_lines"][f"boundary_line{side}_id"].items():
            row_of[half, 1] = row_of[tie, side]
    limits = read_loading_limits(tables.network).reset_index()
    keys = zip(limits["element_id"].tolist(), (SIDES[side] for side in limits["side"].tolist()), strict=True)
    limits["end"] = np.array([row_of.get(key, -1) for key in keys], dtype=int)
    limits["kind"] = np.array(limits["type"].map(dict(FlowKind.__members__)), dtype=int)
    limits["element_id"] = np.append(ends["id"].to_numpy(object), "")[limits["end"]]
    return limits[limits["end"] >= 0]


def _require_known_groups(wanted: tuple[str, ...], known: list[str]) -> None:
    choice = f"its groups are {listing(known, most=8)}" if known else "it has none"
    faults = [
        f"the network has no group of limits '{name}' ({choice}){nearest(name, known)}"
        for name in wanted
        if name not in known
    ]
    if faults:
        raise InputError(*faults)


def _counted(
    limits: pd.DataFrame, groups: tuple[str, ...], notes: list[str], warnings: list[str]
) -> pd.DataFrame:
    """At each end: the study's groups if it has one of them, else the selected ones, else all."""
    is_named, is_selected = limits["group_name"].isin(groups), limits["selected"].astype(bool)
    has_named, has_selected = (limits["end"].isin(limits["end"][rows]) for rows in (is_named, is_selected))
    if groups:
        notes += about(
            limits["element_id"][~has_named & has_selected],
            "branch",
            f"no group of limits named {' or '.join(groups)}, so the selected ones apply",
        )
    warnings += about(
        limits["element_id"][~has_named & ~has_selected],
        "branch",
        "no group of limits is selected, so the tightest applies; choose with limits.groups",
    )
    return limits[is_named | (~has_named & (is_selected | ~has_selected))]
