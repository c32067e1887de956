"""pandapower's loads, generators, external grids, storage, shunts, equivalents and DC lines in IIDM."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.formats.pandapower.branches import characteristics, thyristor_siemens
from powsybl_facts.adapters.formats.pandapower.tables import PandapowerGrid
from powsybl_facts.adapters.iidm.supplement import DcLineTerms, Supplement
from powsybl_facts.adapters.iidm.tables import update_table
from powsybl_facts.adapters.phrases import about, listing
from powsybl_facts.errors import InputError

# OpenLoadFlow takes a larger maximum for a placeholder.
DEFAULT_MAX_P_MW = 9_000.0
_NO_LIMIT_MVAR = float(np.finfo(float).max)
_SOURCES = {"WIND": r"wind|\bwp|\bwt\b", "SOLAR": r"pv|solar", "HYDRO": "hydro|river", "NUCLEAR": "nuclear"}
_MODES = ("SIDE_1_RECTIFIER_SIDE_2_INVERTER", "SIDE_1_INVERTER_SIDE_2_RECTIFIER")


@dataclass
class Builder:
    """A network in the making.

    Attributes:
        levels, is_supplied, lags: By bus: its voltage level, whether a slack reaches it, and `bus_lags`.
        unsupplied: The MW of each element that is in service where no slack reaches.
    """

    network: Network
    grid: PandapowerGrid
    levels: pd.Series
    is_supplied: pd.Series
    lags: pd.Series
    unsupplied: dict[str, float] = field(default_factory=dict)

    def frame(self, table: pd.DataFrame, **columns: Any) -> pd.DataFrame:
        """Columns for pypowsybl, by position, with the table's ids and names."""
        values = {key: own.to_numpy() if isinstance(own, pd.Series) else own for key, own in columns.items()}
        return pd.DataFrame(values | {"name": table["name"].to_numpy()}, pd.Index(table["id"], name="id"))

    def place(self, buses: pd.Series, side: str = "") -> dict[str, Any]:
        """The columns that connect elements to these buses."""
        return {f"voltage_level{side}_id": self.levels[buses], f"bus{side}_id": self.grid["bus"]["id"][buses]}

    def add(self, kind: str, table: pd.DataFrame, *more: pd.DataFrame, **columns: Any) -> None:
        """Create the injections of one of pypowsybl's tables, each connected or not as pandapower has it."""
        if not len(table):
            return
        frame = self.frame(table, **self.place(table["bus"]), **columns)
        create: Callable[..., None] = getattr(self.network, f"create_{kind}")
        create(frame, *more)
        is_supplied, wanted = (
            self.is_supplied[table["bus"]].to_numpy(bool),
            table["in_service"].to_numpy(bool),
        )
        update_table(
            self.network, kind, pd.DataFrame({"connected": False}, frame.index[~(wanted & is_supplied)])
        )
        self.unsupplied |= frame.filter(["p0", "target_p"]).sum(axis=1)[wanted & ~is_supplied].to_dict()

    def limit_mvar(self, table: pd.DataFrame, low: pd.Series, high: pd.Series) -> None:
        """Give reactive limits to the units that state one."""
        if (is_stated := low.notna() | high.notna()).any():
            self.network.create_minmax_reactive_limits(
                id=table["id"][is_stated].tolist(),
                min_q=low[is_stated].fillna(-_NO_LIMIT_MVAR).to_numpy(),
                max_q=high[is_stated].fillna(_NO_LIMIT_MVAR).to_numpy(),
            )


def create_injections(builder: Builder, supplement: Supplement) -> None:
    """Create them all, and tell the supplement what they are and what was left out."""
    _loads(builder, supplement)
    _generators(builder, supplement)
    _static_generators(builder, supplement)
    _shunts(builder)
    _voltage_sources(builder, supplement)
    _dc_lines(builder, supplement)
    mw = sum(map(abs, builder.unsupplied.values()))
    statement = f"connected to no external grid or slack, so left out as in pandapower ({mw:,.6g} MW)"
    supplement.warnings += about(builder.unsupplied, "element", statement)


def _loads(builder: Builder, supplement: Supplement) -> None:
    grid = builder.grid
    load, motor = grid["load"], grid["motor"]
    mw = load["p_mw"] * load["scaling"]
    builder.add("loads", load, p0=mw, q0=load["q_mvar"] * load["scaling"])
    shares = load.filter(regex=r"^const_[zi]_").apply(pd.to_numeric, errors="coerce").fillna(0)
    for chosen, what in (
        ((shares != 0).any(axis=1), "voltage-dependent"),
        (load["controllable"] == 1, "controllable"),
    ):
        chosen &= load["in_service"]
        statement = f"{what} in pandapower, and taken as a constant power ({mw[chosen].sum():,.6g} MW)"
        supplement.warnings += about(load["id"][chosen], "load", statement)
    mw = motor["pn_mech_mw"] * motor["loading_percent"] / motor["efficiency_percent"] * motor["scaling"]
    builder.add("loads", motor, p0=mw, q0=mw * np.tan(np.arccos(motor["cos_phi"].clip(upper=1))))
    for name, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
        table = grid[name]
        p, q = (sign * table["scaling"] * table.filter(regex=f"^{x}_[abc]_m").sum(axis=1) for x in "pq")
        builder.add("loads", table, p0=p, q0=q)
    for table in (grid["ward"], grid["xward"]):
        builder.add("loads", table, p0=table["ps_mw"], q0=table["qs_mvar"])
        supplement.notes += about(table["id"], "ward", "a load, which scenarios scale, and a fixed shunt")


def _energy_sources(table: pd.DataFrame) -> np.ndarray:
    """By the words of `type`, and of SimBench's `profile`."""
    texts = (table["type"] + " " + table["profile"]).astype(str).str.lower()
    return np.select([texts.str.contains(words) for words in _SOURCES.values()], list(_SOURCES), "OTHER")


def _generators(builder: Builder, supplement: Supplement) -> None:
    gen, external = builder.grid["gen"], builder.grid["ext_grid"].assign(p_mw=0.0, scaling=1.0)
    for table, floor, noun in ((gen, 0.0, "generator"), (external, -DEFAULT_MAX_P_MW, "external grid")):
        mw = table["p_mw"] * table["scaling"]
        low = table["min_p_mw"].fillna(mw.clip(upper=floor)).clip(lower=-DEFAULT_MAX_P_MW)
        high = table["max_p_mw"].fillna(DEFAULT_MAX_P_MW).clip(upper=DEFAULT_MAX_P_MW)
        if len(wrong := table.index[low > high]):
            raise InputError(
                f"{builder.grid.document.name}: {noun} {listing(wrong)}: min_p_mw is above max_p_mw"
            )
        builder.add(
            "generators",
            table,
            target_p=mw,
            target_q=0.0,
            target_v=table["vm_pu"] * builder.grid.bus_kv(table["bus"]),
            voltage_regulator_on=True,
            min_p=low,
            max_p=high,
            energy_source=_energy_sources(table),
        )
        builder.limit_mvar(table, table["min_q_mvar"], table["max_q_mvar"])
        unbounded = table["id"][~(table["max_p_mw"] <= DEFAULT_MAX_P_MW)]
        supplement.notes += about(unbounded, noun, f"no maximum, so given {DEFAULT_MAX_P_MW:,g} MW")
    supplement.exchanges = external["id"].tolist()
    supplement.held += gen["id"][(gen["controllable"] == 0) & (gen["slack"] == 0)].tolist()


def _static_generators(builder: Builder, supplement: Supplement) -> None:
    """Without a stated range, each has that of its rated power, or of the largest output that it is given."""
    sgen, storage = builder.grid["sgen"], builder.grid["storage"]
    mw, sources = sgen["p_mw"] * sgen["scaling"], _energy_sources(sgen)
    is_free = sgen["controllable"] == 1
    # pandapower heeds the range of a controllable unit only.
    low = np.fmin(sgen["min_p_mw"].where(is_free, 0.0).fillna(0.0), sgen.get("least_mw", np.inf))
    high = np.fmax(sgen["max_p_mw"].fillna(sgen["sn_mva"]).fillna(0.0), sgen.get("most_mw", 0.0))
    builder.add(
        "generators",
        sgen,
        target_p=mw,
        target_q=sgen["q_mvar"] * sgen["scaling"],
        voltage_regulator_on=False,
        min_p=np.minimum(low, mw),
        max_p=np.maximum(high, mw),
        energy_source=sources,
    )
    builder.limit_mvar(sgen, sgen["min_q_mvar"].where(is_free), sgen["max_q_mvar"].where(is_free))
    supplement.held += sgen["id"][~is_free & ~np.isin(sources, ["WIND", "SOLAR"])].tolist()

    # Storage counts consumption.
    mw, rated = -storage["p_mw"] * storage["scaling"], np.fmax(storage["sn_mva"], storage["p_mw"].abs())
    low = np.fmin(-np.fmax(storage["max_p_mw"], rated), storage.get("least_mw", 0.0))
    high = np.fmax(np.fmax(-storage["min_p_mw"], rated), storage.get("most_mw", 0.0))
    q = -storage["q_mvar"] * storage["scaling"]
    builder.add(
        "batteries", storage, target_p=mw, target_q=q, min_p=np.minimum(low, mw), max_p=np.maximum(high, mw)
    )


def _shunts(builder: Builder) -> None:
    grid = builder.grid

    def add(table: pd.DataFrame, siemens: pd.Series, sections: Any = 1, most: Any = 1) -> None:
        y = siemens.to_numpy(complex)
        model = builder.frame(table, g_per_section=y.real, b_per_section=y.imag, max_section_count=most)
        builder.add(
            "shunt_compensators",
            table,
            model.drop(columns="name"),
            model_type="LINEAR",
            section_count=sections,
        )

    shunt = grid["shunt"]
    mva, step = shunt["p_mw"] - 1j * shunt["q_mvar"], shunt["step"]
    has_steps = has_sections(shunt)
    mva = mva.where(has_steps, mva * step)
    if (is_listed := shunt["step_dependency_table"] != 0).any():
        listed = characteristics(
            grid, "shunt_characteristic_table", shunt[["id_characteristic_table", "step"]]
        )
        mva = mva.where(~is_listed, (listed["p_mw"].fillna(0) - 1j * listed["q_mvar"].fillna(0)).to_numpy())
    counts = (values.where(has_steps, 1).astype(int) for values in (step, shunt["max_step"]))
    add(shunt, mva / shunt["vn_kv"].fillna(grid.bus_kv(shunt["bus"])) ** 2, *counts)
    for ward in (grid["ward"], grid["xward"]):
        ward = ward[(ward["pz_mw"] != 0) | (ward["qz_mvar"] != 0)]
        siemens = (ward["pz_mw"] - 1j * ward["qz_mvar"]) / grid.bus_kv(ward["bus"]) ** 2
        add(ward.assign(id=[f"{name}_shunt" for name in ward["id"]], name=""), siemens)

    svc = grid["svc"]
    fixed, svc = svc[svc["controllable"] == 0], svc[svc["controllable"] != 0]
    add(fixed, 1j * thyristor_siemens(fixed, fixed["thyristor_firing_angle_degree"]))
    builder.add(
        "static_var_compensators",
        svc,
        b_min=thyristor_siemens(svc, svc["min_angle_degree"]),
        b_max=thyristor_siemens(svc, svc["max_angle_degree"]),
        regulation_mode="VOLTAGE",
        regulating=True,
        target_v=svc["set_vm_pu"] * grid.bus_kv(svc["bus"]),
    )


def has_sections(shunt: pd.DataFrame) -> pd.Series:
    """The shunts whose steps are IIDM's sections. Any other is one section, of its value at its step."""
    is_whole = (
        (shunt["step"] % 1 == 0) & shunt["step"].between(0, shunt["max_step"]) & (shunt["max_step"] >= 1)
    )
    return is_whole & (shunt["step_dependency_table"] == 0)


def _voltage_sources(builder: Builder, supplement: Supplement) -> None:
    """An extended ward holds a voltage behind an impedance, and an SSC holds that of its bus."""
    grid, network = builder.grid, builder.network
    xward, ssc = grid["xward"], grid["ssc"]
    source = {"target_p": 0.0, "target_q": 0.0, "min_p": 0.0, "max_p": 0.0, "voltage_regulator_on": True}
    if len(fixed := ssc.index[ssc["in_service"] & (ssc["controllable"] == 0)]):
        raise InputError(f"{grid.document.name}: ssc {listing(fixed)}: only a controllable one is converted")
    builder.add(
        "generators", ssc, target_v=ssc["set_vm_pu"] * grid.bus_kv(ssc["bus"]), condenser=True, **source
    )
    supplement.notes += about(ssc["id"], "SSC", "a condenser of unlimited output, without its losses")
    xward = xward[xward["in_service"] & builder.is_supplied[xward["bus"]].to_numpy(bool)]
    if not len(xward):
        return
    levels, buses, lines, units = (
        [f"xward_{row}_{part}" for row in xward.index] for part in ("level", "bus", "line", "source")
    )
    kv, inner = grid.bus_kv(xward["bus"]).to_numpy(), {"voltage_level_id": levels}
    network.create_voltage_levels(id=levels, topology_kind=["BUS_BREAKER"] * len(kv), nominal_v=kv)
    network.create_buses(id=buses, **inner)
    impedance = {"r": xward["r_ohm"], "x": xward["x_ohm"]} | dict.fromkeys(("g1", "b1", "g2", "b2"), 0.0)
    ends = builder.place(xward["bus"], "1") | {"voltage_level2_id": levels, "bus2_id": buses}
    network.create_lines(builder.frame(xward.assign(id=lines, name=""), **ends, **impedance))
    held = {"bus_id": buses, "target_v": xward["vm_pu"] * kv, "condenser": True}
    network.create_generators(builder.frame(xward.assign(id=units, name=""), **inner, **held, **source))
    supplement.voltage_limits_pu |= {bus: (pu, pu) for bus, pu in zip(buses, xward["vm_pu"], strict=True)}


def _dc_lines(builder: Builder, supplement: Supplement) -> None:
    """The rectifier has all the losses, as a share of the power that it takes."""
    grid, line = builder.grid, builder.grid["dcline"]
    if not len(line):
        return
    sent, is_reversed = line["p_mw"].abs(), line["p_mw"] < 0
    runs = line["in_service"].copy()
    for end in ("from", "to"):
        runs &= builder.is_supplied[line[f"{end}_bus"]].to_numpy(bool)
    builder.unsupplied |= dict(
        zip(line["id"][line["in_service"] & ~runs], sent[line["in_service"] & ~runs], strict=True)
    )
    lost = sent * line["loss_percent"] / 100 + line["loss_mw"]
    # A line that sends less than its fixed loss only draws that loss.
    sent = np.maximum(sent, lost)
    stations = {end: [f"dcline_{row}_{end}" for row in line.index] for end in ("from", "to")}
    for end, rectifies in (("from", ~is_reversed), ("to", is_reversed)):
        station = line.assign(id=stations[end], name="", bus=line[f"{end}_bus"], in_service=runs)
        builder.add(
            "vsc_converter_stations",
            station,
            loss_factor=(100 * lost / sent.where(sent > 0, 1.0)).where(rectifies, 0.0),
            voltage_regulator_on=True,
            target_v=line[f"vm_{end}_pu"] * grid.bus_kv(station["bus"]),
            target_q=0.0,
        )
        builder.limit_mvar(station, line[f"min_q_{end}_mvar"], line[f"max_q_{end}_mvar"])
    builder.network.create_hvdc_lines(
        builder.frame(
            line,
            converter_station1_id=stations["from"],
            converter_station2_id=stations["to"],
            r=0.0,
            nominal_v=grid.bus_kv(line["from_bus"]),
            converters_mode=np.where(is_reversed, _MODES[1], _MODES[0]),
            target_p=sent * runs,
            max_p=np.fmax(line["max_p_mw"], sent),
        )
    )
    for own in line.itertuples():
        # As in pandapower's optimal power flow, it keeps its direction. The terms count at side 1.
        share, most = (
            own.loss_percent / 100,
            None if np.isnan(own.max_p_mw) else max(own.max_p_mw, abs(own.p_mw)),
        )
        kept = 1 - share if own.p_mw < 0 else 1.0
        low, high = (most and own.loss_mw - kept * most, 0.0) if own.p_mw < 0 else (0.0, most)
        supplement.dc_lines[own.id] = DcLineTerms(
            min_mw=low,
            max_mw=high,
            fixed_loss_mw=own.loss_mw / kept,
            loss_per_mw=share,
            reverse_loss_per_mw=share / kept,
        )
