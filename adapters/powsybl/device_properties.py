"""The properties by which a network remembers the devices that plans have built in it."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass

from pypowsybl.network import Network

from powsybl_facts.errors import InputError

PREFIX = "powsybl_facts."
# On a compensated line. A line can carry several devices, so their keys end in the device's id.
ORIGINAL_X = PREFIX + "original_x_ohm"
ELEMENT = PREFIX + "series_element"
CAPACITY = PREFIX + "capacity_ohm."
# On a compensated line and on an SVC.
INVESTMENT = PREFIX + "investment."


@dataclass(frozen=True)
class CompensatedLine:
    """A line with series compensators.

    Attributes:
        original_x: Its uncompensated reactance, in ohm.
        capacities: In ohm, by device id.
        element: The line at its side 1 that stands for the devices, if they were written as an element.
    """

    original_x: float
    capacities: dict[str, float]
    element: str | None


@dataclass(frozen=True)
class BuiltDevices:
    """What plans have built: compensated lines by line id, and what was paid by device id."""

    lines: dict[str, CompensatedLine]
    investments: dict[str, float]


def read_built_devices(network: Network) -> BuiltDevices:
    """The devices that the network's properties describe."""
    properties = network.get_elements_properties()
    ours: dict[str, dict[str, str]] = defaultdict(dict)
    for element, key, value in zip(properties.index, properties["key"], properties["value"], strict=True):
        if key.startswith(PREFIX):
            ours[element][key] = value

    def numbers(element: str, prefix: str) -> dict[str, float]:
        return {
            key.removeprefix(prefix): _number(element, key, value)
            for key, value in sorted(ours[element].items())
            if key.startswith(prefix)
        }

    lines = {
        line: CompensatedLine(
            _number(line, ORIGINAL_X, keys[ORIGINAL_X]), numbers(line, CAPACITY), keys.get(ELEMENT)
        )
        for line, keys in ours.items()
        if ORIGINAL_X in keys
    }
    paid = {device: price for element in ours for device, price in numbers(element, INVESTMENT).items()}
    return BuiltDevices(lines, paid)


def _number(element: str, key: str, text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise InputError(f"element '{element}': the property {key} is '{text}', not a number of 0 or more")
    return value
