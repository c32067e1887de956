"""Runs OpenLoadFlow with the controls that a plan holds fixed, and reads its solution."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pypowsybl.loadflow as lf
from pypowsybl import PyPowsyblError, _pypowsybl
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.configuration import built_in_defaults
from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.java_errors import cause_of
from powsybl_facts.adapters.iidm.tables import read_table
from powsybl_facts.adapters.iidm.topology import THREE_WINDINGS
from powsybl_facts.adapters.iidm.units import BOUNDARIES
from powsybl_facts.core.grid.elements import MIN_IMPEDANCE, Bools, Floats, Ints, Names

PROVIDER = "OpenLoadFlow"
PLAUSIBLE_TARGET_PU = (0.5, 2.0)
STORED_FIRST = ("PREVIOUS_VALUES", "DC_VALUES", "UNIFORM_VALUES")
DC_FIRST = ("DC_VALUES", "PREVIOUS_VALUES", "UNIFORM_VALUES")


@cache
@built_in_defaults()
def exact_parameters(
    split_transformer_shunt: bool,
    start: str,
    distributed_slack: bool = False,
    reactive_limits: bool = False,
    standby: bool = False,
    droop: bool = False,
) -> lf.Parameters:
    """Parameters under which OpenLoadFlow solves the planner's model. They are shared: change none."""
    return lf.Parameters(
        voltage_init_mode=getattr(lf.VoltageInitMode, start),
        distributed_slack=distributed_slack,
        balance_type=lf.BalanceType.PROPORTIONAL_TO_GENERATION_P_MAX,
        use_reactive_limits=reactive_limits,
        twt_split_shunt_admittance=split_transformer_shunt,
        transformer_voltage_control_on=False,
        phase_shifter_regulation_on=False,
        shunt_compensator_voltage_control_on=False,
        hvdc_ac_emulation=droop,
        read_slack_bus=True,
        write_slack_bus=False,
        component_mode=lf.ComponentMode.ALL_CONNECTED,
        provider_parameters={
            "newtonRaphsonConvEpsPerEq": "1e-9",
            "maxNewtonRaphsonIterations": "30",
            "slackBusPMaxMismatch": "1e-4",
            "slackDistributionFailureBehavior": "LEAVE_ON_SLACK_BUS",
            "lowImpedanceBranchMode": "REPLACE_BY_MIN_IMPEDANCE_LINE",
            "lowImpedanceThreshold": repr(MIN_IMPEDANCE),
            "generatorsWithZeroMwTargetAreNotStarted": "false",
            "minPlausibleTargetVoltage": repr(PLAUSIBLE_TARGET_PU[0]),
            "maxPlausibleTargetVoltage": repr(PLAUSIBLE_TARGET_PU[1]),
            "svcVoltageMonitoring": str(standby).lower(),
            "writeReferenceTerminals": "false",
        },
    )


def tool_name() -> str:
    """OpenLoadFlow and its version."""
    rows = [
        [cell.strip() for cell in line.split("|")] for line in _pypowsybl.get_version_table().splitlines()
    ]
    versions = [row[2] for row in rows if len(row) > 2 and "open-loadflow" in row[1]]
    return " ".join([PROVIDER, *versions[:1]])


def store_slack(network: Network, generators: Sequence[str]) -> None:
    """Make the buses of these generators the network's only slack buses."""
    stored = network.get_extensions("slackTerminal").index.tolist()
    if stored:
        network.remove_extensions("slackTerminal", stored)
    if not generators:
        return
    levels = network.get_generators(attributes=["voltage_level_id"])["voltage_level_id"][list(generators)]
    network.create_extensions("slackTerminal", voltage_level_id=levels.tolist(), element_id=list(generators))


@dataclass(frozen=True)
class Outcome:
    """How a run ended.

    Attributes:
        status: "CONVERGED", or why not.
        slack_mw: By bus-view id of each slack bus, the power that it had to add to the set points.
        failed_areas: The synchronous components that were asked for, and have no solution.
    """

    status: str
    slack_mw: dict[str, float]
    failed_areas: frozenset[int] = frozenset()

    @property
    def converged(self) -> bool:
        """Every area that was asked for has a solution."""
        return self.status == "CONVERGED"


@built_in_defaults()
def solve(network: Network, attempts: Iterable[lf.Parameters], areas: set[int]) -> Outcome:
    """Run with each set of parameters in turn, until these synchronous components all converge."""
    status, unsolved = "", frozenset(areas)
    for parameters in attempts:
        try:
            # The list must outlive the reading of its items, which point into its memory.
            results = lf.run_ac(network, parameters, PROVIDER)
        except PyPowsyblError as error:
            status = status or cause_of(error)
            continue
        wanted = [result for result in results if result.synchronous_component_num in areas]
        failed = [result.status.name for result in wanted if result.status != lf.ComponentStatus.CONVERGED]
        if not failed and len(wanted) == len(areas):
            slacks = [slack for result in wanted for slack in result.slack_bus_results]
            return Outcome("CONVERGED", {slack.id: slack.active_power_mismatch for slack in slacks})
        status = failed[0] if failed else "NO_CALCULATION"
        unsolved = frozenset(areas) - {
            r.synchronous_component_num for r in wanted if r.status.name == "CONVERGED"
        }
    return Outcome(status, {}, unsolved)


def live_areas(equipment: Energised) -> set[int]:
    """The synchronous components of the energised buses."""
    return set(equipment.tables["buses"]["synchronous_component"][equipment.topology.buses.index].tolist())


@dataclass(frozen=True)
class Solution:
    """OpenLoadFlow's result; NaN for what is not energised.

    Attributes:
        v_kv, angle_deg: By row of `Topology.buses`.
        end_p, end_q: MW and Mvar that enter the branch, by row of `Topology.ends`.
        unit_p, unit_q: MW and Mvar produced, by row of `Units.frame`; NaN for a boundary injection.
    """

    v_kv: Floats
    angle_deg: Floats
    end_p: Floats
    end_q: Floats
    unit_p: Floats
    unit_q: Floats


class SolutionReader:
    """Reads solutions of one network, or of copies of it with elements out, in as few calls as it can."""

    def __init__(self, equipment: Energised) -> None:
        ends, units = equipment.topology.ends, equipment.units.frame
        self._bus_ids = equipment.topology.buses.index.to_numpy(object)
        self._sizes = len(ends), len(units)
        tables, sides = ends["table"].to_numpy(object), ends["side"].to_numpy()
        elements = equipment.tables.series_elements
        holders = np.array(
            [
                elements.get(name, name) if side == 1 else name
                for name, side in zip(ends["id"], sides, strict=True)
            ],
            dtype=object,
        )
        is_leg, is_boundary = tables == THREE_WINDINGS, tables == "boundary_lines"
        self._end_groups = [
            (_Rows(table, columns, holders, chosen), 2 * (sides[chosen] - 1))
            for table, columns, chosen in (
                ("branches", ["p1", "q1", "p2", "q2"], ~is_leg & ~is_boundary),
                (THREE_WINDINGS, ["p1", "q1", "p2", "q2", "p3", "q3"], is_leg),
                ("boundary_lines", ["p", "q"], is_boundary),
            )
            if chosen.any()
        ]
        self._unit_groups = [
            _Rows(table, ["p", "q"], units.index.to_numpy(object), (units["table"] == table).to_numpy())
            for table in sorted(set(units["table"]) - {BOUNDARIES})
        ]

    def read(self, network: Network, bus_ids: Names | None = None) -> Solution:
        """The solution; `bus_ids` gives each bus's id in `network` if its topology has changed."""
        buses = network.get_buses(attributes=["v_mag", "v_angle"])
        voltages = _take(buses, _positions(buses, self._bus_ids if bus_ids is None else bus_ids))
        flows, outputs = (np.full((size, 2), np.nan) for size in self._sizes)
        for group, column in self._end_groups:
            flows[group.chosen] = np.take_along_axis(group.read(network), column[:, None] + [0, 1], axis=1)
        for group in self._unit_groups:
            outputs[group.chosen] = -group.read(network)
        return Solution(*voltages.T, *flows.T, *outputs.T)


class _Rows:
    """Some rows of a table, by id. Their positions are looked up again only if the table's order changes."""

    def __init__(self, table: str, columns: list[str], ids: Names, chosen: Bools) -> None:
        self.chosen = chosen
        self._table, self._columns, self._ids = table, columns, ids[chosen]
        self._index = pd.Index([])
        self._positions = np.full(len(self._ids), -1)

    def read(self, network: Network) -> Floats:
        frame = read_table(network, self._table, self._columns)
        if not frame.index.equals(self._index):
            self._index, self._positions = frame.index, _positions(frame, self._ids)
        return _take(frame if list(frame.columns) == self._columns else frame[self._columns], self._positions)


def _positions(frame: pd.DataFrame, ids: Names) -> Ints:
    position = {name: row for row, name in enumerate(frame.index.tolist())}
    return np.array([position.get(name, -1) for name in ids], dtype=np.intp)


def _take(frame: pd.DataFrame, positions: Ints) -> Floats:
    """Those rows, with NaN for position -1."""
    return np.vstack([frame.to_numpy(float), np.full(frame.shape[1], np.nan)])[positions]
