"""Several researchers on one server: what each token opens, and what each project shows."""

import hashlib
import json
import re
from contextlib import closing

import httpx
import pytest

import epi
from epi.projects import Server
from epi.scenario import portable
from epi_server.app import create_app
from epi_server.core import Core
from epi_server.folder import Folder
from epi_server.policy import Policy
from scenarios import on_edges, small
from sites import sweep

# Every route that is named nowhere here must refuse all tokens but the admin's.
OPEN = {"/", "/join", "/volunteers", "/volunteers/{id}", "/teams", "/team", "/healthz", "/metrics"}
OPEN |= {"/wheels/{name}", "/static/{name}", "/v1/join"}
VOLUNTEERS = {"/v1/exchange", "/v1/networks/{sha256}"}
ANY_RESEARCHER = {"/v1/projects/create", "/v1/projects/list", "/v1/files/missing"}
ANY_RESEARCHER |= {"/v1/files/{sha256}"}
# This has the fields of every call about a project, so that none is refused for its form.
ABOUT_A_PROJECT = {"name": "secret-flu", "start": 0, "description": "", "changes": {"days": 1}}
ABOUT_A_PROJECT |= {"done": 0, "revision": 0, "kind": "run", "title": "t", "scenario": {}}
ABOUT_A_PROJECT |= {"files": {}, "nonce": "n", "total": 0, "runs": 0, "differed": 0, "units": []}


def researcher(site, name):
    token = site.admin.call("researchers/add", researcher=name)["token"]
    site.clients.append(client := Server(site.url, token))
    client.token = token
    return client


def test_every_route_with_every_kind_of_token(site, tmp_path):
    (folder := Folder(tmp_path / "table")).path.mkdir()
    with closing((core := Core(folder, Policy())).db):
        routes = [(r.path, m) for r in create_app(core, "").routes for m in r.methods - {"HEAD"}]
    assert {path for path, _ in routes} > OPEN | VOLUNTEERS | ANY_RESEARCHER
    site.start("--proxy", "127.0.0.1")
    owner, other, revoked = (researcher(site, name) for name in ("owner", "other", "revoked"))
    site.admin.call("researchers/revoke", researcher="revoked")
    tokens = {"none": None, "wrong": "wrong", "invitation": site.link().invitation}
    tokens |= {"volunteer": site.host().token, "trusted": site.host(trusted=True).token}
    tokens |= {"revoked": revoked.token, "other": other.token, "owner": owner.token}
    tokens |= {"admin": site.token}
    owner.call("projects/create", name="secret-flu")
    site.clients.append(client := httpx.Client(base_url=site.url, trust_env=False))
    for number, (path, method) in enumerate(routes):
        allowed = {"admin"}
        if path in OPEN or path in VOLUNTEERS:
            allowed = set(tokens) if path in OPEN else {"volunteer", "trusted"}
        elif path in ANY_RESEARCHER or path.startswith("/v1/projects/"):
            allowed |= {"owner", "other"} if path in ANY_RESEARCHER else {"owner"}
        body = ABOUT_A_PROJECT | ({"share": 1} if path.endswith("dispute") else {})
        admitted = set()
        for kind, token in tokens.items():
            # Each route is asked from an address of its own, to stay within the limit on refusals.
            headers = {"x-forwarded-for": f"127.0.1.{number + 1}"}
            headers |= {"authorization": f"Bearer {token}"} if token else {}
            url = re.sub(r"\{.*\}", "0" * 64, path)
            answer = client.request(method, url, json=body, headers=headers)
            assert answer.status_code in (200, 400, 401, 403, 404, 409), (path, kind)
            if answer.status_code not in (401, 403) and "there is no project" not in answer.text:
                admitted.add(kind)
                if not owner.call("projects/list"):
                    owner.call("projects/create", name="secret-flu")
        assert admitted == allowed, (method, path)


def test_tokens_are_listed_and_revoked_and_deeds_are_recorded(site):
    site.start().submit(sweep(), name="influenza")
    token = site.command("epi_server", "researchers", "add", "<b>ann").splitlines()[-1]
    site.clients.append(ann := Server(site.url, token))
    ann.call("projects/create", name="measles")
    ann.submit("measles", sweep(), "sweep")
    assert [project["name"] for project in ann.call("projects/list")] == ["measles"]
    for name in ("influenza", "influensa"):
        with pytest.raises(epi.InputError, match=f"no project {name}. The choices are: measles$"):
            ann.call("projects/status", name=name)
    for setting in ({"share": 2.0}, {"owner": "admin"}):
        with pytest.raises(epi.InputError, match="only the admin token"):
            ann.call("projects/set", name="measles", **setting)
    for name, refusal in (("<b>ann", "has a token already"), ("Admin", "can't be")):
        with pytest.raises(epi.InputError, match=refusal):
            site.admin.call("researchers/add", researcher=name)
    site.admin.call("projects/cancel", name="measles")
    site.admin.call("projects/set", name="influenza", owner="<b>ann")
    status = site.command("epi", "project", "status", "measles", "--token", token)
    assert re.search("belongs to <b>ann.*submitted by <b>ann.*cancelled by admin", status, re.S)
    page = httpx.get(f"{site.url}/admin", auth=("", site.token), trust_env=False).text
    assert "Submitted by <bdi>&lt;b&gt;ann" in page
    assert "<b>ann" not in page

    site.kill()
    listed = json.loads(site.command("epi_server", "researchers", "revoke", "<b>ann", "--json"))
    assert [(r["revoked"], r["projects"]) for r in listed] == [(True, ["influenza", "measles"])]
    site.start()
    with pytest.raises(epi.InputError, match="revoked"):
        ann.call("projects/list")
    assert len(researcher(site, "<b>ann").call("projects/list")) == 2
    with pytest.raises(epi.InputError, match="revoked"):
        ann.call("projects/list")
    kept = [*site.data.glob("server.sqlite*"), site.folder / "server.log"]
    assert not any(token.encode() in path.read_bytes() for path in kept)


def test_a_checksum_tells_nothing_of_another_researchers_file(site, tmp_path):
    site.start()
    ann, bo = researcher(site, "ann"), researcher(site, "bo")
    scenario = small(on_edges(tmp_path, ["ab", "bc"]))
    parcel, (digest,) = portable(scenario)
    bo.call("projects/create", name="b")

    def seen_by_bo():
        with pytest.raises(epi.InputError) as fetching:
            bo.download(digest, tmp_path / "copy")
        with pytest.raises(epi.InputError) as naming:
            bo.call("projects/submit", name="b", kind="run", **parcel)
        return bo.call("files/missing", sha256=[digest]), str(fetching.value), str(naming.value)

    before = seen_by_bo()
    ann.call("projects/create", name="a")
    ann.submit("a", scenario, "run")
    assert seen_by_bo() == before
    assert ann.call("files/missing", sha256=[digest]) == []
    bo.submit("b", scenario, "run")
    ann.call("projects/cancel", name="a")
    ann.call("projects/delete", name="a")
    assert ann.call("files/missing", sha256=[digest]) == [digest]
    bo.download(digest, tmp_path / "copy")
    assert hashlib.sha256((tmp_path / "copy").read_bytes()).hexdigest() == digest


def test_shares_divide_the_work_and_settings_last(site):
    site.start("--unit-seconds", 1e-6)
    for name in "ab":
        site.submit(sweep(points=1, runs=200), name=name)
    options = ("--share", 3, "--public", "--description", "Winter")
    assert "public, share 3" in site.command("epi", "project", "set", "a", *options)
    with pytest.raises(epi.InputError, match="share"):
        site.admin.call("projects/set", name="a", share=0.0)
    site.kill()
    host = site.start().host(trusted=True)
    for _ in range(60):
        host.work()
    assert 2 < site.study("a")["done"] / site.study("b")["done"] < 4.5
    assert "Winter" in site.page().text


def test_a_confidential_project_is_kept_to_trusted_volunteers(site, tmp_path):
    site.start("--open").submit(small(on_edges(tmp_path, ["ab", "bc"]) | {"runs": 4}), "run")
    stranger, trusted = site.host(), site.host(trusted=True)
    (unit,) = stranger.take()
    network = f"networks/{unit['batch']['network']}"
    assert stranger.client.get(network).status_code == 200
    said = site.command("epi", "project", "set", "p", "--trusted-only")
    assert "Only trusted volunteers can see" in said
    reply = stranger.exchange(want=1).json()
    assert (reply["drop"], reply["units"]) == ([unit["lease"]], [])
    assert site.admin.call("tasks/list")[0]["state"] == "released"
    assert [host.client.get(network).status_code for host in (stranger, trusted)] == [404, 200]

    scenario = small(on_edges(tmp_path, ["ab", "bc", "cd"]))
    (tmp_path / "open.toml").write_text(scenario.to_toml())
    site.admin.call("projects/create", name="open", public=True)
    said = site.command("epi", "project", "submit", "open", "open.toml")
    assert "Anyone, as joining is open, can see" in said
    assert "The public page shows anyone" in said
    (other,) = stranger.take()
    site.kill()
    site.start()
    assert stranger.client.get(f"networks/{other['batch']['network']}").status_code == 200
    assert stranger.client.get(network).status_code == 404
    assert network.endswith(tuple(unit["batch"]["network"] for unit in trusted.take(want=2)))
