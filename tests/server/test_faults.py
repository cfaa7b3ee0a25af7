"""Crashes, a bad line and a full disk, with real processes."""

import random
import sys
import time

import psutil
import pytest

from scenarios import small_fit
from sites import FaultyProxy, exaggerate, sweep, until


@pytest.mark.parametrize("kind", ["sweep", "fit"])
def test_kills_a_bad_line_and_a_liar_change_no_byte(site, kind):
    scenario = sweep(runs=40) if kind == "sweep" else small_fit({"fit.evaluations": 5000})
    site.start("--unit-seconds", 1e-6 if kind == "sweep" else 0.01).submit(scenario, kind)
    proxy, liar, choose = FaultyProxy(site, share=0.15), site.host(), random.Random(1)
    link, liar.lie = site.link(url=proxy.url), exaggerate
    until(liar.work)
    volunteers = {name: site.volunteer(name, link) for name in ("ann", "bo")}
    for victim in ("server", "ann", "server", "bo"):
        before = site.study()["done"]
        until(lambda: site.study()["done"] > before)  # noqa: B023
        time.sleep(choose.uniform(0, 0.1))
        counted = site.study()
        assert counted["state"] == "running"
        if victim == "server":
            site.kill()
            after = site.start().study()
            assert after["done"] >= counted["done"] or after["revision"] > counted["revision"]
        else:
            volunteers[victim].kill()
            volunteers[victim].wait()
            volunteers[victim] = site.volunteer(victim, link)
    until(lambda: site.study()["state"] == "complete", seconds=180)
    assert set(proxy.done) == set(proxy.FAULTS)
    assert "the reply's signature is wrong" in site.log("ann") + site.log("bo")
    assert site.row(liar.id)["standing"] == "caught"
    assert {site.row(name)["standing"] for name in volunteers} <= {"new", "proven"}
    assert len(site.admin.call("volunteers/list")) == 3
    assert site.agrees_with_local(scenario, kind)


def test_what_was_acknowledged_survives_a_kill_and_leases_come_back(site):
    site.start("--sample", 0, "--unit-seconds", 1e-6).submit(sweep())
    host = site.host(trusted=True)
    first, second = host.take(want=2)
    assert host.send(result := host.result(first)) == "stored"
    site.kill()
    site.start()
    assert (site.study()["done"], host.send(result), site.study()["done"]) == (1, "stored", 1)
    host.held.clear()
    assert host.take()[0]["lease"] == second["lease"]


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's files")
@pytest.mark.parametrize("kind", ["sweep", "fit"])
def test_a_full_disk_acknowledges_nothing_and_the_server_recovers(site, kind):
    scenario = sweep() if kind == "sweep" else small_fit({"fit.evaluations": 500})
    site.start("--sample", 0).submit(scenario, kind)
    host, server = site.host(trusted=True), psutil.Process(site.server.pid)
    until(lambda: host.work() and site.study()["done"])
    result = host.result(until(host.take)[0])
    _, unlimited = server.rlimit(psutil.RLIMIT_FSIZE)
    server.rlimit(
        psutil.RLIMIT_FSIZE, ((site.data / "server.sqlite-wal").stat().st_size, unlimited)
    )
    assert host.send(result) == 503
    assert host.client.get(f"{site.url}/healthz").status_code == 503
    server.rlimit(psutil.RLIMIT_FSIZE, (unlimited, unlimited))
    assert host.send(result) == "stored"
    assert host.client.get(f"{site.url}/healthz").json()["status"] == "ok"
    site.finish(host)
    assert site.agrees_with_local(scenario, kind)
