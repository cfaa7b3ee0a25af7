"""The server under 1,000 simulated volunteers, on loopback. Run it on a quiet machine.

Each is a trusted host with its own key and connection. Units have one run, and all runs have the
same outcome. So the hosts simulate nothing, and the server does all its usual work, with samples.
"""

import argparse
import asyncio
import itertools
import json
import random
import sqlite3
import time
from contextlib import closing
from typing import Any

import numpy as np
import psutil
from numpy.typing import NDArray

import epi
from epi import _kernel
from epi.batch import evaluate
from epi.protocol import JoinLink, batches, to_base64
from epi.protocol.signing import Signer, hashed, new_secret
from epi.studies.sweep import Sweep
from local_site import Site, running_site

SCENARIO = epi.Scenario(
    {
        "days": 10,
        "runs": 1_500_000,
        "sweep": {"initial.I": [1]},
        "population": {"size": 1000},
        "contacts": {"kind": "random", "mean_degree": 10},
        "disease": {"model": "SIR", "transmission": 0, "infectious": {"fixed": 5}},
        "initial": {"I": 1},
    }
)
OUTCOME = batches.to_bytes(evaluate(Sweep(SCENARIO).ask(0, 1), _kernel.Pool(1, 10**9)))
DEFLATED, SHA256 = batches.deflate(OUTCOME), batches.checksum(OUTCOME)


class SimulatedHost:
    """Speaks just enough HTTP: a full client would cost more than the server does."""

    def __init__(self, streams: tuple[asyncio.StreamReader, asyncio.StreamWriter]) -> None:
        (self.reader, self.writer), self.leases = streams, list[str]()
        self.signer, self.token = Signer(new_secret()), new_secret()

    async def post(self, route: str, message: dict[str, Any]) -> Any:
        body = json.dumps(message)
        head = f"POST /v1/{route} HTTP/1.1\r\nhost: epi\r\nauthorization: Bearer {self.token}\r\n"
        head += f"epi-signature: {self.signer.sign('request', body.encode())}\r\n"
        self.writer.write(f"{head}content-length: {len(body)}\r\n\r\n{body}".encode())
        reply = await self.reader.readuntil(b"\r\n\r\n")
        content = await self.reader.readexactly(int(reply.split(b"content-length: ")[1].split()[0]))
        if not reply.startswith(b"HTTP/1.1 200"):
            raise RuntimeError(content)
        return json.loads(content)

    async def join(self, link: JoinLink) -> None:
        token = hashed(self.token)
        message = {"server_key": link.server_key, "public_key": self.signer.public_key, "name": ""}
        message |= {"token_sha256": token, "platform": "", "invitation": link.invitation}
        await self.post("join", message)

    async def exchange(self, cores: int) -> int:
        """Returns all that it holds, and takes as many again. Gives the number stored."""
        known = {"outcome": to_base64(DEFLATED), "sha256": SHA256, "seconds": 1e-5}
        results = [known | {"lease": lease} for lease in self.leases]
        message = {
            "version": epi.__version__,
            "kernel": epi.KERNEL_VERSION,
            "nonce": "n",
            "memory": 10**10,
        }
        reply = await self.post(
            "exchange", message | {"cores": cores, "want": cores, "results": results}
        )
        self.leases = [unit["lease"] for unit in reply["units"]]
        return list(reply["results"].values()).count("stored")


async def phase(
    server: psutil.Process,
    hosts: list[SimulatedHost],
    cores: int,
    rate: float | None,
    seconds: float,
) -> str:
    """At `rate` results a second, or as fast as the server answers. Paced requests are timed from
    when they were due, so a server that falls behind can't hide it."""
    for host in hosts:
        await host.exchange(cores)

    def processor_seconds() -> NDArray[np.float64]:
        """Of all the server's processes, of the main one, which sets its limit, and of the load."""
        whole = sum(sum(one.cpu_times()[:4]) for one in (server, *server.children()))
        return np.array([whole, sum(server.cpu_times()[:2]), time.process_time()])

    used = processor_seconds()
    began, waits, stored = time.monotonic(), list[float](), list[int]()

    async def keep_asking(host: SimulatedHost) -> None:
        interval = len(hosts) * cores / rate if rate else 0
        for due in itertools.count(began + random.uniform(0, interval), interval):
            if (due := due if rate else time.monotonic()) >= began + seconds:
                return
            await asyncio.sleep(due - time.monotonic())
            stored.append(await host.exchange(cores))
            waits.append(time.monotonic() - due)

    await asyncio.gather(*map(keep_asking, hosts))
    achieved = sum(stored) / (time.monotonic() - began)
    median, p99 = 1000 * np.quantile(waits, [0.5, 0.99])
    offered = f"{rate:,.0f}" if rate else "flat out"
    each = " | ".join(f"{one:,.0f}" for one in 1e6 * (processor_seconds() - used) / sum(stored))
    return f"{cores} | {offered} | {achieved:,.0f} | {median:,.0f} | {p99:,.0f} | {each}"


def fill_with_finished_units(site: Site, units: int) -> None:
    """The rows that a study has after this many units, written straight into the database."""
    with closing(sqlite3.connect(site.data / "server.sqlite")) as db, db:
        (cut,) = db.execute("SELECT cut FROM studies").fetchone()
        db.execute(
            """WITH RECURSIVE n(i) AS
                (SELECT ?1 UNION ALL SELECT i + 1 FROM n WHERE i + 1 < ?1 + ?2)
            INSERT INTO units (study, start, runs, estimate, memory, state, since, sha256)
            SELECT 1, i, 1, 1e-5, 1e8, 'accepted', 0, ?3 FROM n""",
            (cut, units, SHA256),
        )
        db.execute("INSERT INTO outcomes SELECT id, ? FROM units WHERE start >= ?", (DEFLATED, cut))
        db.execute(
            """INSERT INTO leases
                (secret, unit, host, state, issued, deadline, sha256, alone, credited)
            SELECT hex(randomblob(8)), id, (SELECT min(id) FROM hosts),
                'returned', 0, 0, sha256, 1, 1
            FROM units WHERE start >= ?""",
            (cut,),
        )
        db.execute("UPDATE studies SET cut = cut + ?1, done = done + ?1", (units,))


async def measure(site: Site, label: str, options: argparse.Namespace) -> None:
    link = site.invite(trusted=True)
    hosts = [
        SimulatedHost(await asyncio.open_connection("127.0.0.1", site.port))
        for _ in range(options.volunteers)
    ]
    for host in hosts:
        await host.join(link)
    server = psutil.Process(site.process.pid)
    for cores, rate in itertools.product((1, 8), (None, *options.rates)):
        row = await phase(server, hosts, cores, rate, options.seconds)
        megabytes = sum(p.memory_info().rss for p in (server, *server.children())) / 1e6
        print(f"| {label} | {row} | {megabytes:.0f} |", flush=True)
    for host in hosts:
        host.writer.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--volunteers", type=int, default=1000)
    parser.add_argument("--seconds", type=float, default=10, help="of each phase")
    parser.add_argument("--rates", type=float, nargs="+", default=[1000], help="results a second")
    options = parser.parse_args()
    print(
        "| Units done | Per request | Offered/s | Stored/s | p50, ms | p99, ms "
        "| Server's CPU, µs | Main process's, µs | Load's, µs | MB |"
    )
    print("|---|" + "--:|" * 9)
    with running_site("--unit-seconds", "1e-6", "--lease-seconds", "3600") as site:
        site.submit("load", SCENARIO)
        asyncio.run(measure(site, "none", options))
        site.stop()
        fill_with_finished_units(site, 1_000_000)
        site.start()
        asyncio.run(measure(site, "a million", options))


if __name__ == "__main__":
    main()
