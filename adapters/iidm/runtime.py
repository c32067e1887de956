"""Settings that only take effect before pypowsybl is imported. This module must not import it."""

from __future__ import annotations

import logging
import os
import re
from importlib import metadata

# A busy collector grows a small heap, and looks for old garbage only in one that is half full, so a national
# grid takes twice the memory that it needs. Hence a heap that need not grow (only what is used takes memory),
# and a fixed mark at which to look. With a lower one it would look all the time. There is no ceiling.
_HEAP_MB, _SMALLEST_HEAP_MB, _YOUNG_MB, _MARK_MB = 2_000, 640, 160, 340
# PowSyBl runs its load flows in this pool. By default it has one thread less than there are cores.
_THREADS = "-Djava.util.concurrent.ForkJoinPool.common.parallelism=5"


def prepare_runtime() -> None:
    """Silence pypowsybl's `opf` warning, keep its Java heap small, and let it use every core."""
    logging.getLogger("powsybl").addFilter(lambda record: "'opf' extra" not in str(record.msg))
    if "GRAALVM_OPTIONS" not in os.environ and _is_known_to_use_g1():
        os.environ["GRAALVM_OPTIONS"] = f"{_heap_options()} {_THREADS}"


def _heap_options() -> str:
    """The first heap stays within the default ceiling, a quarter of the memory, where that leaves enough."""
    memory_mb = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2**20
    heap_mb = max(min(_HEAP_MB, memory_mb // 4), _SMALLEST_HEAP_MB)
    return (
        f"-Xms{heap_mb}m -Xmn{_YOUNG_MB}m -XX:GCTimeRatio=1 -XX:-G1UseAdaptiveIHOP "
        f"-XX:InitiatingHeapOccupancyPercent={100 * _MARK_MB // heap_mb}"
    )


def _is_known_to_use_g1() -> bool:
    """A build with another collector ends the process on an option that it does not know."""
    try:
        installed = metadata.distribution("pypowsybl")
    except metadata.PackageNotFoundError:
        return False
    is_linux_wheel = re.search(r"manylinux\w*_x86_64", installed.read_text("WHEEL") or "")
    return bool(is_linux_wheel) and installed.version.startswith(("1.16.", "1.17."))
