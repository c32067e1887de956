"""Settings that only take effect before pypowsybl is imported. This module must not import it."""

from __future__ import annotations

import logging
import os
import re
from importlib import metadata

# By default the collector grows the heap to save time, and a national grid takes twice the memory it needs.
# With less at first it would mark all the time; only what is used takes memory. There is no ceiling.
_SMALL_HEAP = "-Xms640m -XX:GCTimeRatio=1 -Xmn160m"
# PowSyBl runs its load flows in this pool. By default it has one thread less than there are cores.
_THREADS = "-Djava.util.concurrent.ForkJoinPool.common.parallelism=5"


def prepare_runtime() -> None:
    """Silence pypowsybl's `opf` warning, keep its Java heap small, and let it use every core."""
    logging.getLogger("powsybl").addFilter(lambda record: "'opf' extra" not in str(record.msg))
    if "GRAALVM_OPTIONS" not in os.environ and _is_known_to_use_g1():
        os.environ["GRAALVM_OPTIONS"] = f"{_SMALL_HEAP} {_THREADS}"


def _is_known_to_use_g1() -> bool:
    """A build with another collector ends the process on an option that it does not know."""
    try:
        installed = metadata.distribution("pypowsybl")
    except metadata.PackageNotFoundError:
        return False
    is_linux_wheel = re.search(r"manylinux\w*_x86_64", installed.read_text("WHEEL") or "")
    return bool(is_linux_wheel) and installed.version.startswith(("1.16.", "1.17."))
