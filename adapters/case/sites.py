"""The study's candidates, or a plan's devices, as the core's sites."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from powsybl_facts.adapters.iidm.selectors import select
from powsybl_facts.adapters.records.plan import Device
from powsybl_facts.adapters.records.section import Selector
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.core.grid.elements import BASE_MVA, Bools, Floats, Grid, Ints
from powsybl_facts.core.problem import Sites
from powsybl_facts.errors import Faults, InputError


def ohm_per_unit(grid: Grid, branch: Ints | int) -> Floats:
    """A line's reactance in ohm: what a compensation of 1 stands for."""
    return grid.branches.x[branch] * grid.buses.nominal_kv[grid.branches.fr[branch]] ** 2 / BASE_MVA


def _free_lines(grid: Grid) -> dict[str, int]:
    """The lines that may be compensated and are not yet."""
    is_free = grid.branches.is_compensable.copy()
    is_free[grid.installed.index[grid.installed.is_series]] = False
    return dict(zip(grid.branches.id[is_free], np.flatnonzero(is_free).tolist(), strict=True))


def _choose(selector: Selector, places: dict[str, tuple[Grid, int]], key: str) -> list[str]:
    """Apply a selector to names, each with a bus that gives its voltage and country."""
    kv = [grid.buses.nominal_kv[bus] for grid, bus in places.values()]
    countries = [grid.buses.country[bus] for grid, bus in places.values()]
    chosen = select(selector, list(places), kv, countries, key)
    return [name for name, is_chosen in zip(places, chosen, strict=True) if is_chosen]


def _svc_locations(grids: Sequence[Grid], selector: Selector) -> list[str]:
    points = {name: (grid, bus) for grid in reversed(grids) for name, bus in grid.connection_points.items()}
    chosen = _choose(selector, points, "svc.candidates")
    if selector.ids is not None:
        return chosen
    # One site per bus is enough, and excluding any point of a bus excludes the bus.
    wanted: set[str] = set()
    for grid in grids:
        is_site = grid.buses.is_real.copy()
        is_site[
            [grid.connection_points[name] for name in selector.exclude if name in grid.connection_points]
        ] = False
        wanted.update(grid.buses.id[is_site])
    return [name for name in chosen if name in wanted]


def _series_locations(grids: Sequence[Grid], selector: Selector) -> list[str]:
    lines = {
        name: (grid, int(grid.branches.fr[row]))
        for grid in reversed(grids)
        for row, name in enumerate(grid.branches.id)
        if grid.branches.is_compensable[row]
    }
    free = {name for grid in grids for name in _free_lines(grid)}
    return [name for name in _choose(selector, lines, "series.candidates") if name in free]


def _locate(grids: Sequence[Grid], locations: Sequence[str], is_series: Bools) -> tuple[Ints, Floats]:
    """Each site's index in each grid, and its Mvar or ohm per unit of size (NaN if no grid has it)."""
    index, unit = np.full((len(grids), len(locations)), -1), np.where(is_series, np.nan, BASE_MVA)
    for row, grid in zip(index, grids, strict=True):
        lookups = grid.connection_points, _free_lines(grid)
        row[:] = [
            lookups[kind].get(name, -1) for name, kind in zip(locations, is_series.tolist(), strict=True)
        ]
        lines = np.flatnonzero(is_series & (row >= 0))
        ohm = ohm_per_unit(grid, row[lines])
        unit[lines] = np.where(np.isnan(unit[lines]), ohm, unit[lines])
        differing = lines[~np.isclose(unit[lines], ohm, rtol=1e-9, atol=0)]
        if len(differing):
            raise InputError(
                *(
                    f"line '{locations[site]}' has different reactances in different snapshots; "
                    "make them agree, or leave it out with series.candidates.exclude"
                    for site in differing[:20]
                )
            )
    return index, unit


def candidate_sites(grids: Sequence[Grid], study: Study) -> Sites:
    """Every site that the study allows and for which the catalogue has a size.

    Raises:
        InputError: With every candidate that the network does not have.
    """
    svc, series = study.svc, study.series
    buses: list[str] = []
    lines: list[str] = []
    with Faults() as faults:
        with faults.attempt():
            buses = _svc_locations(grids, svc.candidates)
        with faults.attempt():
            lines = _series_locations(grids, series.candidates)
    locations = np.array(buses + lines, dtype=object)
    is_series = np.arange(len(locations)) >= len(buses)
    index, unit = _locate(grids, buses + lines, is_series)
    step = np.where(is_series, series.step_ohm or 0.0, svc.step_mvar or 0.0)
    smallest = np.maximum(np.where(is_series, series.min_ohm, svc.min_mvar), step)
    largest = np.where(
        is_series, np.minimum(series.max_compensation * unit, series.max_ohm or np.inf), svc.max_mvar
    )
    stepped = step > 0
    smallest[stepped] = np.ceil(smallest[stepped] / step[stepped] - 1e-9) * step[stepped]
    largest[stepped] = np.floor(largest[stepped] / step[stepped] + 1e-9) * step[stepped]
    kept = (largest > 0) & (smallest <= largest)
    return Sites(
        location=locations[kept],
        is_series=is_series[kept],
        index=index[:, kept],
        unit=unit[kept],
        price=(np.where(is_series, series.cost_per_ohm, svc.cost_per_mvar) * unit)[kept],
        site_cost=np.where(is_series, series.site_cost, svc.site_cost).astype(float)[kept],
        min_size=(smallest / unit)[kept],
        max_size=(largest / unit)[kept],
        step=(step / unit)[kept],
    )


def device_sites(grids: Sequence[Grid], devices: Sequence[Device]) -> Sites:
    """One site per device of a plan, with the device's size as its only one.

    Raises:
        InputError: With every device that has no place in the network.
    """
    is_series = np.array([device.kind == "series" for device in devices], dtype=bool)
    locations = [device.location for device in devices]
    index, unit = _locate(grids, locations, is_series)
    sizes = np.array([device.capacity for device in devices]) / unit
    faults = [
        f"device '{device.id}': the network has no live, uncompensated '{device.location}' for it"
        for device, found, size in zip(devices, index.max(axis=0) >= 0, sizes, strict=True)
        if not found or (device.kind == "series" and size >= 1)
    ]
    if faults:
        raise InputError(*faults)
    return Sites(
        location=np.array(locations, dtype=object),
        is_series=is_series,
        index=index,
        unit=unit,
        price=np.array([device.unit_price for device in devices]) * unit,
        site_cost=np.array([device.site_cost for device in devices], dtype=float),
        min_size=sizes,
        max_size=sizes,
        step=np.zeros(len(devices)),
    )
