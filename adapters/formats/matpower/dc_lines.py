"""`mpc.dcline` as HVDC lines between voltage source converters, at their set points."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.formats.matpower.case import MatpowerCase
from powsybl_facts.adapters.formats.matpower.columns import DcLine
from powsybl_facts.adapters.formats.matpower.ids import element_ids
from powsybl_facts.adapters.iidm.supplement import DcLineTerms
from powsybl_facts.adapters.phrases import about
from powsybl_facts.core.grid.elements import Floats

_ENDS = (
    (DcLine.F_BUS, DcLine.VF, DcLine.QF, DcLine.QMINF, DcLine.QMAXF),
    (DcLine.T_BUS, DcLine.VT, DcLine.QT, DcLine.QMINT, DcLine.QMAXT),
)


def dc_line_faults(case: MatpowerCase) -> list[str]:
    """The DC lines that IIDM cannot hold."""
    lines, drawn = case.dcline, _drawn(case.dcline)
    runs = lines[:, DcLine.BR_STATUS] > 0
    is_impossible = (drawn.sum(axis=1) < 0) | (drawn.min(axis=1) > 0)
    cause = "PF, LOSS0 and LOSS1 give a DC line with negative losses, or one that draws power at both ends"
    faults = case.faults("dcline", runs & is_impossible, cause)
    faults += case.faults(
        "dcline", runs & (lines[:, DcLine.PMIN] > lines[:, DcLine.PMAX]), "PMIN is above PMAX"
    )
    for _, voltage, _, q_min, q_max in _ENDS:
        faults += case.faults("dcline", runs & (lines[:, voltage] <= 0), f"{voltage.name} is not positive")
        faults += case.faults(
            "dcline", lines[:, q_min] > lines[:, q_max], f"{q_min.name} is above {q_max.name}"
        )
    return faults


def add_dc_lines(network: Network, case: MatpowerCase, buses: pd.DataFrame) -> None:
    """Create the DC lines. `buses` has the `voltage_level_id` and `nominal_v` of each row of `case.bus`."""
    lines = case.dcline
    ends = lines[:, [DcLine.F_BUS, DcLine.T_BUS]]
    stations = np.array(element_ids(["CS"] * 2 * len(lines), np.hstack([ends, ends[:, ::-1]]).reshape(-1, 2)))
    runs = lines[:, DcLine.BR_STATUS] > 0
    drawn = _drawn(lines) * runs[:, None]
    rectifier, sent = drawn.argmax(axis=1), drawn.max(axis=1)
    loss_percent = 100 * drawn.sum(axis=1) / np.where(sent > 0, sent, 1)
    for side, (bus, voltage, q, q_min, q_max) in enumerate(_ENDS):
        at = buses.iloc[case.bus_rows(lines[:, bus])]
        ids = stations[side::2].tolist()
        network.create_vsc_converter_stations(
            id=ids,
            voltage_level_id=at["voltage_level_id"].tolist(),
            bus_id=at.index.tolist(),
            loss_factor=np.where(rectifier == side, loss_percent, 0.0),
            voltage_regulator_on=runs,
            target_v=lines[:, voltage] * at["nominal_v"].to_numpy(),
            target_q=lines[:, q],
        )
        network.create_minmax_reactive_limits(id=ids, min_q=lines[:, q_min], max_q=lines[:, q_max])
        network.update_vsc_converter_stations(id=ids, connected=runs)
    rating = np.abs(lines[:, [DcLine.PMIN, DcLine.PMAX]])
    modes = ("SIDE_1_RECTIFIER_SIDE_2_INVERTER", "SIDE_1_INVERTER_SIDE_2_RECTIFIER")
    network.create_hvdc_lines(
        id=element_ids(["HL"] * len(lines), ends),
        converter_station1_id=stations[::2].tolist(),
        converter_station2_id=stations[1::2].tolist(),
        r=np.zeros(len(lines)),
        nominal_v=buses["nominal_v"].to_numpy()[case.bus_rows(ends[:, 0])],
        converters_mode=[modes[side] for side in rectifier],
        target_p=sent,
        max_p=np.maximum(sent, np.where(np.isfinite(rating), rating, 0).max(axis=1)),
    )


def dc_line_terms(case: MatpowerCase, notes: list[str]) -> dict[str, DcLineTerms]:
    """The ranges and the losses, by link id."""
    lines, terms, mirrored = case.dcline, {}, []
    names = element_ids(["HL"] * len(lines), lines[:, [DcLine.F_BUS, DcLine.T_BUS]])
    columns = [DcLine.PF, DcLine.PMIN, DcLine.PMAX, DcLine.LOSS0, DcLine.LOSS1]
    for name, (sent, low, high, fixed, share) in zip(names, lines[:, columns].tolist(), strict=True):
        # MATPOWER's losses go on falling as the flow reverses.
        makes_power = sent >= 0 and fixed + share * low < 0
        mirrored += [name] * makes_power
        terms[name] = DcLineTerms(
            min_mw=low if np.isfinite(low) else None,
            max_mw=high if np.isfinite(high) else None,
            fixed_loss_mw=fixed,
            loss_per_mw=share,
            reverse_loss_per_mw=share if makes_power else -share,
        )
    statement = "LOSS1 would give negative losses in reverse, so it applies to the size of a reversed flow"
    notes += about(mirrored, "DC line", statement)
    return terms


def _drawn(lines: Floats) -> Floats:
    """The MW that each line takes from the AC network at its two ends."""
    sent = lines[:, DcLine.PF]
    return np.column_stack([sent, lines[:, DcLine.LOSS0] + lines[:, DcLine.LOSS1] * sent - sent])
