"""Who may do what, and how much."""

import json
import ssl
import zlib
from dataclasses import replace

import httpx
import pytest

import epi
from certificates import self_signed
from epi.protocol import JoinLink, to_base64
from scenarios import on_edges, small
from sites import ScriptedHost, sweep, until

ADMIN_ROUTES = [
    *(f"projects/{name}" for name in ("create", "submit", "list", "status", "outcomes", "cancel")),
    *("invitations/create", "volunteers/pardon", "rules/set", "events/list", "files/missing"),
]


def test_routes_need_their_own_token_and_no_secret_is_stored_or_logged(site):
    site.start().submit(sweep())
    host = site.host()
    host.work()
    for route in ADMIN_ROUTES:
        assert host.client.post(route, json={"name": "p"}).status_code == 401
    assert host.client.put(f"files/{'0' * 64}", content=b"x").status_code == 401
    assert host.client.get(f"{site.url}/admin").status_code == 401
    as_admin = {"authorization": f"Bearer {site.token}"}
    assert host.client.post("exchange", json={}, headers=as_admin).status_code == 401
    kept = [path for path in [*site.data.iterdir(), site.folder / "server.log"] if path.is_file()]
    for secret in (site.token, host.token, host.link.invitation):
        found = [path.name for path in kept if secret.encode() in path.read_bytes()]
        assert found == ["admin.token"] * (secret == site.token)
    assert {(site.data / name).stat().st_mode & 0o77 for name in ("admin.token", "server.key")} == {
        0
    }


def test_invitations_can_be_used_up_and_revoked_also_while_the_server_is_down(site):
    site.start()
    link = site.link(uses=1)
    first, second = ScriptedHost(link), ScriptedHost(link)
    assert [h.join().status_code for h in (first, first, second)] == [200, 200, 403]
    assert ScriptedHost(replace(link, invitation="")).join().status_code == 403
    site.kill()
    site.command("epi_server", "revoke", "1")
    fresh = JoinLink.parse(site.command("epi_server", "invite").splitlines()[-1])
    site.start()
    assert "revoked" in first.exchange().json()["error"]
    first.link = fresh
    assert first.join().is_success
    assert [
        row["joined"] for row in json.loads(site.command("epi_server", "invitations", "--json"))
    ] == [0, 1]


def test_open_joining_is_limited_for_each_address_behind_a_proxy(site):
    site.start("--open", "--proxy", "127.0.0.1")
    link = replace(site.link(), invitation="")

    def join(address):
        return ScriptedHost(link).join({"x-forwarded-for": address})

    answers = [join("127.0.0.7") for _ in range(11)]
    assert [answer.status_code for answer in answers] == [200] * 10 + [429]
    assert int(answers[-1].headers["retry-after"]) > 60
    assert join("127.0.0.8").is_success


def test_allow_and_deny_lists(site):
    site.start()
    ann, bo = site.host(), site.host()

    def admitted(*rule):
        site.admin.call("rules/set", action=rule[0], subject=rule[1])
        return [host.exchange().is_success for host in (ann, bo)]

    assert admitted("allow", ann.id) == [True, False]
    assert admitted("allow", "127.0.0.0/8") == [True, True]
    assert admitted("deny", ann.id) == [False, True]
    assert admitted("deny", "127.0.0.1") == [False, False]
    # Without --proxy, a forwarded address is not believed.
    assert bo.join({"x-forwarded-for": "127.0.0.2"}).status_code == 403
    assert "127.0.0.1/32" not in site.command("epi_server", "rules", "clear", "127.0.0.1")
    assert bo.exchange().is_success


def test_sizes_and_rates_are_limited_and_bad_messages_are_refused(site):
    site.start().submit(sweep())
    host = site.host()
    assert host.client.post("join", content=b" " * 5000).status_code == 413
    assert host.client.post("join", content=iter([b" " * 3000] * 2)).status_code == 413
    for body in (b"", b"[", b"[]", b"\xff", b'{"want": -1}', b"[" * 100_000):
        assert host.post("exchange", body).status_code == 400
    result = host.result(host.take()[0])
    swollen = result | {"outcome": to_base64(zlib.compress(bytes(50_000_000)))}
    assert host.send(swollen) == "corrupt"
    assert "unpacks to over" in site.log("server")
    assert host.send(result | {"lease": "9" * 40 + "-x"}) == "obsolete"
    assert host.client.get("networks/server.key").status_code == 404
    host.client.headers["authorization"] = "Bearer guess"
    assert any(host.exchange().status_code == 429 for _ in range(1000))


def test_a_submitted_scenario_cannot_read_the_servers_files(site, tmp_path):
    site.start().admin.call("projects/create", name="p")
    scenario = small(on_edges(tmp_path, ["ab", "bc"])).to_dict()
    with pytest.raises(epi.InputError, match="did not come with the scenario"):
        site.admin.call(
            "projects/submit", name="p", kind="run", title="t", scenario=scenario, files={}
        )


def test_commands_say_what_is_wrong(site):
    site.start().admin.call("projects/create", name="influenza")
    assert "Did you mean influenza?" in site.command(
        "epi", "project", "status", "influensa", code=2
    )
    assert "already a project" in site.command("epi", "project", "create", "influenza", code=2)
    assert "admin token" in site.command("epi", "project", "list", "--token", "wrong", code=2)
    assert "already running" in site.command("epi_server", "serve", "--port", 0, code=2)
    assert "whole join link" in site.command("epi_volunteer", "run", site.url, code=2)
    site.kill()
    assert "no answer from" in site.command("epi", "project", "list", code=1)


def test_tls_and_a_certificate_that_is_not_trusted(site, tmp_path):
    pem = self_signed(tmp_path)
    site.start("--tls-certificate", pem, verify=ssl.create_default_context(cafile=pem)).submit(
        sweep()
    )
    link = site.command("epi_server", "invite", "--trusted").splitlines()[-1]
    assert link.startswith("https://")
    assert site.volunteer("ann", link).wait(60) == 2
    assert "certificate was refused" in site.log("ann")
    site.volunteer("ann", link, "--ca-file", pem)
    until(lambda: site.study()["state"] == "complete")
    with pytest.raises(httpx.TransportError):
        httpx.get(site.url.replace("https", "http"), trust_env=False)
