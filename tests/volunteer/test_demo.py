"""The demo's invitation to the user's browser, for which a scripted host stands in."""

import fcntl
import os
import re
import subprocess
import sys
import termios
from contextlib import closing, contextmanager, suppress

import pytest

from epi import web
from epi.protocol import JoinLink
from sites import ENVIRONMENT, ScriptedHost, until

# This is `epi-server` with or without the kernel for browsers, whichever this build has. Writing
# the report would take half of the time, and has a test of its own.
PROGRAM = """
import epi.projects, epi.web, epi_server.cli
epi.web.kernel = lambda: {!r}
epi.projects.save_results = lambda server, name, *_: (server.wait(name, None, id)["done"], None)
epi_server.cli.main()
"""


@contextmanager
def server(folder, kernel, *arguments, terminal=False):
    """Gives the process, a function that returns all its output so far, and its keyboard."""
    ours, theirs = os.openpty() if terminal else os.pipe()
    os.set_blocking(ours, False)
    seen = bytearray()

    def output():
        with suppress(OSError):
            seen.extend(os.read(ours, 1 << 20))
        return seen.decode(errors="replace")

    process = subprocess.Popen(
        [sys.executable, "-c", PROGRAM.format(kernel), *map(str, arguments)],
        # Without a terminal, its input is a pipe that stays open and silent.
        stdin=theirs if terminal else subprocess.PIPE,
        stdout=theirs,
        stderr=theirs,
        cwd=folder,
        env=ENVIRONMENT,
        start_new_session=True,
        preexec_fn=(lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0)) if terminal else None,
    )
    with process:
        try:
            yield process, output, ours
        finally:
            process.terminate()
            until(lambda: output() is not None and process.poll() is not None)
            os.close(ours)
            os.close(theirs)
    assert "Traceback" not in output()


def test_in_a_terminal_it_waits_for_the_guest_and_then_for_enter(tmp_path):
    with server(tmp_path, b"x", "demo", "--evaluations", 200, terminal=True) as running:
        process, output, keyboard = running
        until(lambda: "Press Enter to begin without you" in output())
        guest = ScriptedHost(JoinLink.parse(re.search(r"http\S+/join#\S+", output())[0]))
        with closing(guest.client):
            metrics = guest.client.get(f"{guest.link.url}/metrics").text
            assert "epi_units_sent_total 0" in metrics
            guest.join().raise_for_status()
            until(lambda: "Press Enter to stop" in output(), seconds=120)
            assert guest.exchange().is_success
        os.write(keyboard, b"\n")
        until(lambda: "Two volunteers and 1 guest made 200 runs" in output())
        assert process.wait(30) == 0


@pytest.mark.parametrize(("kernel", "terminal"), [(b"x", False), (b"x", True), (b"", True)])
def test_it_ends_without_a_guest(tmp_path, kernel, terminal):
    with server(tmp_path, kernel, "demo", "--evaluations", 200, terminal=terminal) as running:
        process, output, keyboard = running
        if kernel and terminal:
            until(lambda: "Press Enter" in output())
            os.write(keyboard, b"\n")
        until(lambda: "Two volunteers made" in output(), seconds=120)
        assert process.wait(30) == 0
        assert ("/join#" in output()) == bool(kernel)


@pytest.mark.parametrize("kernel", [b"", b"x"])
def test_a_server_says_at_its_start_if_browsers_cannot_help(tmp_path, kernel):
    with server(tmp_path, kernel, "serve", "--data", "data", "--port", 0) as (_, output, _):
        until(lambda: "Serving" in output() and (kernel or web.NOT_BUILT in output()))
        assert output().count(web.NOT_BUILT) == (not kernel)
