"""Write a network and its time series as an environment that `grid2op.make` opens."""

from __future__ import annotations

import glob
import json
import math
import os
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pypowsybl as pp
from numpy.polynomial.polynomial import polyval
from pypowsybl.network import Network

from powsybl_facts.adapters.files.atomic import atomic_folder, check_writable
from powsybl_facts.adapters.formats.grid2op import characteristics
from powsybl_facts.adapters.formats.grid2op.chronics import DEFAULT_START, FILE_STEMS
from powsybl_facts.adapters.formats.grid2op.environment import NO_LIMIT_A
from powsybl_facts.adapters.formats.pandapower.injections import DEFAULT_MAX_P_MW
from powsybl_facts.adapters.grid2op.devices import (
    DEVICES_FILE,
    Wiring,
    read_wiring,
    set_in_network,
    write_wiring,
)
from powsybl_facts.adapters.iidm.configuration import exchange_parameters
from powsybl_facts.adapters.iidm.copying import copy_network
from powsybl_facts.adapters.iidm.java_errors import cause_of
from powsybl_facts.adapters.iidm.load_flow import store_slack
from powsybl_facts.adapters.iidm.supplement import read_supplement
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.adapters.powsybl.read.importing import import_grid
from powsybl_facts.adapters.records.profiles import Profiles
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.core.grid.elements import BASE_MVA, FlowKind, Grid
from powsybl_facts.errors import InputError

ENTRIES = ("config.py", "grid.xiidm", "grid_layout.json", "chronics", characteristics.FILE_NAME)
TABLES_EPISODE = "series"

_USUAL_BUSBARS = 2
_LONGEST_STEP_MIN = 24 * 60 - 1
_CONFIG = """

config = {{
    "backend_class": PowSyBlBackend,
    "action_class": PlayableAction,
    "chronics_class": Multifolder,
    "grid_value_class": GridStateFromFileWithForecasts,
    "thermal_limits": {limits},
}}
"""
_CONFIG_IMPORTS = (
    "from grid2op.Action import PlayableAction\n"
    "from grid2op.Chronics import GridStateFromFileWithForecasts, Multifolder\n"
)


def write_environment(
    reinforced: Network,
    profiles: Profiles,
    folder: str | os.PathLike[str],
    notes: list[str],
    study: Study | None = None,
    wiring: Sequence[Wiring] = (),
) -> None:
    """Write the environment's `ENTRIES`, all or nothing.

    Args:
        reinforced: It is not changed.
        profiles: An element that they lack keeps the network's value.
        folder: New, or an earlier export, or one with none of those entries.
        notes: Gains a sentence for everything that Grid2Op cannot hold as it is.
        study: Gives overridden limits and costs.
        wiring: The devices, with their set points.

    Raises:
        InputError: If the folder cannot be used, or Grid2Op cannot represent the network.
    """
    check_export_folder(folder)
    reinforced = copy_network(reinforced)
    set_in_network(reinforced, wiring, {wire.id: wire.set_point for wire in wiring})
    grid = import_grid(reinforced, study or Study(), original_snapshot=False).grid
    network = _playable(reinforced, grid, notes)
    limits = thermal_limits(network, grid, notes)
    units = _characteristics(network, grid, notes)
    tables = _chronics(network, grid, profiles)
    with atomic_folder(folder, lambda names: owned_entries(Path(folder), names)) as draft:
        config = backend_source(network) + _CONFIG.format(limits=limits_source(limits))
        (draft / "config.py").write_text(config, encoding="utf-8")
        (draft / "grid_layout.json").write_text(_layout(network), encoding="utf-8")
        network.save(draft / "grid.xiidm", "XIIDM", exchange_parameters())
        # Grid2Op would read such ids as numbers, and then miss them.
        if pd.to_numeric(units.index, errors="coerce").notna().all():
            notes.append("The generators' ids are numbers, so the environment offers no redispatch.")
        else:
            units.to_csv(draft / characteristics.FILE_NAME, index_label="name")
        for episode, steps in profiles.episodes().items():
            path = draft / "chronics" / (episode or TABLES_EPISODE)
            path.mkdir(parents=True)
            for key, table in tables.items():
                for suffix, rows in (("", steps), ("_forecasted", [*steps[1:], steps[-1]])):
                    file = path / f"{FILE_STEMS[key][0]}{suffix}.csv"
                    table.iloc[rows].to_csv(file, sep=";", index=False, float_format="%.9g")
            _write_clock(path, profiles.names[steps[0]], profiles.hours[steps], notes)
        write_wiring(draft, wiring)
    notes.append("The forecast of each step is the next step itself.")


def check_export_folder(folder: str | os.PathLike[str]) -> None:
    """Raise `InputError` if the folder cannot be written, or holds an environment that is not an export."""
    check_writable(folder)
    owned_entries(Path(folder), ENTRIES)


def owned_entries(folder: Path, written: Iterable[str]) -> list[str]:
    """What an earlier export left in a folder.

    Raises:
        InputError: If anything else is in the way of the entries to be written.
    """
    config, owned = folder / "config.py", list[str]()
    if (folder / DEVICES_FILE).is_file():
        owned = [DEVICES_FILE, *read_wiring(folder)[1]]
    elif config.is_file() and config.read_bytes().startswith(_backend_module().partition("\n")[0].encode()):
        owned = list(ENTRIES)
    if theirs := [name for name in (*written, "grid.json") if name not in owned and (folder / name).exists()]:
        raise InputError(f"{folder}: it has {listing(theirs)}, not from an export; choose another folder")
    return [glob.escape(name) for name in owned]


def busbar_count(network: Network) -> int:
    """How many busbars Grid2Op needs in each substation."""
    return max(_USUAL_BUSBARS, int(network.get_buses(attributes=["voltage_level_id"]).value_counts().max()))


def _layout(network: Network) -> str:
    """The substations on a circle, since Grid2Op warns if they have no position."""
    levels = network.get_voltage_levels(attributes=[]).index
    points = 15 * len(levels) * np.exp(2j * np.pi * np.arange(len(levels)) / len(levels))
    return json.dumps({name: [round(z.real), round(z.imag)] for name, z in zip(levels, points, strict=True)})


def _backend_module() -> str:
    return files("powsybl_facts.adapters.grid2op").joinpath("backend.py").read_text(encoding="utf-8")


def backend_source(network: Network) -> str:
    """The start of a `config.py`, which defines `PowSyBlBackend`."""
    source = _backend_module().replace("from pypowsybl.network", _CONFIG_IMPORTS + "from pypowsybl.network")
    is_split = read_supplement(network).split_transformer_shunt
    return f"{source}\n\nPowSyBlBackend.split_transformer_shunt = {is_split}"


def limits_source(limits: pd.Series) -> str:
    """A dictionary for a `config.py`. `!a` writes any id as a string literal."""
    entries = "".join(f"        {name!a}: {amperes:.9g},\n" for name, amperes in limits.items())
    return f"{{  # amperes at side 1\n{entries}    }}"


def _playable(reinforced: Network, grid: Grid, notes: list[str]) -> Network:
    """A copy with one balancing unit, and without what would end an episode at its first step."""
    network = copy_network(reinforced)
    if len(grid.slack_generator) > 1:
        raise InputError(
            f"network '{network.id}' has {len(grid.slack_generator)} synchronous areas, and Grid2Op plays "
            f"only one; their slack units are {listing(grid.generators.id[grid.slack_generator])}"
        )
    if (count := busbar_count(network)) > _USUAL_BUSBARS:
        notes.append(
            f"A voltage level has {count} buses, so open it with grid2op.make(folder, n_busbar={count})."
        )
    injections = network.get_loads(attributes=[]).index.union(network.get_generators(attributes=[]).index)
    if len(dead := injections.difference([*grid.loads.id, *grid.generators.id])):
        network.remove_elements(dead.tolist())
        notes.append(
            f"Grid2Op allows no disconnected load or generator, so these were removed: {listing(dead)}."
        )
    generators = network.get_generators(attributes=[]).index
    slack = grid.generators.id[grid.slack_generator].tolist()
    store_slack(network, slack)
    controls = pd.DataFrame({"participate": generators.isin(slack), "droop": 4.0}, index=generators)
    network.create_extensions("activePowerControl", controls)
    notes.append(
        f"In Grid2Op, {listing(slack)} covers the losses and any imbalance, and no reactive limit applies."
    )
    return network


def thermal_limits(network: Network, grid: Grid, notes: list[str]) -> pd.Series:
    """Amperes at side 1, for every branch that Grid2Op has."""
    try:
        with pp.grid2op.Backend(
            copy_network(network),
            buses_per_voltage_level=busbar_count(network),
            connect_all_elements_to_first_bus=False,
        ) as backend:
            names = backend.get_string_value(pp.grid2op.StringValueType.BRANCH_NAME).tolist()
    except pp.PyPowsyblError as error:
        raise InputError(
            f"network '{network.id}': the PowSyBl backend refuses it: {cause_of(error)}"
        ) from None
    limits = grid.flow_limits
    limited = pd.Index(grid.branches.id[limits.branch], dtype=object)
    tightest = pd.Series(limits.permanent, limited, dtype=float).groupby(level=0).min()
    side_1 = network.get_branches(attributes=["voltage_level1_id"])["voltage_level1_id"][names]
    kv = network.get_voltage_levels(attributes=["nominal_v"])["nominal_v"][side_1].to_numpy()
    is_converted = (limits.kind != FlowKind.CURRENT) | (limits.side != 1)
    if len(converted := limited[is_converted].unique().intersection(names)):
        notes.append(
            "Grid2Op watches only the current at side 1, so the tightest limit of these branches was "
            f"converted to it at nominal voltage: {listing(converted)}."
        )
    if len(unseen := limited.unique().difference(names)):
        notes.append(f"Grid2Op does not see these elements, nor their limits: {listing(unseen)}.")
    amperes = tightest.reindex(names) * BASE_MVA * 1000 / (math.sqrt(3) * kv)
    return amperes.fillna(NO_LIMIT_A).clip(upper=NO_LIMIT_A)


def _characteristics(network: Network, grid: Grid, notes: list[str]) -> pd.DataFrame:
    generators = network.get_generators(attributes=["energy_source", "min_p", "max_p"])
    low, high = (generators[key].clip(-DEFAULT_MAX_P_MW, DEFAULT_MAX_P_MW) for key in ("min_p", "max_p"))
    if (low < 0).any():
        notes.append(f"Grid2Op has no negative minimum output, so it is 0 for {listing(low.index[low < 0])}.")
    low, high = low.clip(lower=0), high.clip(lower=0)
    units = pd.DataFrame({"type": generators["energy_source"].str.lower().replace("other", "thermal")})
    units = units.assign(Pmin=low, Pmax=high, marginal_cost=_marginal_costs(grid, notes))
    properties = network.get_elements_properties()
    defaulted = []
    for column in characteristics.DYNAMICS:
        stored = properties.loc[properties["key"] == characteristics.PROPERTY_PREFIX + column, "value"]
        values = pd.to_numeric(stored, errors="coerce").reindex(units.index)
        defaulted += values.index[values.isna()].tolist()
        units[column] = values.fillna(high if "ramp" in column else 0)
    if defaulted:
        names = listing(defaulted)
        notes.append(f"These units were given no ramp limit, minimum time or start cost: {names}.")
    return units


def _marginal_costs(grid: Grid, notes: list[str]) -> pd.Series:
    """Per MWh: the mean slope of each unit's cost over its range."""
    units, kinks = grid.generators, grid.cost_kinks
    if not grid.has_costs:
        notes.append(
            "The network has no costs, so each unit's marginal cost is its price of upward redispatch."
        )
        return pd.Series(units.up_price / BASE_MVA, units.id)
    low, high = np.clip([units.p_min, units.p_max], 0, DEFAULT_MAX_P_MW / BASE_MVA)
    high = np.maximum(high, low + 1 / BASE_MVA)

    def hourly(p: np.ndarray) -> np.ndarray:
        beyond = kinks.slope * np.maximum(p[kinks.generator] - kinks.p, 0)
        return polyval(p, units.cost.T, tensor=False) + np.bincount(kinks.generator, beyond, len(p))

    if units.cost[:, 2:].any() or len(kinks.slope):
        notes.append(
            "Grid2Op's costs are linear, so each unit has the mean slope of its cost over its range."
        )
    slopes = (hourly(high) - hourly(low)) / (high - low) / BASE_MVA
    return pd.Series(np.maximum(slopes, 0).round(9), units.id)


def _chronics(network: Network, grid: Grid, profiles: Profiles) -> dict[str, pd.DataFrame]:
    loads, units, buses = network.get_loads(attributes=["p0", "q0"]), grid.generators, grid.buses
    generators = network.get_generators(attributes=[]).index
    snapshot = {
        "load_p": loads["p0"],
        "load_q": loads["q0"],
        "generator_p": pd.Series(units.p * BASE_MVA, units.id)[generators],
        # The backend makes every unit regulate its own bus.
        "generator_v_kv": pd.Series((buses.vm * buses.nominal_kv)[units.bus], units.id)[generators],
    }
    return {
        key: getattr(profiles, key).reindex(columns=values.index).astype(float).fillna(values)
        for key, values in snapshot.items()
    }


def _write_clock(episode: Path, first_name: str, hours: np.ndarray, notes: list[str]) -> None:
    minutes = int(np.clip(np.round(np.median(hours) * 60), 1, _LONGEST_STEP_MIN))
    if not np.allclose(hours * 60, minutes):
        notes.append(f"Grid2Op's steps are all alike, so those of '{episode.name}' last {minutes} minutes.")
    try:  # Grid2Op's start is the time before the first row.
        start = datetime.fromisoformat(first_name.rpartition("/")[2]) - timedelta(minutes=minutes)
    except ValueError:
        start = DEFAULT_START
    (episode / "start_datetime.info").write_text(f"{start:%Y-%m-%d %H:%M}", encoding="utf-8")
    (episode / "time_interval.info").write_text(f"{minutes // 60:02}:{minutes % 60:02}", encoding="utf-8")
