"""A server on loopback, in a scratch folder, for the length of a benchmark."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from epi import Scenario
from epi.projects import Server
from epi.protocol import JoinLink
from epi_server.folder import Folder


class Site:
    def __init__(self, scratch: Path, options: tuple[str, ...]) -> None:
        self.scratch, self.data, self._options = scratch, scratch / "server", options

    def start(self) -> None:
        serve = [
            "-m",
            "epi_server",
            "serve",
            "--data",
            str(self.data),
            "--port",
            "0",
            *self._options,
        ]
        folder = Folder(self.data)
        before = folder.address()
        self.process = subprocess.Popen([sys.executable, *serve], stderr=subprocess.DEVNULL)
        while folder.address() == before or not folder.token.exists():
            if self.process.poll() is not None:
                sys.exit("the server did not start")
            time.sleep(0.1)
        self.admin = Server(folder.address()["url"], folder.token.read_text())
        self.port = int(self.admin.url.rpartition(":")[2])

    def stop(self) -> None:
        with closing(self.admin):
            self.process.terminate()
            self.process.wait()

    def invite(self, *, trusted: bool) -> JoinLink:
        made = self.admin.call("invitations/create", trusted=trusted)
        return JoinLink(self.admin.url, made["server_key"], made["code"])

    def submit(self, name: str, scenario: Scenario, kind: str = "sweep") -> None:
        self.admin.call("projects/create", name=name)
        self.admin.submit(name, scenario, kind)


@contextmanager
def running_site(*options: str) -> Iterator[Site]:
    with tempfile.TemporaryDirectory() as scratch:
        site = Site(Path(scratch), options)
        site.start()
        try:
            yield site
        finally:
            site.stop()
