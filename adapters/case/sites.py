"""The study's candidates, or a plan's devices, as the core's sites."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from powsybl_facts.adapters.equipment.device_kind import DeviceKind, Places
from powsybl_facts.adapters.equipment.kinds import DEVICE_KINDS
from powsybl_facts.adapters.equipment.life_cycle import LifeCycle
from powsybl_facts.adapters.iidm.selectors import select, unknown_ids
from powsybl_facts.adapters.records.plan import Device
from powsybl_facts.adapters.records.section import Selector
from powsybl_facts.adapters.study.investment import Build
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.adapters.study.years import stage_years
from powsybl_facts.core.grid.arrays import Bools, Floats, Ints
from powsybl_facts.core.grid.elements import BASE_MVA, Grid
from powsybl_facts.core.grid.levers import Parameter
from powsybl_facts.core.security.outages import Contingency
from powsybl_facts.core.sites import Sites
from powsybl_facts.errors import Faults, InputError

_FEEDER_NODE = re.compile(r"#\d+$")
# Of the investment. Where waiting for the next stage saves nothing, it still settles that one waits.
_LEAST_GAIN_OF_WAITING = 1e-6


def _free_places(kind: DeviceKind, grid: Grid) -> dict[str, int]:
    """The connection points, or the lines that may have such a device and have none yet."""
    if not kind.is_on_line:
        return grid.connection_points
    levers = grid.controls.levers
    taken = {*levers.effects.place[levers.main[levers.effects.lever] == kind.parameter].tolist()}
    return {name: row for name, row in kind.branches(grid).items() if row not in taken}


def _choose(selector: Selector, places: dict[str, tuple[Grid, int]], key: str) -> list[str]:
    """Apply a selector to names, each with a bus that gives its voltage and region."""
    kv = [grid.buses.nominal_kv[bus] for grid, bus in places.values()]
    regions = [grid.buses.region[bus] for grid, bus in places.values()]
    chosen = select(selector, list(places), kv, regions, f"{key}.candidates")
    return [name for name, is_chosen in zip(places, chosen, strict=True) if is_chosen]


def _bus_locations(kind: DeviceKind, grids: Sequence[Grid], selector: Selector, lost: set[str]) -> list[str]:
    points = {name: (grid, bus) for grid in reversed(grids) for name, bus in grid.connection_points.items()}
    chosen = _choose(selector, points, kind.key)
    if selector.ids is not None:
        return chosen
    # One site per bus is enough, and excluding any point of a bus excludes the bus.
    wanted: set[str] = set()
    for grid in grids:
        is_site = grid.buses.is_real.copy()
        is_site[
            [grid.connection_points[name] for name in selector.exclude if name in grid.connection_points]
        ] = False
        wanted |= _safest_points(grid, is_site, lost)
    return [name for name in chosen if name in wanted]


def _safest_points(grid: Grid, is_site: Bools, lost: set[str]) -> set[str]:
    """Of each of these buses, a busbar that no outage loses; all of them if there is none."""
    points = {bus: [grid.buses.id[bus]] for bus in np.flatnonzero(is_site).tolist()}
    for name, bus in grid.connection_points.items() if lost else ():
        if bus in points and not _FEEDER_NODE.search(name):
            points[bus].append(name)
    return {name for own in points.values() for name in [n for n in own if n not in lost][:1] or own}


def _line_locations(kind: DeviceKind, grids: Sequence[Grid], selector: Selector) -> list[str]:
    lines = {
        name: (grid, int(grid.branches.fr[row]))
        for grid in reversed(grids)
        for name, row in kind.branches(grid).items()
    }
    free = {name for grid in grids for name in _free_places(kind, grid)}
    return [name for name in _choose(selector, lines, kind.key) if name in free]


def _rated_ka(grid: Grid, branch: Ints) -> Floats:
    limit = np.full(len(grid.branches.id), np.inf)
    np.minimum.at(limit, grid.flow_limits.branch, grid.flow_limits.permanent)
    return limit[branch] * BASE_MVA / (np.sqrt(3) * grid.buses.nominal_kv[grid.branches.fr[branch]])


def _locate(kind: DeviceKind, grids: Sequence[Grid], locations: Sequence[str]) -> tuple[Ints, Places]:
    """Each site's index in each grid, and what it is like there (NaN if no grid has it)."""
    index = np.full((len(grids), len(locations)), -1)
    scale, rated_ka = np.full(len(locations), np.nan), np.zeros(len(locations))
    for row, grid in zip(index, grids, strict=True):
        free = _free_places(kind, grid)
        row[:] = [free.get(name, -1) for name in locations]
        found = np.flatnonzero(row >= 0)
        own = kind.scale(grid, row[found])
        scale[found] = np.where(np.isnan(scale[found]), own, scale[found])
        if kind.is_on_line:
            rated_ka[found] = np.maximum(rated_ka[found], _rated_ka(grid, row[found]))
        differing = found[~np.isclose(scale[found], own, rtol=1e-9, atol=0)]
        if len(differing) and kind.parameter is Parameter.REACTANCE:
            raise InputError(
                *(
                    f"line '{locations[site]}' has different reactances in different snapshots; "
                    f"make them agree, or leave it out with {kind.key}.candidates.exclude"
                    for site in differing[:20]
                )
            )
    return index, Places(scale, rated_ka)


@dataclass(frozen=True)
class _Lot:
    """Sites of one kind. Each figure is in the kind's unit, for all of them or one by one."""

    kind: DeviceKind
    locations: Sequence[str]
    index: Ints
    scale: Floats
    price: Any
    site_cost: Any
    smallest: Any
    largest: Any
    step: float
    life_cycle: float = 1.0
    is_given: bool = False
    year: int = 1

    def during(self, years: Sequence[int], first: int, end: float = np.inf) -> _Lot:
        """Only in the grids from one year up to another."""
        is_during = (first <= np.array(years)) & (np.array(years) < end)
        return replace(self, index=np.where(is_during[:, None], self.index, -1), year=first)

    def sites(self, first_device: int, is_open: Any = True) -> dict[str, Any]:
        kind, scale, locations = self.kind, self.scale, np.array(self.locations, object)
        kept = np.broadcast_to((self.largest > 0) & (self.smallest <= self.largest) & is_open, len(scale))
        columns = {
            "kind": np.array(kind.key, object),
            "location": locations,
            "label": np.array([f"{kind.prefix}-{name}" for name in self.locations], object),
            "parameter": int(kind.parameter),
            "factor": complex(kind.factor),
            "is_two_sided": kind.is_two_sided,
            "after_outage": int(kind.after_outage),
            "section": self.step * bool(kind.operated_as) / scale,
            "unit": scale,
            "price": self.price * scale * self.life_cycle,
            "site_cost": np.asarray(self.site_cost, float) * self.life_cycle,
            "life_cycle": self.life_cycle,
            "min_size": self.smallest / scale,
            "max_size": self.largest / scale,
            "step": self.step / scale,
            "given": self.largest * self.is_given / scale,
            "device": first_device + np.arange(len(scale)),
            "year": self.year,
        }
        full = {name: np.broadcast_to(column, len(scale))[kept] for name, column in columns.items()}
        return full | {"index": self.index[:, kept]}


def _joined(groups: Sequence[Sequence[_Lot]], grids: int, stages: Sequence[int] = ()) -> Sites:
    """Each group has the same devices in one stage after another. Each of `stages` has a budget."""
    none = _Lot(DEVICE_KINDS["svc"], [], np.zeros((grids, 0), int), np.zeros(0), 0.0, 0.0, 0.0, 0.0, 0.0)
    parts, first_device = [none.sites(0)], 0
    for group in groups:
        is_open = np.full(len(group[0].locations), len(group) == 1)
        for lot in group:
            is_open = is_open | (lot.index >= 0).any(axis=0)  # Nothing is built on a line before the line is.
            parts.append(lot.sites(first_device, is_open))
        first_device += len(group[0].locations)
    columns = {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}
    by_stage = [columns["year"] == year for year in stages]
    return Sites(**columns, is_paid_from=np.array([columns["year"] > 0, *by_stage]))


def _candidates(kind: DeviceKind, table: Any, grids: Sequence[Grid], lost: set[str]) -> _Lot:
    if kind.is_on_line:
        locations = _line_locations(kind, grids, table.candidates)
    else:
        locations = _bus_locations(kind, grids, table.candidates, lost)
    index, places = _locate(kind, grids, locations)
    offer = kind.catalogue(table, places)
    smallest, largest, step = max(offer.smallest, offer.step), offer.largest, offer.step
    if step:
        smallest, largest = np.ceil(smallest / step - 1e-9) * step, np.floor(largest / step + 1e-9) * step
    return _Lot(kind, locations, index, places.scale, offer.price, table.site_cost, smallest, largest, step)


def _life_cycle(table: Any, study: Study, year: int) -> float:
    return LifeCycle(
        table.lifetime_years, table.upkeep, study.horizon_years, study.discount_rate, year - 1
    ).factor


def _by_stage(lot: _Lot, table: Any, years: Sequence[int], study: Study) -> list[_Lot]:
    """Each at the cost of building then, less that of building in the next stage: see `Sites`."""
    stages = stage_years(study)
    costs = -np.diff([_life_cycle(table, study, year) for year in stages], append=0.0)
    costs[:-1] = np.maximum(costs[:-1], _LEAST_GAIN_OF_WAITING)
    return [
        replace(lot.during(years, first, end), life_cycle=cost)
        for first, end, cost in zip(stages, [*stages[1:], np.inf], costs.tolist(), strict=True)
    ]


def _proposed(build: Build, key: str, grids: Sequence[Grid], study: Study) -> _Lot:
    """At the prices of its kind's table, whose candidates and sizes do not bind it."""
    kind, table, size = DEVICE_KINDS[build.kind], getattr(study, build.kind), build.capacity
    if table is None:
        raise InputError(f"{key}: it needs a price; add the table [{build.kind}]")
    free = [name for grid in grids for name in _free_places(kind, grid)]
    if faults := unknown_ids([build.location], free, f"{key}.location"):
        raise InputError(*faults)
    index, places = _locate(kind, grids, [build.location])
    offer = kind.catalogue(table, places)
    if kind.parameter is Parameter.REACTANCE and size >= places.scale[0]:
        raise InputError(f"{key}.capacity: must be below the line's reactance of {places.scale[0]:.6g} ohm")
    if getattr(table, "cost_per_mvar", None) and kind.is_on_line and np.isinf(places.rated_ka[0]):
        raise InputError(f"{key}: a price per Mvar needs a limit on '{build.location}', which has none")
    if (
        kind.is_on_line
        and sum((own.kind, own.location) == (build.kind, build.location) for own in study.build) > 1
    ):
        raise InputError(f"{key}: '{build.location}' can take only one device of this kind")
    # Equal sections, none larger than the catalogue's.
    step = size / np.ceil(size / offer.step - 1e-9) if kind.operated_as else 0.0
    lot = _Lot(kind, [build.location], index, places.scale, offer.price, table.site_cost, size, size, step)
    return replace(lot, life_cycle=_life_cycle(table, study, build.year), is_given=True)


def candidate_sites(
    grids: Sequence[Grid], years: Sequence[int], study: Study, contingencies: Sequence[Contingency] = ()
) -> Sites:
    """Every site that the study allows and for which the catalogue has a size. `years` are the grids'.

    Raises:
        InputError: With every candidate that the network does not have.
    """
    lots, lost = [], {name for outage in contingencies for name in (*outage.elements, *outage.parts)}
    with Faults() as faults:
        for number, build in enumerate(study.build, start=1):
            with faults.attempt():
                lots.append([_proposed(build, f"build[{number}]", grids, study).during(years, build.year)])
        for key, kind in DEVICE_KINDS.items():
            with faults.attempt():
                if (table := getattr(study, key)) is not None:
                    lots.append(_by_stage(_candidates(kind, table, grids, lost), table, years, study))
    return _joined(lots, len(grids), sorted(stage.year for stage in study.stage))


def device_sites(grids: Sequence[Grid], years: Sequence[int], devices: Sequence[Device]) -> Sites:
    """One site per device of a plan and per enlargement, with the size that then stands as its only one.

    Raises:
        InputError: With every device that has no place in the network.
    """
    places: dict[str, tuple[Ints, Floats]] = {}
    for key in {device.kind for device in devices}:
        own = [device for device in devices if device.kind == key]
        index, found = _locate(DEVICE_KINDS[key], grids, [device.location for device in own])
        places |= {device.id: (index[:, [n]], found.scale[[n]]) for n, device in enumerate(own)}
    lots, faults, owners = [], [], [device.enlarges or device.id for device in devices]
    for d, owner in zip(devices, owners, strict=True):
        own = [other for other, name in zip(devices, owners, strict=True) if name == owner]
        size = max(sum(other.capacity for other in own if other.year <= d.year), 1e-12)
        kind, (index, scale) = DEVICE_KINDS[d.kind], places[d.id]
        scale = np.array([d.rating_mva]) if d.rating_mva else scale  # It adds the same share to other limits.
        if index.max() < 0 or (kind.parameter is Parameter.REACTANCE and size >= scale[0]):
            faults.append(f"device '{d.id}': the network has no live, uncompensated '{d.location}' for it")
        lot = _Lot(kind, [d.location], index, scale, d.unit_price, d.site_cost, size, size, d.step or 0.0)
        end = min((other.year for other in own if other.year > d.year), default=np.inf)
        lots.append([lot.during(years, d.year, end)])
    if faults:
        raise InputError(*faults)
    return replace(_joined(lots, len(grids)), device=np.array([*map(owners.index, owners)], int))
