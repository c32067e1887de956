"""One network-area diagram by pypowsybl, reduced to its geometry and fitted to a panel.

pypowsybl's own labels are left out: they would show the flows stored in the network file, which belong to
none of the plan's scenarios.
"""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from xml.etree import ElementTree

from pypowsybl.network import NadParameters, Network

WIDTH, HEIGHT = 520, 420
_MARGIN_X, _MARGIN_Y = 56, 34
# Pixels per unit of pypowsybl's, beyond which a few nodes would look bloated.
_LARGEST_SCALE = 0.25
_GEOMETRY = ("d", "points", "r", "cx", "cy", "transform")
_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")

Point = tuple[float, float]


@dataclass(frozen=True)
class Drawing:
    """A diagram with no text and no style. Points are in the panel's pixels.

    Attributes:
        transform: From pypowsybl's coordinates to the panel's.
        shapes: The id of a voltage level or a branch, and SVG that draws it or one of its legs.
        levels: The centre of each voltage level that was asked for.
        branches: The middle of each branch, where that lies on the panel.
    """

    transform: str
    shapes: list[tuple[str, str]]
    levels: dict[str, Point]
    branches: dict[str, Point]


def draw(network: Network, levels: Sequence[str]) -> Drawing:
    """These voltage levels, and their branches; one that leads to another level is drawn half."""
    parameters = NadParameters(edge_info_included=False, voltage_level_legends_included=False)
    diagram = network.get_network_area_diagram(list(levels), nad_parameters=parameters)
    metadata, wanted = json.loads(diagram.metadata), set(levels)
    equipment = {item["svgId"]: item["equipmentId"] for item in metadata["nodes"] + metadata["edges"]}
    groups = {group.get("id", ""): group for layer in ElementTree.fromstring(diagram.svg) for group in layer}
    middles = {
        edge["equipmentId"]: middle
        for edge in metadata["edges"]
        if edge["svgId"] in groups and (middle := _middle(groups[edge["svgId"]]))
    }
    nodes = {node["equipmentId"]: (node["x"], node["y"]) for node in metadata["nodes"]}
    # A three-winding transformer or a boundary line is both: its node is the better place.
    middles |= {name: point for name, point in nodes.items() if name in middles}
    centres = {name: point for name, point in nodes.items() if name in wanted}
    scale, left, top = _fit(list(centres.values()))

    def on_panel(points: Mapping[str, Point]) -> dict[str, Point]:
        moved = {name: (left + scale * x, top + scale * y) for name, (x, y) in points.items()}
        return {name: (x, y) for name, (x, y) in moved.items() if 0 < x < WIDTH and 0 < y < HEIGHT}

    return Drawing(
        transform=f"translate({left:.2f} {top:.2f}) scale({scale:.5f})",
        shapes=[(equipment[key], _geometry(group)) for key, group in groups.items() if key in equipment],
        levels=on_panel(centres),
        branches=on_panel(middles),
    )


def _middle(group: ElementTree.Element) -> Point | None:
    """Each half of a branch runs from its bus to the middle."""
    ends = [
        [float(value) for value in _NUMBER.findall(part.get("points") or part.get("d", ""))[-2:]]
        for part in group.iter()
        if "nad-edge-path" in part.get("class", "")
    ]
    return (sum(x for x, _ in ends) / len(ends), sum(y for _, y in ends) / len(ends)) if ends else None


def _fit(points: Sequence[Point]) -> tuple[float, float, float]:
    xs, ys = zip(*points, strict=True)
    scale = min(
        (WIDTH - 2 * _MARGIN_X) / max(max(xs) - min(xs), 1),
        (HEIGHT - 2 * _MARGIN_Y) / max(max(ys) - min(ys), 1),
        _LARGEST_SCALE,
    )
    return scale, (WIDTH - scale * (max(xs) + min(xs))) / 2, (HEIGHT - scale * (max(ys) + min(ys))) / 2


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
