"""Numbers and terms as the report prints them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from powsybl_facts.adapters.equipment import kinds
from powsybl_facts.adapters.records.plan import Device, Extremes, SiteLeftOut, Violation

ABSENT = "\N{EN DASH}"
WITHOUT, WITH = "Without the plan", "With the plan"
DEVICE_KINDS = {key: kind.name for key, kind in kinds.DEVICE_KINDS.items()}
DISPATCHES = {"economic": "economic dispatch", "redispatch": "redispatch", "fixed": "fixed dispatch"}
SET_POINTS = {key: kind.set_point_label for key, kind in kinds.DEVICE_KINDS.items()}
VIOLATION_KINDS = {
    "apparent_power": "Apparent power",
    "current": "Current",
    "active_power": "Active power",
    "high_voltage": "High voltage",
    "low_voltage": "Low voltage",
    "angle": "Angle difference",
    "generator_p": "Active output",
    "generator_q": "Reactive output",
    "no_solution": "No solution",
    "load_margin": "Load margin",
    "voltage_step": "Voltage step",
    "reactive_reserve": "Reactive reserve",
    "voltage_move": "Voltage target",
    "transfer": "Transfer",
    "balance": "Power balance",
}


def number(value: float | None, decimals: int = 0) -> str:
    """With thousands separated, a true minus sign, and no negative zero."""
    return ABSENT if value is None else f"{value:z,.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def amount(value: float | None, unit: str, decimals: int = 1) -> str:
    """A number that is never parted from its unit."""
    return ABSENT if value is None else f"{number(value, decimals)}\N{NO-BREAK SPACE}{unit}"


def figure(value: float) -> str:
    """Four significant digits or a whole number, with no trailing zeros: 240, 2.436, 0.5."""
    decimals = max(0, 3 - math.floor(math.log10(abs(value) or 1)))
    return number(value, decimals).rstrip("0").rstrip(".") if decimals else number(value)


def money(value: float, study: dict[str, Any], decimals: int = 0) -> str:
    """With the study's currency, if it names one."""
    return amount(value, study["currency"], decimals) if study.get("currency") else number(value, decimals)


def scientific(value: float | None) -> str:
    """The size of an error or a mismatch."""
    return ABSENT if value is None else f"{abs(value):.1e}"


def kind_of(device: Device) -> str:
    """With a word if it is proposed, or an enlargement."""
    return (
        DEVICE_KINDS[device.kind] + " (proposed)" * device.is_proposed + " (enlarged)" * bool(device.enlarges)
    )


def capacity(device: Device | SiteLeftOut) -> str:
    """A device's range, or what an enlargement adds to it."""
    sign = "+" if getattr(device, "enlarges", None) else "±" * kinds.DEVICE_KINDS[device.kind].is_two_sided
    return f"{sign}{figure(device.capacity)}\N{NO-BREAK SPACE}{device.unit}"


def shortened(text: str, most: int) -> str:
    """At most so many characters. Ids tend to differ at their ends, so the middle goes."""
    tail = (most - 1) // 2
    return text if len(text) <= most else f"{text[: most - 1 - tail]}…{text[-tail:]}"


def excess_percent(violation: Violation) -> float | None:
    """How far beyond its limit a value is; None where the limit is zero."""
    return 100 * abs(violation.value / violation.limit - 1) if violation.limit else None


def worst_first(violations: Iterable[Violation]) -> list[Violation]:
    """By their excess relative to the limit, after any lack of balance."""
    return sorted(violations, key=lambda v: (v.kind != "balance", -(excess_percent(v) or 0.0)))


def voltage_range(extremes: Extremes) -> str:
    """The lowest and the highest voltage, in per unit."""
    return f"{extremes.min_voltage_pu:.3f}\N{EN DASH}{extremes.max_voltage_pu:.3f}"
