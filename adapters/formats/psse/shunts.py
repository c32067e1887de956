"""The steps of switched shunts."""

from __future__ import annotations

from itertools import accumulate

import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.formats.psse.records import RawCase, Record
from powsybl_facts.adapters.phrases import about

# BINIT is written with two decimals.
_SAME_MVAR = 0.006


def steps_mvar(shunt: Record) -> list[float]:
    """In rising order. Reactors and capacitors each switch on from zero, block after block."""
    width = 3 if "ID" in shunt.names else 2  # Revision 35 gives each block a status.
    sizes: list[float] = []
    for end in range(len(shunt.names) + width, len(shunt.fields) + 1, width):
        if width == 2 or shunt.number(end - 3, 1):
            sizes += [shunt.number(end - 1)] * min(int(shunt.number(end - 2)), 1000)
    if shunt.number("ADJM"):
        sizes.sort(key=abs)
    return sorted([0.0, *accumulate(b for b in sizes if b < 0), *accumulate(b for b in sizes if b > 0)])


def is_on_a_step(shunt: Record, if_switched: bool = False) -> bool:
    """Whether BINIT is one of the steps; with `if_switched`, or the shunt can move to one."""
    steps = steps_mvar(shunt)
    can_move = if_switched and len(steps) > 1 and shunt.number("MODSW", 1) != 0
    return can_move or any(abs(step - shunt.number("BINIT")) < _SAME_MVAR for step in steps)


def restore_steps(network: Network, case: RawCase, ids: dict[str, str], notes: list[str]) -> None:
    """Put each shunt at its BINIT. pypowsybl takes the nearest step, and adds capacitors to reactors."""
    shunts = network.get_shunt_compensators(attributes=["voltage_level_id"])
    kv = shunts["voltage_level_id"].map(network.get_voltage_levels(attributes=["nominal_v"])["nominal_v"])
    siemens: dict[tuple[str, int], float] = {}
    counts, moved = {}, []
    for shunt in case["switched shunt"]:
        steps, initial = steps_mvar(shunt), shunt.number("BINIT")
        if len(steps) == 1:
            continue
        name = ids[f"B{shunt.bus()}-SwSH{shunt.text('ID') if 'ID' in shunt.names else 1}".replace(" ", "")]
        candidates = steps if is_on_a_step(shunt) else [step for step in steps if step]
        steps[steps.index(min(candidates, key=lambda step: abs(step - initial)))] = initial
        steps.sort()
        moved += [] if is_on_a_step(shunt) else [name]
        counts[name] = steps.index(initial) + 1
        siemens |= {(name, section): step / kv[name] ** 2 for section, step in enumerate(steps, start=1)}
    if counts:
        network.update_non_linear_shunt_compensator_sections(
            pd.Series(siemens).rename_axis(["id", "section"]).to_frame("b")
        )
        network.update_shunt_compensators(pd.Series(counts).to_frame("section_count"))
    notes += about(moved, "switched shunt", "BINIT lies between steps, so it replaces the nearest one")
