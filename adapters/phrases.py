"""Counts and long lists of ids or faults, as notes, messages and the report word them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import TypeVar

_MOST_FAULTS_OF_A_KIND = 20

Item = TypeVar("Item")


def count(how_many: int, noun: str) -> str:
    """A count with its noun, in the plural if need be."""
    if how_many != 1:
        noun = re.sub(r"(?<![aeiou])y$", "ie", noun) + ("es" if noun.endswith(("s", "ch")) else "s")
    return f"{how_many:,} {noun}"


def listing(names: Iterable[object], most: int = 4) -> str:
    """The first few distinct names, and how many more there are."""
    distinct = list(dict.fromkeys(map(str, names)))
    more = f" and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + more


def about(ids: Iterable[object], noun: str, statement: str, most: int = 4) -> list[str]:
    """One sentence such as "2 buses (A, B): statement.", or none if there are no ids."""
    names = list(dict.fromkeys(map(str, ids)))
    return [f"{count(len(names), noun)} ({listing(names, most)}): {statement}."] if names else []


def first_faults(items: Iterable[Item], describe: Callable[[Item], str], source: object) -> list[str]:
    """One sentence for each of the first faulty items, and a count of the rest."""
    faulty = list(items)
    faults = [describe(item) for item in faulty[:_MOST_FAULTS_OF_A_KIND]]
    if len(faulty) > len(faults):
        faults.append(f"{source}: and {len(faulty) - len(faults):,} more like these")
    return faults
