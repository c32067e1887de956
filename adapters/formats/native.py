"""The formats that pypowsybl reads itself."""

from __future__ import annotations

import io
import re
from pathlib import Path

import pypowsybl.network as pn
from pypowsybl import PyPowsyblError
from pypowsybl.network import Network
from pypowsybl.report import ReportNode

from powsybl_facts.adapters.formats.archives import bundle_profiles, member_names
from powsybl_facts.adapters.formats.completeness import require_whole_file
from powsybl_facts.adapters.formats.compressed import screen
from powsybl_facts.adapters.formats.psse.importer import complete_rawx, load_raw
from powsybl_facts.adapters.iidm.configuration import exchange_parameters
from powsybl_facts.adapters.iidm.java_errors import cause_of, logged_reasons
from powsybl_facts.adapters.iidm.original_snapshot import read_original_snapshot
from powsybl_facts.adapters.iidm.releases import restore_reactive_mode
from powsybl_facts.adapters.iidm.supplement import amend_supplement
from powsybl_facts.adapters.iidm.unlisted import noting_dropped_extensions
from powsybl_facts.adapters.study.network import NetworkOptions
from powsybl_facts.errors import InputError

_FORMATS = "XIIDM, JIIDM, BIIDM, CGMES (zip or folder), MATPOWER, PSS/E (.raw) and UCTE (.uct)"
_PACKED = re.compile(r"\.(gz|bz2|xz|zst)$", re.I)
_PSSE = re.compile(r"\.rawx?$", re.I)
_TRUNCATED = re.compile(
    r"EOF|end.of.(input|file|stream)|Unexpected end|must start and end|"
    r"ParseError|XMLStream|Underflow|Truncated",
    re.I,
)
_IIDM_VERSION = re.compile(
    rb'(?:/schema/iidm/(?:equipment/)?1_|^\W*"version"\s*:\s*"1\.|^Binary IIDM..1\.)(\d+)', re.S
)


def read_with_pypowsybl(path: Path, options: NetworkOptions) -> Network:
    members = member_names(path) if path.is_file() and path.suffix.lower() == ".zip" else []
    opening = screen(path) if path.is_file() else b""
    inner = Path(next((name for name in members if _PSSE.search(name)), _PACKED.sub("", path.name)))
    source: Path | io.BytesIO = path
    if options.boundary is not None:
        if path.is_file() and path.suffix.lower() not in (".zip", ".xml"):
            raise InputError(f"{path}: network.boundary applies to CGMES models only")
        source = bundle_profiles(path, options.boundary)
    elif path.is_dir() or any(name.lower().endswith((".zip", ".xml")) for name in members):
        source = bundle_profiles(path)
    elif inner.suffix.lower() == ".raw":
        return load_raw(path, inner.stem, lambda file: _load(file, path, options))
    elif members:
        # From a path, pypowsybl only finds a member that is named like the zip.
        source = io.BytesIO(path.read_bytes())
    else:
        require_whole_file(path)
    network = _load(source, path, options)
    if version := _iidm_version(opening):
        amend_supplement(network, iidm_version=version)
        if original := read_original_snapshot(network):
            modes = original.values.get("static_var_compensators", {}).get("regulation_mode", {})
            restore_reactive_mode(
                network, [name for name, (_, mode) in modes.items() if mode == "REACTIVE_POWER"]
            )
    elif inner.suffix.lower() == ".rawx" and path.is_file():
        complete_rawx(network, path)
    return network


def _load(source: Path | io.BytesIO, path: Path, options: NetworkOptions) -> Network:
    parameters, report = exchange_parameters(options.parameters), ReportNode()

    def attempt() -> Network:
        if isinstance(source, Path):
            # Java keeps the working directory that the process started in.
            return pn.load(source.absolute(), parameters, report_node=report)
        return pn.load_from_binary_buffer(source, parameters, report_node=report)

    try:
        return noting_dropped_extensions(attempt(), report)
    except PyPowsyblError as error:
        cause = _explain(error)
    reasons = [reason for reason in logged_reasons(attempt) if reason not in cause]
    raise InputError(f"{path}: {cause}" + (f" (PowSyBl: {'; '.join(reasons[:3])})" if reasons else ""))


def _iidm_version(start: bytes) -> str | None:
    found = _IIDM_VERSION.search(start)
    return f"1.{int(found[1])}" if found else None


def _explain(error: PyPowsyblError) -> str:
    cause = cause_of(error)
    if "Unsupported file format" in cause:
        return (
            "not a network in a known format, or a damaged one, or IIDM newer than this pypowsybl; "
            f"the formats are {_FORMATS}"
        )
    if "nominalVoltage not found" in cause:
        return f"the CGMES boundary set is missing ({cause}); give its folder or zip as network.boundary"
    if "EquipmentCore" in cause:
        return "the CGMES equipment (EQ) profile is missing"
    if _TRUNCATED.search(str(error)):
        position = re.search(r"\[row,col[^]]*\]:\s*\[(\d+),|line: (\d+)", str(error))
        where = f" at line {position[1] or position[2]}" if position else ""
        return f"the file is truncated or malformed{where}"
    return f"cannot be imported: {cause}"
