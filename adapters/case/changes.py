"""What others commission and retire, switched into a network."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.copying import copy_network
from powsybl_facts.adapters.iidm.selectors import unknown_ids
from powsybl_facts.adapters.iidm.tables import read_table, update_table
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.adapters.study.years import scenario_years
from powsybl_facts.errors import InputError


def last_change(study: Study, year: int | None) -> int:
    """The year of the last change that has been made by this one; 0 if none has."""
    return max((change.year for change in study.change if change.year <= (year or 1)), default=0)


def in_service_by(study: Study, year: int) -> dict[str, bool]:
    """Of each element that a change names by that year, whether it is then in service."""
    states: dict[str, bool] = {}
    for change in sorted((own for own in study.change if own.year <= year), key=lambda own: own.year):
        states |= dict.fromkeys(change.in_service, True) | dict.fromkeys(change.out_of_service, False)
    return states


def check_changes(study: Study, network: Network) -> list[str]:
    """Warnings on the changes that the scenarios do not show from their year on.

    Raises:
        InputError: With each that no scenario could show, and each element that cannot be switched.
    """
    if not study.change:
        return []
    known = set(network.get_terminals().index) - set(network.get_busbar_sections().index)
    years, faults, warnings = scenario_years(study), [], []
    for number, change in enumerate(study.change, start=1):
        key = f"change[{number}]"
        if study.time_series is not None and 0 < study.horizon_years <= change.year - 1:
            faults.append(f"{key}.year: year {change.year} is beyond horizon_years ({study.horizon_years:g})")
        faults += unknown_ids([*change.in_service, *change.out_of_service], known, key)
        first = next((year for year in years if year >= change.year), None)
        if first is None:
            faults.append(f"{key}.year: no scenario is of year {change.year} or later; add one with a year")
        elif (first := first if first > years[0] else 1) != change.year:
            warnings.append(f"{key} counts from year {first}: no scenario starts in year {change.year}.")
    if faults:
        raise InputError(*faults)
    return warnings


def switched(network: Network, states: Mapping[str, bool]) -> Network:
    """A copy with these elements in or out of service."""
    copy = copy_network(network)
    if faults := unknown_ids(list(states), copy.get_terminals().index, "change"):
        raise InputError(*faults)
    for name, is_on in states.items():
        switch = copy.connect if is_on else copy.disconnect
        if not switch(name):
            switch(name, operate_disconnectors=True)
    connected = copy.get_terminals()["connected"]
    if stuck := [name for name, is_on in states.items() if (connected[[name]] != is_on).any()]:
        raise InputError(*(f"change: no switch connects or disconnects '{name}'" for name in stuck))
    # A unit at 0 MW, below its minimum, would count as stopped.
    units = read_table(copy, "generators", ["min_p", "target_p"]).filter(
        list(filter(states.get, states)), axis=0
    )
    update_table(copy, "generators", pd.DataFrame({"target_p": units.max(axis=1)}))
    return copy


def with_all_commissioned(study: Study, network: Network) -> Network:
    """The network whose elements may be lost in some year."""
    new = [name for change in study.change for name in change.in_service]
    known = network.get_terminals().index.intersection(new) if new else ()  # `check_changes` tells of others.
    return switched(network, dict.fromkeys(known, True)) if len(known) else network
