"""A pandapower network as IIDM, with its limits and costs, at the operating point of its own load flow."""

from __future__ import annotations

import math
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import pandas as pd
import pypowsybl as pp
from pypowsybl.network import Network

from powsybl_facts.adapters.formats.pandapower.conversion import SIDES, convert
from powsybl_facts.adapters.formats.pandapower.documents import Document, PandapowerNet
from powsybl_facts.adapters.formats.pandapower.injections import Builder
from powsybl_facts.adapters.formats.pandapower.profiles import profile_keys, profile_table
from powsybl_facts.adapters.formats.pandapower.slacks import balance_slacks
from powsybl_facts.adapters.formats.pandapower.tables import WINDINGS, PandapowerGrid, flags, read_tables
from powsybl_facts.adapters.iidm.java_errors import cause_of
from powsybl_facts.adapters.iidm.supplement import GeneratorCost, Supplement, write_supplement
from powsybl_facts.adapters.iidm.tables import update_table
from powsybl_facts.adapters.phrases import about, count
from powsybl_facts.errors import InputError

# pandapower's converters write "no limit" as a huge current, and as a band of 0 to 2 pu.
_NO_LIMIT_KA, _NO_LIMIT_PU = 1000, 2
_AGREEMENT_PU = 1e-4
_UNITS = ("gen", "sgen", "ext_grid")
_CONVERTERS = ("vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc")


def load_pandapower(source: PandapowerNet | Path) -> Network:
    """Read a `pandapowerNet` or its JSON file. Costs and notes go into the network's `Supplement`.

    Raises:
        InputError: For a damaged file, bad values, and what IIDM cannot hold.
    """
    notes: list[str] = []
    document = Document(source, notes)
    grid = read_tables(document)
    if "generator_p" in profile_keys(document):
        with suppress(InputError):  # a fault only for a study that uses the profiles, which then reports it
            series = profile_table(grid, "generator_p")
            for table in (grid["sgen"], grid["storage"]):
                table["least_mw"], table["most_mw"] = (
                    table["id"].map(series.min()),
                    table["id"].map(series.max()),
                )
    try:
        builder, supplement = convert(grid, f"{document.stem}.json")
        _set_flow_limits(builder.network, grid)
        _set_voltage_limits(builder, supplement)
        balance_slacks(builder, supplement)
        _compare_with_results(builder, supplement)
    except pp.PyPowsyblError as error:
        raise InputError(f"{document.name}: PowSyBl refuses the grid: {cause_of(error)}") from None
    _read_costs(grid, supplement)
    supplement.firm_ranges = sorted({*supplement.exchanges, *supplement.costs} - {*supplement.held})
    supplement.zones = {
        bus: zone.removesuffix(".0") for bus, zone in grid["bus"][["id", "zone"]].to_numpy() if zone
    }
    supplement.notes += notes + about(
        supplement.held, "generator", "not controllable, so held at its schedule"
    )
    _note_left_out(grid, supplement)
    write_supplement(builder.network, supplement)
    return builder.network


def _set_flow_limits(network: Network, grid: PandapowerGrid) -> None:
    """The currents at which pandapower's `loading_percent` reaches `max_loading_percent`."""
    line, two, three = grid["line"], grid["trafo"], grid["trafo3w"]
    line_ka = line["max_i_ka"] * line["df"] * line["parallel"]
    ratings = [(line, side, line_ka) for side in SIDES[:2]]
    for side, winding in zip(SIDES, ("hv", "lv"), strict=False):
        ratings.append(
            (two, side, two["sn_mva"] * two["df"] * two["parallel"] / two[f"vn_{winding}_kv"] / math.sqrt(3))
        )
    for side, winding in zip(SIDES, WINDINGS, strict=True):
        ratings.append((three, side, three[f"sn_{winding}_mva"] / three[f"vn_{winding}_kv"] / math.sqrt(3)))
    for table, side, ka in ratings:
        amperes = (10 * ka * table["max_loading_percent"]).where(ka < _NO_LIMIT_KA)
        if (is_rated := amperes > 0).any():
            rows = pd.DataFrame(
                {"value": amperes[is_rated].to_numpy()}, table["id"][is_rated].rename("element_id")
            )
            network.create_loading_limits(
                rows.assign(side=side, name="permanent_limit", type="CURRENT", acceptable_duration=-1)
            )
            column = f"selected_limits_group_{SIDES.index(side) + 1}"
            update = network.update_3_windings_transformers if table is three else network.update_branches
            update(pd.DataFrame({column: "DEFAULT"}, rows.index.rename("id")))


def _set_voltage_limits(builder: Builder, supplement: Supplement) -> None:
    bus, external = builder.grid["bus"], builder.grid["ext_grid"]
    low = (bus["min_vm_pu"].where(bus["min_vm_pu"] > 0) * bus["vn_kv"]).groupby(builder.levels).max()
    high = (
        (bus["max_vm_pu"].where(bus["max_vm_pu"] < _NO_LIMIT_PU) * bus["vn_kv"]).groupby(builder.levels).min()
    )
    for column, kv in (("low_voltage_limit", low), ("high_voltage_limit", high)):
        update_table(builder.network, "voltage_levels", kv.dropna().to_frame(column))
    held = external[external["in_service"] & (external["controllable"] != 1)]
    supplement.voltage_limits_pu |= {
        name: (pu, pu) for name, pu in zip(bus["id"][held["bus"]], held["vm_pu"], strict=True)
    }
    supplement.notes += about(held["id"], "external grid", "holds its vm_pu, as it is not controllable")


def _compare_with_results(builder: Builder, supplement: Supplement) -> None:
    bus = builder.grid["bus"]
    stored = builder.grid.document.table("res_bus").reindex(index=bus.index, columns=["vm_pu"])["vm_pu"]
    solved = builder.network.get_bus_breaker_view_buses(attributes=["v_mag"])["v_mag"][bus["id"]].to_numpy()
    errors = (pd.to_numeric(stored, errors="coerce") - solved / bus["vn_kv"]).abs().dropna()
    if len(errors) and errors.max() > _AGREEMENT_PU:
        supplement.warnings.append(
            f"The voltage of bus '{bus['id'][errors.idxmax()]}' is {errors.max():.2g} pu from res_bus's: "
            "those results are out of date or not from a plain runpp, or something was left out."
        )


def _read_costs(grid: PandapowerGrid, supplement: Supplement) -> None:
    """As in pandapower, a unit with no cost is free if others have one."""
    document, costs = grid.document, supplement.costs
    for name in ("poly_cost", "pwl_cost"):
        for number, row in document.table(name).iterrows():
            try:
                if row["et"] not in _UNITS or row.get("power_type", "p") != "p":
                    supplement.notes += about(
                        [f"{row['et']} {row['element']}"], "element", f"its {name} is not used"
                    )
                    continue
                unit = grid[row["et"]].at[int(row["element"]), "id"]
                costs[unit] = _polynomial(row) if name == "poly_cost" else _piecewise(row["points"])
            except (LookupError, TypeError, ValueError):
                cause = "must give a convex cost for an element that exists"
                raise InputError(f"{document.name}: {name} {number} {cause}") from None
    if costs:
        free = [unit for name in _UNITS[:2] for unit in grid[name]["id"] if unit not in costs]
        costs |= {unit: GeneratorCost(polynomial=[0.0, 0.0]) for unit in free}
        supplement.notes += about(free, "generator", "no cost is given, so it is free, as in pandapower")


def _polynomial(row: pd.Series) -> GeneratorCost:
    active, reactive = (
        [float(row.get(f"c{x}{term}") or 0) for term in ("0_eur", f"1_eur_per_{unit}", f"2_eur_per_{unit}2")]
        for x, unit in (("p", "mw"), ("q", "mvar"))
    )
    if min(active[2], reactive[2]) < 0:
        raise ValueError
    return GeneratorCost(polynomial=active, reactive_polynomial=reactive if any(reactive) else [])


def _piecewise(ranges: list[list[float]]) -> GeneratorCost:
    """From rows of the lowest MW, the highest, and the price between them."""
    points = [(ranges[0][0], ranges[0][0] * ranges[0][2])]
    for low, high, price in ranges:
        if low != points[-1][0] or not high > low:
            raise ValueError
        points.append((high, points[-1][1] + (high - low) * price))
    if any(second[2] < first[2] for first, second in pairwise(ranges)):
        raise ValueError
    return GeneratorCost(points=points)


def _note_left_out(grid: PandapowerGrid, supplement: Supplement) -> None:
    document = grid.document
    for name in _CONVERTERS:
        table = document.table(name)
        table = table[flags(table, "in_service", True)]
        mw = document.table(f"res_{name}").reindex(index=table.index, columns=["p_mw"])["p_mw"]
        if "control_mode_dc" in table:
            mw = mw.where(mw.notna(), table["control_value_dc"].where(table["control_mode_dc"] == "p_mw"))
        size = f"{pd.to_numeric(mw, errors='coerce').abs().sum():,.6g} MW" + " or more" * bool(
            mw.isna().any()
        )
        statement = f"left out with its DC grid ({size}); a dcline can stand for it"
        supplement.warnings += about((f"{name} {row}" for row in table.index), "converter", statement)
    for table in (grid["gen"], grid["sgen"]):
        curved = table["id"][flags(table, "reactive_capability_curve")]
        supplement.warnings += about(
            curved, "generator", "min_q_mvar and max_q_mvar apply, and not its curve"
        )
    if controllers := int(flags(document.table("controller"), "in_service", True).sum()):
        supplement.notes.append(f"The network's {count(controllers, 'controller')} are not run.")
