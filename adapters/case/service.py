"""The generators that a study brings into service."""

from __future__ import annotations

from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.service import put_in_service
from powsybl_facts.adapters.phrases import about
from powsybl_facts.adapters.records.profiles import Profiles
from powsybl_facts.adapters.study.schema import Study


def put_units_in_service(network: Network, study: Study, profiles: Profiles | None) -> list[str]:
    """Those that have a series, and under merit order those that are connected but stopped; returns notes."""
    named = [] if profiles is None else [*profiles.generator_p, *profiles.generator_available]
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
