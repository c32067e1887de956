"""Generators that a study puts in service, though the snapshot has them disconnected or stopped."""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.frozen import thaw
from powsybl_facts.adapters.iidm.supplement import read_supplement, write_supplement
from powsybl_facts.adapters.iidm.tables import read_table, update_table

# OpenLoadFlow lets no unit with a narrower reactive range hold a voltage.
_LEAST_REGULATING_MVAR = 1.0


def put_in_service(network: Network, ids: Iterable[str]) -> list[str]:
    """Make these generators free to run, in place; returns those that were not.

    They join at zero output, so the snapshot's balance stays as it is.
    """
    wanted = list(ids)
    if not wanted:
        return []
    _schedule_batteries(network, wanted)
    units = read_table(network, "generators", ["connected", "target_p", "min_p", "min_q", "max_q"])
    units = units[units.index.isin(wanted)]
    is_open = ~units["connected"].to_numpy(bool)
    is_stopped = (units["target_p"] == 0) & (units["min_p"] > 0) & (network.source_format != "MATPOWER")
    started = units.index[is_open | is_stopped].tolist()
    if not started:
        return []
    thaw(network)
    joining = units[is_open]
    update_table(network, "generators", pd.DataFrame(0.0, joining.index, ["target_p", "target_q"]))
    passive = joining.index[joining["max_q"] - joining["min_q"] < _LEAST_REGULATING_MVAR]
    update_table(network, "generators", pd.DataFrame({"voltage_regulator_on": False}, passive))
    _start(network, started, joining.index)
    return started


def _schedule_batteries(network: Network, wanted: list[str]) -> None:
    """Make the batteries among these units of their own, which each scenario sets."""
    is_connected = read_table(network, "batteries", ["connected"])["connected"].astype(bool)
    if len(is_connected := is_connected[is_connected.index.isin(wanted)]):
        thaw(network)
        joining = is_connected.index[~is_connected]
        update_table(network, "batteries", pd.DataFrame(0.0, joining, ["target_p", "target_q"]))
        _start(network, is_connected.index.tolist(), joining)


def _start(network: Network, started: list[str], joining: Iterable[str]) -> None:
    for name in joining:
        if not network.connect(name):
            network.connect(name, operate_disconnectors=True)
    supplement = read_supplement(network)
    supplement.started = list(dict.fromkeys([*supplement.started, *started]))
    write_supplement(network, supplement)
