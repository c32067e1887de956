"""The columns of MATPOWER's matrices, numbered from 0."""

from __future__ import annotations

from enum import IntEnum

PQ, PV, REF, NONE = 1, 2, 3, 4
PW_LINEAR, POLYNOMIAL = 1, 2


class Bus(IntEnum):
    """`mpc.bus`."""

    BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, VA, BASE_KV, ZONE, VMAX, VMIN = range(13)


class Gen(IntEnum):
    """`mpc.gen`."""

    GEN_BUS, PG, QG, QMAX, QMIN, VG, MBASE, GEN_STATUS, PMAX, PMIN = range(10)
    PC1, PC2, QC1MIN, QC1MAX, QC2MIN, QC2MAX = range(10, 16)


class Branch(IntEnum):
    """`mpc.branch`."""

    F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, RATE_B, RATE_C, TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX = range(13)


class Cost(IntEnum):
    """`mpc.gencost`; the parameters start at `COST`."""

    MODEL, STARTUP, SHUTDOWN, NCOST, COST = range(5)


class DcLine(IntEnum):
    """`mpc.dcline`."""

    F_BUS, T_BUS, BR_STATUS, PF, PT, QF, QT, VF, VT, PMIN, PMAX = range(11)
    QMINF, QMAXF, QMINT, QMAXT, LOSS0, LOSS1 = range(11, 17)


def _numbered(columns: type[IntEnum]) -> list[tuple[str, int]]:
    return [(column.name, column + 1) for column in columns]


def _from(first: int, names: str) -> list[tuple[str, int]]:
    return [(name, number) for number, name in enumerate(names.split(), first)]


# What MATPOWER's idx_* functions return, numbered from 1. Their order is not that of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": _from(1, "PQ PV REF NONE") + _numbered(Bus) + _from(14, "LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_gen": _numbered(Gen)[:10]
    + _from(22, "MU_PMAX MU_PMIN MU_QMAX MU_QMIN")
    + _numbered(Gen)[10:]
    + _from(17, "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF"),
    "idx_brch": _numbered(Branch)[:11]
    + _from(14, "PF QF PT QT MU_SF MU_ST")
    + _numbered(Branch)[11:]
    + _from(20, "MU_ANGMIN MU_ANGMAX"),
    "idx_cost": _from(1, "PW_LINEAR POLYNOMIAL") + _numbered(Cost),
    "idx_ct": _from(1, "CT_LABEL CT_PROB CT_TABLE")
    + _from(1, "CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH")
    + _from(4, "CT_ROW CT_COL CT_CHGTYPE")
    + _from(1, "CT_REP CT_REL CT_ADD")
    + _from(7, "CT_NEWVAL")
    + _from(7, "CT_TLOAD CT_TAREALOAD")
    + _from(1, "CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P")
    + _from(9, "CT_TGENCOST CT_TAREAGENCOST")
    + [("CT_MODCOST_F", -1), ("CT_MODCOST_X", -2)],
}
