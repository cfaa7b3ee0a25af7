"""A whole project on this machine: a server, two volunteers and a real fit."""

import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import epi
from epi.output import check_writable
from epi.projects import Server, save_results
from epi.protocol import JoinLink
from epi.terminal import progress
from epi_server.folder import Folder


@contextmanager
def _running(*arguments: object) -> Iterator["subprocess.Popen[bytes]"]:
    with subprocess.Popen([sys.executable, "-m", *map(str, arguments)]) as process:
        try:
            yield process
        finally:
            process.terminate()


def run_demo(out: Path, port: int, evaluations: int) -> None:
    check_writable(out / "report.html")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    scenario = epi.load("nueva-esparta").set({"fit.evaluations": evaluations})
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder = Folder(scratch / "server")
        serving = stack.enter_context(
            _running("epi_server", "serve", "--data", folder.path, "--port", port)
        )
        while not folder.token.exists():
            if serving.poll() is not None:
                sys.exit(serving.returncode)
            time.sleep(0.1)
        url = folder.address()["url"]
        server = stack.enter_context(closing(Server(url, folder.token.read_text())))
        invitation = server.call("invitations/create")
        link = JoinLink(url, invitation["server_key"], invitation["code"])
        for name in ("first", "second"):
            options = ("--cores", 1, "--name", name, "--busy-above", 100, "--on-battery")
            stack.enter_context(
                _running("epi_volunteer", "run", link, "--state", scratch / name, *options)
            )
        server.call("projects/create", name="demo", public=True)
        server.submit("demo", scenario, "fit")
        print(f"Watch it at {url}")
        with progress() as meter:
            server.wait("demo", None, meter.show)
        done, _ = save_results(server, "demo", None, out)
    print(f"Two volunteers made {done:,} runs. The report is {out / 'report.html'}")
