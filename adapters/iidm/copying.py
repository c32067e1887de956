"""Independent copies of a network, in memory or as text."""

from __future__ import annotations

import base64
import gzip
import threading
import zlib

import pypowsybl.network as pn
from pypowsybl import PyPowsyblError
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.java_errors import cause_of
from powsybl_facts.errors import InputError, nearest

# An export fills the network's caches, so two threads must not copy one network at once.
_COPYING = threading.Lock()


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
