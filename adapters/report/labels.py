"""Places for a diagram's labels in which they cover neither each other nor a node."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from powsybl_facts.adapters.report.drawing import HEIGHT, WIDTH, Point

# report.js shows the labels that fit only closer up from this magnification on.
CLOSE_ZOOM = 2.5
# In pixels; a letter's width is a generous mean for the fonts of report.css.
_LINE_HEIGHT, _LETTER_WIDTH, _NODE_RADIUS, _GAPS = 12, 6.4, 6, (9, 16)

_Box = tuple[float, float, float, float]


@dataclass(frozen=True)
class Request:
    """A label wanted at a point.

    Attributes:
        texts: What it says without and with the plan. Both panels keep it in the same place.
        styles: Its CSS class in either panel.
    """

    point: Point
    texts: tuple[str, str]
    styles: tuple[str, str]


@dataclass(frozen=True)
class Label:
    """A request that was met, with the offset of the text's centre in pixels."""

    request: Request
    offset: Point
    is_close_only: bool


def place_labels(requests: Sequence[Request], nodes: Sequence[Point]) -> list[Label]:
    """Serve the requests in order. One that finds no room even close up is dropped."""
    placed: dict[int, Label] = {}
    for zoom in (1, CLOSE_ZOOM):
        taken = [(x * zoom, y * zoom, _NODE_RADIUS, _NODE_RADIUS) for x, y in nodes]
        taken += [_box(label.request, label.offset, zoom) for label in placed.values()]
        for index, request in enumerate(requests):
            for offset in () if index in placed else _offsets(request):
                box = _box(request, offset, zoom)
                if _is_free(box, taken, zoom):
                    placed[index] = Label(request, offset, zoom > 1)
                    taken.append(box)
                    break
    return list(placed.values())


def _half_width(request: Request) -> float:
    return max(map(len, request.texts)) * _LETTER_WIDTH / 2


def _offsets(request: Request) -> Iterator[Point]:
    for gap in _GAPS:
        across, up = _half_width(request) + gap, _LINE_HEIGHT / 2 + gap
        yield from ((across, 0), (-across, 0), (0, -up), (0, up))
        yield from ((x * (across - 3), y * (up - 3)) for x in (1, -1) for y in (-1, 1))


def _box(request: Request, offset: Point, zoom: float) -> _Box:
    """The centre and half the size."""
    x, y = request.point
    return x * zoom + offset[0], y * zoom + offset[1], _half_width(request), _LINE_HEIGHT / 2


def _is_free(box: _Box, taken: Sequence[_Box], zoom: float) -> bool:
    x, y, across, up = box
    if not (across <= x <= WIDTH * zoom - across and up <= y <= HEIGHT * zoom - up):
        return False
    return not any(abs(y - v) < up + tall and abs(x - u) < across + wide for u, v, wide, tall in taken)
