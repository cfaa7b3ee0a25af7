"""A server on loopback under a seeded mix of kills, liars, restarts and full disks.

It fails unless every study's tables equal the local ones, and it reports the server's memory. The
seed fixes the order and the sizes of the faults, but not what the processes are doing at each.
It needs Linux, where one process can limit the files of another.
"""

import argparse
import random
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import httpx
import psutil

import epi
from epi.projects import ServerDownError, save_results
from liar import Liar
from local_site import Site, running_site

# After the last fault, the studies have this long to finish.
_FINISHING_SECONDS = 300
_MEMORY_ROWS = 20


def scenario_of(kind: str, seed: int) -> epi.Scenario:
    """The runs are cheap, so that the server has many units to keep track of."""
    if kind == "fit":
        fit = {"seed": seed, "fit.evaluations": 20_000, "fit.pso.particles": 200}
        return epi.load("nueva-esparta").set(fit)
    durations = {"latent": {"poisson": 2}, "infectious": {"poisson": 4}}
    return epi.Scenario(
        {
            "days": 100,
            "seed": seed,
            "runs": 8000,
            "population": {"size": 2000},
            "contacts": {"kind": "random", "mean_degree": 6},
            "disease": {"model": "SEIR", "transmission": 0.1, **durations},
            "initial": {"I": 3},
            "sweep": {"disease.transmission": [0.05, 0.06, 0.07, 0.08, 0.09]},
        }
    )


class Trial:
    def __init__(self, site: Site, seed: int) -> None:
        self.site, self.random = site, random.Random(seed)
        self.studies: list[tuple[str, str, epi.Scenario]] = []
        self.counts: Counter[str] = Counter()
        self._links = {name: site.invite(trusted=name == "cy") for name in ("ann", "bo", "cy")}
        self.volunteers = {name: self._start_volunteer(name) for name in self._links}

    def _start_volunteer(self, name: str) -> subprocess.Popen[bytes]:
        run = [sys.executable, "-m", "epi_volunteer", "run", str(self._links[name])]
        run += ["--cores", "1", "--busy-above", "100", "--on-battery", "--name", name]
        with (self.site.scratch / f"{name}.log").open("ab") as log:
            state = ["--state", str(self.site.scratch / name)]
            return subprocess.Popen([*run, *state], stdout=log, stderr=log)

    def call(self, route: str, **arguments: Any) -> Any:
        """Wait for an answer, as a server that has just had a fault may need a moment."""
        deadline = time.monotonic() + 30
        while True:
            try:
                return self.site.admin.call(route, **arguments)
            except ServerDownError as error:
                if time.monotonic() > deadline:
                    sys.exit(f"the server did not recover: {error}")
                time.sleep(0.2)

    def unfinished(self) -> list[dict[str, Any]]:
        return [one for one in self.call("projects/list") if one["state"] != "complete"]

    def keep_busy(self) -> None:
        """Keep a sweep and a fit under way, so that each fault meets both."""
        running = {project["studies"][0]["kind"] for project in self.unfinished()}
        for kind in sorted({"sweep", "fit"} - running):
            name, scenario = f"{kind} {len(self.studies)}", scenario_of(kind, len(self.studies))
            self.site.submit(name, scenario, kind)
            self.studies.append((name, kind, scenario))

    def kill_a_volunteer(self) -> None:
        name = self.random.choice(sorted(self.volunteers))
        self.volunteers[name].kill()
        self.volunteers[name].wait()
        self.volunteers[name] = self._start_volunteer(name)

    def kill_the_server(self) -> None:
        self.site.process.kill()
        self.restart_the_server()

    def restart_the_server(self) -> None:
        self.site.stop()
        self.site.start(self.site.port)

    def fill_the_disk(self) -> None:
        """Fail every write past a small size. SQLite's log is soon longer than that."""
        server = psutil.Process(self.site.process.pid)
        before = server.rlimit(psutil.RLIMIT_FSIZE)
        server.rlimit(psutil.RLIMIT_FSIZE, (self.random.randrange(1 << 16, 1 << 20), before[1]))
        time.sleep(self.random.uniform(1, 3))
        health = httpx.get(f"{self.site.admin.url}/healthz", trust_env=False, timeout=30)
        self.counts["full disks that stopped a write"] += health.status_code == 503
        server.rlimit(psutil.RLIMIT_FSIZE, before)

    def send_a_liar(self) -> None:
        """A liar may be new, may first earn trust, or may be trusted from the start."""
        trusted, honest_units = self.random.choice([(False, 0), (False, 30), (True, 3)])
        liar = Liar(self.site.invite(trusted=trusted))
        for turn in range(honest_units + self.random.randint(1, 10)):
            liar.work(honestly=turn < honest_units)
        liar.leave()
        time.sleep(1)
        rows = self.call("volunteers/list")
        caught = any(row["id"] == liar.id and row["standing"] == "caught" for row in rows)
        self.counts.update({"false units stored": liar.lies, "liars caught unaided": caught})
        # A rare lie may escape by design, so the operator names the liar in the end.
        self.call("volunteers/distrust", subject=liar.id)

    def faults(self) -> Iterator[Callable[[], None]]:
        """The faults come in shuffled rounds, so that even a short trial has every kind."""
        faults = [self.kill_a_volunteer, self.kill_the_server, self.restart_the_server]
        faults += [self.fill_the_disk, self.send_a_liar, self.send_a_liar]
        while True:
            yield from self.random.sample(faults, len(faults))

    def require_alive(self) -> None:
        for name, process in (self.volunteers | {"the server": self.site.process}).items():
            if process.poll() is not None:
                sys.exit(f"{name} ended by itself, with status {process.returncode}")

    def print_memory(self, seconds: float) -> None:
        server = psutil.Process(self.site.process.pid)
        done = sum(project["studies"][0]["done"] for project in self.call("projects/list"))
        age, own = time.time() - server.create_time(), server.memory_info().rss / 1e6
        children = 0.0
        for child in server.children():
            with suppress(psutil.NoSuchProcess):
                children += child.memory_info().rss / 1e6
        print(f"| {seconds:.0f} | {age:.0f} | {done:,} | {own:.0f} | {children:.0f} |", flush=True)

    def run(self, seconds: float) -> None:
        """The server is not stopped in the second half, because a restart would hide a leak."""
        print("| Time, s | Server's age, s | Runs done | Server, MB | Its workers, MB |")
        print("|--:|--:|--:|--:|--:|")
        began, rows, faults = time.monotonic(), 0, self.faults()
        stops = (self.kill_the_server, self.restart_the_server)
        while (elapsed := time.monotonic() - began) < seconds:
            self.keep_busy()
            time.sleep(self.random.uniform(1, 4))
            self.require_alive()
            if elapsed >= rows * seconds / _MEMORY_ROWS:
                self.print_memory(time.monotonic() - began)
                rows += 1
            fault = next(one for one in faults if elapsed < seconds / 2 or one not in stops)
            fault()
            self.counts[fault.__name__.replace("_", " ")] += 1
        while unfinished := self.unfinished():
            self.require_alive()
            if time.monotonic() - began > seconds + _FINISHING_SECONDS:
                sys.exit(f"these did not finish: {unfinished}")
            time.sleep(0.5)
        self.print_memory(time.monotonic() - began)

    def problems(self) -> list[str]:
        found = [
            f"the honest volunteer {row['name']} was caught"
            for row in self.call("volunteers/list")
            if row["name"] in self.volunteers and row["standing"] == "caught"
        ]
        for log in self.site.scratch.glob("*.log"):
            if (start := (text := log.read_text()).find("Traceback")) >= 0:
                found.append(f"{log.name} has this:\n{text[start : start + 4000]}")
        for name, kind, scenario in self.studies:
            local, fetched = (self.site.scratch / place / name for place in ("local", "fetched"))
            getattr(epi, kind)(scenario, out=local)
            save_results(self.site.admin, name, None, fetched)
            if not (expected := tables_in(local)) or tables_in(fetched) != expected:
                found.append(f"the tables of {name} are not the local ones")
        return found


def tables_in(folder: Path) -> dict[str, bytes]:
    tables = [*folder.glob("*.csv"), *folder.glob("*.json"), *folder.glob("best.toml")]
    return {path.name: path.read_bytes() for path in tables}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10, help="for which the faults go on")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if not 0 < options.minutes <= 24 * 60:
        parser.error("--minutes must be above 0, and at most a day")
    if sys.platform != "linux":
        print("Skipped: only Linux lets one process limit the files of another.")
        return
    with running_site("--unit-seconds", "0.01", "--lease-seconds", "10") as site:
        trial = Trial(site, options.seed)
        try:
            trial.run(60 * options.minutes)
        except BaseException:
            print(*site.log.read_text().splitlines()[-30:], sep="\n", file=sys.stderr)
            raise
        finally:
            for volunteer in trial.volunteers.values():
                volunteer.kill()
                volunteer.wait()
        print(*(f"{what}: {count}" for what, count in sorted(trial.counts.items())), sep="\n")
        if problems := trial.problems():
            sys.exit("\n".join(problems))
        print(f"The tables of all {len(trial.studies)} studies equal the local ones.")


if __name__ == "__main__":
    main()
