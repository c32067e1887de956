"""A series device as an element of its own, between a line and the bus at its side 1.

pypowsybl cannot move a terminal, and a line that is built again loses all that pointed at it. So the
network's XML is edited instead, where whatever is not touched stays, known to us or not.
"""

from __future__ import annotations

import re
from xml.etree.ElementTree import Element

from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.copying import from_xml, to_xml
from powsybl_facts.core.grid.elements import BASE_MVA, MIN_IMPEDANCE

# A line's attributes and children that belong to its terminal at side 1.
_OF_TERMINAL_1 = re.compile(
    r"(voltageLevelId|bus|connectableBus|node|p|q|selectedOperationalLimitsGroupIds?|operationalLimitsGroup)1"
)


def shifter_x(kv: float) -> float:
    """A new phase shifter's reactance in ohm: next to none, and taken out of its line's."""
    return 2 * MIN_IMPEDANCE * kv**2 / BASE_MVA


def with_series_elements(
    network: Network, elements: dict[str, str], as_transformers: bool = False
) -> Network:
    """A network with an element of no impedance, and a voltage level, at side 1 of each line.

    The element takes over that side's terminal with its charging and limits, and all that refers to it, so
    that the pair is electrically the line with another reactance.

    Args:
        elements: The new element's id, by line id.
        as_transformers: The elements are transformers, and leave the charging on the line.
    """
    if not elements:
        return network
    root = to_xml(network)
    parents = {child: parent for parent in root.iter() for child in parent}
    lines, levels = (
        {e.get("id"): e for e in root.iterfind(f".//{{*}}{tag}")} for tag in ("line", "voltageLevel")
    )
    _redirect_references(root, elements)
    _move_feeder_positions(root, parents, elements)
    for name, element in elements.items():
        line = lines[name]
        _insert(line, levels[line.get("voltageLevelId1")], parents, element, as_transformers)
    return from_xml(root)


def _redirect_references(root: Element, elements: dict[str, str]) -> None:
    """A regulator, an area's boundary, a slack or an angle limit names a terminal by element and side."""
    for reference in root.iterfind(".//*[@side='ONE']"):
        for key in ("id", "monitoredElementId", "branchId"):
            if (name := reference.get(key)) in elements:
                reference.set(key, elements[name])


def _move_feeder_positions(root: Element, parents: dict[Element, Element], elements: dict[str, str]) -> None:
    for extension in root.findall(".//{*}extension"):
        if (name := extension.get("id")) in elements and (
            feeder := extension.find("./{*}position/{*}feeder1")
        ) is not None:
            position, own = parents[feeder], Element(extension.tag, id=elements[name])
            position.remove(feeder)
            own.append(Element(position.tag))
            own[0].append(feeder)
            parents[extension].append(own)
            if not len(position):
                extension.remove(position)


def _insert(
    line: Element, outer: Element, parents: dict[Element, Element], name: str, is_transformer: bool
) -> None:
    def new(tag: str, *children: Element, **attributes: object) -> Element:
        made = Element(line.tag.removesuffix("line") + tag, {k: str(v) for k, v in attributes.items()})
        made.extend(children)
        return made

    if is_transformer and not parents[outer].tag.endswith("}substation"):
        # IIDM has no transformer outside a substation.
        holder, substation = parents[outer], new("substation", outer, id=f"{outer.get('id')}_SUBSTATION")
        holder[list(holder).index(outer)] = parents[outer] = substation
        parents[substation] = holder
    kv, level, bus = float(outer.attrib["nominalV"]), f"{name}_VL", f"{name}_BUS"
    topology = new("busBreakerTopology", new("bus", id=bus))
    inner = new("voltageLevel", topology, id=level, nominalV=kv, topologyKind="BUS_BREAKER")
    parents[outer].insert(list(parents[outer]).index(outer) + 1, inner)

    g1, b1 = (float(line.get(key, 0.0)) for key in ("g1", "b1"))
    if is_transformer:
        # The ratio, a millionth off 1, cancels the voltage rise of the charging behind the reactance.
        x = shifter_x(kv)
        ratio = 1 - x * b1
        element = new(
            "twoWindingsTransformer", id=name, r=0.0, x=x, g=0.0, b=0.0, ratedU1=kv, ratedU2=ratio * kv
        )
        left = {"x": float(line.attrib["x"]) - x, "g1": g1 / ratio, "b1": b1 / ratio}
        parents[outer].append(element)
    else:
        element = new("line", id=name, r=0.0, x=0.0, g1=g1, b1=b1, g2=0.0, b2=0.0)
        left = {"g1": 0.0, "b1": 0.0}
        parents[line].insert(list(parents[line]).index(line), element)
    for key in [key for key in line.attrib if _OF_TERMINAL_1.fullmatch(key)]:
        element.set(key, line.attrib.pop(key))
    for child in [child for child in line if _OF_TERMINAL_1.fullmatch(child.tag.rpartition("}")[2])]:
        line.remove(child)
        element.append(child)
    line.attrib |= {key: repr(value) for key, value in left.items()}
    for owner, side in ((element, 2), (line, 1)):
        owner.attrib |= {f"voltageLevelId{side}": level, f"bus{side}": bus, f"connectableBus{side}": bus}
