import asyncio
import datetime
import json
import signal
import subprocess
import sys
import time
from collections import namedtuple

import psutil
import pytest

import epi
from epi.protocol import MalformedError, batches, worker
from epi.studies.runs import Runs
from epi_volunteer import conditions
from epi_volunteer.connection import Backoff, retry_after
from epi_volunteer.units import checked_units
from scenarios import preset, small
from sites import until


def endless(days):
    """About a millisecond a day."""
    return small(
        {"population.size": 20_000, "disease": preset("SIS"), "days": days, "initial.I": 500}
    )


def computing(volunteer):
    return [c for c in psutil.Process(volunteer.pid).children() if c.cpu_times().user > 0.5]


def test_the_first_ctrl_c_finishes_the_unit(site):
    site.start("--sample", 0).submit(endless(2000).set({"runs": 1000}), "run")
    volunteer = site.volunteer("ann", site.link(trusted=True))
    (child,) = until(lambda: computing(volunteer))
    assert child.nice() == 19
    volunteer.send_signal(signal.SIGINT)
    assert volunteer.wait(90) == 0
    assert site.row("ann")["sent"] == site.row("ann")["solved"] > 0


@pytest.mark.parametrize("signals", [[signal.SIGTERM], [signal.SIGINT, signal.SIGINT]])
def test_a_second_ctrl_c_or_sigterm_hands_the_unit_back(site, signals):
    site.start().submit(endless(100_000), "run")
    volunteer = site.volunteer("ann", site.link(trusted=True))
    (child,) = until(lambda: computing(volunteer))
    for number in signals:
        volunteer.send_signal(number)
        until(lambda: "Finishing" in site.log("ann") or "Stopped" in site.log("ann"))
    assert volunteer.wait(30) == 0
    assert not child.is_running()
    assert site.row("ann")["solved"] == 0
    assert site.host().take()


def test_a_result_waits_in_the_outbox_through_a_kill(site, tmp_path):
    site.start().submit(endless(2000), "run")
    volunteer = site.volunteer("ann", link := site.link(trusted=True))
    state = ("--state", tmp_path / "ann")
    until(lambda: site.row("ann").get("sent"))
    site.kill()
    assert "already running" in site.command("epi_volunteer", "run", link, *state, code=2)
    until(lambda: list((tmp_path / "ann" / "outbox").glob("*.json")))
    volunteer.kill()
    volunteer.wait()
    status = json.loads(site.command("epi_volunteer", "status", *state, "--json"))
    assert (status["state"], status["unsent"]) == ("not running", 1)
    site.start()
    # Outside its hours it computes nothing, so the result can only be the saved one.
    later = datetime.datetime.now().hour + 3
    site.volunteer("ann", link, "--hours", f"{later % 24}-{(later + 1) % 24}")
    until(lambda: site.study()["state"] == "complete")
    assert "outside the chosen hours" in site.command("epi_volunteer", "status", *state)


def test_a_child_does_not_outlive_a_killed_volunteer(site):
    site.start().submit(endless(100_000), "run")
    volunteer = site.volunteer("ann", site.link(trusted=True))
    (child,) = until(lambda: computing(volunteer))
    volunteer.kill()
    until(lambda: not child.is_running() or child.status() == psutil.STATUS_ZOMBIE, seconds=20)


@pytest.mark.parametrize("fault", ["hangs", "dies", "outgrows"])
def test_the_watchdog(tmp_path, monkeypatch, fault):
    def batch(days):
        return batches.encode(Runs(endless(days)).ask(0, 1), None)

    async def scene():
        guarded = worker.Worker(tmp_path, idle_priority=False)
        first = await guarded.compute(batch(5), 10**9, 1)
        child = psutil.Process(guarded._child.pid)
        task = asyncio.create_task(
            guarded.compute(batch(100_000), 10**9 if fault != "outgrows" else 10**6, 1)
        )
        await asyncio.sleep(0.1)
        with monkeypatch.context() as patch:
            patch.setattr(worker, "_SILENT_SECONDS", 1)
            {"hangs": child.suspend, "dies": child.kill, "outgrows": lambda: None}[fault]()
            reason = {"hangs": "no progress", "dies": "died", "outgrows": "memory"}[fault]
            with pytest.raises(worker.WorkFailedError, match=reason):
                await task
        assert (await guarded.compute(batch(5), 10**9, 1)).sha256 == first.sha256
        await guarded.stop()

    asyncio.run(scene())


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"nonce": "old"}, "another request"),
        ({"expires_in": -1}, "expired"),
        ({"kernel": 99}, "another kernel"),
        ({"lease": "../x"}, "unsafe name"),
        ({"batch": {"network": "../identity.json"}}, "unsafe name"),
        ({"network_bytes": 10**12}, "too large"),
        ({"memory": "much"}, "damaged"),
    ],
)
def test_a_unit_is_checked_before_anything_is_done_with_it(changes, problem):
    def opened(**changes):
        unit = {"lease": "1-a", "expires_in": 60, "seconds": 1, "memory": 1, "network_bytes": 0}
        unit |= {"batch": {"network": None}} | changes
        reply = {"nonce": "n", "kernel": epi.KERNEL_VERSION, "units": [unit]} | changes
        return checked_units(reply, "n", time.monotonic())[0]

    assert opened().lease == "1-a"
    with pytest.raises(MalformedError, match=problem):
        opened(**changes)


def test_hours():
    night, day = conditions.Hours.parse("22:00-07:30"), conditions.Hours.parse("9-17")
    times = [datetime.time(*at) for at in ((7, 29), (7, 30), (9, 0), (17, 0), (22, 0))]
    assert [night.has(at) for at in times] == [True, False, False, False, True]
    assert [day.has(at) for at in times] == [False, False, True, False, False]
    with pytest.raises(epi.InputError, match="22:00-07:30"):
        conditions.Hours.parse("25-3")


def test_it_pauses_on_battery_and_for_the_owner_but_not_for_other_epi_work(monkeypatch):
    """A machine of two cores, on which one program has been using both."""
    machine = {"seconds": 0, "plugged": False, "command": ["python3", "/bin/epi", "fit"]}
    times, process = (
        namedtuple("Times", "user idle"),
        namedtuple("Process", "pid cmdline cpu_times"),
    )
    monkeypatch.setattr(psutil, "cpu_times", lambda: times(machine["seconds"], 0))
    monkeypatch.setattr(
        psutil, "sensors_battery", lambda: namedtuple("B", "power_plugged")(machine["plugged"])
    )
    monkeypatch.setattr(
        psutil,
        "process_iter",
        lambda: [process(1, lambda: machine["command"], lambda: (machine["seconds"], 0))],
    )
    watching = conditions.Conditions(None, on_battery=False, busy_above=60)

    def after_a_while(**changes):
        machine.update(changes)
        for _ in range(5):
            machine["seconds"] += 4
            reason = watching.reason_to_pause()
        return reason

    assert after_a_while() == "on battery"
    assert after_a_while(plugged=True) is None
    assert after_a_while(command=["vim", "epi.toml"]) == "other programs need the computer"
    assert after_a_while(command=["python", "-P", "-m", "epi.protocol.child"]) is None


def test_waits_grow_with_jitter_and_honour_retry_after():
    backoffs = [Backoff(), Backoff()]
    first, second = ([backoff.next_wait(0) for _ in range(40)] for backoff in backoffs)
    assert first != second
    assert first[0] < 1 < first[10] < 150 <= first[-1] <= 300
    assert Backoff().next_wait(retry_after("120")) > 120
    assert retry_after("Fri, 31 Dec 2100 23:59:59 GMT") == 86_400
    assert retry_after("soon") == 0


def test_the_systemd_unit_keeps_paths_whole(tmp_path):
    command = [
        sys.executable,
        "-m",
        "epi_volunteer",
        "systemd",
        "--state",
        tmp_path / "a b%",
        "--cores",
        "2",
    ]
    unit = subprocess.check_output(command, text=True)
    assert f'"run" "--cores" "2" "--state" "{tmp_path}/a b%%"\n' in unit
