"""Users' text, made safe for a terminal."""

from __future__ import annotations

import re

# Control characters, and those that break a line or turn its direction.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: object) -> str:
    """One line, with each control character spelt as an escape."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def say(text: str) -> None:
    """Print one line."""
    print(printable(text))
