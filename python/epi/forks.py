"""Failing at once where a forked process would wait for ever.

polars works on a pool of threads, and a fork copies the pool without its threads. Runs need no
polars, so they work in a forked process, and only the steps that need it are refused.
"""

import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from epi.errors import InputError

# Whether polars had threads at the latest fork, and whether this process has lost them in one.
_had_threads = _has_lost_threads = False


def require_polars() -> None:
    """Call this before work that polars would hand to its threads."""
    if _has_lost_threads:
        raise InputError(
            "this process was forked from one in which polars had started threads, and would wait "
            'for them for ever. Use the start method "spawn", as in '
            'multiprocessing.get_context("spawn").Pool(); or let epi use all the cores itself'
        )


def _before_fork() -> None:
    global _had_threads
    # Only Linux names a process's threads. Elsewhere, having imported polars must stand for it.
    _had_threads = "polars" in sys.modules
    if _had_threads and sys.platform == "linux":
        _had_threads = False
        for name in Path("/proc/self/task").glob("*/comm"):
            with suppress(OSError):
                _had_threads |= bool(re.match(r"polars-\d|async-executor", name.read_text()))


def _in_child() -> None:
    global _has_lost_threads
    _has_lost_threads |= _had_threads


def watch() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=_before_fork, after_in_child=_in_child)
