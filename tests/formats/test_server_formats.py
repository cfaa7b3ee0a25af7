"""As `test_formats`, for what a server and a volunteer keep."""

import json
import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

import epi
from epi.projects import Server, save_results
from epi.protocol import JoinLink
from epi.protocol.signing import Signer
from epi_server import checks, database, history
from old_files import files_in
from sites import sweep, until

HERE = Path(__file__).parent


def test_a_servers_folder_and_a_volunteers(tmp_path, site):
    """A finished sweep, and a fit for which the volunteer has a result in its outbox.

    Their keys are made up, and open nothing else.
    """
    stored = Path(shutil.copytree(HERE / "1", tmp_path / "1"))
    site.data = stored / "server"
    site.start("--new-token")
    before = site.row("sample")
    assert (before["standing"], site.study("sweep")["state"]) == ("trusted", "complete")
    link = JoinLink(site.url, Signer((site.data / "server.key").read_text().strip()).public_key)
    site.volunteer("sample", link, "--state", stored / "volunteer")
    until(lambda: site.study("fit")["state"] == "complete")
    after = site.row(before["id"])
    assert after["solved"] - before["solved"] == after["sent"] - before["sent"] + 1
    for kind in ("sweep", "fit"):
        assert site.agrees_with_local(epi.load(stored / "scenario.toml"), kind, name=kind)


def test_old_files_as_a_server_has_stored_them(tmp_path, site):
    site.start().admin.call("projects/create", name="p")
    host, wanted = site.host(trusted=True), files_in(HERE / "3/finished/Hechas")
    for kind, parcel in json.loads((HERE / "3/sent.json").read_text()).items():
        site.admin.send("p", kind, parcel, {})
        site.finish(host)
        save_results(site.admin, "p", None, tmp_path / kind)
    assert files_in(tmp_path / "fit/Hechas") == files_in(tmp_path / "run") == wanted


@pytest.mark.parametrize("sample", ["1", "6"])
def test_credit_from_before_the_history_is_dated_by_its_leases(tmp_path, sample):
    path = Path(shutil.copy(HERE / sample / "server/server.sqlite", tmp_path))
    then = int(time.time()) - 3 * history.DAY
    with closing(sqlite3.connect(path)) as old, old:
        old.execute("UPDATE leases SET issued = ?", (then,))
        tables = [
            name for (name,) in old.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
        ]
        before = {table: old.execute(f"SELECT * FROM {table}").fetchall() for table in tables}
    with closing(database.connect(path)) as db:
        for table, rows in before.items():
            after = db.execute(f"SELECT * FROM {table}")
            assert all(new[: len(row)] == row for row, new in zip(rows, after, strict=True))
        host, kept = db.row("SELECT id, credit FROM hosts"), history.History(db)
        for owner in (history.EVERYONE, history.of_host(host["id"])):
            days = {
                day: credit for day, credit in kept.earned(owner, history.DAY).items() if credit
            }
            assert days == {then - then % history.DAY: pytest.approx(host["credit"], abs=1e-6)}
            assert not any(kept.earned(owner, history.HOUR).values())
        kept.void(host["id"], "")
        assert not db.rows("SELECT * FROM history")


def test_a_servers_words_teams_and_history(tmp_path, site, monkeypatch):
    site.data = Path(shutil.copytree(HERE / "7/server", tmp_path / "server"))
    page = site.start("--new-token").page().text
    for field in ("title", "description", "operator", "contact", "notice", "project", "team"):
        assert f"A sample {field}" in page
    host = site.row("sample")
    monkeypatch.setattr(history, "time", SimpleNamespace(time=lambda: host["last_contact"]))
    with closing(database.connect(site.data / "server.sqlite")) as db:
        earned = history.History(db).earned(history.of_team(host["team"]), history.HOUR)
    assert sum(earned.values()) == pytest.approx(host["credit"], abs=1e-5) != 0


def test_a_servers_researchers_and_checks(tmp_path, site):
    """The sample's key and token are made up, and open nothing else."""
    site.data = Path(shutil.copytree(HERE / "8/server", tmp_path / "server"))
    site.start("--new-token")
    token = (HERE / "8/researcher.token").read_text().strip()
    with closing(Server(site.url, token)) as own:
        project = own.call("projects/status", name="p")
    assert (project["owner"], project["share"]) == ("sample group", 2.5)
    (study,) = project["studies"]
    assert study | json.loads((HERE / "8/study.json").read_text()) == study
    assert site.agrees_with_local(sweep(2, 6))


def test_the_checks_of_an_earlier_server_are_worked_out_from_its_leases(tmp_path):
    path = Path(shutil.copy(HERE / "1/server/server.sqlite", tmp_path))
    with closing(database.connect(path)) as db:
        for study in db.rows("SELECT id, done FROM studies"):
            figures = checks.figures(db, study["id"])
            assert (figures["twice"], figures["unchecked"] + figures["recomputed"]) == (
                0,
                study["done"],
            )
