"""Very large runs, one run among threads and MPI ranks, and the overhead of Dask on loopback.

Needs the extras cluster and mpi, an mpiexec on the path, and 3 GB of memory.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np

from workloads import WORKLOADS, random_edges, report, timed


def once(path: str, jobs: str) -> None:
    """On that many threads, or as a rank. The time is that of the run."""
    from epi.executors import Executor
    from epi.executors.local import Threads
    from epi.executors.ranks import lead

    figures: dict[str, float] = {}

    def work(executor: Executor) -> None:
        from epi import load
        from epi.studies.runs import Runs

        study = Runs(scenario := load(path))
        began = time.perf_counter()
        outcome = executor.evaluate(study.ask(0, 1)).reshape(-1, scenario["days"] + 1)
        figures.update(seconds=time.perf_counter() - began, infections=int(outcome[-1].sum()))
        figures.update(last_day=int(np.flatnonzero(outcome[-1])[-1]))

    lead(work) if jobs == "mpi" else work(Threads(int(jobs), sliced=False))
    report(**figures)


def on_ranks(path: Path, ranks: int) -> list[dict[str, float]]:
    """The first rank's figures come first."""
    command = ["mpiexec", "-n", str(ranks), sys.executable, __file__, "--once", str(path), "mpi"]
    output = subprocess.check_output(command, text=True, timeout=600).replace("}", "}\n")
    return sorted(map(json.loads, filter(None, output.splitlines())), key=len, reverse=True)


@contextmanager
def written(name: str, storage: str = "stored", **changes: float) -> Iterator[Path]:
    from epi import Scenario
    from time_epi import scenario_data

    load = replace(WORKLOADS[name], **changes)  # type: ignore[arg-type]
    with tempfile.TemporaryDirectory() as scratch:
        data = scenario_data(load, load.days, storage, Path(scratch)) | {"seed": 1}
        (path := Path(scratch, "scenario.toml")).write_text(Scenario(data).to_toml())
        yield path


def sizes() -> None:
    print("| Network | People | Infections | Last on day | One thread, s | MB | Two, s | MB |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for storage, most in (("revealed", 100_000_000), ("stored", 20_000_000)):
        for people in (most // 10, most * 3 // 10, most):
            with written("epidemic", storage, people=people, mean_degree=20, days=1000) as path:
                one, two = (timed(sys.executable, "scale.py", "--once", path, n) for n in (1, 2))
            assert one["infections"] == two["infections"]
            costs = " | ".join(f"{x['seconds']:.1f} | {x['peak_mb']:,.0f}" for x in (one, two))
            print(
                f"| {storage} | {people:,} | {one['infections']:,} | {one['last_day']} | {costs} |",
                flush=True,
            )


def speed() -> None:
    with written("endemic") as path:
        ways: dict[str, Callable[[int], dict[str, float]]] = {
            "ranks": lambda count: on_ranks(path, count)[0],
            "threads": lambda count: timed(sys.executable, "scale.py", "--once", path, count),
        }
        for name, way in ways.items():
            times = [(way(1)["seconds"], way(2)["seconds"]) for _ in range(9)]
            ratios, each = sorted(a / b for a, b in times), map(median, zip(*times, strict=True))
            spread = f"{median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})"
            print(
                f"endemic on one and two {name}: {[round(t, 2) for t in each]} s, {spread}",
                flush=True,
            )


def memory() -> None:
    import polars as pl

    import epi

    with written("endemic", days=30) as path:
        random, load = epi.load(path), replace(WORKLOADS["endemic"], people=500_000)
        edges = random_edges(load, 20, np.random.default_rng(1))
        pl.DataFrame(edges).write_csv(file := path.with_name("edges.csv"), include_header=False)
        hourly = {"days": 2, "step_minutes": 60, "population.size": 400_000, "interventions": None}
        for name, scenario in {
            "random": random,
            "town": epi.load("leganes").set(hourly | {"compare": None, "seed": 1}),
            "file": random.set({"contacts": {"kind": "file", "path": file}, "population": None}),
        }.items():
            path.write_text(scenario.to_toml())
            for ranks in (1, 2, 4):
                peaks = [round(rank["peak_mb"]) for rank in on_ranks(path, ranks)]
                print(f"{name} on {ranks}: {peaks} MB", flush=True)


def dask() -> None:
    """Workers of one thread each, by turns with as many threads here."""
    from distributed import LocalCluster

    import epi

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    for workers in (1, 2):
        with (
            written("epidemic", "revealed") as path,
            LocalCluster(n_workers=workers, **options) as pool,
        ):
            scenario, ratios = epi.load(path), []
            epi.simulate(scenario, runs=4, cluster=pool)
            for _ in range(5):
                times = []
                for place in ({"jobs": workers}, {"cluster": pool}):
                    began = time.perf_counter()
                    epi.simulate(scenario, runs=120 * workers, **place)
                    times.append(time.perf_counter() - began)
                ratios.append(times[1] / times[0] - 1)
            print(
                f"Dask on {workers}: {median(ratios):+.1%} "
                f"({min(ratios):+.1%} to {max(ratios):+.1%}) of {times[0]:.1f} s",
                flush=True,
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sizes, speed, memory, dask)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--once", nargs=2, help=argparse.SUPPRESS)
    given = parser.parse_args()
    for part in [] if given.once else given.parts:
        parts[part]()
    if given.once:
        once(*given.once)
