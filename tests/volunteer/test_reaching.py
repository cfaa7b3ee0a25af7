"""Reaching a server: proxies, certificates and new addresses. Everything listens on loopback."""

import asyncio
import dataclasses
import datetime
import json
import os
import select
import socket
import socketserver
import ssl
import threading
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

import epi
from epi.projects import Server, ServerDownError
from epi.protocol import JoinLink
from epi.protocol.proxies import proxy_for
from epi.protocol.signing import new_secret
from epi.protocol.transport import trust
from epi_volunteer.connection import Connection, RedirectedError, TryLaterError
from epi_volunteer.moves import Moves
from epi_volunteer.state import Identity, StateFolder
from sites import FaultyProxy, Site, sweep, until


@pytest.fixture(autouse=True)
def no_proxies(monkeypatch):
    for name in [name for name in os.environ if "proxy" in name.lower()]:
        monkeypatch.delenv(name)


class Listener(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, site, handler, **facts):
        super().__init__(("127.0.0.1", 0), handler)
        self.site, self.seen, self.place = site, [], f"127.0.0.1:{self.server_address[1]}"
        vars(self).update(facts)
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        site.clients.append(self)

    def close(self):
        self.shutdown()
        self.server_close()


class Socks(socketserver.BaseRequestHandler):
    """A SOCKS 5 proxy for which every name leads to the site."""

    def handle(self):
        self.request.recv(99)
        self.request.sendall(b"\5\0")
        self.server.seen.append(self.request.recv(999)[5:-2].decode())
        self.request.sendall(b"\5\0\0\1" + bytes(6))
        with (
            suppress(OSError),
            socket.create_connection(("127.0.0.1", self.server.site.port)) as to,
        ):
            other = {to: self.request, self.request: to}
            while data := (end := select.select(other, [], [])[0][0]).recv(65536):
                other[end].sendall(data)


class Redirect(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"]))
        self.server.seen.append(f"{self.headers}{body}")
        self.send_response(self.server.status)
        self.send_header("location", self.server.to + self.path)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.mark.parametrize(
    ("url", "no_proxy", "is_direct"),
    [
        *((f"http://{host}:1", "", True) for host in ("localhost", "127.0.0.2", "[::1]")),
        ("http://a.example", "[::1]", False),
        ("http://a.example", "localhost,fd00::/8, [, :::, 1.2.3.4/99, a.example:x", False),
        ("http://[fd00::5]:1", "localhost,fd00::/8", True),
        ("http://[fd00::5]:1", "[fd00::5]", True),
        ("http://[fd00::5]:1", "[fd00::5]:1", True),
        ("http://[fd00::5]:1", "[fd00::5]:2", False),
        ("http://10.1.2.3", "10.0.0.0/8", True),
        ("http://11.1.2.3", "10.0.0.0/8", False),
        *(("https://a.b.example", name, True) for name in ("*", "B.example", "*.b.example")),
        ("https://a.b.example", "x .b.example:443", True),
        ("https://ab.example", "b.example,.", False),
    ],
)
def test_which_addresses_go_by_the_proxy(monkeypatch, url, no_proxy, is_direct):
    monkeypatch.setenv("ALL_PROXY", "127.0.0.1:9")
    monkeypatch.setenv("NO_PROXY", no_proxy)
    assert (proxy_for(url) is None) == is_direct


@pytest.mark.parametrize("proxy", ["socks4://me:secret@p:1", "http://", "http://[", "p:99999"])
def test_a_proxy_that_cannot_be_used_is_named_only_when_it_is_needed(monkeypatch, proxy):
    monkeypatch.setenv("HTTPS_PROXY", proxy)
    assert proxy_for("http://a.example") is proxy_for("https://localhost") is None
    with pytest.raises(epi.InputError, match="HTTPS_PROXY can't be used") as refusal:
        Server("https://a.example", "token")
    assert "secret" not in str(refusal.value)


def test_a_socks_proxy_is_used_but_not_for_loopback(site, monkeypatch):
    site.start()
    socks, plain = Listener(site, Socks), FaultyProxy(site, share=0)
    proxies = {"ALL_PROXY": f"socks5://{socks.place}", "NO_PROXY": "[::1],localhost,fd00::/8"}
    site.volunteer("far", site.link(url="http://server.invalid"), environment=proxies)
    site.volunteer("near", site.link(), environment=proxies | {"HTTP_PROXY": plain.url})
    until(lambda: site.row("far") and site.row("near"))
    assert (set(socks.seen), plain.paths) == ({"server.invalid"}, [])
    for name, value in proxies.items():
        monkeypatch.setenv(name, value)
    with closing(Server("http://researcher.invalid", site.token)) as server:
        assert server.call("projects/list") == []
    assert "researcher.invalid" in socks.seen

    class Babbler(socketserver.BaseRequestHandler):
        def handle(self):
            self.request.recv(99)
            self.request.sendall(b"HTTP/1.1 400\r\n\r\n")

    monkeypatch.setenv(
        "ALL_PROXY", f"socks5://me:secret@{(place := Listener(site, Babbler).place)}"
    )
    with (
        closing(Server("http://researcher.invalid", site.token)) as server,
        pytest.raises(ServerDownError, match=f"the proxy socks5://{place}"),
    ):
        server.call("projects/list")


def plain_authority(folder, name):
    """An authority without key usage, as `openssl req -x509` makes it, and a certificate by it."""
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    signer, key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
    issuer, subject = (x509.Name.from_rfc4514_string(f"CN={n}") for n in (name, "server"))

    def certificate(owner, owners_key, extension):
        made = x509.CertificateBuilder(
            issuer, owner, owners_key.public_key(), 1, now - day, now + day
        )
        signed = made.add_extension(extension, critical=False).sign(signer, hashes.SHA256())
        return signed.public_bytes(serialization.Encoding.PEM)

    authority, own = folder / f"{name}.pem", folder / f"{name}-server.pem"
    authority.write_bytes(certificate(issuer, signer, x509.BasicConstraints(True, None)))
    forms = (serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    own.write_bytes(
        certificate(subject, key, x509.SubjectAlternativeName([x509.DNSName("localhost")]))
        + key.private_bytes(serialization.Encoding.PEM, *forms)
    )
    return authority, own


def test_a_plain_authority_is_believed_and_the_advice_fits_the_fault(site, tmp_path, monkeypatch):
    def as_in_python_3_13(*arguments, _create=ssl.create_default_context, **options):
        context = _create(*arguments, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    def call(verify, host="localhost"):
        with closing(Server(f"https://{host}:{site.port}", site.token, verify)) as server:
            return server.call("projects/list")

    (authority, own), (other, _) = plain_authority(tmp_path, "a"), plain_authority(tmp_path, "b")
    site.start("--tls-certificate", own, verify=False)
    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    with pytest.raises(epi.InputError, match="certificate was refused"):
        call(ssl.create_default_context(cafile=authority))
    assert call(trust(authority)) == []
    with pytest.raises(epi.InputError, match="give its --ca-file"):
        call(trust(None))
    with pytest.raises(epi.InputError, match=r"The authority that was given did not sign it$"):
        call(trust(other))
    with pytest.raises(epi.InputError, match=r"Use the address for which it was made$"):
        call(trust(authority), "127.0.0.1")
    monkeypatch.setenv("SSL_CERT_FILE", str(authority))
    assert call(trust(None)) == []
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "missing"))
    with pytest.raises(epi.InputError, match="SSL_CERT_FILE"):
        call(trust(None))


def saved_url(site, name):
    with suppress(FileNotFoundError):
        link = json.loads((site.folder / name / "identity.json").read_text())["link"]
        return JoinLink.parse(link).url
    return None


@pytest.mark.parametrize("status", [301, 307])
def test_a_redirect_is_followed_and_a_permanent_one_is_saved(site, status):
    site.start().submit(sweep())
    old = f"http://{Listener(site, Redirect, status=status, to=site.url).place}"
    site.volunteer("ann", site.link(trusted=True, url=old))
    until(lambda: site.study()["state"] == "complete")
    assert saved_url(site, "ann") == (site.url if status == 301 else old)


def test_an_address_without_the_key_is_not_followed_and_learns_no_secret(site, tmp_path):
    (tmp_path / "other").mkdir()
    with closing(Site(tmp_path / "other")) as other:
        link = site.start().link()
        between = Listener(site, Redirect, status=308, to=other.start("--open").url)
        old = Listener(site, Redirect, status=308, to=f"http://{between.place}")
        site.volunteer("ann", dataclasses.replace(link, url=f"http://{old.place}"))
        until(lambda: "did not answer with the server's key" in site.log("ann"))
        assert other.admin.call("volunteers/list") == []
    token = json.loads((tmp_path / "ann/joining.json").read_text())["token"]
    for secret in (token, link.invitation):
        assert secret in old.seen[0]
        assert secret not in "".join(between.seen)


def test_an_announced_address_is_taken_once_it_answers(site):
    site.start()
    new = Listener(site, Redirect, status=404, to="")
    site.volunteer("ann", site.link(trusted=True))
    until(lambda: saved_url(site, "ann"))
    site.kill()
    site.start("--url", f"http://{new.place}")
    until(lambda: "which is not used" in site.log("ann"))
    site.submit(sweep())
    until(lambda: site.study()["state"] == "complete")
    assert saved_url(site, "ann") == site.url
    site.kill()
    site.start("--url", (relay := FaultyProxy(site, share=0)).url)
    until(lambda: saved_url(site, "ann") == relay.url)
    assert len(site.admin.call("volunteers/list")) == 1


@pytest.mark.parametrize(
    ("home", "reason"),
    [("https://localhost:1", "leave HTTPS"), ("http://server.invalid", "this computer")],
)
def test_a_move_to_a_less_safe_place_is_not_even_tried(site, home, reason):
    new = Listener(site, Redirect, status=404, to="")
    identity = Identity(JoinLink(home, "k" * 43), new_secret(), new_secret())
    moves = Moves(StateFolder(site.folder), connection := Connection(identity, True))
    with pytest.raises(TryLaterError, match=reason):
        asyncio.run(moves.follow_redirect(RedirectedError(f"http://{new.place}", permanent=True)))
    assert not asyncio.run(moves.follow_announcement(f"http://{new.place}"))
    assert (connection.url, new.seen) == (home, [])
