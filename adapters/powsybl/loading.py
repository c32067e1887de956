"""Network files and callers' networks, as private pypowsybl networks in SI units."""

from __future__ import annotations

import base64
import gzip
import io
import os
import re
import threading
import zlib
from pathlib import Path

import pypowsybl.network as pn
from pypowsybl import PyPowsyblError
from pypowsybl.network import Network

from powsybl_facts.adapters.powsybl.archives import bundle_profiles, member_names
from powsybl_facts.adapters.powsybl.completeness import require_complete, require_whole_file
from powsybl_facts.adapters.powsybl.java_errors import cause_of
from powsybl_facts.adapters.study.schema import NetworkOptions
from powsybl_facts.errors import InputError, nearest

_FORMATS = "XIIDM, JIIDM, BIIDM, CGMES (zip or folder), MATPOWER, PSS/E (.raw) and UCTE (.uct)"
_TRUNCATED = re.compile(
    r"EOF|end.of.(input|file|stream)|Unexpected end|must start and end|"
    r"ParseError|XMLStream|Underflow|Truncated",
    re.I,
)
# An export fills the network's caches, so two threads must not copy one network at once.
_COPYING = threading.Lock()


def load_network(source: Network | str | os.PathLike[str], options: NetworkOptions) -> Network:
    """A private copy of a network, or the network in a file or folder.

    Args:
        source: Of a `Network`, the working variant is copied.
        options: The CGMES boundary set and the importer's parameters, which apply to files only.

    Raises:
        InputError: Naming the file, the element and the cause.
    """
    if isinstance(source, Network):
        network, name = copy_network(source), f"network '{source.id}'"
    elif isinstance(source, str | os.PathLike):
        try:
            network, name = _read(Path(source), options), os.fspath(source)
        except OSError as error:
            raise InputError(f"{error.filename or source}: cannot be read: {error.strerror}") from None
    else:
        raise InputError(f"the network must be a pypowsybl Network or a path, not {type(source).__name__}")
    require_complete(network, name)
    return network


def copy_network(network: Network, variant: str | None = None) -> Network:
    """An independent network in SI units that holds one variant: by default the working one."""
    if variant is None:
        with _COPYING:
            exported = network.save_to_binary_buffer("BIIDM")
        return pn.load_from_binary_buffer(exported)
    variants = network.get_variant_ids()
    if variant not in variants:
        raise InputError(f"network '{network.id}' has no variant '{variant}'{nearest(variant, variants)}")
    with network.working_variant(variant):
        return copy_network(network)


def pack_network(network: Network) -> str:
    """The network as gzipped XIIDM in base 64."""
    xiidm = network.save_to_string("XIIDM", {"iidm.export.xml.indent": "false"})
    return base64.b64encode(gzip.compress(xiidm.encode(), compresslevel=3, mtime=0)).decode()


def unpack_network(text: str) -> Network:
    """The inverse of `pack_network`."""
    try:
        return pn.load_from_string("snapshot.xiidm", gzip.decompress(base64.b64decode(text)).decode())
    except (ValueError, OSError, EOFError, zlib.error, PyPowsyblError) as error:
        raise InputError(f"a snapshot embedded in the plan is damaged: {cause_of(error)}") from None


def _read(path: Path, options: NetworkOptions) -> Network:
    faults = _path_faults(path) + _parameter_faults(options.parameters)
    if options.boundary is not None:
        faults += [f"network.boundary: {fault}" for fault in _path_faults(options.boundary)]
    if faults:
        raise InputError(*faults)
    is_matpower = path.is_file() and path.suffix.lower() in (".m", ".mat")
    if not is_matpower and not is_grid2op_environment(path):
        return _read_with_pypowsybl(path, options)
    if options.parameters or options.boundary:
        raise InputError(f"{path}: network.parameters and network.boundary do not apply to this format")
    # These adapters build on this package, so they cannot be imported before it.
    if is_matpower:
        from powsybl_facts.adapters.matpower.importer import load_matpower

        return load_matpower(path)
    from powsybl_facts.adapters.grid2op.environment import load_environment_network

    return load_environment_network(path)


def _path_faults(path: Path) -> list[str]:
    if not path.exists():
        files = path.parent.iterdir() if path.parent.is_dir() else ()
        siblings = [file.name for file in files if file.suffix == path.suffix or file.stem == path.stem]
        return [f"{path}: no such file or folder{nearest(path.name, siblings)}"]
    if path.is_dir():
        return []
    with path.open("rb") as file:
        return [] if file.read(1) else [f"{path}: the file is empty"]


def _parameter_faults(parameters: dict[str, str]) -> list[str]:
    if not parameters:
        return []
    # pypowsybl ignores a name that it does not know.
    valid = {name for format_ in pn.get_import_formats() for name in pn.get_import_parameters(format_).index}
    return [
        f"network.parameters: no importer has a parameter '{name}'{nearest(name, valid)}"
        for name in parameters
        if name not in valid
    ]


def is_grid2op_environment(path: Path) -> bool:
    """Whether this is the folder of a Grid2Op environment."""
    has_grid = (path / "grid.json").is_file() or (path / "grid.xiidm").is_file()
    return has_grid and ((path / "config.py").is_file() or (path / "chronics").is_dir())


def _read_with_pypowsybl(path: Path, options: NetworkOptions) -> Network:
    members = member_names(path) if path.is_file() and path.suffix.lower() == ".zip" else []
    bundle: io.BytesIO | None = None
    if options.boundary is not None:
        if path.is_file() and path.suffix.lower() not in (".zip", ".xml"):
            raise InputError(f"{path}: network.boundary applies to CGMES models only")
        bundle = bundle_profiles(path, options.boundary)
    elif path.is_dir() or any(name.lower().endswith((".zip", ".xml")) for name in members):
        bundle = bundle_profiles(path)
    elif members:
        # From a path, pypowsybl only finds a member that is named like the zip.
        bundle = io.BytesIO(path.read_bytes())
    else:
        require_whole_file(path)
    try:
        if bundle is not None:
            return pn.load_from_binary_buffer(bundle, dict(options.parameters))
        # Java keeps the working directory that the process started in.
        return pn.load(path.absolute(), dict(options.parameters))
    except PyPowsyblError as error:
        raise InputError(f"{path}: {_explain(error)}") from None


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
