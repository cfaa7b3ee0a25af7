import json
import time

import polars as pl
import pytest

import epi
from epi.projects import save_results
from scenarios import on_edges, small, small_fit
from sites import batch_of, sweep, until

ONE_RUN = ("--unit-seconds", 1e-6)


def test_a_million_points_are_cut_only_as_they_are_needed_and_leases_are_capped(site):
    steps = {"from": 0.001, "to": 1, "step": 0.001}
    grid = {"disease.transmission": steps, "contacts.mean_degree": steps}
    site.start().submit(small({"sweep": grid}))
    host = site.host()
    assert site.study()["total"] == 10**6
    sizes = [unit["batch"]["runs"] for unit in host.take(want=256, cores=256, memory=10**12)]
    assert len(sizes) == 8
    assert sizes[:4] == [4, 16, 64, 256]
    assert host.take(want=256, cores=256, memory=10**12) == []


def test_units_are_sized_by_their_cost(site):
    grid = {"disease.transmission": [0.001, 0.3]}
    site.start("--unit-seconds", 1).submit(
        small({"population.size": 10**5, "days": 100, "sweep": grid, "runs": 5000})
    )
    units = site.host(trusted=True).take(want=40, cores=20, memory=10**12)
    runs = {chance: [] for chance in grid["disease.transmission"]}
    for batch in map(batch_of, units):
        runs[batch.points[-1, 0]].append(len(batch.runs))
    assert max(runs[0.001]) > 5 * max(runs[0.3][1:])
    assert max(unit["seconds"] for unit in units) <= 1


def test_only_progress_renews_a_lease(site):
    site.start("--sample", 0, "--lease-seconds", 2, "--unit-seconds", 0.01).submit(sweep(runs=2000))
    busy, idle, other = (site.host(trusted=True) for _ in range(3))
    for _ in range(4):
        busy.work()
    (advancing,), (stalled,) = busy.take(), idle.take()

    def lapsed():
        busy.held[advancing["lease"]] += 1
        busy.exchange(), idle.exchange(), time.sleep(0.1)
        return site.row(idle.id)["expired"]

    until(lapsed)
    assert site.row(busy.id)["expired"] == 0
    assert other.take()[0]["batch"] == stalled["batch"]
    # It may still be the first to finish.
    before = site.study()["done"]
    assert idle.send(idle.result(stalled)) == "stored"
    assert site.study()["done"] == before + stalled["batch"]["runs"]


def test_the_last_unit_of_an_iteration_is_sent_twice_rather_than_awaited(site):
    site.start("--lease-seconds", 3600).submit(
        scenario := small_fit({"fit.evaluations": 400}), "fit"
    )
    vanished = site.host(trusted=True)
    (unit,) = vanished.take()
    site.finish(site.host(trusted=True))
    assert vanished.exchange().json()["drop"] == [unit["lease"]]
    assert site.agrees_with_local(scenario, "fit")


def test_a_host_gets_only_what_fits_its_memory_and_kernel(site):
    large = {"population.size": 5e6, "contacts.storage": "stored", "contacts.mean_degree": 20}
    site.start().submit(small(large), "run")
    host = site.host()
    assert host.take(memory=300_000_000) == []
    assert "MB of memory" in site.study()["notes"][0]
    outdated = host.exchange(kernel=0, version="0.0.1", want=1)
    assert outdated.status_code == 426
    assert f"Install epi {epi.__version__}" in outdated.json()["error"]
    assert 400e6 < host.take()[0]["memory"] <= 1e9


def test_projects_share_the_work_however_many_studies_they_have(site):
    site.start(*ONE_RUN).submit(sweep(runs=50), name="early")
    host = site.host(trusted=True)
    site.admin.submit("early", sweep(runs=50), "sweep")
    for _ in range(40):
        host.work()
    site.submit(sweep(runs=50), name="late")
    for _ in range(40):
        host.work()
    assert 15 <= site.study("late")["done"] <= 25


def test_no_host_can_fail_a_study(site):
    hosts = site.start(*ONE_RUN).hosts(3)
    site.submit(scenario := sweep(points=1, runs=1))
    for host in hosts:
        (unit,) = host.take()
        host.exchange(failures={unit["lease"]: "no\x1b[2J"})
        assert host.take() == []
    until(lambda: site.study()["state"] == "complete")
    assert site.agrees_with_local(scenario)
    assert "\x1b" not in site.log("server")


def test_a_unit_that_nobody_can_compute_is_set_aside_and_can_be_retried(site, tmp_path):
    scenario = sweep(points=1, runs=1).set(on_edges(tmp_path, ["ab", "bc", "cd"]))
    hosts = site.start().hosts(3)
    site.submit(scenario)
    for place, host in enumerate(hosts):
        (unit,) = host.take()
        if place == 0:
            # The server's process will not be able to read it either.
            network = site.data / "networks" / unit["batch"]["network"]
            network.unlink()
            network.mkdir()
        host.exchange(failures={unit["lease"]: "it broke"})
    refusal = site.command("epi", "project", "results", "p", "--out", "out", "--wait", code=1)
    assert "stuck" in refusal
    assert "runs 0 to 0 are set aside" in refusal
    network.rmdir()
    site.command("epi", "project", "resume", "p")
    site.volunteer("ann", site.link(trusted=True))
    until(lambda: site.study()["state"] == "complete")
    assert site.agrees_with_local(scenario)


@pytest.mark.parametrize("kind", ["run", "sweep", "fit"])
def test_pause_partial_results_and_cancel(site, tmp_path, kind):
    site.start(*ONE_RUN).submit(scenario := small_fit() if kind == "fit" else sweep(), kind)
    host, out = site.host(trusted=True), tmp_path / "out"
    assert save_results(site.admin, "p", None, out)[0] == 0
    for _ in range(3):
        host.work()
    until(lambda: site.study()["done"] == 3)
    (unit,) = host.take()
    site.admin.call("projects/pause", name="p")
    assert (site.host().take(), site.study()["state"]) == ([], "paused")
    site.admin.call("projects/resume", name="p")
    assert site.host().take()
    assert "cancelled" in site.command("epi", "project", "cancel", "p")
    assert host.exchange().json()["drop"] == [unit["lease"]]
    assert host.send(host.result(unit)) == "obsolete"
    assert save_results(site.admin, "p", None, out)[0] == 3
    assert "hold 3 of" in (out / "PARTIAL.txt").read_text()
    if kind == "fit":
        local = epi.fit(scenario.set({"fit.evaluations": 3}))
        assert json.loads((out / "fit.json").read_text())["loss"] == local.loss
    else:
        local = (
            epi.sweep(scenario).runs[:3]
            if kind == "sweep"
            else epi.simulate(scenario, runs=3).to_polars()
        )
        assert pl.read_csv(out / "runs.csv").rows() == local.rows()


@pytest.mark.parametrize("kind", ["run", "sweep"])
def test_partial_results_go_on_past_a_gap(site, tmp_path, kind):
    site.start(*ONE_RUN, "--sample", 0).submit(scenario := sweep(points=3, runs=2), kind)
    host = site.host(trusted=True)
    assert host.take()
    while host.work():
        pass
    done, total = save_results(site.admin, "p", None, tmp_path / "out")
    assert done == total - 1
    local = (
        epi.sweep(scenario).runs[1:] if kind == "sweep" else epi.simulate(scenario).to_polars()[31:]
    )
    assert pl.read_csv(tmp_path / "out" / "runs.csv").rows() == local.rows()
    if kind == "sweep":
        assert (
            pl.read_csv(tmp_path / "out" / "summary.csv").rows()
            == epi.sweep(scenario).summary[1:].rows()
        )


def test_units_that_are_cut_ahead_cover_each_run_once_across_points_and_a_restart(site):
    site.start(*ONE_RUN).submit(scenario := sweep(points=3, runs=130))
    host, seen = site.host(trusted=True), []

    def work():
        units = host.take(16, cores=16, memory=10**12)
        seen.extend((batch_of(unit).points[0, 0], batch_of(unit).runs[0]) for unit in units)
        host.held = {}
        host.exchange(results=list(map(host.result, units)), cores=16).raise_for_status()
        return site.study()

    until(lambda: work()["done"] > 100)
    site.kill()
    site.start()
    until(lambda: work()["state"] == "complete")
    assert len(seen) == len(set(seen)) == 390
    assert site.agrees_with_local(scenario)


def test_leases_that_a_host_has_lost_track_of_are_sent_again_and_count_toward_its_cap(site):
    site.start(*ONE_RUN).submit(sweep(2, 6))
    host = site.host(trusted=True)
    leases = {unit["lease"] for unit in host.take(want=4)}
    assert len(leases) == 2
    host.held.clear()
    assert {unit["lease"] for unit in host.take(want=4)} == leases
