"""Refuses a file or a network that lacks what a power flow needs."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.tables import read_table
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.errors import InputError

_REQUIRED = {
    "loads": ("load", ["p0", "q0"]),
    "generators": ("generator", ["target_p"]),
    "batteries": ("battery", ["target_p", "target_q"]),
    "boundary_lines": ("boundary line", ["p0", "q0", "r", "x", "g", "b"]),
    "hvdc_lines": ("HVDC line", ["target_p"]),
    "lines": ("line", ["r", "x", "g1", "b1", "g2", "b2"]),
    "2_windings_transformers": ("transformer", ["r", "x", "g", "b"]),
}


def require_whole_file(path: Path) -> None:
    """Refuse a cut UCTE file, of which pypowsybl silently reads the first part."""
    if path.suffix.lower() != ".uct":
        return
    text = path.read_text(encoding="latin-1").rstrip("\x1a")
    lines = [line.strip() for line in text.splitlines() if line.strip()] or [""]
    headers = [row for row, line in enumerate(lines) if line.startswith("##")]
    records = [len(line) for line in lines[max(headers, default=0) + 1 :]]
    ends_mid_record = not text.endswith("\n") and len(records) > 1 and records[-1] < min(records[:-1])
    if ends_mid_record or not any(lines[row].startswith("##L") for row in headers):
        raise InputError(f"{path}: the file is truncated, or is not in the format that its suffix names")


def require_complete(network: Network, name: str) -> None:
    """Check that a network has equipment and a number for every quantity that a power flow reads.

    Raises:
        InputError: Naming `name`, and each element and attribute at fault.
    """
    if not len(network.get_voltage_levels(attributes=[])):
        raise InputError(f"{name}: the network is empty")
    if not len(network.get_buses(attributes=[])):
        hint = "; is the CGMES topology (TP) profile missing?" if network.source_format == "CGMES" else ""
        raise InputError(f"{name}: no equipment is connected to any bus{hint}")
    converters = [
        *network.get_voltage_source_converters(attributes=[]).index,
        *network.get_dc_nodes(attributes=[]).index,
    ]
    if converters:
        raise InputError(
            f"{name}: detailed DC equipment ({listing(converters)}) is not supported; "
            "model each link as an HVDC line between two converter stations"
        )
    faults = []
    for table, (noun, columns) in _REQUIRED.items():
        frame = read_table(network, table, columns)
        for column in columns:
            missing = frame.index[~np.isfinite(frame[column].to_numpy(float))]
            if len(missing):
                faults.append(
                    f"{name}: {column} is missing or not a finite number for {noun} {listing(missing)}"
                )
    if faults and network.source_format == "CGMES":
        faults.insert(0, f"{name}: the steady-state hypothesis (SSH profile) is missing or incomplete")
    if faults:
        raise InputError(*faults)
