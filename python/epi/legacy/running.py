"""Running another solver on one problem: with no shell, a time limit and a watchdog."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from epi.errors import InputError
from epi.legacy.problems import encoded
from epi.legacy.solutions import MAX_FILE_BYTES, assignments_in, checked
from epi.readers.tables.text import read_bytes

PROBLEM, SOLUTION, WATCHDOG = "problema.pro", "problema.sol", "watchdog.txt"


@dataclass(frozen=True)
class Solver:
    path: Path
    # Both limits are in seconds. A `silence` of 0 turns the watchdog off.
    time_limit: float
    silence: float

    def solve(self, problem: str, check_stopped: Callable[[], None]) -> tuple[bytes, str]:
        """Return the solution, or the reason why there is none.

        `check_stopped` is called often, and stops the solver by raising.
        """
        with tempfile.TemporaryDirectory(
            prefix="epi-solver-", ignore_cleanup_errors=True
        ) as scratch:
            folder = Path(scratch)
            (folder / PROBLEM).write_bytes(encoded(problem))
            try:
                self._run(folder, check_stopped)
                if not (folder / SOLUTION).is_file():
                    raise InputError("it wrote no solution")
                content = bytes(read_bytes(folder / SOLUTION, MAX_FILE_BYTES))
                assignments_in(checked(content, Path(SOLUTION))[0], Path(SOLUTION))
            except (InputError, OSError) as error:
                return b"", str(error)
        return content, ""

    def _run(self, folder: Path, check_stopped: Callable[[], None]) -> None:
        with tempfile.TemporaryFile() as errors:
            process = subprocess.Popen(
                [self.path, PROBLEM, SOLUTION],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=errors,
                start_new_session=True,
            )
            try:
                self._watch(process, folder / WATCHDOG, check_stopped)
            finally:
                # This also ends any processes that the solver has started.
                with suppress(OSError):
                    if sys.platform != "win32":
                        os.killpg(process.pid, signal.SIGKILL)
                    else:
                        process.kill()
                process.wait()
            if process.returncode:
                errors.seek(max(errors.seek(0, os.SEEK_END) - 300, 0))
                said = " ".join(errors.read().decode(errors="replace").split())
                raise InputError(
                    f"it ended with code {process.returncode}{f': {said}' if said else ''}"
                )

    def _watch(
        self, process: subprocess.Popen[bytes], watchdog: Path, check_stopped: Callable[[], None]
    ) -> None:
        began = heard = time.monotonic()
        while True:
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.05)
                return
            check_stopped()
            with suppress(OSError):
                watchdog.unlink()
                heard = time.monotonic()
            if time.monotonic() - began > self.time_limit:
                raise InputError(f"it passed the --time-limit of {self.time_limit:g} s")
            if 0 < self.silence < time.monotonic() - heard:
                raise InputError(f"it made no {WATCHDOG} for the --watchdog of {self.silence:g} s")


def solve_on_a_worker(path: str, limits: tuple[float, float], problem: str) -> tuple[bytes, str]:
    from epi.executors.remote import TaskCancelledError, cancellation_check

    try:
        return Solver(Path(path), *limits).solve(problem, cancellation_check())
    except TaskCancelledError:
        return b"", "cancelled"
