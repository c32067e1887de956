"""Numbers written with a decimal point or a decimal comma, with or without thousands separators."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from powsybl_facts.core.grid.elements import Bools, Floats, Ints

_MISSING = ("", "nan", "na", "n/a", "n/e", "#n/a", "null", "none", "-")
_HEAD_CELLS = 2000
_SPACE = "[ '\u00a0\u2009\u202f\u2019]"


def _spelling(decimal: str, thousands: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}(({thousands}|{_SPACE})\d{{3}})+)"
    return rf"^[+-]?({whole}({decimal}\d*)?|{decimal}\d+)([eE][+-]?\d+)?$"


_WITH_POINT = _spelling(r"\.", ",")
_WITH_COMMA = _spelling(",", r"\.")


@dataclass(frozen=True)
class ParsedNumbers:
    """Values, and the positions of the cells that need a word.

    Attributes:
        values: NaN where a cell is missing, invalid or ambiguous.
        invalid: Not a finite number.
        ambiguous: Such as `1,234`, where no other cell shows which mark is the decimal one.
        grouped: Such as `1,234`, where other cells show that the mark groups thousands.
    """

    values: Floats
    invalid: Ints
    ambiguous: Ints
    grouped: Ints


def parse_numbers(texts: pa.Array, point_is_usual: bool) -> ParsedNumbers:
    """Read trimmed cells that share one decimal mark.

    Args:
        texts: The cells.
        point_is_usual: Read `1.234` as a decimal unless another cell has a decimal comma.
    """
    plain = _parse_plain(texts, point_is_usual)
    if plain is not None:
        nowhere = np.empty(0, dtype=np.intp)
        return ParsedNumbers(plain, nowhere, nowhere, nowhere)

    texts = pc.replace_substring(texts, "\u2212", "-")
    fits_point, fits_comma = _matches(texts, _WITH_POINT), _matches(texts, _WITH_COMMA)
    has_point, has_comma = _mask(pc.match_substring(texts, ".")), _mask(pc.match_substring(texts, ","))
    two_ways = fits_point & fits_comma & (has_point | has_comma)
    shows_point, shows_comma = bool((fits_point & ~fits_comma).any()), bool((fits_comma & ~fits_point).any())
    if not shows_point and not shows_comma:
        shows_point = point_is_usual and not (two_ways & has_comma).any()
    ambiguous = two_ways & (shows_point == shows_comma)
    as_comma = fits_comma & (~fits_point | (two_ways & shows_comma))
    as_point = fits_point & ~as_comma

    values = np.full(len(texts), np.nan)
    values[as_point] = _convert(texts.filter(as_point), thousands=",")
    values[as_comma] = _convert(texts.filter(as_comma), thousands=r"\.")
    missing = _mask(pc.is_in(pc.utf8_lower(texts), pa.array(_MISSING)))
    invalid = ~np.isfinite(values) & ~missing
    values[invalid | ambiguous] = np.nan
    grouped = two_ways & ~ambiguous & np.where(as_comma, has_point, has_comma)
    return ParsedNumbers(values, np.flatnonzero(invalid), np.flatnonzero(ambiguous), np.flatnonzero(grouped))


def _parse_plain(texts: pa.Array, point_is_usual: bool) -> Floats | None:
    """The fast path, for what programs write: one decimal mark, which the first cells show, and no other."""
    head = texts[:_HEAD_CELLS]
    fits_point, fits_comma = _matches(head, _WITH_POINT), _matches(head, _WITH_COMMA)
    if (fits_comma & ~fits_point).any() and not _mask(pc.match_substring(texts, ".")).any():
        texts = pc.replace_substring(texts, ",", ".")
    elif not (point_is_usual or (fits_point & ~fits_comma).any()):
        return None
    try:
        values = (
            pc.if_else(pc.equal(texts, ""), "nan", texts)
            .cast(pa.float64())
            .to_numpy(zero_copy_only=False, writable=True)
        )
    except pa.ArrowInvalid:
        return None
    return None if np.isinf(values).any() else values


def _convert(texts: pa.Array, thousands: str) -> Floats:
    digits = pc.replace_substring_regex(texts, rf"{thousands}|{_SPACE}|^\+", "")
    return pc.replace_substring(digits, ",", ".").cast(pa.float64()).to_numpy()


def _matches(texts: pa.Array, pattern: str) -> Bools:
    return _mask(pc.match_substring_regex(texts, pattern))


def _mask(flags: pa.Array) -> Bools:
    return flags.to_numpy(zero_copy_only=False)
