"""A table's numbers in MW or Mvar, from the units that it states or the study's `per_unit`."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from powsybl_facts.adapters.phrases import listing
from powsybl_facts.adapters.timeseries.units import Unit
from powsybl_facts.core.grid.elements import Floats, Ints
from powsybl_facts.errors import InputError

# Values that all stay below the first, for elements ten times as large, are hardly MW.
_HIGHEST_SHARE, _SMALLEST_PLAUSIBLE = 2.0, 0.1
# No load is this multiple of its snapshot's, and no unit of its maximum.
_LOWEST_POWER = 5.0


@dataclass
class StatedUnits:
    """What a table says of its units.

    Attributes:
        of_values: By column of values; None where nothing is said.
        of_rows: For each list, one unit per label, and the label of each row.
    """

    of_values: list[Unit | None]
    of_rows: list[tuple[list[Unit | None], Ints]] = field(default_factory=list)


def in_megawatts(
    name: str,
    key: str,
    values: Floats,
    units: StatedUnits,
    sizes: Floats,
    hours: Floats,
    is_per_unit: bool,
    notes: list[str],
) -> Floats:
    """Convert values by row and column.

    Args:
        sizes: What 1 per unit is, by column or by row.
        hours: The length of each row's step.

    Raises:
        InputError: If the units contradict one another, the study or the size of the values.
    """
    kind = "reactive" if key == "load_q" else "active"
    distinct = {
        unit[1:]: unit for own in (units.of_values, *(u for u, _ in units.of_rows)) for unit in own if unit
    }
    if wrong := [unit.text for unit in distinct.values() if unit.kind not in (kind, "share")]:
        raise InputError(f"{name}: {key} needs {kind} power, but the table is in {listing(wrong)}")
    if is_per_unit and (wrong := [unit.text for unit in distinct.values() if unit.kind != "share"]):
        raise InputError(f"{name}: time_series.per_unit lists {key}, but the table is in {listing(wrong)}")
    number = {spelling: place for place, spelling in enumerate(distinct, start=1)}
    which = np.array([[number[unit[1:]] if unit else 0 for unit in units.of_values]], dtype=np.int8)
    for own, labels in units.of_rows:
        by_row = np.array([number[unit[1:]] if unit else 0 for unit in own], dtype=np.int8)[labels, None]
        if ((which > 0) & (by_row > 0) & (which != by_row)).any():
            both = listing(unit.text for unit in distinct.values())
            raise InputError(f"{name}: a value is stated to be in two units ({both})")
        which = np.maximum(which, by_row)
    if not distinct:
        _check_magnitude(name, key, values, sizes, is_per_unit)
    unstated = Unit("per unit", "share", 1.0) if is_per_unit else Unit("", "active", 1.0)
    for place, unit in enumerate([unstated, *distinct.values()]):
        applies = which == place
        if not applies.any() or (unit.factor == 1 and unit.kind != "share" and not unit.is_energy):
            continue
        if unit.kind == "share" and (np.isnan(sizes) & applies).any():
            raise InputError(f"{name}: values in {unit.text} need a maximum, and a unit in it has none")
        base = sizes if unit.kind == "share" else 1 / hours[:, None] if unit.is_energy else 1.0
        values = np.where(applies, values * (unit.factor * base), values)
        how = "by each step's length" if unit.is_energy else f"to {'Mvar' if kind == 'reactive' else 'MW'}"
        if unit.kind == "share":
            how = "as shares of " + (
                "the snapshot's load" if key.startswith("load") else "each unit's maximum"
            )
        notes.append(f"{name}: values in {unit.text} were converted {how}.")
    return values


def _check_magnitude(name: str, key: str, values: Floats, sizes: Floats, is_per_unit: bool) -> None:
    sizes = np.abs(np.broadcast_to(sizes, values.shape))
    is_known = np.isfinite(values) & np.isfinite(sizes)
    if not is_known.any():
        return
    known = np.abs(values[is_known])
    if is_per_unit and np.median(known) > _LOWEST_POWER:
        raise InputError(
            f"{name}: time_series.per_unit lists {key}, but the values are around {np.median(known):g}; "
            "take it off that list, and if they are percentages write [%] in the header"
        )
    size = sizes[is_known].mean()
    if not is_per_unit and 0 < known.max() <= min(_HIGHEST_SHARE, _SMALLEST_PLAUSIBLE * size):
        unit = "Mvar" if key == "load_q" else "MW"
        raise InputError(
            f"{name}: no value is above {known.max():g}, where the network has {size:.4g} {unit} on average. "
            f'If they are multiples of that, set time_series.per_unit = ["{key}"]; else state their unit, '
            f"such as [{unit}], in the header"
        )
