"""A whole project on this machine: a server, two volunteers and a real fit."""

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import epi
from epi import web
from epi.output import check_writable
from epi.projects import Server, save_results
from epi.protocol import JoinLink
from epi.protocol.processes import descendants, kill_all
from epi.terminal import plural, progress
from epi_server.folder import Folder

_OWN_VOLUNTEERS = ("first", "second")


@contextmanager
def _running(*arguments: object) -> Iterator["subprocess.Popen[bytes]"]:
    """Run a module. Afterwards neither it nor any process of its own holds a file."""
    command = [sys.executable, "-m", *map(str, arguments)]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            others = descendants(process.pid) if process.poll() is None else []
            process.terminate()
            try:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(20)
            finally:
                process.kill()
                kill_all(others)


def _has_terminal() -> bool:
    """Whether someone can read a question and answer it. A job in the background can't ask."""
    if not (os.isatty(0) and os.isatty(1)):
        return False
    if sys.platform != "win32":
        with suppress(OSError):
            return os.tcgetpgrp(0) == os.getpgrp()
    return sys.platform == "win32"


def _listen_for_enter() -> threading.Event:
    pressed = threading.Event()

    def listen() -> None:
        # A thread that waits in `sys.stdin` would hold a lock that Python needs in order to exit.
        # The end of the input counts as Enter, so that nothing waits for a terminal that is gone.
        while True:
            with suppress(OSError):
                os.read(0, 1024)
            pressed.set()
            time.sleep(0.1)

    threading.Thread(target=listen, daemon=True).start()
    return pressed


def _guests(server: Server) -> int:
    """How many volunteers have joined besides the demo's own."""
    return len(server.call("volunteers/list")) - len(_OWN_VOLUNTEERS)


def _invite(server: Server, link: JoinLink) -> threading.Event | None:
    """Invite the user's browser. In a terminal, wait for it, and return what the Enter key sets."""
    print(f"\nYour browser can take part too. Open this link, and press Start:\n\n    {link}\n")
    if not _has_terminal():
        print("The link works until the fit ends. More --evaluations give you more time.")
        return None
    print("The fit begins when you have joined. Press Enter to begin without you.")
    enter = _listen_for_enter()
    while not (enter.wait(0.2) or _guests(server)):
        pass
    return enter


def run_demo(out: Path, port: int, evaluations: int) -> None:
    check_writable(out / "report.html")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    scenario = epi.load("nueva-esparta").set({"fit.evaluations": evaluations})
    with ExitStack() as stack:
        # On Windows a virus scanner may hold a file too, which is no reason to fail.
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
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
        options = ("--cores", 1, "--busy-above", 100, "--on-battery")
        volunteers = [
            stack.enter_context(
                _running(
                    "epi_volunteer",
                    "run",
                    link,
                    "--state",
                    scratch / name,
                    "--name",
                    name,
                    *options,
                )
            )
            for name in _OWN_VOLUNTEERS
        ]
        while _guests(server) < 0:
            for volunteer in volunteers:
                if volunteer.poll() is not None:
                    sys.exit(volunteer.returncode or 1)
            time.sleep(0.1)
        server.call("projects/create", name="demo", public=True)
        print(f"Watch it at {url}")
        enter = _invite(server, link) if web.kernel() else None
        server.submit("demo", scenario, "fit")
        with progress() as meter:
            server.wait("demo", None, meter.show)
        done, _ = save_results(server, "demo", None, out)
        guests = _guests(server)
        if enter and guests:
            enter.clear()
            print(f"The fit is done and saved in {out}. Your credit is at {url}")
            print("Press Enter to stop the server.")
            while not enter.wait(0.2):
                pass
    who = f"Two volunteers and {plural(guests, 'guest')}" if guests else "Two volunteers"
    print(f"{who} made {done:,} runs. The report is {out / 'report.html'}")
