"""The errors that a caller can act on."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class FactsError(Exception):
    """Base class of this package's errors."""


class InputError(FactsError):
    """Bad input (exit code 2).

    Attributes:
        faults: One sentence per fault, naming the file, the element and the cause.
    """

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(self.faults)


class SolveError(FactsError):
    """Nothing can be computed, or our model disagrees with OpenLoadFlow (exit code 4)."""


def nearest(word: str, valid: Iterable[str]) -> str:
    """A hint to append to a fault: the valid word closest to a misspelt one, or nothing."""
    by_folded = {candidate.casefold(): candidate for candidate in valid}
    matches = difflib.get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.5)
    return f"; did you mean '{by_folded[matches[0]]}'?" if matches else ""
