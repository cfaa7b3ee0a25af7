"""Bringing a backup back, with and without the folder that it was made of."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

import epi
from damaged_sites import events, query
from epi.projects import Server
from sites import ScriptedHost, exaggerate, sweep, until


def joined(site, link, name):
    site.clients.append((host := ScriptedHost(link, name)).client)
    host.join().raise_for_status()
    return host


def as_researcher(site, token):
    site.clients.append(server := Server(site.url, token))
    return server.call("projects/list")


@pytest.fixture
def since(site):
    """A backup in the middle of a sweep, and all that happened between it and a crash."""
    site.start("--sample", 0).submit(scenario := sweep())
    liar, pardoned, revoked = (site.host(trusted=True, name=name) for name in ("liar", "b", "c"))
    liar.lie = pardoned.lie = exaggerate
    assert liar.work() == pardoned.work() == ["stored"]
    token = site.admin.call("researchers/add", researcher="Ada")["token"]
    site.command("epi_server", "backup", "--out", "backup")

    for host in (liar, pardoned):
        site.admin.call("volunteers/distrust", subject=host.id)
    site.admin.call("volunteers/pardon", subject=pardoned.id)
    site.admin.call("invitations/revoke", subject="3")
    site.admin.call("researchers/revoke", researcher="Ada")
    site.admin.call("rules/set", action="deny", subject="10.0.0.0/8")
    site.admin.call("projects/set", name="p", trusted_only=True)
    later = joined(site, site.link(trusted=True, uses=1), "later")
    site.finish(later)
    site.submit(sweep(), name="new")
    revision = site.study()["revision"]
    site.kill()
    return SimpleNamespace(**locals())


@pytest.mark.parametrize("way", ["restore", "serve the backup"])
def test_later_decisions_are_kept_and_the_losses_are_named(site, since, way):
    old_token = site.token
    site.start("--sample", 0, "--new-token").kill()
    site.options = ("--sample", 0)
    if way == "serve the backup":
        site.data = site.folder / "backup"
        report = site.start().log("server")
    else:
        before = (site.folder / "backup/server.sqlite").read_bytes()
        report = site.command("epi_server", "restore", "backup")
        assert (site.folder / "backup/server.sqlite").read_bytes() == before
        assert list(site.data.glob("replaced-*/server.sqlite"))
        site.start()
    for words in (
        f"Kept: liar ({since.liar.id}) is caught",
        "Kept: invitation 3 is revoked",
        "Kept: the token of Ada is revoked",
        "Kept: 1 volunteer who joined after",
        "Lost: the project new",
        "Lost: study 1 of new",
        "runs of study 1 of p, which are made again",
    ):
        assert words in report
        assert words in "\n".join(events(site, "restored"))
    assert "Unknown" not in report
    assert [host.exchange().status_code for host in (since.liar, since.revoked)] == [403, 403]
    for token in (since.token, old_token):
        with pytest.raises(epi.InputError, match="token"):
            as_researcher(site, token)
    assert site.admin.call("rules/list") == [{"action": "deny", "subject": "10.0.0.0/8"}]
    assert site.admin.call("projects/status", name="p")["trusted_only"]
    assert site.study()["revision"] > since.revision > 0
    assert site.study()["done"] == 0
    site.finish(since.later)
    assert site.agrees_with_local(since.scenario)

    reported = events(site, "restored")
    site.kill()
    assert events(site.start(), "restored") == reported


def test_a_damaged_database_gives_what_it_still_has(site, since):
    query(site, "PRAGMA wal_checkpoint(TRUNCATE)")
    [(page,)] = query(site, "SELECT rootpage FROM sqlite_master WHERE name = 'studies'")
    with (site.data / "server.sqlite").open("r+b") as file:
        file.seek(4096 * (page - 1))
        file.write(b"\xff" * 4096)
    site.data.rename(site.folder / "wreck")
    report = site.command("epi_server", "restore", "backup", "--old", "wreck")
    assert [line[:22] for line in report.splitlines() if "Unknown" in line] == [
        "Unknown: which studies"
    ]
    assert site.start().study()["revision"] > since.revision
    assert [host.exchange().status_code for host in (since.liar, since.later)] == [403, 200]


def test_with_nothing_left_the_report_says_so_and_later_volunteers_wait_to_be_readmitted(site):
    earlier = site.start().link(trusted=True)
    site.submit(scenario := sweep())
    site.admin.call("projects/pause", name="p")
    site.command("epi_server", "backup", "--out", "backup")
    by_an_earlier_link = joined(site, earlier, "early")
    volunteer = site.volunteer("later", site.link(trusted=True))
    until(lambda: site.row("later"))
    site.kill()
    shutil.rmtree(site.data)
    (site.folder / "backup").rename(site.data)

    report = site.start().log("server")
    for words in ("No old database", "repeat each `distrust`", "repeat each `revoke`", "tokens"):
        assert words in report
    assert site.study()["revision"] > 10**12
    assert by_an_earlier_link.exchange().status_code == 401
    assert by_an_earlier_link.join().status_code == 200
    until(lambda: "restored from a backup" in site.log("later"))
    assert not site.row("later")
    assert "later" in site.command("epi_server", "readmit")
    assert "nobody waits as 2" in site.command("epi_server", "readmit", 2, code=2)
    assert "as invitation 2" in site.command("epi_server", "readmit", 1)
    assert until(lambda: site.row("later"))["standing"] == "new"
    site.admin.call("projects/resume", name="p")
    until(lambda: site.study()["state"] == "complete")
    assert site.agrees_with_local(scenario)
    assert (volunteer.poll(), site.row("later")["solved"] > 0) == (None, True)


def test_a_backup_of_the_first_format_is_not_served_in_silence(site):
    """It is made as epi 0.3.0 made one, of that release's folder in the middle of a study."""
    old = Path(__file__).parents[1] / "formats/5"
    source = shutil.copytree(old / "server", site.folder / "source")
    site.data.mkdir()
    shutil.copy(source / "server.key", site.data)
    (site.data / "address.json").write_text('{"local_url": ""}')
    with (
        closing(sqlite3.connect(source / "server.sqlite")) as db,
        closing(sqlite3.connect(site.data / "server.sqlite")) as copy,
    ):
        db.backup(copy)
    before = sorted(site.data.iterdir())
    site.url = site.token = ""
    assert "Unknown" in site.command("epi_server", "restore", site.data, "--data", "elsewhere")
    assert sorted(site.data.iterdir()) == before

    assert "repeat each `distrust`" in site.start("--new-token").log("server")
    site.finish(site.host(trusted=True), name="untouched")
    scenario = epi.load(old / "scenario.toml").set({"step_minutes": 1440})
    assert site.agrees_with_local(scenario, name="untouched")


def test_a_restore_that_can_not_work_changes_nothing(site):
    site.start().command("epi_server", "backup", "--out", "backup")
    for name in ("foreign", "broken"):
        shutil.copytree(site.folder / "backup", site.folder / name)
    (site.folder / "foreign/server.key").write_text("A" * 43)
    (site.folder / "broken/server.sqlite").write_text("not a database" * 100)
    for arguments, cause in {
        ("backup",): "already running",
        ("nowhere",): "is not a backup",
        ("data",): "is the backup itself",
        ("foreign",): "another server's",
        ("broken",): "is damaged",
        ("backup", "--old", "nowhere"): "has no server.sqlite",
    }.items():
        assert cause in site.command("epi_server", "restore", *arguments, code=2)
    assert not events(site, "restored")
    assert not list(site.data.glob("re*"))
