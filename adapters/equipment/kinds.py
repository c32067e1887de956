"""Every type of equipment, by its key in the study."""

from __future__ import annotations

from importlib import import_module

from powsybl_facts.adapters.equipment.device_kind import DeviceKind

# The modules of this folder that each hold a `KIND`, in the order in which their devices are built.
_DEVICES = ("svc", "series")

DEVICE_KINDS: dict[str, DeviceKind] = {
    kind.key: kind for kind in (import_module(f"{__package__}.{name}").KIND for name in _DEVICES)
}
