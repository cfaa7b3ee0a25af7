"""Real servers and volunteers on loopback, and scripted hosts that can be made to lie."""

import json
import os
import random
import secrets
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import numpy as np

import epi
from epi import _kernel
from epi.batch import Plan, evaluate
from epi.projects import Server, ServerDownError, save_results
from epi.protocol import JoinLink, batches, to_base64
from epi.protocol.signing import Signer, hashed, host_id, new_secret
from processes import Process, run
from scenarios import small, without_reports

ENVIRONMENT = {key: value for key, value in os.environ.items() if "proxy" not in key.lower()}
TABLES = {
    "run": ["runs.csv"],
    "compare": ["averted.csv"],
    "filter": ["filter.json", "states.csv", "rt.csv", "periods.csv"],
    "sweep": ["runs.csv", "summary.csv"],
    "fit": ["fit.json", "best.csv", "best.toml", "near_best.csv", "history.csv"],
}


def sweep(points=5, runs=8):
    chances = [0.05 + 0.01 * point for point in range(points)]
    return small({"sweep": {"disease.transmission": chances}, "runs": runs})


def until(condition, seconds=45):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.03)
    return found


class Site:
    """A server's folder, and every process that a test starts beside it."""

    def __init__(self, folder):
        self.folder, self.data, self.processes, self.port = folder, folder / "data", [], 0
        self.clients = []

    def spawn(self, module, *arguments, log, environment=None):
        logs = [self.folder / log] * 2
        process = Process(module, arguments, ENVIRONMENT | (environment or {}), self.folder, logs)
        self.processes.append(process)
        return process

    def command(self, module, *arguments, code=0):
        access = {"EPI_SERVER": self.url, "EPI_TOKEN": self.token, "EPI_DATA": str(self.data)}
        return run(module, arguments, self.folder, ENVIRONMENT | access, code)

    def start(self, *options, verify=True):
        self.options = options or getattr(self, "options", ())
        serve = ("serve", "--data", self.data, "--port", self.port, *self.options)
        self.server = self.spawn("epi_server", *serve, log="server.log")

        def answers():
            assert self.server.poll() is None, self.log("server")
            with suppress(OSError, ValueError, ServerDownError):
                self.url = json.loads((self.data / "address.json").read_text())["local_url"]
                self.token = (self.data / "admin.token").read_text().strip()
                self.admin = Server(self.url, self.token, verify)
                self.clients.append(self.admin)
                return self.admin.call("projects/list") is not None
            return False

        until(answers)
        self.port = httpx.URL(self.url).port
        return self

    def kill(self):
        self.server.kill()
        self.server.wait()

    def close(self):
        for process in self.processes:
            process.kill()
            process.wait()
        for client in self.clients:
            client.close()
        for log in self.folder.glob("*.log"):
            assert "Traceback" not in log.read_text(), log.read_text()

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def link(self, trusted=False, url=None, uses=None):
        made = self.admin.call("invitations/create", trusted=trusted, uses=uses)
        return JoinLink(url or self.url, made["server_key"], made["code"])

    def volunteer(self, name, link, *options, environment=None):
        steady = ("--cores", 1, "--busy-above", 100, "--on-battery", "--name", name)
        arguments = ("run", link, "--state", self.folder / name, *steady, *options)
        return self.spawn("epi_volunteer", *arguments, log=f"{name}.log", environment=environment)

    def host(self, trusted=False, name="", team=None):
        host = ScriptedHost(self.link(trusted), name)
        host.team = team
        self.clients.append(host.client)
        host.join().raise_for_status()
        return host

    def hosts(self, count):
        """All there before any work is, so that the server doesn't take them for lone ones."""
        hosts = [self.host() for _ in range(count)]
        assert not any(host.take() for host in hosts)
        return hosts

    def page(self, path=""):
        return httpx.get(f"{self.url}/{path}", trust_env=False)

    def metric(self, name):
        lines = httpx.get(f"{self.url}/metrics", trust_env=False).text.splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(f"epi_{name} "))

    def submit(self, scenario, kind="sweep", name="p", **project):
        self.admin.call("projects/create", name=name, **project)
        self.admin.submit(name, scenario, kind)

    def study(self, name="p"):
        return self.admin.call("projects/study", name=name)

    def row(self, identity):
        rows = self.admin.call("volunteers/list")
        return next((row for row in rows if identity in (row["id"], row["name"])), {})

    def finish(self, *hosts, name="p"):
        """The hosts take turns until the study is complete."""

        def complete():
            while any([host.work() for host in hosts]):  # noqa: C419 (each must have its turn)
                pass
            return self.study(name)["state"] == "complete"

        until(complete)

    @without_reports()
    def agrees_with_local(self, scenario, kind="sweep", name="p"):
        local, remote = (self.folder / f"{which}-{secrets.token_hex(4)}" for which in "lr")
        if kind == "run":
            epi.simulate(scenario).save(local / "runs.csv")
        else:
            getattr(epi, kind)(scenario, out=local)
        save_results(self.admin, name, None, remote)
        tables = [path.name for path in local.iterdir() if path.suffix in (".csv", ".json")]
        tables += ["best.toml"] * (kind == "fit")
        assert TABLES[kind][0] in tables
        return all((local / t).read_bytes() == (remote / t).read_bytes() for t in tables)


class ScriptedHost:
    """Speaks the protocol step by step. `lie`, if set, alters each outcome before it is signed."""

    def __init__(self, link, name=""):
        self.link, self.name, self.signer, self.token = (
            link,
            name,
            Signer(new_secret()),
            new_secret(),
        )
        self.id, self.lie, self.held = host_id(self.signer.public_key), None, {}
        self.dialect, self.team = _kernel.DIALECT, None
        headers = {"authorization": f"Bearer {self.token}"}
        self.client = httpx.Client(
            base_url=f"{link.url}/v1/", headers=headers, trust_env=False, timeout=60
        )

    def join(self, headers=None):
        key, token = self.link.server_key, hashed(self.token)
        message = {"server_key": key, "public_key": self.signer.public_key, "token_sha256": token}
        message |= {"name": self.name, "platform": "script", "invitation": self.link.invitation}
        message |= {"team": self.team} if self.team else {}
        return self.post("join", json.dumps(message).encode(), headers)

    def post(self, route, body, headers=None):
        signature = {"epi-signature": self.signer.sign("request", body)}
        return self.client.post(route, content=body, headers=signature | (headers or {}))

    def exchange(self, **fields):
        message = {"version": epi.__version__, "kernel": epi.KERNEL_VERSION, "nonce": "n"}
        message |= {"dialect": self.dialect} if self.dialect else {}
        message |= {"cores": 1, "memory": 10**9, "want": 0, "held": self.held}
        return self.post("exchange", json.dumps(message | fields).encode())

    def take(self, want=1, **fields):
        units = self.exchange(want=want, **fields).json().get("units", [])
        self.held |= {unit["lease"]: 0 for unit in units}
        return units

    def result(self, unit):
        batch = batch_of(unit)
        outcome = evaluate(batch, _kernel.Pool(1, 10**9))
        if self.lie:
            self.lie(outcome)
        data = batches.to_bytes(outcome)
        sha256 = batches.checksum(data)
        return {
            "lease": unit["lease"],
            "outcome": to_base64(batches.deflate(data)),
            "sha256": sha256,
            "seconds": unit["seconds"],
        }

    def send(self, result):
        answer = self.exchange(results=[result])
        self.held.pop(result["lease"], None)
        return (
            answer.json()["results"][result["lease"]] if answer.is_success else answer.status_code
        )

    def work(self):
        return [self.send(self.result(unit)) for unit in self.take()]


def batch_of(unit):
    return batches.decode(unit["batch"], lambda spec, _: Plan(spec, None))


def exaggerate(outcome):
    """A lie that passes the checks of sense: more infections, or every run above its cut-off."""
    if outcome.dtype == np.float64:
        outcome[:] = (np.inf, 0)
    else:
        outcome[:, 0] += 1


class FaultyProxy(ThreadingHTTPServer):
    """Stands between volunteers and a site, and mistreats a share of what passes."""

    FAULTS = ("drop request", "drop answer", "repeat", "corrupt result", "alter unit", "busy")

    def __init__(self, site, share):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.site, self.share, self.random, self.done = site, share, random.Random(1), []
        self.url, self.paths = f"http://127.0.0.1:{self.server_port}", []
        threading.Thread(target=self.serve_forever, daemon=True).start()
        self.upstream = httpx.Client(trust_env=False, timeout=60)
        site.clients.append(self)

    def close(self):
        self.shutdown()
        self.upstream.close()

    def handle_error(self, *_):
        """Processes are killed on both sides of it."""


class _Relay(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def relay(self):
        proxy, body = self.server, self.rfile.read(int(self.headers.get("content-length", 0)))
        path = httpx.URL(self.path).path
        proxy.paths.append(path)
        # Each fault gets its turn, and waits for a message that it can be done to.
        fault = proxy.FAULTS[len(proxy.done) % len(proxy.FAULTS)]
        due = proxy.random.random() < proxy.share
        if due and fault != "alter unit" and b'"outcome": "' in body:
            proxy.done.append(fault)
            if fault == "drop request":
                return None
            if fault == "busy":
                return self.answer(503, b"<html>busy</html>", {"retry-after": "1"})
            if fault == "corrupt result":
                place = body.index(b'"outcome": "') + 16
                body = (
                    body[:place] + (b"B" if body[place] == ord("A") else b"A") + body[place + 1 :]
                )
        elif fault != "alter unit":
            due = False
        for _ in range(2 if due and fault == "repeat" else 1):
            headers = {name: self.headers[name] for name in ("authorization", "epi-signature")}
            reply = proxy.upstream.request(
                self.command, proxy.site.url + path, content=body, headers=headers
            )
        content = reply.content
        if due and fault == "alter unit" and b'"seed":1' in content:
            proxy.done.append(fault)
            content = content.replace(b'"seed":1', b'"seed":2')
        signed = {"epi-signature": reply.headers.get("epi-signature", "")}
        return (
            None
            if due and fault == "drop answer"
            else self.answer(reply.status_code, content, signed)
        )

    def answer(self, status, content, headers):
        self.send_response(status)
        for name, value in (headers | {"content-length": str(len(content))}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_POST = relay  # noqa: N815
