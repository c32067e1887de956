"""PowSyBl's JSON contingency lists, as names with their elements."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from powsybl_facts.adapters.files.text import read_text
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.errors import InputError

Entry = tuple[str, tuple[str, ...]]


class Equipment(NamedTuple):
    """An element's IIDM type, and the ids of the voltage levels and substations where it has a terminal."""

    kind: str
    places: frozenset[str]


Known = Mapping[str, Equipment]
_EQUIPMENT_OF = "SUBSTATION_OR_VOLTAGE_LEVEL_EQUIPMENTS"
# The keys that each type of identifier must have.
_KEYS = {
    "ID_BASED": ("identifier",),
    "ID_WITH_WILDCARDS": ("identifier",),
    "VOLTAGE_LEVELS_AND_ORDER": ("voltageLevelId1", "voltageLevelId2", "order"),
    _EQUIPMENT_OF: ("substationOrVoltageLevelId",),
}


def read_contingency_list(path: Path, known: Known) -> tuple[list[Entry], list[str]]:
    """The entries of a "default" or "identifier" list, or of a "list" of such, and the others' faults.

    Args:
        known: The elements that an identifier may describe.

    Raises:
        InputError: If the file is no JSON.
    """
    try:
        document = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{path}: lists or objects are nested too deeply") from None
    faults: list[str] = []
    found = list(_entries(document, known, faults))
    faults += _extension_faults(document)
    counts = Counter(name for name, _ in found)
    faults += [f"contingency '{name}' appears {count} times" for name, count in counts.items() if count > 1]
    return found, [f"{path}: {fault}" for fault in faults]


def _extension_faults(document: Any) -> Iterator[str]:
    """An extension, such as a contingency's own load-flow parameters, changes what PowSyBl would solve."""
    waiting = [(document, "the list")]
    for node, name in waiting:  # It grows as it is walked.
        if isinstance(node, list):
            waiting += [(item, name) for item in node]
        elif isinstance(node, dict):
            own = f"contingency '{node['id']}'" if _has_id(node) and "elements" in node else name
            if extensions := node.get("extensions"):
                names = listing(extensions) if isinstance(extensions, dict) else "extensions"
                yield f"{own} has '{names}', which a plan cannot obey; remove it to plan at the defaults"
            waiting += [(item, own) for key, item in node.items() if key != "extensions"]


def _entries(document: Any, known: Known, faults: list[str]) -> Iterator[Entry]:
    kind = document.get("type", "default") if isinstance(document, dict) else "default"
    key = {"default": "contingencies", "identifier": "identifiers", "list": "contingencyLists"}.get(str(kind))
    entries = document.get(key) if isinstance(document, dict) else document
    if key is None:
        faults.append(f"a list of type '{kind}' is not supported; use a 'default' or an 'identifier' list")
    elif not isinstance(entries, list) or not entries:
        faults.append(f"not a PowSyBl contingency list: it has no '{key}'")
    else:
        expanded: set[str] = set()
        for number, entry in enumerate(entries, start=1):
            if kind == "list":
                yield from _entries(entry, known, faults)
            elif kind == "default":
                yield from _listed(number, entry, faults)
            else:
                yield from _identified(number, entry, known, expanded, faults)


def _listed(number: int, entry: Any, faults: list[str]) -> Iterator[Entry]:
    elements = entry.get("elements") if _has_id(entry) else None
    if not isinstance(elements, list) or not elements or not all(map(_has_id, elements)):
        faults.append(f"contingency {number} needs an 'id', and 'elements' that each have an 'id'")
    elif any(element.get("voltageLevelId") for element in elements):
        faults.append(f"contingency '{entry['id']}' opens one side only, which is not supported")
    else:
        yield entry["id"], tuple(element["id"] for element in elements)


def _identified(
    number: int, entry: Any, known: Known, expanded: set[str], faults: list[str]
) -> Iterator[Entry]:
    """`expanded` gathers the equipment of places, since neighbours both have the lines between them."""
    members = entry.get("identifierList", [entry]) if isinstance(entry, dict) else None
    try:
        if not isinstance(members, list) or not members:
            raise ValueError("must be an object, and a LIST must have an 'identifierList'")
        elements = tuple(dict.fromkeys(name for member in members for name in _described(member, known)))
    except ValueError as error:
        faults.append(f"identifier {number} {error}")
        return
    if entry.get("type") == _EQUIPMENT_OF:
        yield from ((name, (name,)) for name in elements if name not in expanded)
        expanded.update(elements)
    else:
        yield entry["contingencyId"] if _has_id(entry, "contingencyId") else " + ".join(elements), elements


def _described(member: Any, known: Known) -> list[str]:
    """The elements that one identifier stands for. A `ValueError` says why there are none."""
    kind = str(member.get("type", "ID_BASED")) if isinstance(member, dict) else "ID_BASED"
    if kind not in _KEYS:
        raise ValueError(f"is of type {kind}; it must be {', '.join(_KEYS)}, or a LIST of such")
    if missing := [key for key in _KEYS[kind] if not _has_id(member, key)]:
        raise ValueError(f"of type {kind} has no '{missing[0]}'")
    texts = [member[key] for key in _KEYS[kind]]
    if kind == "ID_BASED":
        return texts
    if kind == "ID_WITH_WILDCARDS":
        found = [name for name in known if _fits(name, texts[0], member.get("wildcard", "?"))]
    elif kind == _EQUIPMENT_OF:
        kinds = member.get("voltageLevelIdentifiableTypes") or ""
        kinds = kinds if isinstance(kinds, list) else str(kinds).split()
        found = [n for n, own in known.items() if texts[0] in own.places and (not kinds or own.kind in kinds)]
    else:
        found = [
            name for name, own in known.items() if own.places >= {*texts[:2]} and name.endswith(texts[2])
        ]
    # PowSyBl skips these in silence, which would pass for an outage that holds.
    if not found or (kind == "VOLTAGE_LEVELS_AND_ORDER" and len(found) > 1):
        raise ValueError(f"({', '.join(texts)}) fits {len(found)} elements of the network")
    return sorted(found)


def _fits(name: str, pattern: str, wildcard: object) -> bool:
    return len(name) == len(pattern) and all(b in (a, wildcard) for a, b in zip(name, pattern, strict=True))


def _has_id(entry: Any, key: str = "id") -> bool:
    return isinstance(entry, dict) and isinstance(entry.get(key), str) and bool(entry[key])
