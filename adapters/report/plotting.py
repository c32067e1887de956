"""Lay a chart out: scales, ticks, and one SVG path for each series."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from powsybl_facts.adapters.report.wording import number, shortened

_WIDTH, _TOP, _RIGHT, _BELOW = 520, 10, 18, 42
_ROW_HEIGHT, _LETTER_WIDTH, _LONGEST_ROW_NAME = 19, 6.6, 22
_MARKERS = {
    "dot": "m-3.2 0a3.2 3.2 0 1 0 6.4 0a3.2 3.2 0 1 0-6.4 0",
    "ring": "m-4.6 0a4.6 4.6 0 1 0 9.2 0a4.6 4.6 0 1 0-9.2 0",
    "diamond": "m-5.5 0l5.5-5.5 5.5 5.5-5.5 5.5z",
    "cross": "m-3.5-3.5l7 7m0-7l-7 7",
}

Shape = Literal["dot", "ring", "diamond", "cross", "line", "spans", "horizontal", "vertical"]


@dataclass(frozen=True)
class Series:
    """Points to draw.

    Attributes:
        label: For the legend; empty to stay out of it.
        style: A CSS class, which gives the colour.
        shape: "spans" joins the points two by two. "horizontal" and "vertical" rule a line through each
            point, and ignore its other coordinate.
    """

    label: str
    style: str
    shape: Shape
    points: Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Axis:
    """An axis's title, with its unit. With `rows`, the values are places in that list, from the top."""

    title: str
    is_whole: bool = False
    is_logarithmic: bool = False
    rows: Sequence[str] = ()


@dataclass(frozen=True)
class Trace:
    """A series as SVG path data, and the same for its sample in the legend."""

    series: Series
    path: str
    sample: str


@dataclass(frozen=True)
class Chart:
    """Everything that the template draws, in pixels. `frame` is left, top, right and bottom."""

    title: str
    size: tuple[int, int]
    frame: tuple[float, float, float, float]
    x_title: str
    y_title: str
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    traces: list[Trace]


@dataclass(frozen=True)
class _Scale:
    title: str
    first: float
    last: float
    ticks: list[tuple[float, str]]
    is_logarithmic: bool = False

    def pixel(self, value: float, start: float, end: float) -> float:
        value = math.log10(value) if self.is_logarithmic else value
        return round(start + (value - self.first) / (self.last - self.first) * (end - start), 1)


def plot(title: str, x: Axis, y: Axis, series: Sequence[Series], height: int = 250) -> Chart | None:
    """A chart, or None if there is nothing to draw but rules. A chart of rows sets its own height."""
    series = [one for one in series if one.points]
    if all(one.shape in ("horizontal", "vertical") for one in series):
        return None
    across = _scale(x, [p[0] for one in series if one.shape != "horizontal" for p in one.points])
    up = _scale(y, [p[1] for one in series if one.shape != "vertical" for p in one.points])
    height = _TOP + _BELOW + _ROW_HEIGHT * len(y.rows) if y.rows else height
    left = round(_LETTER_WIDTH * max(len(text) for _, text in up.ticks)) + (30 if y.title else 14)
    right, bottom = _WIDTH - _RIGHT, height - _BELOW
    frame = left, _TOP, right, bottom
    traces = []
    for one in series:
        pixels = [(across.pixel(u, left, right), up.pixel(v, bottom, _TOP)) for u, v in one.points]
        sample = f"M11 7{_MARKERS[one.shape]}" if one.shape in _MARKERS else "M2 7H20"
        traces.append(Trace(one, _path(one.shape, pixels, frame), sample))
    return Chart(
        title=title,
        size=(_WIDTH, height),
        frame=frame,
        x_title=across.title,
        y_title=up.title,
        x_ticks=[(across.pixel(value, left, right), text) for value, text in across.ticks],
        y_ticks=[(up.pixel(value, bottom, _TOP), text) for value, text in up.ticks],
        traces=traces,
    )


def _scale(axis: Axis, values: Sequence[float]) -> _Scale:
    if axis.rows:
        names = [(float(row), shortened(name, _LONGEST_ROW_NAME)) for row, name in enumerate(axis.rows)]
        return _Scale(axis.title, len(names) - 0.5, -0.5, names)
    low, high = min(values), max(values)
    if axis.is_logarithmic:
        first, last = math.floor(math.log10(low)), math.floor(math.log10(high)) + 1
        powers = range(first, last + 1, (last - first) // 6 + 1)
        return _Scale(axis.title, first, last, [(10.0**power, f"1e{power}") for power in powers], True)
    # Differences at the solver's tolerance must not be magnified into a trend.
    if high - low <= 1e-4 * max(abs(low), abs(high), 1e-2):
        room = 1 if axis.is_whole else 0.02 * abs(high) or 1
        low, high = low - room * (not axis.is_whole), high + room
    rough = (high - low) / 6
    power = 10.0 ** math.floor(math.log10(rough))
    step = max(next(m * power for m in (1, 2, 5, 10) if m * power >= rough), float(axis.is_whole))
    steps = range(math.floor(low / step + 1e-3), math.ceil(high / step - 1e-3) + 1)
    unit, words = (1e6, " (millions)") if max(abs(low), abs(high)) >= 2e6 else (1.0, "")
    decimals = max(0, -math.floor(math.log10(step / unit) + 1e-9))
    ticks = [(n * step, number(n * step / unit, decimals)) for n in steps]
    room = 0.025 * step * (len(steps) - 1)
    return _Scale(axis.title + words, ticks[0][0] - room, ticks[-1][0] + room, ticks)


def _path(shape: Shape, pixels: Sequence[tuple[float, float]], frame: tuple[float, ...]) -> str:
    left, top, right, bottom = frame
    if shape == "horizontal":
        return "".join(f"M{left} {y}H{right}" for _, y in pixels)
    if shape == "vertical":
        return "".join(f"M{x} {top}V{bottom}" for x, _ in pixels)
    if shape == "spans":
        return "".join(f"{'ML'[place % 2]}{x} {y}" for place, (x, y) in enumerate(pixels))
    if shape == "line":
        return "M" + "L".join(f"{x} {y}" for x, y in pixels)
    return "".join(f"M{x} {y}{_MARKERS[shape]}" for x, y in dict.fromkeys(pixels))
