"""The errors that a caller can act on, and the exit codes."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

EXIT_CONFIRMED, EXIT_BAD_INPUT, EXIT_VIOLATED, EXIT_UNCONFIRMED = 0, 2, 3, 4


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


class Faults:
    """Gathers the faults of independent checks, so that all are reported at once when its block ends."""

    def __init__(self) -> None:
        self._faults: list[str] = []

    def __enter__(self) -> Faults:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, trace: object) -> None:
        if isinstance(error, InputError):
            self._faults += error.faults
        if self._faults and (error is None or isinstance(error, InputError)):
            raise InputError(*dict.fromkeys(self._faults)) from None

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Go on after an `InputError` in this block."""
        try:
            yield
        except InputError as error:
            self._faults += error.faults
