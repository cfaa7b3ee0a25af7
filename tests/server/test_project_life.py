"""Submitting a study, steering it, fetching it and giving its space back."""

import hashlib
import socket
import sys

import numpy as np
import psutil
import pytest

import epi
from epi.legacy.studies import FORMAT
from epi.projects import save_results
from epi.studies.fit.steered import SteeredSwarm
from old_files import SCRIPT, settings_text
from scenarios import on_edges, small, small_fit, without_reports
from sites import TABLES, exaggerate, sweep, until

BOUNDS = 'fit.parameters."disease.transmission"'


def same_tables(site, local, names):
    save_results(site.admin, "p", None, remote := site.folder / "remote")
    return all((local / name).read_bytes() == (remote / name).read_bytes() for name in names)


@pytest.mark.filterwarnings("ignore::epi.InputWarning")
@without_reports()
def test_a_steered_swarm_is_the_local_one_after_a_restart_and_a_lie(site, tmp_path):
    scenario = small_fit({"fit.evaluations": 700})
    site.start("--unit-seconds", 0.02, "--sample", 0).submit(scenario, "fit")
    liar, honest, steps = site.host(trusted=True), site.host(trusted=True), []

    def steer(changes):
        steps.append((site.admin.call("projects/steer", name="p", changes=changes), changes))

    while site.study()["done"] < 130:
        honest.work()
    liar.lie = exaggerate
    until(liar.work)
    (under_way,) = until(honest.take)
    steer({"fit.pso.randomness": 0.5})
    steer({"fit.pso.randomness": 0.02, "fit.pso.patience": 1})
    until(lambda: honest.send(honest.result(under_way)) == "stored")
    site.finish(honest)
    bounds = scenario["fit.parameters"]["disease.transmission"]
    low, high = (bounds["min"], bounds["max"]) if isinstance(bounds, dict) else bounds
    steer({BOUNDS: [(low + high) / 2, high], "fit.evaluations": 1000})
    until(honest.work)
    site.kill()
    site.start().admin.call("volunteers/distrust", subject=liar.id)
    assert site.study()["state"] == "running"
    site.finish(honest)
    site.command("epi", "project", "steer", "p", "--set", "fit.evaluations=1.2e3")
    site.finish(honest)

    local, stops = tmp_path / "local", [study["steered_after"] for study, _ in steps]
    assert 130 < stops[0] == stops[1] < stops[2] == 700
    for stop, (_, changes) in zip(stops, steps, strict=True):
        epi.fit(scenario.set({"fit.evaluations": stop}), out=local)
        scenario = scenario.set(changes)
    epi.fit(scenario.set({"fit.evaluations": 1200}), out=local)
    assert same_tables(site, local, TABLES["fit"])
    assert [done["action"] for done in site.study()["history"]] == ["submitted", *["steered"] * 4]


@pytest.mark.filterwarnings("ignore::epi.InputWarning")
@without_reports()
def test_a_posterior_is_extended_and_other_changes_are_refused(site, tmp_path):
    quick = {"seed": 1, "fit.evaluations": 400, "population.size": 2000}
    scenario = epi.load("nueva-esparta-posterior").set(quick)
    site.start().submit(scenario, "fit")
    site.submit(sweep(), name="sweep")
    site.admin.call("projects/pause", name="sweep")
    site.finish(host := site.host(trusted=True))
    for name, changes, refusal in [
        ("p", {"seed": 2, "fit.evaluations": 600}, "seed was 1 and is now 2"),
        ("p", {"fit.evaluations": 400}, "400 runs are made"),
        ("p", {"fit.evaluatons": 600}, "evaluations"),
        ("p", {"fit.data": str(site.data / "admin.token")}, "did not come with"),
        ("sweep", {"runs": 9}, "only a fit"),
    ]:
        with pytest.raises(epi.InputError, match=refusal):
            site.admin.call("projects/steer", name=name, changes=changes)
    site.admin.call("projects/steer", name="p", changes={"fit.evaluations": 600})
    site.finish(host)
    for budget in (400, 600):
        epi.fit(scenario.set({"fit.evaluations": budget}), out=tmp_path / "local")
    assert same_tables(site, tmp_path / "local", ["posterior.csv", "history.csv", "fit.json"])


@pytest.mark.filterwarnings("ignore::epi.InputWarning")
def test_a_steered_swarm_goes_on_alike_from_a_snapshot_of_any_stage():
    first = small_fit({"fit.evaluations": 200})
    second = first.set({"fit.pso.randomness": 0.5, "fit.pso.patience": 1})
    stages = [first, second, second.set({BOUNDS: [0.01, 0.011], "fit.evaluations": 600})]

    def states_from(state):
        fit, states = SteeredSwarm(stages, [150, 400]), []
        if state:
            fit.restore(state)
        while fit.told < fit.total:
            points = fit.ask(fit.told, 50).points
            fit.tell(np.column_stack([1 + points.sum(axis=1) % 0.01, np.ones(len(points))]))
            states.append(fit.state())
        return states

    *snapshots, end = states_from(None)
    assert {150, 400} < {int(state["told"]) for state in snapshots}
    for state in snapshots:
        np.testing.assert_equal(states_from(state)[-1], end)


def test_archiving_and_deleting_give_the_space_back(site, tmp_path):
    def size():
        return sum(path.stat().st_size for path in site.data.glob("server.sqlite*"))

    def stored():
        return [len(list((site.data / name).glob("*"))) for name in ("files", "networks")]

    large = small({"runs": 4000, "population.size": 300, "disease.transmission": 0.1})
    site.start("--sample", 0).submit(large, "run")
    site.finish(host := site.host(trusted=True))
    for name, edges in (("q", ["ab", "bc"]), ("kept", ["ab", "bc", "cd"])):
        site.submit(small(on_edges(tmp_path, edges)), "run", name=name)
    assert len(host.take(want=2)) == 2
    assert stored() == [2, 2]
    with pytest.raises(epi.InputError, match="not finished"):
        site.admin.call("projects/delete", name="q")
    with pytest.raises(epi.InputError, match="changed after it was fetched"):
        site.admin.call("projects/archive", name="p", done=3999, revision=0)
    psutil.Process(site.server.pid).terminate()
    site.server.wait()
    before = size()
    site.start().command("epi", "project", "archive", "p", "--out", "archive")
    epi.simulate(large).save(tmp_path / "runs.csv")
    assert (tmp_path / "archive/1/runs.csv").read_bytes() == (tmp_path / "runs.csv").read_bytes()
    until(lambda: size() < 0.6 * before, seconds=10)
    with pytest.raises(epi.InputError, match="is archived"):
        save_results(site.admin, "p", None, tmp_path / "again")

    site.admin.call("projects/cancel", name="q")
    assert "add --yes" in site.command("epi", "project", "delete", "q", code=2)
    site.admin.call("projects/delete", name="q")
    site.kill()
    assert "is not repaired if" in site.start().command("epi", "project", "status", "p")
    site.admin.call("volunteers/distrust", subject=host.id)
    assert "1 volunteer since it was archived" in site.command("epi", "project", "status", "p")
    until(lambda: stored() == [1, 1])
    assert site.admin.call("projects/create", name="q")["studies"] == []
    assert (site.study()["state"], site.study()["done"]) == ("archived", 4000)
    assert [project["name"] for project in site.admin.call("projects/list")] == ["p", "kept", "q"]


def test_results_refuse_another_studys_folder_and_leave_no_stale_report(site, tmp_path):
    def content(folder):
        return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}

    site.start("--unit-seconds", 1e-6).submit(sweep(points=2, runs=2))
    first, second = site.host(trusted=True), site.host(trusted=True)
    until(first.work)
    site.finish(second)
    site.submit(sweep(points=2, runs=3), name="longer")
    site.submit(small(on_edges(tmp_path, ["ab", "bc"])), "run", name="plain")
    save_results(site.admin, "p", None, fetched := tmp_path / "fetched")
    with without_reports():
        epi.sweep(sweep(points=2, runs=2), out=(local := tmp_path / "local"))
    (local / "provenance.toml").unlink()
    for folder in (fetched, local):
        before = content(folder)
        for name, refusal in (("longer", "runs was 2 and is now 3"), ("plain", "not a run")):
            with pytest.raises(epi.InputError, match=refusal):
                save_results(site.admin, name, None, folder)
        assert content(folder) == before
    (tmp_path / "old").mkdir()
    (tmp_path / "old/fit.json").write_text('{"seed": 2, "problems": []}')
    sent = {"translator": "sisifo", "format": FORMAT, "settings": settings_text(), "script": SCRIPT}
    parcel = {"title": "t", "scenario": sent | {"seed": 1}, "files": {}}
    site.admin.send("plain", "fit", parcel, {})
    for name in ("p", "plain"):
        with pytest.raises(epi.InputError, match="a Sísifo fit with seed 2"):
            save_results(site.admin, name, None, tmp_path / "old")
    waiting = ("epi", "project", "results", "longer", "--out", fetched, "--wait")
    assert "holds another sweep" in site.command(*waiting, code=2)

    assert {".html", ".png"} < {path.suffix for path in fetched.iterdir()}
    site.admin.call("volunteers/distrust", subject=first.id)
    assert save_results(site.admin, "p", None, fetched) == (3, 4)
    assert not {".html", ".png"} & {path.suffix for path in fetched.iterdir()}


def test_an_interrupted_submit_leaves_no_part_file_and_no_second_study(site, tmp_path):
    site.start().admin.call("projects/create", name="p")
    for kills_the_server in (False, True):
        with socket.create_connection(("127.0.0.1", site.port)) as upload:
            head = f"PUT /v1/files/{hashlib.sha256().hexdigest()} HTTP/1.1\r\nHost: epi\r\n"
            head += f"Authorization: Bearer {site.token}\r\nContent-Length: 9\r\n\r\nhalf"
            upload.sendall(head.encode())
            until(lambda: list(site.data.rglob("*.part")))
            if kills_the_server:
                site.kill()
                site.start()
        until(lambda: not list(site.data.rglob("*.part")))

    def interrupt(*_):
        raise KeyboardInterrupt

    (tmp_path / "s.toml").write_text(sweep().set({"seed": None}).to_toml())
    scenario = epi.load(tmp_path / "s.toml")
    with pytest.raises(KeyboardInterrupt):
        site.admin.submit("p", scenario, "sweep", interrupt)
    first = site.study()
    said = site.command("epi", "project", "submit", "p", "s.toml")
    assert f"Study 1 of p: sweep, 40 runs, seed {first['seed']}.\nAn interrupted" in said
    assert [site.admin.submit("p", scenario, "sweep")["number"] for _ in "ab"] == [2, 3]


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's files")
def test_status_says_that_the_disk_is_full(site):
    site.start().submit(sweep())
    host, server = site.host(trusted=True), psutil.Process(site.server.pid)
    result = host.result(until(host.take)[0])
    _, unlimited = server.rlimit(psutil.RLIMIT_FSIZE)
    full = (site.data / "server.sqlite-wal").stat().st_size
    server.rlimit(psutil.RLIMIT_FSIZE, (full, unlimited))
    assert host.send(result) == 503
    assert "is its disk full?" in site.command("epi", "project", "status", "p")
    server.rlimit(psutil.RLIMIT_FSIZE, (unlimited, unlimited))
    assert host.send(result) == "stored"
    assert site.admin.call("projects/status", name="p")["trouble"] is None
