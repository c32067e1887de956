"""Network files and callers' networks, as private pypowsybl networks in SI units."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from concurrent.futures import wait
from contextlib import contextmanager
from pathlib import Path

import pypowsybl.network as pn
from pypowsybl.network import Network

from powsybl_facts.adapters.formats.completeness import require_complete
from powsybl_facts.adapters.formats.grid2op.config import is_grid2op_environment
from powsybl_facts.adapters.formats.native import read_with_pypowsybl
from powsybl_facts.adapters.formats.pandapower.documents import (
    PandapowerNet,
    is_pandapower_file,
    is_pandapower_net,
)
from powsybl_facts.adapters.iidm.copying import copy_ahead, copy_network
from powsybl_facts.adapters.iidm.frozen import freeze
from powsybl_facts.adapters.iidm.releases import old_columns
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.adapters.study.network import NetworkOptions
from powsybl_facts.errors import InputError, nearest

NetworkSource = Network | PandapowerNet | str | os.PathLike[str]


def load_network(source: NetworkSource, options: NetworkOptions) -> Network:
    """A private copy of a network, or the network in a file or folder.

    Args:
        source: Of a `Network`, the working variant is copied.
        options: The CGMES boundary set and the importer's parameters, which apply to files only.

    Raises:
        InputError: Naming the file, the element and the cause.
    """
    if isinstance(source, Network):
        network, name = copy_network(source), f"network '{source.id}'"
    elif isinstance(source, Mapping) and is_pandapower_net(source):
        from powsybl_facts.adapters.formats.pandapower.importer import load_pandapower

        network, name = load_pandapower(source), "the pandapower network"
    elif isinstance(source, str | os.PathLike):
        try:
            with old_columns():
                network, name = _read(source, options), os.fspath(source)
        except OSError as error:
            raise InputError(f"{error.filename or source}: cannot be read: {error.strerror}") from None
    else:
        kinds = "a pypowsybl Network, a pandapowerNet, a Grid2Op environment or a path"
        raise InputError(f"the network must be {kinds}, not {type(source).__name__}")
    require_complete(network, name)
    return network


@contextmanager
def loaded_ahead(source: NetworkSource, options: NetworkOptions) -> Iterator[Network]:
    """`load_network`, frozen. Java makes its first copy during the block, which must leave it alone."""
    network = load_network(source, options)
    freeze(network)
    copy = copy_ahead(network)
    try:
        yield network
    finally:
        wait([copy])


def _read(source: str | os.PathLike[str], options: NetworkOptions) -> Network:
    path = Path(source)
    faults = _path_faults(path) + _parameter_faults(options.parameters)
    if options.boundary is not None:
        faults += [f"network.boundary: {fault}" for fault in _path_faults(options.boundary)]
    if faults:
        raise InputError(*faults)
    is_matpower = path.is_file() and path.suffix.lower() in (".m", ".mat")
    if not (is_matpower or is_pandapower_file(path) or is_grid2op_environment(path)):
        if path.is_dir() and (
            mixes := [mix.name for mix in sorted(path.iterdir()) if is_grid2op_environment(mix)]
        ):
            raise InputError(f"{path}: it holds several Grid2Op environments; give one of {listing(mixes)}")
        return read_with_pypowsybl(path, options)
    if options.parameters or options.boundary:
        raise InputError(f"{path}: network.parameters and network.boundary do not apply to this format")
    # Imported on use: most runs need none.
    if is_matpower:
        from powsybl_facts.adapters.formats.matpower.importer import load_matpower

        return load_matpower(path)
    if path.is_file():
        from powsybl_facts.adapters.formats.pandapower.importer import load_pandapower

        return load_pandapower(path)
    from powsybl_facts.adapters.formats.grid2op.environment import load_environment_network

    return load_environment_network(source)


def _path_faults(path: Path) -> list[str]:
    if path.is_symlink() and not path.exists():
        return [f"{path}: this link leads to no file, or back to itself"]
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
