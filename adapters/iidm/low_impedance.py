"""Protects resistive branches from OpenLoadFlow's minimum impedance.

Where |x| is below the threshold, OpenLoadFlow sets x to it and r to 0, however large r was. Giving those
branches a reactance just above the threshold keeps their resistance.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.tables import read_table, update_table
from powsybl_facts.adapters.iidm.topology import THREE_WINDINGS, TWO_WINDINGS
from powsybl_facts.core.grid.elements import BASE_MVA, MIN_IMPEDANCE

RAISED_REACTANCE = 2 * MIN_IMPEDANCE


def raise_reactances(network: Network) -> list[tuple[str, pd.DataFrame]]:
    """Give those branches `RAISED_REACTANCE`, and return each table's former values."""
    nominal_kv = network.get_voltage_levels(attributes=["nominal_v"])["nominal_v"]
    former = []

    def kv(frame: pd.DataFrame, side: str) -> pd.Series:
        return frame[f"voltage_level{side}_id"].map(nominal_kv).astype(float)

    def lift(
        table: str, column: str, stored: pd.Series, r: pd.Series, x: pd.Series, kv_squared: pd.Series
    ) -> None:
        if stored.empty:
            return
        base = kv_squared / BASE_MVA
        # With x < 0, rounding decides which sign OpenLoadFlow leaves.
        is_at_risk = (x.abs() < MIN_IMPEDANCE * base) & ((r.abs() >= MIN_IMPEDANCE * base) | (x < 0))
        if is_at_risk.any():
            former.append((table, stored[is_at_risk].to_frame(column)))
            update_table(network, table, (stored - x + RAISED_REACTANCE * base)[is_at_risk].to_frame(column))

    lines = read_table(network, "lines", ["r", "x", "voltage_level1_id", "voltage_level2_id"])
    lift("lines", "x", lines["x"], lines["r"], lines["x"], kv(lines, "1") * kv(lines, "2"))
    two = read_table(network, TWO_WINDINGS, ["r", "x", "voltage_level2_id"])
    lift(TWO_WINDINGS, "x", two["x"], two["r"], two["x"], kv(two, "2") ** 2)
    three = read_table(network, THREE_WINDINGS)
    for leg in "123":
        lift(
            THREE_WINDINGS,
            f"x{leg}",
            three[f"x{leg}"],
            three[f"r{leg}"],
            three[f"x{leg}"],
            three["rated_u0"] ** 2,
        )

    halves = read_table(network, "boundary_lines", ["r", "x", "voltage_level_id", "tie_line_id"])
    if halves.empty:
        return former
    # The halves of a tie line are one branch, which its first half stands for.
    branch = halves["tie_line_id"].where(halves["tie_line_id"] != "", halves.index.to_series())
    first, whole = halves[~branch.duplicated()], halves[["r", "x"]].groupby(branch).transform("sum")
    whole = whole.loc[first.index]
    lift("boundary_lines", "x", first["x"], whole["r"], whole["x"], kv(first, "") ** 2)
    return former


@contextmanager
def raised_reactances(network: Network) -> Iterator[None]:
    """`raise_reactances`, undone on leaving."""
    former = raise_reactances(network)
    try:
        yield
    finally:
        for table, values in former:
            update_table(network, table, values)
