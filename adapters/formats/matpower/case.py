"""Read a MATPOWER file into checked matrices."""

from __future__ import annotations

import io
import os
import struct
import zlib
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from powsybl_facts.adapters.files.text import read_bytes, read_text
from powsybl_facts.adapters.formats.matpower.columns import NONE, PQ, PV, REF, Branch, Bus, Cost, DcLine, Gen
from powsybl_facts.adapters.formats.matpower.scanner import ScriptError
from powsybl_facts.adapters.formats.matpower.script import interpret
from powsybl_facts.adapters.phrases import first_faults, listing
from powsybl_facts.core.grid.elements import Bools, Floats, Ints
from powsybl_facts.errors import InputError

# The columns of each matrix, how many it must have, and those that may be infinite.
_LAYOUT: dict[str, tuple[type[IntEnum], int, tuple[int, ...]]] = {
    "bus": (Bus, 13, ()),
    "gen": (Gen, 10, (Gen.QMAX, Gen.QMIN, Gen.PMAX, Gen.PMIN)),
    "branch": (Branch, 11, (Branch.RATE_A, Branch.RATE_B, Branch.RATE_C, Branch.ANGMIN, Branch.ANGMAX)),
    "gencost": (Cost, 4, ()),
    "dcline": (DcLine, 17, tuple(range(DcLine.PMIN, DcLine.LOSS0))),
}
# The largest public case, of 82,000 buses, takes a third of either.
MAX_SCRIPT_BYTES = 64_000_000
_MAX_MAT_BYTES = 200_000_000
_REQUIRED = ("baseMVA", "bus", "gen", "branch")
# Leaving these out would change the problem.
_REFUSED = {
    "A": "user constraints",
    "user_constraints": "user constraints",
    "N": "user costs",
    "userfcn": "callback functions",
    "storage": "storage units",
    "switch": "switches",
    "bus3p": "three-phase buses",
    "busdc": "DC grids",
}
_DESCRIPTIVE = ("version", "bus_name", "gen_name", "areas", "gentype", "genfuel")


@dataclass(frozen=True)
class MatpowerCase:
    """A case's matrices, in MATPOWER's units. Optional columns that the file lacks are zero.

    Attributes:
        gencost, dcline: Without rows if the file has none.
        bus_names, gen_names, gen_types, gen_fuels: Empty if the file has none.
        lines: For a `.m` file, the line of each row of each matrix.
    """

    path: Path
    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats
    dcline: Floats
    bus_names: list[str]
    gen_names: list[str]
    gen_types: list[str]
    gen_fuels: list[str]
    lines: dict[str, list[int]]

    def place(self, matrix: str, row: int) -> str:
        """Where a row is, as the start of a fault."""
        return f"{_place(self.path, self.lines, matrix, row)}: mpc.{matrix} row {row + 1}"

    def faults(self, matrix: str, is_faulty: Bools, cause: str, values: Floats | None = None) -> list[str]:
        """A fault for each marked row; `{}` in the cause stands for that row's value."""

        def describe(row: int) -> str:
            value = "" if values is None else f"{values[row]:.10g}"
            return f"{self.place(matrix, row)}: {cause.format(value)}"

        return first_faults(np.flatnonzero(is_faulty).tolist(), describe, self.path)

    def bus_rows(self, numbers: Floats) -> Ints:
        """The rows of `bus` that have these bus numbers."""
        order = np.argsort(self.bus[:, Bus.BUS_I])
        return order[np.searchsorted(self.bus[order, Bus.BUS_I], numbers)]


def read_case(path: str | os.PathLike[str], notes: list[str] | None = None) -> MatpowerCase:
    """Read a `.m` or `.mat` case.

    Raises:
        InputError: With every fault found in the matrices, or the first statement that cannot be followed.
    """
    path = Path(path)
    notes = [] if notes is None else notes
    fields, lines = (_read_mat(path), {}) if path.suffix.lower() == ".mat" else _read_m(path, notes)
    faults = _field_faults(path, fields, lines)
    if faults:
        raise InputError(*faults)
    unused = sorted(fields.keys() - {*_LAYOUT, *_REQUIRED, *_REFUSED, *_DESCRIPTIVE})
    if unused:
        notes.append(f"These fields of {path.name} are not used: {listing(unused)}.")
    matrices = {name: _matrix(name, fields) for name in _LAYOUT}
    units = len(matrices["gen"])
    case = MatpowerCase(
        path=path,
        base_mva=float(fields["baseMVA"].item()),
        bus_names=_texts(fields.get("bus_name"), len(matrices["bus"])),
        gen_names=_texts(fields.get("gen_name"), units),
        gen_types=_texts(fields.get("gentype"), units) or _texts(fields.get("gen_name"), units, 1),
        gen_fuels=_texts(fields.get("genfuel"), units) or _texts(fields.get("gen_name"), units, 2),
        lines=lines,
        **matrices,
    )
    faults = _number_faults(case) + _value_faults(case)
    if faults:
        raise InputError(*faults)
    return case


def _texts(cells: Any, rows: int, column: int = 0) -> list[str]:
    """One column of a cell array with so many rows. Some cases list name, type and fuel side by side."""
    if not isinstance(cells, list) or len(cells) % rows or len(cells) <= column * rows:
        return []
    return [cell.strip() if isinstance(cell, str) else "" for cell in cells[column :: len(cells) // rows]]


def _place(path: Path, lines: dict[str, list[int]], field: str, row: int = 0) -> str:
    return f"{path}, line {lines[field][row]}" if row < len(lines.get(field, ())) else str(path)


def _read_m(path: Path, notes: list[str]) -> tuple[dict[str, Any], dict[str, list[int]]]:
    try:
        return interpret(read_text(path, notes, MAX_SCRIPT_BYTES))
    except ScriptError as error:
        raise InputError(f"{path}, {error}") from None


def _read_mat(path: Path) -> dict[str, Any]:
    data = read_bytes(path, _MAX_MAT_BYTES)
    if _unpacks_beyond(data, _MAX_MAT_BYTES):
        raise InputError(f"{path}: it unpacks to more than the limit of {_MAX_MAT_BYTES / 1e6:g} MB")
    try:
        content = loadmat(io.BytesIO(data))
    except NotImplementedError:
        raise InputError(f"{path}: MAT-files of version 7.3 are not supported; save it with -v7") from None
    except Exception as error:  # SciPy's reader raises many kinds on damaged input
        raise InputError(f"{path}: the file is truncated, damaged or not a MAT-file ({error})") from None
    fields = {name: value for name, value in content.items() if not name.startswith("__")}
    for name in sorted(fields, key=lambda name: name != "mpc"):
        variable = fields[name]
        if "bus" in (variable.dtype.names or ()) and variable.size == 1:
            fields = {field: variable[field].item() for field in variable.dtype.names}
            break
    else:
        fields.setdefault("version", "1")
    return {name: _from_mat(value) for name, value in fields.items()}


def _unpacks_beyond(data: bytes, limit: int) -> bool:
    """A MAT-file is a header of 128 bytes, then variables that may each be compressed (type 15)."""
    tag = struct.Struct("<II" if data[126:128] == b"IM" else ">II")
    position = 128
    while position + tag.size <= len(data) and limit > 0:
        kind, size = tag.unpack_from(data, position)
        position += tag.size + size
        if kind == 15:
            with suppress(zlib.error):  # SciPy reports the damage
                limit -= len(zlib.decompressobj().decompress(data[position - size : position], limit))
    return limit <= 0


def _from_mat(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":
        return "".join(value.ravel())
    if isinstance(value, np.ndarray) and value.dtype.kind == "O":
        return [_from_mat(cell) for cell in value.ravel()]
    return value


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "biuf"


def _is_given(value: Any) -> bool:
    return (
        value is not None
        and 0 not in getattr(value, "shape", ())
        and not (isinstance(value, list) and not value)
    )


def _field_faults(path: Path, fields: dict[str, Any], lines: dict[str, list[int]]) -> list[str]:
    missing = [f"mpc.{name}" for name in _REQUIRED if not _is_given(fields.get(name))]
    faults = [f"{path}: there is no {listing(missing)}; the file is truncated or not a MATPOWER case"]
    faults = faults if missing else []
    for name, value in fields.items():
        place = f"{_place(path, lines, name)}: mpc.{name}"
        if not _is_given(value):
            continue
        if name in _REFUSED:
            faults.append(f"{place}: {_REFUSED[name]} are not supported")
        elif name == "baseMVA" and not (_is_numeric(value) and value.size == 1 and 0 < value.item() < np.inf):
            faults.append(f"{place} must be one positive number")
        elif name in _LAYOUT and not _is_numeric(value):
            faults.append(f"{place} must be a matrix of real numbers")
        elif name in _LAYOUT and value.shape[1] < _LAYOUT[name][1]:
            faults.append(f"{place} has {value.shape[1]} columns and needs at least {_LAYOUT[name][1]}")
    return faults


def _matrix(name: str, fields: dict[str, Any]) -> Floats:
    columns, required, _ = _LAYOUT[name]
    if not _is_given(fields.get(name)):
        return np.empty((0, len(columns)))
    matrix = fields[name].astype(float)
    if name != "gencost":
        # In version 1 the results follow the required columns directly.
        matrix = matrix[:, : required if str(fields.get("version")) == "1" else len(columns)]
    return np.pad(matrix, ((0, 0), (0, max(len(columns) - matrix.shape[1], 0))))


def _number_faults(case: MatpowerCase) -> list[str]:
    faults = []
    for name, (columns, _, unbounded) in _LAYOUT.items():
        for column in columns:
            values = getattr(case, name)[:, column]
            is_faulty = np.isnan(values) if column in unbounded else ~np.isfinite(values)
            if not (name == "gen" and column == Gen.MBASE):  # unused, and NaN in some converters' output
                faults += case.faults(name, is_faulty, f"{column.name} is {{}}", values)
    return faults


def _value_faults(case: MatpowerCase) -> list[str]:
    bus, gen, branch = case.bus, case.gen, case.branch
    numbers, types = bus[:, Bus.BUS_I], bus[:, Bus.BUS_TYPE]
    is_repeat = np.ones(len(bus), dtype=bool)
    is_repeat[np.unique(numbers, return_index=True)[1]] = False
    is_whole = (numbers >= 0) & (numbers < 2**31) & (numbers == np.round(numbers))
    faults = case.faults("bus", is_repeat, "bus {} is defined twice", numbers)
    faults += case.faults("bus", ~is_whole, "{} is not a valid bus number", numbers)
    faults += case.faults("bus", ~np.isin(types, (PQ, PV, REF, NONE)), "bus type {} is not 1 to 4", types)
    faults += case.faults("bus", bus[:, Bus.BASE_KV] < 0, "BASE_KV is negative")
    faults += case.faults("bus", bus[:, Bus.VMIN] < 0, "VMIN is negative")
    faults += case.faults("bus", bus[:, Bus.VM] < 0, "VM is negative")
    faults += case.faults("bus", bus[:, Bus.VMIN] > bus[:, Bus.VMAX], "VMIN is above VMAX")
    for name, columns in (("gen", [0]), ("branch", [0, 1]), ("dcline", [0, 1])):
        for ends in getattr(case, name)[:, columns].T:
            faults += case.faults(name, ~np.isin(ends, numbers), "bus {} is not in mpc.bus", ends)
    runs = gen[:, Gen.GEN_STATUS] > 0
    faults += case.faults("gen", runs & (gen[:, Gen.PMIN] > gen[:, Gen.PMAX]), "PMIN is above PMAX")
    faults += case.faults("gen", runs & (gen[:, Gen.QMIN] > gen[:, Gen.QMAX]), "QMIN is above QMAX")
    is_loop = branch[:, Branch.F_BUS] == branch[:, Branch.T_BUS]
    faults += case.faults("branch", is_loop, "both ends are at bus {}", branch[:, Branch.F_BUS])
    for column in (Branch.RATE_A, Branch.RATE_B, Branch.RATE_C, Branch.TAP):
        faults += case.faults("branch", branch[:, column] < 0, f"{column.name} is negative")
    is_crossed = branch[:, Branch.ANGMIN] > branch[:, Branch.ANGMAX]
    return faults + case.faults("branch", is_crossed, "ANGMIN is above ANGMAX")
