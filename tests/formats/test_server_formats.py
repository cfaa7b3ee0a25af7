"""As `test_formats`, for what a server and a volunteer keep."""

import json
import shutil
from pathlib import Path

import epi
from epi.projects import save_results
from epi.protocol import JoinLink
from epi.protocol.signing import Signer
from old_files import files_in
from sites import until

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
