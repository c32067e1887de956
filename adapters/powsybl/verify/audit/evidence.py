"""What a plan is audited against: its study, its networks, and the files that the study names."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from powsybl_facts.adapters.files.fingerprints import fingerprint
from powsybl_facts.adapters.files.workbooks import file_of
from powsybl_facts.adapters.iidm.copying import copy_network
from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.load_flow import SolutionReader
from powsybl_facts.adapters.iidm.low_impedance import raise_reactances
from powsybl_facts.adapters.iidm.regions import Region
from powsybl_facts.adapters.iidm.snapshot_flow import solve_snapshot
from powsybl_facts.adapters.iidm.units import GENERATORS
from powsybl_facts.adapters.powsybl.verify.limits import is_chosen
from powsybl_facts.adapters.records.plan import PlanFile, ScenarioResult, Snapshot
from powsybl_facts.adapters.records.profiles import Profiles
from powsybl_facts.adapters.study.reading import DATA_FRAME_MARK
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.adapters.study.years import in_year, latest, series_scales
from powsybl_facts.adapters.timeseries.reading import read_network_series
from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.errors import InputError


class Unchecked(Exception):
    """What cannot be checked, and why. It is no fault."""


Findings = Iterator[str | Unchecked]


def differs(recorded: float | None, expected: float | None, tolerance: float = 1e-6) -> bool:
    """Beyond rounding, or beyond an absolute tolerance."""
    if recorded is None or expected is None:
        return recorded is not expected
    return not math.isclose(recorded, expected, rel_tol=1e-8, abs_tol=tolerance)


class SnapshotFacts:
    """One snapshot before the plan. Its tables are in the order of the record's lists."""

    def __init__(self, energised: Energised, record: Snapshot, study: Study) -> None:
        self.energised, self.record, self._study = energised, record, study

    @cached_property
    def is_the_plans(self) -> bool:
        """It has the record's units and loads. If not, the power flow's check says how it differs."""
        energised, record = self.energised, self.record
        return (set(energised.units.frame.index), set(energised.loads.index)) == (
            set(record.generators),
            set(record.loads),
        )

    @cached_property
    def loads(self) -> Floats:
        """MW in the first row, Mvar in the second."""
        return self.energised.loads.loc[self.record.loads, ["p0", "q0"]].to_numpy(float).T

    @cached_property
    def units(self) -> pd.DataFrame:
        """`Units.frame`, with `island`, `is_generator`, `is_movable` and `is_weather_bound`."""
        topology, generators = self.energised.topology, self.energised.tables[GENERATORS]
        units = self.energised.units.frame.loc[self.record.generators].copy()
        buses = topology.buses.iloc[units["bus"]]
        places = zip(units.index, buses["nominal_kv"], buses["region"], strict=True)
        chosen = [
            is_chosen(self._study.generators.movable, ({name}, [(kv, region)])) for name, kv, region in places
        ]
        units["island"], units["is_generator"] = buses["island"].to_numpy(), units["table"] == GENERATORS
        has_room = units["is_generator"] & (units["max_p"] > units["min_p"]) & ~units["is_stopped"]
        units["is_movable"] = (
            has_room & np.array(chosen) & ~units.index.isin(self.energised.tables.supplement.held)
        )
        units["is_weather_bound"] = generators["energy_source"].reindex(units.index).isin(["WIND", "SOLAR"])
        return units

    @cached_property
    def sites(self) -> dict[tuple[bool, str], tuple[float, Region]]:
        """The nominal kV and region of each branch's side 1 (True) and connection point (False)."""
        topology = self.energised.topology
        levels, first = topology.levels, topology.ends[topology.ends["side"] == 1].set_index("id")
        place = dict(zip(levels.index, zip(levels["nominal_kv"], levels["region"], strict=True), strict=True))
        kinds = (True, first["level"]), (False, topology.points["level"])
        return {(is_branch, name): place[level] for is_branch, own in kinds for name, level in own.items()}

    @cached_property
    def output_mw(self) -> Floats:
        """Each unit's output in OpenLoadFlow's solution of the snapshot, or its target if there is none."""
        network = copy_network(self.energised.network)
        raise_reactances(network)
        solved = Energised(network, self.energised.topology)
        outcome, units = solve_snapshot(solved)[0], solved.units.frame
        output = units["target_p"].copy()
        if outcome.converged:
            output = output.mask(units["table"] == GENERATORS, SolutionReader(solved).read(network).unit_p)
            for name in solved.units.slack:
                output[name] += outcome.slack_mw.get(solved.topology.buses.index[units.at[name, "bus"]], 0.0)
        return output.clip(units["min_p"], units["max_p"])[self.record.generators].to_numpy(float)


class Evidence:
    """Everything is read when first asked for.

    Args:
        network_of: Gives a snapshot, by its number, as it was planned on; new devices may be in it, idle.
        has_planned_values: False if those networks no longer hold the planned loads and schedule.
    """

    def __init__(
        self,
        plan: PlanFile,
        study: Study,
        network_of: Callable[[int], Energised],
        has_planned_values: bool = True,
    ) -> None:
        self.plan, self.study = plan, study
        self._network_of, self._has_planned_values = network_of, has_planned_values
        self._snapshots: dict[int, SnapshotFacts] = {}

    def snapshot(self, number: int) -> SnapshotFacts:
        """One of the plan's snapshots."""
        if number not in self._snapshots:
            self._snapshots[number] = SnapshotFacts(
                self._network_of(number), self.plan.snapshots[number], self.study
            )
        if not self._snapshots[number].is_the_plans:
            raise Unchecked("Whatever depends on the network, which is not the plan's.")
        return self._snapshots[number]

    def require_planned_values(self) -> None:
        """Raise `Unchecked` unless the networks have the loads and the schedule that were planned on."""
        if not self._has_planned_values:
            raise Unchecked(
                "The loads and schedules: the plan was made on an earlier plan's operating point, which "
                "this network no longer holds."
            )

    def require_file(self, path: Path | str, what: str) -> None:
        """Raise `Unchecked`, about `what`, unless this input is still there as it was read."""
        if str(path).startswith(DATA_FRAME_MARK):
            raise Unchecked(f"{what}: a table was given as a DataFrame, which the plan does not keep.")
        file = file_of(Path(path))
        digest = fingerprint(file)
        if digest is None:
            raise Unchecked(f"{what}: {file.name} is no longer at {file}.")
        recorded = {entry.sha256 for entry in self.plan.inputs if Path(entry.path).name == file.name}
        if recorded and digest not in recorded:
            raise Unchecked(f"{what}: {file.name} has changed since the plan was made.")

    @property
    def profiles(self) -> Profiles:
        """The study's time series, before its `load_scale`."""
        if isinstance(self._profiles, Unchecked):
            raise self._profiles
        return self._profiles

    @cached_property
    def _profiles(self) -> Profiles | Unchecked:
        spec, what = self.study.time_series, "The steps, loads and units of the time series"
        assert spec is not None
        try:
            for source in [spec.grid2op] if spec.grid2op else [table for _, table in spec.tables()]:
                self.require_file(source, what)
            return read_network_series(spec, self.snapshot(0).energised.network, [])
        except Unchecked as gap:
            return gap
        except InputError as error:
            return Unchecked(f"{what}: {error.faults[0]}")

    def series_row(self, table: str, scenario: ScenarioResult, ids: list[str]) -> Floats:
        """One step of one of the series' tables, at its year's scale; NaN for an element without a column."""
        frame, scales = getattr(self.profiles, table), series_scales(self.study)
        step = scenario.name.removesuffix(in_year("", scenario.year or 1))
        if step not in frame.index or not len(frame.columns):
            return np.full(len(ids), np.nan)
        return scales[latest(list(scales), scenario.year)] * frame.loc[step].reindex(ids).to_numpy(float)
