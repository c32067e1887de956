"""What stands in each year of a plan, whose list of devices has a row for each purchase."""

from __future__ import annotations

import math
from collections.abc import Sequence

from powsybl_facts.adapters.records.plan import Device, PlanFile


def standing(devices: Sequence[Device], year: float = math.inf) -> list[Device]:
    """The devices of a year, by default the last, each with the capacity and price of its enlargements."""
    whole = {device.id: device for device in devices if device.year <= year and not device.enlarges}
    for more in devices:
        if more.year <= year and (device := whole.get(more.enlarges or "")):
            sums = {key: getattr(device, key) + getattr(more, key) for key in ("capacity", "investment")}
            whole[device.id] = device.model_copy(update=sums)
    return list(whole.values())


def completed(plan: PlanFile) -> PlanFile:
    """For a tool that knows no years: as if all had stood from the start."""
    devices = [device.model_copy(update={"year": 1}) for device in standing(plan.devices)]
    return plan.model_copy(update={"devices": devices})


def is_staged(devices: Sequence[Device]) -> bool:
    """Whether anything is built after the start."""
    return any(device.year > 1 for device in devices)
