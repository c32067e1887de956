"""What a study says about one snapshot's generators, for the core."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.selectors import is_among, select
from powsybl_facts.adapters.iidm.service import put_in_service
from powsybl_facts.adapters.iidm.supplement import read_supplement
from powsybl_facts.adapters.iidm.tables import read_table
from powsybl_facts.adapters.phrases import about
from powsybl_facts.adapters.records.profiles import Profiles
from powsybl_facts.adapters.study.scenarios import Generators
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.core.grid.elements import Bools, Floats, Grid
from powsybl_facts.core.scenarios.commitment import MeritOrder, UnitConditions, running_costs
from powsybl_facts.errors import InputError

_NOT_MODELLED = "Ramps, minimum up and down times and start-up costs are not modelled."


@dataclass(frozen=True)
class Fleet:
    """By unit of the grid.

    Attributes:
        is_weather_bound: Wind and solar units.
        weather_caps: These cannot be told to produce more than they do in the snapshot.
        never_stops: Condensers, dispatchable loads, and what is not a generator.
        is_idle: Off, unless a series says otherwise.
        is_load: MATPOWER's dispatchable loads.
        is_exchange: External grids.
    """

    is_weather_bound: Bools
    weather_caps: Floats
    never_stops: Bools
    is_idle: Bools
    is_load: Bools
    merit_order: MeritOrder | None
    is_exchange: Bools

    def load_scales(self, scale: float) -> Floats:
        """The factor on each unit's range where every load is scaled."""
        return np.where(self.is_load, max(scale, 1e-9), 1.0)  # An unlimited range times 0 is no number.

    def at_load(self, scale: float) -> UnitConditions:
        """The snapshot's conditions with every load scaled."""
        return UnitConditions(
            available=self.weather_caps,
            is_off=self.is_idle,
            scale=self.load_scales(scale),
            merit_order=self.merit_order,
            is_exchange=self.is_exchange,
        )


def put_units_in_service(network: Network, study: Study, profiles: Profiles | None) -> list[str]:
    """Those that have a series, and under merit order those that are connected but stopped; returns notes."""
    named = [] if profiles is None else [*profiles.generator_p, *profiles.generator_available]
    changed = {name for change in study.change for name in (*change.in_service, *change.out_of_service)}
    named = [name for name in named if name not in changed]  # Their years decide.
    notes = about(
        put_in_service(network, named),
        "generator",
        "out of service in the network, and put in by their series",
    )
    if study.generators.commitment == "merit_order":
        connected = network.get_generators(attributes=["connected"])["connected"]
        stopped = put_in_service(network, connected.index[connected.to_numpy(bool)].difference(named))
        notes += about(stopped, "generator", "stopped in the network, and free to start in merit order")
    return notes


def with_rivers(grid: Grid, network: Network, profiles: Profiles | None) -> Grid:
    """Hydro with a series of availability and no price on its water is renewable: the rest is spilled."""
    units = grid.generators
    if profiles is None or units.is_renewable is None or not grid.has_costs:
        return grid
    sources = read_table(network, "generators", ["energy_source"])["energy_source"]
    rivers = sources.index[sources == "HYDRO"].intersection(profiles.generator_available.columns)
    is_river = is_among(units.id, rivers) & (running_costs(grid, units.p_max) <= 0)
    return replace(grid, generators=replace(units, is_renewable=units.is_renewable | is_river))


def read_fleet(network: Network, grid: Grid, settings: Generators, notes: list[str]) -> Fleet:
    """The fleet of a network that has been imported as this grid.

    Raises:
        InputError: If the study's commitment cannot be applied to it.
    """
    units, states_opf = grid.generators, network.source_format == "MATPOWER"
    table = read_table(network, "generators", ["energy_source", "condenser"])
    is_weather_bound = table["energy_source"].reindex(units.id).isin(["WIND", "SOLAR"]).to_numpy()
    is_condenser = table["condenser"].reindex(units.id, fill_value=True).to_numpy(bool)
    is_exchange = is_among(units.id, read_supplement(network).exchanges)
    never_stops = (
        is_condenser | is_exchange | ((units.p_max <= 0) & ((units.p_min < 0) | (units.q_max > units.q_min)))
    )
    is_load = states_opf & is_among(units.id, table.index) & (units.p_max == 0) & (units.p_min < 0)
    notes += about(units.id[is_load], "dispatchable load", "multiplied by each load scale, as in MATPOWER")
    # A MATPOWER case's dispatch is only a guess.
    caps = np.where(is_weather_bound & (not states_opf), np.maximum(units.p, 0), np.inf)
    is_idle, merit_order = is_among(units.id, read_supplement(network).started), None
    if settings.commitment == "schedule":
        is_idle |= units.p == 0
        notes.append(f"Units are off where their schedule is 0, condensers apart. {_NOT_MODELLED}")
    elif settings.commitment == "merit_order":
        merit_order = _merit_order(grid, settings, never_stops, notes)
        is_idle &= ~units.is_movable & ~merit_order.must_run
    return Fleet(
        is_weather_bound, caps, never_stops, is_idle & ~never_stops, is_load, merit_order, is_exchange
    )


def _merit_order(grid: Grid, settings: Generators, never_stops: Bools, notes: list[str]) -> MeritOrder:
    if not grid.has_costs:
        raise InputError(
            'generators.commitment = "merit_order" needs costs; give a table as generators.costs'
        )
    units, buses, wanted = grid.generators, grid.buses, settings.must_run
    kv, regions = buses.nominal_kv[units.bus], buses.region[units.bus]
    must_run = select(wanted, units.id, kv, regions, "generators.must_run")
    notes.append(
        "Units start in the order of their mean cost at full output, until they cover the load, the losses "
        f"and a reserve of {100 * settings.reserve:g} %; more start where the network needs them without new "
        f"devices. The plan runs the same units as the baseline. {_NOT_MODELLED}"
    )
    notes += about(units.id[must_run], "generator", "must run whenever available")
    return MeritOrder(settings.reserve, must_run | never_stops)
