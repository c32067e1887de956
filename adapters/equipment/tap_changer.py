"""What ratio and phase tap changers share: tables of steps, and transformers that move as one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.equipment.control_kind import ControlKind, Positions
from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.tables import Tables, Updates, read_table, tap_keys, update_table
from powsybl_facts.adapters.iidm.topology import THREE_WINDINGS, TWO_WINDINGS
from powsybl_facts.adapters.phrases import about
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
# Parallel changers are in step up to this share of a step apart.
_IN_STEP = 0.75


class TapChanger(ControlKind):
    """Tap changers of two- and three-winding transformers. A leg's key is "<id>#<side>".

    Attributes:
        table, steps_table: As `read_table` names them.
        action: The type of PowSyBl's action that moves it.
    """

    table: ClassVar[str]
    steps_table: ClassVar[str]
    action: ClassVar[str]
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

    def prepare(self, network: Network, table: Any, used: Sequence[Positions]) -> list[str]:
        """Parallel changers move in step from where they stand, so those that stand apart first meet."""
        selector = getattr(table, self.key)
        tables = Tables(network)
        if selector.ids == () or (tables[self.table]["step_count"] > 1).sum() < 2:
            return []
        if not self._meeting(tables, tables[self.table]):  # That is cheaper to find than what is chosen.
            return []
        chosen = self.allowed_if_valid(Energised(network), selector)
        taps = self._meeting(tables, chosen) if len(chosen) else {}
        update_table(network, self.table, pd.DataFrame({"tap": taps}))
        statement = "apart from a parallel one in the network, and brought in step with it before planning"
        return about(taps, self.name.lower(), statement)

    def _meeting(self, tables: Tables, changers: pd.DataFrame) -> dict[str, int]:
        """The new tap of each that must move for its group to have one ratio, or one shift: their mean."""
        windings, steps = _windings(tables), tables[self.steps_table].reset_index()
        is_ratio = self.parameter is Parameter.RATIO
        setting = np.log(steps["rho"].to_numpy()) if is_ratio else steps["alpha"].to_numpy()
        rows_of = steps.groupby(tap_keys(steps["id"], steps["side"]).to_numpy()).indices
        positions, groups = steps["position"].to_numpy(), dict[object, dict[str, tuple]]()
        for changer in changers[changers["step_count"] > 1].itertuples():
            legs, rows = windings.get(changer.element, ()), rows_of[changer.Index]
            buses = [leg[0] for leg in legs]
            if not buses or not buses[_LEG[changer.side]] or len(live := set(buses) - {""}) < 2:
                continue
            own = legs[_LEG[changer.side]]
            other = min(leg for leg in legs if leg[0] in live - {own[0]})
            present = np.log(own[1] / other[1]) if is_ratio else own[2] - other[2]
            across = present + setting[rows] - setting[rows][positions[rows] == changer.tap]
            sign = 1 if own[0] < other[0] else -1
            group = groups.setdefault((frozenset(live), changer.side and own[0]), {})
            group[changer.Index] = sign * present, sign * across, positions[rows], changer.tap
        taps = {}
        for group in groups.values():
            presents, every, *_ = zip(*group.values(), strict=True)
            if np.ptp(presents) > _IN_STEP * max(np.abs(np.diff(across)).max() for across in every):
                low, high = max(across.min() for across in every), min(across.max() for across in every)
                common = every[0][np.abs(every[0] - np.clip(np.mean(presents), low, high)).argmin()]
                for name, (_, across, own_positions, tap) in group.items() if low <= high else ():
                    if (nearest := int(own_positions[np.abs(across - common).argmin()])) != tap:
                        taps[name] = nearest
        return taps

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

    def actions(self, energised: Energised, positions: Positions) -> Iterator[dict[str, Any]]:
        for name, tap in positions.items():
            element, side = energised.tables[self.table].loc[name, ["element", "side"]]
            action = {
                "type": self.action,
                "transformerId": element,
                "tapPosition": int(tap),
                "relativeValue": False,
            }
            yield action | ({"side": side} if side else {})


def _windings(tables: Tables) -> dict[str, list[tuple[str, float, float]]]:
    """By transformer, each winding's bus ("" if it is open), ratio and shift in degrees."""
    two = read_table(tables.network, TWO_WINDINGS, ["bus1_id", "bus2_id", "rho", "alpha"])
    found = {t.Index: [(t.bus1_id, t.rho, t.alpha), (t.bus2_id, 1.0, 0.0)] for t in two.itertuples()}
    for name, row in tables[THREE_WINDINGS].iterrows():
        found[name] = [(row[f"bus{leg}_id"], row[f"rho{leg}"], row[f"alpha{leg}"]) for leg in "123"]
    return found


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
        is_reached &= np.abs(other.setting[steps] - wanted) <= _IN_STEP * np.abs(np.diff(other.setting)).max()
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
