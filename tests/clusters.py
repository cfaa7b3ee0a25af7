"""A real Dask scheduler and its workers, as processes on loopback."""

import json
import os

from distributed import Client

from processes import Process, wait_for

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder):
        self.folder, self.workers, file = folder, {}, folder / "scheduler.json"
        options = ["--port", 0, "--scheduler-file", file, "--idle-timeout", 120]
        self.scheduler = self._start("scheduler", "scheduler", options)
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        self.client = Client(self.address, set_as_default=False)

    def _start(self, kind, name, options):
        logs = [self.folder / f"{name}.log"] * 2
        module = f"distributed.cli.dask_{kind}"
        return Process(module, [*options, *LOOPBACK], os.environ, self.folder, logs)

    def add(self, *names, options=()):
        for name in names:
            given = [self.address, "--name", name, "--nthreads", 1, "--no-nanny", "--lifetime", 300]
            self.workers[name] = self._start("worker", name, [*given, *options])
        wait_for(lambda: set(names) <= set(self.busy()))

    def busy(self):
        """The tasks that each worker's threads are in, by its name."""
        count = lambda dask_worker: (dask_worker.name, len(dask_worker.active_threads))  # noqa: E731
        return dict(self.client.run(count, on_error="ignore").values())

    def close(self):
        self.client.close(timeout=1)
        for process in (*self.workers.values(), self.scheduler):
            process.kill()
