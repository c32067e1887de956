"""What a network holds, and which of its controls a plan leaves alone."""

from __future__ import annotations

from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.hvdc import DROOP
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
    droop = tables[DROOP]
    return [
        *about(droop.index[droop["enabled"].to_numpy(bool)], "HVDC link", "the angle droop is not modelled"),
        *about(tables[BATTERIES].index, "battery", "the active power stays at its set point"),
        *about(
            units.index[units["table"] == BOUNDARIES],
            "boundary line",
            "the injection regulates voltage; its reactive output is held at the snapshot's value instead",
        ),
    ]
