"""Every type of equipment, by its key in the study."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from powsybl_facts.adapters.equipment.control_kind import ControlKind
from powsybl_facts.adapters.equipment.device_kind import DeviceKind

# The modules of this folder that each hold a `KIND`, in the order in which they are written.
_DEVICES = ("svc", "phase_shifter", "series", "capacitor", "reactor", "uprating")
_CONTROLS = ("ratio_tap", "phase_tap", "shunt", "hvdc_link")


def _by_key(modules: tuple[str, ...]) -> dict[str, Any]:
    return {kind.key: kind for kind in (import_module(f"{__package__}.{name}").KIND for name in modules)}


DEVICE_KINDS: dict[str, DeviceKind] = _by_key(_DEVICES)
CONTROL_KINDS: dict[str, ControlKind] = _by_key(_CONTROLS)
