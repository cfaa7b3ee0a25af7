"""Flipped bits in what a server has stored."""

import shutil

import numpy as np
import pytest

import epi
from damaged_sites import events, flip_file, flip_outcome, flipped, query
from epi.executors.checkpoint import state_bytes
from epi.projects import save_results
from epi.protocol import batches
from epi.studies.kinds import begin_fit
from epi_server.damage import sound_snapshot
from old_files import files_in
from scenarios import on_edges, small_fit, without_reports
from sites import sweep, until

FIT = {"fit.evaluations": 500}


def on_a_ring(folder):
    return sweep().set(on_edges(folder, [(at, (at + 1) % 200) for at in range(200)]))


@pytest.mark.parametrize("kind", ["sweep", "fit"])
def test_a_fetch_that_meets_a_flipped_bit_gets_the_local_bytes(site, kind):
    scenario = sweep() if kind == "sweep" else small_fit(FIT)
    site.start("--sample", 0).submit(scenario, kind)
    site.finish(host := site.host(trusted=True))
    unit = flip_outcome(site, place=1)
    assert site.agrees_with_local(scenario, kind)
    assert [f"unit {unit} " in message for message in events(site, "damaged")] == [True]
    assert (site.study()["state"], site.study()["revision"]) == ("complete", 1)
    assert site.row(host.id)["standing"] == "trusted"


def test_a_fit_is_replayed_past_a_damaged_snapshot_and_a_damaged_outcome(site):
    site.start("--sample", 0).submit(scenario := small_fit(FIT), "fit")
    host = site.host(trusted=True)
    until(lambda: host.work() and site.study()["done"] > 200)
    site.kill()
    flip_outcome(site, place=1)
    snapshot = flipped(state_bytes(begin_fit(scenario).state()))
    query(site, "REPLACE INTO snapshots VALUES (1, 0, ?)", snapshot)
    site.start().finish(host)
    assert ["snapshot" in message for message in events(site, "damaged")] == [True, False]
    assert site.agrees_with_local(scenario, "fit")


@pytest.mark.parametrize("kind", ["sweep", "fit"])
def test_damage_before_a_sample_is_not_taken_for_a_lie(site, kind):
    scenario = sweep(2, 2) if kind == "sweep" else small_fit({"fit.evaluations": 100})
    first, second = site.start("--sample", 1).hosts(2)
    site.submit(scenario, kind)
    units = first.take() + second.take()
    assert first.send(first.result(units[0])) == "stored"
    flip_outcome(site, "open")
    assert second.send(second.result(units[1])) == "stored"
    site.finish(first, second)
    assert (len(events(site, "damaged")), events(site, "caught")) == (1, [])
    assert site.agrees_with_local(scenario, kind)


def test_damage_to_a_cancelled_fit_is_told_and_spares_an_earlier_fetch(site, tmp_path):
    def fetch(folder, code=0):
        return site.command("epi", "project", "results", "p", "--out", folder, code=code)

    site.start("--sample", 0).submit(small_fit(FIT), "fit")
    host = site.host(trusted=True)
    until(lambda: host.work() and site.study()["done"] > 200)
    site.admin.call("projects/cancel", name="p")
    fetch("earlier")
    before = files_in(tmp_path / "earlier")
    flip_outcome(site, place=1)
    assert "which earlier may still have" in fetch("earlier", code=2)
    assert files_in(tmp_path / "earlier") == before
    with pytest.warns(epi.InputWarning, match="has cost study 1"), without_reports():
        assert save_results(site.admin, "p", None, tmp_path / "later")[0] < 200
    assert "fetched only up to them" in site.command("epi", "project", "status", "p")
    assert site.spawn("epi_server", "check", "--data", site.data, log="check.log").wait(60) == 1
    assert "can now be fetched only in part: it is cancelled" in site.log("check")


def test_no_flipped_bit_changes_what_a_snapshot_gives():
    state = {"told": np.array(7), "kept": np.arange(6.0)}
    archive = state_bytes(state)
    read = [sound_snapshot(flipped(archive, at)) for at in range(len(archive))]
    assert sound_snapshot(archive)
    assert None in read
    for one in (one for one in read if one is not None):
        np.testing.assert_equal(one, state)


def test_a_damaged_network_is_written_again_for_a_volunteer_and_for_the_server(site, tmp_path):
    site.start("--sample", 0).submit(scenario := on_a_ring(tmp_path))
    host = site.host(trusted=True)
    name = (unit := host.take()[0])["batch"]["network"]
    flip_file(site.data / "networks" / name)
    assert batches.checksum(host.client.get(f"networks/{name}").content) == name
    host.exchange(leaving=True, held={}, failures={unit["lease"]: "it is leaving"})
    site.volunteer("real", site.link(trusted=True))
    until(lambda: site.study()["state"] == "complete")
    site.kill()
    flip_file(site.data / "networks" / name)
    flip_outcome(site)
    assert site.start().agrees_with_local(scenario)


def test_a_damaged_file_stops_its_study_until_it_is_sent_again(site, tmp_path):
    site.start().submit(scenario := on_a_ring(tmp_path))
    site.kill()
    flip_file(next((site.data / "files").iterdir()))
    site.start()
    until(lambda: site.study()["state"] == "stuck")
    assert "edges.txt is damaged" in site.study()["notes"][0]
    with pytest.raises(epi.InputError, match="check --from"):
        site.agrees_with_local(scenario)
    site.submit(scenario, name="again")
    site.admin.call("projects/resume", name="p")
    site.volunteer("real", site.link(trusted=True))
    until(lambda: site.study()["state"] == "complete")
    assert site.agrees_with_local(scenario)


@pytest.mark.parametrize("is_running", [True, False])
def test_check_says_what_it_found_and_mended(site, tmp_path, is_running):
    site.start("--sample", 0).submit(scenario := on_a_ring(tmp_path))
    site.volunteer("real", site.link(trusted=True))
    until(lambda: site.study()["state"] == "complete")
    assert "1 file and 1 network.\nNothing is damaged" in site.command("epi_server", "check")
    if not is_running:
        site.kill()
    flip_outcome(site)
    query(site, "DELETE FROM outcomes WHERE unit = (SELECT max(unit) FROM outcomes)")
    query(site, "INSERT INTO snapshots VALUES (1, 4, 'not an archive')")
    for folder in ("files", "networks"):
        flip_file(next((site.data / folder).iterdir()))
    first = site.spawn("epi_server", "check", "--data", site.data, log="check.log")
    assert first.wait(60) == 1
    assert "Not mended: edges.txt, a file of study 1 of p" in site.log("check")
    for words in ("2 damaged outcomes", "1 damaged snapshot", "is made again"):
        assert words in site.log("check")

    (spares := tmp_path / "spares").mkdir()
    shutil.copy(tmp_path / "edges.txt", spares / "renamed")
    assert "is copied from" in site.command("epi_server", "check", "--from", spares)
    if not is_running:
        site.start()
    until(lambda: site.study()["state"] == "complete")
    assert site.agrees_with_local(scenario)
    assert "Nothing is damaged" in site.command("epi_server", "check")


def test_check_reports_a_broken_database_and_key(site):
    site.start().server.send_signal(15)
    site.server.wait(30)
    (site.data / "server.key").write_text("damaged")
    with (site.data / "server.sqlite").open("r+b") as file:
        file.seek(4096)
        file.write(b"\xff" * 4096)
    assert site.spawn("epi_server", "check", "--data", site.data, log="check.log").wait(60) == 1
    assert "server.key is damaged" in site.log("check")
    assert "Use `epi-server restore`" in site.log("check")
    assert "not a folder" in site.command("epi_server", "check", "--from", "nowhere", code=2)
