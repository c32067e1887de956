"""The large libraries, loaded and set as suits a process that only runs our commands."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any


def load_libraries() -> None:
    """pypowsybl imports networkx for two annotations, and SciPy every part of NumPy to copy its names."""
    import_module("powsybl_facts.adapters")  # It prepares for pypowsybl's import.
    with _put_off("networkx"):
        import_module("pypowsybl")
    with _put_off("numpy.f2py"), _put_off("numpy.testing"):
        import_module("scipy.sparse")
    # Ids come from Java as Python's strings and go back as such. Arrow's would cost a third of the reading.
    import_module("pandas").set_option("mode.string_storage", "python")


class _StandIn(ModuleType):
    """Whatever is taken from it imports the real module when it is called."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return lambda *given, **named: getattr(import_module(self.__name__), name)(*given, **named)


@contextmanager
def _put_off(name: str) -> Iterator[None]:
    """Those who import this module inside the block get a stand-in; later ones get the real thing."""
    package, _, own = name.rpartition(".")
    places = [(sys.modules, name), *([(vars(import_module(package)), own)] if package else [])]
    places, stand_in = [] if name in sys.modules else places, _StandIn(name)
    for holder, key in places:
        holder[key] = stand_in
    try:
        yield
    finally:
        for holder, key in places:
            del holder[key]
