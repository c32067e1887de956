"""Which buses are energised, what they are called, and where each branch ends."""

from __future__ import annotations

from itertools import repeat

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from powsybl_facts.adapters.iidm.regions import regions_of
from powsybl_facts.adapters.iidm.tables import Tables
from powsybl_facts.adapters.phrases import about
from powsybl_facts.core.grid.elements import Ints
from powsybl_facts.errors import InputError

TWO_WINDINGS = "2_windings_transformers"
THREE_WINDINGS = "3_windings_transformers"
_CONSUMERS = ("loads", "batteries", "boundary_lines", "vsc_converter_stations", "lcc_converter_stations")
_UNSERVED = (
    ("loads", "p0", "load"),
    ("boundary_lines", "p0", "boundary line"),
    ("generators", "target_p", "generator"),
)
_BUS, _BUSBAR, _FEEDER_NODE = range(3)


class Topology:
    """The network's bus view. Bus ids of that view are positional, so buses are known by their row here.

    Attributes:
        levels: By voltage level id: `nominal_kv`, `country`, `region`.
        buses: The energised buses by bus-view id: `name` (the best connection point), `level`,
            `nominal_kv`, `region`, `island` (from 0).
        points: Every connection point by name: `level`, `node` (-1 in a bus-breaker level), and
            `bus` (-1 if it is not energised).
        ends: Every side of every branch: `id`, `side`, `table`, `level`, `node`, `bus` (-1 if open or dead).
        notes: What was left out.
        warnings: The load and generation among it.
    """

    def __init__(self, tables: Tables) -> None:
        self._layout, self.levels = _layout(tables), _levels(tables)
        every_bus = tables["buses"]
        every_bus = every_bus[~every_bus["voltage_level_id"].isin(tables.inner_levels)]
        is_live = every_bus["synchronous_component"].isin(_live_areas(tables)).to_numpy()
        live = every_bus[is_live]
        self._bus_ids = pd.Index(live.index, dtype=object)

        ends = _ends(tables)
        self.ends = ends[["id", "side", "table", "level", "node"]].assign(bus=self.rows(ends["bus_id"]))
        points = _points(tables, ends)
        self.points = points[["level", "node"]].assign(bus=self.rows(points["bus_id"]))
        best = points.reset_index().drop_duplicates("bus_id").set_index("bus_id")["name"]
        levels = self.levels.loc[live["voltage_level_id"]]
        self.buses = pd.DataFrame(
            {
                "name": best.reindex(live.index).to_numpy(object),
                "level": levels.index.to_numpy(object),
                "nominal_kv": levels["nominal_kv"].to_numpy(),
                "region": levels["region"].to_numpy(object),
                "island": np.unique(live["synchronous_component"], return_inverse=True)[1],
            },
            index=self._bus_ids,
        )
        self.notes = about(
            best.reindex(every_bus.index[~is_live]),
            "bus",
            "left out with everything connected there, as the synchronous area has no generator or no load",
        )
        self.warnings = self._left_out(tables)

    @classmethod
    def of(cls, tables: Tables, earlier: Topology | None) -> Topology:
        """The `earlier` one, of a copy with other set points or devices, if it still fits; else a new one."""
        return earlier if earlier is not None and earlier._layout == _layout(tables) else cls(tables)

    def _left_out(self, tables: Tables) -> list[str]:
        warnings = []
        for table, column, noun in _UNSERVED:
            frame = tables[table]
            is_lost = frame["connected"].to_numpy(bool) & (self.rows(frame["bus_id"]) < 0)
            if table == "boundary_lines":
                is_lost &= ~frame["paired"].to_numpy(bool)
            mw = frame[column][is_lost & (frame[column] != 0)].sort_values(ascending=False)
            cause = "nothing to supply" if table == "generators" else "no supply"
            statement = f"{mw.sum():,.6g} MW with {cause} in the intact network, left out of the plan"
            warnings += about(mw.index, noun, statement)
        return warnings

    def rows(self, bus_ids: ArrayLike) -> Ints:
        """The row in `buses` of each bus-view id; -1 for none or one that is not energised."""
        return self._bus_ids.get_indexer(pd.Index(np.asarray(bus_ids, dtype=object), dtype=object))

    def energised(self, injections: pd.DataFrame) -> pd.DataFrame:
        """The rows of an equipment table that are on an energised bus, with that bus as `bus`."""
        bus = self.rows(injections["bus_id"])
        # Indexes of Python strings go to and from pypowsybl several times faster than Arrow ones.
        return injections.assign(bus=bus).set_axis(injections.index.astype(object))[bus >= 0]


def _layout(tables: Tables) -> list[object]:
    """What building a device, starting a unit or undoing a plan can change of a topology."""
    switches = tables.network.get_switches(attributes=["open"])
    return [
        _lists(tables["buses"], "synchronous_component"),
        _lists(switches, "open"),
        _lists(tables["generators"], "bus_id"),
        tables.series_elements,
    ]


def _levels(tables: Tables) -> pd.DataFrame:
    levels = tables["voltage_levels"]
    countries = tables["substations"]["country"].astype(object).reindex(levels["substation_id"]).fillna("")
    frame = pd.DataFrame({"nominal_kv": levels["nominal_v"], "country": countries.to_numpy(object)})
    return frame.assign(region=regions_of(tables, frame["country"]))


def _live_areas(tables: Tables) -> set[int]:
    """The synchronous areas that have both a generator to balance them and something to supply."""
    area = tables["buses"]["synchronous_component"].to_dict()

    def areas_of(injections: pd.DataFrame) -> set[int]:
        return {area[bus] for bus in injections["bus_id"].tolist() if bus in area}

    generators = tables["generators"]
    consuming = areas_of(generators[(generators["min_p"] < 0) & (generators["max_p"] <= 0)])
    # Area 0 is the largest, whose consumers may all be generators with a negative output.
    supplied = consuming.union({0}, *(areas_of(tables[name]) for name in _CONSUMERS))
    live = areas_of(generators) & supplied
    if not live:
        raise InputError(
            f"network '{tables.network.id}': no connected generator supplies any load; "
            "connect at least one, to hold the voltage and balance the losses"
        )
    return live


def _ends(tables: Tables) -> pd.DataFrame:
    rows: list[tuple[str, int, str, str, str, int]] = []

    def add(table: str, ids: pd.Index, frame: pd.DataFrame, side: int, mark: str) -> None:
        _, *terminals = _lists(frame, f"voltage_level{mark}_id", f"bus{mark}_id", f"node{mark}")
        rows.extend(zip(ids.tolist(), repeat(side), repeat(table), *terminals))

    for table, count in (("lines", 2), (TWO_WINDINGS, 2), (THREE_WINDINGS, 3)):
        for side in range(1, count + 1):
            add(table, tables[table].index, tables[table], side, str(side))
    if len(halves := tables["boundary_lines"]):
        ties = tables["tie_lines"]
        for side in (1, 2):
            add("tie_lines", ties.index, halves.loc[ties[f"boundary_line{side}_id"]], side, "")
        unpaired = halves[~halves["paired"].to_numpy(bool)]
        add("boundary_lines", unpaired.index, unpaired, 1, "")
    ends = pd.DataFrame(rows, columns=["id", "side", "table", "level", "bus_id", "node"], dtype=object)
    return ends.astype({"side": int, "node": int})


def _points(tables: Tables, ends: pd.DataFrame) -> pd.DataFrame:
    """Every connection point, each bus's best name first."""
    kinds = tables["voltage_levels"]["topology_kind"].drop(list(tables.inner_levels))
    bus_breaker = set(kinds.index[kinds == "BUS_BREAKER"])
    rows: list[tuple[int, int, str, str, str]] = []
    if bus_breaker:
        buses = tables.network.get_bus_breaker_view_buses(attributes=["voltage_level_id", "bus_id"])
        rows += [
            (_BUS, -1, name, level, bus)
            for name, level, bus in zip(*_lists(buses, "voltage_level_id", "bus_id"), strict=True)
            if level in bus_breaker
        ]
    if len(bus_breaker) < len(kinds):
        injections = _lists(tables["injections"], "type", "voltage_level_id", "node", "bus_id")
        for name, kind, level, node, bus in zip(*injections, strict=True):
            if kind == "BUSBAR_SECTION":
                rows.append((_BUSBAR, node, name, level, bus))
            elif level not in bus_breaker:
                rows.append((_FEEDER_NODE, node, f"{level}#{node}", level, bus))
        rows += [
            (_FEEDER_NODE, node, f"{level}#{node}", level, bus)
            for _, level, node, bus in zip(*_lists(ends, "level", "node", "bus_id"), strict=True)
            if level not in bus_breaker
        ]
    points = pd.DataFrame(sorted(rows), columns=["rank", "node", "name", "level", "bus_id"])
    return points.drop_duplicates("name").set_index("name")


def _lists(frame: pd.DataFrame, *columns: str) -> list[list]:
    return [frame.index.tolist(), *(frame[column].tolist() for column in columns)]
