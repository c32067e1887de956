"""PowSyBl's JSON contingency lists, as names with their elements."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from powsybl_facts.adapters.files.text import read_text
from powsybl_facts.errors import InputError

Entry = tuple[str, tuple[str, ...]]


def read_contingency_list(path: Path) -> tuple[list[Entry], list[str]]:
    """The entries of a "default" or "identifier" list, or of a "list" of such, and the others' faults.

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
    found = list(_entries(document, faults))
    counts = Counter(name for name, _ in found)
    faults += [f"contingency '{name}' appears {count} times" for name, count in counts.items() if count > 1]
    return found, [f"{path}: {fault}" for fault in faults]


def _entries(document: Any, faults: list[str]) -> Iterator[Entry]:
    kind = document.get("type", "default") if isinstance(document, dict) else "default"
    key = {"default": "contingencies", "identifier": "identifiers", "list": "contingencyLists"}.get(str(kind))
    entries = document.get(key) if isinstance(document, dict) else document
    if key is None:
        faults.append(f"a list of type '{kind}' is not supported; use a 'default' or an 'identifier' list")
    elif not isinstance(entries, list) or not entries:
        faults.append(f"not a PowSyBl contingency list: it has no '{key}'")
    else:
        for number, entry in enumerate(entries, start=1):
            if kind == "list":
                yield from _entries(entry, faults)
            else:
                yield from (_listed if kind == "default" else _identified)(number, entry, faults)


def _listed(number: int, entry: Any, faults: list[str]) -> Iterator[Entry]:
    elements = entry.get("elements") if _has_id(entry) else None
    if not isinstance(elements, list) or not elements or not all(map(_has_id, elements)):
        faults.append(f"contingency {number} needs an 'id', and 'elements' that each have an 'id'")
    elif any(element.get("voltageLevelId") for element in elements):
        faults.append(f"contingency '{entry['id']}' opens one side only, which is not supported")
    else:
        yield entry["id"], tuple(element["id"] for element in elements)


def _identified(number: int, entry: Any, faults: list[str]) -> Iterator[Entry]:
    members = entry.get("identifierList", [entry]) if isinstance(entry, dict) else None
    if not isinstance(members, list) or not members or not all(_has_id(m, "identifier") for m in members):
        faults.append(
            f"identifier {number} must be of type ID_BASED, or a LIST of such, with an 'identifier'"
        )
    elif kinds := {str(member.get("type", "ID_BASED")) for member in members} - {"ID_BASED"}:
        faults.append(f"identifier {number} is of type {min(kinds)}; only ID_BASED and LIST are supported")
    else:
        elements = tuple(member["identifier"] for member in members)
        yield entry["contingencyId"] if _has_id(entry, "contingencyId") else " + ".join(elements), elements


def _has_id(entry: Any, key: str = "id") -> bool:
    return isinstance(entry, dict) and isinstance(entry.get(key), str) and bool(entry[key])
