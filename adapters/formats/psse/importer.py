"""Load a PSS/E case through pypowsybl's importer, so that nothing in it is lost in silence."""

from __future__ import annotations

import json
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pypowsybl.network import Network

from powsybl_facts.adapters.files.text import read_text
from powsybl_facts.adapters.formats.compressed import pieces
from powsybl_facts.adapters.formats.psse.checks import buses_of, case_faults
from powsybl_facts.adapters.formats.psse.conventions import make_explicit
from powsybl_facts.adapters.formats.psse.corrections import correct_impedances
from powsybl_facts.adapters.formats.psse.limits import (
    take_mva_ratings,
    write_mva_ratings,
    write_voltage_limits,
)
from powsybl_facts.adapters.formats.psse.records import RawCase, Record, parse_raw
from powsybl_facts.adapters.formats.psse.shunts import restore_steps
from powsybl_facts.adapters.formats.psse.taps import lock_taps, take_fixed_angles, write_fixed_angles
from powsybl_facts.adapters.iidm.supplement import amend_supplement
from powsybl_facts.errors import InputError

# By table of a RAWX file, the fields that pypowsybl loses or misreads unless they are zero.
_LOST_FROM_RAWX = {
    "load": ("ip", "iq", "yp", "yq", "dgenp", "dgenq"),
    "transformer": ("tab1", "tab2", "tab3"),
    "facts": ("jbus",),
    "swshunt": ("ibus",),
    "sysswd": ("ibus",),
    "ntermdc": ("mdc",),
    "indmach": ("ibus",),
    "gne": ("name",),
}


def load_raw(path: Path, stem: str, load: Callable[[Path], Network]) -> Network:
    """Read a RAW file, packed or not, with pypowsybl's ids.

    Args:
        stem: Becomes the network's id.
        load: pypowsybl's importer.

    Raises:
        InputError: With the line of every record that cannot be represented.
    """
    notes: list[str] = []
    warnings: list[str] = []
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / f"{stem}.raw"
        file.write_bytes(b"".join(pieces(path)))
        case = parse_raw(read_text(path if path.suffix.lower() == ".raw" else file, notes), str(path))
        if faults := case_faults(case):
            raise InputError(*faults)
        make_explicit(case, notes, warnings)
        branches = _branches(case)
        ratings = take_mva_ratings(case, branches, notes)
        angles = take_fixed_angles({name: record for name, record in branches.items() if record.parts})
        file.write_text(case.as_text(), encoding="utf-8")
        network = load(file)

    # pypowsybl's ids keep the spaces with which a file pads its own.
    ids = {name.replace(" ", ""): name for name in network.get_identifiables(attributes=[]).index.tolist()}
    if lost := [
        f"{record.place}: PowSyBl drops this record" for name, record in branches.items() if name not in ids
    ]:
        raise InputError(*lost[:20])
    write_mva_ratings(network, [(ids[name], side, mva) for name, side, mva in ratings])
    restore_steps(network, case, ids, notes)
    transformers = {ids[name]: record for name, record in branches.items() if record.parts}
    write_fixed_angles(network, {(ids[name], leg): deg for (name, leg), deg in angles.items()}, transformers)
    lock_taps(network, transformers, notes)
    correct_impedances(network, case, transformers, notes, warnings)
    bands = {
        bus.bus(): (bus.number("NVLO"), bus.number("NVHI")) for bus in case["bus"] if bus.number("NVHI") > 0
    }
    if any(
        bus.number("EVHI") > bus.number("NVHI") or 0 < bus.number("EVLO") < bus.number("NVLO")
        for bus in case["bus"]
    ):
        notes.append("The buses' normal voltage limits apply after outages too, not their emergency ones.")
    amend_supplement(
        network,
        voltage_limits_pu=write_voltage_limits(network, bands),
        areas={f"B{bus.bus()}": bus.text("AREA") for bus in case["bus"]},
        notes=notes,
        warnings=warnings,
    )
    return network


def _branches(case: RawCase) -> dict[str, Record]:
    """By pypowsybl's id without spaces. A branch from a bus to itself carries nothing, and has none."""
    return {
        "-".join([letter, *map(str, buses), record.text("CKT")]).replace(" ", ""): record
        for letter, section in (("L", "branch"), ("T", "transformer"))
        for record in case[section]
        if len(set(buses := buses_of(section, record))) > 1
    }


def complete_rawx(network: Network, path: Path) -> None:
    """Add the voltage limits of the RAWX file that a network was read from.

    Raises:
        InputError: If the file has records that only the reading of RAW files can restore.
    """
    tables = json.loads(b"".join(pieces(path)).decode("utf-8-sig", "replace"))["network"]

    def rows(table: str) -> list[dict[str, Any]]:
        content = tables.get(table, {})
        return [dict(zip(content["fields"], row, strict=False)) for row in content.get("data", [])]

    faults = [
        f"{path}: PowSyBl does not read all of the table '{table}' of a RAWX file; save the case as RAW"
        for table, fields in _LOST_FROM_RAWX.items()
        if any(row.get(name) for row in rows(table) for name in fields)
    ]
    if faults:
        raise InputError(*faults)
    bands = {bus["ibus"]: (bus.get("nvlo") or 0.0, bus["nvhi"]) for bus in rows("bus") if bus.get("nvhi")}
    notes = ["The first rating of each branch is taken for a current at nominal voltage."]
    amend_supplement(network, voltage_limits_pu=write_voltage_limits(network, bands), notes=notes)
