"""The cores, memory and cache folder that this process may use."""

import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from epi.errors import InputError, size_in_words

_MEMORY_FILE = Path("/proc/meminfo")
# Control groups, versions 2 and 1: where they are mounted, and the files for limit and use.
_CGROUPS = {
    "": ("/sys/fs/cgroup", "memory.max", "anon"),
    "memory": ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss"),
}


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def cache_folder(name: str) -> Path:
    """A folder in the user's cache, for files that a scenario needs and the user didn't write."""
    import platformdirs

    return Path(os.environ.get("EPI_CACHE") or platformdirs.user_cache_dir("epi"), name).absolute()


def free_memory() -> int:
    """Bytes that can be had without swapping, or being killed by a container or a scheduler."""
    return _free_memory(int(time.monotonic()))


@lru_cache(maxsize=1)
def _free_memory(_second: int) -> int:
    """Asking the system costs as much as a hundred small runs, so an answer serves for a second."""
    return max(0, min([_available(), *_cgroup_room(), *_address_room()]))


def require_memory(needed: float, what: str, fix: str) -> None:
    if needed > (free := free_memory()):
        raise InputError(
            f"{what} needs about {size_in_words(needed)} of memory, "
            f"and {size_in_words(free)} is free. {fix}"
        )


def _available() -> int:
    """Linux says it in a file, which is read in far less time than psutil takes to import."""
    with suppress(OSError):
        if stated := re.search(r"MemAvailable: +([1-9]\d*) kB", _MEMORY_FILE.read_text()):
            return 1024 * int(stated[1])
    import psutil

    return psutil.virtual_memory().available


def _address_room() -> Iterator[int]:
    """What `ulimit -v` leaves, on the systems that hold a process to it."""
    if sys.platform == "linux" or sys.platform.startswith("freebsd"):
        import resource

        limit, _ = resource.getrlimit(resource.RLIMIT_AS)
        if limit > 0 and limit != resource.RLIM_INFINITY:
            import psutil

            yield limit - psutil.Process().memory_info().vms
    else:
        yield from ()


def _cgroup_room() -> Iterator[int]:
    try:
        groups = [line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines()]
    except OSError:
        return
    for _, controller, group in groups:
        if controller not in _CGROUPS:
            continue
        mount, limit_file, used_key = _CGROUPS[controller]
        for level in (Path(group), *Path(group).parents):
            folder = Path(mount + str(level))
            try:
                limit = int((folder / limit_file).read_text())
                stats = (folder / "memory.stat").read_text().split()
                yield limit - int(stats[stats.index(used_key) + 1])
            except (OSError, ValueError):
                continue  # No limit at this level.
