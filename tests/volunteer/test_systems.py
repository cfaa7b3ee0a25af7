"""How Windows and macOS differ, acted out on this system; and what is shipped for them."""

import asyncio
import collections
import errno
import importlib.metadata
import os
import plistlib
import re
import shlex
import subprocess
import sys
import tempfile
import tomllib
import types
from pathlib import Path
from xml.etree import ElementTree

import psutil
import pytest
from packaging.requirements import Requirement

import epi
from epi.output import check_writable
from epi.protocol import batches, worker
from epi.studies.runs import Runs
from epi_server import demo
from epi_volunteer import autostart, conditions
from scenarios import preset, small
from sites import until

ROOT = Path(__file__).parents[2]


@pytest.fixture
def launcher(tmp_path, monkeypatch):
    """`sys.executable` becomes a small program that starts the interpreter as its child."""
    path = tmp_path / "launcher"
    path.write_text(f'#!/bin/sh\n{shlex.quote(sys.executable)} "$@"\nexit $?\n')
    path.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(path))


def is_gone(process):
    return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE


def long_batch():
    long = {"population.size": 20_000, "disease": preset("SIS"), "days": 100_000, "initial.I": 500}
    return batches.encode(Runs(small(long)).ask(0, 1), None)


async def eventually(condition):
    return await asyncio.to_thread(until, condition)


def test_pausing_reaches_the_interpreter_and_two_reasons_need_one_resumption(
    tmp_path, launcher, monkeypatch
):
    counts = collections.Counter()

    def suspend(process, _suspend=psutil.Process.suspend):
        counts[process.pid] += 1
        _suspend(process)

    def resume(process, _resume=psutil.Process.resume):
        counts[process.pid] = max(counts[process.pid] - 1, 0)
        if not counts[process.pid]:
            _resume(process)

    # Windows lets a process go on only after as many resumptions as suspensions.
    monkeypatch.setattr(psutil.Process, "suspend", suspend)
    monkeypatch.setattr(psutil.Process, "resume", resume)

    async def scene():
        guarded = worker.Worker(tmp_path, idle_priority=False)
        guarded.pause(True)
        task = asyncio.create_task(guarded.compute(long_batch(), 10**9, 100))
        try:
            (real,) = await eventually(
                lambda: guarded._child and psutil.Process(guarded._child.pid).children()
            )
            for _ in range(2):
                await eventually(lambda: real.status() == psutil.STATUS_STOPPED)
                guarded.pause(True)
                guarded.pause(False)
                before = real.cpu_times().user
                await eventually(lambda: real.cpu_times().user > before + 0.05)  # noqa: B023
                guarded.pause(True)
        finally:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)
        assert is_gone(real)

    asyncio.run(scene())


def test_the_memory_watchdog_sees_past_the_launcher(tmp_path, launcher, monkeypatch):
    # The kernel is allowed all that it asks for, and the launcher alone is within the limit.
    monkeypatch.setattr(worker, "PROCESS_BYTES", -(10**9))
    computing = worker.Worker(tmp_path, idle_priority=False).compute(long_batch(), 15 * 10**6, 100)
    with pytest.raises(worker.WorkFailedError, match="took too much memory"):
        asyncio.run(asyncio.wait_for(computing, 45))


def test_the_demo_leaves_no_process_that_could_hold_its_files(tmp_path, launcher):
    with demo._running("epi_server", "serve", "--data", tmp_path / "data", "--port", 0) as started:
        until((tmp_path / "data/admin.token").exists)
        (real,) = psutil.Process(started.pid).children()
    try:
        assert is_gone(real)
    finally:
        if not is_gone(real):
            real.kill()


@pytest.mark.parametrize("fault", [SystemError, OSError, psutil.AccessDenied])
def test_a_process_that_cannot_be_read_does_not_end_the_client(monkeypatch, fault):
    asked = []

    def cmdline(process):
        asked.append(process.pid)
        raise fault

    monkeypatch.setattr(psutil.Process, "cmdline", cmdline)
    assert conditions.Conditions(None, on_battery=True, busy_above=60).reason_to_pause() is None
    assert len(asked) > 1


def test_an_unwritable_folder_is_refused_at_the_first_attempt(tmp_path, monkeypatch):
    """On Windows `os.access` ignores a folder's permissions, and `tempfile` then tries for ever."""
    attempts = []

    def refuse(path, *_, **__):
        attempts.append(path)
        assert len(attempts) < 100, "it keeps trying"
        raise PermissionError(errno.EACCES, "Access is denied")

    windows = types.SimpleNamespace(**vars(os) | {"name": "nt", "open": refuse})
    with monkeypatch.context() as patch:
        patch.setattr(tempfile, "_os", windows)
        patch.setattr(os, "open", refuse)
        with pytest.raises(epi.InputError, match="Access is denied"):
            check_writable(tmp_path / "runs.csv")
    assert len(attempts) == 1
    check_writable(tmp_path / "runs.csv")
    assert not list(tmp_path.iterdir())


def test_the_repository_tracks_no_symlink():
    """A checkout on Windows makes each a small text file, and the wheel then lacks its target."""
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a checkout")
    listed = subprocess.check_output(["git", "ls-files", "--stage"], cwd=ROOT, text=True)
    assert "python/epi_volunteer/cli.py" in listed
    assert [line for line in listed.splitlines() if line.startswith("120000")] == []


def test_an_install_needs_no_cryptography_which_has_no_wheel_for_intel_macs():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    waiting, needed = [Requirement(line.partition(";")[0]) for line in declared], set()
    while waiting:
        wanted = waiting.pop()
        needed.add(wanted.name.lower())
        for line in importlib.metadata.requires(wanted.name) or ():
            marker = (one := Requirement(line)).marker
            extras = ({"extra": extra} for extra in ("", *wanted.extras))
            if one.name.lower() not in needed and (not marker or any(map(marker.evaluate, extras))):
                waiting.append(one)
    assert {"httpx", "pynacl"} <= needed
    assert "cryptography" not in needed


def test_the_boinc_job_lets_the_wrapper_reach_past_the_launcher():
    job = re.search(r"<job_desc>.*</job_desc>", (ROOT / "docs/sisifo.md").read_text(), re.DOTALL)
    assert ElementTree.fromstring(job[0]).find("task/multi_process") is not None


def test_each_systems_service_keeps_an_odd_path_whole(tmp_path):
    folder = tmp_path / "a&b <ñ> $HOME's"
    command = [sys.executable, "-m", "epi_volunteer", "run", "--state", str(folder)]
    linux, mac, windows = (autostart.service_for(s, folder) for s in ("linux", "darwin", "win32"))
    start = re.search("ExecStart=(.*)", linux.content.decode())[1]
    assert shlex.split(start.replace("$$", "$")) == command
    assert linux.turn_on[0] == "loginctl enable-linger"
    assert shlex.split(linux.turn_on[1])[-1] == str(linux.path)
    job = plistlib.loads(mac.content)
    assert (job["ProgramArguments"], job["RunAtLoad"]) == (command, True)
    assert str(mac.path) in shlex.split(mac.turn_on[0])
    task = ElementTree.fromstring(windows.content)
    assert task.findtext(".//{*}Arguments") == f'-m epi_volunteer run --state "{folder}"'
    assert task.find(".//{*}BootTrigger") is not None
    assert autostart.service_for("linux", tmp_path).path.name != linux.path.name
    for system, name in (("win32", "%TEMP%"), ("darwin", "a\1b"), ("freebsd14", "a")):
        with pytest.raises(epi.InputError):
            autostart.service_for(system, tmp_path / name)


def test_the_command_that_autostart_writes_runs_with_the_saved_options(site):
    state = ("--state", site.folder / "ann")
    assert "has not joined" in site.start().command("epi_volunteer", "autostart", *state, code=2)
    first = site.volunteer("ann", site.link())
    until(lambda: "Joined" in site.log("ann"))
    first.kill()
    first.wait()
    for command in ("autostart", "systemd"):
        assert "loginctl enable-linger" in site.command("epi_volunteer", command, *state)
    (unit,) = (site.folder / "ann").glob("*.service")
    words = shlex.split(re.search("ExecStart=(.*)", unit.read_text())[1])
    site.spawn(*words[2:], log="service.log")
    until(lambda: "Joined" in site.log("service"))
    assert "--name ann" in site.log("service")
