"""Places for a diagram's labels in which they cover neither each other nor a node, and few lines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from powsybl_facts.adapters.report.drawing import HEIGHT, WIDTH, Point
from powsybl_facts.core.grid.elements import Floats, Ints

# The labels that fit only closer up are shown from this magnification on.
CLOSE_ZOOM = 2.5
# In pixels; a letter's width is that of capitals and digits in the fonts of report.css.
_LINE_HEIGHT, _LETTER_WIDTH, _NODE_RADIUS, _GAP = 12, 6.2, 5, 8
# The last place is a second line above the point. It counts as covering some of a line, so it is taken late.
_SIDES = np.array([(1, 0), (-1, 0), (0, -1), (0, 1), (1, -1), (1, 1), (-1, -1), (-1, 1), (0, -1)])
_IS_STACKED, _STACKING_COST = np.arange(len(_SIDES)) == len(_SIDES) - 1, 3
_SAMPLES_PER_LINE = 12


@dataclass(frozen=True)
class Request:
    """A label wanted at a point.

    Attributes:
        texts: What it says without and with the plan. Both panels keep it in the same place.
        styles: Its CSS class in either panel.
        is_minor: It is shown only close up, room or not.
    """

    point: Point
    texts: tuple[str, str]
    styles: tuple[str, str]
    is_minor: bool = False


@dataclass(frozen=True)
class Label:
    """A request that was met, with the offset in pixels of its text's anchor: start, middle or end."""

    request: Request
    offset: Point
    anchor: str
    is_close_only: bool


def place_labels(
    requests: Sequence[Request], nodes: Sequence[Point], lines: Sequence[tuple[Point, Point]]
) -> list[Label]:
    """Serve the requests in order. One that finds no room even close up is dropped."""
    ends = np.reshape(lines, (-1, 2, 2))
    on_lines = np.linspace(ends[:, 0], ends[:, 1], _SAMPLES_PER_LINE).reshape(-1, 2)
    points = np.reshape([*nodes, *(request.point for request in requests)], (-1, 2))
    # Nodes and labels alike are boxes: an offset from their point, and half a size.
    halves = np.reshape([(_NODE_RADIUS,) * 2] * len(nodes) + [_half_size(r) for r in requests], (-1, 2))
    offsets, is_placed = np.zeros(points.shape), np.arange(len(points)) < len(nodes)
    gaps = (_GAP / np.hypot(*_SIDES.T) + (_LINE_HEIGHT + 0.5) * _IS_STACKED)[:, None]
    labels = []
    for zoom in (1, CLOSE_ZOOM):
        for box in np.flatnonzero(~is_placed).tolist():
            request, half = requests[box - len(nodes)], halves[box]
            if request.is_minor and zoom == 1:
                continue
            centres = zoom * points[box] + _SIDES * (half + gaps)
            taken = zoom * points[is_placed] + offsets[is_placed]
            is_free = _hits(centres, taken, half + halves[is_placed]) == 0
            is_free &= ((centres >= half) & (centres + half <= (zoom * WIDTH, zoom * HEIGHT))).all(axis=1)
            if not is_free.any():
                continue
            cost = _hits(centres, zoom * on_lines, half + 1) + _STACKING_COST * _IS_STACKED
            best = np.where(is_free, cost, np.inf).argmin()
            offsets[box], is_placed[box] = centres[best] - zoom * points[box], True
            side = int(_SIDES[best, 0])
            offset = float(offsets[box, 0] - side * half[0]), float(offsets[box, 1])
            labels.append(Label(request, offset, ("middle", "start", "end")[side], zoom > 1))
    return labels


def _half_size(request: Request) -> Point:
    return max(map(len, request.texts)) * _LETTER_WIDTH / 2, _LINE_HEIGHT / 2


def _hits(centres: Floats, others: Floats, reach: Floats) -> Ints:
    """For each centre, how many of the others lie within reach both across and down."""
    across, down = (np.abs(centres[:, axis, None] - others[:, axis]) < reach[..., axis] for axis in (0, 1))
    return (across & down).sum(axis=1)
