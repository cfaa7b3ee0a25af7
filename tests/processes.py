"""The commands as real processes, forked from one that has already imported them.

Imports would otherwise take half of the tests' time. `scenarios.EPI` starts from nothing.
"""

import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [
        *("pytest", "epi.cli", "epi.api", "epi.projects", "epi.studies.kinds"),
        *("epi.reports.fit", "epi.reports.sweep", "epi.reports.posterior"),
        *("epi_server.app", "epi_server.serving", "epi_volunteer.volunteer"),
        *("httpcore", "scipy.stats", "filelock", "rich.table", "matplotlib.backends.backend_agg"),
        "distributed",
    ]
)


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def _become(module, arguments, environment, folder, logs):
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    for number, log in enumerate(logs, start=1):
        os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT), number)
    # A test run in the background inherits an ignored SIGINT.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.argv = [module, *arguments]
    runpy.run_module(module, run_name="__main__")


class Process:
    """As much of `subprocess.Popen` as the tests use. `logs` are for its output and its errors."""

    def __init__(self, module, arguments, environment, folder, logs):
        for log in logs:
            Path(log).touch()
        given = (module, [*map(str, arguments)], dict(environment), folder, logs)
        self._process = _FORKS.Process(target=_become, args=given)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(str(self.pid), timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self._process.kill()


def run(module, arguments, folder, environment=os.environ, code=0, seconds=180):
    """Its output; or its errors, if it is to fail."""
    with tempfile.TemporaryDirectory() as scratch:
        logs = [Path(scratch, name) for name in ("out", "err")]
        process = Process(module, arguments, environment, folder, logs)
        try:
            ended = process.wait(seconds)
        finally:
            process.kill()
        output, errors = (log.read_text() for log in logs)
    assert ended == code, errors
    assert "Traceback" not in errors
    return errors if code else output
