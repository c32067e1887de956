"""Units of power as tables state them: in a title, a header, a row or a column."""

from __future__ import annotations

import re
from typing import Literal, NamedTuple

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_SHARES = {"pu": 1.0, "p.u.": 1.0, "p.u": 1.0, "per unit": 1.0, "per-unit": 1.0, "%": 0.01, "percent": 0.01}
_UNIT = r"(?:[kmgt]?(?:w|var)h?|pu|p\.u\.?|per[ -]unit|%|percent)"
_IN_LABEL = re.compile(rf"\s*[(\[](?:in )?({_UNIT})[)\]]|(?:,? in |\s*[/,]\s*|[ _])(?!w$)({_UNIT})$", re.I)
# "30 GW offshore" is the name of a scenario.
_IN_TITLE = re.compile(rf"(?:\bin |\bunits?\W+|[(\[])({_UNIT})(?!\w)|(?<!\d)[ ,]([kMG]Wh?|[kMG]var)\b", re.I)


class Unit(NamedTuple):
    """`factor` gives MW, Mvar or a multiple of the snapshot's value; `is_energy`, per hour of the step."""

    text: str
    kind: Literal["active", "reactive", "share"]
    factor: float
    is_energy: bool = False


def parse_unit(text: str) -> Unit | None:
    """The unit that a cell such as `GW` or `[kvar]` holds."""
    text = text.strip("[]() ").removeprefix("in ")
    if text.lower() in _SHARES:
        return Unit(text, "share", _SHARES[text.lower()])
    found = re.fullmatch(r"([kmgt]?)(w|var)(h?)", text.lower())
    if found is None:
        return None
    return Unit(text, "active" if found[2] == "w" else "reactive", _PREFIXES[found[1]], bool(found[3]))


def split_unit(label: str) -> tuple[str, Unit | None]:
    """A column's name without its unit, and that unit."""
    found = _IN_LABEL.search(label)
    if found is None:
        return label, parse_unit(label) if len(label) > 1 else None
    return (label[: found.start()] + label[found.end() :]).strip(), parse_unit(found[1] or found[2])


def units_in_title(title: str) -> list[Unit]:
    """The distinct units that a text such as "Load in GW" states."""
    units = (parse_unit(found[1] or found[2]) for found in _IN_TITLE.finditer(title))
    return list({unit[1:]: unit for unit in units if unit is not None}.values())
