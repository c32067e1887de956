"""Settings that only take effect before pypowsybl is imported. This module must not import it."""

from __future__ import annotations

import logging
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib import metadata
from pathlib import Path

OPTIONS = "GRAALVM_OPTIONS"
NO_CONFIGURATION = f"-Dpowsybl.config.dirs={os.devnull}"
# A busy collector grows a small heap, and looks for old garbage only in one that is half full, so a national
# grid takes twice the memory that it needs. Hence a heap that need not grow (only what is used takes memory),
# and a fixed mark at which to look. With a lower one it would look all the time. There is no ceiling.
_HEAP_MB, _SMALLEST_HEAP_MB, _YOUNG_MB, _MARK_MB = 2_000, 640, 160, 340
# PowSyBl runs its load flows in this pool. By default it has one thread less than there are cores.
_THREADS = "-Djava.util.concurrent.ForkJoinPool.common.parallelism=5"


def prepare_runtime() -> None:
    """Silence pypowsybl's `opf` warning, keep its Java heap small, and let it use every core."""
    logging.getLogger("powsybl").addFilter(lambda record: "'opf' extra" not in str(record.msg))
    if OPTIONS not in os.environ and _is_known_to_use_g1():
        os.environ[OPTIONS] = f"{_heap_options()} {_THREADS}"


def hide_configuration() -> None:
    """Let this process, and those that it starts, see no PowSyBl configuration file."""
    if "pypowsybl" not in sys.modules and NO_CONFIGURATION not in (options := os.environ.get(OPTIONS, "")):
        os.environ[OPTIONS] = f"{options} {NO_CONFIGURATION}".strip()


def configuration_folders() -> list[Path]:
    """Where the user's own PowSyBl looks for its configuration."""
    given = dict(re.findall(r"-D([\w.]+)=(\S+)", os.environ.get(OPTIONS, "").replace(NO_CONFIGURATION, "")))
    # Java takes the home folder from the account, and not from HOME.
    home = given.get("user.home") or os.path.expanduser(f"~{_account()}")  # noqa: PTH111
    folders = given.get("powsybl.config.dirs") or given.get("itools.config.dir")
    return [Path(name) for name in folders.split(os.pathsep)] if folders else [Path(home, ".itools")]


def _account() -> str:
    with suppress(ImportError, KeyError):
        import pwd

        return pwd.getpwuid(os.getuid()).pw_name
    return ""


def _heap_options() -> str:
    """The first heap stays within the default ceiling, a quarter of the memory, where that leaves enough."""
    import resource

    physical_mb = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2**20
    address_space, data = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    if limits := [limit for limit in (address_space, data) if limit != resource.RLIM_INFINITY]:
        # These limits count a heap that is only set aside, and Python needs its share of them.
        return f"-Xms32m -Xmx{max(min(min(limits) // 2**20, physical_mb) // 4, 64)}m"
    heap_mb = min(4 * _HEAP_MB, physical_mb, *_container_limits_mb()) // 4
    if heap_mb < _SMALLEST_HEAP_MB:
        return "-Xms32m"
    return (
        f"-Xms{heap_mb}m -Xmn{_YOUNG_MB}m -XX:GCTimeRatio=1 -XX:-G1UseAdaptiveIHOP "
        f"-XX:InitiatingHeapOccupancyPercent={100 * _MARK_MB // heap_mb}"
    )


def _container_limits_mb() -> Iterator[int]:
    """Those of this process's control group, of version 1 or 2, and of the groups above it."""
    with suppress(OSError):
        for group in re.findall(r"^\d+:(?:memory)?:/(.*)$", Path("/proc/self/cgroup").read_text(), re.M):
            for folder in (Path(group), *Path(group).parents):
                for file in (folder / "memory.max", "memory" / folder / "memory.limit_in_bytes"):
                    with suppress(OSError, ValueError):
                        yield int(Path("/sys/fs/cgroup", file).read_text()) // 2**20


def _is_known_to_use_g1() -> bool:
    """A build with another collector ends the process on an option that it does not know."""
    try:
        installed = metadata.distribution("pypowsybl")
    except metadata.PackageNotFoundError:
        return False
    is_linux_wheel = re.search(r"manylinux\w*_x86_64", installed.read_text("WHEEL") or "")
    return bool(is_linux_wheel) and installed.version.startswith(("1.16.", "1.17."))
