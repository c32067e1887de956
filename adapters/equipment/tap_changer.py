"""What ratio and phase tap changers share: tables of steps, and transformers that move as one."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.equipment.control_kind import ControlKind, Positions
from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.tables import Updates, read_table, tap_keys
from powsybl_facts.adapters.iidm.topology import THREE_WINDINGS, TWO_WINDINGS
from powsybl_facts.core.grid.arrays import Floats
from powsybl_facts.core.grid.elements import MIN_IMPEDANCE, Grid
from powsybl_facts.core.grid.levers import Control, Parameter, Steps

_PER_CENT = {
    "x": Parameter.REACTANCE,
    "r": Parameter.RESISTANCE,
    "g": Parameter.CONDUCTANCE,
    "b": Parameter.CHARGING,
}
_LEG = {"": 0, "ONE": 0, "TWO": 1, "THREE": 2}


class TapChanger(ControlKind):
    """Tap changers of two- and three-winding transformers. A leg's key is "<id>#<side>".

    Attributes:
        table, steps_table: As `read_table` names them.
        parameter: What it is there to change.
    """

    table: ClassVar[str]
    steps_table: ClassVar[str]
    parameter: ClassVar[Parameter]
    unit = "tap"

    def inventory(self, energised: Energised) -> pd.DataFrame:
        changers, ends = energised.tables[self.table], energised.topology.ends
        line_of = {element: line for line, element in energised.tables.series_elements.items()}
        branch = [line_of.get(name, name) for name in changers["element"]]
        ends = ends[ends["id"].isin(branch)]
        level = dict(zip(zip(ends["id"], ends["side"] - 1, strict=True), ends["level"], strict=True))
        return changers.assign(
            branch=branch,
            level=[level[name, _LEG[side]] for name, side in zip(branch, changers["side"], strict=True)],
            position=changers["tap"],
            is_declared=changers["oltc"],
        )[changers["step_count"] > 1]

    def controls(self, energised: Energised, grid: Grid, chosen: pd.DataFrame) -> tuple[Grid, list[Control]]:
        if chosen.empty:
            return grid, []
        branches, is_real = grid.branches, grid.buses.is_real
        table = energised.tables[self.steps_table].reset_index().sort_values("position")
        columns = {
            name: table[name].to_numpy(float)
            for name in ("position", "rho", "alpha", *_PER_CENT)
            if name in table
        }
        steps_of = table.groupby(tap_keys(table["id"], table["side"]).to_numpy()).indices
        legs_of = pd.Series(branches.id).groupby(branches.id).indices
        groups: dict[object, list[tuple[int, Steps]]] = {}
        for changer in chosen.itertuples():
            legs = legs_of.get(changer.branch, ())
            buses = frozenset(
                bus for row in legs for bus in (branches.fr[row], branches.to[row]) if is_real[bus]
            )
            if len(buses) < 2 or not is_real[branches.fr[row := legs[_LEG[changer.side]]]]:
                continue
            steps = self._steps(
                changer, {n: c[steps_of[changer.Index]] for n, c in columns.items()}, grid, row
            )
            if np.ptp(steps.setting) > 1e-9:
                groups.setdefault((buses, changer.side and branches.fr[row]), []).append(
                    (branches.fr[row], steps)
                )
        paid = energised.tables.built.investments
        joined = [_in_step(group) for group in groups.values()]
        return grid, [Control.stepped(self.key, s, paid.get(next(iter(s.position)), np.nan)) for s in joined]

    def _steps(self, changer: Any, table: dict[str, Floats], grid: Grid, row: int) -> Steps:
        own = int(np.flatnonzero(table["position"] == changer.tap)[0])
        changes = {Parameter.RATIO: table["rho"] / table["rho"][own] - 1}
        if "alpha" in table:
            changes[Parameter.SHIFT] = np.radians(table["alpha"] - table["alpha"][own])
        for column, parameter in _PER_CENT.items() if abs(grid.branches.x[row]) > 2 * MIN_IMPEDANCE else ():
            if (at_own := 100 + table[column][own]) != 0:
                changes[parameter] = (100 + table[column]) / at_own - 1
        ordered = {
            (p, row): changes[p].astype(complex) for p in (self.parameter, *changes) if changes[p].any()
        }
        return Steps(changes[self.parameter], {changer.Index: table["position"]}, ordered, own)

    def targets(self, energised: Energised, positions: Positions) -> Updates:
        return [(self.table, pd.Series(positions).astype(int).to_frame("tap"))]


def _in_step(parallel: list[tuple[int, Steps]]) -> Steps:
    """Transformers between the same buses follow the first, or current would circulate between them."""
    (side, first), *others = parallel
    position, changes, is_reached = (
        dict(first.position),
        dict(first.changes),
        np.ones(len(first.setting), bool),
    )
    for other_side, other in others:
        wanted = first.setting * (1 if other_side == side else -1)
        steps = np.array([other.nearest(setting) for setting in wanted])
        is_reached &= np.abs(other.setting[steps] - wanted) <= 0.75 * np.abs(np.diff(other.setting)).max()
        position |= {name: taps[steps] for name, taps in other.position.items()}
        changes |= {target: change[steps] for target, change in other.changes.items()}
    is_reached |= is_reached.sum() < 2
    return Steps(
        first.setting[is_reached],
        {name: taps[is_reached] for name, taps in position.items()},
        {target: change[is_reached] for target, change in changes.items()},
        int(is_reached[: first.own].sum()),
    )


def solved_at_terminal(network: Network, changers: pd.DataFrame, quantity: str) -> pd.Series:
    """By tap changer: p, q or i at the side of its transformer that it regulates; NaN if it is elsewhere."""
    sides = {"ONE": 1, "TWO": 2, "THREE": 3}
    flows = pd.concat(
        read_table(network, table, [f"{quantity}{side}" for side in range(1, count + 1)])
        for table, count in ((TWO_WINDINGS, 2), (THREE_WINDINGS, 3))
    )
    values = [
        flows.at[element, f"{quantity}{sides[side]}"] if side in sides else np.nan
        for element, side in zip(changers["element"], changers["regulated_side"], strict=True)
    ]
    return pd.Series(values, changers.index, dtype=float)
