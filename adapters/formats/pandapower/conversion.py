"""Rebuild a pandapower grid as IIDM: a voltage level for each bus, or for the buses that switches join."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypowsybl as pp
from pypowsybl.network import Network

from powsybl_facts.adapters.formats.pandapower.branches import (
    bus_lags,
    components,
    is_tapped,
    series_branches,
    three_windings,
    two_windings,
)
from powsybl_facts.adapters.formats.pandapower.injections import Builder, create_injections
from powsybl_facts.adapters.formats.pandapower.tables import PandapowerGrid
from powsybl_facts.adapters.iidm.releases import old_columns
from powsybl_facts.adapters.iidm.supplement import Supplement
from powsybl_facts.adapters.phrases import about, listing
from powsybl_facts.errors import InputError

SIDES = ("ONE", "TWO", "THREE")
_NEGLIGIBLE_MVA = 0.01


def convert(grid: PandapowerGrid, network_id: str) -> tuple[Builder, Supplement]:
    """The network, without limits and costs, and what was assumed.

    Raises:
        InputError: For what IIDM cannot hold, and if there is no slack.
    """
    supplement, lags = Supplement(split_transformer_shunt=True), bus_lags(grid)
    series, legs = series_branches(grid, supplement.warnings), three_windings(grid, lags)
    transforms = series["kv1"] != series["kv2"]
    parts = [two_windings(grid, lags), series[transforms].assign(position=0, is_own=True, is_on_load=False)]
    transformers = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    two, legs_now = transformers[transformers["is_own"]], [leg[leg["is_own"]] for leg in legs]
    stars = [(legs_now[0]["bus1"], leg["bus1"]) for leg in legs_now[1:]]

    switches = _couplers(grid)
    pairs = (switches["bus"], switches["other"])
    levels = components(grid["bus"].index, pairs)
    # IIDM wants all ends of a transformer in one substation.
    sites = components(grid["bus"].index, pairs, (two["bus1"], two["bus2"]), *stars)
    is_supplied = _supplied(grid, switches, [series, two], legs_now)
    builder = Builder(
        pp.network.create_empty(network_id), grid, "sub_" + levels.astype(str), is_supplied, lags
    )
    _create_buses(builder, switches, "site_" + sites.astype(str))
    _create_lines(builder, series[~transforms])
    _create_transformers(builder, two, legs_now)
    for steps, side in ((transformers, ""), *zip(legs, SIDES, strict=True)):
        _create_tap_changers(builder.network, steps, side)
    with old_columns():
        create_injections(builder, supplement)
    _note_transformers(grid, two, lags, supplement)
    return builder, supplement


def _couplers(grid: PandapowerGrid) -> pd.DataFrame:
    """The switches between two buses that have no impedance."""
    switch, bus = grid["switch"], grid["bus"]
    switch = switch[(switch["et"] == "b") & ~(switch["z_ohm"] > 0) & (switch["bus"] != switch["element"])]
    switch = switch.assign(other=switch["element"].astype(int))
    is_live = switch["bus"].map(bus["in_service"]) & switch["other"].map(bus["in_service"])
    switch["closed"] = (switch["closed"] != 0) & is_live.astype(bool)
    is_uneven = grid.bus_kv(switch["bus"]) != grid.bus_kv(switch["other"])
    if len(uneven := switch.index[is_uneven & switch["closed"]]):
        raise InputError(f"{grid.document.name}: switch {listing(uneven)} joins buses of different vn_kv")
    return switch[~is_uneven]


def _supplied(
    grid: PandapowerGrid, switches: pd.DataFrame, branches: list[pd.DataFrame], legs: list[pd.DataFrame]
) -> pd.Series:
    """By bus. pandapower solves only what is connected to a slack."""
    closed = [table[table["connected1"] & table["connected2"]] for table in branches]
    pairs = [(table["bus1"], table["bus2"]) for table in closed]
    pairs.append((switches["bus"][switches["closed"]], switches["other"][switches["closed"]]))
    for first, second in zip(legs, [*legs[1:], legs[0]], strict=True):
        both = first["connected1"].to_numpy() & second["connected1"].to_numpy()
        pairs.append((first["bus1"][both], second["bus1"][both]))
    island = components(grid["bus"].index, *pairs)
    slack = [
        *grid["ext_grid"]["bus"][grid.is_closed("ext_grid", "bus")],
        *grid["gen"]["bus"][grid.is_closed("gen", "bus") & (grid["gen"]["slack"] != 0)],
    ]
    if not slack:
        raise InputError(f"{grid.document.name}: no external grid or slack generator is in service")
    return island.isin(island[slack]) & grid["bus"]["in_service"]


def _create_buses(builder: Builder, switches: pd.DataFrame, sites: pd.Series) -> None:
    network, bus, levels = builder.network, builder.grid["bus"], builder.levels
    first = ~levels.duplicated()
    network.create_substations(id=sites.unique().tolist())
    network.create_voltage_levels(
        id=levels[first].tolist(),
        name=bus["name"][first].tolist(),
        substation_id=sites[first].tolist(),
        topology_kind=["BUS_BREAKER"] * first.sum(),
        nominal_v=bus["vn_kv"][first].to_numpy(),
    )
    network.create_buses(builder.frame(bus, voltage_level_id=levels))
    if len(switches):
        network.create_switches(
            builder.frame(
                switches,
                voltage_level_id=levels[switches["bus"]],
                bus1_id=bus["id"][switches["bus"]],
                bus2_id=bus["id"][switches["other"]],
                kind="BREAKER",
                open=~switches["closed"],
            )
        )


def _parts(values: pd.Series, real: str, imaginary: str) -> dict[str, np.ndarray]:
    return {real: values.to_numpy(complex).real, imaginary: values.to_numpy(complex).imag}


def _two_ends(builder: Builder, table: pd.DataFrame, **columns: object) -> pd.DataFrame:
    places = builder.place(table["bus1"], "1") | builder.place(table["bus2"], "2")
    return builder.frame(table, **places, **_parts(table["z"], "r", "x"), **columns)


def _states(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_index("id")[["connected1", "connected2"]].astype(bool)


def _create_lines(builder: Builder, lines: pd.DataFrame) -> None:
    if len(lines):
        shunts = _parts(lines["y1"], "g1", "b1") | _parts(lines["y2"], "g2", "b2")
        builder.network.create_lines(_two_ends(builder, lines, **shunts))
        builder.network.update_lines(_states(lines))


def _create_transformers(builder: Builder, two: pd.DataFrame, legs: list[pd.DataFrame]) -> None:
    network = builder.network
    if len(two):
        values = _parts(two["y1"] + two["y2"], "g", "b") | {"rated_u1": two["kv1"], "rated_u2": two["kv2"]}
        network.create_2_windings_transformers(_two_ends(builder, two, **values))
        network.update_2_windings_transformers(_states(two))
    if len(three := builder.grid["trafo3w"]):
        star_kv, columns = three["vn_hv_kv"].to_numpy(), dict[str, object]()
        for side, leg in enumerate(legs, start=1):
            columns |= builder.place(leg["bus1"], str(side)) | _parts(leg["z"], f"r{side}", f"x{side}")
            columns |= _parts(leg["y1"] + leg["y2"], f"g{side}", f"b{side}")
            columns[f"rated_u{side}"] = leg["kv1"] / leg["kv2"] * star_kv
        network.create_3_windings_transformers(builder.frame(three, rated_u0=star_kv, **columns))
        states = {
            f"connected{side}": leg["connected1"].to_numpy(bool) for side, leg in enumerate(legs, start=1)
        }
        network.update_3_windings_transformers(id=three["id"].tolist(), **states)


def _create_tap_changers(network: Network, steps: pd.DataFrame, side: str) -> None:
    """A changer that turns the angle is a phase tap changer. So is a fixed shift, with one step."""
    steps = steps.set_index("id")
    own = steps[steps["is_own"]].loc[steps.index]

    def ratio(values: np.ndarray, base: np.ndarray) -> np.ndarray:
        return np.divide(values, base, out=np.ones(len(base)), where=base != 0)

    table = pd.DataFrame({"rho": steps["kv2"] / steps["kv1"] * (own["kv1"] / own["kv2"]).to_numpy()})
    now, base = (_parts(t["z"], "r", "x") | _parts(t["y1"] + t["y2"], "g", "b") for t in (steps, own))
    table = table.assign(**{name: 100 * (ratio(now[name], base[name]) - 1) for name in "rxgb"})
    table["alpha"] = -steps["shift"].to_numpy()
    turns, scales = (
        table[name].groupby(level=0).transform("std").fillna(0).to_numpy() > 1e-9 for name in ("alpha", "rho")
    )
    is_fixed_shift = steps["is_own"].to_numpy(bool) & ~turns & (table["alpha"].abs().to_numpy() > 1e-9)
    for is_phase, rows in ((False, scales & ~turns), (True, turns | is_fixed_shift)):
        if not rows.any():
            continue
        chosen = steps[rows].assign(
            position=np.where(is_phase & ~turns, 0, steps["position"])[rows].astype(int)
        )
        changers = chosen[chosen["is_own"]]
        head = pd.DataFrame({"tap": changers["position"], "regulating": False})
        head["low_tap"] = chosen["position"].groupby(level=0).min()
        head = head.assign(side=side) if side else head
        with old_columns():
            if is_phase:
                network.create_phase_tap_changers(head.assign(regulation_mode="CURRENT_LIMITER"), table[rows])
            else:
                head["oltc"] = changers["is_on_load"].astype(bool)
                network.create_ratio_tap_changers(head, table[rows].drop(columns="alpha"))


def _note_transformers(
    grid: PandapowerGrid, two: pd.DataFrame, lags: pd.Series, supplement: Supplement
) -> None:
    notes, trafo = supplement.notes, grid["trafo"]
    if lags.any():
        notes.append(
            "The shifts of vector groups are left out, as they move no power and stop a load flow from a "
            f"flat start; angles differ from pandapower's by up to {lags.abs().max():g} degrees."
        )
    for table in (trafo, grid["trafo3w"]):
        ignored = table["id"][~is_tapped(table) & ((table["tap_pos"] - table["tap_neutral"]).abs() > 0)]
        notes += about(ignored, "transformer", "no tap_changer_type, so at the neutral tap, as in pandapower")
    notes += about(
        trafo["id"][trafo["i0_percent"] < 0],
        "transformer",
        "a negative i0_percent is read as inductive, as in pandapower 3; version 2 read it as capacitive",
    )
    moved = (two["y1"] - two["y2"]).abs() * two["kv2"] ** 2 / 2
    supplement.warnings += about(
        two["id"][moved > _NEGLIGIBLE_MVA],
        "transformer",
        f"its shunt is split evenly between its ends, which moves up to {moved.max():.3g} MVA",
    )
    if "tap_dependent_impedance" in trafo:
        varying = trafo["id"][trafo["tap_dependent_impedance"].astype(bool)]
        supplement.warnings += about(varying, "transformer", "the spline of its impedance by tap is not used")
