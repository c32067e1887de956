"""An operating point of a plan, as values for the network's tables."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.equipment.kinds import CONTROL_KINDS, DEVICE_KINDS
from powsybl_facts.adapters.iidm.energised import SVCS, Energised
from powsybl_facts.adapters.iidm.releases import BATTERY_CONTROL
from powsybl_facts.adapters.iidm.tables import Updates, update_table
from powsybl_facts.adapters.iidm.units import (
    BATTERIES,
    BOUNDARIES,
    CONVERTERS,
    GENERATORS,
)
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.adapters.powsybl.write.starting_voltages import StartingVoltages
from powsybl_facts.adapters.records.plan import OperatingPoint, Snapshot
from powsybl_facts.core.grid.elements import Bools, Floats, Ints
from powsybl_facts.errors import InputError

_CONTROL_TABLE = {GENERATORS: GENERATORS, CONVERTERS: CONVERTERS, BATTERIES: BATTERY_CONTROL}


def write(network: Network, updates: Updates) -> None:
    """Apply updates in place."""
    for table, values in updates:
        update_table(network, table, values)


class SetPoints:
    """Translates the operating points of one snapshot.

    Raises:
        InputError: If the network's energised equipment is not the snapshot's.
    """

    def __init__(self, equipment: Energised, snapshot: Snapshot) -> None:
        self._equipment, self.snapshot = equipment, snapshot
        topology, units = equipment.topology, equipment.units.frame
        named = topology.points["bus"].reindex(snapshot.buses, fill_value=-1).to_numpy()
        faults = self._differences(named)
        if faults:
            raise InputError(*faults)
        self._starting_voltages = StartingVoltages(equipment)
        self._bus_order = np.argsort(named)
        self._unit_order = _positions(units.index, snapshot.generators)
        self._load_order = _positions(equipment.loads.index, snapshot.loads)
        self._kinds = {table: (units["table"] == table).to_numpy() for table in sorted(set(units["table"]))}
        self._ids = {table: units.index[chosen] for table, chosen in self._kinds.items()}
        self._regulates = (units["regulates"] | units.index.isin(snapshot.slack_generators)).to_numpy()
        self._nominal_kv = topology.buses["nominal_kv"].to_numpy()[units["bus"]]
        self._target_v = units["target_v"].to_numpy()

    def unit_values(self, values: list[float]) -> Floats:
        """One of a point's generator lists, by row of `Units.frame`."""
        return np.array(values, dtype=float)[self._unit_order]

    def bus_values(self, values: list[float]) -> Floats:
        """One of a point's bus lists, by row of `Topology.buses`."""
        return np.array(values, dtype=float)[self._bus_order]

    def load_values(self, values: list[float]) -> Floats:
        """One of a point's load lists, by row of `Energised.loads`."""
        return np.array(values, dtype=float)[self._load_order]

    def regulating(self, slack: Sequence[str], stopped: Sequence[str] = ()) -> Bools:
        """Which units hold a voltage when these are the slack generators, and those are off."""
        ids = self._equipment.units.frame.index
        return (self._regulates | ids.isin(slack)) & ~ids.isin(stopped)

    def loads(self, point: OperatingPoint) -> Updates:
        """The loads of a scenario."""
        values = {"p0": self.load_values(point.load_p_mw), "q0": self.load_values(point.load_q_mvar)}
        return [("loads", pd.DataFrame(values, index=self._equipment.loads.index))]

    def start_from(self, point: OperatingPoint) -> None:
        """Store a scenario's voltages in the network, for a power flow to start from."""
        voltages = self.bus_values(point.bus_v_kv), self.bus_values(point.bus_angle_deg)
        self._starting_voltages.write(self._equipment.network, *voltages)

    def targets(self, point: OperatingPoint, regulating: Bools, remote: Bools | None = None) -> Updates:
        """The targets of units and devices; `remote` marks the units that go on regulating another bus.

        Regulating units get a reactive target too: OpenLoadFlow falls back on it where it drops a control.
        """
        p, q, kv = map(self.unit_values, (point.generator_p_mw, point.generator_q_mvar, point.generator_v_kv))
        if remote is not None and remote.any():
            kv[remote] = self.bus_values(point.bus_v_kv)[self._equipment.units.frame["regulated_bus"][remote]]
        # A unit that an outage removes has no voltage.
        kv = np.where(regulating, np.where(kv > 0, kv, self._nominal_kv), self._target_v)
        updates: Updates = []
        for table, chosen in self._kinds.items():
            values = {"target_q": q[chosen]}
            if table in (GENERATORS, BATTERIES):
                values["target_p"] = p[chosen]
            if table in (GENERATORS, CONVERTERS):
                values["target_v"] = kv[chosen]
            elif table == BATTERIES:
                voltages = pd.DataFrame({"target_v": kv[chosen]}, index=self._ids[table])
                updates.append((BATTERY_CONTROL, voltages[self._regulates[chosen]]))
            updates.append((table, pd.DataFrame(values, index=self._ids[table])))
        updates += [u for kind in DEVICE_KINDS.values() for u in kind.targets(self._equipment, point)]
        for key, positions in point.positions.items():
            updates += CONTROL_KINDS[key].targets(self._equipment, positions)
        return updates

    def controls(
        self,
        regulating: Bools,
        remote: Bools | None = None,
        was: Bools | None = None,
        holding: Collection[str] = (),
    ) -> Updates:
        """The changes of regulation that the targets rely on, from the network as read or as it `was` set.

        Every SVC but those `holding` a voltage gives its planned output.
        """
        units, tables, svcs = self._equipment.units.frame, self._equipment.tables, self._equipment.svcs
        goes_local = regulating & (units["regulated_bus"] != units["bus"]).to_numpy()
        if remote is not None:
            goes_local &= ~remote
        updates: Updates = []
        for table, chosen in self._kinds.items():
            if table in _CONTROL_TABLE:
                ids = units.index[chosen & goes_local]
                updates.append(
                    (_CONTROL_TABLE[table], pd.DataFrame({"regulated_element_id": ids}, index=ids))
                )
            if table in (GENERATORS, BOUNDARIES):
                wanted = pd.DataFrame({"voltage_regulator_on": regulating[chosen]}, index=self._ids[table])
                as_read = tables[table]["voltage_regulator_on"][wanted.index].to_numpy()
                updates.append(
                    (table, wanted[regulating[chosen] != (as_read if was is None else was[chosen])])
                )
        # In voltage mode, OpenLoadFlow ignores a small SVC and shares its output with the units on its bus.
        fixed = svcs.index[~svcs.index.isin(holding)]
        updates.append((SVCS, pd.DataFrame({"regulation_mode": "REACTIVE_POWER", "regulating": True}, fixed)))
        return [(table, values) for table, values in updates if len(values)]

    def _differences(self, named_buses: Ints) -> list[str]:
        equipment, snapshot = self._equipment, self.snapshot
        bus_names = equipment.topology.buses["name"]
        found = [bus for bus, row in zip(snapshot.buses, named_buses, strict=True) if row >= 0]
        unnamed = bus_names[~np.isin(np.arange(len(bus_names)), named_buses)].tolist()
        merged = pd.Index(snapshot.buses)[pd.Index(named_buses).duplicated() & (named_buses >= 0)]
        prefix = f"network '{equipment.network.id}' is not the plan's"
        faults = [f"{prefix}: buses {listing(merged)} are joined to others"] if len(merged) else []
        for noun, planned, present in (
            ("buses", snapshot.buses, found + unnamed),
            (
                "generators",
                [*snapshot.generators, *snapshot.slack_generators],
                equipment.units.frame.index.tolist(),
            ),
            ("loads", snapshot.loads, equipment.loads.index.tolist()),
        ):
            if missing := sorted(set(planned) - set(present)):
                faults.append(f"{prefix}: these {noun} are missing or not energised: {listing(missing)}")
            if extra := sorted(set(present) - set(planned)):
                faults.append(f"{prefix}: these {noun} are not in the plan: {listing(extra)}")
        return faults


def _positions(ids: pd.Index, listed: list[str]) -> Ints:
    position = {name: row for row, name in enumerate(listed)}
    return np.array([position[name] for name in ids.tolist()], dtype=np.intp)
