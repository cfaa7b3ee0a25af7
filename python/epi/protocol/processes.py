"""Starting a process of Python apart from the terminal, and ending it with its own children.

In a virtual environment on Windows, `sys.executable` is a launcher, and the interpreter is its
child. The end of the launcher then doesn't mean that the interpreter has let go of its files.
"""

import subprocess
import sys
import time
from contextlib import suppress
from typing import Any

import psutil


def own_group() -> dict[str, Any]:
    """The options that give a child its own process group.

    A terminal's Ctrl-C then reaches only the parent. Also, if the parent is killed while the child
    is paused, a POSIX system sends the child SIGHUP.
    """
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"process_group": 0}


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
