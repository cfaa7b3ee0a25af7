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
        self.log = scratch / "server.log"

    def start(self, port: int = 0) -> None:
        serve = ["-m", "epi_server", "serve", "--data", str(self.data), "--port", str(port)]
        folder = Folder(self.data)
        # An earlier start may have left the same address, which would pass for this one's.
        (self.data / "address.json").unlink(missing_ok=True)
        before = folder.address()
        with self.log.open("ab") as log:
            self.process = subprocess.Popen([sys.executable, *serve, *self._options], stderr=log)
        while folder.address() == before or not folder.token.exists():
            if self.process.poll() is not None:
                sys.exit(f"the server did not start:\n{self.log.read_text()[-2000:]}")
            time.sleep(0.1)
        self.admin = Server(folder.address()["url"], folder.token.read_text())
        self.port = int(self.admin.url.rpartition(":")[2])

    def stop(self) -> None:
        with closing(self.admin):
            self.process.terminate()
            try:
                self.process.wait(60)
            except subprocess.TimeoutExpired:
                self.process.kill()
                sys.exit("the server did not stop")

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
