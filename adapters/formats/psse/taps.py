"""What a winding's control code means, where pypowsybl reads it otherwise."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.formats.psse.records import Record
from powsybl_facts.adapters.iidm.tables import PHASE_TAPS, RATIO_TAPS, read_table, update_table
from powsybl_facts.adapters.phrases import about

SHIFTS_PHASE = (3, 5)
_CHANGES_RATIO = (1, 2)
_SIDES = ("ONE", "TWO", "THREE")

# By transformer and leg (0 on two windings), in degrees.
Angles = dict[tuple[str, int], float]


def take_fixed_angles(transformers: dict[str, Record]) -> Angles:
    """Clear the angle of each ratio tap changer: pypowsybl gives a winding that has one no ratio steps."""
    angles = {}
    for name, leg, winding in _windings(transformers):
        if abs(winding.number("COD")) in _CHANGES_RATIO and (degrees := winding.number("ANG")):
            angles[name, leg] = degrees
            winding.set(ANG=0)
    return angles


def write_fixed_angles(network: Network, angles: Angles, transformers: dict[str, Record]) -> None:
    """Give them back, to the records and as phase tap changers of one step."""
    for (name, leg), degrees in angles.items():
        transformers[name].parts[max(leg, 1)].set(ANG=degrees)
        index, side = pd.Index([name], name="id"), {"side": _SIDES[leg - 1]} if leg else {}
        changer = {"low_tap": 0, "tap": 0, "regulation_mode": "CURRENT_LIMITER", "regulating": False}
        step = {"alpha": -degrees, "rho": 1.0, **dict.fromkeys("rxgb", 0.0)}
        network.create_phase_tap_changers(pd.DataFrame(changer | side, index), pd.DataFrame(step, index))


def lock_taps(network: Network, transformers: dict[str, Record], notes: list[str]) -> None:
    """A negative code turns the adjustment off. The steps stay, for a study that names the transformer."""
    locked = [
        f"{name}#{leg}" if leg else name
        for name, leg, winding in _windings(transformers)
        if winding.number("COD") < 0
    ]
    for table in (RATIO_TAPS, PHASE_TAPS) if locked else ():
        own = read_table(network, table, []).index.intersection(locked)
        for column in ("regulating", "oltc"):
            update_table(network, table, pd.DataFrame({column: False}, own))
    notes += about(locked, "tap changer", "locked by a negative COD")


def _windings(transformers: dict[str, Record]) -> Iterator[tuple[str, int, Record]]:
    for name, transformer in transformers.items():
        for leg in (1, 2, 3) if transformer.bus("K") else (0,):
            yield name, leg, transformer.parts[max(leg, 1)]
