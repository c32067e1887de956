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
    shunts, droop = tables["shunt_compensators"], tables[DROOP]
    is_switched = (shunts["max_section_count"] > 1) | shunts["voltage_regulation_on"].to_numpy(bool)
    ratio, phase = tables["ratio_tap_changers"], tables["phase_tap_changers"]
    return [
        *about(ratio.index, "transformer", "the ratio tap stays at its position"),
        *about(phase.index, "phase shifter", "the tap stays at its position"),
        *about(shunts.index[is_switched], "switched shunt", "the number of sections stays as it is"),
        *about(tables["hvdc_lines"].index, "HVDC link", "the active power stays at its set point"),
        *about(droop.index[droop["enabled"].to_numpy(bool)], "HVDC link", "the angle droop is not modelled"),
        *about(tables[BATTERIES].index, "battery", "the active power stays at its set point"),
        *about(
            units.index[units["table"] == BOUNDARIES],
            "boundary line",
            "the injection regulates voltage; its reactive output is held at the snapshot's value instead",
        ),
    ]
