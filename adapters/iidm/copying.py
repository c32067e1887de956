"""Independent copies of a network, in memory or as text."""

from __future__ import annotations

import base64
import gzip
import io
import re
import threading
import zlib
from concurrent.futures import Future, ThreadPoolExecutor
from xml.etree import ElementTree

import pypowsybl.network as pn
from pypowsybl import PyPowsyblError
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.configuration import exchange_parameters
from powsybl_facts.adapters.iidm.frozen import kept_for, once_if_frozen
from powsybl_facts.adapters.iidm.java_errors import cause_of
from powsybl_facts.errors import InputError, nearest

# An export fills the network's caches, so two threads must not copy one network at once.
_COPYING = threading.Lock()
_SPARE = "spare copy"


@once_if_frozen
def to_bytes(network: Network) -> bytes:
    """The working variant as zipped BIIDM, for this release of pypowsybl to read back."""
    with _COPYING:
        return network.save_to_binary_buffer("BIIDM", exchange_parameters()).getvalue()


def copy_ahead(network: Network) -> Future[Network]:
    """Make a frozen network's next copy in another thread. Until the first is done, leave it alone."""

    def spare() -> Network:
        copy = from_bytes(to_bytes(network))
        copy.get_buses(attributes=["synchronous_component"])  # Java keeps the bus view that this builds.
        return copy

    beside = ThreadPoolExecutor(1)
    kept_for(network)[_SPARE] = making = beside.submit(spare)
    beside.shutdown(wait=False)
    return making


def from_bytes(exported: bytes) -> Network:
    """The inverse of `to_bytes`."""
    return pn.load_from_binary_buffer(io.BytesIO(exported), exchange_parameters())


def copy_network(network: Network, variant: str | None = None) -> Network:
    """An independent network in SI units that holds one variant: by default the working one."""
    if variant is None:
        spare = kept_for(network).pop(_SPARE, None)
        return spare.result() if spare else from_bytes(to_bytes(network))
    variants = network.get_variant_ids()
    if variant not in variants:
        raise InputError(f"network '{network.id}' has no variant '{variant}'{nearest(variant, variants)}")
    with network.working_variant(variant):
        return from_bytes(to_bytes(network))


def to_text(network: Network, format_: str = "XIIDM") -> str:
    """The whole network as XIIDM or JIIDM."""
    return network.save_to_string(format_, exchange_parameters({"iidm.export.xml.indent": "false"}))


def from_text(xiidm: str) -> Network:
    """The inverse of `to_text`."""
    return pn.load_from_string("snapshot.xiidm", xiidm, exchange_parameters())


def to_xml(network: Network) -> ElementTree.Element:
    """The whole network as a tree, for what pypowsybl's tables neither show nor change."""
    text = to_text(network)
    # PowSyBl finds an extension's version by its prefix, so `from_xml` must write the same ones.
    for prefix, uri in re.findall(r'xmlns:(\w+)="([^"]*)"', text[: text.index(">", text.index("<iidm:"))]):
        ElementTree.register_namespace(prefix, uri)
    return ElementTree.fromstring(text.encode())


def from_xml(root: ElementTree.Element) -> Network:
    """The inverse of `to_xml`."""
    return from_text(ElementTree.tostring(root, encoding="unicode"))


def pack_network(network: Network) -> str:
    """The network as gzipped XIIDM in base 64."""
    return base64.b64encode(gzip.compress(to_text(network).encode(), compresslevel=3, mtime=0)).decode()


def unpack_network(text: str) -> Network:
    """The inverse of `pack_network`."""
    try:
        return from_text(gzip.decompress(base64.b64decode(text)).decode())
    except (ValueError, OSError, EOFError, zlib.error, PyPowsyblError) as error:
        raise InputError(f"a snapshot embedded in the plan is damaged: {cause_of(error)}") from None
