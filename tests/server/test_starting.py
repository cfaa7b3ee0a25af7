"""Starting a server, and what it answers while it reads files."""

import resource
import shlex
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from damaged_sites import held_up
from epi.protocol import batches
from epi.protocol.signing import new_secret
from scenarios import on_edges, small_fit
from sites import sweep, until


def is_open(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


def test_the_port_opens_only_once_the_token_exists(site):
    site.data.mkdir()
    (site.data / "server.key").write_text(new_secret())
    with held_up(site.data / "server.key") as is_being_read:
        arguments = ("serve", "--data", site.data, "--port", port := free_port())
        site.spawn("epi_server", *arguments, log="server.log")
        is_being_read()
        assert (is_open(port), (site.data / "admin.token").exists()) == (False, False)
    until(lambda: is_open(port))
    assert (site.data / "admin.token").exists()


def test_an_old_sqlite_is_refused_before_anything_is_made(tmp_path):
    script = (
        "import sqlite3 as s; s.sqlite_version_info = 3, 34, 1; s.sqlite_version = '3.34.1'\n"
        "from epi_server.cli import main; main()"
    )
    command = [sys.executable, "-c", script, "serve", "--data", tmp_path / "data", "--port", "0"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    assert done.returncode == 2
    assert "needs SQLite 3.35 or later, and this Python has 3.34.1" in done.stderr
    assert not list(tmp_path.iterdir())


def test_the_systemd_unit_starts_the_server(site):
    site.url, site.token, port = "", "", free_port()
    unit = site.command("epi_server", "systemd", "--data", "a b%", "--port", port, "--open")
    line = next(line for line in unit.splitlines() if line.startswith("ExecStart="))
    program, _, module, *arguments = shlex.split(line.removeprefix("ExecStart=").replace("%%", "%"))
    assert program == sys.executable
    site.spawn(module, *arguments, log="server.log")
    until(lambda: is_open(port))
    assert (site.folder / "a b%/admin.token").exists()
    if shutil.which("systemd-analyze"):
        (path := site.folder / "epi-server.service").write_text(unit)
        verified = subprocess.run(
            ["systemd-analyze", "verify", path], capture_output=True, check=True
        )
        assert b"epi-server" not in verified.stderr
    for option, cause in {"--prot": "No such option", "--new-token": "every start"}.items():
        assert cause in site.command("epi_server", "systemd", option, code=2)


@pytest.mark.parametrize("cause", ["a restart", "a failed commit", "a retraction"])
def test_the_server_answers_while_it_rereads_a_studys_files(site, cause):
    site.start("--sample", 0).submit(scenario := small_fit({"fit.evaluations": 200}), "fit")
    first, second, other = (site.host(trusted=True) for _ in range(3))
    assert first.work() == ["stored"]
    until(lambda: site.study()["done"])
    result = second.result(second.take()[0])
    with ThreadPoolExecutor(1) as pool:
        with held_up(next((site.data / "files").iterdir())) as is_being_read:
            if cause == "a restart":
                site.kill()
                site.start()
            elif cause == "a retraction":
                site.admin.call("volunteers/distrust", subject=first.id)
            else:
                fail_a_commit(site)
            sending = pool.submit(second.send, result)
            is_being_read()
            site.submit(sweep(2, 2), name="other")
            site.finish(other, name="other")
            assert (site.page().status_code, site.study()["state"]) == (200, "running")
            assert not sending.done()
        assert sending.result() == "stored"
    site.finish(second)
    assert site.agrees_with_local(scenario, "fit")


def fail_a_commit(site):
    limits = resource.prlimit(site.server.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(site.server.pid, resource.RLIMIT_FSIZE, (1, limits[1]))
    with pytest.raises(OSError, match="can't save"):
        site.link()
    resource.prlimit(site.server.pid, resource.RLIMIT_FSIZE, limits)


def test_the_server_answers_while_it_sees_to_a_networks_file(site, tmp_path):
    site.start().submit(sweep().set(on_edges(tmp_path, [(0, 1), (1, 2)])))
    [path] = (site.data / "networks").iterdir()
    host = site.host(trusted=True)
    with ThreadPoolExecutor(1) as pool:
        with held_up(path) as is_being_read:
            fetching = pool.submit(host.client.get, f"networks/{path.name}")
            is_being_read()
            assert site.host(trusted=True).take()[0]["batch"]["network"] == path.name
        assert batches.checksum(fetching.result().content) == path.name
    path.unlink()
    assert batches.checksum(host.client.get(f"networks/{path.name}").content) == path.name
