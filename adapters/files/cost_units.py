"""The units in which a cost table states its prices and emission rates."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

_IN_LABEL = re.compile(r"\s*[(\[](?:in )?([^)\]]*)[)\]]\s*$|(?:,? in |, )(\S+\s*(?:/|per ).*)$|\s+(\S+/\S+)$")
_UNIT = re.compile(
    r"(.*?)\s*(?:/|\bper )\s*\(?(?:([kmg])w(\^?2|²)?[ *·/]?h(\^?2|²)?|h|hr|hour)\)?(?:[ _]?el?)?", re.I
)
_PER_MW = {"k": 1e3, "m": 1.0, "g": 1e-3}
_TONNES = {"t": 1.0, "ton": 1.0, "tonne": 1.0, "tonnes": 1.0, "kg": 1e-3, "g": 1e-6, "lb": 0.45359237e-3}
_CURRENCY = re.compile(r"([kM]?) ?([A-Z]{3}|eur|usd|gbp|[Ee]uros?|[A-Z]{0,2}[$€£¥₹]|kr)")
_SAME_CURRENCY = {"€": "EUR", "EURO": "EUR", "EUROS": "EUR", "$": "USD", "US$": "USD", "£": "GBP"}
_CENTS = ("c", "ct", "cent", "cents", "¢", "p", "pence")


class CostUnit(NamedTuple):
    """`factor` gives money (or tonnes) per hour and per MW to the power `degree`."""

    text: str
    factor: float
    degree: int
    is_mass: bool
    currency: str = ""


def split_label(label: str) -> tuple[str, str]:
    """A column's name, and the text of the unit at its end."""
    label = unicodedata.normalize("NFKC", label)
    found = _IN_LABEL.search(label)
    return (label[: found.start()], found[1] or found[2] or found[3] or "") if found else (label, "")


def parse_cost_unit(text: str, degree: int) -> CostUnit | None:
    """Such as `EUR/MWh`, `ct/kWh`, `$/h` or `kg CO2/MWh`. A bare currency has the `degree` given."""
    text = text.strip("[]() ") if text.strip()[:1] in ("(", "[") else text.strip()
    amount, per_mw = text, 1.0
    if found := _UNIT.fullmatch(text):
        amount, degree = found[1], 0 if not found[2] else 2 if found[3] or found[4] else 1
        per_mw = _PER_MW[found[2].lower()] ** degree if found[2] else 1.0
    mass = re.sub(r"[ _]*co[2₂][ -]?(eq?)?$", "", amount.lower())
    if mass in _TONNES:
        return CostUnit(text, _TONNES[mass] * per_mw, degree, is_mass=True)
    if amount.lower() in _CENTS or not amount:
        return CostUnit(text, per_mw / (100 if amount else 1), degree, is_mass=False) if text else None
    money = _CURRENCY.fullmatch(amount)
    if money is None or money[2] in ("MWH", "KWH", "GWH"):
        return None
    currency = _SAME_CURRENCY.get(money[2].upper(), money[2].upper())
    return CostUnit(text, {"": 1, "k": 1e3, "M": 1e6}[money[1]] * per_mw, degree, False, currency)
