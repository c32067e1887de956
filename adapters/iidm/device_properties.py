"""The properties by which a network remembers the devices that plans have built in it."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import count

from pypowsybl.network import Network

from powsybl_facts.errors import InputError

PREFIX = "powsybl_facts."
# On a compensated line.
ORIGINAL_X = PREFIX + "original_x_ohm"
ELEMENT = PREFIX + "series_element"
SHIFTER = PREFIX + "phase_shifter"
# On a compensated line, for each of its devices; INVESTMENT is on SVCs too.
DEVICE = PREFIX + "device"
CAPACITY = PREFIX + "capacity_ohm"
INVESTMENT = PREFIX + "investment"
# On an uprated branch: the device's id, and the share that it adds to every limit.
UPRATED_BY, UPRATING = PREFIX + "uprated_by", PREFIX + "uprating_share"


def numbered(key: str, rank: int) -> str:
    """The key for a line's first (0) or later device. Keys hold no ids, as each becomes a table column."""
    return f"{key}.{rank + 1}" if rank else key


@dataclass(frozen=True)
class CompensatedLine:
    """A line with series compensators or a phase shifter.

    Attributes:
        original_x: Its uncompensated reactance, in ohm.
        capacities: In ohm, by device id.
        element: The line at its side 1 that stands for the devices, if they were written as an element.
        shifter: The transformer at its side 1 that a plan built as a phase shifter.
    """

    original_x: float
    capacities: dict[str, float]
    element: str | None
    shifter: str | None


@dataclass(frozen=True)
class BuiltDevices:
    """What plans have built: compensated lines and upratings by branch id, and what was paid by device id."""

    lines: dict[str, CompensatedLine]
    investments: dict[str, float]
    upratings: dict[str, tuple[str, float]]


def read_built_devices(network: Network) -> BuiltDevices:
    """The devices that the network's properties describe."""
    properties = network.get_elements_properties()
    ours: dict[str, dict[str, str]] = defaultdict(dict)
    for element, key, value in zip(
        properties.index.tolist(), properties["key"].tolist(), properties["value"].tolist(), strict=True
    ):
        if key.startswith(PREFIX):
            ours[element][key] = value

    lines, investments = {}, {}
    for element, keys in ours.items():
        if ORIGINAL_X in keys:
            capacities: dict[str, float] = {}
            for rank in count():
                device = keys.get(numbered(DEVICE, rank))
                if device is None:
                    break
                capacities[device] = _number(element, keys, numbered(CAPACITY, rank))
                investments[device] = _number(element, keys, numbered(INVESTMENT, rank))
            lines[element] = CompensatedLine(
                _number(element, keys, ORIGINAL_X), capacities, keys.get(ELEMENT), keys.get(SHIFTER)
            )
        elif INVESTMENT in keys:
            investments[element] = _number(element, keys, INVESTMENT)
    upratings = {
        element: (keys[UPRATED_BY], _number(element, keys, UPRATING))
        for element, keys in ours.items()
        if UPRATED_BY in keys
    }
    return BuiltDevices(lines, investments, upratings)


def _number(element: str, keys: dict[str, str], key: str) -> float:
    text = keys.get(key, "")
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise InputError(f"element '{element}': the property {key} is '{text}', not a number of 0 or more")
    return value
