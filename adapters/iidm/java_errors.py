"""pypowsybl's errors, in words that a planner can read."""

from __future__ import annotations

import re

_JAVA_CLASS = re.compile(r"\b(?:[a-z][a-z0-9]*\.)+[A-Z][\w$]*(?:Exception|Error)\b:?\s*")


def cause_of(error: Exception) -> str:
    """A pypowsybl error's message on one short line, without Java class names."""
    lines = [line.strip() for line in _JAVA_CLASS.sub("", str(error)).splitlines()]
    text = " ".join(line for line in lines if line and not line.startswith("at "))
    return text[:300].rstrip(". ") or "no cause was given"
