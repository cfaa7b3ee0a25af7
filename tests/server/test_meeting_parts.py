"""Where restoring, deleting, damage and failing hosts meet."""

import asyncio
from contextlib import closing
from types import SimpleNamespace

import pytest

from damaged_sites import query
from epi.projects import Server
from epi_server.core import Core
from epi_server.errors import RefusedError
from epi_server.folder import Folder
from epi_server.policy import Policy
from epi_server.remains import read_only
from scenarios import on_edges, small, small_fit
from sites import sweep, until


def on_a_ring(folder):
    return small(on_edges(folder, [(person, (person + 1) % 50) for person in range(50)]))


def restore(site):
    site.kill()
    report = site.command("epi_server", "restore", "backup")
    site.start()
    return report


def test_a_deleted_project_does_not_come_back_to_whoever_took_its_name(site):
    site.start()
    tokens = [site.admin.call("researchers/add", researcher=name)["token"] for name in ("A", "B")]
    first, second = (Server(site.url, token) for token in tokens)
    site.clients += [first, second]
    first.call("projects/create", name="p")
    first.submit("p", sweep(), "sweep")
    site.command("epi_server", "backup", "--out", "backup")
    first.call("projects/set", name="p", trusted_only=True)
    first.call("projects/cancel", name="p")
    first.call("projects/delete", name="p")
    second.call("projects/create", name="p", public=True)

    report = restore(site)
    assert second.call("projects/list") == []
    project = first.call("projects/status", name="p")
    assert (project["state"], project["public"], project["trusted_only"]) == ("paused", False, True)
    assert "Lost: the later project p" in report


def test_a_restored_lease_is_not_sent_again_to_a_host_that_may_not_see_it(site):
    host = site.start().host()
    site.submit(sweep())
    assert until(host.take)
    site.command("epi_server", "backup", "--out", "backup")
    site.admin.call("projects/set", name="p", trusted_only=True)
    restore(site)
    host.held.clear()
    assert host.exchange(want=1).json()["units"] == []


@pytest.mark.filterwarnings("ignore::epi.InputWarning")
@pytest.mark.parametrize("kind", ["sweep", "fit"])
def test_a_checksum_that_is_no_longer_text_has_its_unit_computed_again(site, kind):
    scenario = sweep() if kind == "sweep" else small_fit({"fit.evaluations": 200})
    site.start("--sample", 0).submit(scenario, kind)
    site.finish(host := site.host(trusted=True))
    [(sha256,)] = query(site, "SELECT CAST(sha256 AS BLOB) FROM units WHERE id = 2")
    damaged = bytes([sha256[0] ^ 128]) + sha256[1:]
    query(site, "UPDATE units SET sha256 = CAST(? AS TEXT) WHERE id = 2", damaged)
    assert "1 damaged outcome" in site.command("epi_server", "check")
    site.finish(host)
    assert site.agrees_with_local(scenario, kind)


def test_a_study_says_that_its_volunteers_rest_and_resuming_ends_their_rest(site):
    site.start("--unit-seconds", 0.001).submit(sweep(points=20, runs=500))
    host = site.host(trusted=True)
    units = host.take(want=8, cores=4)
    assert len(units) == 8
    host.held.clear()
    host.exchange(want=1, failures={unit["lease"]: "no memory" for unit in units})
    assert any("failed" in note for note in site.study()["notes"])
    assert not host.take()
    site.admin.call("projects/resume", name="p")
    assert host.take()


def test_files_go_only_with_a_deletion_that_was_saved_and_then_do_go(site, tmp_path):
    site.start().submit(on_a_ring(tmp_path), "run")
    site.kill()
    core = Core(Folder(site.data), Policy())
    (file,) = core.folder.files.iterdir()

    def tidy(failing, statement):
        """The job with that place shares its group with the statement, and they are not saved."""
        places = iter(range(1000))

        async def call(job, *arguments):
            if next(places) != failing:
                return job(*arguments)
            core.db.execute("BEGIN")
            core.db.execute(statement)
            job(*arguments)
            core.db.rollback()
            raise RefusedError(503, "the disk is full")

        try:
            asyncio.run(core.storage._tidy(SimpleNamespace(call=call)))
        except RefusedError:
            return False
        return True

    def tidy_until_saved(statement):
        assert any(tidy(failing, statement) for failing in range(1000))

    with closing(core.db):
        tidy_until_saved("DELETE FROM scenarios")
        assert list(core.folder.files.iterdir()) == [file]
        core.db.execute("DELETE FROM scenarios")
        tidy_until_saved("SELECT 1")
        assert not list(core.folder.files.iterdir())


def test_a_backup_has_the_files_of_a_study_that_is_archived_meanwhile(site, tmp_path, monkeypatch):
    site.start().submit(on_a_ring(tmp_path), "run")
    site.kill()
    (file,) = (site.data / "files").iterdir()
    content = file.read_bytes()

    def read_and_lose_the_file(database):
        file.unlink()
        return read_only(database)

    monkeypatch.setattr("epi_server.folder.read_only", read_and_lose_the_file)
    Folder(site.data).back_up(tmp_path / "backup")
    assert (tmp_path / "backup/files" / file.name).read_bytes() == content
