"""The limits that a study sets or changes, written where the operator's own analysis finds them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.limit_groups import PERMANENT, SIDES, limit_rows, read_loading_limits
from powsybl_facts.adapters.iidm.study_limits import write_study_limits
from powsybl_facts.adapters.iidm.tables import UNLIMITED
from powsybl_facts.adapters.powsybl.verify.limits import bands_to_meet, limits_to_meet, stated_bands
from powsybl_facts.adapters.records.section import Selector
from powsybl_facts.adapters.study.network import SCALED_LIMIT_S
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.adapters.study.security import Security
from powsybl_facts.core.grid.elements import Floats, FlowKind


def write_limits(equipment: Energised, study: Study) -> None:
    """In place, wherever they are not the network's own. What is not monitored keeps those."""
    write_study_limits(equipment.network, _flows(equipment, study), _bands(equipment, study))


def _flows(equipment: Energised, study: Study) -> pd.DataFrame:
    rules, own = study.limits, read_loading_limits(equipment.network)
    has_choices = equipment.tables.built.upratings or rules.flow or rules.groups or rules.temporary_scale
    has_choices = has_choices or rules.low_temporary == "ignore"
    if not has_choices and (own["selected"] & (own["value"] > 0)).all():
        return pd.DataFrame()
    limits = limits_to_meet(equipment.tables, equipment.topology, study)
    holders, own = equipment.end_holders, own.reset_index()
    row_of = {(name, SIDES[side]): row for row, (name, side) in enumerate(holders)}
    own["end"] = [
        row_of.get((name, SIDES[side]), -1) for name, side in zip(own["element_id"], own["side"], strict=True)
    ]
    # A security analysis flags whatever is above the lowest selected limit.
    flagged, selected = np.full(limits.permanent.shape, np.inf), own[own["selected"] & (own["end"] >= 0)]
    kinds = selected["type"].map(dict(FlowKind.__members__)).to_numpy(int)
    np.minimum.at(flagged, (selected["end"].to_numpy(int), kinds), selected["value"].to_numpy(float))
    is_limited = np.isfinite(limits.permanent)
    differs = (is_limited & ~np.isclose(flagged, limits.permanent, rtol=1e-12)).any(axis=1)
    differs |= is_limited.any(axis=1) & (~is_limited & (flagged < UNLIMITED)).any(axis=1)

    def lasting(seconds: int, **changes: None) -> Floats:
        security, own = Security(min_kv=0, temporary_limit_s=seconds), rules.model_copy(update=changes)
        varied = study.model_copy(update={"security": security, "limits": own})
        return limits_to_meet(equipment.tables, equipment.topology, varied).after_outage

    if rules.temporary_scale:
        differs |= (lasting(SCALED_LIMIT_S) != lasting(SCALED_LIMIT_S, temporary_scale=None)).any(axis=1)
    below = np.where(differs[:, None], limits.permanent, np.inf)
    parts = [limit_rows(holders, below, PERMANENT)]
    durations = own["acceptable_duration"][own["end"].isin(np.flatnonzero(differs))]
    scaled = [SCALED_LIMIT_S] * bool(rules.temporary_scale)
    for seconds in sorted({*durations[durations > 0].tolist(), *scaled}, reverse=True):
        allowed = lasting(seconds)
        parts.append(limit_rows(holders, np.where(allowed > below, allowed, np.inf), seconds))
        below = np.maximum(below, allowed)
    return pd.concat([part for part in parts if len(part)] or parts[:1])


def _bands(equipment: Energised, study: Study) -> pd.DataFrame:
    """A level has one band for all its buses, so it gets the one that takes in all of theirs."""
    buses, rules = equipment.topology.buses, study.limits
    kv = bands_to_meet(equipment.tables, equipment.topology, rules)
    pu = kv / buses[["nominal_kv"]].to_numpy()
    is_changed = ~np.isclose(pu, np.array(stated_bands(equipment.tables, equipment.topology), float)).all(
        axis=1
    )
    if rules.monitored != Selector():
        is_changed &= ~np.isclose(pu, [rules.plausible_min_pu, rules.plausible_max_pu]).all(axis=1)
    bands = pd.DataFrame(kv, buses["level"].to_numpy(), ["low", "high"])
    return bands.loc[np.unique(bands.index[is_changed])].groupby(level=0).agg({"low": "min", "high": "max"})
