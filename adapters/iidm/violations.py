"""Compares OpenLoadFlow's solution with the limits, in physical units."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.load_flow import Solution
from powsybl_facts.adapters.iidm.units import CONVERTERS
from powsybl_facts.adapters.records.plan import Violation, ViolationKind
from powsybl_facts.core.grid.elements import BASE_MVA, Floats, FlowKind, Names
from powsybl_facts.core.tolerances import LIMIT_TOLERANCE

FLOW_WORDS: dict[FlowKind, tuple[ViolationKind, str]] = {
    FlowKind.APPARENT_POWER: ("apparent_power", "MVA"),
    FlowKind.CURRENT: ("current", "A"),
    FlowKind.ACTIVE_POWER: ("active_power", "MW"),
}
_POWER_TOLERANCE = LIMIT_TOLERANCE * BASE_MVA


@dataclass(frozen=True)
class NetworkLimits:
    """Limits by row of `Topology.buses` and `Topology.ends`; infinite where there is none.

    Attributes:
        permanent, after_outage: In MVA, A and MW: one row per end, one column per `FlowKind`.
        angles_deg: By branch id, `low` and `high` for the angle of side 1 less that of side 2.
        after_kv, step_kv: The lowest and highest voltage after an outage, and how far that may move it.
    """

    low_kv: Floats
    high_kv: Floats
    permanent: Floats
    after_outage: Floats
    angles_deg: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    after_kv: Floats | None = None
    step_kv: Floats | None = None

    def band_after(self) -> Floats:
        """The lowest and highest voltage after an outage."""
        return np.array([self.low_kv, self.high_kv]) if self.after_kv is None else self.after_kv

    def after_action(self, restores_band: bool) -> NetworkLimits:
        """With those after an outage as they are once it has been acted on."""
        band = None if restores_band else self.after_kv
        return replace(self, after_outage=self.permanent, after_kv=band, step_kv=None)


def amperes(mva: Floats | float, kv: Floats) -> Floats:
    """The three-phase current."""
    return 1000 * mva / (np.sqrt(3) * kv)


def worst_first(violations: list[Violation]) -> list[Violation]:
    """By the share of its limit that each is beyond it."""
    return sorted(violations, key=lambda v: (-abs(v.value / (v.limit or 1.0) - 1), v.element))


class LimitChecker:
    """Finds the violations in solutions of one network. A NaN, as after an outage, breaks no limit."""

    def __init__(self, equipment: Energised, limits: NetworkLimits) -> None:
        buses, ends, units = equipment.topology.buses, equipment.topology.ends, equipment.units
        self._limits = limits
        self._bus_names, self._nominal_kv = buses["name"].to_numpy(object), buses["nominal_kv"].to_numpy()
        self._end_ids, self._sides, self._end_buses = (ends[key].to_numpy() for key in ("id", "side", "bus"))
        self._unit_ids = units.frame.index.to_numpy(object)
        self._ranges = units.frame[["min_p", "max_p", "min_q", "max_q"]].to_numpy(copy=True).T
        # A converter's active power follows from its link's set point.
        self._ranges[:2, units.frame["table"] == CONVERTERS] = [[-np.inf], [np.inf]]
        self._curves = [(units.frame.index.get_loc(name), curve) for name, curve in units.curves.items()]
        self._angle_ids = limits.angles_deg.index.to_numpy(object)
        self._angle_range = limits.angles_deg.to_numpy(float).T
        self._angle_buses = [
            ends[ends["side"] == side].set_index("id")["bus"].loc[self._angle_ids].to_numpy()
            for side in (1, 2)
        ]
        self._angle_ends = (
            ends[ends["side"] == 1].reset_index().set_index("id")["index"].loc[self._angle_ids].to_numpy()
        )

    def network_violations(
        self, scenario: str, solution: Solution, after_outage: bool, before_kv: Floats | None = None
    ) -> list[Violation]:
        """Those of flow, voltage and angle limits. With `before_kv`, the voltage limits are an outage's."""
        limits, buses = self._limits, self._end_buses
        bounds = limits.after_outage if after_outage else limits.permanent
        mva = np.hypot(solution.end_p, solution.end_q)
        measures: dict[FlowKind, tuple[Floats, Floats | float]] = {
            FlowKind.APPARENT_POWER: (mva, _POWER_TOLERANCE),
            FlowKind.CURRENT: (
                amperes(mva, solution.v_kv[buses]),
                amperes(_POWER_TOLERANCE, self._nominal_kv[buses]),
            ),
            FlowKind.ACTIVE_POWER: (np.abs(solution.end_p), _POWER_TOLERANCE),
        }
        found = [
            Violation(
                scenario=scenario,
                element=self._end_ids[row],
                kind=FLOW_WORDS[kind][0],
                side=int(self._sides[row]),
                value=values[row],
                limit=bounds[row, kind],
                unit=FLOW_WORDS[kind][1],
            )
            for kind, (values, tolerance) in measures.items()
            for row in np.flatnonzero(values > bounds[:, kind] + tolerance)
        ]
        margin = LIMIT_TOLERANCE * self._nominal_kv
        low_kv, high_kv = (limits.low_kv, limits.high_kv) if before_kv is None else limits.band_after()
        if before_kv is not None and (most := limits.step_kv) is not None:
            step = solution.v_kv - before_kv
            found += outside(scenario, self._bus_names, "voltage_step", "kV", step, -most, most, margin)
        found += outside(
            scenario, self._bus_names, "low_voltage", "kV", solution.v_kv, low_kv, np.inf, margin
        )
        found += outside(
            scenario, self._bus_names, "high_voltage", "kV", solution.v_kv, -np.inf, high_kv, margin
        )
        across = solution.angle_deg[self._angle_buses[0]] - solution.angle_deg[self._angle_buses[1]]
        across = np.where(np.isnan(mva[self._angle_ends]), np.nan, (across + 180) % 360 - 180)
        low, high = self._angle_range
        return found + outside(
            scenario, self._angle_ids, "angle", "deg", across, low, high, np.degrees(LIMIT_TOLERANCE)
        )

    def unit_violations(
        self,
        scenario: str,
        p: Floats,
        q: Floats,
        minimum_output_factor: float = 1.0,
        ranges_mw: Mapping[str, tuple[float, float]] | None = None,
    ) -> list[Violation]:
        """Those of the units' ranges and capability curves, at these outputs in MW and Mvar."""
        min_p, max_p, min_q, max_q = self._ranges.copy()
        min_p[min_p > 0] *= minimum_output_factor
        for row, name in enumerate(self._unit_ids):
            # A scenario may lower a unit's range, for lack of wind for instance, but never raise it.
            low, high = (ranges_mw or {}).get(name, (min_p[row], max_p[row]))
            min_p[row], max_p[row] = max(low, min(min_p[row], 0.0)), min(high, max_p[row])
        for row, curve in self._curves:
            min_q[row], max_q[row] = curve.at(p[row])
        return [
            *outside(scenario, self._unit_ids, "generator_p", "MW", p, min_p, max_p, _POWER_TOLERANCE),
            *outside(scenario, self._unit_ids, "generator_q", "Mvar", q, min_q, max_q, _POWER_TOLERANCE),
        ]


def outside(
    scenario: str,
    ids: Names,
    kind: ViolationKind,
    unit: str,
    values: Floats,
    low: Floats | float,
    high: Floats | float,
    tolerance: Floats | float,
) -> list[Violation]:
    """One for each value that is beyond its bounds by more than the tolerance."""
    nearest_allowed = np.clip(values, low, high)
    return [
        Violation(
            scenario=scenario,
            element=ids[row],
            kind=kind,
            value=values[row],
            limit=nearest_allowed[row],
            unit=unit,
        )
        for row in np.flatnonzero(np.abs(values - nearest_allowed) > tolerance)
    ]
