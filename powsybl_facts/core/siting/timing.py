"""Other stages in which chosen devices might first be built. Sizing settles that for divisible ones."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from powsybl_facts.core.sites import Sites


def _by_year(sites: Sites, site: int) -> dict[int, int]:
    own = np.flatnonzero(sites.device == sites.device[site])
    return dict(sorted(zip(sites.year[own].tolist(), own.tolist(), strict=True)))


def shifts(sites: Sites, chosen: list[int], site: int) -> list[list[int]]:
    """The chosen sites, with the device of this one a stage earlier, and a stage later."""
    chain = list(_by_year(sites, site).values())
    others = [own for own in chosen if own not in chain]
    places = [place for place, own in enumerate(chain) if own in chosen and not sites.is_divisible[own]]
    return [[*others, chain[n]] for place in places for n in (place - 1, place + 1) if 0 <= n < len(chain)]


def exchanges(sites: Sites, chosen: list[int]) -> list[list[int]]:
    """The chosen sites, with two devices each in the other's stage, as they vie for its budget."""
    found = []
    for pair in combinations(
        [own for own in chosen if not sites.is_divisible[own]] if sites.links else (), 2
    ):
        moved = [_by_year(sites, one).get(sites.year[other], one) for one, other in (pair, pair[::-1])]
        if not {*moved} & {*pair}:
            found.append([*(own for own in chosen if own not in pair), *moved])
    return found
