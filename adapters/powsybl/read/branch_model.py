"""Lines and transformers as pi models in per unit, with the extra buses that they need."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from powsybl_facts.adapters.iidm.tables import Tables
from powsybl_facts.adapters.iidm.topology import THREE_WINDINGS, TWO_WINDINGS, Topology
from powsybl_facts.adapters.iidm.violations import NetworkLimits, amperes
from powsybl_facts.adapters.phrases import about
from powsybl_facts.core.grid.elements import BASE_MVA, MIN_IMPEDANCE, Branches, FlowKind, FlowLimits, Ints

# Compensating less than this could take a line below the minimum impedance.
_MIN_COMPENSABLE_X = 10 * MIN_IMPEDANCE
_NO_END = -1


@dataclass(frozen=True)
class BranchModel:
    """The energised branches.

    Attributes:
        ends: Shape (2, branches): the row in `Topology.ends` of each end; -1 at a star point or boundary.
        extra_buses: The buses that follow those of `Topology.buses`: `name`, `nominal_kv`, `beside` (a real
            bus of the same area), and `boundary_line` (its id, or "").
    """

    branches: Branches
    ends: Ints
    extra_buses: pd.DataFrame
    notes: list[str]


def build_branches(tables: Tables, topology: Topology, limits: NetworkLimits) -> BranchModel:
    """Convert every branch that touches an energised bus."""
    parts = [_lines(tables, topology), _tie_lines(tables, topology), *_transformers(tables, topology)]
    parts.append(_boundary_lines(tables, topology))
    frame = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    end_bus = np.append(topology.ends["bus"].to_numpy(), -1)
    frame["fr"], frame["to"] = end_bus[frame["end_fr"]], end_bus[frame["end_to"]]
    frame["beside"] = frame[["fr", "to"]].max(axis=1).groupby(frame["id"]).transform("max")
    frame = frame[frame["beside"] >= 0]
    is_loop = (frame["fr"] == frame["to"]) & (frame["fr"] >= 0)
    notes = about(frame["id"][is_loop], "branch", "both ends are on one bus, so left out")
    frame = frame[~is_loop].reset_index(drop=True)

    is_open = (frame["fr"] < 0) | ((frame["to"] < 0) & (frame["end_to"] != _NO_END))
    notes += about(frame["id"][is_open], "branch", "open at one end, still drawing charging current")
    extra_buses = _add_extra_buses(frame, len(topology.buses))
    branches, is_raised = _per_unit(frame, limits, is_open.to_numpy())
    notes += about(branches.id[is_raised], "branch", f"next to no impedance, so given {MIN_IMPEDANCE:g} pu")
    return BranchModel(branches, frame[["end_fr", "end_to"]].to_numpy(np.intp).T, extra_buses, notes)


def build_flow_limits(model: BranchModel, topology: Topology, limits: NetworkLimits) -> FlowLimits:
    """The finite limits at the branches' ends, in per unit."""
    branch, end = np.nonzero(model.ends.T != _NO_END)
    rows = model.ends[end, branch]
    chosen, kind = np.nonzero(np.isfinite(limits.permanent[rows]))
    rows = rows[chosen]
    nominal_kv = topology.buses["nominal_kv"].to_numpy()[topology.ends["bus"].to_numpy()[rows]]
    base = np.where(kind == FlowKind.CURRENT, amperes(BASE_MVA, nominal_kv), BASE_MVA)
    return FlowLimits(
        branch=branch[chosen],
        end=end[chosen],
        side=topology.ends["side"].to_numpy(np.intp)[rows],
        kind=np.ascontiguousarray(kind),
        permanent=limits.permanent[rows, kind] / base,
        after_outage=limits.after_outage[rows, kind] / base,
    )


def _frame(
    topology: Topology, table: str, side_fr: int, side_to: int | None, **columns: object
) -> pd.DataFrame:
    """Branches in SI units, in their table's order: z in ohm and y in siemens, behind `rho` and `alpha`."""
    ends = topology.ends[topology.ends["table"] == table]
    nominal_kv = topology.levels["nominal_kv"]
    at_fr = ends[ends["side"] == side_fr]
    kv_fr = nominal_kv.loc[at_fr["level"]].to_numpy()
    values = {"id": at_fr["id"], "end_fr": at_fr.index, "kv_fr": kv_fr, "end_to": _NO_END, "kv_to": kv_fr}
    if side_to is not None:
        at_to = ends[ends["side"] == side_to]
        values |= {"end_to": at_to.index, "kv_to": nominal_kv.loc[at_to["level"]]}
    values |= {"table": table, "side": side_fr, "rho": 1.0, "alpha": 0.0} | columns
    return pd.DataFrame(
        {key: np.broadcast_to(np.asarray(value), len(at_fr)) for key, value in values.items()}
    )


def _complex(frame: pd.DataFrame, real: str, imaginary: str) -> np.ndarray:
    return frame[real].to_numpy(float) + 1j * frame[imaginary].to_numpy(float)


def _lines(tables: Tables, topology: Topology) -> pd.DataFrame:
    lines = tables["lines"]
    z, y_fr, y_to = _complex(lines, "r", "x"), _complex(lines, "g1", "b1"), _complex(lines, "g2", "b2")
    return _frame(topology, "lines", 1, 2, z=z, y_fr=y_fr, y_to=y_to, alpha=lines.get("alpha", 0.0))


def _tie_lines(tables: Tables, topology: Topology) -> pd.DataFrame:
    """Each half has all its charging at the network's end, so the two make one pi model."""
    first, second = (
        tables["boundary_lines"].loc[tables["tie_lines"][f"boundary_line{n}_id"]] for n in (1, 2)
    )
    z = _complex(first, "r", "x") + _complex(second, "r", "x")
    return _frame(
        topology, "tie_lines", 1, 2, z=z, y_fr=_complex(first, "g", "b"), y_to=_complex(second, "g", "b")
    )


def _boundary_lines(tables: Tables, topology: Topology) -> pd.DataFrame:
    lines = tables["boundary_lines"]
    lines = lines[~lines["paired"].to_numpy(bool)]
    z, y = _complex(lines, "r", "x"), _complex(lines, "g", "b")
    return _frame(topology, "boundary_lines", 1, None, z=z, y_fr=y, y_to=0j)


def _transformers(tables: Tables, topology: Topology) -> list[pd.DataFrame]:
    share_to = 0.5 if tables.supplement.split_transformer_shunt else 0.0

    def winding(frame: pd.DataFrame, leg: object) -> dict[str, object]:
        y = _complex(frame, f"g{leg}_at_current_tap", f"b{leg}_at_current_tap")
        z = _complex(frame, f"r{leg}_at_current_tap", f"x{leg}_at_current_tap")
        ratio = {"rho": frame[f"rho{leg}"], "alpha": frame[f"alpha{leg}"]}
        return {"z": z, "y_fr": (1 - share_to) * y, "y_to": share_to * y} | ratio

    three = tables[THREE_WINDINGS]
    return [
        _frame(topology, TWO_WINDINGS, 1, 2, **winding(tables[TWO_WINDINGS], "")),
        *(
            _frame(topology, THREE_WINDINGS, leg, None, kv_to=three["rated_u0"], **winding(three, leg))
            for leg in (1, 2, 3)
        ),
    ]


def _add_extra_buses(frame: pd.DataFrame, first: int) -> pd.DataFrame:
    """Give a bus, in place, to each end that has none."""
    numbers: dict[str, int] = {}
    rows: list[tuple[str, float, int, str]] = []
    for end in ("fr", "to"):
        loose = frame[frame[end] < 0]
        buses = []
        for branch in loose.itertuples():
            is_inner = end == "to" and branch.end_to == _NO_END
            is_boundary = is_inner and branch.table == "boundary_lines"
            side = branch.side if end == "fr" else 2
            label = "boundary" if is_boundary else "star point" if is_inner else f"open side {side}"
            name = f"{branch.id} ({label})"
            if name not in numbers:
                numbers[name] = first + len(rows)
                rows.append(
                    (name, getattr(branch, f"kv_{end}"), branch.beside, branch.id if is_boundary else "")
                )
            buses.append(numbers[name])
        frame.loc[loose.index, end] = np.array(buses, dtype=np.intp)
    extra = pd.DataFrame(rows, columns=["name", "nominal_kv", "beside", "boundary_line"])
    return extra.astype({"nominal_kv": float, "beside": np.intp})


def _per_unit(frame: pd.DataFrame, limits: NetworkLimits, is_open: np.ndarray) -> tuple[Branches, np.ndarray]:
    kv_fr, kv_to = frame["kv_fr"].to_numpy(float), frame["kv_to"].to_numpy(float)
    base = kv_to**2 / BASE_MVA
    z = frame["z"].to_numpy(complex) / base
    y_fr, y_to = frame["y_fr"].to_numpy(complex) * base, frame["y_to"].to_numpy(complex) * base
    ratio = frame["rho"].to_numpy(float) * kv_fr / kv_to
    is_line = frame["table"].isin(["lines", "tie_lines"]).to_numpy()

    # A line between unequal nominal voltages has an equivalent with no ratio. Importers that meant that
    # one store the ratio's effect as large shunts, which the equivalent is rid of.
    rows = np.flatnonzero(is_line & (ratio != 1) & (z != 0))
    t, series = ratio[rows], 1 / z[rows]
    plain_fr, plain_to = t**2 * y_fr[rows] + t * (t - 1) * series, y_to[rows] + (1 - t) * series
    is_plainer = np.abs(plain_fr) + np.abs(plain_to) < np.abs(t**2 * y_fr[rows]) + np.abs(y_to[rows])
    rows = rows[is_plainer]
    z[rows], y_fr[rows], y_to[rows], ratio[rows] = (
        z[rows] / t[is_plainer],
        plain_fr[is_plainer],
        plain_to[is_plainer],
        1.0,
    )

    # OpenLoadFlow takes a line with no impedance at all for a coupler: no charging, equal per-unit voltages.
    is_coupler = is_line & (z == 0)
    y_fr[is_coupler], y_to[is_coupler], ratio[is_coupler] = 0.0, 0.0, 1.0
    is_raised = np.abs(z.imag) < MIN_IMPEDANCE
    z[is_raised] = 1j * MIN_IMPEDANCE

    angles = np.radians(limits.angles_deg.reindex(frame["id"]).fillna({"low": -np.inf, "high": np.inf}))
    is_whole_line = (frame["table"] == "lines").to_numpy() & ~is_open
    branches = Branches(
        id=np.array(frame["id"], dtype=object),
        fr=np.array(frame["fr"], dtype=np.intp),
        to=np.array(frame["to"], dtype=np.intp),
        r=z.real.copy(),
        x=z.imag.copy(),
        g_fr=y_fr.real.copy(),
        b_fr=y_fr.imag.copy(),
        g_to=y_to.real.copy(),
        b_to=y_to.imag.copy(),
        ratio=ratio,
        shift=np.radians(frame["alpha"].to_numpy(float)),
        angle_min=np.array(angles["low"], dtype=float),
        angle_max=np.array(angles["high"], dtype=float),
        is_compensable=is_whole_line & (kv_fr == kv_to) & (z.imag >= _MIN_COMPENSABLE_X),
    )
    return branches, is_raised
