"""Every route of a real server on loopback, with damaged messages. None may fail with a 5xx."""

import json

import httpx

import epi
from damage import copies, messages
from epi.legacy.studies import FORMAT
from epi.protocol.signing import hashed
from epi.scenario import portable
from old_files import PROBLEM, SCRIPT, settings_text
from sites import sweep

NAMED = {"name": "p", "number": 1}
SENT = {"name": "spare", "title": "t", "files": {}}
OLD = {"translator": "sisifo", "format": FORMAT}
CALLS = [
    ("projects/create", {"name": "q", "public": True, "replicate": False}),
    *((f"projects/{verb}", NAMED) for verb in ("status", "study", "scenario", "pause", "resume")),
    ("projects/outcomes", NAMED | {"start": 0}),
    ("projects/cancel", {"name": "spare", "number": 1}),
    ("projects/submit", SENT | portable(sweep())[0] | {"kind": "sweep"}),
    ("projects/submit", SENT | {"kind": "run", "scenario": OLD | {"problems": [PROBLEM]}}),
    (
        "projects/submit",
        SENT
        | {
            "kind": "fit",
            "scenario": OLD | {"settings": settings_text(), "script": SCRIPT, "seed": 1},
        },
    ),
    ("projects/describe", {"name": "p", "description": "d"}),
    ("about/set", {"title": "t", "description": "d", "run_by": "r", "contact": "c"}),
    ("notices/add", {"text": "t"}),
    ("notices/remove", {"id": 1}),
    ("files/missing", {"sha256": ["a" * 64]}),
    ("invitations/create", {"trusted": False, "uses": 2}),
    ("invitations/revoke", {"subject": "900"}),
    *((f"volunteers/{verb}", {"subject": "0123456789abcdef"}) for verb in ("distrust", "pardon")),
    ("rules/set", {"subject": "192.0.2.0/24", "action": "clear"}),
    *((f"{what}/list", {"count": 3}) for what in ("events", "tasks")),
]


def test_damaged_messages_are_refused_and_the_server_goes_on(site):
    site.start().submit(sweep())
    site.admin.call("projects/create", name="spare")
    site.admin.call("projects/pause", name="spare")
    headers, faults = {"authorization": f"Bearer {site.token}"}, {}
    site.clients.append(
        admin := httpx.Client(base_url=site.url, headers=headers, trust_env=False, timeout=30)
    )

    def check(route, post, body):
        try:
            status = post(body).status_code
        except httpx.TransportError as error:
            status = type(error).__name__
        if not isinstance(status, int) or status >= 500:
            faults.setdefault((route, status), []).append(body[:700])

    def batter(route, post, sample, count):
        for body in (
            *(json.dumps(m).encode() for m in messages(sample, count)),
            *copies(json.dumps(sample).encode(), count // 3),
        ):
            check(route, post, body)

    for route, sample in CALLS:

        def post(body, route=route):
            return admin.post(f"/v1/{route}", content=body)

        assert post(json.dumps(sample)).status_code in (200, 404), route
        batter(route, post, sample, 30 if "submit" in route else 9)

    host = site.host()
    (unit,) = host.take()
    exchange = {
        "version": "1",
        "kernel": epi.KERNEL_VERSION,
        "dialect": 2,
        "nonce": "n",
        "cores": 1,
    }
    exchange |= {"memory": 10**9, "want": 1, "leaving": False, "held": {unit["lease"]: 1}}
    exchange |= {"results": [host.result(unit)], "failures": {"1-a": "why"}}
    batter("exchange", lambda body: host.post("exchange", body), exchange, 60)
    joining = {
        "server_key": host.link.server_key,
        "public_key": host.signer.public_key,
        "name": "n",
    }
    joining |= {
        "token_sha256": hashed(host.token),
        "platform": "p",
        "invitation": host.link.invitation,
    }
    batter("join", lambda body: host.post("join", body), joining, 30)

    for text in copies(b"Basic YTpiIDEyMw== bytes=0-5 " + b"a" * 64, 12):
        word = text[:2000].decode("ascii", "ignore")
        word = "".join(filter(str.isprintable, word)).strip()
        path = "".join(f"%{byte:02x}" for byte in text[-70:])
        check(
            "pages", lambda _, word=word: admin.get("/admin", headers={"authorization": word}), text
        )
        for method in ("GET", "PUT"):
            check(
                method, lambda _, m=method, path=path: admin.request(m, f"/v1/files/{path}"), text
            )
        check("networks", lambda _, path=path: host.client.get(f"networks/{path}"), text)
    assert not faults, "\n".join(f"{key}: {len(all)} {all[:3]}" for key, all in faults.items())

    site.admin.call("projects/resume", name="p")
    site.finish(site.host(trusted=True))
    assert site.agrees_with_local(sweep())
    assert admin.get("/admin").status_code in (200, 429)
