"""The study's limits written into a network, and what a security analysis flags of them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from powsybl_facts.adapters.iidm.energised import SIDE_NAMES, Energised
from powsybl_facts.adapters.iidm.limit_groups import PERMANENT, create_selected, limit_rows
from powsybl_facts.adapters.iidm.study_limits import write_bands
from powsybl_facts.adapters.iidm.violations import FLOW_WORDS, NetworkLimits, amperes
from powsybl_facts.adapters.records.plan import Violation
from powsybl_facts.core.grid.elements import BASE_MVA, Floats, FlowKind
from powsybl_facts.core.tolerances import LIMIT_TOLERANCE

_GROUP = "powsybl_facts.check"

Flag = dict[str, Any]  # A limit violation, as in PowSyBl's JSON result.


class Flags:
    """For one network, which is changed so that an analysis flags whatever exceeds any stage's limits.

    Those are the limits after outages. A voltage is flagged outside its band, or too far from `before_kv`.
    """

    def __init__(self, equipment: Energised, stages: list[NetworkLimits], before_kv: Floats) -> None:
        self._before_kv, self._equipment, self._limits = before_kv, equipment, stages[0]
        topology, flows = equipment.topology, np.min([own.after_outage for own in stages], axis=0)
        self._ends = list(topology.ends[["id", "side", "table", "bus"]].itertuples(index=False))
        self._row_of = {holder: row for row, holder in enumerate(equipment.end_holders)}
        self._kv, self._names = (
            topology.buses["nominal_kv"].to_numpy(),
            topology.buses["name"].to_numpy(object),
        )
        self._buses_in = defaultdict[str, list[int]](list)
        for row, level in enumerate(topology.buses["level"].tolist()):
            self._buses_in[level].append(row)
        create_selected(equipment.network, limit_rows(equipment.end_holders, flows, PERMANENT), _GROUP)
        self._write_voltages(stages)
        self._write_angles()

    def _write_voltages(self, stages: list[NetworkLimits]) -> None:
        """A level gets the narrowest band of its buses; what that flags too much is dropped on reading."""
        network, levels = self._equipment.network, list(self._buses_in)
        bands, step = np.array([own.band_after() for own in stages]), self._step(stages[0])
        lows = np.maximum(bands[:, 0].max(axis=0), self._before_kv - step)
        highs = np.minimum(bands[:, 1].min(axis=0), self._before_kv + step)
        low = np.array([lows[rows].max() for rows in self._buses_in.values()]).clip(0)
        high = np.array([highs[rows].min() for rows in self._buses_in.values()]).clip(max=1e9)
        write_bands(network, pd.DataFrame({"low": np.minimum(low, high), "high": high}, levels))

    def _step(self, limits: NetworkLimits) -> Floats:
        return np.full(len(self._before_kv), np.inf) if limits.step_kv is None else limits.step_kv

    def _write_angles(self) -> None:
        angles = self._limits.angles_deg.clip(-360, 360)
        if len(angles := angles[(angles["low"] > -360) | (angles["high"] < 360)]):
            inserted = self._equipment.tables.series_elements
            frame = angles.set_axis(["low_limit", "high_limit"], axis=1).rename_axis("id")
            self._equipment.network.create_voltage_angle_limits(
                frame.assign(
                    from_element_id=angles.index,
                    from_side="TWO",
                    to_element_id=[inserted.get(name, name) for name in angles.index],
                    to_side="ONE",
                )
            )

    def violations(self, scenario: str, flags: list[Flag], limits: NetworkLimits) -> list[Violation]:
        """The flags that exceed one stage's limits."""
        return [
            Violation(scenario=scenario, **fields) for flag in flags for fields in self._read(flag, limits)
        ]

    def _read(self, flag: Flag, limits: NetworkLimits) -> Iterator[dict[str, Any]]:
        kind, name, value = flag["limitType"], flag["subjectId"], float(flag["value"])
        if kind in FlowKind.__members__:
            if (row := self._row(name, flag.get("side", "ONE"))) is not None:
                (element, side, _, bus), (word, unit) = self._ends[row], FLOW_WORDS[FlowKind[kind]]
                slack: Floats | float = LIMIT_TOLERANCE * BASE_MVA
                limit, slack = (
                    limits.after_outage[row, FlowKind[kind]],
                    amperes(slack, self._kv[bus]) if unit == "A" else slack,
                )
                if abs(value) > limit + slack:
                    yield {
                        "element": element,
                        "kind": word,
                        "side": side,
                        "value": abs(value),
                        "limit": limit,
                        "unit": unit,
                    }
        elif kind.endswith("ANGLE") and name in self._limits.angles_deg.index:
            limit = np.clip(value, *self._limits.angles_deg.loc[name])
            if abs(value - limit) > np.degrees(LIMIT_TOLERANCE):
                yield {"element": name, "kind": "angle", "value": value, "limit": limit, "unit": "deg"}
        elif kind.endswith("VOLTAGE") and (bus := self._bus(flag)) is not None:
            most = self._step(limits)[bus]
            step = "voltage_step", value - self._before_kv[bus], -most, most
            for label, kv, low, high in ((kind.lower(), value, *limits.band_after()[:, bus]), step):
                if abs(kv - (limit := np.clip(kv, low, high))) > LIMIT_TOLERANCE * self._kv[bus]:
                    yield {
                        "element": self._names[bus],
                        "kind": label,
                        "value": kv,
                        "limit": limit,
                        "unit": "kV",
                    }

    def _row(self, name: str, side: str) -> int | None:
        ties = self._equipment.tables["tie_lines"]
        if name in ties.index:
            name = ties.at[name, f"boundary_line{SIDE_NAMES.index(side)}_id"]
        return self._row_of.get((name, side), self._row_of.get((name, "NONE")))

    def _bus(self, flag: Flag) -> int | None:
        rows, points = self._buses_in.get(flag["subjectId"], []), self._equipment.topology.points
        if len(rows) < 2:
            return rows[0] if rows else None
        place = flag.get("violationLocation", {})
        is_there = points.index.isin(place.get("busIds", [])) | points["node"].isin(place.get("nodes", []))
        found = points["bus"][is_there & (points["level"] == flag["subjectId"]) & (points["bus"] >= 0)]
        return int(found.iloc[0]) if len(found) else rows[0]
