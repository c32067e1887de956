"""Spell out what MATPOWER leaves implicit, so that pypowsybl's importer builds the same network."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from powsybl_facts.adapters.formats.matpower.case import MatpowerCase
from powsybl_facts.adapters.formats.matpower.columns import NONE, PQ, PV, REF, Branch, Bus, DcLine, Gen
from powsybl_facts.adapters.formats.matpower.ids import bus_ids, generator_ids
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.core.grid.arrays import Ints
from powsybl_facts.core.grid.elements import BASE_MVA, Bools


def made_explicit(original: MatpowerCase, notes: list[str]) -> MatpowerCase:
    """The same case on the base `BASE_MVA`, with every default written out."""
    copies = {name: getattr(original, name).copy() for name in ("bus", "gen", "branch", "dcline")}
    case = replace(original, base_mva=BASE_MVA, **copies)
    branch = case.branch
    branch[:, [Branch.BR_R, Branch.BR_X]] *= BASE_MVA / original.base_mva
    branch[:, Branch.BR_B] *= original.base_mva / BASE_MVA
    branch[(branch[:, Branch.TAP] == 0) & (branch[:, Branch.SHIFT] != 0), Branch.TAP] = 1
    ratings = branch[:, Branch.RATE_A : Branch.RATE_C + 1]
    ratings[np.isinf(ratings)] = 0
    _default_base_voltages(case, notes)
    _switch_off_isolated(case, notes)
    _choose_references(case, notes)
    _agree_on_voltage_targets(case, notes)
    _order_idle_limits(case, notes)
    return case


def _note(notes: list[str], sentence: str, ids: list[str], applies: Bools) -> None:
    if applies.any():
        notes.append(f"{sentence}: {listing(np.array(ids)[applies])}.")


def _default_base_voltages(case: MatpowerCase, notes: list[str]) -> None:
    is_unknown = case.bus[:, Bus.BASE_KV] == 0
    case.bus[is_unknown, Bus.BASE_KV] = 1
    sentence = "Buses with no base voltage were given 1 kV, so ohms and prices per ohm are not physical there"
    _note(notes, sentence, bus_ids(case), is_unknown)


def _switch_off_isolated(case: MatpowerCase, notes: list[str]) -> None:
    is_isolated = case.bus[:, Bus.BUS_TYPE] == NONE
    for matrix, ends, status in (
        (case.gen, [Gen.GEN_BUS], Gen.GEN_STATUS),
        (case.branch, [Branch.F_BUS, Branch.T_BUS], Branch.BR_STATUS),
        (case.dcline, [DcLine.F_BUS, DcLine.T_BUS], DcLine.BR_STATUS),
    ):
        matrix[:, status] = (matrix[:, status] > 0) & ~is_isolated[case.bus_rows(matrix[:, ends])].any(axis=1)
    _note(notes, "Everything at isolated buses (type 4) is disconnected", bus_ids(case), is_isolated)


def _islands(ends: Ints, count: int) -> Ints:
    """By bus, the lowest row in its island. Importing SciPy's would take as long as reading a large case."""
    lowest = np.arange(count)
    while np.ptp(joined := lowest[ends], axis=1).any():
        np.minimum.at(lowest, joined.max(axis=1), joined.min(axis=1))
        while (lowest != lowest[lowest]).any():
            lowest = lowest[lowest]
    return lowest


def _choose_references(case: MatpowerCase, notes: list[str]) -> None:
    """Leave one reference bus, with a running unit, in each island that has a regulating unit."""
    types = case.bus[:, Bus.BUS_TYPE]
    has_unit = np.isin(case.bus[:, Bus.BUS_I], case.gen[case.gen[:, Gen.GEN_STATUS] > 0, Gen.GEN_BUS])
    closed = case.branch[case.branch[:, Branch.BR_STATUS] > 0]
    ends = case.bus_rows(closed[:, [Branch.F_BUS, Branch.T_BUS]])
    island = _islands(ends, len(types))
    was_reference = types == REF
    candidates = np.concatenate([np.flatnonzero(has_unit & (types == kind)) for kind in (REF, PV)])
    types[was_reference] = PV
    types[candidates[np.unique(island[candidates], return_index=True)[1]]] = REF
    ids = bus_ids(case)
    sentence = "Reference buses with no running unit, or second in their island, are ordinary buses"
    _note(notes, sentence, ids, was_reference & (types != REF))
    _note(
        notes,
        "The first PV bus is the reference of an island with none",
        ids,
        ~was_reference & (types == REF),
    )


def _agree_on_voltage_targets(case: MatpowerCase, notes: list[str]) -> None:
    """As in MATPOWER, the last running unit of a bus sets its voltage, and DC terminals come last."""
    gen, dcline = case.gen, case.dcline
    rows = case.bus_rows(gen[:, Gen.GEN_BUS])
    runs = gen[:, Gen.GEN_STATUS] > 0
    on_pq_bus = case.bus[rows, Bus.BUS_TYPE] == PQ
    target = np.ones(len(case.bus))
    target[rows[runs]] = gen[runs, Gen.VG]
    dc_runs = dcline[:, DcLine.BR_STATUS] > 0
    terminals = [(DcLine.F_BUS, DcLine.VF), (DcLine.T_BUS, DcLine.VT)]
    for bus, voltage in terminals:
        target[case.bus_rows(dcline[dc_runs, bus])] = dcline[dc_runs, voltage]
    for bus, voltage in terminals:
        dcline[dc_runs, voltage] = target[case.bus_rows(dcline[dc_runs, bus])]
    differs = runs & ~on_pq_bus & (gen[:, Gen.VG] != target[rows])
    gen[differs, Gen.VG] = target[rows[differs]]
    ids = generator_ids(case)
    _note(notes, "Units take the voltage target of the last unit on their bus", ids, differs)
    _note(notes, "Units on PQ buses do not regulate voltage in a power flow", ids, runs & on_pq_bus)


def _order_idle_limits(case: MatpowerCase, notes: list[str]) -> None:
    """IIDM refuses crossed limits even on a unit that is out of service."""
    gen = case.gen
    is_crossed = (gen[:, Gen.PMIN] > gen[:, Gen.PMAX]) | (gen[:, Gen.QMIN] > gen[:, Gen.QMAX])
    for low, high in ((Gen.PMIN, Gen.PMAX), (Gen.QMIN, Gen.QMAX)):
        gen[:, low] = np.minimum(gen[:, low], gen[:, high])
    sentence = "Units out of service had a minimum above their maximum, which was lowered to it"
    _note(notes, sentence, generator_ids(case), is_crossed)
