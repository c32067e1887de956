"""One network-area diagram by pypowsybl, reduced to its geometry and fitted to a panel.

pypowsybl's own labels are left out: they would show the flows stored in the network file, which belong to
none of the plan's scenarios.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from xml.etree import ElementTree

import numpy as np
from pypowsybl.network import NadParameters, Network

WIDTH, HEIGHT = 520, 420
_MARGIN_X, _MARGIN_Y = 44, 26
# Pixels per unit of pypowsybl's, beyond which a few nodes would look bloated.
_LARGEST_SCALE = 0.25
_GEOMETRY = ("d", "points", "r", "cx", "cy", "transform")
_POINT = re.compile(r"(-?[\d.]+),(-?[\d.]+)")

Point = tuple[float, float]


@dataclass(frozen=True)
class Drawing:
    """A diagram with no text and no style. Points are in the panel's pixels.

    Attributes:
        transform: From pypowsybl's coordinates to the panel's.
        shapes: The id of a voltage level or a branch, and SVG that draws it or one of its legs.
        levels: The centre of each voltage level that was asked for.
        branches: The middle of each branch, where that lies on the panel.
        lines: Both ends of every half of a branch.
    """

    transform: str
    shapes: list[tuple[str, str]]
    levels: dict[str, Point]
    branches: dict[str, Point]
    lines: list[tuple[Point, Point]]


def draw(network: Network, levels: Sequence[str]) -> Drawing:
    """These voltage levels, and their branches; one that leads to another level is drawn half."""
    parameters = NadParameters(edge_info_included=False, voltage_level_legends_included=False)
    diagram = network.get_network_area_diagram(list(levels), nad_parameters=parameters)
    metadata, wanted = json.loads(diagram.metadata or "{}"), set(levels)
    equipment = {item["svgId"]: item["equipmentId"] for item in metadata["nodes"] + metadata["edges"]}
    groups = {group.get("id", ""): group for layer in ElementTree.fromstring(diagram.svg) for group in layer}
    routes = [
        (edge["equipmentId"], route)
        for edge in metadata["edges"]
        for route in _routes(groups.get(edge["svgId"], ()))
    ]
    nodes = {node["equipmentId"]: (node["x"], node["y"]) for node in metadata["nodes"]}
    # Each half of a branch runs from its bus to the middle. A three-winding transformer has a node there.
    middles = {name: nodes.get(name, route[-1]) for name, route in routes}
    centres = {name: point for name, point in nodes.items() if name in wanted}
    turn, shift = _fit([complex(*point) for point in centres.values()])

    def moved(point: Point) -> Point:
        place = turn * complex(*point) + shift
        return place.real, place.imag

    def on_panel(points: Mapping[str, Point]) -> dict[str, Point]:
        places = {name: moved(point) for name, point in points.items()}
        return {name: (x, y) for name, (x, y) in places.items() if 0 < x < WIDTH and 0 < y < HEIGHT}

    matrix = turn.real, turn.imag, -turn.imag, turn.real, shift.real, shift.imag
    return Drawing(
        transform=f"matrix({' '.join(f'{entry:.6f}' for entry in matrix)})",
        shapes=[(equipment[key], _geometry(group)) for key, group in groups.items() if key in equipment],
        levels=on_panel(centres),
        branches=on_panel(middles),
        lines=[(moved(route[0]), moved(route[-1])) for _, route in routes],
    )


def _routes(group: Iterable[ElementTree.Element]) -> Iterator[list[Point]]:
    for part in group:
        if "nad-edge-path" in part.get("class", ""):
            yield [(float(x), float(y)) for x, y in _POINT.findall(part.get("points") or part.get("d", ""))]


def _fit(points: Sequence[complex]) -> tuple[complex, complex]:
    """The factor and the shift that fill the panel best. The layout has no north, so it may be turned."""
    turns = np.exp(1j * np.radians(np.arange(0, 180, 10)))
    turned = np.outer(turns, points)
    low, high = (edge(turned.real, axis=1) + 1j * edge(turned.imag, axis=1) for edge in (np.min, np.max))
    size = high - low + 1 + 1j
    scales = np.minimum((WIDTH - 2 * _MARGIN_X) / size.real, (HEIGHT - 2 * _MARGIN_Y) / size.imag)
    best = scales.argmax()
    scale = min(scales[best], _LARGEST_SCALE)
    return complex(scale * turns[best]), complex((WIDTH + 1j * HEIGHT - scale * (low + high)[best]) / 2)


def _geometry(group: ElementTree.Element) -> str:
    """Only shapes and their coordinates are kept, so that no text of the network's can reach the page."""

    def bare(source: ElementTree.Element) -> ElementTree.Element:
        classes = source.get("class", "").split()
        copy = ElementTree.Element(_tag(source), {k: v for k, v in source.items() if k in _GEOMETRY})
        if "nad-busnode" in classes:
            copy.set("class", "bus")
        elif "nad-disconnected" in classes:
            copy.set("class", "open")
        copy.extend(bare(part) for part in source if _tag(part) in ("g", "circle", "path", "polyline"))
        return copy

    return ElementTree.tostring(bare(group), encoding="unicode")


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]
