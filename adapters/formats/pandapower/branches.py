"""pandapower's branches as pi circuits, as its version 3 defines them.

Each table here has a row for a branch: its `id` and `name`, `bus1` and `bus2`, `connected1` and `connected2`,
the rated `kv1` and `kv2`, the `shift` by which side 2 lags in degrees, and, seen from side 2, the impedance
`z` in ohm and the shunts `y1` and `y2` in siemens.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from powsybl_facts.adapters.formats.pandapower.tables import WINDINGS, PandapowerGrid, flags
from powsybl_facts.adapters.phrases import about, listing
from powsybl_facts.errors import InputError

# pandapower's `switch_rx_ratio`.
_SWITCH_ANGLE = np.arctan(1 / 2)
_MOST_TAPS = 200
_CLOCK_DEG = 30
# For each winding of three: the other winding of its short-circuit voltage, and the third.
_NEXT = {"hv": "mv", "mv": "lv", "lv": "hv"}


def components(buses: pd.Index, *pairs: tuple[pd.Series, pd.Series]) -> pd.Series:
    """For each bus, the first of those that these pairs join it to."""
    first, second = (np.concatenate([buses.get_indexer(pair[end]) for pair in pairs]) for end in (0, 1))
    graph = coo_matrix((np.ones(len(first)), (first, second)), shape=(len(buses), len(buses)))
    return buses.to_series().groupby(connected_components(graph, directed=False)[1]).transform("first")


def thyristor_siemens(table: Mapping[str, Any], angle_deg: Any) -> Any:
    """The susceptance of an SVC or a TCSC at a firing angle; positive is capacitive."""
    angle = np.radians(angle_deg)
    conducting = (2 * (np.pi - angle) + np.sin(2 * angle)) / np.pi
    return -(conducting / table["x_l_ohm"] + 1 / table["x_cvar_ohm"])


def series_branches(grid: PandapowerGrid, warnings: list[str]) -> pd.DataFrame:
    """Lines, impedances, TCSCs and switches that have an impedance."""
    line, impedance, tcsc, switch = (grid[name] for name in ("line", "impedance", "tcsc", "switch"))
    z = (line["r_ohm_per_km"] + 1j * line["x_ohm_per_km"]) * line["length_km"] / line["parallel"]
    per_km = (
        line["g_us_per_km"] * 1e-6 + 2e-9j * np.pi * grid.document.number("f_hz", 50) * line["c_nf_per_km"]
    )
    half = per_km * line["length_km"] * line["parallel"] / 2
    parts = [_series(grid, "line", line, z, half, half)]

    forward = impedance["rft_pu"] + 1j * impedance["xft_pu"]
    backward = impedance["rtf_pu"] + 1j * impedance["xtf_pu"]
    if len(
        uneven := impedance[impedance["in_service"] & ((forward - backward).abs() > 1e-6 * forward.abs())]
    ):
        cause = "differs by direction, which IIDM cannot hold; make rtf_pu and xtf_pu equal rft_pu and xft_pu"
        raise InputError(f"{grid.document.name}: impedance {listing(uneven.index)} {cause}")
    base = grid.bus_kv(impedance["from_bus"]) ** 2 / impedance["sn_mva"]
    shunts = ((impedance[f"g{end}_pu"] + 1j * impedance[f"b{end}_pu"]) / base for end in "ft")
    parts.append(_series(grid, "impedance", impedance, forward * base, *shunts))

    x = -1 / thyristor_siemens(tcsc, tcsc["thyristor_firing_angle_degree"])
    solved = grid.document.table("res_tcsc").reindex(index=tcsc.index, columns=["x_ohm"])["x_ohm"]
    regulates = tcsc["in_service"] & (tcsc["controllable"] != 0)
    x = pd.to_numeric(solved, errors="coerce").where(regulates).fillna(x)
    warnings += about(tcsc["id"][regulates], "TCSC", "held at its reactance, and not at its set_p_to_mw")
    parts.append(_series(grid, "tcsc", tcsc, 1j * x, 0.0, 0.0))

    switch = switch[(switch["et"] == "b") & (switch["z_ohm"] > 0)]
    switch = switch.assign(from_bus=switch["bus"], to_bus=switch["element"].astype(int))
    ends = PandapowerGrid(
        grid.document, grid.tables | {"tcsc": switch.assign(in_service=switch["closed"] != 0)}
    )
    parts.append(_series(ends, "tcsc", switch, switch["z_ohm"] * np.exp(1j * _SWITCH_ANGLE), 0.0, 0.0))
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def _series(
    grid: PandapowerGrid, name: str, table: pd.DataFrame, z: pd.Series, *shunts: object
) -> pd.DataFrame:
    """From values at side 1. In pandapower, a line between two nominal voltages transforms."""
    kv1, kv2 = grid.bus_kv(table["from_bus"]), grid.bus_kv(table["to_bus"])
    squared = (kv2 / kv1) ** 2
    return _ends(grid, name, table, "from_bus", "to_bus").assign(
        kv1=kv1, kv2=kv2, shift=0.0, z=z * squared, y1=shunts[0] / squared, y2=shunts[1] / squared
    )


def _ends(grid: PandapowerGrid, name: str, table: pd.DataFrame, first: str, second: str) -> pd.DataFrame:
    ends = table[["id", "name"]].assign(bus1=table[first], bus2=table[second])
    # Only a line goes on charging when the bus at one end is out of service.
    is_live = table[first].map(grid["bus"]["in_service"]) & table[second].map(grid["bus"]["in_service"])
    for side, end in enumerate((first, second), start=1):
        is_closed = grid.is_closed(name, end).loc[table.index].to_numpy()
        ends[f"connected{side}"] = is_closed & (is_live.to_numpy(bool) | (name == "line"))
    return ends


def bus_lags(grid: PandapowerGrid) -> pd.Series:
    """By bus, the degrees by which vector groups turn its voltage. They move no power."""
    bus, line, switch = grid["bus"].index, grid["line"], grid["switch"]
    line, switch = line[line["in_service"]], switch[(switch["et"] == "b") & (switch["closed"] != 0)]
    pairs = [(t["from_bus"], t["to_bus"]) for t in (line, grid["impedance"], grid["tcsc"])]
    group = components(bus, *pairs, (switch["bus"], switch["element"].astype(int)))
    turns: dict[int, list[tuple[int, float]]] = {}
    for name, side in (("trafo", "lv"), ("trafo3w", "mv"), ("trafo3w", "lv")):
        table = grid[name][grid[name]["in_service"]]
        shifts = table["shift_degree" if name == "trafo" else f"shift_{side}_degree"]
        for high, low, shift in zip(group[table["hv_bus"]], group[table[f"{side}_bus"]], shifts, strict=True):
            turn = shift if shift % _CLOCK_DEG == 0 else 0.0
            turns.setdefault(high, []).append((low, turn))
            turns.setdefault(low, []).append((high, -turn))
    lags: dict[int, float] = {}
    for root in turns:
        waiting = [(root, 0.0)]
        while waiting:
            here, lag = waiting.pop()
            if here not in lags:
                lags[here] = lag
                waiting += [(there, lag + turn) for there, turn in turns[here]]
    return group.map(lags).astype(float).fillna(0.0)


def two_windings(grid: PandapowerGrid, lags: pd.Series) -> pd.DataFrame:
    """A row for each transformer and tap `position`; `is_own` marks the one that it stands at."""
    trafo = _at_each_tap(grid, "trafo")
    high, low = trafo["vn_hv_kv"] + 0j, trafo["vn_lv_kv"] + 0j
    for factor, side in ((trafo["factor"], "tap_side"), (_tap_factor(trafo, "tap2"), "tap2_side")):
        high, low = high * factor.where(trafo[side] == "hv", 1), low * factor.where(trafo[side] == "lv", 1)
    z = _leakage(trafo["vk_percent"], trafo["vkr_percent"]) / trafo["sn_mva"] / trafo["parallel"]
    y = _magnetising(trafo, trafo["sn_mva"]) * trafo["parallel"]
    shift = trafo["shift_degree"] + trafo["hv_bus"].map(lags) - trafo["lv_bus"].map(lags)
    share = trafo["leakage_resistance_ratio_hv"], trafo["leakage_reactance_ratio_hv"]
    return _t_circuit(_ends(grid, "trafo", trafo, "hv_bus", "lv_bus"), trafo, high, low, shift, z, y, share)


def three_windings(grid: PandapowerGrid, lags: pd.Series) -> list[pd.DataFrame]:
    """Likewise for each leg, from its winding to the star point, which has the high side's rated voltage."""
    trafo = _at_each_tap(grid, "trafo3w")
    between = {
        side: _leakage(trafo[f"vk_{side}_percent"], trafo[f"vkr_{side}_percent"])
        / np.minimum(trafo[f"sn_{side}_mva"], trafo[f"sn_{other}_mva"])
        for side, other in _NEXT.items()
    }
    legs = []
    for side in WINDINGS:
        z = sum(between.values()) / 2 - between[_NEXT[side]]
        y = _magnetising(trafo, trafo[f"sn_{side}_mva"]) * (trafo["loss_side"].replace("", "hv") == side)
        factor, at_star = trafo["factor"].where(trafo["tap_side"] == side, 1), trafo["tap_at_star_point"] != 0
        winding = trafo[f"vn_{side}_kv"] * factor.where(~at_star, 1)
        star = trafo["vn_hv_kv"] / factor.where(at_star, 1)
        end = f"{side}_bus"
        shift = trafo[end].map(lags) - trafo["hv_bus"].map(lags) - trafo.get(f"shift_{side}_degree", 0.0)
        leg = _t_circuit(
            _ends(grid, "trafo3w", trafo, end, end), trafo, winding, star, shift, z, y, (0.5, 0.5)
        )
        legs.append(leg[leg["is_own"] | (trafo["tap_side"] == side).to_numpy()])
    return legs


def _leakage(vk_percent: pd.Series, vkr_percent: pd.Series) -> pd.Series:
    return (vkr_percent + 1j * np.sign(vk_percent) * np.sqrt(vk_percent**2 - vkr_percent**2)) / 100


def _magnetising(trafo: pd.DataFrame, rated_mva: pd.Series) -> pd.Series:
    """MVA at rated voltage."""
    iron_mw = trafo["pfe_kw"] / 1000
    return iron_mw - 1j * np.sqrt(((trafo["i0_percent"] / 100 * rated_mva) ** 2 - iron_mw**2).clip(lower=0))


def _t_circuit(
    ends: pd.DataFrame,
    trafo: pd.DataFrame,
    first: pd.Series,
    second: pd.Series,
    shift: pd.Series,
    z: pd.Series,
    y: pd.Series,
    share: tuple[pd.Series | float, pd.Series | float],
) -> pd.DataFrame:
    """`first` and `second` are complex rated kV, `z` is per MVA, and `share` side 1's part of r and of x."""
    kv = second.abs().to_numpy()
    z, y = z.to_numpy(complex) * kv**2, y.to_numpy(complex) / kv**2
    near = z.real * np.asarray(share[0]) + 1j * z.imag * np.asarray(share[1])
    series = z + near * (z - near) * y
    scale = np.divide(y, series, out=np.zeros_like(y), where=series != 0)
    return ends.assign(
        kv1=first.abs().to_numpy(),
        kv2=kv,
        shift=((shift + 180) % 360 - 180).to_numpy() + np.angle((first / second).to_numpy(complex), deg=True),
        z=series,
        y1=(z - near) * scale,
        y2=near * scale,
        **{column: trafo[column].to_numpy() for column in ("position", "is_own", "is_on_load")},
    ).reset_index(drop=True)


def is_tapped(trafo: pd.DataFrame, tap: str = "tap") -> pd.Series:
    """pandapower 3 ignores the position of a tap changer that has no type."""
    return flags(trafo, f"{tap}_changer_type", f"{tap}_changer_type" not in trafo)


def _at_each_tap(grid: PandapowerGrid, name: str) -> pd.DataFrame:
    """With the complex `factor` on the tapped winding's voltage."""
    trafo = grid[name]
    own = trafo["tap_pos"].where(is_tapped(trafo)).fillna(trafo["tap_neutral"]).fillna(0.0)
    low, high = trafo["tap_min"], trafo["tap_max"]
    has_steps = own.between(low, high) & (own % 1 == 0) & (low % 1 == 0) & (high - low <= _MOST_TAPS)
    counts = (high - low + 1).where(has_steps, 1).astype(int)
    trafo = trafo.assign(own=own, position=low.where(has_steps, own)).loc[trafo.index.repeat(counts)]
    trafo["position"] += trafo.groupby(level=0).cumcount().to_numpy()
    trafo["is_own"], trafo["tap_pos"] = trafo["position"] == trafo["own"], trafo["position"]
    trafo["is_on_load"] = flags(trafo, "oltc") | flags(trafo, "autoTap")
    trafo["factor"] = _tap_factor(trafo, "tap")
    is_listed = (trafo["tap_dependency_table"] != 0).to_numpy()
    if not is_listed.any():
        return trafo
    keys = trafo[["id_characteristic_table", "position"]]
    listed = characteristics(grid, "trafo_characteristic_table", keys)
    is_found = is_listed & listed["voltage_ratio"].notna().to_numpy()
    if (is_lacking := is_listed & ~is_found & trafo["is_own"].to_numpy()).any():
        cause = "trafo_characteristic_table has no row for its tap position"
        raise InputError(f"{grid.document.name}: {name} {listing(trafo.index[is_lacking])}: {cause}")
    listed["factor"] = listed["voltage_ratio"] * np.exp(1j * np.radians(listed["angle_deg"].fillna(0)))
    for column in listed.filter(regex="^(vkr?_.*percent|factor)$").columns.intersection(trafo.columns):
        trafo[column] = np.where(is_found & listed[column].notna(), listed[column], trafo[column])
    lacks_steps = pd.Series(is_listed & ~is_found, trafo.index).groupby(level=0).transform("any")
    return trafo[~lacks_steps.to_numpy() | trafo["is_own"].to_numpy()]


def characteristics(grid: PandapowerGrid, name: str, keys: pd.DataFrame) -> pd.DataFrame:
    """The rows of a table of characteristics for these pairs of an id and a step; NaN for none."""
    index = ["id_characteristic", "step"]
    table = grid.document.table(name)
    wanted = dict.fromkeys([*index, "voltage_ratio", "angle_deg", "p_mw", "q_mvar", *table.columns])
    table = table.reindex(columns=list(wanted)).apply(pd.to_numeric, errors="coerce").astype(float)
    table = table.dropna(subset=index).drop_duplicates(index)
    return keys.astype(float).set_axis(index, axis=1).merge(table, how="left", on=index)


def _tap_factor(trafo: pd.DataFrame, tap: str) -> pd.Series:
    steps = (trafo[f"{tap}_pos"] - trafo[f"{tap}_neutral"]).fillna(0)
    if tap != "tap":
        steps = steps * is_tapped(trafo, tap)
    kind = trafo.get(f"{tap}_changer_type")
    is_ideal = trafo[f"{tap}_phase_shifter"] != 0 if kind is None else kind == "Ideal"
    share, angle = steps * trafo[f"{tap}_step_percent"] / 100, np.radians(trafo[f"{tap}_step_degree"])
    turn = np.where(angle != 0, steps * angle, 2 * np.arcsin((share / 2).clip(-1, 1)))
    return pd.Series(np.where(is_ideal, np.exp(1j * turn), 1 + share * np.exp(1j * angle)), trafo.index)
