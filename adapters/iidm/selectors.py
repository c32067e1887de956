"""Applies a study's selectors to arrays of elements."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from powsybl_facts.adapters.iidm.regions import Region
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.adapters.records.section import Selector
from powsybl_facts.core.grid.elements import Bools
from powsybl_facts.errors import InputError, nearest

# Searching a national grid's ids for a near match is slow, so only the first faults get a hint.
_MAX_HINTS = 20
_NOUNS = {"countries": "country", "areas": "area", "zones": "zone"}


def select(
    selector: Selector, ids: ArrayLike, nominal_kv: ArrayLike, regions: Iterable[Region], key: str
) -> Bools:
    """Which elements meet every condition of a selector.

    Args:
        ids, nominal_kv, regions: One entry per element. Ids may repeat.
        key: The selector's place in the study, for messages.

    Raises:
        InputError: With every id and region that no element has.
    """
    names = np.asarray(ids, dtype=object)
    faults = selector_faults(selector, names, regions, key)
    if faults:
        raise InputError(*faults)
    return (
        matches(selector, nominal_kv, regions)
        & (is_among(names, selector.ids) if selector.ids is not None else True)
        & ~is_among(names, selector.exclude)
    )


def is_among(names: ArrayLike, wanted: Iterable[str]) -> Bools:
    """Which names are wanted; `np.isin` is quadratic on strings."""
    return np.array(pd.Index(np.asarray(names, dtype=object), dtype=object).isin(list(wanted)))


def matches(selector: Selector, nominal_kv: ArrayLike, regions: Iterable[Region]) -> Bools:
    """Which elements meet the selector's conditions on voltage, country, area and zone."""
    kv = np.asarray(nominal_kv, dtype=float)
    chosen = (kv >= (selector.min_kv or 0)) & (kv <= (np.inf if selector.max_kv is None else selector.max_kv))
    for key, names in _wanted_regions(selector).items():
        wanted = {(key, name) for name in names}
        chosen &= np.array([not wanted.isdisjoint(region) for region in regions], bool)
    return chosen


def _wanted_regions(selector: Selector) -> dict[str, list[str]]:
    given = {key: names for key in _NOUNS if (names := getattr(selector, key)) is not None}
    return {key: [n.upper() if key == "countries" else n for n in names] for key, names in given.items()}


def selector_faults(selector: Selector, ids: Iterable[str], regions: Iterable[Region], key: str) -> list[str]:
    """A sentence for each id, country, area and zone of the selector that is not among those given."""
    faults = unknown_ids([*(selector.ids or ()), *selector.exclude], ids, key)
    for plural, names in _wanted_regions(selector).items():
        known = sorted({name for region in set(regions) for kind, name in region if kind == plural})
        noun = _NOUNS[plural]
        choice = f"the {plural} are {listing(known, 40)}" if known else f"the network names no {noun}"
        faults += [
            f"{key}: nothing is in {noun} '{given}' ({choice}){nearest(given, known)}"
            for given, name in zip(getattr(selector, plural), names, strict=True)
            if name not in known
        ]
    if selector.min_kv is not None and selector.max_kv is not None and selector.min_kv > selector.max_kv:
        faults.append(f"{key}: min_kv ({selector.min_kv:g}) is above max_kv ({selector.max_kv:g})")
    return faults


def unknown_ids(wanted: Sequence[str], valid: Iterable[str], key: str) -> list[str]:
    """A sentence for each wanted id that is not a valid one."""
    known = set(valid) if wanted else set()
    unknown = [name for name in dict.fromkeys(wanted) if name not in known]
    return [
        f"{key}: '{name}' is not an eligible element of the network"
        + (nearest(name, sorted(known)) if rank < _MAX_HINTS else "")
        for rank, name in enumerate(unknown)
    ]
