"""Keep long lists of faults and ids readable."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TypeVar

MAX_FAULTS_OF_A_KIND = 20

Item = TypeVar("Item")


def first_faults(items: Iterable[Item], describe: Callable[[Item], str], source: object) -> list[str]:
    """One sentence for each of the first faulty items, and a count of the rest."""
    faulty = list(items)
    faults = [describe(item) for item in faulty[:MAX_FAULTS_OF_A_KIND]]
    if len(faulty) > len(faults):
        faults.append(f"{source}: and {len(faulty) - len(faults):,} more like these")
    return faults


def listed(names: Iterable[object], most: int = 8) -> str:
    """The first few names, and how many more there are."""
    texts = [str(name) for name in names]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")
