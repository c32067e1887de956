"""The views of the network that a report shows, each without and with the plan."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pypowsybl.network import Network

from powsybl_facts.adapters.equipment.kinds import DEVICE_KINDS
from powsybl_facts.adapters.iidm.atlas import Atlas
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.adapters.records.assessment import AssessmentFile
from powsybl_facts.adapters.records.plan import Device, PlanFile
from powsybl_facts.adapters.records.timeline import standing
from powsybl_facts.adapters.report import wording
from powsybl_facts.adapters.report.drawing import Drawing, Point, draw
from powsybl_facts.adapters.report.labels import Label, Request, place_labels
from powsybl_facts.adapters.report.marks import Mark, marks_of

# In voltage levels. The layout's time grows with their square: 2,700 take most of a minute.
_LARGEST_WHOLE, _LARGEST_LEGIBLE, _NEIGHBOURHOOD = 200, 40, 14
_MOST_DEVICE_VIEWS, _MOST_VIOLATION_VIEWS = 10, 3
_LONGEST_NAME, _LABELLED_FIRST = 18, 3

Marks = tuple[dict[str, Mark], dict[str, Mark]]


@dataclass(frozen=True)
class Shape:
    """A voltage level or a branch, with its state and tooltip without and with the plan."""

    svg: str
    states: tuple[str, ...]
    tips: tuple[str, ...]


@dataclass(frozen=True)
class View:
    """One area of the network."""

    title: str
    transform: str
    shapes: list[Shape]
    devices: list[tuple[Device, Point]]
    labels: list[Label]


@dataclass(frozen=True)
class Diagrams:
    """The views, and a sentence on each thing that they leave out."""

    views: list[View]
    notes: list[str]


def diagrams(record: PlanFile | AssessmentFile, network: Network, atlas: Atlas) -> Diagrams:
    """The whole network if it is small enough, and neighbourhoods if it is too large to read."""
    marks, devices = marks_of(record), sorted(standing(record.devices), key=lambda device: -device.investment)
    size, areas, notes = len(atlas.level_labels), [], []
    if size <= _LARGEST_WHOLE:
        title = "Whole network" + " (zoom in for names)" * (size > _LARGEST_LEGIBLE)
        areas.append((title, list(atlas.level_labels)))
    else:
        notes.append(f"With {size:,} voltage levels, the network is too large to draw whole.")
    if size > _LARGEST_LEGIBLE:
        areas += _neighbourhoods(devices, marks, atlas)
        if len(devices) > _MOST_DEVICE_VIEWS:
            notes.append(
                f"Neighbourhoods are drawn for the {_MOST_DEVICE_VIEWS} dearest of {len(devices):,} devices."
            )
    if elsewhere := [device.id for device in devices if not atlas.levels(device.location)]:
        notes.append(f"Not drawn, as the site is in another snapshot only: {listing(elsewhere)}.")
    views = []
    marks = marks[0] | _level_marks(marks[0], atlas), marks[1] | _level_marks(marks[1], atlas)
    for title, levels in areas:
        try:
            views.append(_view(title, draw(network, levels), devices, marks, atlas))
        except Exception as error:  # Whatever the cause, the rest of the report is worth having.
            notes.append(f"The diagram '{title}' could not be drawn: {error!r}")
    return Diagrams(views, notes)


def _neighbourhoods(devices: Sequence[Device], marks: Marks, atlas: Atlas) -> list[tuple[str, list[str]]]:
    """Around the worst violations that remain, the dearest devices, and the worst stress without them."""

    def worst(side: dict[str, Mark], *states: str) -> list[str]:
        found = [element for element, mark in side.items() if mark.state in states and atlas.levels(element)]
        return sorted(found, key=lambda element: _severity(side[element]), reverse=True)[
            :_MOST_VIOLATION_VIEWS
        ]

    def around(element: str) -> list[str]:
        return atlas.around(atlas.levels(element), _NEIGHBOURHOOD)

    areas = [
        (f"Still violated: {atlas.name(element)}", around(element)) for element in worst(marks[1], "violated")
    ]
    areas += [
        (
            f"{wording.DEVICE_KINDS[d.kind]} at {atlas.name(d.location)}, {wording.capacity(d)}",
            around(d.location),
        )
        for d in devices[:_MOST_DEVICE_VIEWS]
        if atlas.levels(d.location)
    ]
    for element in worst(marks[0], "violated", "at-limit"):
        if not any(set(atlas.levels(element)) <= set(levels) for _, levels in areas):
            state = "Violated" if marks[0][element].state == "violated" else "At its limit"
            areas.append((f"{state} without the plan: {atlas.name(element)}", around(element)))
    return areas


def _level_marks(marks: dict[str, Mark], atlas: Atlas) -> dict[str, Mark]:
    """A voltage level takes the worst mark of its buses and generators."""
    worst: dict[str, Mark] = {}
    for element, mark in marks.items():
        if not atlas.is_branch(element):
            for level in atlas.levels(element):
                if level not in worst or _severity(mark) > _severity(worst[level]):
                    worst[level] = mark
    return worst


def _severity(mark: Mark) -> tuple[bool, float]:
    return mark.state == "violated", mark.excess


def _view(title: str, drawing: Drawing, devices: Sequence[Device], marks: Marks, atlas: Atlas) -> View:
    unmarked = Mark("within", "", -float("inf"))

    def pair(element: str) -> tuple[Mark, Mark]:
        return marks[0].get(element, unmarked), marks[1].get(element, unmarked)

    shapes = []
    for element, svg in drawing.shapes:
        name, both = atlas.level_labels.get(element) or atlas.name(element), pair(element)
        tips = tuple(f"{name}: {mark.label}" if mark.label else name for mark in both)
        shapes.append(Shape(svg, tuple(mark.state for mark in both), tips))

    sited = []
    for device in devices:
        places = drawing.branches if DEVICE_KINDS[device.kind].is_on_line else drawing.levels
        keys = [device.location] if DEVICE_KINDS[device.kind].is_on_line else atlas.levels(device.location)
        sited += [(device, places[key]) for key in keys if key in places]

    figures = []
    for element, point in (drawing.branches | drawing.levels).items():
        was, now = pair(element)
        if (was.state, now.state) != ("within", "within"):
            request = Request(point, (was.label, now.label), (was.state, now.state))
            figures.append((max(_severity(was), _severity(now)), request))
    figures.sort(key=lambda figure: figure[0], reverse=True)
    sizes = [Request(point, ("", wording.capacity(device)), ("device", "device")) for device, point in sited]
    with_device = {level for device, _ in sited for level in atlas.levels(device.location)}
    names, is_minor = [], len(drawing.levels) > _LARGEST_LEGIBLE
    for level in sorted(drawing.levels, key=lambda level: level not in with_device):
        name = wording.shortened(atlas.level_labels[level], _LONGEST_NAME)
        names.append(Request(drawing.levels[level], (name, name), ("name", "name"), is_minor))
    # Figures get their place first, then the dearest devices, each after its level's name.
    first = min(len(with_device & drawing.levels.keys()), _LABELLED_FIRST)
    requests = [request for _, request in figures]
    requests += names[:first] + sizes[:_LABELLED_FIRST] + names[first:] + sizes[_LABELLED_FIRST:]
    nodes = [*drawing.levels.values(), *(point for _, point in sited)]
    labels = place_labels(requests, nodes, drawing.lines)
    return View(title, drawing.transform, shapes, sited, labels)
