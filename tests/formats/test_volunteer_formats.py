"""As `test_formats`, for a volunteer's options and identities. The keys are made up."""

import dataclasses
import json
import shutil
from pathlib import Path

from epi.protocol import JoinLink
from epi.protocol.signing import Signer
from epi_volunteer.settings import Settings
from epi_volunteer.state import StateFolder
from sites import until

HERE = Path(__file__).parent


def test_the_options_and_the_three_kinds_of_identity(tmp_path):
    state = StateFolder(shutil.copytree(HERE / "7/volunteer", tmp_path / "v"))
    assert state.settings() == Settings("Inés", "Año 1", 2, "1.5GB", "22:00-07:30", True, 80)
    saved = state.saved_identity()
    assert (saved.id, state.has_joined()) == ("5ea6ed85a820d91c", True)
    another = dataclasses.replace(saved.link, invitation="x" * 32)
    assert state.identity(another).id == "9d37d1a89b936b81"
    (former,) = state.folder.glob("identity-*.json")
    former.replace(state.folder / "identity.json")
    assert former.name == f"identity-{state.saved_identity().id}.json"


def test_a_bare_start_in_a_folder_without_options_keeps_the_name_on_the_server(tmp_path, site):
    stored = Path(shutil.copytree(HERE / "1", tmp_path / "1"))
    site.data = stored / "server"
    before = site.start("--new-token").row("sample")
    link = JoinLink(site.url, Signer((site.data / "server.key").read_text().strip()).public_key)
    identity = stored / "volunteer/identity.json"
    identity.write_text(json.dumps(json.loads(identity.read_text()) | {"link": str(link)}))
    site.spawn("epi_volunteer", "run", "--state", stored / "volunteer", log="bare.log")
    until(lambda: site.row(before["id"])["solved"] > before["solved"])
    assert site.row(before["id"])["name"] == "sample"
