"""Impedance correction tables: a transformer's impedance as a function of its ratio or its angle."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from pypowsybl.network import Network

from powsybl_facts.adapters.formats.psse.records import RawCase, Record
from powsybl_facts.adapters.formats.psse.taps import SHIFTS_PHASE
from powsybl_facts.adapters.iidm.tables import read_table, update_table
from powsybl_facts.adapters.iidm.topology import THREE_WINDINGS, TWO_WINDINGS
from powsybl_facts.adapters.phrases import about
from powsybl_facts.errors import InputError

# No turns ratio lies outside these, so a table that does is one of angles.
_RATIOS = (0.5, 1.5)
_WINDV_IN_KV = 2


def correct_impedances(
    network: Network, case: RawCase, transformers: dict[str, Record], notes: list[str], warnings: list[str]
) -> None:
    """Scale the impedances of these transformers, by id, and on two windings those of every tap step."""
    tables = {table.number("NUMBER"): table for table in case["impedance correction table"]}
    base_kv = {bus.bus(): bus.number("BASKV") for bus in case["bus"]} if tables else {}
    corrected, stale = [], {}
    for name, transformer in transformers.items() if tables else ():
        has_legs = bool(transformer.bus("K"))
        for number, winding in enumerate(transformer.parts[1 : 4 if has_legs else 2], start=1):
            if not winding.number("TAB"):
                continue
            table = _Table(tables[winding.number("TAB")], is_complex=case.revision == 35)
            by_angle = abs(winding.number("COD")) in SHIFTS_PHASE or not table.could_be_ratios
            unit = 1.0
            if transformer.number("CW", 1) == _WINDV_IN_KV:
                unit = winding.number("NOMV") or base_kv[transformer.bus("IJK"[number - 1])] or 1.0
            position = winding.number("ANG") if by_angle else winding.number("WINDV", unit) / unit
            kind, columns = (
                (THREE_WINDINGS, [f"r{number}", f"x{number}"]) if has_legs else (TWO_WINDINGS, ["r", "x"])
            )
            impedance = read_table(network, kind, columns).loc[[name]]
            nominal = complex(*impedance.iloc[0])
            present = nominal * table.at(position)
            impedance.iloc[0] = present.real, present.imag
            update_table(network, kind, impedance)
            corrected.append(name)
            if not has_legs:
                _correct_steps(network, name, table, nominal, position, by_angle)
            elif winding.number("COD"):
                stale[name] = float(np.abs(table.factors / table.at(position) - 1).max())
    notes += about(corrected, "transformer", "the impedance is corrected by its table")
    error = 100 * max(stale.values(), default=0)
    statement = (
        f"the impedance correction stays that of the present tap; it differs by up to {error:.2g} % at others"
    )
    warnings += about(stale, "three-winding transformer", statement)


class _Table:
    def __init__(self, record: Record, is_complex: bool) -> None:
        values = [line.number(n) for line in (record, *record.parts) for n in range(len(line.fields))][1:]
        width = 3 if is_complex else 2
        rows = np.array(values[: len(values) // width * width]).reshape(-1, width)
        rows = rows[rows[:, 1:].any(axis=1)]
        self._positions, self.factors = rows[:, 0], rows[:, 1] + (1j * rows[:, 2] if is_complex else 0j)
        if not len(rows) or (np.diff(self._positions) <= 0).any():
            raise InputError(f"{record.place}: an impedance correction table needs points in rising order")

    @property
    def could_be_ratios(self) -> bool:
        return bool(_RATIOS[0] <= self._positions[0] and self._positions[-1] <= _RATIOS[1])

    def at(self, position: ArrayLike) -> np.ndarray:
        return np.interp(np.asarray(position), self._positions, self.factors)


def _correct_steps(
    network: Network, name: str, table: _Table, nominal: complex, position: float, by_angle: bool
) -> None:
    """A step's `r` and `x` are per cent above the transformer's own."""
    kind = "phase" if by_angle else "ratio"
    taps = read_table(network, f"{kind}_tap_changers", ["tap"])["tap"]
    if name not in taps.index:
        return
    steps = read_table(network, f"{kind}_tap_changer_steps").loc[[name]]
    positions = -steps["alpha"] if by_angle else position * steps["rho"][name, taps[name]] / steps["rho"]
    wanted, present = nominal * table.at(positions), nominal * table.at(position)
    for column, part in (("r", np.real), ("x", np.imag)):
        if part(present):
            steps[column] = (100 + steps[column]) * part(wanted) / part(present) - 100
    update_table(network, f"{kind}_tap_changer_steps", steps[["r", "x"]])
