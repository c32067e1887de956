"""The units whose output a plan sets, and their ranges in MW and Mvar, for import and verification alike."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from powsybl_facts.adapters.iidm.hvdc import converter_consumption
from powsybl_facts.adapters.iidm.releases import BATTERY_CONTROL, reactive_flow_regulators
from powsybl_facts.adapters.iidm.tables import UNLIMITED, Tables
from powsybl_facts.adapters.iidm.topology import Topology
from powsybl_facts.adapters.phrases import about
from powsybl_facts.core.grid.capability import Curve
from powsybl_facts.core.grid.elements import Bools

GENERATORS = "generators"
CONVERTERS = "vsc_converter_stations"
BATTERIES = "batteries"
BOUNDARIES = "boundary_lines_generation"

# Operators' models write "unknown" as 9999 MW or Mvar, or more.
_PLACEHOLDER = 9999.0
# OpenLoadFlow's defaults: the droop (%) of a unit that states none, and the largest unit that takes a share.
DEFAULT_DROOP, _PLAUSIBLE_MW = 4.0, 10_000.0
_COLUMNS = {
    "table": object,
    "bus": int,
    "target_p": float,
    "target_q": float,
    "target_v": float,
    "min_p": float,
    "max_p": float,
    "min_q": float,
    "max_q": float,
    "regulates": bool,
    "regulated_bus": int,
}


@dataclass(frozen=True)
class Units:
    """Energised generators, VSC stations, regulating or scheduled batteries, and regulating boundaries.

    Attributes:
        frame: By id, with production positive: the pypowsybl `table`; `bus` and `regulated_bus`, as rows
            of `Topology.buses`; `target_p`, `target_q`, `target_v`; the ranges `min_p`, `max_p`, `min_q`,
            `max_q`; `regulates`; `is_stopped`; `participation`, its weight when OpenLoadFlow shares out an
            imbalance. A boundary injection's bus is that of its line's terminal.
        curves: The capability curves that apply, inside those ranges.
        slack: The id of one regulating generator per island.
    """

    frame: pd.DataFrame
    curves: dict[str, Curve]
    slack: list[str]
    notes: list[str]


def read_units(tables: Tables, topology: Topology) -> Units:
    """The units, with every repair that their data needs."""
    frame = _collect(tables, topology)
    notes: list[str] = []
    island = topology.buses["island"].to_numpy()[frame["bus"]]
    frame["is_stopped"] = _stopped(tables, frame, island)
    frame["regulates"] &= ~frame["is_stopped"]
    _apply_active_power_control(tables, frame, notes)
    _repair_active_ranges(tables, frame, notes)
    curves = _repair_reactive_ranges(tables, frame, notes)

    slack = _choose_slack(tables, topology, frame)
    switched_on = [name for name in slack if not frame.at[name, "regulates"]]
    frame.loc[switched_on, "regulates"] = True
    frame.loc[switched_on, "regulated_bus"] = frame.loc[switched_on, "bus"]
    notes += about(
        switched_on, "generator", "set to regulate voltage, as no other in its synchronous area does"
    )

    has_no_range = np.isinf(frame["min_q"]) & np.isinf(frame["max_q"]) & (not tables.states_opf)
    is_held = (has_no_range & ~frame["regulates"] & (frame["table"] != BOUNDARIES)) | frame["is_stopped"]
    is_held |= (frame["table"] == BATTERIES) & ~frame["regulates"]
    for column in ("min_q", "max_q"):
        frame.loc[is_held, column] = frame["target_q"][is_held].fillna(0.0)
    notes += about(
        frame.index[is_held & has_no_range & ~frame["is_stopped"]],
        "unit",
        "not regulating and without reactive limits, so the reactive output is held",
    )
    notes += about(
        (
            name
            for table in (GENERATORS, CONVERTERS, BATTERIES)
            for name in reactive_flow_regulators(tables[table])
        ),
        "unit",
        "regulating a reactive flow; planned by its own output, as OpenLoadFlow solves it by default",
    )
    return Units(frame, {name: c for name, c in curves.items() if not is_held[name]}, slack, notes)


def _converters(tables: Tables) -> pd.DataFrame:
    converters = tables[CONVERTERS]
    return converters.assign(target_p=-converter_consumption(tables).reindex(converters.index))


def _batteries(tables: Tables) -> pd.DataFrame:
    control = tables[BATTERY_CONTROL]
    control = control[control["voltage_regulator_on"].to_numpy(bool)]
    batteries = tables[BATTERIES].drop(columns=control.columns, errors="ignore").join(control)
    batteries["voltage_regulator_on"] = batteries.index.isin(control.index)
    batteries = batteries[batteries.index.isin([*control.index, *tables.supplement.started])]
    regulated = tables["injections"]["bus_id"].reindex(batteries["regulated_element_id"])
    return batteries.assign(regulated_bus_id=regulated.fillna("").to_numpy(object))


def _regulating_boundaries(tables: Tables) -> pd.DataFrame:
    lines, boundaries = tables["boundary_lines"], tables[BOUNDARIES]
    boundaries = boundaries[boundaries["voltage_regulator_on"].to_numpy(bool)].join(
        lines.loc[~lines["paired"].to_numpy(bool), ["bus_id"]], how="inner"
    )
    return boundaries.assign(
        min_q=-np.inf, max_q=np.inf, voltage_regulator_on=False, regulated_bus_id=boundaries["bus_id"]
    )


def _collect(tables: Tables, topology: Topology) -> pd.DataFrame:
    readers = {CONVERTERS: _converters, BATTERIES: _batteries, BOUNDARIES: _regulating_boundaries}
    sources = {GENERATORS: tables[GENERATORS]}
    sources |= {table: read(tables) for table, read in readers.items() if len(tables[table])}
    parts = []
    for table, source in sources.items():
        if len(source) and len(units := topology.energised(source)):
            if table != GENERATORS:
                is_scheduled, p = units.index.isin(tables.supplement.started), units["target_p"]
                low, high = (np.where(is_scheduled, units.get(key, p), p) for key in ("min_p", "max_p"))
                units = units.assign(min_p=np.minimum(low, p), max_p=np.maximum(high, p))
            units = units.assign(
                table=table,
                regulates=units["voltage_regulator_on"],
                regulated_bus=topology.rows(units["regulated_bus_id"]),
            )
            parts.append(units[list(_COLUMNS)].astype(_COLUMNS))
    frame = pd.concat(parts)
    return frame.set_axis(frame.index.astype(object))


def _stopped(tables: Tables, frame: pd.DataFrame, island: np.ndarray) -> Bools:
    """Generators at 0 MW that cannot run there. OpenLoadFlow too takes them for not started."""
    is_generator = (frame["table"] == GENERATORS).to_numpy()
    is_condenser = tables[GENERATORS]["condenser"].reindex(frame.index, fill_value=False).to_numpy(bool)
    stopped = ((frame["target_p"] == 0) & (frame["min_p"] > 0)).to_numpy() & ~is_condenser
    stopped &= ~frame.index.isin([*tables.supplement.started, *tables.supplement.firm_ranges])
    has_running_unit = np.isin(island, island[is_generator & ~stopped])
    return stopped & has_running_unit & (not tables.states_opf)


def _apply_active_power_control(tables: Tables, frame: pd.DataFrame, notes: list[str]) -> None:
    """OpenLoadFlow shares by `max_p` over droop. A unit at 0 MW takes no share either, which may change."""
    control = tables["activePowerControl"].reindex(frame.index)
    low, high, droop = (control[key].to_numpy(float) for key in ("min_target_p", "max_target_p", "droop"))
    droop = np.where(np.isnan(droop), DEFAULT_DROOP, droop)
    is_generator, max_p = (frame["table"] == GENERATORS).to_numpy(), frame["max_p"].to_numpy(copy=True)
    is_narrowed = is_generator & ((low > frame["min_p"]) | (high < max_p))
    frame.loc[is_narrowed, "min_p"] = np.fmax(frame["min_p"], low)[is_narrowed]
    frame.loc[is_narrowed, "max_p"] = np.fmin(frame["max_p"], high)[is_narrowed]
    notes += about(
        frame.index[is_narrowed], "generator", "the active range is that of its activePowerControl"
    )
    takes_part = is_generator & ~control["participate"].isin([False]).to_numpy() & (droop != 0)
    takes_part &= ((frame["max_p"] > frame["min_p"]) & ~frame["is_stopped"]).to_numpy() & (
        max_p <= _PLAUSIBLE_MW
    )
    frame["participation"] = np.divide(max_p, droop, out=np.zeros(len(frame)), where=takes_part).clip(min=0)


def _repair_active_ranges(tables: Tables, frame: pd.DataFrame, notes: list[str]) -> None:
    unlimited = UNLIMITED if tables.states_opf else _PLACEHOLDER
    is_generator, target = frame["table"] == GENERATORS, frame["target_p"]
    no_floor, no_ceiling = (
        is_generator & (frame["min_p"] <= -unlimited),
        is_generator & (frame["max_p"] >= unlimited),
    )
    frame.loc[no_ceiling, "max_p"] = np.inf
    if tables.states_opf:
        frame.loc[no_floor, "min_p"] = -np.inf
        return
    frame.loc[no_floor, "min_p"] = np.minimum(target[no_floor], 0.0)
    notes += about(
        frame.index[no_floor | no_ceiling],
        "generator",
        f"an active limit of {_PLACEHOLDER:g} MW or more is a placeholder; such a maximum is taken as "
        "unlimited, and such a minimum as 0 MW or the schedule if that is lower",
    )
    is_waiting = frame.index.isin(tables.supplement.started) & (target == 0)
    is_waiting |= frame.index.isin(tables.supplement.firm_ranges)
    target = target.mask(is_waiting, target.clip(frame["min_p"], frame["max_p"]))
    is_outside = (target < frame["min_p"]) | (target > frame["max_p"])
    frame["min_p"], frame["max_p"] = np.minimum(frame["min_p"], target), np.maximum(frame["max_p"], target)
    notes += about(
        frame.index[is_outside & ~frame["is_stopped"]],
        "generator",
        "the schedule is outside the active limits, which are widened to reach it",
    )
    notes += about(
        frame.index[frame["is_stopped"]],
        "generator",
        "at 0 MW with a minimum above 0, so taken as stopped: not redispatched, reactive output held",
    )


def _repair_reactive_ranges(tables: Tables, frame: pd.DataFrame, notes: list[str]) -> dict[str, Curve]:
    unlimited = UNLIMITED if tables.states_opf else _PLACEHOLDER
    curves = {}
    for name, points in tables["reactive_capability_curve_points"].groupby(level="id"):
        if name in frame.index:
            p, low, high = (
                points.sort_values("p")[["p", "min_q", "max_q"]].to_numpy().clip(-UNLIMITED, UNLIMITED).T
            )
            curve = Curve(p, np.minimum(low, high), np.maximum(low, high))
            box = curve.box(frame.at[name, "min_p"], frame.at[name, "max_p"])
            frame.loc[name, ["min_q", "max_q"]] = box
            if np.abs([low, high]).min() < unlimited:
                curves[name] = curve
    no_floor, no_ceiling = ~(frame["min_q"] > -unlimited), ~(frame["max_q"] < unlimited)
    frame.loc[no_floor, "min_q"] = -np.inf
    frame.loc[no_ceiling, "max_q"] = np.inf
    if not tables.states_opf:
        notes += about(
            frame.index[(no_floor | no_ceiling) & frame["regulates"]],
            "regulating unit",
            f"a reactive limit is missing or {_PLACEHOLDER:g} Mvar or more, and taken as unlimited",
        )
    return curves


def _choose_slack(tables: Tables, topology: Topology, frame: pd.DataFrame) -> list[str]:
    generators = frame[(frame["table"] == GENERATORS) & ~frame["is_stopped"]]
    width = generators["max_p"] - generators["min_p"]
    ranking = pd.DataFrame(
        {
            "regulates": generators["regulates"],
            "has_range": width > 0,
            "is_at_slack": generators["bus"].isin(topology.rows(tables["slackTerminal"]["bus_id"])),
            "width": width,
            "output": generators["target_p"],
            "name": generators.index,
        }
    )
    best_first = ranking.sort_values(list(ranking.columns), ascending=False)
    best_first["island"] = topology.buses["island"].to_numpy()[generators["bus"][best_first.index]]
    return best_first.drop_duplicates("island").sort_values("island").index.tolist()
