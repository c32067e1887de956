"""Wording shared by notes and faults."""

from __future__ import annotations

import re
from collections.abc import Iterable

_IDS_SHOWN = 3
_JAVA_CLASS = re.compile(r"\b(?:[a-z][a-z0-9]*\.)+[A-Z][\w$]*(?:Exception|Error)\b:?\s*")


def listing(ids: Iterable[object], shown: int = _IDS_SHOWN) -> str:
    """The first few ids, and how many more there are."""
    names = list(dict.fromkeys(map(str, ids)))
    more = f" and {len(names) - shown:,} more" if len(names) > shown else ""
    return ", ".join(names[:shown]) + more


def about(ids: Iterable[object], noun: str, statement: str) -> list[str]:
    """One sentence such as "2 buses (A, B): statement.", or none if there are no ids."""
    names = list(dict.fromkeys(map(str, ids)))
    if not names:
        return []
    if len(names) > 1:
        noun = re.sub(r"y$", "ie", noun) + ("es" if noun.endswith(("s", "ch")) else "s")
    return [f"{len(names):,} {noun} ({listing(names)}): {statement}."]


def cause_of(error: Exception) -> str:
    """A pypowsybl error's message on one short line, without Java class names."""
    lines = [line.strip() for line in _JAVA_CLASS.sub("", str(error)).splitlines()]
    text = " ".join(line for line in lines if line and not line.startswith("at "))
    return text[:300].rstrip(". ") or "no cause was given"
