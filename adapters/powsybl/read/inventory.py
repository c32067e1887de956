"""What a network holds, and which of its controls a plan leaves alone."""

from __future__ import annotations

from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.hvdc import DROOP
from powsybl_facts.adapters.iidm.tables import Tables
from powsybl_facts.adapters.iidm.topology import THREE_WINDINGS, TWO_WINDINGS
from powsybl_facts.adapters.iidm.units import BATTERIES, BOUNDARIES, CONVERTERS, GENERATORS
from powsybl_facts.adapters.phrases import about

_BRANCH_WORDS = {
    "lines": "lines",
    "tie_lines": "tie lines",
    "boundary_lines": "boundary lines",
    TWO_WINDINGS: "two-winding transformers",
    THREE_WINDINGS: "three-winding transformers",
}
_INJECTION_WORDS = {
    GENERATORS: "generators",
    "loads": "loads",
    BATTERIES: "batteries",
    "shunt_compensators": "shunt compensators",
    "static_var_compensators": "static var compensators",
    CONVERTERS: "VSC stations",
    "lcc_converter_stations": "LCC stations",
}


def count_equipment(equipment: Energised) -> dict[str, int]:
    """How much of each kind is energised; kinds that the network lacks are left out."""
    tables, topology = equipment.tables, equipment.topology
    branches = topology.ends[topology.ends["bus"] >= 0].drop_duplicates("id")["table"]
    counts = {"buses": len(topology.buses), "synchronous areas": len(equipment.units.slack)}
    counts |= {words: int((branches == table).sum()) for table, words in _BRANCH_WORDS.items()}
    counts |= {words: len(topology.energised(tables[table])) for table, words in _INJECTION_WORDS.items()}
    counts["series compensators"] = sum(len(line.capacities) for line in tables.built.lines.values())
    return {words: count for words, count in counts.items() if count}


def fixed_control_notes(equipment: Energised) -> list[str]:
    """A sentence for each kind of control that stays as the snapshot has it."""
    tables, units = equipment.tables, equipment.units.frame
    unscheduled = tables[BATTERIES].index.difference(tables.supplement.started, sort=False)
    droop = tables[DROOP]
    return [
        *about(
            droop.index[droop["enabled"].to_numpy(bool)],
            "HVDC link",
            "the angle droop acts after automatic outages; otherwise the link carries its set point",
        ),
        *about(unscheduled, "battery", "the active power stays at its set point"),
        *about(
            units.index[units["table"] == BOUNDARIES],
            "boundary line",
            "the injection regulates voltage; its reactive output is held at the snapshot's value instead",
        ),
    ]


def paired_injection_warnings(tables: Tables) -> list[str]:
    """PowSyBl leaves out what a UCTE file injects at an X-node that joins two lines. Each half has it all."""
    halves = tables["boundary_lines"]
    if tables.network.source_format != "UCTE":
        return []
    halves = halves[halves["paired"].to_numpy(bool)].drop_duplicates("pairing_key")
    generation = tables[BOUNDARIES].reindex(halves.index)[["target_p", "target_q"]].fillna(0.0)
    taken = (halves[["p0", "q0"]] - generation.to_numpy()).set_axis(halves["pairing_key"])
    taken = taken[taken.any(axis=1)]
    statement = (
        f"{taken['p0'].abs().sum():,.6g} MW and {taken['q0'].abs().sum():,.6g} Mvar of load or generation "
        "are left out, as PowSyBl does where an X-node joins two lines; put them on a real node to keep them"
    )
    return about(taken.index, "X-node", statement)
