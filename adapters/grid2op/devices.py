"""A plan's devices in a Grid2Op environment: where its backend keeps them, and a wrapper that sets them."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.equipment.kinds import CONTROL_KINDS, DEVICE_KINDS
from powsybl_facts.adapters.files.text import read_text
from powsybl_facts.adapters.iidm.tables import read_table, update_table
from powsybl_facts.adapters.records.plan import Device
from powsybl_facts.errors import InputError, nearest

DEVICES_FILE = "facts_devices.json"
# Agents give set points in single precision.
_RANGE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Wiring:
    """A device, and the cell of the grid's tables that holds `offset + factor * set point`."""

    id: str
    kind: str
    location: str
    unit: str
    low: float
    high: float
    step: float | None
    set_point: float
    table: str
    row: str | int
    column: str
    offset: float
    factor: float

    @classmethod
    def of(cls, device: Device, set_point: float, *cell: Any) -> Wiring:
        """`cell` has the fields from `table` on."""
        low = -device.capacity if DEVICE_KINDS[device.kind].is_two_sided else 0.0
        step = device.step if DEVICE_KINDS[device.kind].operated_as else None
        return cls(
            device.id, device.kind, device.location, device.unit, low, device.capacity, step, set_point, *cell
        )

    def value(self, set_point: float) -> float:
        """What the cell holds."""
        return self.offset + self.factor * set_point


def iidm_wiring(network: Network, devices: Sequence[Device], values: pd.Series) -> list[Wiring]:
    """Of devices that are built and idle, series ones as part of their line."""
    wiring = []
    for device in devices:
        cell: tuple[Any, ...]
        if key := DEVICE_KINDS[device.kind].operated_as:
            table, column = CONTROL_KINDS[key].position_column
            cell = table, device.id, column, 0.0, 1 / (device.step or device.capacity)
        elif device.kind == "series":
            cell = (
                "lines",
                device.location,
                "x",
                read_table(network, "lines", ["x"]).at[device.location, "x"],
                1.0,
            )
        else:  # An SVC's target counts consumption.
            cell = "static_var_compensators", device.id, "target_q", 0.0, -1.0
        wiring.append(Wiring.of(device, float(values[device.id]), *cell))
    return wiring


def set_in_network(network: Network, wiring: Sequence[Wiring], values: Mapping[str, float]) -> None:
    """Put devices at set points, in place."""
    for wire in wiring:
        value = wire.value(values[wire.id])
        update_table(
            network, wire.table, pd.DataFrame({wire.column: round(value) if wire.step else value}, [wire.row])
        )


def write_wiring(folder: Path, wiring: Sequence[Wiring]) -> None:
    """Write the file that marks a folder as an export, which also lists its other entries."""
    content = {"devices": [*map(asdict, wiring)], "entries": sorted(path.name for path in folder.iterdir())}
    (folder / DEVICES_FILE).write_text(json.dumps(content, indent=1), encoding="utf-8")


def read_wiring(folder: Path) -> tuple[list[Wiring], list[str]]:
    """What `write_wiring` wrote."""
    try:
        content = json.loads(read_text(folder / DEVICES_FILE))
        return [Wiring(**wire) for wire in content["devices"]], [
            Path(name).name for name in content["entries"]
        ]
    except (ValueError, LookupError, TypeError):
        raise InputError(f"{folder / DEVICES_FILE}: the file is damaged; export again") from None


class WithDevices:
    """A Grid2Op environment made from an export, whose devices an agent can observe and set.

    Everything else is the environment's own, so its actions and observations stay as they are.

    Attributes:
        devices: By id: `kind`, `location`, `unit`, the range `low` to `high`, and any `step`.

    Raises:
        InputError: If the environment is no export.
    """

    def __init__(self, environment: Any) -> None:
        self.environment = environment
        self._wiring = read_wiring(Path(environment.get_path_env()))[0]
        columns = ["id", "kind", "location", "unit", "low", "high", "step"]
        self.devices = pd.DataFrame(map(asdict, self._wiring), columns=columns).set_index("id")
        self._values = {wire.id: wire.set_point for wire in self._wiring}

    @property
    def set_points(self) -> pd.Series:
        """By device, as in a plan: Mvar injected or switched in, ohm added, or degrees."""
        return pd.Series(self._values, self.devices.index, dtype=float)

    def set_devices(self, set_points: Any) -> None:
        """Set some devices by id, or all in their order, from the next step or `simulate` on.

        One that moves in steps goes to the nearest.

        Raises:
            InputError: For an unknown device, or a value outside its range. Nothing is then changed.
        """
        wires = {wire.id: wire for wire in self._wiring}
        if not hasattr(set_points, "keys") and len(set_points) != len(wires):
            raise InputError(f"there are {len(wires)} devices, and {len(set_points)} set points")
        given: dict[str, Any] = dict(
            set_points if hasattr(set_points, "keys") else zip(wires, set_points, strict=True)
        )
        for name, value in given.items():
            if (wire := wires.get(name)) is None:
                raise InputError(f"the plan has no device '{name}'{nearest(str(name), wires)}")
            slack = _RANGE_TOLERANCE * max(wire.high, 1)
            if not wire.low - slack <= value <= wire.high + slack:
                raise InputError(
                    f"device '{name}': {value} is outside {wire.low:g} to {wire.high:g} {wire.unit}"
                )
            given[name] = wire.step * round(value / wire.step) if wire.step else float(value)
        self._values |= given
        self._write()

    def step(self, action: Any, set_points: Any = None) -> Any:
        """The environment's `step`, after `set_devices` if there are set points."""
        if set_points is not None:
            self.set_devices(set_points)
        return self.environment.step(action)

    def reset(self, **options: Any) -> Any:
        """The environment's `reset`, which puts the devices back at the set points of the export."""
        observation = self.environment.reset(**options)
        self._values = {wire.id: wire.set_point for wire in self._wiring}
        self._write()
        return observation

    def __getattr__(self, name: str) -> Any:
        if name == "environment":  # while it is being copied
            raise AttributeError(name)
        return getattr(self.environment, name)

    def copy(self) -> WithDevices:
        """With a copy of the environment, and the devices where they are."""
        twin = WithDevices(self.environment.copy())
        twin.set_devices(self._values)
        return twin

    def _write(self) -> None:
        forecast = self.environment.observation_space.obs_env
        for backend in (self.environment.backend, getattr(forecast, "backend", None)):
            if isinstance(network := getattr(backend, "network", None), Network):
                set_in_network(network, self._wiring, self._values)
            elif isinstance(net := getattr(backend, "_grid", None), Mapping):
                for wire in self._wiring:
                    net[wire.table].at[wire.row, wire.column] = wire.value(self._values[wire.id])
            elif backend is not None and self._wiring:
                raise InputError(
                    f"devices can be set on the pandapower and PowSyBl backends, not {type(backend).__name__}"
                )
