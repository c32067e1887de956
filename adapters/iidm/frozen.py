"""Networks that no longer change, so that what is read from them can be kept."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

from pypowsybl.network import Network

Arguments = ParamSpec("Arguments")
Read = TypeVar("Read")

_kept: WeakKeyDictionary[Network, dict[object, Any]] = WeakKeyDictionary()


def freeze(network: Network) -> None:
    """Promise that a network stays as it is."""
    _kept.setdefault(network, {})


def thaw(network: Network) -> None:
    """Take that promise back, before changing the network."""
    _kept.pop(network, None)


def kept_for(network: Network) -> dict[object, Any]:
    """What lasts while the network is frozen; for any other, what is put here is lost at once."""
    return _kept.get(network, {})


def once_if_frozen(
    read: Callable[Concatenate[Network, Arguments], Read],
) -> Callable[Concatenate[Network, Arguments], Read]:
    """Keep a function's results for frozen networks. They are shared, so nobody may change them."""

    @wraps(read)
    def kept_or_read(network: Network, /, *given: Arguments.args, **named: Arguments.kwargs) -> Read:
        kept, key = kept_for(network), (read, network.get_working_variant_id(), given, *named.items())
        if key not in kept:
            kept[key] = read(network, *given, **named)
        return kept[key]

    return kept_or_read
