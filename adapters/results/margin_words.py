"""A load margin in words."""

from __future__ import annotations

from collections.abc import Sequence

from powsybl_facts.adapters.phrases import listing
from powsybl_facts.adapters.records.stability import End, Stability

ENDS: dict[End, str] = {
    "collapse": "voltage collapse",
    "reactive_limit": "voltage collapse as a unit reaches its reactive limit",
    "generation": "want of generation",
    "slack_bus": "the slack bus, on which a load flow first puts all the extra power",
    "none": "nothing as far as it was followed",
}


def ending(end: End, weakest: Sequence[str]) -> str:
    """What ends a margin, as a clause."""
    return f"it is ended by {ENDS[end]}" + f", and the weakest buses are {listing(weakest)}" * bool(weakest)


def margin_sentence(found: Stability) -> str:
    """The least margin, where it is, and the baseline's."""
    where = f"'{found.scenario}'" + (f" with no action after losing {found.outage}" if found.outage else "")
    was = found.baseline_load_margin
    return (
        f"The load margin is {100 * found.load_margin:z.1f} %"
        + ("" if was is None else f" ({100 * was:z.1f} % without the plan)")
        + f" in {where}; {ending(found.ended_by, found.weakest_buses)}."
    )
