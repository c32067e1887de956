"""The network of a Grid2Op environment, read without importing Grid2Op or running `config.py`."""

from __future__ import annotations

import math
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pypowsybl as pp
from pypowsybl.network import Network

from powsybl_facts.adapters.files.cost_table import ENERGY_SOURCES
from powsybl_facts.adapters.formats.grid2op import characteristics
from powsybl_facts.adapters.formats.grid2op.chronics import episode_names, read_chronics
from powsybl_facts.adapters.formats.grid2op.config import config_value, is_grid2op_environment
from powsybl_facts.adapters.formats.grid2op.grid import read_grid
from powsybl_facts.adapters.formats.grid2op.installed import OpenEnvironment
from powsybl_facts.adapters.formats.native import read_with_pypowsybl
from powsybl_facts.adapters.formats.pandapower.conversion import convert
from powsybl_facts.adapters.formats.pandapower.injections import DEFAULT_MAX_P_MW
from powsybl_facts.adapters.iidm.java_errors import cause_of
from powsybl_facts.adapters.iidm.load_flow import store_slack
from powsybl_facts.adapters.iidm.supplement import (
    GeneratorCost,
    Supplement,
    read_supplement,
    write_supplement,
)
from powsybl_facts.adapters.phrases import first_faults, listing
from powsybl_facts.adapters.study.network import NetworkOptions
from powsybl_facts.errors import InputError, nearest

# What the PowSyBl backend gives a branch with no limit.
NO_LIMIT_A = 999_999.0


def load_environment_network(folder: str | os.PathLike[str]) -> Network:
    """The environment's network, with Grid2Op's names, limits and costs, at the first step of its chronics.

    Every assumption is in the notes of the network's `Supplement`.

    Raises:
        InputError: For faulty files.
    """
    own, folder = folder.limits if isinstance(folder, OpenEnvironment) else None, Path(folder)
    if not is_grid2op_environment(folder):
        raise InputError(f"{folder}: an environment needs grid.json or grid.xiidm, and config.py or chronics")
    try:
        if (folder / "grid.xiidm").is_file():
            network = read_with_pypowsybl(folder / "grid.xiidm", NetworkOptions())
            supplement = read_supplement(network)
            limits = own or _configured_limits(folder, sorted(network.get_branches(attributes=[]).index))
        else:
            network, supplement, limits = _from_pandapower(folder, own)
        _set_limits(network, limits, supplement.notes)
        _set_characteristics(network, folder, supplement)
        _set_first_step(network, folder, supplement.notes)
    except pp.PyPowsyblError as error:
        raise InputError(f"{folder}: PowSyBl refuses the grid: {cause_of(error)}") from None
    supplement.notes = list(dict.fromkeys(supplement.notes))
    write_supplement(network, supplement)
    return network


def _from_pandapower(
    folder: Path, own: dict[str, float] | None
) -> tuple[Network, Supplement, dict[str, float]]:
    notes: list[str] = []
    grid = read_grid(folder, notes)
    builder, supplement = convert(grid, folder.resolve().name)
    line, trafo, gen = grid["line"], grid["trafo"], grid["gen"]
    store_slack(builder.network, gen["id"][(gen["slack"] != 0) & gen["in_service"]].tolist())
    notes.append(
        "Grid2Op enforces neither reactive limits nor voltage bands, so those of grid.json are not used: "
        "reactive output is unlimited, and the study's default band applies."
    )
    limits = own or _configured_limits(folder, [*line["id"], *trafo["id"]])
    if not limits:
        ratings = [*line["max_i_ka"], *(trafo["sn_mva"] / (math.sqrt(3) * trafo["vn_hv_kv"]))]
        limits = {
            name: 1000 * ka for name, ka in zip([*line["id"], *trafo["id"]], ratings, strict=True) if ka > 0
        }
        notes.append("config.py has no thermal limits, so the ratings of grid.json apply, as in Grid2Op.")
    if (folder / characteristics.FILE_NAME).is_file():
        supplement.notes = [note for note in supplement.notes if f"{DEFAULT_MAX_P_MW:,g} MW" not in note]
    supplement.notes += notes
    return builder.network, supplement, limits


def _configured_limits(folder: Path, branches: list[str]) -> dict[str, float]:
    """Amperes by branch. A list in `config.py` follows the order of `branches`."""
    place = f"{folder / 'config.py'}: thermal_limits"
    limits = config_value(folder, "thermal_limits")
    if limits is None:
        return {}
    if isinstance(limits, list | tuple):
        if len(limits) != len(branches):
            raise InputError(f"{place} has {len(limits)} values for {len(branches)} lines and transformers")
        limits = dict(zip(branches, limits, strict=True))
    if not isinstance(limits, dict):
        raise InputError(f"{place} must be a list or a dictionary")
    known = set(branches)
    faults = first_faults(
        [str(name) for name in limits if name not in known],
        lambda name: f"{place}: there is no branch '{name}'{nearest(name, known)}",
        place,
    )
    faults += first_faults(
        [name for name, amperes in limits.items() if not (isinstance(amperes, int | float) and amperes > 0)],
        lambda name: f"{place}: the limit of '{name}' is {limits[name]!r}, not a positive number",
        place,
    )
    if faults:
        raise InputError(*faults)
    return limits


def _set_limits(network: Network, limits: dict[str, float], notes: list[str]) -> None:
    """Make these the only limits of their branches, in a group of their own."""
    limits = {name: float(amperes) for name, amperes in limits.items() if amperes < NO_LIMIT_A}
    if not limits:
        return
    group = "grid2op"
    rows = pd.DataFrame({"value": limits}).rename_axis("element_id")
    network.create_loading_limits(
        rows.assign(
            side="ONE", name="permanent_limit", type="CURRENT", acceptable_duration=-1, group_name=group
        )
    )
    network.update_branches(id=list(limits), selected_limits_group_1=[group] * len(limits))
    notes.append("Grid2Op's thermal limits bound the current at side 1, the only end that it watches.")


def _set_characteristics(network: Network, folder: Path, supplement: Supplement) -> None:
    notes, file = supplement.notes, characteristics.FILE_NAME
    units = characteristics.read_characteristics(folder, notes)
    if units is None:
        notes.append(f"There is no {file}, so the generators keep the ranges of the grid file.")
        return
    generators = network.get_generators(attributes=["min_p"])
    if len(unknown := units.index.difference(generators.index)):
        notes.append(f"Rows of {file} that match no generator were left out: {listing(unknown, 50)}.")
    if len(lacking := generators.index.difference(units.index)):
        notes.append(f"Generators that {file} lacks keep the grid file's range: {listing(lacking, 50)}.")
    units = units.drop(unknown)
    ids = units.index.tolist()
    if not ids:
        return
    # Each update is validated alone, so the old minimum must not stand above the new maximum.
    network.update_generators(id=ids, min_p=np.minimum(units["pmin"], generators["min_p"][ids]).to_numpy())
    network.update_generators(id=ids, max_p=units["pmax"].to_numpy())
    sources = [kind.upper() if kind.upper() in ENERGY_SOURCES else "OTHER" for kind in units["type"]]
    network.update_generators(id=ids, min_p=units["pmin"].to_numpy(), energy_source=sources)
    dynamics = units.filter(items=characteristics.DYNAMICS).fillna(0).astype(str)
    if len(dynamics.columns):
        network.add_elements_properties(
            dynamics.add_prefix(characteristics.PROPERTY_PREFIX).rename_axis("id")
        )
    for name, price in units["marginal_cost"].items():
        supplement.costs[name] = GeneratorCost(polynomial=[0.0, price])
    notes.append(
        f"Ranges and linear costs come from {file}; ramps, start costs and minimum times are ignored."
    )


def _set_first_step(network: Network, folder: Path, notes: list[str]) -> None:
    """The injections of a grid file are placeholders, often far from anything in the chronics."""
    loads, generators = network.get_loads(attributes=[]), network.get_generators(attributes=[])
    try:
        profiles = read_chronics(
            folder, episode_names(folder)[:1], list(loads.index), list(generators.index), []
        )
    except InputError as error:  # a fault only for a study that uses this episode, which then reports it
        notes.append(f"The snapshot is that of the grid file, as the chronics give none: {error.faults[0]}.")
        return
    for table, update, column in (
        (profiles.load_p, network.update_loads, "p0"),
        (profiles.load_q, network.update_loads, "q0"),
        (profiles.generator_p, network.update_generators, "target_p"),
        (profiles.generator_v_kv, network.update_generators, "target_v"),
    ):
        if len(table.columns):
            update(table.iloc[0].to_frame(column).rename_axis("id"))
    notes.append(f"The network's snapshot is the first step of its chronics, {profiles.names[0]}.")
