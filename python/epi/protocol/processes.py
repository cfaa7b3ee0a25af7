"""Ending a process of Python together with those that it has started.

In a virtual environment on Windows, `sys.executable` is a launcher, and the interpreter is its
child. The end of the launcher then doesn't mean that the interpreter has let go of its files.
"""

import time
from contextlib import suppress

import psutil


def descendants(pid: int) -> list[psutil.Process]:
    """Ask before ending the process, because its children are no longer known as its own after."""
    with suppress(psutil.Error):
        return psutil.Process(pid).children(recursive=True)
    return []


def kill_all(processes: list[psutil.Process]) -> None:
    """Kill the processes, and wait a few seconds at most until they are gone."""
    for process in processes:
        with suppress(psutil.Error):
            process.kill()
    deadline = time.monotonic() + 5
    while any(map(_is_alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.01)


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False
